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
enum Effect {
    /// The Bucket has no say in it.
    Free,
    /// It asks for what is already so. Applications make such calls as they start.
    Nothing,
    Refused(String),
}

fn effect(Context { call, inspected, .. }: &Context<'_>, bucket: &Bucket) -> Effect {
    let operation = call.operation;
    if !operation.changes() || inspected.asks_for_nothing {
        return Effect::Free;
    }
    if operation.creates_bucket() {
        let asks_for_lock = call.has_header("x-amz-bucket-object-lock-enabled", Some("false"));
        return if asks_for_lock && bucket.spec.object_lock.is_none() {
            Effect::Refused("the bucket is declared by a Bucket, which has no objectLock".into())
        } else {
            Effect::Nothing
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
            Effect::Nothing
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
        Effect::Free | Effect::Nothing => Ok(()),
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
    let is_answered = match route {
        Route::Declared(bucket) => matches!(effect(context, bucket), Effect::Nothing),
        Route::Requested => call.operation.creates_bucket(),
        Route::Undeclared | Route::InDoubt(_) => false,
    };
    if !is_answered {
        return Ok(None);
    }
    if store.has_bucket(&call.target.bucket).await? == Some(false) {
        return Err(not_at_its_store());
    }
    if matches!(route, Route::Requested) {
        return Ok(None);
    }
    let mut answer =
        empty_response(if call.operation.method == Method::DELETE { StatusCode::NO_CONTENT } else { StatusCode::OK });
    if call.operation.creates_bucket() {
        set_header(answer.headers_mut(), "location", &call.target.path());
    }
    Ok(Some(answer))
}
