//! Which of an object's bytes count against which rate limit.

use std::sync::Arc;

use crate::net::{Reply, ReplyBody};
use crate::replica::Gates;
use crate::resources::Rate;
use crate::store::ClientBody;
use crate::throttle::Throttle;

/// The limits of a request, if it has any.
pub struct Paced(pub Option<Arc<Throttle>>);

impl Paced {
    fn under(&self, rates: &[Rate]) -> Option<&Arc<Throttle>> {
        self.0.as_ref().filter(|throttle| rates.iter().any(|rate| throttle.limits(*rate)))
    }

    pub fn limits_reads(&self) -> bool {
        self.under(&[Rate::ReadBytes]).is_some()
    }

    pub fn download(&self, reply: Reply) -> Reply {
        let rates = &[Rate::ReadBytes];
        match self.under(rates) {
            Some(throttle) => reply.map(|body| ReplyBody::Changed(throttle.pace(body, rates, || false))),
            None => reply,
        }
    }

    pub fn upload(&self, data: ClientBody, gates: &Arc<Gates>, bucket: &str) -> ClientBody {
        self.write(data, &[Rate::WriteBytes], gates, bucket)
    }

    pub fn copy(&self, data: ClientBody, gates: &Arc<Gates>, bucket: &str) -> ClientBody {
        self.write(data, &[Rate::ReadBytes, Rate::WriteBytes], gates, bucket)
    }

    /// While a move holds a bucket's writes, everyone waits for those under way, so they are not slowed.
    fn write(&self, data: ClientBody, rates: &'static [Rate], gates: &Arc<Gates>, bucket: &str) -> ClientBody {
        let Some(throttle) = self.under(rates) else { return data };
        let (gates, bucket) = (gates.clone(), bucket.to_owned());
        throttle.pace(data, rates, move || gates.is_holding(&bucket))
    }
}
