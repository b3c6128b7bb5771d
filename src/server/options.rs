//! The flags of `serve`.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZero;
use std::path::PathBuf;

use ipnet::IpNet;
use url::Url;

use crate::operator::webhook::Injection;
use crate::operator::{Endpoint, Site};
use crate::text::time::DurationText;

#[derive(clap::Parser, Debug)]
#[command(
    after_help = "With --store-url, that store's key comes from BUCKETPASS_STORE_ACCESS_KEY and BUCKETPASS_STORE_SECRET_KEY, \
    or from the files that their _FILE forms name.",
    group = clap::ArgGroup::new("configurations").multiple(true)
)]
pub struct Options {
    #[command(flatten)]
    pub store: crate::store::Settings,
    /// Stay unready until the default store has once accepted its key, so that a rollout with a wrong one stops
    #[arg(long)]
    pub wait_for_store: bool,
    /// How often each Bucket's bucket and settings are compared with it, from 1s to 1d
    #[arg(long, value_name = "DURATION", default_value = "4m", value_parser = interval)]
    pub bucket_check_interval: DurationText,
    /// During a move: how long a store may take to finish or drop a request whose connection has closed, from 1s to 1d
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = interval)]
    pub move_settle_time: DurationText,
    /// A move's switch does not wait for a multipart upload that has been idle this long, from 1s to 1d
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = interval)]
    pub move_upload_idle_time: DurationText,
    /// The Secret that holds the store's key, which only a Store may then reference
    #[arg(long, value_name = "NAME")]
    pub store_secret: Option<String>,
    /// Let policies allow bucket policies, websites, public-access blocks and ACLs, which outlive any revocation
    #[arg(long)]
    pub allow_store_grants: bool,
    /// Let Policies with `anonymous: true` decide unsigned requests
    #[arg(long)]
    pub allow_anonymous: bool,
    /// Leave the file browser out of the console, so that the console's port gives no way to the data
    #[arg(long)]
    pub no_console_files: bool,

    /// The namespace to watch [default: the pod's, or the kubeconfig's]
    #[arg(long, short, value_name = "NAME")]
    pub namespace: Option<String>,
    /// Let teams keep roles, Policies and Buckets in the namespaces that Delegations name
    #[arg(long)]
    pub delegation: bool,
    /// Deliver the key pairs of WorkloadKeys, in every namespace
    #[arg(long, conflicts_with = "manifests")]
    pub workload_keys: bool,
    /// How often each WorkloadKey's Secret is written again, which brings a deleted one back, from 1s to 1d
    #[arg(long, value_name = "DURATION", default_value = "10m", value_parser = interval)]
    pub workload_key_interval: DurationText,
    /// The address of S3 and the STS that WorkloadKeys and injected pods are given [default: --public-url]
    #[arg(long, value_name = "URL", value_parser = origin_as_written)]
    pub workload_endpoint: Option<String>,
    /// Without --workload-endpoint, give them the IP address and first port of this Service
    #[arg(long, value_name = "NAME", conflicts_with = "manifests")]
    pub workload_service: Option<String>,
    /// Run without Kubernetes, on the manifests in this folder
    #[arg(long, value_name = "DIR", requires = "state_dir")]
    pub manifests: Option<PathBuf>,
    /// With --manifests: where the key ring and the access keys are kept
    #[arg(long, value_name = "DIR", requires = "manifests")]
    pub state_dir: Option<PathBuf>,

    /// For S3 and the STS
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:9000")]
    pub listen: SocketAddr,
    /// For the console
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:9001")]
    pub console_listen: SocketAddr,
    /// For /healthz, /readyz, /storez and /metrics, always over plain http
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:9090")]
    pub admin_listen: SocketAddr,
    /// Serve the admission webhooks here, under a certificate of its own
    #[arg(long, value_name = "ADDR:PORT", requires = "configurations", conflicts_with = "manifests")]
    pub webhook_listen: Option<SocketAddr>,
    /// The ValidatingWebhookConfiguration in which to publish that certificate
    #[arg(long, value_name = "NAME", requires = "webhook_listen", group = "configurations")]
    pub webhook_configuration: Option<String>,
    /// The MutatingWebhookConfiguration in which to publish it
    #[arg(long, value_name = "NAME", requires_all = ["webhook_listen", "injection"], group = "configurations")]
    pub injection_configuration: Option<String>,
    /// What that webhook adds to a labelled pod, as the chart writes it
    #[arg(long, value_name = "JSON", requires = "injection_configuration", value_parser = Injection::parse)]
    pub injection: Option<Injection>,
    /// The address of S3 and the STS as people reach it, which the console shows [default: from --listen]
    #[arg(long, value_name = "URL", value_parser = origin)]
    pub public_url: Option<Url>,
    /// The address of the console as browsers reach it [default: from --console-listen]
    #[arg(long, value_name = "URL", value_parser = origin)]
    pub console_url: Option<Url>,
    /// Serve BUCKET.NAME in virtual-hosted style; may repeat
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = domain)]
    pub domain: Vec<String>,
    /// Believe X-Forwarded-For and X-Forwarded-Proto from this range; may repeat
    #[arg(long, value_name = "CIDR", value_delimiter = ',', value_parser = range)]
    pub trusted_proxy: Vec<IpNet>,
    /// A PEM certificate chain for S3, the STS and the console; read again when it changes
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    pub tls_cert: Option<PathBuf>,
    /// Its PEM private key
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub tls_key: Option<PathBuf>,

    /// Append the audit log to this file [default: standard output]
    #[arg(long, value_name = "FILE")]
    pub audit_log: Option<PathBuf>,
    /// Also keep the audit log in this bucket, which no caller can change and only auditors can read
    #[arg(long, value_name = "NAME", value_parser = bucket)]
    pub audit_bucket: Option<String>,
    /// How often a replica stores its lines there, from 1s to 1d
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = interval)]
    pub audit_interval: DurationText,
    /// Also log the claims and condition values that each decision read, which are personal data
    #[arg(long)]
    pub audit_context: bool,
    /// Connections to S3 and the STS, past which the answer is 503
    #[arg(long, value_name = "COUNT", default_value = "2048")]
    pub max_connections: NonZero<u16>,
    /// Threads that serve S3 and the STS [default: one for each core, at most 16]
    #[arg(long, value_name = "COUNT")]
    pub threads: Option<NonZero<u8>>,
    /// After SIGTERM, go on accepting for this long while /readyz fails, so that load balancers can react
    #[arg(long, value_name = "DURATION")]
    pub shutdown_delay: Option<DurationText>,
    /// Then give requests in progress this long to finish
    #[arg(long, value_name = "DURATION", default_value = "25s")]
    pub shutdown_timeout: DurationText,
}

