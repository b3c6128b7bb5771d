//! What is wrong now and what to do about it, and what is under way.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use crate::console::page::sentence;
use crate::replica::{Config, ExpiringKey};
use crate::resources::{Condition, Kind, MoveStatus, Reason, split_name};
use crate::services::Services;
use crate::store::{Health, WatchedStore};
use crate::text::time::{Saturating, days};

const SOON: SignedDuration = days(14);

pub struct Trouble {
    pub subject: String,
    pub cause: String,
    pub advice: String,
}

pub struct StoreRow {
    pub name: Arc<str>,
    pub kind: &'static str,
    pub health: Health,
}

pub struct State {
    pub troubles: Vec<Trouble>,
    pub stores: Vec<StoreRow>,
    /// Each move is under its Bucket's full name.
    pub moves: Vec<(Arc<str>, MoveStatus)>,
    pub keys: Vec<ExpiringKey>,
}

impl Trouble {
    fn new(subject: impl Into<String>, cause: &str, advice: impl Into<String>) -> Self {
        Self { subject: subject.into(), cause: sentence(cause), advice: advice.into() }
    }

    fn of_store(store: &WatchedStore) -> Option<Self> {
        let error = store.health().error?;
        let place = if store.endpoint.is_some() { "its Store and that one's Secret" } else { "the --store flags" };
        let advice = match error.reason() {
            Reason::StoreUnreachable => format!("Start the store, or correct its address in {place}."),
            _ => format!("Correct the key or the region in {place}, and compare the clocks."),
        };
        Some(Self::new(format!("Store {}", store.store.name), &error.to_string(), advice))
    }

    fn of_resource(kind: Kind, name: &str, problem: &Condition) -> Self {
        let is = |reason: Reason| problem.reason == reason.name();
        let advice = match (kind, split_name(name).0) {
            _ if is(Reason::MoveStalled) => "The bucket is still served. The move goes on once this is mended.",
            _ if is(Reason::Expired) => "Its holder is refused. Delete it, or set a later time.",
            (Kind::Policy, _) => "Whoever would get it is refused. Correct it, and apply it again.",
            (Kind::Provider, _) => "Logins and exchanges there may fail. Check the provider, and this resource.",
            (Kind::Store | Kind::Bucket, _) => "Requests there may fail. Check the store, and this resource.",
            (_, Some(_)) => "Ask its team to correct it, or what it names. It starts to work by itself.",
            (_, None) => "Correct it, or what it names. It starts to work by itself.",
        };
        Self::new(format!("{} {name}", kind.name()), &format!("{}: {}", problem.reason, problem.message), advice)
    }

    fn of_this_replica(services: &Services, config: &Config) -> impl Iterator<Item = Self> {
        let dropped = services.metrics.audit_dropped.get();
        let of_trail = (dropped > 0).then(|| {
            let cause = format!("this replica has dropped {dropped} lines while the bucket's store was down");
            Self::new("The audit trail", &cause, "The pod's own log has them. This goes with the next restart.")
        });
        let of_folder = config.snapshot.inputs.unreadable.any.then(|| {
            Self::new("The folder of manifests", "a file cannot be read", "Run bucketpass check on the folder.")
        });
        let failure = services.audit.archive.as_ref().and_then(|archive| archive.failure.lock().clone());
        let of_archive = failure.map(|cause| {
            let advice = "Mend its store, or the rights of the store's key, before lines are dropped.";
            Self::new("The audit trail", &format!("lines wait in memory, since {cause}"), advice)
        });
        of_archive.into_iter().chain(of_trail).chain(of_folder)
    }
}

impl State {
    /// It may judge every resource, and opens every access key.
    pub fn of(services: &Services, config: &Config, now: Timestamp) -> Self {
        let mut troubles: Vec<_> = config.stores.all().filter_map(|store| Trouble::of_store(store)).collect();
        troubles.extend(Trouble::of_this_replica(services, config));
        let mut moves = Vec::new();
        for (kind, name, status) in services.replica.notable_statuses(config, now) {
            let is_told =
                kind == Kind::Store && config.stores.get(&name).is_some_and(|open| open.health().error.is_some());
            troubles.extend(
                status.problem().filter(|_| !is_told).map(|problem| Trouble::of_resource(kind, &name, problem)),
            );
            moves.extend(status.moving.clone().map(|moving| (name, moving)));
        }
        let row = |open: &Arc<WatchedStore>| StoreRow {
            name: open.store.name.clone(),
            kind: open.store.guards.capabilities.kind().name(),
            health: open.health(),
        };
        let keys = services.replica.expiring_keys(config, now, now.plus(SOON));
        Self { troubles, stores: config.stores.all().map(row).collect(), moves, keys }
    }
}
