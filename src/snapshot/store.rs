//! A compiled Store.

use url::Url;

use super::ObjectKind;
use super::bucket::NAME_CHARS;
use super::entry::{Compile, Meta};
use super::provider::{check_bundle, reference_of};
use crate::resources::{StoreSpec, is_valid_name};
use crate::text::Finding;

#[derive(Debug)]
pub struct Store {
    pub spec: StoreSpec,
    pub url: Url,
}

/// Refuses an address that has more than a scheme, a host and a port.
pub fn check_store_url(url: &Url) -> Result<(), &'static str> {
    let is_origin = url.as_str() == format!("{}/", url.origin().ascii_serialization());
    if is_origin && matches!(url.scheme(), "http" | "https") {
        Ok(())
    } else {
        Err("must be http(s)://host[:port], with no path, query or user")
    }
}

pub fn check_work_bucket(name: &str) -> Result<(), &'static str> {
    if is_valid_name(name) && NAME_CHARS.contains(&name.len()) {
        Ok(())
    } else {
        Err("must be a bucket's name: 3 to 63 lower-case letters, digits, hyphens or dots")
    }
}

impl Compile for Store {
    type Spec = StoreSpec;

    fn compile(spec: StoreSpec, _: &Meta<'_>, _: &mut Vec<Finding>) -> Result<Self, Finding> {
        // No message repeats the address, which may have a password in it.
        let url = Url::parse(&spec.url).map_err(|error| {
            Finding::new("url", format!("is no URL: {error}")).help("write it as http://garage.storage:3900")
        })?;
        check_store_url(&url).map_err(|cause| Finding::new("url", cause))?;
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
        if !(1..=64).contains(&spec.region().len()) || !spec.region().bytes().all(is_plain) {
            return Err(Finding::new("region", "needs 1 to 64 letters, digits, hyphens, dots or underscores"));
        }
        if spec.secret_ref.name.is_empty() {
            return Err(Finding::blank("secretRef.name"));
        }
        check_work_bucket(spec.work_bucket()).map_err(|cause| Finding::new("workBucket", cause))?;
        if let Some(bundle) = &spec.ca_bundle {
            check_bundle(bundle)?;
            if url.scheme() != "https" {
                return Err(Finding::new("caBundle", "needs an https url"));
            }
        }
        Ok(Self { spec, url })
    }

    fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
        let bundle = self.spec.ca_bundle.as_ref().and_then(reference_of);
        let bundle = bundle.map(|(object_kind, reference)| (object_kind, reference.name.as_str()));
        [(ObjectKind::Secret, self.spec.secret_ref.name.as_str())].into_iter().chain(bundle).collect()
    }
}
