//! The one spelling of lifecycle rules that is sent to stores, and in which rules are compared.

use crate::resources::bucket_settings::{Filter, Lifecycle, LifecycleRule, Selection};

impl Lifecycle {
    /// A rule with no id gets one, or a store would make one up and the two could never be equal.
    pub(super) fn normalized(&self) -> Self {
        let rules = self.rules.iter().enumerate().map(|(index, rule)| {
            let mut rule = rule.clone();
            rule.filter = Some(rule.selection().into_filter());
            rule.prefix = None;
            rule.id.get_or_insert_with(|| format!("bucketpass-{}", index + 1));
            if let Some(expiration) = &mut rule.expiration {
                expiration.expired_object_delete_marker.take_if(|removes| !*removes);
            }
            rule
        });
        Self { rules: rules.collect() }
    }
}

impl LifecycleRule {
    /// Gives the objects that it applies to, wherever in the rule they are named.
    pub fn selection(&self) -> Selection {
        let Filter { prefix, tag, object_size_greater_than, object_size_less_than, and } =
            self.filter.clone().unwrap_or_default();
        let mut all = and.unwrap_or_default();
        all.tags.extend(tag);
        all.tags.sort();
        let prefixes = [all.prefix, prefix, self.prefix.clone()];
        Selection {
            prefix: prefixes.into_iter().flatten().find(|prefix| !prefix.is_empty()),
            tags: all.tags,
            object_size_greater_than: all.object_size_greater_than.or(object_size_greater_than),
            object_size_less_than: all.object_size_less_than.or(object_size_less_than),
        }
    }
}

impl Selection {
    /// S3 takes one condition by itself, and several only under `And`.
    fn into_filter(mut self) -> Filter {
        let sizes = self.object_size_greater_than.iter().chain(&self.object_size_less_than).count();
        match usize::from(self.prefix.is_some()) + self.tags.len() + sizes {
            0 => Filter { prefix: Some(String::new()), ..Filter::default() },
            1 => Filter {
                prefix: self.prefix,
                tag: self.tags.pop(),
                object_size_greater_than: self.object_size_greater_than,
                object_size_less_than: self.object_size_less_than,
                and: None,
            },
            _ => Filter { and: Some(self), ..Filter::default() },
        }
    }
}