impl Options {
    pub(super) fn workload_site(&self) -> Site {
        let scheme = if self.tls_cert.is_some() { "https" } else { "http" };
        let endpoint = match (&self.workload_endpoint, &self.workload_service, &self.public_url) {
            (Some(url), ..) => Endpoint::Fixed(url.clone()),
            (_, Some(name), _) => Endpoint::OfService { name: name.clone(), scheme },
            (.., Some(url)) => Endpoint::Fixed(url.origin().ascii_serialization()),
            _ => Endpoint::Absent,
        };
        Site::new(endpoint, self.store.region.clone())
    }
}

pub fn origin(text: &str) -> Result<Url, String> {
    let url = Url::parse(text.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.filter(|url| url.as_str() == format!("{}/", url.origin().ascii_serialization()))
        .ok_or_else(|| "must be http(s)://host[:port], with no path".into())
}

fn origin_as_written(text: &str) -> Result<String, String> {
    origin(text).map(|_| text.trim().into())
}

fn interval(text: &str) -> Result<DurationText, String> {
    let given = text.parse::<DurationText>().map_err(|error| error.to_string())?;
    if (1..=86_400).contains(&given.0.as_secs()) { Ok(given) } else { Err("must be from 1s to 1d".into()) }
}

fn bucket(text: &str) -> Result<String, String> {
    let name = text.trim();
    crate::s3::names::check_bucket(name).map_err(|error| error.message)?;
    if crate::resources::is_valid_name(name) {
        Ok(name.into())
    } else {
        Err("must be lower-case letters, digits, - and .".into())
    }
}

fn domain(text: &str) -> Result<String, String> {
    let name = text.trim().trim_matches('.').to_ascii_lowercase();
    if crate::resources::is_valid_name(&name) {
        Ok(name)
    } else {
        Err("must be a host name, with no scheme, port or wildcard".into())
    }
}

fn range(text: &str) -> Result<IpNet, String> {
    let text = text.trim();
    text.parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| "must be an IP address or a CIDR range".into())
}
