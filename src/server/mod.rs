//! Starting the listeners from the flags, and shutting them down.

mod capacity;
mod listener;
mod material;
mod options;
mod readiness;
mod routes;

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Context;
use arc_swap::ArcSwap;
use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::{AbortOnDropHandle, TaskTracker};
use url::Url;

use self::capacity::{Capacity, WEBHOOK};
use self::listener::{Draining, Listener, Worker};
pub use self::material::{Setting, StoreKey, open_store};
pub use self::options::{Options, origin};
use self::readiness::Readiness;
pub use self::readiness::SHUTTING_DOWN;
use self::routes::{Front, Pages};
use crate::audit::Audit;
use crate::gateway::{Archiver, Gateway, TrailBucket};
use crate::metrics::Metrics;
use crate::operator::webhook::{self, Webhook};
use crate::operator::{Cluster, Duties, SecretStorage, Shutdown, Site};
use crate::replica::{DefaultStoreState, Replica, StoreOpener};
use crate::services::Services;
use crate::snapshot::{DefaultStore, Settings};
use crate::standalone::StateDir;
use crate::store::{Common, Shares, WatchedStore};
use crate::text::time::DurationText;
use crate::{console, operator, standalone};

/// Each step that is left once `--shutdown-timeout` has passed gets this long.
const LAST_STEP: Duration = Duration::from_secs(1);

pub struct Server {
    services: Arc<Services>,
    pub public_url: Url,
    pub console_url: Url,
    draining: Draining,
    stop: CancellationToken,
    /// This token ends the requests that outlast the timeout.
    end: CancellationToken,
    drained: CancellationToken,
    connections: TaskTracker,
    operator: Option<JoinHandle<()>>,
    archiver: Option<(Archiver, AbortOnDropHandle<()>)>,
    delay: Option<DurationText>,
    timeout: DurationText,
}

fn bind(flag: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        socket.listen(1024)
    };
    listen().with_context(|| format!("cannot listen on {address} ({flag})"))
}

fn open_audit(options: &Options, metrics: &Metrics) -> anyhow::Result<Arc<Audit>> {
    anyhow::ensure!(
        options.audit_bucket.as_ref() != Some(&options.store.work_bucket),
        "--audit-bucket must differ from --store-work-bucket, which no caller can read"
    );
    let output: Box<dyn Write + Send> = match options.audit_log.as_ref().filter(|path| path.as_os_str() != "-") {
        None => Box::new(std::io::stdout()),
        Some(path) => {
            let mut open = std::fs::File::options();
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut open, 0o640);
            Box::new(
                open.create(true)
                    .append(true)
                    .open(path)
                    .with_context(|| format!("cannot open --audit-log {}", path.display()))?,
            )
        }
    };
    Audit::start(output, options.audit_bucket.is_some().then(|| metrics.audit_dropped.clone()))
}

/// Opens the store of the flags, if they name one. The other stores come with the resources.
fn open_stores(options: &Options, key: Option<&StoreKey>, metrics: Arc<Metrics>) -> anyhow::Result<StoreOpener> {
    let common = Common { metrics, shares: Arc::new(Shares::new(options.max_connections.get().into())) };
    let Some(key) = key else {
        tracing::info!("there is no --store-url, so only Stores serve buckets");
        return Ok(StoreOpener { of_flags: None, common });
    };
    let store = open_store(&options.store, key, options.allow_store_grants, common.clone())?;
    Ok(StoreOpener { of_flags: Some(Arc::new(WatchedStore::start(store, None, Arc::default()))), common })
}

