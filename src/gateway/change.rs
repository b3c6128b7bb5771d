//! A change's part in a move: its ticket, and its entry in the journal. Every change has a ticket, since a move may
//! begin while it is under way.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Poll, ready};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, SizeHint};

use super::body::Rest;
use super::route::Stores;
use crate::credentials::random;
use crate::moves::journal::{Journal, Topic};
use crate::net::{Reply, ReplyBody};
use crate::operations;
use crate::replica::{Config, GatesByBucket, Location, NoStore, Replica, Ticket};
use crate::s3::classify::Call;
use crate::s3::{ErrorCode, S3Error};
use crate::store::Store;
use crate::text::xml::Element;

pub struct Change {
    ticket: Ticket,
    /// These were the gates when the ticket was issued, if the change is to be journaled.
    gates: Option<Arc<GatesByBucket>>,
}

impl Change {
    fn new((ticket, gates): (Ticket, Option<Arc<GatesByBucket>>)) -> Self {
        Self { ticket, gates }
    }

    /// Gives `None` if the bucket's changes are held, or its store may no longer be the one that was chosen.
    pub fn at_once(stores: &Stores<'_>, call: &Call, replica: &Replica) -> Option<Self> {
        let change = stores.config.gates.enter(&call.target.bucket).ok().map(Self::new)?;
        (stores.are_current(call) && replica.later_than(stores.config).is_none()).then_some(change)
    }

    /// Waits while changes are held, and then chooses the stores again.
    pub async fn when_open(stores: &mut Stores<'_>, call: &Call, replica: &Replica) -> Result<Self, S3Error> {
        let bucket = &call.target.bucket;
        let change = stores.config.gates.enter_when_open(bucket).await.map(Self::new)?;
        if !stores.are_current(call) && !stores.has_failed() {
            stores.make_ready(call).await;
        }
        if let Some((latest, chosen)) = replica.later_than(stores.config).zip(stores.target.store().ok())
            && let Err(error) = refuse_if_moved(&latest, bucket, &chosen.name).await
        {
            stores.fail(error);
        }
        Ok(change)
    }

    pub fn is_journaled(&self) -> bool {
        self.gates.is_some()
    }

    /// Writes the keys that the call can change to the journal.
    pub async fn journal(&self, call: &Call, body: Option<&Element>, source: &Store) -> Result<(), S3Error> {
        let bucket = &call.target.bucket;
        let record = self.gates.as_ref().and_then(|gates| gates.get(bucket)?.record.as_ref());
        if let Some((record, (topic, keys))) = record.zip(keys_changed(call, body)) {
            let unique = random().map_err(|error| ErrorCode::InternalError.because(error.to_string()))?;
            let (name, content) = Journal::new(bucket, record.serial, topic).entry(record.epoch, unique, &keys);
            source.put_work_object(name, content).await?;
        }
        Ok(())
    }

    pub fn note_sent(&mut self) {
        self.ticket.note_sent();
    }

    /// Notes that a change is about to be sent, and gives the rest of its body back. Only during a move is it worth
    /// finding out whether an upload was sent whole.
    pub fn watch(change: Option<&mut Self>, rest: Rest) -> Rest {
        match (change, rest) {
            (Some(change), Rest::Data(payload, data)) if change.is_journaled() => {
                Rest::Data(payload, change.ticket.note_sent_after(data))
            }
            (Some(change), rest) => {
                change.note_sent();
                rest
            }
            (None, rest) => rest,
        }
    }

    /// A store may begin its answer before it has made the change, so the ticket lasts until that answer ends.
    pub fn finish(mut self, bucket: &str, acted: Result<Reply, S3Error>) -> Result<Reply, S3Error> {
        if acted.as_ref().is_err_and(S3Error::is_callers) {
            self.ticket.note_answered();
        }
        let reply = acted?;
        if reply.status().is_success() && !reply.body().is_end_stream() && !matches!(reply.body(), ReplyBody::Whole(_))
        {
            let (bucket, ticket) = (bucket.to_owned(), self.ticket);
            return Ok(reply.map(|body| ReplyBody::Changed(Finishing { body, bucket, ticket }.boxed_unsync())));
        }
        self.ticket.note_status(reply.status());
        self.ticket.check(bucket).map(|()| reply)
    }
}

/// A request that began long ago has the stores of its time, which no longer hear of moves.
async fn refuse_if_moved(latest: &Config, bucket: &str, chosen: &str) -> Result<(), S3Error> {
    latest.read_markers_for(bucket).await?;
    match latest.locate(bucket, latest.snapshot.routes.of(bucket)) {
        Ok(Location { open, is_by_move }) if !is_by_move || chosen == &*open.store.name => Ok(()),
        Err(NoStore::NoDefault) => Ok(()),
        _ => Err(ErrorCode::Unavailable.because("the bucket's store changed during the request; try again")),
    }
}

/// A bucket's settings need no entry, since they are read again while changes are held.
fn keys_changed(call: &Call, body: Option<&Element>) -> Option<(Topic, Vec<String>)> {
    let in_body = || body.iter().flat_map(|batch| batch.all("Object")).filter_map(|object| object.text_of("Key"));
    match call.operation.change()? {
        operations::Change::Object => Some((Topic::Changes, vec![call.target.key.clone()])),
        operations::Change::KeysInBody => Some((Topic::Changes, in_body().map(String::from).collect())),
        operations::Change::Upload => Some((Topic::Uploads, vec![call.target.key.clone()])),
        operations::Change::Bucket => None,
    }
}

/// The answer to a change, which is cut if a move may have missed that change.
struct Finishing {
    body: ReplyBody,
    bucket: String,
    ticket: Ticket,
}

impl Body for Finishing {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut std::task::Context<'_>) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx)).transpose()?;
        if frame.is_none() || self.body.is_end_stream() {
            self.ticket.note_answered();
        }
        self.ticket.check(&self.bucket).map_err(io::Error::other)?;
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
