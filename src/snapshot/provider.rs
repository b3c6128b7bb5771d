//! A compiled OpenIDProvider.

use super::entry::{Compile, Meta};
use super::matching::hash;
use super::role::check_aliases;
use super::service_accounts::{NAME, NAMESPACE};
use super::{Limits, ObjectKind, Revocation};
use crate::claims::OBJECT_KEYS_SUFFIX;
use crate::oidc::{KeySet, check_url, is_api_server_audience};
use crate::policy::Pattern;
use crate::resources::{CaBundle, KeyRef, ProviderSpec};
use crate::text::{Finding, json, quote};

pub const WELL_KNOWN: &str = "/.well-known/openid-configuration";

#[derive(Debug)]
pub struct ClaimFlow {
    pub claim: String,
    pub limits: Limits,
    pub rules_hash: String,
    allowed: Vec<Pattern>,
}

impl ClaimFlow {
    pub fn allows(&self, policy: &str) -> bool {
        self.allowed.iter().any(|pattern| pattern.matches_text(policy))
    }
}

#[derive(Debug)]
pub struct Provider {
    pub spec: ProviderSpec,
    pub claim_flow: Option<ClaimFlow>,
    pub revocations: Vec<Revocation>,
}

impl Compile for Provider {
    type Spec = ProviderSpec;

    fn compile(spec: ProviderSpec, _: &Meta<'_>, warnings: &mut Vec<Finding>) -> Result<Self, Finding> {
        check_issuer(&spec)?;
        check_lists(&spec)?;
        if let Some(bundle) = &spec.ca_bundle {
            check_bundle(bundle)?;
        }
        if let Some(text) = &spec.jwks {
            let keys =
                json::parse(text.as_bytes()).map_err(|error| error.to_string()).and_then(|keys| KeySet::parse(&keys));
            let keys = keys.map_err(|cause| Finding::new("jwks", format!("is not a JSON Web Key Set: {cause}")))?;
            if keys.is_empty() {
                return Err(Finding::new("jwks", format!("holds no usable key. {}", keys.skipped.join("; "))));
            }
        }
        let claim_flow = spec.policy_claim.as_ref().map(|flow| {
            check_aliases(&flow.aliases)?;
            let claim = flow.name.clone().unwrap_or_else(|| "policy".into());
            let allowed: Vec<_> = flow
                .allowed_policies
                .as_deref()
                .map_or(vec![Pattern::glob("*")], |all| all.iter().map(|text| Pattern::glob(text)).collect());
            let mut own = Vec::new();
            if claim.trim_end_matches(OBJECT_KEYS_SUFFIX).to_lowercase().ends_with("groups")
                && allowed.iter().any(Pattern::is_everything)
            {
                let message = "whoever can create or join a group named like a Policy gets that Policy";
                own.push(
                    Finding::new("name", message)
                        .help("limit the choice with allowedPolicies, or use a RolePolicy's grants"),
                );
            }
            let limits = Limits::compile(flow.session.as_ref(), flow.access_keys, &mut own)?;
            warnings.extend(own.into_iter().map(|warning| warning.under("policyClaim")));
            Ok(ClaimFlow { rules_hash: hash(&(&claim, &flow.allowed_policies)), claim, limits, allowed })
        });
        let claim_flow = claim_flow.transpose().map_err(|error: Finding| error.under("policyClaim"))?;
        let revocations = spec.revocations.iter().enumerate().map(|(index, revocation)| {
            Revocation::compile(revocation).map_err(|error| error.under(&format!("revocations[{index}]")))
        });
        Ok(Self { revocations: revocations.collect::<Result<_, _>>()?, spec, claim_flow })
    }

    fn dependencies(&self) -> Vec<(ObjectKind, &str)> {
        let references = self.ca_reference().into_iter().chain(self.secret_reference());
        references.map(|(object_kind, reference)| (object_kind, reference.name.as_str())).collect()
    }
}

impl Provider {
    /// Whether a token of this provider cannot lack the claim.
    pub(super) fn always_has(&self, claim: &str) -> bool {
        ["sub", "iss", "exp", self.spec.audience_claim()].contains(&claim)
            || (self.spec.kubernetes.is_some() && [NAMESPACE, NAME].contains(&claim))
            || self.spec.required_claims.iter().any(|required| required == claim)
    }

