//! Checking that the store answers and accepts the gateway's key, at the start and from then on.

use std::mem::discriminant;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::client::Store;
use super::fault::Fault;
use super::habits::Kind;

const WHILE_UP: Duration = Duration::from_secs(10);
/// A new replica may be waiting for this.
const WHILE_DOWN: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub struct Health {
    /// What the last check found wrong.
    pub fault: Option<Fault>,
    pub has_been_up: bool,
}

impl Store {
    pub async fn check_health(&self) -> Result<(), Fault> {
        let checked = tokio::time::timeout(TIMEOUT, self.check_key()).await;
        checked.unwrap_or_else(|_| Err(Fault::Unreachable("no answer within 10 s".into())))
    }

    /// The receiver is told of the first result, and then of each change.
    pub fn watch_health(self: Arc<Self>) -> watch::Receiver<Health> {
        let (sender, receiver) = watch::channel(Health::default());
        tokio::spawn(async move {
            let mut last = None;
            loop {
                let fault = self.check_health().await.err();
                let state = Some(fault.as_ref().map(discriminant));
                self.metrics.store_up.set(fault.is_none().into());
                let pause = if fault.is_none() { WHILE_UP } else { WHILE_DOWN };
                if std::mem::replace(&mut last, state) != state {
                    self.log(fault.as_ref());
                    sender.send_modify(|health| {
                        *health = Health { has_been_up: health.has_been_up || fault.is_none(), fault }
                    });
                }
                tokio::time::sleep(pause).await;
            }
        });
        receiver
    }

    fn log(&self, fault: Option<&Fault>) {
        if let Some(fault) = fault {
            return tracing::error!("{fault}");
        }
        let named = self.guards.kind;
        tracing::info!(kind = named.name(), "the store accepts the gateway's key");
        if let Some(found) = self.dialect.recognized().filter(|found| named != Kind::Any && named != *found) {
            tracing::warn!(
                "the store looks like {}, but --store-kind is {}; run `bucketpass probe`",
                found.name(),
                named.name()
            );
        }
    }
}
