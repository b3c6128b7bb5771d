//! The reader gathers a subject's access rules from the resources, as `access::admit` would.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::access::{AccessRules, Attachment, MissingReference};
use super::clause::{Callers, Known};
use super::dimension::Dimension;
use super::formula::{Ask, Formula};
use super::glob::{Glob, Set};
use super::subject::{Configuration, Source, Subject};
use super::trust::{self, Written};
use crate::access::{Principal, static_key_rights};
use crate::policy::{Policy, effort_of, too_costly_for_team};
use crate::resources::{
    DelegationSpec, Grant, Kind, PolicySpec, RoleSpec, SessionCeiling, SessionSpec, StaticKeySpec, full_name,
    split_name,
};
use crate::snapshot::{Delegation, Named, Role};
use crate::text::quote;

/// For a role that has too many wildcards, the combinations of this many of its costliest grants are tried.
const MAX_COMBINED_GRANTS: usize = 8;

/// A Policy keeps no spec to destructure. Its document is read as the compiled policy, its aliases by `claim_flow`, and
/// its flag by `anonymous`.
const _: fn(PolicySpec) = |PolicySpec { document: _, aliases: _, anonymous: _ }| ();

struct Reader<'a, 'c> {
    configuration: &'a Configuration<'c>,
    subject: &'a Subject,
    rules: AccessRules<'a>,
}

impl Configuration<'_> {
    /// A subject that does not exist admits no one.
    pub(super) fn access_rules<'a>(&'a self, subject: &'a Subject) -> AccessRules<'a> {
        let provider = self.provider_name(subject).and_then(|name| self.snapshot.provider(name));
        let known =
            Known { has_claims: !matches!(subject, Subject::Anonymous | Subject::StaticKey(_)), ..Known::default() };
        let mut reader =
            Reader { configuration: self, subject, rules: AccessRules { provider, known, ..AccessRules::default() } };
        for (key, value) in subject.principal_keys() {
            reader.fix(Dimension::Key(key.to_ascii_lowercase()), value.as_deref());
        }
        match (subject, subject.claim_flow()) {
            (_, Some(provider)) => reader.claim_flow(provider),
            (Subject::Role(name), _) => reader.role(name),
            (Subject::Teams(provider), _) => reader.teams(provider),
            (Subject::StaticKey(name), _) => reader.static_key(name),
            (Subject::Anonymous, _) => reader.anonymous(),
            (Subject::Policy(name), _) => reader.bare(name),
            (Subject::Provider(_) | Subject::Store(_) | Subject::Bucket(_) | Subject::WorkloadKey(_), _) => {}
        }
        reader.rules
    }
}

