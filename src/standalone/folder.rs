//! A folder of manifests. Only the documents that changed are compiled again.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::OsStr;
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use sha2::{Digest, Sha256};

use super::kept;
use crate::files::{self, Found, Revision};
use crate::snapshot::manifest::{self, Contents, Object};
use crate::snapshot::{Inputs, Settings, Unreadable, placement};
use crate::text::{quote, yaml};

/// File times are coarse: a file this fresh could change again and keep its time.
const SETTLED: Duration = Duration::from_millis(50);
/// After so many readings of a folder that was replaced during each, the next poll tries again.
const MAX_READINGS: usize = 5;

/// A value that differs whenever the file does. It is `None` when that cannot be told yet.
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

type TextHash = [u8; 32];

#[derive(Default)]
struct File {
    stamp: Stamp,
    documents: Box<[(TextHash, Contents)]>,
    error: Option<String>,
    unreadable: Unreadable,
    /// While any of it is unreadable, these are the objects of routes that it last held.
    kept: Vec<Object>,
    /// This is set while the folder is gone through, to tell which files have left it.
    is_listed: bool,
}

/// Adds what `bytes`, which cannot be read as a manifest, may hold.
fn with_unreadable(known: Unreadable, bytes: &[u8]) -> Unreadable {
    let text = String::from_utf8_lossy(bytes).replace('\0', "");
    Unreadable {
        any: true,
        claim_flow: known.claim_flow || text.contains("policyClaim"),
        delegation: known.delegation || text.contains("Delegation") || text.contains("boundary:"),
    }
}

impl File {
    fn objects(&self) -> impl Iterator<Item = &Object> {
        self.documents.iter().flat_map(|(_, contents)| &contents.objects)
    }

    /// Returns whether anything changed.
    fn reread(&mut self, Found { path, real }: &Found, namespace: Option<&str>) -> bool {
        let read = files::read_text(real).map_err(|error| format!("{error:#}"));
        let error = read.as_ref().err().cloned();
        let mut changed = error != self.error;
        error.iter().filter(|_| changed).for_each(|error| tracing::error!("{error}"));
        let mut unreadable = Unreadable::default();
        if error.is_some() {
            let anything = Unreadable { any: true, claim_flow: true, delegation: true };
            unreadable = std::fs::read(real).map_or(anything, |bytes| with_unreadable(unreadable, &bytes));
        }
        let count = self.documents.len();
        let earlier = self.objects().filter(|object| kept::may_be_needed(object)).cloned().collect::<Vec<_>>();
        let mut known: HashMap<TextHash, Contents> = std::mem::take(&mut self.documents).into_iter().collect();
        let mut documents = Vec::new();
        for (lines_before, text) in yaml::split(read.as_deref().unwrap_or_default()) {
            let hash = Sha256::digest(text).into();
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
                unreadable = with_unreadable(unreadable, text.as_bytes());
            }
            documents.push((hash, contents));
        }
        self.documents = documents.into();
        let mut ids = HashSet::new();
        self.kept.splice(..0, earlier);
        self.kept.retain(|object| unreadable.any && ids.insert((object.item.id().0, object.item.id().1.clone())));
        changed |= unreadable != self.unreadable;
        self.error = error;
        self.unreadable = unreadable;
        changed || count != self.documents.len()
    }
}

pub struct Folder {
    path: PathBuf,
    settings: Arc<Settings>,
    files: HashMap<Box<OsStr>, File>,
    /// The outcome of the latest listing is kept, so that an error is logged once.
    listing: Option<Result<(), String>>,
    /// It is true if `files` holds a change that `reload` has yet to give out.
    has_changed: bool,
}

impl Folder {
    pub fn new(path: &Path, settings: Arc<Settings>) -> Self {
        Self { path: path.into(), settings, files: HashMap::new(), listing: None, has_changed: false }
    }

    /// Rereads the files whose stamps differ, and forgets those that are gone. Returns whether anything changed.
    fn follow(&mut self, found: Vec<(Found, Stamp)>) -> bool {
        let mut changed = false;
        self.files.reserve(found.len().saturating_sub(self.files.len()));
        for (entry, stamp) in found {
            let file = self.files.entry(entry.path.as_os_str().into()).or_default();
            if stamp.is_none() || stamp != file.stamp || file.error.is_some() {
                file.stamp = stamp;
                changed |= file.reread(&entry, self.settings.namespace.as_deref());
            }
            file.is_listed = true;
        }
        let count = self.files.len();
        self.files.retain(|_, file| std::mem::take(&mut file.is_listed));
        changed || count != self.files.len()
    }

    /// Brings `files` up to date. Returns false if the folder was replaced meanwhile, so that they may be a mix.
    fn read(&mut self) -> bool {
        let mut revision = Revision::default();
        let mut found = Vec::new();
        let listing =
            revision.visit(&self.path, files::is_manifest, &mut |file, about| found.push((file, stamp(about))));
        let listing = listing.map_err(|error| error.to_string()).inspect_err(|_| found.clear());
        self.has_changed |= self.follow(found);
        if !revision.is_current() {
            return false;
        }
        if self.listing.as_ref() != Some(&listing) {
            if let Err(error) = &listing {
                tracing::error!("cannot read the manifests, so every request is denied: {error}");
            }
            self.listing = Some(listing);
            self.has_changed = true;
        }
        true
    }

    /// Gives the resources of one revision of the folder, if they changed. A folder that cannot be listed has none,
    /// which denies.
    pub fn reload(&mut self) -> Option<Inputs> {
        if !(0..MAX_READINGS).any(|_| self.read()) {
            tracing::warn!("the manifests are replaced faster than they can be read, so the earlier ones still apply");
            return None;
        }
        std::mem::take(&mut self.has_changed).then(|| self.inputs())
    }

    fn inputs(&self) -> Inputs {
        let mut objects: Vec<_> = self.files.values().flat_map(File::objects).collect();
        objects.extend(kept::still_needed(&objects, self.files.values().flat_map(|file| &file.kept).collect()));
        let teams = if self.settings.namespace.is_none() { placement::likely_teams(&objects) } else { BTreeSet::new() };
        if let Some(team) = teams.first() {
            tracing::error!("{} is a team's namespace, and counts only with --namespace and --delegation", quote(team));
            objects.retain(|object| object.namespace.as_deref().is_none_or(|own| !teams.contains(own)));
        }
        let mut inputs = manifest::gather_under(self.settings.clone(), objects);
        inputs.buckets_unlisted = matches!(self.listing, Some(Err(_)));
        for file in self.files.values() {
            inputs.unreadable.any |= file.unreadable.any;
            inputs.unreadable.claim_flow |= file.unreadable.claim_flow;
            inputs.unreadable.delegation |= file.unreadable.delegation;
        }
        inputs
    }
}
