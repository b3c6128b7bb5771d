//! The offline commands get their resources from files, folders, standard input or the cluster.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use jiff::Timestamp;
use serde_json::Value;

use super::mismatch::{in_full, mismatches};
use super::source_document::{SourceDocument, is_foreign};
use super::tell;
use super::unrendered::{self, Outline};
use crate::access::{
    AccessError, Principal, USUAL_CLUSTER_ISSUER, Workload, anonymous_rights, role_for, static_key_rights,
};
use crate::claims::Claims;
use crate::files;
use crate::operator::Cluster;
use crate::plan::refuse_read_only_action;
use crate::policy::{Explanation, Outcome, Policy, PolicySet};
use crate::resources::{Kind, as_role_arn, is_valid_name, split_name};
use crate::s3::names::bucket_of;
use crate::snapshot::manifest::{self, Object};
use crate::snapshot::{Named, ObjectKind, Snapshot, placement};
use crate::text::yaml::{self, Located};
use crate::text::{Finding, quote};

pub fn read_documents(paths: &[PathBuf], namespace: Option<&str>) -> anyhow::Result<Vec<SourceDocument>> {
    let files = files::expand(paths, files::is_manifest)?;
    let mut all = Vec::new();
    // A file that is given alone is meant to be ours, so its errors are wanted.
    let is_alone = matches!(paths, [path] if !path.is_dir());
    for file in files {
        let bytes = files::read(&file)?;
        let mut documents = SourceDocument::all_in(&file, &bytes, namespace);
        let has_errors = documents.iter().any(|document| !document.contents.unreadable.is_empty());
        if has_errors && !is_alone && is_foreign(&documents, &bytes) {
            documents
                .iter_mut()
                .for_each(|document| document.skipped = std::mem::take(&mut document.contents.unreadable));
        }
        documents.iter_mut().for_each(unrendered::advise_on_errors);
        all.extend(documents);
    }
    Ok(all)
}

/// What cannot be read at all is an error, and so is what has yet to be rendered.
pub fn read_sound_documents(
    paths: &[PathBuf],
    namespace: Option<&str>,
) -> anyhow::Result<(Vec<SourceDocument>, Outline)> {
    let documents = read_documents(paths, namespace)?;
    let outline = unrendered::require_rendered(paths, &documents, namespace)?;
    for document in &documents {
        let in_policy = document.parsed.errors.iter().filter(|_| document.bare_policy().is_some());
        let placeholders = unrendered::placeholders(document);
        if let Some(error) = document.contents.unreadable.iter().chain(&placeholders).chain(in_policy).next() {
            bail!("{}:{}: {}", document.file.display(), document.lines_before + error.at.line, error.finding);
        }
    }
    Ok((documents, outline))
}

pub fn objects(documents: &[SourceDocument]) -> impl Iterator<Item = &Object> {
    documents.iter().flat_map(|document| &document.contents.objects)
}

pub fn snapshot_of(documents: &[SourceDocument], namespace: Option<&str>) -> anyhow::Result<Snapshot> {
    let objects: Vec<&Object> = objects(documents).collect();
    if let Some(team) = placement::likely_teams(&objects).first().filter(|_| namespace.is_none()) {
        let is_delegation = |object: &&&Object| object.item.id().0 == ObjectKind::Resource(Kind::Delegation);
        let home = objects.iter().filter(is_delegation).find_map(|object| object.namespace.as_deref());
        bail!("{} is a team's namespace; name the admin's with --namespace {}", quote(team), home.unwrap_or("NAME"));
    }
    Ok(Snapshot::build(manifest::gather(objects, namespace)))
}

pub async fn read_cluster(cluster: &Cluster) -> anyhow::Result<Snapshot> {
    let listing = cluster.read().await?;
    if !listing.is_watched {
        let namespace = quote(&cluster.namespace);
        let advice = cluster.namespace_advice().await;
        tell(&format!("warning: no bucketpass has seen the resources in namespace {namespace}; {advice}"));
    }
    Ok(Snapshot::build(listing.inputs))
}

