//! What a bucket has beside its objects: finding what would be lost, and giving the rest to the target.

use http::{HeaderMap, Method};

use super::halt::{Halt, Tried, at, require_definite};
use super::job::Job;
use crate::manager::{keep_one, read_setting};
use crate::resources::Loss;
use crate::resources::bucket_settings::RuleStatus;
use crate::s3::inspect::{Tags, tags};
use crate::s3::settings::{Setting, SettingKind};
use crate::store::Store;
use crate::text::xml::{Element, S3_NAMESPACE};
use crate::text::{Finding, quote};

#[derive(Clone, PartialEq)]
pub struct Settings {
    /// There is one of each kind, in the order in which to apply them. A declared one takes the place of the source's.
    all: Vec<Setting>,
    tags: Tags,
    /// The source encrypts new objects with this algorithm.
    encryption: Option<String>,
    /// These would stall the move, unless it may lose them.
    lost: Vec<(Loss, String)>,
}

fn loss_of(kind: SettingKind) -> Loss {
    match kind {
        SettingKind::Versioning => Loss::Versions,
        SettingKind::ObjectLock => Loss::ObjectLock,
        SettingKind::Lifecycle => Loss::Lifecycle,
        SettingKind::Cors => Loss::Cors,
    }
}

/// Whether an ACL gives anything to anyone but the owner.
pub fn has_grants(acl: &Element) -> bool {
    let owner = acl.child("Owner").and_then(|owner| owner.text_of("ID")).filter(|id| !id.is_empty());
    let grantees =
        acl.all("AccessControlList").flat_map(|list| list.all("Grant")).flat_map(|grant| grant.all("Grantee"));
    grantees.into_iter().any(|grantee| {
        let given = |name| grantee.text_of(name).filter(|text| !text.is_empty());
        given("URI").or(given("EmailAddress")).is_some()
            || given("ID").zip(owner).is_some_and(|(id, owner)| id != owner)
    })
}

pub fn tagging(tags: &Tags) -> String {
    let tag = |(key, value): &(String, String)| {
        Element::node("Tag", [Element::leaf("Key", key), Element::leaf("Value", value)])
    };
    Element::node("Tagging", [Element::node("TagSet", tags.iter().map(tag))]).render(S3_NAMESPACE)
}

impl Job {
    async fn document(&self, store: &Store, subresource: &str, root: &str) -> Tried<Element> {
        let document = store.view().document(&self.bucket, &[(subresource, "")], root).await;
        Ok(document.map_err(at(store))?.unwrap_or_default())
    }

    async fn bucket_tags(&self, store: &Store) -> Tried<Tags> {
        let mut found = tags(self.document(store, "tagging", "Tagging").await?.child("TagSet")).map_err(at(store))?;
        found.sort();
        Ok(found)
    }

    async fn default_encryption(&self, store: &Store) -> Tried<Option<String>> {
        let document = self.document(store, "encryption", "ServerSideEncryptionConfiguration").await?;
        let default = document.child("Rule").and_then(|rule| rule.child("ApplyServerSideEncryptionByDefault"));
        Ok(default.and_then(|default| default.text_of("SSEAlgorithm")).map(String::from))
    }

    pub async fn read_settings(&self) -> Tried<Settings> {
        let (source, mut all, mut lost) = (&*self.source, Vec::new(), Vec::new());
        for kind in SettingKind::ALL {
            let unset = Setting::unset(kind);
            let found = read_setting(&self.calls(source), kind).await?;
            let cause = match (&found, kind) {
                (Ok(found), _) if *found == unset => None,
                (_, SettingKind::Versioning) => Some("the bucket keeps versions, and old ones are never copied".into()),
                (_, SettingKind::ObjectLock) => {
                    Some("the bucket has object lock, and no object's lock is copied".into())
                }
                (Err(finding), _) => {
                    Some(format!("the bucket's {} has parts of its store's own ({finding})", kind.field()))
                }
                (Ok(_), _) => None,
            };
            lost.extend(cause.map(|cause| (loss_of(kind), cause)));
            all.push(self.declared().and_then(|bucket| bucket.setting(kind)).cloned().or(found.ok()).unwrap_or(unset));
        }
        let policy = self.calls(source).read("policy").await?;
        require_definite(source, "to give the bucket's policy", &policy)?;
        let has_policy = policy.status().is_success() && policy.body().trim_ascii_start().starts_with(b"{");
        if has_policy || has_grants(&self.document(source, "acl", "AccessControlPolicy").await?) {
            lost.push((
                Loss::Acls,
                "the store itself grants access to the bucket, by a policy or an ACL that is never copied".into(),
            ));
        }
        if !self.document(source, "notification", "NotificationConfiguration").await?.children.is_empty() {
            lost.push((Loss::Notifications, "the bucket sends notifications, which are never copied".into()));
        }
        Ok(Settings {
            all,
            lost,
            tags: self.bucket_tags(source).await?,
            encryption: self.default_encryption(source).await?,
        })
    }