    pub(super) fn ca_reference(&self) -> Option<(ObjectKind, &KeyRef)> {
        reference_of(self.spec.ca_bundle.as_ref()?)
    }

    pub(super) fn secret_reference(&self) -> Option<(ObjectKind, &KeyRef)> {
        Some((ObjectKind::Secret, self.spec.login.as_ref()?.client_secret_ref.as_ref()?))
    }
}

/// Gives the address of the discovery document (OpenID Connect Discovery 1.0, section 4), unless nothing is needed from
/// it.
pub(super) fn discovery_url(spec: &ProviderSpec) -> Option<String> {
    let needed = spec.login.is_some() || spec.user_info || (spec.jwks.is_none() && spec.jwks_url.is_none());
    let default =
        spec.issuer.as_ref().filter(|_| needed).map(|issuer| format!("{}{WELL_KNOWN}", issuer.trim_end_matches('/')));
    spec.discovery_url.clone().or(default)
}

fn check_issuer(spec: &ProviderSpec) -> Result<(), Finding> {
    let outside = [
        ("discoveryUrl", spec.discovery_url.is_some()),
        ("jwksUrl", spec.jwks_url.is_some()),
        ("jwks", spec.jwks.is_some()),
        ("caBundle", spec.ca_bundle.is_some()),
        ("login", spec.login.is_some()),
        ("userInfo", spec.user_info),
    ];
    let issuer = match (&spec.issuer, &spec.kubernetes, outside.iter().find(|(_, set)| *set)) {
        (None, Some(_), None) => return Ok(()),
        (None, Some(_), Some((field, _))) => return Err(Finding::new(*field, "does not go with kubernetes")),
        (Some(issuer), None, _) => issuer,
        _ => return Err(Finding::new("issuer", "set exactly one of issuer and kubernetes")),
    };
    if issuer.is_empty() || issuer.trim() != issuer || issuer.ends_with(WELL_KNOWN) {
        return Err(
            Finding::new("issuer", format!("{} is not an issuer", quote(issuer))).help("copy the `iss` of a token")
        );
    }
    if spec.jwks.is_some() && spec.jwks_url.is_some() {
        return Err(Finding::new("jwks", "set at most one of jwks and jwksUrl"));
    }
    let discovered = discovery_url(spec)
        .map(|_| spec.discovery_url.as_ref().map_or(("issuer", issuer), |url| ("discoveryUrl", url)));
    for (field, url) in discovered.into_iter().chain(spec.jwks_url.iter().map(|url| ("jwksUrl", url))) {
        check_url(url, spec.allow_http).map_err(|cause| Finding::new(field, cause))?;
    }
    Ok(())
}

fn check_lists(spec: &ProviderSpec) -> Result<(), Finding> {
    if spec.audiences.is_empty() || spec.audiences.iter().any(String::is_empty) {
        return Err(Finding::new("audiences", "needs at least one audience, and no empty one"));
    }
    if let Some(audience) = spec.audiences.iter().find(|audience| is_api_server_audience(audience)) {
        return Err(own_audience("audiences", audience));
    }
    if spec.login.as_ref().is_some_and(|login| login.client_id.is_empty()) {
        return Err(Finding::new("login.clientId", "must not be empty"));
    }
    Ok(())
}

pub(super) fn own_audience(path: &str, audience: &str) -> Finding {
    Finding::new(path, format!("{} is the API server's own audience", quote(audience)))
        .help("use one of its own, such as bucketpass")
}

pub(super) fn reference_of(bundle: &CaBundle) -> Option<(ObjectKind, &KeyRef)> {
    let in_secret = bundle.secret_key_ref.as_ref().map(|reference| (ObjectKind::Secret, reference));
    in_secret.or(bundle.config_map_key_ref.as_ref().map(|reference| (ObjectKind::ConfigMap, reference)))
}

pub(super) fn check_bundle(bundle: &CaBundle) -> Result<(), Finding> {
    match (&bundle.pem, &bundle.config_map_key_ref, &bundle.secret_key_ref) {
        (Some(pem), None, None) => {
            crate::pki::roots(pem).map(drop).map_err(|cause| Finding::new("caBundle.pem", cause))
        }
        (None, Some(_), None) | (None, None, Some(_)) => Ok(()),
        _ => Err(Finding::new("caBundle", "set exactly one of pem, configMapKeyRef and secretKeyRef")),
    }
}