/// Starts following the resources, from a folder or a cluster.
async fn open_resources(
    options: &Options,
    key: Option<&StoreKey>,
    with: impl FnOnce(Replica) -> Arc<Services>,
    (webhook, site): (Option<Webhook>, Arc<Site>),
    shutdown: Shutdown,
) -> anyhow::Result<(Arc<Services>, Option<JoinHandle<()>>)> {
    let pair = key.map(StoreKey::read).transpose()?;
    let settings = Settings {
        namespace: options.namespace.as_deref().map(Into::into),
        delegation: options.delegation,
        workload_keys: options.workload_keys,
        audit_bucket: options.audit_bucket.clone(),
        audit_context: options.audit_context,
        allow_anonymous: options.allow_anonymous,
        standalone: options.manifests.is_some(),
        default_store: if key.is_some() { DefaultStore::OfFlags } else { DefaultStore::OfResource },
        store_secret: options.store_secret.clone(),
        store_key: pair.as_ref().map(|pair| pair.secret.clone()),
        store_key_id: pair.map(|pair| pair.id),
    };
    let interval = options.bucket_check_interval.0.unsigned_abs();
    if let Some((manifests, state)) = options.manifests.as_ref().zip(options.state_dir.as_deref()) {
        anyhow::ensure!(
            !options.delegation || options.namespace.is_some(),
            "--delegation with --manifests needs --namespace, to tell the admin's resources from the teams'"
        );
        let services = with(Replica::new(Box::new(StateDir::new(state)), None));
        standalone::start(manifests, StateDir::new(state), services.clone(), settings, interval)?;
        services.replica.ready().await;
        return Ok((services, None));
    }
    let cluster = Cluster::connect(options.namespace.as_deref()).await?;
    tracing::info!(namespace = cluster.namespace, "watching");
    let replica = Replica::new(Box::new(SecretStorage::new(&cluster)), Some(cluster.client.clone()));
    let services = with(replica.with_moves(options.move_settle_time.0.unsigned_abs()));
    if let DefaultStoreState::Open(of_flags) = services.replica.default_store() {
        tokio::spawn(operator::report_store(cluster.clone(), of_flags.health.clone()));
    }
    let duties = Duties {
        webhook,
        site,
        workload_key_interval: options.workload_keys.then_some(options.workload_key_interval.0),
        bucket_check_interval: interval,
        upload_idle_time: options.move_upload_idle_time.0.unsigned_abs(),
    };
    Ok((services.clone(), Some(operator::start(cluster, services, settings, duties, shutdown))))
}

struct Sockets {
    front: TcpListener,
    console: TcpListener,
    admin: TcpListener,
    webhook: Option<(TcpListener, Webhook)>,
    tls: Option<Arc<ArcSwap<ServerConfig>>>,
}

impl Sockets {
    fn open(options: &Options) -> anyhow::Result<Self> {
        let files = options.tls_cert.clone().zip(options.tls_key.clone());
        let webhook = options.webhook_listen.map(|address| {
            let (validating, mutating) =
                (options.webhook_configuration.clone(), options.injection_configuration.clone());
            anyhow::Ok((bind("--webhook-listen", address)?, Webhook { validating, mutating, serving: Arc::default() }))
        });
        Ok(Self {
            tls: files.map(|(cert, key)| material::server_tls(cert, key)).transpose()?,
            front: bind("--listen", options.listen)?,
            console: bind("--console-listen", options.console_listen)?,
            admin: bind("--admin-listen", options.admin_listen)?,
            webhook: webhook.transpose()?,
        })
    }

    fn url_of(&self, socket: &TcpListener) -> anyhow::Result<Url> {
        let mut address = socket.local_addr()?;
        if address.ip().is_unspecified() {
            address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        Ok(format!("{}://{address}", if self.tls.is_some() { "https" } else { "http" }).parse()?)
    }
}

impl Server {
    /// `key` is that of the store of `--store-url`, if there is one.
    pub async fn start(options: Options, key: Option<StoreKey>) -> anyhow::Result<Self> {
        let metrics = Arc::new(Metrics::default());
        let audit = open_audit(&options, &metrics)?;
        let stores = open_stores(&options, key.as_ref(), metrics.clone())?;
        let sockets = Sockets::open(&options)?;
        let public_url = options.public_url.clone().map_or_else(|| sockets.url_of(&sockets.front), Ok)?;
        let console_url = options.console_url.clone().map_or_else(|| sockets.url_of(&sockets.console), Ok)?;
        anyhow::ensure!(
            public_url != console_url,
            "--console-url must differ from --public-url, or a stored page could act in the console"
        );
        let draining = Draining::default();
        let with = |replica: Replica| Arc::new(Services::new(replica.with_stores(stores), audit, metrics));
        let webhook = sockets.webhook.as_ref().map(|(_, webhook)| webhook.clone());
        let site = Arc::new(options.workload_site());
        let drained = CancellationToken::new();
        let shutdown = Shutdown { draining: draining.token.clone(), drained: drained.clone() };
        let (services, operator) =
            open_resources(&options, key.as_ref(), with, (webhook, site.clone()), shutdown).await?;
        let archiver = options.audit_bucket.clone().map(|bucket| {
            let archiver = Archiver(TrailBucket { services: services.clone(), bucket });
            let task = tokio::spawn(archiver.clone().store_for_ever(options.audit_interval.0.unsigned_abs()));
            (archiver, AbortOnDropHandle::new(task))
        });
        let server = Self {
            archiver,
            stop: CancellationToken::new(),
            end: CancellationToken::new(),
            connections: TaskTracker::new(),
            delay: options.shutdown_delay,
            timeout: options.shutdown_timeout,
            services,
            public_url,
            console_url,
            draining,
            drained,
            operator,
        };
        server.listen(options, sockets, site)?;
        Ok(server)
    }