impl<'a> Reader<'a, '_> {
    fn callers(&self, formula: Formula, words: impl Into<String>, path: &str) -> Callers {
        Callers { formula, words: words.into(), source: self.configuration.source_of(self.subject, path) }
    }

    fn admit_all(&mut self, words: impl Into<String>) {
        self.rules.trust.push(self.callers(Formula::Is(true), words, "spec"));
    }

    fn deny_on_error(&mut self, formula: Formula, words: String, source: Source) {
        self.rules.errors.push(Callers { formula, words, source });
    }

    fn fix(&mut self, key: Dimension, value: Option<&str>) {
        self.rules.known.bindings.insert(key, value.map(String::from).into_iter().collect());
    }

    /// A Policy that cannot be had is an error for whoever would get it.
    fn attachment(&mut self, team: Option<&str>, name: &str, callers: Callers) -> Attachment<'a> {
        let inputs = &self.configuration.snapshot.inputs;
        let full = full_name(team, name);
        let policy = inputs.valid_policy(team, name);
        let source = self.configuration.source(Kind::Policy, &full, "");
        if policy.is_none() {
            let error = inputs.policies_of(team).and_then(|all| all.get(name)?.parsed.as_ref().err());
            let (state, at) = error.map_or(("missing", callers.source.clone()), |error| {
                ("invalid", Source { path: error.path.clone(), ..source.clone() })
            });
            if error.is_none() {
                self.rules.missing.push(MissingReference {
                    kind: Kind::Policy,
                    name: full.clone(),
                    source: at.clone(),
                });
            }
            self.deny_on_error(callers.formula.clone(), format!("Policy {full} is {state}"), at);
        }
        Attachment { callers: Rc::new(callers), policy, source }
    }

    fn needs_provider(&mut self, name: &str) {
        if self.rules.provider.is_none() {
            let source = match self.configuration.snapshot.inputs.providers.get(name) {
                Some(entry) => self.configuration.source(
                    Kind::Provider,
                    name,
                    entry.parsed.as_ref().err().map_or("spec", |error| &error.path),
                ),
                None => {
                    let source = self.configuration.source_of(self.subject, "spec.provider");
                    self.rules.missing.push(MissingReference {
                        kind: Kind::Provider,
                        name: name.into(),
                        source: source.clone(),
                    });
                    source
                }
            };
            self.deny_on_error(Formula::Is(true), format!("OpenIDProvider {name} is missing or invalid"), source);
        }
    }

    fn role(&mut self, name: &'a str) {
        let snapshot = self.configuration.snapshot;
        let team = split_name(name).0;
        let role: &Role = match snapshot.role_entry(name).map(|entry| &entry.parsed) {
            Some(Ok(role)) => role,
            Some(Err(error)) => {
                return self.deny_on_error(
                    Formula::Is(true),
                    "the role is invalid".into(),
                    self.configuration.source_of(self.subject, &error.path),
                );
            }
            None => return,
        };
        let RoleSpec {
            provider,
            trust: rules,
            policies,
            grants,
            // `settings` compares these, the first four as the compiled `limits`.
            session: None | Some(SessionSpec { duration: _, max_duration: _ }),
            access_keys: _,
            assume_role: _,
            workload_keys: _,
            auditor: _,
            rate_limits: _,
            aliases: _,
        } = &role.spec;
        self.needs_provider(provider);
        if let Some(namespace) = snapshot.namespace_of(name) {
            self.fix(Dimension::role_namespace(), Some(namespace));
        }
        for (index, rule) in rules.iter().enumerate() {
            let (formula, words) = trust::rule(rule, provider, Written::AsItStands);
            self.rules.trust.push(self.callers(formula, words, &format!("spec.trust[{index}]")));
        }
        let everyone = policies.iter().map(|_| (Formula::Is(true), String::new()));
        let granted = grants.iter().flat_map(|Grant { claims, policies }| {
            policies.iter().map(|_| (trust::claims(claims, Written::AsItStands), trust::claims_in_words(claims)))
        });
        let own = everyone.chain(granted).zip(role.references());
        let own = own
            .map(|((formula, words), (path, policy))| {
                self.attachment(team, policy, self.callers(formula, words, &path))
            })
            .collect();
        self.rules.layers.push(own);
        if let Some(namespace) = team {
            self.too_many_wildcards(namespace, role);
        }
        match team.map(|namespace| snapshot.inputs.team_delegations(namespace, provider)) {
            Some(Ok(delegations)) => self.boundary(&delegations.by_name),
            Some(Err(problem)) => self.deny_on_error(
                Formula::Is(true),
                problem.finding.message,
                self.configuration.source_of(self.subject, "spec.provider"),
            ),
            None => {}
        }
    }

    /// Whoever gets Policies with too many wildcards among them is denied.
    fn too_many_wildcards(&mut self, namespace: &str, role: &Role) {
        let inputs = &self.configuration.snapshot.inputs;
        let named = |names: BTreeSet<&String>| -> Vec<&Policy> {
            names.iter().filter_map(|name| Some(&**inputs.valid_policy(Some(namespace), name)?)).collect()
        };
        if !too_costly_for_team(named(role.references().map(|(_, name)| name).collect())) {
            return;
        }
        let mut grants: Vec<_> = role.spec.grants.iter().collect();
        grants.sort_by_cached_key(|grant| Reverse(effort_of(named(grant.policies.iter().collect()))));
        grants.truncate(MAX_COMBINED_GRANTS);
        let too_costly = (0..1_usize << grants.len()).filter_map(|bits| {
            let chosen =
                || grants.iter().enumerate().filter(|(index, _)| bits >> index & 1 == 1).map(|(_, grant)| grant);
            let names = chosen().flat_map(|grant| &grant.policies).chain(&role.spec.policies).collect();
            let gets_them = || Formula::all(chosen().map(|grant| trust::claims(&grant.claims, Written::AsItStands)));
            too_costly_for_team(named(names)).then(gets_them)
        });
        let source = self.configuration.source_of(self.subject, "spec.policies");
        self.deny_on_error(Formula::any(too_costly), "its Policies have too many wildcards".into(), source);
    }

    fn boundary(&mut self, delegations: &[(&str, &Delegation)]) {
        let mut layer = Vec::new();
        for (name, delegation) in delegations {
            let DelegationSpec {
                namespaces,
                provider,
                boundary,
                // It is read with its default, as `delegation.trust`.
                trust: _,
                // `ceilings` compares these, as the compiled `ceiling()`.
                session: None | Some(SessionCeiling { max_duration: _ }),
                access_keys: _,
                assume_role: _,
                workload_keys: _,
                // It compares these too.
                rate_limits: _,
                // It shows a team its own roles' denials, and gives no access.
                report_denials: _,
                // `buckets` compares this.
                buckets: _,
            } = &delegation.spec;
            let (rules, whom): (Vec<_>, Vec<_>) =
                delegation.trust.iter().map(|rule| trust::rule(rule, provider, Written::ForTeams)).unzip();
            let applies =
                Formula::all([in_namespaces(namespaces), Formula::any(rules)]).bound(&self.rules.known.bindings);
            let words = format!("{} under Delegation {name}", whom.join(" or "));
            for policy in boundary {
                let source = self.configuration.source(Kind::Delegation, name, "spec");
                layer.push(self.attachment(
                    None,
                    policy,
                    Callers { formula: applies.clone(), words: words.clone(), source },
                ));
            }
        }
        self.rules.layers.push(layer);
    }

    /// A team can write a role that admits anyone and allows anything, so the boundary is all that is left.
    fn teams(&mut self, provider: &str) {
        let inputs = &self.configuration.snapshot.inputs;
        let mut delegations = Vec::new();
        for entry in inputs.delegations.values() {
            match &entry.parsed {
                Ok(delegation) if delegation.spec.provider == provider => delegations.push((&*entry.name, delegation)),
                Ok(_) => {}
                Err(error) => {
                    let named = entry.declared.namespaces.iter().map(|pattern| trust::of_pattern(pattern, Set::All));
                    let named = if entry.declared.namespaces.is_empty() {
                        Formula::Is(true)
                    } else {
                        Formula::matches(Dimension::role_namespace(), named)
                    };
                    self.deny_on_error(
                        named,
                        format!("Delegation {} is invalid", entry.name),
                        self.configuration.source(Kind::Delegation, &entry.name, &*error.path),
                    );
                }
            }
        }
        if !delegations.is_empty() {
            self.needs_provider(provider);
            let is_home = Formula::matches(Dimension::role_namespace(), inputs.namespace().map(Glob::literal));
            let is_a_team = Formula::all([Formula::Ask(Dimension::role_namespace(), Ask::Present), !is_home]);
            self.rules.trust.push(self.callers(is_a_team, "", "spec"));
            self.boundary(&delegations);
        }
    }

    /// A value that names a broken Policy refuses the token. That is reported once, by `settings`, and not for every
    /// other Policy that the token might name beside it.
    fn claim_flow(&mut self, provider: &str) {
        let snapshot = self.configuration.snapshot;
        if snapshot.claim_provider.as_deref() != Some(provider) {
            return;
        }
        self.needs_provider(provider);
        let Some(flow) = self.rules.provider.and_then(|provider| provider.claim_flow.as_ref()) else { return };
        if let Some(namespace) = snapshot.inputs.namespace() {
            self.fix(Dimension::role_namespace(), Some(namespace));
        }
        self.admit_all("anyone");
        let mut values: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for entry in snapshot.inputs.policies.values().filter(|entry| entry.parsed.is_ok() && flow.allows(&entry.name))
        {
            let selects = |value: &&str| {
                let can_be_sent = !value.is_empty() && !value.contains(',') && value.trim() == *value;
                can_be_sent && matches!(snapshot.policy_by_claim(value), Named::One(found) if found.name == entry.name)
            };
            values.insert(
                &entry.name,
                [&*entry.name]
                    .into_iter()
                    .chain(entry.declared.aliases.iter().map(String::as_str))
                    .filter(selects)
                    .collect(),
            );
        }
        let layer = values.into_iter().map(|(name, values)| {
            let formula = Formula::matches(
                Dimension::Selection(flow.claim.clone()),
                values.iter().map(|value| Glob::literal(value)),
            );
            let words = format!(
                "whose {} claim has {}",
                flow.claim,
                values.iter().map(|value| quote(value)).collect::<Vec<_>>().join(" or ")
            );
            self.attachment(None, name, self.callers(formula, words, "spec"))
        });
        let layer = layer.collect();
        self.rules.layers.push(layer);
    }

    fn static_key(&mut self, name: &str) {
        let snapshot = self.configuration.snapshot;
        let Some(entry) = snapshot.inputs.static_keys.get(name) else { return };
        let key = entry.parsed.as_ref();
        // `attachment` reports a broken Policy, with the line that names it.
        if let Err(refusal) = static_key_rights(snapshot, name, self.configuration.now)
            && !refusal.is_broken_policy
        {
            self.deny_on_error(
                Formula::Is(true),
                refusal.message,
                self.configuration.source_of(self.subject, key.err().map_or("spec", |error| &error.path)),
            );
        }
        let Ok(key) = key else { return };
        let StaticKeySpec {
            policies,
            // `references()` gives these after the Policies.
            narrowed_by: _,
            // It is read with its default, through `name_keys()`.
            username: _,
            // `settings` compares these.
            secret_ref: _,
            expires: _,
            auditor: _,
            assume_role: _,
            rate_limits: _,
        } = &key.spec;
        self.admit_all("its holder");
        self.fix(Dimension::role_namespace(), None);
        for (key, value) in Principal::static_key(snapshot, name).name_keys() {
            self.fix(Dimension::Key(key.into()), Some(&value));
        }
        let mut own: Vec<_> = key
            .references()
            .map(|(path, policy)| self.attachment(None, policy, self.callers(Formula::Is(true), "", &path)))
            .collect();
        let narrowing = own.split_off(policies.len());
        self.rules.layers.push(own);
        if !narrowing.is_empty() {
            self.rules.layers.push(narrowing);
        }
    }

    fn anonymous(&mut self) {
        let policies = &self.configuration.snapshot.anonymous;
        if policies.is_empty() {
            return;
        }
        self.admit_all("anyone at all");
        self.fix(Dimension::role_namespace(), None);
        self.fix(Dimension::Key("aws:username".into()), None);
        let layer = policies.iter().map(|entry| {
            let source = self.configuration.source(Kind::Policy, &entry.name, "spec.anonymous");
            self.attachment(None, &entry.name, Callers { formula: Formula::Is(true), words: String::new(), source })
        });
        let layer = layer.collect();
        self.rules.layers.push(layer);
    }

    fn bare(&mut self, name: &str) {
        let Some(policy) = self.configuration.bare.get(name) else { return };
        let source = self.configuration.source_of(self.subject, "");
        self.admit_all("its holder");
        if policy.is_none() {
            self.deny_on_error(Formula::Is(true), "the policy is invalid".into(), source.clone());
        }
        let callers = Rc::new(self.callers(Formula::Is(true), "", ""));
        self.rules.layers.push(vec![Attachment { callers, policy: policy.as_ref(), source }]);
    }
}

fn in_namespaces(patterns: &[String]) -> Formula {
    Formula::matches(
        Dimension::role_namespace(),
        patterns.iter().map(|text| trust::glob(text, Set::All, Written::AsItStands)),
    )
}
