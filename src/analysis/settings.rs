//! Changes that no single request shows: who can get a token believed, and for how long credentials last.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::report::Difference;
use super::subject::{Configuration, Source, Subject};
use crate::credentials::sha256_text;
use crate::resources::{Kind, split_name};
use crate::snapshot::{Limits, Named, Provider, role_arn};
use crate::text::time::{Span, iso};
use crate::text::{json, quote};

/// One way in which a subject is open or shut. An absent one has the extent 0.
struct Setting {
    /// Whether more of it grants more.
    opens: bool,
    extent: i64,
    words: String,
    source: Source,
}

/// By what each is about.
pub struct Settings<'a> {
    all: BTreeMap<String, Setting>,
    configuration: &'a Configuration<'a>,
    subject: Subject,
}

impl<'a> Settings<'a> {
    pub fn new(configuration: &'a Configuration<'a>, subject: Subject) -> Self {
        Self { all: BTreeMap::new(), configuration, subject }
    }

    fn measure(&mut self, topic: String, opens: bool, extent: i64, words: String, path: &str) {
        let source = self.configuration.source_of(&self.subject, path);
        if self.all.get(&topic).is_none_or(|known| known.extent < extent) {
            self.all.insert(topic, Setting { opens, extent, words, source });
        }
    }

    fn opens(&mut self, words: String, path: &str) {
        self.measure(words.clone(), true, 1, words, path);
    }

    fn shuts(&mut self, words: String, path: &str) {
        self.measure(words.clone(), false, 1, words, path);
    }

    fn provider(&mut self, provider: &Provider) {
        let spec = &provider.spec;
        let issuer = spec.issuer.as_deref().map_or("this cluster".into(), quote);
        self.opens(
            format!("takes tokens from {issuer}"),
            if spec.issuer.is_some() { "spec.issuer" } else { "spec.kubernetes" },
        );
        for (index, extra) in spec.extra_issuers.iter().enumerate() {
            self.opens(format!("takes tokens from {}", quote(extra)), &format!("spec.extraIssuers[{index}]"));
        }
        for (index, audience) in spec.audiences.iter().enumerate() {
            self.opens(
                format!("takes tokens whose {} is {}", spec.audience_claim(), quote(audience)),
                &format!("spec.audiences[{index}]"),
            );
        }
        if let Some(login) = &spec.login {
            self.opens(format!("lets people log in through the client {}", quote(&login.client_id)), "spec.login");
            for scope in login.further_scopes() {
                self.opens(format!("asks at login for the claims of the scope {}", quote(scope)), "spec.login.scopes");
            }
        }
        self.keys(provider);
        let reviews = spec.reviews_tokens();
        for (is_on, words, path) in [
            (spec.allow_http, "trusts plain http", "spec.allowHttp"),
            (spec.user_info, "takes claims from UserInfo", "spec.userInfo"),
        ] {
            if is_on {
                self.opens(words.into(), path);
            }
        }
        if reviews {
            self.shuts("has the API server review each token".into(), "spec.kubernetes");
        }
        for (index, claim) in spec.required_claims.iter().enumerate() {
            self.shuts(format!("requires the claim {}", quote(claim)), &format!("spec.requiredClaims[{index}]"));
        }
        for (index, revocation) in spec.revocations.iter().enumerate() {
            let subject = revocation.subject.iter().map(|subject| format!("with sub {}", quote(subject)));
            let whom: Vec<String> =
                subject.chain(revocation.claims.iter().map(super::trust::claims_in_words)).collect();
            let (whom, before) = (whom.join(" and "), revocation.issued_before.map(jiff::Timestamp::as_second));
            let until = before.map(|time| format!(", for tokens from before {}", iso(time))).unwrap_or_default();
            let topic = format!("revokes {:?} {:?}", revocation.subject, revocation.claims);
            self.measure(
                topic,
                false,
                before.unwrap_or(i64::MAX),
                format!("revokes anyone {whom}{until}"),
                &format!("spec.revocations[{index}]"),
            );
        }
    }

    fn keys(&mut self, provider: &Provider) {
        let spec = &provider.spec;
        let digest = |text: &str| format!("{:.8}", sha256_text(text.as_bytes()));
        match (&spec.jwks, &spec.jwks_url) {
            (Some(text), _) => {
                let set = json::parse(text.as_bytes()).unwrap_or_default();
                for key in set.get("keys").map(json::items).unwrap_or_default() {
                    let members: BTreeMap<_, _> = key.as_object().into_iter().flatten().collect();
                    let name = quote(key.get("kid").and_then(Value::as_str).unwrap_or_default());
                    self.opens(
                        format!("trusts the signing key {name} ({})", digest(&format!("{members:?}"))),
                        "spec.jwks",
                    );
                }
            }
            (_, Some(url)) => self.opens(format!("trusts the signing keys at {}", quote(url)), "spec.jwksUrl"),
            _ => self.opens("trusts the signing keys that discovery names".into(), "spec"),
        }
        if let Some(url) = &spec.discovery_url {
            self.opens(format!("reads its discovery document at {}", quote(url)), "spec.discoveryUrl");
        }
        let resolved = self
            .configuration
            .snapshot
            .connections
            .get(self.subject.name().as_str())
            .and_then(|each| each.source.as_ref().ok()?.ca.clone());
        match &spec.ca_bundle {
            Some(bundle) => self.opens(
                format!("trusts a CA bundle ({})", digest(&resolved.unwrap_or_else(|| format!("{bundle:?}")))),
                "spec.caBundle",
            ),
            None => self.opens("trusts the system's CAs".into(), "spec"),
        }
    }

