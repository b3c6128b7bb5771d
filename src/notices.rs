//! What requests have to tell a team. In a cluster, each notice becomes an Event on one of its resources.

use std::collections::HashMap;

use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use tokio::sync::mpsc;

use crate::access::HeldPair;
use crate::resources::Kind;
use crate::snapshot::Snapshot;
use crate::text::printable;
use crate::text::time::Saturating;

/// Past this many that wait for the API server, notices are dropped. The audit log has every request.
const BACKLOG: usize = 1024;
const DENIAL_INTERVAL: SignedDuration = SignedDuration::from_mins(1);

pub struct Notice {
    pub kind: Kind,
    /// The name has the namespace in it.
    pub name: String,
    pub uid: String,
    pub reason: &'static str,
    pub note: String,
}

pub struct Notices {
    sender: mpsc::Sender<Notice>,
    receiver: Mutex<Option<mpsc::Receiver<Notice>>>,
    /// Nothing more is said of each role or pair until its time.
    quiet: Mutex<HashMap<String, Timestamp>>,
}

impl Default for Notices {
    fn default() -> Self {
        let (sender, receiver) = mpsc::channel(BACKLOG);
        Self { sender, receiver: Mutex::new(Some(receiver)), quiet: Mutex::default() }
    }
}

impl Notices {
    pub fn take_receiver(&self) -> Option<mpsc::Receiver<Notice>> {
        self.receiver.lock().take()
    }

    fn may_tell(&self, topic: &str, now: Timestamp, then_quiet_until: Timestamp) -> bool {
        let mut quiet = self.quiet.lock();
        if quiet.get(topic).is_some_and(|until| now < *until) {
            return false;
        }
        if quiet.len() == quiet.capacity() {
            quiet.retain(|_, until| now < *until);
        }
        quiet.insert(topic.into(), then_quiet_until);
        true
    }

    /// Warns once of a pair that is still in use halfway through its overlap.
    pub fn pair_was_used(&self, pair: &HeldPair, now: Timestamp) {
        let HeldPair { name, uid, id, overdue, ends, .. } = pair;
        if overdue.is_some_and(|overdue| (overdue..*ends).contains(&now)) && self.may_tell(id, now, *ends) {
            let note = format!("the replaced pair {id} is still in use, and ends at {ends}; restart what has it");
            let (name, uid) = (name.clone(), uid.clone());
            let _ = self.sender.try_send(Notice { kind: Kind::WorkloadKey, name, uid, reason: "OldPairInUse", note });
        }
    }

    pub fn role_was_denied(&self, snapshot: &Snapshot, role: &str, now: Timestamp, note: impl FnOnce() -> String) {
        if let Some(tenancy) = snapshot.role_entry(role).and_then(|entry| entry.tenancy.as_ref())
            && self.may_tell(role, now, now.plus(DENIAL_INTERVAL))
        {
            let (uid, note) = (tenancy.uid.clone(), printable(&note()));
            let _ =
                self.sender.try_send(Notice { kind: Kind::Role, name: role.into(), uid, reason: "AccessDenied", note });
        }
    }
}
