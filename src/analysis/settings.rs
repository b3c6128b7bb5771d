//! Changes that no single request shows: who can get a token believed, and for how long credentials last.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde_json::Value;

use super::report::Difference;
use super::subject::{Configuration, Source, Subject};
use crate::credentials::sha256_text;
use crate::resources::{
    AccessKeys, CaBundle, KeyRef, Kind, Kubernetes, Login, PairRef, PolicyClaim, ProviderSpec, RateLimits, Revocation,
    StaticKeySpec, split_name,
};
use crate::snapshot::{Limits, Named, role_arn};
use crate::text::time::{DurationText, whole_seconds};
use crate::text::{json, quote};

/// Gives the extent of something that lasts until `end`, or for ever.
fn extent_until(end: Option<Timestamp>) -> i64 {
    end.map_or(i64::MAX, Timestamp::as_second)
}

/// One thing that widens or restricts a subject's access. An absent one has the extent 0.
struct Setting {
    /// It is true if more of the setting grants more.
    opens: bool,
    extent: i64,
    words: String,
    /// These words follow "no longer", where they differ from the usual ones.
    words_when_gone: Option<String>,
    source: Source,
}

/// One subject's settings, each under a topic by which it is matched with the other side's.
pub struct Settings<'a> {
    all: BTreeMap<String, Setting>,
    configuration: &'a Configuration<'a>,
    subject: Subject,
}

impl<'a> Settings<'a> {
    pub fn new(configuration: &'a Configuration<'a>, subject: Subject) -> Self {
        Self { all: BTreeMap::new(), configuration, subject }
    }

    pub fn measure(&mut self, topic: String, opens: bool, extent: i64, words: String, path: &str) {
        let source = self.configuration.source_of(&self.subject, path);
        if self.all.get(&topic).is_none_or(|known| known.extent < extent) {
            self.all.insert(topic, Setting { opens, extent, words, words_when_gone: None, source });
        }
    }

    pub fn opens(&mut self, words: String, path: &str) {
        self.measure(words.clone(), true, 1, words, path);
    }

    pub fn shuts(&mut self, words: String, path: &str) {
        self.measure(words.clone(), false, 1, words, path);
    }

    /// Adds a restriction whose end needs other words than its start.
    pub fn shuts_until(&mut self, words: String, words_when_gone: String, path: &str) {
        let source = self.configuration.source_of(&self.subject, path);
        let setting =
            Setting { opens: false, extent: 1, words: words.clone(), words_when_gone: Some(words_when_gone), source };
        self.all.insert(words, setting);
    }

    fn provider(&mut self, spec: &ProviderSpec) {
        let ProviderSpec {
            issuer,
            kubernetes,
            audiences,
            // It is read with its default, through `audience_claim()`.
            audience_claim: _,
            discovery_url,
            jwks_url,
            jwks,
            extra_issuers,
            ca_bundle,
            allow_http,
            // The claim flow is a subject of its own.
            policy_claim: _,
            login,
            user_info,
            required_claims,
            revocations,
        } = spec;
        match issuer {
            Some(issuer) => self.opens(format!("takes tokens from {}", quote(issuer)), "spec.issuer"),
            None => self.opens("takes tokens from this cluster".into(), "spec.kubernetes"),
        }
        for (index, extra) in extra_issuers.iter().enumerate() {
            self.opens(format!("takes tokens from {}", quote(extra)), &format!("spec.extraIssuers[{index}]"));
        }
        for (index, audience) in audiences.iter().enumerate() {
            let words = format!("takes tokens whose {} is {}", spec.audience_claim(), quote(audience));
            self.opens(words, &format!("spec.audiences[{index}]"));
        }
        if let Some(login) = login {
            self.login(login);
        }
        self.signing_keys(jwks.as_deref(), jwks_url.as_deref());
        if let Some(url) = discovery_url {
            self.opens(format!("reads its discovery document at {}", quote(url)), "spec.discoveryUrl");
        }
        let connection = self.configuration.snapshot.connections.get(self.subject.name().as_str());
        self.ca_bundle(ca_bundle.as_ref(), connection.and_then(|each| each.source.as_ref().ok()?.ca.clone()));
        if *allow_http {
            self.opens("trusts plain http".into(), "spec.allowHttp");
        }
        if *user_info {
            self.opens("takes claims from UserInfo".into(), "spec.userInfo");
        }
        // The flag is read with its default, through `reviews_tokens()`.
        if matches!(kubernetes, Some(Kubernetes { token_review: _ })) && spec.reviews_tokens() {
            self.shuts("has the API server review each token".into(), "spec.kubernetes");
        }
        for (index, claim) in required_claims.iter().enumerate() {
            self.shuts(format!("requires the claim {}", quote(claim)), &format!("spec.requiredClaims[{index}]"));
        }
        for (index, revocation) in revocations.iter().enumerate() {
            self.revocation(revocation, &format!("spec.revocations[{index}]"));
        }
    }

