//! Without Kubernetes, the resources come from a folder of manifests, and the state from a folder of its own.

mod folder;
mod kept;
mod state;
#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests;

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use self::folder::Folder;
pub use self::state::StateDir;
use crate::files;
use crate::manager::Manager;
use crate::replica::Update;
use crate::services::Services;
use crate::snapshot::Settings;
use crate::text::time::now;

/// A change is noticed within this time even where the file system sends no notifications.
const POLL: Duration = Duration::from_secs(2);

pub fn start(
    manifests: &Path,
    state: StateDir,
    services: Arc<Services>,
    settings: Settings,
    interval: Duration,
) -> anyhow::Result<()> {
    anyhow::ensure!(manifests.is_dir(), "--manifests {} is not a folder", manifests.display());
    state.ensure_ring()?;
    let mut loader = state.loader(services.clone());
    loader.load()?;
    files::watch(std::slice::from_ref(&state.path), POLL, move || {
        if let Err(error) = loader.load() {
            tracing::error!("{error:#}");
        }
    });

    tokio::spawn(report(services.clone()));
    let manager = Manager { services: services.clone(), storage: state, interval };
    tokio::spawn(async move { manager.run(async |_| manager.services.replica.verdicts_changed.notify_one()).await });
    let mut folder = Folder::new(manifests, Arc::new(settings));
    files::watch(&[manifests.into()], POLL, move || {
        let Some(inputs) = folder.reload() else { return };
        if inputs.unreadable.any {
            services.metrics.watch_errors.inc();
        }
        services.replica.apply(Update::Resources(Box::new(inputs)), &services.metrics);
    });
    Ok(())
}

/// There is no status to write, so each problem and warning is logged when it first appears.
async fn report(services: Arc<Services>) {
    let mut logged = HashSet::new();
    loop {
        services.replica.verdicts_changed.notified().await;
        let config = services.replica.config().unwrap_or_default();
        let now = now();
        let mut current = HashSet::new();
        for mut verdict in
            config.snapshot.verdicts(|provider| config.health(provider, now)).map(|verdict| verdict.at(now))
        {
            config.complete(&mut verdict, &services.replica.bucket_reports);
            let problems = verdict.problems.iter().map(|problem| (problem.reason.name(), &problem.finding));
            for (reason, finding) in problems.chain(verdict.warnings.iter().map(|warning| ("Warning", warning))) {
                let line = (verdict.kind, verdict.name.clone(), finding.to_string());
                if !logged.contains(&line) {
                    tracing::warn!(kind = verdict.kind.name(), name = &*verdict.name, reason, "{finding}");
                }
                current.insert(line);
            }
        }
        logged = current;
    }
}
