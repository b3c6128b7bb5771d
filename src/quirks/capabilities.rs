//! What the store's answers tell about it. That may change how the gateway sends or add a guard, and never lifts one.

use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use clap::ValueEnum;
use http::header::SERVER;
use http::{HeaderMap, HeaderValue};

use super::kind::StoreKind;
use super::table::Quirk;
use crate::s3::REQUEST_ID;
use crate::text::xml::Element;

#[derive(Clone, Copy, PartialEq)]
struct Recognized {
    kind: StoreKind,
    by_server_header: bool,
}

pub struct Capabilities {
    named: StoreKind,
    recognized: OnceLock<Recognized>,
    has_answered_unsigned: AtomicBool,
    lacks_trailers: AtomicBool,
}

impl Capabilities {
    pub fn new(named: StoreKind, lacks_trailers: bool) -> Self {
        Self {
            named,
            recognized: OnceLock::new(),
            has_answered_unsigned: false.into(),
            lacks_trailers: lacks_trailers.into(),
        }
    }

    pub fn observe(&self, answer: &HeaderMap) {
        if self.recognized.get().is_some() {
            return;
        }
        let server = answer.get(SERVER).map(HeaderValue::as_bytes).unwrap_or_default();
        let by_name = StoreKind::value_variants()
            .iter()
            .find(|kind| kind.server().is_some_and(|name| server.starts_with(name.as_bytes())));
        if let Some(&kind) = by_name {
            let _ = self.recognized.set(Recognized { kind, by_server_header: true });
        } else if answer.get(REQUEST_ID).is_some_and(|id| id.as_bytes().starts_with(b"tx0")) {
            let _ = self.recognized.set(Recognized { kind: StoreKind::Ceph, by_server_header: false });
        }
    }

    /// Garage has no header of its own, but gives its name when it refuses an unsigned request.
    pub fn observe_unsigned(&self, answer: &[u8]) {
        let error = Element::parse(answer).unwrap_or_default();
        if error.text_of("Message").is_some_and(|message| message.contains("Garage")) {
            let _ = self.recognized.set(Recognized { kind: StoreKind::Garage, by_server_header: false });
        }
        self.has_answered_unsigned.store(true, Release);
    }

    /// Whether the store has had its chance to say what it is.
    pub fn is_settled(&self) -> bool {
        self.recognized.get().is_some() || self.has_answered_unsigned.load(Acquire)
    }

    pub fn recognized(&self) -> Option<StoreKind> {
        self.recognized.get().map(|recognized| recognized.kind)
    }

    /// Gives the kind that the store shows itself to be, if another was named.
    pub fn recognized_as_other(&self) -> Option<StoreKind> {
        self.recognized().filter(|found| self.named != StoreKind::Any && self.named != *found)
    }

    /// Whether nothing is known of how the store behaves, so that it gets what means the same to every store.
    pub fn is_unknown(&self) -> bool {
        matches!(self.kind(), StoreKind::Any | StoreKind::Rustfs)
    }

    /// Whether the store is known to have the quirk, by the kind that was named or the one that was recognized.
    pub fn has(&self, quirk: Quirk) -> bool {
        !self.is_recent_ceph() && (self.named.has(quirk) || self.kind().has(quirk))
    }

    /// Whether the store is a Ceph that names itself. It began to at about the release that brought trailers, long
    /// after the one that the tests run.
    fn is_recent_ceph(&self) -> bool {
        self.recognized.get() == Some(&Recognized { kind: StoreKind::Ceph, by_server_header: true })
            && matches!(self.named, StoreKind::Any | StoreKind::Ceph)
    }

    /// Gives `Any` for a store that is neither recognized nor named.
    pub fn kind(&self) -> StoreKind {
        self.recognized().unwrap_or(self.named)
    }

    /// Whether the store gets trailers. One that is not known to decode framing gets none, since it might keep the
    /// framing as part of the object.
    pub fn takes_trailers(&self) -> bool {
        self.takes_checksums() && !self.is_unknown()
    }

    pub fn takes_checksums(&self) -> bool {
        !self.lacks_trailers.load(Relaxed) && !self.has(Quirk::LacksTrailers)
    }

    pub fn stop_trailers(&self) {
        if !self.lacks_trailers.swap(true, Relaxed) {
            tracing::warn!(
                "the store knows no checksum trailers, so it gets none from now on; set --store-no-trailers"
            );
        }
    }
}