/// Reads one YAML or JSON document, and fails on any error in it.
pub fn read_value(path: &Path) -> anyhow::Result<Value> {
    let text = files::read_text(path)?;
    let at_line = |error: Located| anyhow!("{}:{}: {}", path.display(), error.at.line, error.finding);
    let value = parse_value(&text).map_err(at_line)?;
    let unfilled = SourceDocument::all_in(path, text.as_bytes(), None).iter().flat_map(unrendered::placeholders).next();
    unfilled.map_or(Ok(value), |error| Err(at_line(error)))
}

pub fn parse_value(text: &str) -> Result<Value, Located> {
    yaml::check_size(text)?;
    Ok(yaml::parse_strictly(text)?.value)
}

#[derive(clap::Args)]
pub struct Sources {
    /// A file or folder of manifests and bare policies, or - for standard input; may repeat
    #[arg(long, short = 'f', value_name = "PATH")]
    pub manifests: Vec<PathBuf>,
    /// The namespace of bucketpass itself, in the cluster or among the manifests
    #[arg(long, short, value_name = "NAME")]
    namespace: Option<String>,
}

#[derive(Default)]
pub struct Resources {
    pub snapshot: Snapshot,
    /// Each bare policy is under the name of its file.
    pub bare: Vec<(String, Value)>,
}

impl Sources {
    pub fn files(&self) -> anyhow::Result<Resources> {
        let (documents, _) = read_sound_documents(&self.manifests, self.namespace.as_deref())?;
        let bare: Vec<_> = documents
            .iter()
            .filter_map(|document| Some((document.stem(), document.bare_policy()?.1.clone())))
            .collect();
        let snapshot = snapshot_of(&documents, self.namespace.as_deref())?;
        if let Some(namespace) = &self.namespace
            && snapshot.inputs.has_no_resources()
            && objects(&documents).any(Object::is_resource)
            && bare.is_empty()
        {
            bail!("no resource among the manifests is in namespace {}; change or drop -n", quote(namespace));
        }
        Ok(Resources { snapshot, bare })
    }

    pub async fn files_or_cluster(&self) -> anyhow::Result<Resources> {
        if !self.manifests.is_empty() {
            return self.files();
        }
        let cluster = Cluster::connect(self.namespace.as_deref()).await?;
        Ok(Resources { snapshot: read_cluster(&cluster).await?, bare: Vec::new() })
    }
}

/// Makes the claims that name a service account in its token, from `NAMESPACE/NAME`.
pub fn service_account(text: &str) -> Result<Claims, String> {
    let names = text.split_once('/').filter(|(namespace, name)| is_valid_name(namespace) && is_valid_name(name));
    let (namespace, name) = names.ok_or_else(|| format!("{} is not NAMESPACE/NAME", quote(text)))?;
    Ok(Claims::of_service_account(namespace, name))
}

pub fn compile(name: &str, document: &Value) -> anyhow::Result<Arc<Policy>> {
    Ok(Arc::new(Policy::compile(name, document).with_context(|| format!("policy {name} is not valid"))?.policy))
}

pub fn narrow(set: PolicySet, session_policy: Option<Arc<Policy>>) -> anyhow::Result<PolicySet> {
    let Some(policy) = session_policy else { return Ok(set) };
    anyhow::ensure!(set.narrowing.is_empty(), "a StaticKey with narrowedBy cannot take a session policy");
    Ok(PolicySet { narrowing: vec![policy], ..set })
}

impl Resources {
    /// Turns an allow into the refusal that the gateway gives at a read-only bucket.
    pub fn unless_read_only(&self, explanation: Explanation, action: &str, arn: &str) -> Explanation {
        match refuse_read_only_action(self.snapshot.routes.of(bucket_of(arn)), action) {
            Some(cause) if explanation.decision == Outcome::Allow => Explanation::denied(cause.into()),
            _ => explanation,
        }
    }

