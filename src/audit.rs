//! The audit log: one JSON line for each exchange and each decision. It holds no token, secret or query string.

use std::io::{self, Write};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::{Condvar, Mutex};
use serde::Serialize;

use crate::access::{Caller, Principal};
use crate::credentials::{self, Identity};
use crate::policy::Layer;

/// Past this backlog requests are refused, since the other choices are to lose records or to grow without end.
const MAX_BACKLOG_BYTES: usize = 16 << 20;
/// Lines are written in batches, so that a request never waits for the disk.
const BATCH: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Event {
    #[default]
    Decision,
    Exchange,
    Login,
    AccessKey,
    /// The line says how a transfer ended, and follows that of its decision.
    Transfer,
}

#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Record<'a> {
    pub event: Event,
    pub request_id: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_request_id: Option<&'a str>,
    pub source: Option<IpAddr>,
    pub issuer: Option<&'a str>,
    pub subject: Option<&'a str>,
    pub role: Option<&'a str>,
    pub access_key_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub static_key: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workload_key: Option<&'a str>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub anonymous: bool,
    /// The credentials with this id called AssumeRole.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parent_access_key_id: Option<&'a str>,
    pub operation: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub action: Option<&'a str>,
    pub resource: Option<&'a str>,
    /// The decision is `allow`, `explicit-deny`, `implicit-deny`, `refused` when it never came to the policies, or
    /// `unsigned` for a CORS preflight.
    pub decision: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub denied_by: Option<Layer>,
    pub policy: Option<&'a str>,
    pub statement: Option<&'a str>,
    pub status: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub policies: &'a [String],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    pub skipped: &'a [String],
}

impl<'a> Record<'a> {
    pub fn sent_by(self, caller: Option<&'a Caller>) -> Self {
        match caller.map(|caller| &caller.principal) {
            None => self,
            Some(Principal::Role(grant, _)) => {
                let workload_key = caller.and_then(|caller| Some(&*caller.workload_key.as_ref()?.name));
                Self { role: Some(&grant.role), workload_key, ..self }.by(Some(&grant.identity))
            }
            Some(Principal::StaticKey { name, username, .. }) => {
                Self { static_key: Some(name), subject: username.as_deref(), ..self }
            }
            Some(Principal::Anonymous) => Self { anonymous: true, ..self },
        }
    }

    pub fn by(self, identity: Option<&'a Identity>) -> Self {
        Self { issuer: identity.map(|who| &*who.issuer), subject: identity.map(|who| &*who.subject), ..self }
    }
}

#[derive(Serialize)]
struct Line<'a> {
    time: Timestamp,
    #[serde(flatten)]
    record: &'a Record<'a>,
}

pub struct Audit {
    pending: Mutex<Vec<u8>>,
    wake: Condvar,
    /// The writer is locked together with the bytes that it has yet to take.
    output: Mutex<(Box<dyn Write + Send>, Vec<u8>)>,
    stuck: AtomicBool,
    next_request: AtomicU64,
}

impl Audit {
    pub fn start(output: Box<dyn Write + Send>) -> anyhow::Result<Arc<Self>> {
        let audit = Arc::new(Self {
            pending: Mutex::default(),
            wake: Condvar::new(),
            output: Mutex::new((output, Vec::new())),
            stuck: AtomicBool::new(false),
            next_request: AtomicU64::new(u64::from_be_bytes(credentials::random()?)),
        });
        let writer = audit.clone();
        std::thread::Builder::new().name("audit".into()).spawn(move || {
            loop {
                writer.wake.wait_while(&mut writer.pending.lock(), |pending| pending.is_empty());
                std::thread::sleep(BATCH);
                while let Err(error) = writer.flush() {
                    tracing::error!("the audit log cannot be written: {error}");
                    std::thread::sleep(Duration::from_secs(1));
                }
            }
        })?;
        Ok(audit)
    }

    pub fn request_id(&self) -> String {
        hex::encode_upper(self.next_request.fetch_add(1, Ordering::Relaxed).to_be_bytes())
    }

    /// Whether requests should be refused because their records could not be kept.
    pub fn is_stuck(&self) -> bool {
        self.stuck.load(Ordering::Relaxed)
    }

    pub fn write(&self, record: &Record<'_>) {
        let mut line = Vec::with_capacity(512);
        if serde_json::to_writer(&mut line, &Line { time: Timestamp::now(), record }).is_err() {
            return;
        }
        line.push(b'\n');
        let mut pending = self.pending.lock();
        if pending.is_empty() {
            self.wake.notify_one();
        }
        pending.extend_from_slice(&line);
        if pending.len() > MAX_BACKLOG_BYTES {
            self.stuck.store(true, Ordering::Relaxed);
        }
    }

    /// Writes what is pending, but gives up after `timeout`, since a pipe that nobody reads blocks its writer for ever.
    pub fn flush_within(self: &Arc<Self>, timeout: Duration) -> io::Result<()> {
        let audit = self.clone();
        let (sender, flushed) = std::sync::mpsc::channel();
        std::thread::Builder::new().spawn(move || sender.send(audit.flush()))?;
        flushed.recv_timeout(timeout).map_err(|_| io::Error::other("it is blocked, so its last lines are lost"))?
    }

    fn flush(&self) -> io::Result<()> {
        let (output, batch) = &mut *self.output.lock();
        drain(output, batch)?;
        {
            let mut pending = self.pending.lock();
            std::mem::swap(batch, &mut pending);
            self.stuck.store(false, Ordering::Relaxed);
        }
        drain(output, batch)?;
        batch.shrink_to(1 << 20);
        output.flush()
    }
}

/// Writes the batch. Unlike `write_all`, it keeps exactly what is unwritten when it fails.
fn drain(output: &mut dyn Write, batch: &mut Vec<u8>) -> io::Result<()> {
    while !batch.is_empty() {
        match output.write(batch)? {
            0 => return Err(io::ErrorKind::WriteZero.into()),
            written => drop(batch.drain(..written.min(batch.len()))),
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Clone, Default)]
    struct Disk(Arc<Mutex<(bool, Vec<u8>)>>);

    impl Write for Disk {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let (has_room, kept) = &mut *self.0.lock();
            if *has_room { kept.write(bytes) } else { Err(io::ErrorKind::StorageFull.into()) }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_full_disk_stops_requests_and_loses_no_line() {
        let disk = Disk::default();
        let audit = Audit::start(Box::new(disk.clone())).unwrap();
        let resource = "x".repeat(1 << 20);
        let mut lines = 0;
        while !audit.is_stuck() {
            audit.write(&Record { resource: Some(&resource), ..Record::default() });
            lines += 1;
            assert!(lines < 40);
        }
        disk.0.lock().0 = true;
        audit.flush().unwrap();
        assert!(!audit.is_stuck());
        assert_eq!(disk.0.lock().1.iter().filter(|byte| **byte == b'\n').count(), lines);
    }
}
