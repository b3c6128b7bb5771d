//! A folder of manifests. Only the documents that changed are compiled again.

use std::collections::{BTreeSet, HashMap};
use std::ffi::OsString;
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::credentials::sha256_text;
use crate::files;
use crate::snapshot::manifest::{self, Contents};
use crate::snapshot::{Inputs, placement};
use crate::text::{quote, yaml};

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
    hidden: Hidden,
}

/// What the text that cannot be read may hold.
#[derive(Clone, Copy, Default, PartialEq)]
struct Hidden {
    claim_flow: bool,
    delegation: bool,
}

impl Hidden {
    const ANYTHING: Self = Self { claim_flow: true, delegation: true };

    fn add(self, bytes: &[u8]) -> Self {
        let text = String::from_utf8_lossy(bytes).replace('\0', "");
        Self {
            claim_flow: self.claim_flow || text.contains("policyClaim"),
            delegation: self.delegation || text.contains("Delegation") || text.contains("boundary:"),
        }
    }
}

impl File {
    /// Returns whether anything changed.
    fn reread(&mut self, path: &Path, namespace: Option<&str>) -> bool {
        let read = files::read_text(path).map_err(|error| format!("{error:#}"));
        let error = read.as_ref().err().cloned();
        let mut changed = error != self.error;
        error.iter().filter(|_| changed).for_each(|error| tracing::error!("{error}"));
        let mut hidden = Hidden::default();
        if error.is_some() {
            hidden = std::fs::read(path).map_or(Hidden::ANYTHING, |bytes| hidden.add(&bytes));
        }
        let count = self.documents.len();
        let mut known: HashMap<String, Contents> = self.documents.drain(..).collect();
        for (lines_before, text) in yaml::split(read.as_deref().unwrap_or_default()) {
            let hash = sha256_text(text.as_bytes());
            let contents = known.remove(&hash).unwrap_or_else(|| {
                let (_, mut contents) = manifest::read(text, namespace);
                contents.objects.shrink_to_fit();
                for error in &contents.unreadable {
                    tracing::error!("{}:{}: {}", path.display(), lines_before + error.at.line, error.finding);
                }
                changed = true;
                contents
            });
            if !contents.unreadable.is_empty() {
                hidden = hidden.add(text.as_bytes());
            }
            self.documents.push((hash, contents));
        }
        // Most files hold one document, and there may be 100,000 of them.
        self.documents.shrink_to_fit();
        changed |= hidden != self.hidden;
        (self.error, self.hidden) = (error, hidden);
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
                changed |= file.reread(&path, namespace);
            }
            self.files.insert(path.into(), file);
        }
        (changed || !previous.is_empty()).then(|| {
            let contents = || self.files.values().flat_map(|file| &file.documents).map(|(_, contents)| contents);
            let has_unreadable = self.files.values().any(|file| file.error.is_some())
                || contents().any(|contents| !contents.unreadable.is_empty());

            let mut objects: Vec<_> = contents().flat_map(|contents| &contents.objects).collect();
            let teams = if namespace.is_none() { placement::likely_teams(&objects) } else { BTreeSet::new() };
            if let Some(team) = teams.first() {
                tracing::error!(
                    "{} is a team's namespace, and counts only with --namespace and --delegation",
                    quote(team)
                );
                objects.retain(|object| object.namespace.as_deref().is_none_or(|own| !teams.contains(own)));
            }
            Inputs {
                has_unreadable,
                hides_claim_flow: self.files.values().any(|file| file.hidden.claim_flow),
                hides_delegation: self.files.values().any(|file| file.hidden.delegation),
                ..manifest::gather(objects, namespace)
            }
        })
    }
}
