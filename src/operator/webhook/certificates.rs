//! The webhook's self-signed certificates. A new one is published for a while before it is served, so that a renewal
//! fails no call.

use std::sync::Arc;

use anyhow::Context;
use arc_swap::ArcSwap;
use jiff::{SignedDuration, Timestamp};
use rcgen::{CertificateParams, DnType, KeyPair, date_time_ymd};
use rustls::ServerConfig;
use rustls::pki_types::{PrivateKeyDer, pem::PemObject};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};

use crate::credentials::expose;
use crate::net::tls;
use crate::text::time::{Saturating, days, epoch_seconds, now};

const VERSION: u32 = 1;
const LIFETIME: SignedDuration = days(365);
const RENEW_BEFORE: SignedDuration = days(90);
/// A new certificate waits this long, for the leader to publish it and for each API server to notice.
const PUBLISH_DELAY: SignedDuration = SignedDuration::from_secs(15);

#[derive(Serialize, Deserialize)]
struct Certificate {
    pem: String,
    #[serde(serialize_with = "expose")]
    key: SecretString,
    #[serde(with = "epoch_seconds")]
    created: Timestamp,
    #[serde(with = "epoch_seconds")]
    expires: Timestamp,
}

impl Certificate {
    fn generate(hosts: &[String], now: Timestamp) -> anyhow::Result<Self> {
        let key = KeyPair::generate()?;
        let expires = now.plus(LIFETIME);
        let time = |time: Timestamp| date_time_ymd(1970, 1, 1) + time.as_duration().unsigned_abs();
        let mut params = CertificateParams::new(hosts)?;
        params.distinguished_name.push(DnType::CommonName, format!("bucketpass webhook {}", now.as_second()));
        // The certificate starts a day early, for clocks that disagree.
        (params.not_before, params.not_after) = (time(now.minus(days(1))), time(expires));
        Ok(Self { pem: params.self_signed(&key)?.pem(), key: key.serialize_pem().into(), created: now, expires })
    }

    fn load(&self) -> Option<CertifiedKey> {
        let key = PrivateKeyDer::from_pem_slice(self.key.expose_secret().as_bytes()).ok()?;
        CertifiedKey::from_der(crate::pki::certificates(&self.pem).ok()?, key, &tls::provider()).ok()
    }
}

/// The certificates that the Secret holds, oldest first.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Certificates {
    version: u32,
    hosts: Vec<String>,
    certificates: Vec<Certificate>,
}

impl Certificates {
    /// Nothing depends on them, so what cannot be used counts as none and is made anew.
    pub fn parse(json: &[u8]) -> Self {
        let is_sound =
            |read: &Self| read.version == VERSION && read.certificates.iter().all(|each| each.load().is_some());
        serde_json::from_slice(json).ok().filter(is_sound).unwrap_or_default()
    }

    /// Adds a certificate if one is due, and returns whether it did.
    pub fn renew(&mut self, hosts: Vec<String>, now: Timestamp) -> anyhow::Result<bool> {
        let newest = self
            .certificates
            .last()
            .filter(|newest| hosts.iter().all(|host| self.hosts.contains(host)) && now < newest.expires);
        if newest.is_some_and(|newest| now < newest.expires.minus(RENEW_BEFORE)) {
            return Ok(false);
        }
        let kept = newest.is_some().then(|| self.certificates.pop()).flatten();
        let new = Certificate::generate(&hosts, now).context("cannot make a certificate")?;
        *self = Self { version: VERSION, hosts, certificates: kept.into_iter().chain([new]).collect() };
        Ok(true)
    }

    pub fn ca_bundle(&self) -> String {
        self.certificates.iter().map(|certificate| certificate.pem.as_str()).collect()
    }
}

#[derive(Debug)]
struct Loaded {
    serves_from: Timestamp,
    key: Arc<CertifiedKey>,
}

/// The resolver that chooses the certificate for each connection.
#[derive(Debug, Default)]
pub struct Serving(ArcSwap<Vec<Loaded>>);

impl Serving {
    pub fn server_config(self: Arc<Self>) -> anyhow::Result<ServerConfig> {
        let builder = ServerConfig::builder_with_provider(tls::provider()).with_safe_default_protocol_versions()?;
        Ok(builder.with_no_client_auth().with_cert_resolver(self))
    }

    /// Loads the Secret's certificates. If it holds none, those in use stay.
    pub(in crate::operator) fn load(&self, json: &[u8]) {
        let loaded = |each: &Certificate| {
            Some(Loaded { serves_from: each.created.plus(PUBLISH_DELAY), key: Arc::new(each.load()?) })
        };
        let all: Vec<_> = Certificates::parse(json).certificates.iter().filter_map(loaded).collect();
        if !all.is_empty() {
            self.0.store(Arc::new(all));
        }
    }

    fn at(&self, now: Timestamp) -> Option<Arc<CertifiedKey>> {
        let all = self.0.load();
        all.iter().rfind(|each| each.serves_from <= now).or(all.first()).map(|each| each.key.clone())
    }
}

impl ResolvesServerCert for Serving {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.at(now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_certificate_is_published_beside_the_old_before_it_is_served() {
        let mut stored = Certificates::parse(b"damaged");
        let serving = Serving::default();
        let start = Timestamp::UNIX_EPOCH + days(20_000);
        let mut step = |host: &str, now: Timestamp| {
            let is_renewed = stored.renew(vec![host.into()], now).unwrap();
            serving.load(&serde_json::to_vec(&stored).unwrap());
            let published = crate::pki::certificates(&stored.ca_bundle()).unwrap();
            let served = published.iter().position(|each| *each == serving.at(now).unwrap().cert[0]);
            (is_renewed, published.len(), served.unwrap())
        };
        assert_eq!(step("a.svc", start), (true, 1, 0));
        assert_eq!(step("a.svc", start + days(274)), (false, 1, 0));
        assert_eq!(step("a.svc", start + days(275)), (true, 2, 0));
        assert_eq!(step("a.svc", start + days(275) + PUBLISH_DELAY), (false, 2, 1));
        assert_eq!(step("a.svc", start + days(550)), (true, 2, 0));
        assert_eq!(step("b.svc", start + days(551)), (true, 1, 0));
        assert_eq!(step("b.svc", start + days(2000)), (true, 1, 0));
    }
}
