//! Wiring: from flags to running listeners, and back down.

mod listener;
mod material;
mod options;
mod routes;

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::net::{TcpListener, TcpSocket};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use url::Url;

use self::listener::{Listener, Worker};
pub use self::material::{Setting, StoreKey};
pub use self::options::{Options, origin};
use self::routes::{Front, Pages};
use crate::access::Live;
use crate::audit::Audit;
use crate::gateway::Gateway;
use crate::metrics::Metrics;
use crate::operator::{Cluster, SecretVault};
use crate::services::Services;
use crate::snapshot::Inputs;
use crate::standalone::StateDir;
use crate::store::Store;
use crate::text::time::Span;
use crate::{console, files, operator, standalone};

pub struct Server {
    services: Arc<Services>,
    pub public_url: Url,
    pub console_url: Url,
    draining: CancellationToken,
    stop: CancellationToken,
    connections: TaskTracker,
    operator: Option<JoinHandle<()>>,
    delay: Option<Span>,
    timeout: Span,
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

fn open_store(options: &Options, key: &StoreKey, metrics: &Arc<Metrics>) -> anyhow::Result<Arc<Store>> {
    let store = Store::new(&options.store, key.signer(&options.store.region)?, metrics.clone());
    let store = Arc::new(store.map_err(|cause| anyhow!("--store-url {cause}"))?);
    let (current, source, region) = (store.clone(), key.clone(), options.store.region.clone());
    material::follow("the store's key", key.paths(), move || {
        source.signer(&region).map(|signer| current.set_signer(signer))
    });
    if let Some(path) = options.store.ca.clone() {
        anyhow::ensure!(options.store.url.scheme() == "https", "--store-ca needs an https --store-url");
        let (current, paths) = (store.clone(), vec![path.clone()]);
        let trust = move || {
            current
                .trust(Some(&files::read_text(&path)?))
                .map_err(|cause| anyhow!("--store-ca {} {cause}", path.display()))
        };
        trust()?;
        material::follow("the store's CA", paths, trust);
    }
    Ok(store)
}

fn open_audit(options: &Options) -> anyhow::Result<Arc<Audit>> {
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
    Audit::start(output)
}

impl Server {
    pub async fn start(options: Options, key: StoreKey) -> anyhow::Result<Self> {
        let (metrics, audit) = (Arc::new(Metrics::default()), open_audit(&options)?);
        let store = open_store(&options, &key, &metrics)?;
        let tls = options
            .tls_cert
            .clone()
            .zip(options.tls_key.clone())
            .map(|(cert, key)| material::server_tls(cert, key))
            .transpose()?;
        let front = bind("--listen", options.listen)?;
        let pages = bind("--console-listen", options.console_listen)?;
        let admin = bind("--admin-listen", options.admin_listen)?;
        let own_url = |socket: &TcpListener| -> anyhow::Result<Url> {
            let mut address = socket.local_addr()?;
            if address.ip().is_unspecified() {
                address.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
            }
            Ok(format!("{}://{address}", if tls.is_some() { "https" } else { "http" }).parse()?)
        };
        let public_url = options.public_url.clone().map_or_else(|| own_url(&front), Ok)?;
        let console_url = options.console_url.clone().map_or_else(|| own_url(&pages), Ok)?;
        anyhow::ensure!(
            public_url != console_url,
            "--console-url must differ from --public-url, or a stored page could act in the console"
        );

        let (draining, stop, connections) = (CancellationToken::new(), CancellationToken::new(), TaskTracker::new());
        let base = Inputs {
            store_key: Some(key.secret.read()?),
            store_secret: options.store_secret.clone(),
            ..Inputs::default()
        };
        let with = |live| Arc::new(Services { live: Arc::new(live), audit, metrics });
        let (services, operator) =
            if let Some((manifests, state)) = options.manifests.as_ref().zip(options.state_dir.as_deref()) {
                let services = with(Live::new(Box::new(StateDir::new(state)), None));
                standalone::start(manifests, options.namespace.clone(), StateDir::new(state), services.clone(), base)?;
                services.live.ready().await;
                (services, None)
            } else {
                let cluster = Cluster::connect(options.namespace.as_deref()).await?;
                tracing::info!(namespace = cluster.namespace, "watching");
                let services = with(Live::new(Box::new(SecretVault::new(&cluster)), Some(cluster.client.clone())));
                (services.clone(), Some(operator::start(cluster, services, base, draining.clone())))
            };
        let addresses = (front.local_addr()?, pages.local_addr()?, admin.local_addr()?);
        tracing::info!(listen = %addresses.0, console = %addresses.1, admin = %addresses.2, version = env!("CARGO_PKG_VERSION"), "listening");

        let cores = std::thread::available_parallelism().map_or(1, usize::from).min(16);
        let workers = (0..options.threads.map_or(cores, |threads| threads.get().into()))
            .map(|_| Worker::spawn())
            .collect::<Result<_, _>>()?;
        let (max_connections, trusted_proxies) = (options.max_connections.get().into(), options.trusted_proxy);
        let gateway = Gateway::new(services.clone(), store, options.allow_store_grants);
        let handler = Front {
            services: services.clone(),
            gateway,
            domains: options.domain,
            trusted_proxies: trusted_proxies.clone(),
        };
        tokio::spawn(
            Listener {
                handler,
                tls: tls.clone(),
                workers,
                max_connections,
                stop: stop.clone(),
                connections: connections.clone(),
            }
            .run(front),
        );

        let site =
            console::Site { url: console_url.clone(), endpoint: public_url.clone(), region: options.store.region };
        let handler = Pages { router: console::router(services.clone(), site), trusted_proxies };
        let workers = vec![Worker::current()];
        tokio::spawn(
            Listener {
                handler,
                tls,
                workers: workers.clone(),
                max_connections,
                stop: stop.clone(),
                connections: connections.clone(),
            }
            .run(pages),
        );

        // It outlives the others, so that probes are answered while they drain.
        let handler = Pages { router: routes::admin(services.clone(), draining.clone()), trusted_proxies: Vec::new() };
        tokio::spawn(
            Listener {
                handler,
                tls: None,
                workers,
                max_connections: 256,
                stop: CancellationToken::new(),
                connections: TaskTracker::new(),
            }
            .run(admin),
        );
        Ok(Self {
            services,
            public_url,
            console_url,
            draining,
            stop,
            connections,
            operator,
            delay: options.shutdown_delay,
            timeout: options.shutdown_timeout,
        })
    }

    pub async fn drain(self) {
        let duration = |span: Span| Duration::from_secs(span.0.unsigned_abs());
        tracing::info!("draining");
        self.draining.cancel();
        tokio::time::sleep(self.delay.map(duration).unwrap_or_default()).await;
        self.stop.cancel();
        self.connections.close();
        if tokio::time::timeout(duration(self.timeout), self.connections.wait()).await.is_err() {
            tracing::warn!("{} connections were still busy after --shutdown-timeout", self.connections.len());
        }
        if let Some(operator) = self.operator {
            let _ = operator.await;
        }
        if let Err(error) = self.services.audit.flush() {
            tracing::error!("the audit log cannot be written: {error}");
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
