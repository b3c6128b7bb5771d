//! MinIO's listing with each object's metadata and tags, which show only to a caller who may read them.

use http::{HeaderMap, HeaderName, HeaderValue};

use crate::message::MAX_HEADERS;
use crate::message::query::{owned_params, param};
use crate::plan::context::Context;
use crate::plan::decide::Check;
use crate::quirks::{KeyUse, StoreKind};
use crate::s3::S3Error;
use crate::s3::classify::Call;
use crate::s3::listing::{entry_name, is_encoded};
use crate::s3::names::S3Path;
use crate::text::xml::Element;

/// Each field shows to those who may get this subresource of the object.
const FIELDS: [(&str, &[(&str, &str)]); 2] = [("UserMetadata", &[]), ("UserTags", &[("tagging", "")])];

/// Whether the listing asks for metadata from a store that may give it. The other stores ignore the parameter, so they
/// need not get it.
pub fn is_wanted(Context { call, request, store, .. }: &Context<'_>) -> bool {
    call.operation.lists_objects()
        && !call.operation.selectors.is_empty()
        && param(&request.query, "metadata") == Some("true")
        && (store.guards.capabilities.kind() == StoreKind::Minio || store.guards.capabilities.is_unknown())
}

pub async fn keep_readable(context: &Context<'_>, mut page: Element) -> Result<Element, S3Error> {
    let is_encoded = is_encoded(&page);
    for entry in page.children.iter_mut().filter(|entry| entry.child("Key").is_some()) {
        context.store.lookup.pause().await;
        hide_unreadable(context, entry, is_encoded).await?;
    }
    Ok(page)
}

async fn hide_unreadable(context: &Context<'_>, entry: &mut Element, is_encoded: bool) -> Result<(), S3Error> {
    let target = &S3Path {
        bucket: context.call.target.bucket.clone(),
        key: entry_name(entry, is_encoded).unwrap_or_default(),
        version: entry.text_of("VersionId").map(String::from),
    };
    for (field, subresource) in FIELDS {
        if entry.child(field).is_some() && !may_get(context, target, subresource).await? {
            entry.children.retain(|child| child.name != field);
        }
    }
    if let Some(metadata) = entry.children.iter_mut().find(|child| child.name == "UserMetadata") {
        hide_lock(context, target, metadata).await?;
    }
    // This field tells how the store lays the object out on its disks.
    entry.children.retain(|child| child.name != "Internal");
    Ok(())
}

/// MinIO keeps an object's lock among its metadata, under the names of the headers that GetObject would hide.
async fn hide_lock(context: &Context<'_>, target: &S3Path, metadata: &mut Element) -> Result<(), S3Error> {
    let header = |item: &Element| HeaderName::try_from(&item.name).ok();
    let names = metadata.children.iter().filter_map(header);
    let mut shown: HeaderMap = names.take(MAX_HEADERS).map(|name| (name, HeaderValue::from_static(""))).collect();
    let read = Call::get(target.clone(), Vec::new())?;
    Context { call: &read, ..*context }.hide_unreadable(&mut shown).await?;
    metadata.children.retain(|item| header(item).is_none_or(|name| shown.contains_key(name)));
    Ok(())
}

/// Whether the caller may get the subresource. That is decided as a read of the object, which has none of the listing's
/// condition keys.
async fn may_get(context: &Context<'_>, target: &S3Path, subresource: &[(&str, &str)]) -> Result<bool, S3Error> {
    if target.key.is_empty() {
        return Ok(false);
    }
    let read = Call::get(target.clone(), owned_params(subresource))?;
    let action = read.operation.main.action_for(target.version.is_some());
    Ok(Context { call: &read, ..*context }.decide(Check { action, target, key_use: KeyUse::Read }).await?.allows())
}
