//! What a Bucket keeps callers from doing, whatever their policies allow.

use bytes::Bytes;
use http::{Method, Response, StatusCode};

use super::context::Context;
use crate::message::{empty_response, set_header};
use crate::operations::{OPERATIONS, Scope, When};
use crate::s3::settings::{Setting, SettingKind};
use crate::s3::{ErrorCode, S3Error};
use crate::snapshot::{Bucket, Route};
use crate::text::xml::Element;

const READ_ONLY: &str = "the bucket is read-only, by its Bucket";

/// What a call amounts to at a declared bucket.
enum Effect<'a> {
    /// The Bucket has no say in it.
    Free,
    /// It asks for what the Bucket has, which may be this setting. Applications make such calls as they start.
    Nothing(Option<&'a Setting>),
    Refused(String),
}

fn effect<'a>(Context { call, inspected, .. }: &Context<'_>, bucket: &'a Bucket) -> Effect<'a> {
    let operation = call.operation;
    if !operation.changes() || inspected.asks_for_nothing {
        return Effect::Free;
    }
    if operation.creates_bucket() {
        let asks_for_lock = call.has_header("x-amz-bucket-object-lock-enabled", Some("false"));
        return if asks_for_lock && bucket.spec.object_lock.is_none() {
            Effect::Refused("the bucket is declared by a Bucket, which has no objectLock".into())
        } else {
            Effect::Nothing(bucket.setting(SettingKind::ObjectLock).filter(|_| asks_for_lock))
        };
    }
    if operation.deletes(Scope::Bucket) {
        return Effect::Refused("the bucket is declared by a Bucket, and cannot be deleted while it is".into());
    }
    match SettingKind::changed_by(operation).and_then(|kind| bucket.setting(kind)) {
        Some(managed)
            if asked_for(managed.kind(), &operation.method, &inspected.document.bytes)
                .is_some_and(|asked| asked.is_like(managed)) =>
        {
            Effect::Nothing(Some(managed))
        }
        Some(managed) => {
            Effect::Refused(format!("the bucket's Bucket manages its {}; change it there", managed.kind().field()))
        }
        None if bucket.spec.read_only => Effect::Refused(READ_ONLY.into()),
        None => Effect::Free,
    }
}

fn asked_for(kind: SettingKind, method: &Method, body: &[u8]) -> Option<Setting> {
    if method == Method::DELETE {
        return Some(Setting::unset(kind));
    }
    Setting::read(kind, &Element::parse(body).ok()?).ok()
}

pub fn refuse_change(context: &Context<'_>) -> Result<(), S3Error> {
    let Route::Declared(bucket) = context.route else { return Ok(()) };
    match effect(context, bucket) {
        Effect::Refused(why) => Err(S3Error::denied(format!("{} is refused: {why}", context.call.operation.name))),
        Effect::Free | Effect::Nothing(_) => Ok(()),
    }
}

/// Gives the cause if a read-only Bucket refuses every request that needs this action, for the console and the commands.
pub fn refuse_read_only_action(route: Route<'_>, action: &str) -> Option<&'static str> {
    if !matches!(route, Route::Declared(bucket) if bucket.spec.read_only) {
        return None;
    }
    let mut needing = OPERATIONS.iter().filter(|operation| {
        let mut needs = operation.needs().filter(|need| !matches!(need.when, When::Source | When::MissingBucket));
        needs.any(|need| need.actions().any(|needed| needed.eq_ignore_ascii_case(action)))
    });
    let only_changes =
        needing.clone().all(|operation| operation.changes()) && needing.any(|operation| !operation.creates_bucket());
    only_changes.then_some(READ_ONLY)
}

/// Only the manager creates a Bucket's bucket, since it alone knows whether that would hide a loss.
pub fn not_at_its_store() -> S3Error {
    ErrorCode::Unavailable.because("the bucket has a Bucket, and is not at its store; that Bucket's status says why")
}

/// Gives the answer to a call that must not reach the store.
pub async fn answer(context: &Context<'_>) -> Result<Option<Response<Bytes>>, S3Error> {
    let Context { call, route, store, .. } = context;
    let (is_answered, setting) = match route {
        Route::Declared(bucket) if let Effect::Nothing(setting) = effect(context, bucket) => (true, setting),
        Route::Requested if call.operation.creates_bucket() => (false, None),
        _ => return Ok(None),
    };
    if store.has_bucket(&call.target.bucket).await? == Some(false) {
        return Err(not_at_its_store());
    }
    if !is_answered {
        return Ok(None);
    }
    if let Some(setting) = setting {
        require_at_store(context, setting).await?;
    }
    let mut answer =
        empty_response(if call.operation.method == Method::DELETE { StatusCode::NO_CONTENT } else { StatusCode::OK });
    if call.operation.creates_bucket() {
        set_header(answer.headers_mut(), "location", &call.target.path());
    }
    Ok(Some(answer))
}

/// A program that hears of success relies on the setting, so the store must really have it.
async fn require_at_store(Context { call, store, .. }: &Context<'_>, setting: &Setting) -> Result<(), S3Error> {
    let kind = setting.kind();
    let document = store.document(&call.target.bucket, &[(kind.subresource(), "")], kind.root()).await?;
    let shown = document.map_or(Ok(Setting::unset(kind)), |document| Setting::read(kind, &document));
    if shown.is_ok_and(|shown| shown.is_like(setting)) {
        return Ok(());
    }
    Err(S3Error::unsupported(format!(
        "the store does not have this {}; the status of the bucket's Bucket says why",
        kind.field()
    )))
}