    /// Names every loss at once, so that the admin needs one edit.
    pub fn refuse_losses<'a>(&self, losses: impl IntoIterator<Item = &'a (Loss, String)>) -> Tried {
        let refused = losses.into_iter().filter(|(loss, _)| !self.may_lose(*loss));
        let (names, causes): (Vec<_>, Vec<_>) = refused.map(|(loss, cause)| (loss.to_string(), cause.as_str())).unzip();
        if names.is_empty() {
            return Ok(());
        }
        Err(Halt::loses(names.join(" and "), causes.join("; ")))
    }

    /// Finds out what the target keeps, and leaves it with no rule that could act on the copies.
    pub async fn try_settings(&self, settings: &Settings) -> Tried {
        let (calls, mut lost) = (self.calls(&self.target), settings.lost.clone());
        let lacks = |what: &str, cause: &str| {
            format!("Store {} cannot keep the bucket's {what}: {cause}", quote(&self.target.name))
        };
        for mut setting in settings.all.iter().cloned() {
            match &mut setting {
                Setting::Lifecycle(lifecycle) => {
                    lifecycle.rules.iter_mut().for_each(|rule| rule.status = RuleStatus::Disabled)
                }
                Setting::Cors(_) => {}
                Setting::Versioning(_) | Setting::ObjectLock(_) => continue,
            }
            let kind = setting.kind();
            lost.extend(keep_one(&calls, &setting).await?.map(|cause| (loss_of(kind), lacks(kind.field(), &cause))));
            if let Some(cause) = keep_one(&calls, &Setting::unset(kind)).await? {
                return Err(Halt::failed(format!("the target's {} cannot be cleared: {cause}", kind.field())));
            }
        }
        if !self.keep_tags(&settings.tags).await? {
            lost.push((Loss::Tags, lacks("own tags", "it does not show them")));
        }
        if let Some(algorithm) = &settings.encryption
            && !self.keep_encryption(algorithm).await?
        {
            lost.push((Loss::Encryption, lacks("default encryption", "set it there by hand")));
        }
        self.progress.set_warnings(settings.warnings());
        self.refuse_losses(&lost)
    }

    async fn put_document(&self, subresource: &str, document: String) -> Tried {
        self.calls(&self.target).write(Method::PUT, &[(subresource, "")], HeaderMap::new(), document.into()).await?;
        Ok(())
    }

    async fn keep_tags(&self, tags: &Tags) -> Tried<bool> {
        if self.bucket_tags(&self.target).await? == *tags {
            return Ok(true);
        }
        if tags.is_empty() {
            // The store has just shown tags, so it does not take this for DeleteBucket.
            self.calls(&self.target).write(Method::DELETE, &[("tagging", "")], HeaderMap::new(), "".into()).await?;
        } else {
            self.put_document("tagging", tagging(tags)).await?;
        }
        Ok(self.bucket_tags(&self.target).await? == *tags)
    }

    /// Only the store's own keys can be asked for, since the id of any other means nothing at another store.
    async fn keep_encryption(&self, algorithm: &str) -> Tried<bool> {
        if algorithm == "AES256" && self.default_encryption(&self.target).await?.is_none() {
            let default =
                Element::node("ApplyServerSideEncryptionByDefault", [Element::leaf("SSEAlgorithm", algorithm)]);
            let document = Element::node("ServerSideEncryptionConfiguration", [Element::node("Rule", [default])]);
            self.put_document("encryption", document.render(S3_NAMESPACE)).await?;
        }
        Ok(self.default_encryption(&self.target).await?.is_some())
    }

    /// This comes past the point of no return, and writes wait for it. So a setting that a target which is up will not
    /// take can only be told of.
    pub async fn apply_settings(&self, settings: &Settings) -> Tried {
        let (calls, mut warnings) = (self.calls(&self.target), settings.warnings());
        for setting in settings.all.iter().filter(|setting| **setting != Setting::unset(setting.kind())) {
            let mut kept = keep_one(&calls, setting).await;
            if kept.is_err() && calls.exists().await? {
                kept = keep_one(&calls, setting).await;
            }
            if let Some(cause) = kept.unwrap_or_else(|problem| Some(problem.finding.message)) {
                calls.exists().await?;
                let message = format!("the bucket's {} is left behind: {cause}", setting.kind().field());
                tracing::warn!(bucket = &*self.bucket, "{message}");
                warnings.push(Finding::new("spec.move", message));
            }
        }
        self.progress.set_warnings(warnings);
        Ok(())
    }
}

impl Settings {
    pub fn lost(&self) -> &[(Loss, String)] {
        &self.lost
    }

    pub fn has_lock(&self) -> bool {
        self.all.iter().any(|setting| {
            setting.kind() == SettingKind::ObjectLock && *setting != Setting::unset(SettingKind::ObjectLock)
        })
    }

    fn warnings(&self) -> Vec<Finding> {
        let expires =
            |setting: &Setting| matches!(setting, Setting::Lifecycle(lifecycle) if !lifecycle.rules.is_empty());
        let message = "each copy gets a new Last-Modified, which restarts the clock of the bucket's lifecycle rules";
        Vec::from_iter(self.all.iter().any(expires).then(|| Finding::new("spec.move", message)))
    }
}
