//! The copier's writes to the target. Each has a ticket of its epoch, so a later leader's barrier waits for it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{HeaderMap, Method, Response};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use md5::{Digest, Md5};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::description::etag_in;
use super::halt::{Halt, Tried, at};
use super::job::Job;
use crate::message::query::owned_params;
use crate::moves::Epoch;
use crate::net::ReplyBody;
use crate::operations::{Step, upload_of};
use crate::replica::Ticket;
use crate::s3::classify::Call;
use crate::s3::payload::Payload;
use crate::s3::{ErrorCode, S3Error};
use crate::store::{Answer, ClientBody};

/// Objects and parts count alike, since a store sets memory aside for each.
pub const CONCURRENT_TRANSFERS: usize = 16;

#[derive(Clone)]
pub struct Writer {
    pub job: Arc<Job>,
    pub epoch: Epoch,
    pub are_writes_held: bool,
    /// Under a limit, the bytes so far are paid for until this time. There is no limit while callers' writes are held.
    pace: Option<(u64, Arc<Mutex<Instant>>)>,
    transfers: Arc<Semaphore>,
}

/// An object's or a part's data, on its way from the source.
pub struct Data {
    pub body: ReplyBody,
    pub length: u64,
    /// Its MD5 is computed here, since no ETag of the source's stands for it.
    pub is_hashed: bool,
    pub _turn: OwnedSemaphorePermit,
}

impl Writer {
    pub fn new(job: Arc<Job>, epoch: Epoch, are_writes_held: bool) -> Self {
        let rate = job.spec().and_then(|spec| spec.bytes_per_second).filter(|_| !are_writes_held);
        let pace = rate.map(|rate| (rate.0, Arc::new(Instant::now().into())));
        Self { job, epoch, are_writes_held, pace, transfers: Arc::new(Semaphore::new(CONCURRENT_TRANSFERS)) }
    }

    /// Waits for the right to transfer one object or part.
    pub async fn turn(&self) -> Tried<OwnedSemaphorePermit> {
        self.transfers.clone().acquire_owned().await.map_err(|_| Halt::Superseded)
    }

    pub fn check_current(&self) -> Tried {
        self.job.check_current()?;
        if self.job.common.services.replica.gates.is_at(&self.job.bucket, self.epoch) {
            Ok(())
        } else {
            Err(Halt::Superseded)
        }
    }

    pub fn ticket(&self) -> Tried<Ticket> {
        self.job.common.services.replica.gates.enter_as_copier(&self.job.bucket, self.epoch).ok_or(Halt::Superseded)
    }

    /// Sends a request that may change an object.
    pub async fn change(&self, method: Method, key: &str, params: &[(&str, &str)], body: Bytes) -> Tried<Answer> {
        let (target, mut ticket) = (&self.job.target, self.ticket()?);
        ticket.note_sent();
        let answer =
            target.call(method, &self.job.path(key), params, HeaderMap::new(), body).await.map_err(at(target))?;
        ticket.note_status(answer.status());
        Ok(answer)
    }

    /// Uploads an object, or with `params` a part. Gives its ETag, or the store's refusal.
    pub async fn upload(
        &self,
        key: &str,
        params: &[(&str, &str)],
        headers: HeaderMap,
        data: Data,
    ) -> Tried<Result<String, Answer>> {
        let (target, mut ticket) = (&self.job.target, self.ticket()?);
        let step = if params.is_empty() { Step::Whole } else { Step::Part };
        let operation = upload_of(step).ok_or(Halt::Superseded)?;
        let call = Call { operation, target: self.job.path(key), params: owned_params(params), headers, source: None };
        // What is plain metadata at one store may be a command at the other.
        target.guards.check_call(&call).map_err(at(target))?;
        let plan = target.view().plan_upload(&call, Payload::plain(Some(data.length))).await.map_err(at(target))?;
        let hash = data.is_hashed.then(Arc::<Mutex<Md5>>::default);
        let body = self.pass(data.body, hash.clone());
        // A part that lands late belongs to an upload that nobody completes.
        let body = if step == Step::Whole { ticket.note_sent_after(body) } else { body };
        let stored = target.upload(&call, plan, body).await;
        let (head, body) =
            stored.map_err(|error| self.check_current().err().unwrap_or_else(|| at(target)(error)))?.into_parts();
        ticket.note_status(head.status);
        if !head.status.is_success() {
            return Ok(Err(Response::from_parts(head, target.read_whole(body).await.unwrap_or_default())));
        }
        let etag = etag_in(&head.headers);
        if hash.is_some_and(|hash| hex::encode(hash.lock().clone().finalize()) != etag) {
            return Err(Halt::failed(
                "the target's ETag is not the MD5 of what was sent, so the copy cannot be verified",
            ));
        }
        Ok(Ok(etag.into()))
    }

    /// Paces the data, and cuts it if this copier is no longer the move's. That is asked once more at the end, before
    /// the store gets the last byte.
    fn pass(&self, body: ReplyBody, hash: Option<Arc<Mutex<Md5>>>) -> ClientBody {
        let source = self.job.source.clone();
        let frames = BodyStream::new(
            body.map_err(move |error| source.unreachable(&format!("the source cut the object short: {error}"))),
        );
        let writer = self.clone();
        let passed = frames.map_ok(Some).chain(stream::iter([Ok(None)])).try_filter_map(move |frame| {
            let (writer, hash) = (writer.clone(), hash.clone());
            async move {
                if let Some(data) = frame.as_ref().and_then(|frame| frame.data_ref()) {
                    hash.inspect(|hash| hash.lock().update(data));
                    writer.pay_for(data.len() as u64).await;
                }
                let superseded =
                    |_| -> S3Error { ErrorCode::Unavailable.because("the move has gone on without this copy") };
                writer.check_current().map(|()| frame).map_err(superseded)
            }
        });
        StreamBody::new(passed).boxed_unsync()
    }

    async fn pay_for(&self, bytes: u64) {
        if let Some((rate, paid_until)) = &self.pace {
            let until = {
                let mut paid_until = paid_until.lock();
                *paid_until = Instant::now().max(*paid_until) + Duration::from_secs_f64(bytes as f64 / *rate as f64);
                *paid_until
            };
            tokio::time::sleep_until(until).await;
        }
        self.job.progress.count_passed(bytes);
    }
}