    pub fn policy(&self, name: &str) -> anyhow::Result<Arc<Policy>> {
        let (team, local) = split_name(name);
        let of_team = team.and_then(|team| self.snapshot.inputs.team(team)?.policies.get(local));
        let found = match self.snapshot.policy_by_claim(name) {
            Named::Unknown => of_team.map_or(Named::Unknown, |entry| Named::One(&**entry)),
            of_admin => of_admin,
        };
        match (found, self.bare.iter().find(|(stem, _)| stem == name)) {
            (Named::One(entry), _) => {
                entry.parsed.clone().with_context(|| format!("Policy {} is not valid", entry.name))
            }
            (Named::Ambiguous, _) => bail!("{} is an alias of more than one Policy", quote(name)),
            (Named::Unknown, Some((_, document))) => compile(name, document),
            (Named::Unknown, None) => {
                let names = self.snapshot.inputs.policies.keys().map(|name| &**name);
                Err(Finding::new("", format!("there is no policy called {}", quote(name)))
                    .help("name its folder with --manifests")
                    .suggest(name, names)
                    .into())
            }
        }
    }

    /// Finds the role of this name or ARN, or the claim flow if none is given.
    pub fn role(&self, role: Option<&str>) -> anyhow::Result<String> {
        Ok(role_for(&self.snapshot, role.map(as_role_arn).as_deref())?)
    }

    /// Admits a StaticKey's holder or, if no name is given, whoever sends an unsigned request.
    pub fn tokenless(
        &self,
        static_key: Option<&str>,
        now: Timestamp,
    ) -> anyhow::Result<(Principal, Result<PolicySet, AccessError>)> {
        let Some(name) = static_key else { return Ok((Principal::Anonymous, anonymous_rights(&self.snapshot))) };
        let keys = &self.snapshot.inputs.static_keys;
        let unknown = || {
            Finding::new("", format!("there is no StaticKey called {}", quote(name)))
                .suggest(name, keys.keys().map(|name| &**name))
        };
        let entry = keys.get(name).ok_or_else(unknown)?;
        entry.parsed.as_ref().map_err(|error| anyhow!("StaticKey {name} is not valid: {error}"))?;
        let rights = static_key_rights(&self.snapshot, name, now).map(|(policies, _)| policies);
        Ok((Principal::static_key(&self.snapshot, name), rights))
    }

    /// Admits a WorkloadKey's newest pair, or one that is issued now if it has none.
    pub fn workload_key(
        &self,
        name: &str,
        now: Timestamp,
    ) -> anyhow::Result<Result<(Principal, PolicySet), AccessError>> {
        let (snapshot, keys) = (&self.snapshot, &self.snapshot.inputs.workload_keys);
        let unknown = || {
            Finding::new("", format!("there is no WorkloadKey called {}", quote(name)))
                .help("name it as NAMESPACE/NAME; in a cluster, that needs `list` on workloadkeys in every namespace")
                .suggest(name, keys.keys().map(|name| &**name))
        };
        let (namespace, local_name) = split_name(name);
        let at_home = || keys.get(local_name).filter(|_| namespace == snapshot.inputs.namespace());
        let entry = keys.get(name).or_else(at_home).ok_or_else(unknown)?;
        let key = entry.parsed.as_ref().map_err(|error| anyhow!("WorkloadKey {name} is not valid: {error}"))?;
        let workload = Workload { snapshot, entry, key, issuer: USUAL_CLUSTER_ISSUER };
        workload.namespace().with_context(|| format!("WorkloadKey {name} names no namespace"))?;
        let issued = key.pairs().last().map_or(now, |pair| pair.issued);
        Ok(workload
            .admit(issued)
            .map(|admission| (Principal::in_role(snapshot, workload.grant(issued)), admission.policy_set())))
    }

    pub fn why_refused(&self, role: &str, claims: &Claims, refusal: &AccessError) -> String {
        in_full(refusal, &mismatches(&self.snapshot, role, claims))
    }
}