    fn login(&mut self, login: &Login) {
        // The scopes are read with their default. The client's secret and the button's text admit no one.
        let Login { client_id, scopes: _, client_secret_ref: _, display_name: _ } = login;
        self.opens(format!("lets people log in through the client {}", quote(client_id)), "spec.login");
        for scope in login.further_scopes() {
            self.opens(format!("asks at login for the claims of the scope {}", quote(scope)), "spec.login.scopes");
        }
    }

    fn revocation(&mut self, Revocation { subject, claims, issued_before }: &Revocation, path: &str) {
        let by_subject = subject.iter().map(|subject| format!("with sub {}", quote(subject)));
        let whom: Vec<String> = by_subject.chain(claims.iter().map(super::trust::claims_in_words)).collect();
        let before = issued_before.map(whole_seconds);
        let until = before.map(|time| format!(", for tokens from before {time}")).unwrap_or_default();
        let words = format!("revokes anyone {}{until}", whom.join(" and "));
        self.measure(format!("revokes {subject:?} {claims:?}"), false, extent_until(before), words, path);
    }

    fn signing_keys(&mut self, jwks: Option<&str>, jwks_url: Option<&str>) {
        match (jwks, jwks_url) {
            (Some(text), _) => {
                let set = json::parse(text.as_bytes()).unwrap_or_default();
                for key in set.get("keys").map(json::items).unwrap_or_default() {
                    let members: BTreeMap<_, _> = key.as_object().into_iter().flatten().collect();
                    let name = quote(key.get("kid").and_then(Value::as_str).unwrap_or_default());
                    let words = format!("trusts the signing key {name} ({})", digest(&format!("{members:?}")));
                    self.opens(words, "spec.jwks");
                }
            }
            (_, Some(url)) => self.opens(format!("trusts the signing keys at {}", quote(url)), "spec.jwksUrl"),
            _ => self.opens("trusts the signing keys that discovery names".into(), "spec"),
        }
    }

    /// A bundle is compared by its certificates where those are among the files, and otherwise as it is written.
    pub fn ca_bundle(&mut self, bundle: Option<&CaBundle>, resolved: Option<String>) {
        let Some(bundle) = bundle else { return self.opens("trusts the system's CAs".into(), "spec") };
        let CaBundle {
            pem: _,
            config_map_key_ref: None | Some(KeyRef { name: _, key: _ }),
            secret_key_ref: None | Some(KeyRef { name: _, key: _ }),
        } = bundle;
        let words = format!("trusts a CA bundle ({})", digest(&resolved.unwrap_or_else(|| format!("{bundle:?}"))));
        self.opens(words, "spec.caBundle");
    }

    /// `scope` tells apart the limits of one subject.
    fn limits(
        &mut self,
        Limits { duration, max_duration, access_keys, assume_role, workload_keys }: Limits,
        scope: &str,
    ) {
        let mut measure = |topic: &str, extent, words: String, path| {
            self.measure(format!("{topic}{scope}"), true, extent, words, path)
        };
        let words = format!("gives sessions of up to {}", DurationText(max_duration));
        measure("longest", max_duration.as_secs(), words, "spec.session.maxDuration");
        let words = format!("gives sessions of {} by default", DurationText(duration));
        measure("usual", duration.as_secs(), words, "spec.session.duration");
        if let Some(AccessKeys { max_lifetime, relogin_after }) = access_keys {
            let words = format!("allows access keys of up to {max_lifetime}");
            measure("keys", max_lifetime.0.as_secs(), words.clone(), "spec.accessKeys");
            match relogin_after.map(|idle| idle.min(max_lifetime)) {
                Some(idle) => {
                    let words = format!("lets an access key work for {idle} with no login");
                    measure("idle", idle.0.as_secs(), words, "spec.accessKeys");
                }
                None => measure("idle", max_lifetime.0.as_secs(), words, "spec.accessKeys"),
            }
        }
        if assume_role {
            measure("assume", 1, "allows AssumeRole".into(), "spec.assumeRole");
        }
        if workload_keys {
            measure("workload", 1, "allows WorkloadKeys".into(), "spec.workloadKeys");
        }
    }