    fn listen(&self, options: Options, sockets: Sockets, site: Arc<Site>) -> anyhow::Result<()> {
        let Sockets { front, console, admin, webhook, tls } = sockets;
        let addresses = (front.local_addr()?, console.local_addr()?, admin.local_addr()?);
        tracing::info!(listen = %addresses.0, console = %addresses.1, admin = %addresses.2, version = env!("CARGO_PKG_VERSION"), "listening");
        let services = &self.services;
        let capacity = Capacity::claim(options.max_connections.get().into());
        let pages = Listener {
            tls,
            workers: vec![Worker::current()],
            max_connections: capacity.console,
            max_turned_away: capacity.turned_away,
            draining: self.draining.clone(),
            evictions: services.metrics.evictions.clone(),
            stop: self.stop.clone(),
            connections: self.connections.clone(),
        };

        let cores = std::thread::available_parallelism().map_or(1, usize::from).min(16);
        let threads = options.threads.map_or(cores, |threads| threads.get().into());
        let workers = (0..threads).map(|_| Worker::spawn(self.end.clone())).collect::<Result<_, _>>()?;
        let gateway = Arc::new(Gateway::new(services.clone()));
        let readiness = Readiness {
            services: services.clone(),
            draining: self.draining.clone(),
            awaits_store: Arc::new(options.wait_for_store.into()),
        };
        let handler = Front {
            readiness: readiness.clone(),
            services: services.clone(),
            gateway: gateway.clone(),
            domains: options.domain,
            trusted_proxies: options.trusted_proxy.clone(),
        };
        Listener { workers, max_connections: capacity.front, ..pages.clone() }.spawn(front, handler);

        // This listener outlives the others, so that probes are answered while they drain.
        let probes = Listener {
            tls: None,
            max_connections: capacity.admin,
            stop: CancellationToken::new(),
            connections: TaskTracker::new(),
            ..pages.clone()
        };
        let router = routes::admin(readiness);
        probes.spawn(admin, Pages { router, trusted_proxies: Vec::new() });

        if let Some((socket, Webhook { serving, .. })) = webhook {
            let tls = Some(Arc::new(ArcSwap::from_pointee(serving.server_config()?)));
            let handler = Pages {
                router: webhook::router(services.clone(), site, options.injection),
                trusted_proxies: Vec::new(),
            };
            Listener { tls, max_connections: WEBHOOK, max_turned_away: 0, ..pages.clone() }.spawn(socket, handler);
        }

        let site = console::Site {
            url: self.console_url.clone(),
            endpoint: self.public_url.clone(),
            region: options.store.region,
        };
        let trail = self.archiver.as_ref().map(|(archiver, _)| archiver.0.clone());
        let router = console::router(services.clone(), site, (!options.no_console_files).then_some(gateway), trail);
        // The console has a thread of its own, so that a page that takes long holds up no probe and no new connection.
        let pages = Listener { workers: vec![Worker::spawn(self.end.clone())?], ..pages };
        pages.spawn(console, Pages { router, trusted_proxies: options.trusted_proxy });
        Ok(())
    }

    pub async fn drain(self) {
        let duration = |given: DurationText| given.0.unsigned_abs();
        tracing::info!("draining");
        self.draining.begin();
        tokio::time::sleep(self.delay.map(duration).unwrap_or_default()).await;
        self.stop.cancel();
        self.connections.close();
        let deadline = Instant::now() + duration(self.timeout);
        if tokio::time::timeout_at(deadline, self.connections.wait()).await.is_err() {
            tracing::warn!("{} connections were still busy after --shutdown-timeout", self.connections.len());
            // A request writes its audit lines as it is dropped, and the store may have carried it out.
            self.services.is_ending.store(true, Ordering::Relaxed);
            self.end.cancel();
            let _ = tokio::time::timeout(LAST_STEP, self.connections.wait()).await;
        }
        if let Err(error) = self.services.audit.flush_within(2 * LAST_STEP) {
            tracing::error!("the audit log cannot be written: {error}");
        }
        // This comes while the replica still has its Lease, since the trail's bucket may be moving.
        if let Some((archiver, task)) = self.archiver {
            drop(task);
            if tokio::time::timeout_at(deadline.max(Instant::now() + LAST_STEP), archiver.store_all()).await.is_err() {
                tracing::error!("{} lines never reached the audit trail's bucket", self.services.audit.waiting_lines());
            }
        }
        self.drained.cancel();
        if let Some(operator) = self.operator {
            let _ = operator.await;
        }
    }
}

/// Finishes on SIGTERM or Ctrl-C. Both are caught from the moment of this call.
pub fn termination() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        Ok(async move {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
