//! This module notices that files have changed.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::anyhow;
use notify::{RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::timeout;

/// This much quiet lets a writer finish before its file is read.
const QUIET: Duration = Duration::from_millis(20);
/// A writer that never pauses puts the reading off for only this many notifications.
const MAX_WAITS: usize = 25;

/// One watcher serves the whole process, since each has a thread whose stack counts against a limit on memory.
static WATCHER: LazyLock<notify::Result<Mutex<RecommendedWatcher>>> =
    LazyLock::new(|| notify::recommended_watcher(tell_subscribers).map(Mutex::new));
static SUBSCRIBERS: Mutex<Vec<(PathBuf, Arc<Notify>)>> = Mutex::new(Vec::new());

/// Calls `reload` at once, and then whenever anything at or under `paths` may have changed. It may block.
///
/// It is also called every `poll`, since some file systems send no notifications, and none comes when a link on the way
/// to a path is turned. So `reload` must tell for itself whether anything has changed.
pub fn watch(paths: &[PathBuf], poll: Duration, mut reload: impl FnMut() + Send + 'static) {
    let changed = Arc::new(Notify::new());
    for path in paths {
        if let Err(error) = subscribe(path, &changed) {
            let seconds = poll.as_secs();
            tracing::warn!("changes under {} will take up to {seconds} s to be noticed: {error}", path.display());
        }
    }
    tokio::spawn(async move {
        loop {
            let reloaded = tokio::task::spawn_blocking(move || {
                reload();
                reload
            });
            let Ok(returned) = reloaded.await else { return };
            reload = returned;
            if timeout(poll, changed.notified()).await.is_ok() {
                wait_for_quiet(&changed).await;
            }
        }
    });
}

fn subscribe(path: &Path, changed: &Arc<Notify>) -> anyhow::Result<()> {
    let path = std::path::absolute(path)?;
    WATCHER.as_ref().map_err(|error| anyhow!("{error}"))?.lock().watch(&path, RecursiveMode::Recursive)?;
    SUBSCRIBERS.lock().push((path, changed.clone()));
    Ok(())
}

/// An error or an overflow names no path, and so concerns every subscriber.
fn tell_subscribers(event: notify::Result<notify::Event>) {
    let paths = match event {
        Ok(event) if event.kind.is_access() => return,
        Ok(event) => event.paths,
        Err(_) => Vec::new(),
    };
    for (watched, changed) in SUBSCRIBERS.lock().iter() {
        if paths.is_empty() || paths.iter().any(|path| path.starts_with(watched)) {
            changed.notify_one();
        }
    }
}

async fn wait_for_quiet(changed: &Notify) {
    for _ in 0..MAX_WAITS {
        if timeout(QUIET, changed.notified()).await.is_err() {
            return;
        }
    }
}
