//! The server's log: JSON lines on standard error.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::writer::MakeWriterExt;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

/// The log ends when this is dropped, though the server's threads live until the process exits.
#[must_use]
pub struct Logging(Arc<AtomicBool>);

impl Logging {
    /// Other crates' events stay out: they could quote a Secret or a token.
    pub fn start(level: tracing::Level) -> Self {
        let has_ended = Arc::<AtomicBool>::default();
        let logging = Self(has_ended.clone());
        let lines = tracing_subscriber::fmt()
            .json()
            .flatten_event(true)
            .with_target(false)
            .log_internal_errors(false)
            .with_writer(std::io::stderr.with_filter(move |_| !has_ended.load(Ordering::SeqCst)));
        let _ = lines.finish().with(Targets::new().with_target("bucketpass", level)).try_init();
        logging
    }
}

impl Drop for Logging {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}
