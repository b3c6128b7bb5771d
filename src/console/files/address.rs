//! The console's addresses for files and folders, and their names in forms.

use base64::prelude::*;

use crate::access::Admission;
use crate::message::query::{canonical_query, encode_path, owned_params};
use crate::s3::names::S3Path;

/// The role that the links of a page keep to. With only one to choose from, they name none.
#[derive(Clone)]
pub struct Addresses(pub Option<String>);

impl Addresses {
    pub fn new(role: &str, admitted: &[Admission<'_>]) -> Self {
        Self((admitted.len() > 1).then(|| role.into()))
    }

    pub fn of(&self, route: &str, target: &S3Path) -> String {
        self.with(route, target, &[])
    }

    /// Empty parameters are left out.
    pub fn with(&self, route: &str, target: &S3Path, params: &[(&str, &str)]) -> String {
        let role = ("role", self.0.as_deref().unwrap_or_default());
        let given = params.iter().chain([&role]).filter(|(_, value)| !value.is_empty());
        let query = canonical_query(&owned_params(given));
        let mark = if query.is_empty() { "" } else { "?" };
        format!("/{route}/{}/{}{mark}{query}", target.bucket, encode_path(&target.key))
    }
}

/// Gives the folder that holds `target`, and its name there. A folder's name keeps its slash.
pub fn split(target: &S3Path) -> (S3Path, &str) {
    let folder = target.key.strip_suffix('/').unwrap_or(&target.key).trim_end_matches(|c| c != '/');
    (S3Path::bucket(&target.bucket).join(folder), target.key.get(folder.len()..).unwrap_or_default())
}

/// A browser rewrites the line ends in a form's values, which would name another file.
pub fn to_field(name: &str) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(name)
}

pub fn from_field(field: &str) -> Option<String> {
    String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(field).ok()?).ok()
}