    /// `scope` tells apart the limits of one subject.
    fn limits(&mut self, limits: Limits, scope: &str) {
        let mut measure = |topic: &str, extent, words: String, path| {
            self.measure(format!("{topic}{scope}"), true, extent, words, path)
        };
        measure(
            "longest",
            limits.max_duration,
            format!("gives sessions of up to {}", Span(limits.max_duration)),
            "spec.session.maxDuration",
        );
        measure(
            "usual",
            limits.duration,
            format!("gives sessions of {} by default", Span(limits.duration)),
            "spec.session.duration",
        );
        if let Some(keys) = limits.access_keys {
            measure(
                "keys",
                keys.max_lifetime.0,
                format!("allows access keys of up to {}", keys.max_lifetime),
                "spec.accessKeys",
            );
            let idle = keys.relogin_after.map_or(keys.max_lifetime, |span| span.min(keys.max_lifetime));
            if keys.relogin_after.is_some() {
                measure("idle", idle.0, format!("lets an access key work for {idle} with no login"), "spec.accessKeys");
            } else {
                measure(
                    "idle",
                    idle.0,
                    format!("allows access keys of up to {}", keys.max_lifetime),
                    "spec.accessKeys",
                );
            }
        }
        if limits.assume_role {
            measure("assume", 1, "allows AssumeRole".into(), "spec.assumeRole");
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

    /// `None` if the subject is not in force, which its statements show.
    fn of_subject(mut self) -> Option<Self> {
        let (snapshot, subject) = (self.configuration.snapshot, self.subject.clone());
        match (&subject, subject.claim_flow()) {
            (_, Some(provider)) => self.claim_flow(provider)?,
            (Subject::Role(name), _) => {
                let role = snapshot.role(name)?;
                self.aliases(&role.spec.aliases);
                match split_name(name).0 {
                    None => self.limits(role.limits, ""),
                    Some(namespace) => {
                        let mandate = snapshot.inputs.mandate(namespace, &role.spec.provider).ok()?;
                        self.ceilings(
                            mandate.delegations.iter().map(|(_, each)| role.limits.under(each.ceiling())).collect(),
                        );
                    }
                }
            }
            (Subject::StaticKey(name), _) => self.static_key(name)?,
            _ => return None,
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
        self.limits(flow.limits, "");
        self.aliases(&provider.spec.policy_claim.as_ref()?.aliases);
        for entry in snapshot.inputs.policies.values() {
            for value in [&*entry.name].into_iter().chain(entry.reach.aliases.iter().map(String::as_str)) {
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
                self.all.insert(words.clone(), Setting { opens: false, extent: 1, words, source });
            }
        }
        Some(())
    }

    fn static_key(&mut self, name: &str) -> Option<()> {
        let snapshot = self.configuration.snapshot;
        let key = snapshot.inputs.static_keys.get(name)?.parsed.as_ref().ok()?;
        let until = key.spec.expires.map_or("with no end".into(), |time| format!("until {time}"));
        self.measure("end".into(), true, key.expires(), format!("works {until}"), "spec.expires");
        if key.spec.assume_role {
            self.opens("allows AssumeRole".into(), "spec.assumeRole");
        }
        // The digest only tells two pairs apart, and is never shown.
        let reference = &key.spec.secret_ref;
        let pair = snapshot.static_key_version(name).unwrap_or_else(|| format!("{reference:?}"));
        self.measure(
            pair,
            true,
            1,
            format!("takes another key pair, from Secret {}", quote(&reference.name)),
            "spec.secretRef",
        );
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
                (_, None) => format!("no longer {}", shown.words.replace("another key pair", "its key pair")),
            };
            if said.insert(words.clone()) {
                let is_loss = (extent(after) > extent(before)) != shown.opens;
                found.push(Difference::of_setting(self.subject.clone(), is_loss, words, shown.source.clone()));
            }
        }
    }
}

pub fn differences(old: &Configuration<'_>, new: &Configuration<'_>) -> Vec<Difference> {
    let (mut found, mut providers) = (Vec::new(), BTreeMap::new());
    for subject in old.subjects().intersection(&new.subjects()) {
        let [before, after] = [old, new].map(|side| Settings::new(side, subject.clone()).of_subject());
        if let Some((before, after)) = before.zip(after) {
            after.since(&before, &mut found);
        }
        if let Some((before, after)) = old.provider_name(subject).zip(new.provider_name(subject)) {
            providers.entry((before.to_owned(), after.to_owned())).or_insert_with(Vec::new).push(subject.clone());
        }
    }
    // Its roles may be kept elsewhere.
    for name in new.snapshot.inputs.providers.keys() {
        providers.entry((name.to_string(), name.to_string())).or_default();
    }
    for ((before, after), subjects) in providers {
        let of = |side, name: &str| {
            let mut settings = Settings::new(side, Subject::Provider(name.into()));
            settings.provider(side.snapshot.provider(name)?);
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
