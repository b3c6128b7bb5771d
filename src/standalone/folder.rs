//! A folder of manifests. Only the documents that changed are compiled again.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::credentials::sha256_text;
use crate::files;
use crate::snapshot::Inputs;
use crate::snapshot::manifest::{self, Contents};
use crate::text::yaml;

/// File times are coarse: a file this fresh could change again and keep its time.
const SETTLED: Duration = Duration::from_millis(50);

/// Differs whenever the file does; `None` when that cannot be told yet.
type Stamp = Option<(SystemTime, u64, (u64, i64, i64))>;

fn stamp(metadata: &Metadata) -> Stamp {
    // Tools that keep a file's time, such as rsync, still change these.
    #[cfg(unix)]
    let inode = {
        use std::os::unix::fs::MetadataExt;
        (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
    };
    #[cfg(not(unix))]
    let inode = (0, 0, 0);
    let modified = metadata.modified().ok()?;
    (!modified.elapsed().is_ok_and(|age| age < SETTLED)).then_some((modified, metadata.len(), inode))
}

#[derive(Default)]
struct File {
    stamp: Stamp,
    /// Each with the hash of its text.
    documents: Vec<(String, Contents)>,
    error: Option<String>,
    hides_claim_flow: bool,
}

impl File {
    /// Returns whether anything changed.
    fn reread(&mut self, path: &Path) -> bool {
        let read = files::read_text(path).map_err(|error| format!("{error:#}"));
        let error = read.as_ref().err().cloned();
        let mut changed = error != self.error;
        error.iter().filter(|_| changed).for_each(|error| tracing::error!("{error}"));
        let mentions_claim_flow =
            |bytes: &[u8]| String::from_utf8_lossy(bytes).replace('\0', "").contains("policyClaim");
        let mut hides_claim_flow =
            error.is_some() && std::fs::read(path).map_or(true, |bytes| mentions_claim_flow(&bytes));
        let count = self.documents.len();
        let mut known: HashMap<String, Contents> = self.documents.drain(..).collect();
        for (lines_before, text) in yaml::split(read.as_deref().unwrap_or_default()) {
            let hash = sha256_text(text.as_bytes());
            let contents = known.remove(&hash).unwrap_or_else(|| {
                let (_, contents) = manifest::read(text);
                for error in &contents.unreadable {
                    tracing::error!("{}:{}: {}", path.display(), lines_before + error.at.line, error.finding);
                }
                changed = true;
                contents
            });
            hides_claim_flow |= !contents.unreadable.is_empty() && mentions_claim_flow(text.as_bytes());
            self.documents.push((hash, contents));
        }
        changed |= hides_claim_flow != self.hides_claim_flow;
        (self.error, self.hides_claim_flow) = (error, hides_claim_flow);
        changed || count != self.documents.len()
    }
}

pub struct Folder {
    path: PathBuf,
    files: HashMap<OsString, File>,
    /// `None` before the first reading.
    listing: Option<Result<(), String>>,
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), files: HashMap::new(), listing: None }
    }

    /// The folder's resources, if they changed. A folder that cannot be listed has none, which denies.
    pub fn reload(&mut self, namespace: Option<&str>) -> Option<Inputs> {
        let found = files::walk(&self.path, files::is_manifest).map_err(|error| error.to_string());
        let listing = Some(found.as_ref().map(drop).map_err(Clone::clone));
        let mut changed = listing != self.listing;
        if let (Err(error), true) = (&found, changed) {
            tracing::error!("cannot read the manifests, so every request is denied: {error}");
        }
        self.listing = listing;
        let mut previous =
            std::mem::replace(&mut self.files, HashMap::with_capacity(found.as_ref().map_or(0, Vec::len)));
        for (path, metadata) in found.unwrap_or_default() {
            let (mut file, stamp) = (previous.remove(path.as_os_str()).unwrap_or_default(), stamp(&metadata));
            if stamp.is_none() || stamp != file.stamp || file.error.is_some() {
                file.stamp = stamp;
                changed |= file.reread(&path);
            }
            self.files.insert(path.into(), file);
        }
        (changed || !previous.is_empty()).then(|| {
            let contents = || self.files.values().flat_map(|file| &file.documents).map(|(_, contents)| contents);
            let has_unreadable = self.files.values().any(|file| file.error.is_some())
                || contents().any(|contents| !contents.unreadable.is_empty());
            let hides_claim_flow = self.files.values().any(|file| file.hides_claim_flow);
            Inputs {
                has_unreadable,
                hides_claim_flow,
                ..manifest::gather(contents().flat_map(|contents| &contents.objects), namespace)
            }
        })
    }
}