    /// A lower limit restricts more.
    pub fn rate_limits(&mut self, limits: Option<RateLimits>) {
        for (rate, limit) in limits.unwrap_or_default().all() {
            let extent = i64::MAX.saturating_sub_unsigned(limit).max(1);
            let words = format!("limits to {}", rate.in_words(limit));
            self.measure(rate.name().into(), false, extent, words, &rate.path());
        }
    }

    fn auditor(&mut self, is_auditor: bool) {
        if is_auditor {
            self.opens("reads the audit trail".into(), "spec.auditor");
        }
    }

    fn aliases(&mut self, aliases: &[String]) {
        let name = self.subject.name();
        for (index, alias) in aliases.iter().enumerate() {
            if self.configuration.snapshot.role_by_arn(alias) == Named::One(&name) && *alias != role_arn(&name) {
                self.opens(format!("answers to the RoleArn {}", quote(alias)), &format!("spec.aliases[{index}]"));
            }
        }
    }

    /// A subject that is not in force has no settings, since its statements show that change.
    fn of_subject(mut self) -> Option<Self> {
        let snapshot = self.configuration.snapshot;
        let subject = self.subject.clone();
        match (&subject, subject.claim_flow()) {
            (_, Some(provider)) => self.claim_flow(provider)?,
            (Subject::Role(name), _) => {
                let role = snapshot.role(name)?;
                self.aliases(&role.spec.aliases);
                self.auditor(role.spec.auditor);
                self.rate_limits(role.spec.rate_limits);
                match split_name(name).0 {
                    None => self.limits(role.limits, ""),
                    Some(namespace) => {
                        let delegations = snapshot.inputs.team_delegations(namespace, &role.spec.provider).ok()?;
                        self.ceilings(
                            delegations.by_name.iter().map(|(_, each)| role.limits.under(each.ceiling())).collect(),
                        );
                    }
                }
            }
            (Subject::StaticKey(name), _) => self.static_key(name)?,
            (Subject::Anonymous | Subject::Provider(_) | Subject::Teams(_) | Subject::Policy(_), _) => return None,
            (Subject::Store(_) | Subject::Bucket(_) | Subject::WorkloadKey(_), _) => return None,
        }
        Some(self)
    }

    /// Some callers get the loosest, and some the strictest.
    pub fn ceilings(&mut self, each: Vec<Limits>) {
        each.iter().for_each(|limits| self.limits(*limits, ""));
        each.into_iter().reduce(Limits::under).into_iter().for_each(|limits| self.limits(limits, " for all"));
    }

    fn claim_flow(&mut self, name: &str) -> Option<()> {
        let snapshot = self.configuration.snapshot;
        let provider = snapshot.provider(name).filter(|_| snapshot.claim_provider.as_deref() == Some(name))?;
        let flow = provider.claim_flow.as_ref()?;
        let PolicyClaim {
            aliases,
            // `reader` has these, as the compiled `flow`.
            name: _,
            allowed_policies: _,
            // These are compiled into `flow.limits`.
            session: _,
            access_keys: _,
        } = provider.spec.policy_claim.as_ref()?;
        self.limits(flow.limits, "");
        self.aliases(aliases);
        for entry in snapshot.inputs.policies.values() {
            for value in [&*entry.name].into_iter().chain(entry.declared.aliases.iter().map(String::as_str)) {
                let why = match snapshot.policy_by_claim(value) {
                    Named::Ambiguous => "an alias of several Policies",
                    Named::One(found) if found.parsed.is_err() && flow.allows(&found.name) => "an invalid Policy",
                    _ => continue,
                };
                let words = format!("refuses any token whose {} claim has {}, {why}", flow.claim, quote(value));
                let source = self.configuration.source(
                    Kind::Policy,
                    &entry.name,
                    entry.parsed.as_ref().err().map_or("spec.aliases", |error| &error.path),
                );
                self.all
                    .insert(words.clone(), Setting { opens: false, extent: 1, words, words_when_gone: None, source });
            }
        }
        Some(())
    }

