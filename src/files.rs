//! Finding, reading and safely writing files.

use std::fs::{self, Metadata};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;

/// Deeper than any real tree; it ends a loop of links.
const MAX_FOLDER_DEPTH: usize = 16;
/// Where the links of a mounted ConfigMap lead.
const MOUNTED_DATA: &str = "..data";

/// The files under `folder`, in order of name. Hidden entries are passed over, which also covers
/// editors' swap files and the `..data` links of a mounted ConfigMap. A link that leads nowhere counts as a file, so
/// that what it stood for is missed when it is read.
pub fn walk(folder: &Path, wanted: fn(&Path) -> bool) -> io::Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    visit(folder, wanted, &mut |path, _| found.push(path)).map(|()| found)
}

/// Gives `found` each file of a [`walk`] as it comes.
pub fn visit(folder: &Path, wanted: fn(&Path) -> bool, found: &mut dyn FnMut(PathBuf, &Metadata)) -> io::Result<()> {
    descend(folder, wanted, 0, found)
}

fn descend(
    folder: &Path,
    wanted: fn(&Path) -> bool,
    depth: usize,
    found: &mut dyn FnMut(PathBuf, &Metadata),
) -> io::Result<()> {
    let naming = |path: &Path, error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
    if depth > MAX_FOLDER_DEPTH {
        return Err(naming(folder, io::Error::other("folders nest too deeply; is there a loop of links?")));
    }
    let mut names = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>())
        .map_err(|error| naming(folder, error))?;
    names.sort_unstable();
    for name in names.into_iter().filter(|name| !name.as_encoded_bytes().starts_with(b".")) {
        let path = folder.join(name);
        match fs::metadata(&path) {
            Ok(metadata) if metadata.is_dir() => descend(&path, wanted, depth + 1, found)?,
            Ok(metadata) if metadata.is_file() && wanted(&path) => found(path, &metadata),
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(naming(&path, error)),
            // Whatever its name, it may have led to a folder.
            Err(_) => broken_link(&path).into_iter().for_each(|metadata| found(path.clone(), &metadata)),
            _ => {}
        }
    }
    Ok(())
}

/// `None` for what was only just removed: a file, or a key of a mounted ConfigMap, whose link goes a moment later.
fn broken_link(path: &Path) -> Option<Metadata> {
    let is_removed_key =
        fs::read_link(path).ok()?.starts_with(MOUNTED_DATA) && path.with_file_name(MOUNTED_DATA).is_dir();
    fs::symlink_metadata(path).ok().filter(|_| !is_removed_key)
}

pub fn is_manifest(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| ["yaml", "yml", "json"].iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// Each path that is a file, and the wanted files under each that is a folder.
pub fn expand(paths: &[PathBuf], wanted: fn(&Path) -> bool) -> io::Result<Vec<PathBuf>> {
    let mut all = Vec::new();
    for path in paths {
        match path.is_dir() {
            true => all.extend(walk(path, wanted)?),
            false => all.push(path.clone()),
        }
    }
    let mut seen = std::collections::HashSet::new();
    all.retain(|path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())));
    Ok(all)
}

/// Reads a file, or standard input for `-`.
pub fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    if path != Path::new("-") {
        return fs::read(path).with_context(|| match fs::read_link(path) {
            Ok(target) => format!("cannot read {}, a link to {}", path.display(), target.display()),
            Err(_) => format!("cannot read {}", path.display()),
        });
    }
    let mut bytes = Vec::new();
    io::copy(&mut io::stdin(), &mut bytes).context("cannot read standard input")?;
    Ok(bytes)
}

pub fn read_text(path: &Path) -> anyhow::Result<String> {
    crate::text::decode(&read(path)?).map_err(|cause| anyhow::anyhow!("{}: {cause}", path.display()))
}

pub fn create_private_folder(path: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path)
}

/// Writes a 0600 file so that a reader, or a crash, sees the old content or the new and nothing between.
pub fn write_private(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(bytes)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    sync_folder(folder)
}

pub fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { fs::File::open(folder)?.sync_all() } else { Ok(()) }
}
