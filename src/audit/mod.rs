//! The audit log: one JSON line for each exchange and each decision. It holds no token, secret or signature.

mod archive;
mod line;
mod record;

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use jiff::fmt::temporal::DateTimePrinter;
use parking_lot::{Condvar, Mutex};
use prometheus_client::metrics::counter::Counter;

use self::archive::Archive;
pub use self::archive::{DAY_PREFIX, FILE_PREFIX, MAX_STORED_BYTES, SUMMARY_SUFFIX, day_folder, file_key};
pub use self::record::{AuthType, Context, Event, MAX_USER_AGENT_BYTES, Record, VIEW_OVERVIEW, is_denial, user_agent};
use crate::credentials;
use crate::net::host_name;
use crate::text::time::timestamp;

/// Past this backlog requests are refused, since the other choices are to lose records or to grow without end.
const MAX_BACKLOG_BYTES: usize = 16 << 20;
/// Lines are written in batches, so that a request never waits for the disk.
const BATCH: Duration = Duration::from_millis(10);

#[derive(Default)]
struct Pending {
    bytes: Vec<u8>,
    /// The last line had this `seq`.
    count: u64,
}

/// Reads from a line's `replica` when its process started.
pub fn start_of_replica(name: &str) -> Option<Timestamp> {
    name.rsplit('_').nth(1)?.parse().ok().map(timestamp)
}

/// Makes a name that no other process has, and that is fit for an object's key.
fn replica_name() -> anyhow::Result<String> {
    let host: String =
        host_name().chars().filter(|c| c.is_ascii_alphanumeric() || "-.".contains(*c)).take(63).collect();
    Ok(format!("{host}_{}_{}", Timestamp::now().as_second(), hex::encode(credentials::random::<3>()?)))
}

pub struct Audit {
    replica: String,
    /// There is an archive under `--audit-bucket`.
    pub archive: Option<Archive>,
    pending: Mutex<Pending>,
    wake: Condvar,
    /// The writer is locked together with the bytes that it has yet to take.
    output: Mutex<(Box<dyn Write + Send>, Vec<u8>)>,
    stuck: AtomicBool,
    next_request: AtomicU64,
}

impl Audit {
    /// With a counter for the lines that it drops, the log also keeps an archive.
    pub fn start(output: Box<dyn Write + Send>, dropped: Option<Counter>) -> anyhow::Result<Arc<Self>> {
        let replica = replica_name()?;
        let audit = Arc::new(Self {
            archive: dropped.map(|dropped| Archive::new(replica.clone(), dropped)),
            replica,
            pending: Mutex::default(),
            wake: Condvar::new(),
            output: Mutex::new((output, Vec::new())),
            stuck: AtomicBool::new(false),
            next_request: AtomicU64::new(u64::from_be_bytes(credentials::random()?)),
        });
        let writer = audit.clone();
        std::thread::Builder::new().name("audit".into()).spawn(move || {
            loop {
                writer.wake.wait_while(&mut writer.pending.lock(), |pending| pending.bytes.is_empty());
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
        const_hex::encode_upper(self.next_request.fetch_add(1, Ordering::Relaxed).to_be_bytes())
    }

    /// Whether requests should be refused because their records could not be kept.
    pub fn is_stuck(&self) -> bool {
        self.stuck.load(Ordering::Relaxed)
    }

    /// Counts the lines that wait for the trail's store.
    pub fn waiting_lines(&self) -> u64 {
        self.archive.as_ref().map_or(0, Archive::waiting_lines)
    }

    /// The lines of one call stand together in the log.
    pub fn write<'a>(&self, records: impl IntoIterator<Item = Record<'a>>) {
        let (time, mut lines) = (Timestamp::now(), Vec::with_capacity(1024));
        for record in records {
            lines.extend_from_slice(b"{\"time\":\"");
            let _ = DateTimePrinter::new().print_timestamp(&time, &mut lines);
            lines.push(b'"');
            record.write_fields(&mut lines);
            line::always(&mut lines, ",\"replica\":", &self.replica.as_str());
            // The closing brace comes after `seq`, which can only be counted under the lock.
            lines.push(b'\n');
        }
        let Pending { bytes, count } = &mut *self.pending.lock();
        if bytes.is_empty() {
            self.wake.notify_one();
        }
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', &lines) {
            *count += 1;
            bytes.extend_from_slice(lines.get(start..end).unwrap_or_default());
            line::always(bytes, ",\"seq\":", count);
            bytes.extend_from_slice(b"}\n");
            start = end + 1;
        }
        if bytes.len() > MAX_BACKLOG_BYTES {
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
            std::mem::swap(batch, &mut pending.bytes);
            self.stuck.store(false, Ordering::Relaxed);
        }
        self.archive.iter().for_each(|archive| archive.append(batch));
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
        let audit = Audit::start(Box::new(disk.clone()), None).unwrap();
        let resource = "x".repeat(1 << 20);
        let mut lines = 0;
        while !audit.is_stuck() {
            audit.write([Record { resource: Some(&resource), ..Record::default() }]);
            lines += 1;
            assert!(lines < 40);
        }
        disk.0.lock().0 = true;
        audit.flush().unwrap();
        assert!(!audit.is_stuck());
        assert_eq!(disk.0.lock().1.iter().filter(|byte| **byte == b'\n').count(), lines);
    }
}