    fn static_key(&mut self, name: &str) -> Option<()> {
        let snapshot = self.configuration.snapshot;
        let key = snapshot.inputs.static_keys.get(name)?.parsed.as_ref().ok()?;
        let StaticKeySpec {
            secret_ref,
            expires,
            assume_role,
            auditor,
            rate_limits,
            // `reader` has these.
            policies: _,
            narrowed_by: _,
            username: _,
        } = &key.spec;
        let until = expires.map_or("with no end".into(), |time| format!("until {time}"));
        self.measure("end".into(), true, extent_until(*expires), format!("works {until}"), "spec.expires");
        self.auditor(*auditor);
        self.rate_limits(*rate_limits);
        if *assume_role {
            self.opens("allows AssumeRole".into(), "spec.assumeRole");
        }
        // A pair is compared by its digest where the Secret is among the files, and otherwise by the whole reference.
        let PairRef { name: secret, access_key_id_key: _, secret_access_key_key: _ } = secret_ref;
        let topic = snapshot.static_key_version(name).unwrap_or_else(|| format!("{secret_ref:?}"));
        let pair = Setting {
            opens: true,
            extent: 1,
            words: format!("takes another key pair, from Secret {}", quote(secret)),
            words_when_gone: Some(format!("takes its key pair, from Secret {}", quote(secret))),
            source: self.configuration.source_of(&self.subject, "spec.secretRef"),
        };
        self.all.insert(topic, pair);
        Some(())
    }

    pub fn since(&self, old: &Self, found: &mut Vec<Difference>) {
        let mut said = BTreeSet::new();
        for topic in old.all.keys().chain(self.all.keys()).collect::<BTreeSet<_>>() {
            let (before, after) = (old.all.get(topic), self.all.get(topic));
            let extent = |setting: Option<&Setting>| setting.map_or(0, |setting| setting.extent);
            let Some(shown) = after.or(before).filter(|_| extent(before) != extent(after)) else { continue };
            let words = match (before, after) {
                (Some(before), Some(after)) => format!("now {} (before: {})", after.words, before.words),
                (None, _) => format!("now {}", shown.words),
                (_, None) => format!("no longer {}", shown.words_when_gone.as_ref().unwrap_or(&shown.words)),
            };
            if said.insert(words.clone()) {
                let is_loss = (extent(after) > extent(before)) != shown.opens;
                found.push(Difference::of_setting(self.subject.clone(), is_loss, words, shown.source.clone()));
            }
        }
    }
}

pub fn digest(text: &str) -> String {
    format!("{:.8}", sha256_text(text.as_bytes()))
}

pub fn differences(old: &Configuration<'_>, new: &Configuration<'_>) -> Vec<Difference> {
    let mut found = Vec::new();
    let mut providers = BTreeMap::new();
    for subject in old.subjects().intersection(&new.subjects()) {
        let [before, after] = [old, new].map(|side| Settings::new(side, subject.clone()).of_subject());
        if let Some((before, after)) = before.zip(after) {
            after.since(&before, &mut found);
        }
        if let Some((before, after)) = old.provider_name(subject).zip(new.provider_name(subject)) {
            providers.entry((before.to_owned(), after.to_owned())).or_insert_with(Vec::new).push(subject.clone());
        }
    }
    // A new auditor may have no statement to show its gain.
    for subject in new.subjects().difference(&old.subjects()).filter(|subject| new.is_auditor(subject)) {
        let mut settings = Settings::new(new, subject.clone());
        settings.auditor(true);
        settings.since(&Settings::new(old, subject.clone()), &mut found);
    }
    // Its roles may be kept elsewhere.
    for name in new.snapshot.inputs.providers.keys() {
        providers.entry((name.to_string(), name.to_string())).or_default();
    }
    for ((before, after), subjects) in providers {
        let of = |side, name: &str| {
            let mut settings = Settings::new(side, Subject::Provider(name.into()));
            settings.provider(&side.snapshot.provider(name)?.spec);
            Some(settings)
        };
        let Some((old_settings, mut settings)) = of(old, &before).zip(of(new, &after)) else { continue };
        // A role that moves to another provider changes nothing for that provider's other roles.
        let subjects = if before == after { vec![settings.subject.clone()] } else { subjects };
        for subject in subjects {
            settings.subject = subject;
            settings.since(&old_settings, &mut found);
        }
    }
    found
}
