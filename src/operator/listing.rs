//! This module reads the resources once, for the commands that explain, and notices a wrong namespace.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Context;
use kube::Api;
use kube::api::ListParams;

use super::Cluster;
use super::call::{CallError, call, call_within};
use super::object::{self, Object};
use crate::resources::Kind;
use crate::snapshot::{Inputs, Settings};
use crate::text::quote;

pub struct Listing {
    pub inputs: Inputs,
    /// It is true if a bucketpass has seen any of them. If none has, they may be strays that grant nothing.
    pub is_watched: bool,
}

impl Cluster {
    /// Reads the resources as they are now. Secrets are not read.
    pub async fn read(&self) -> anyhow::Result<Listing> {
        let inputs = Inputs::new(Settings::offline(Some(&self.namespace)).into());
        let mut listing = Listing { inputs, is_watched: false };
        for kind in Kind::ALL.into_iter().filter(|kind| !kind.counts_anywhere()) {
            match self.read_kind(object::api(self, kind, None), kind, &mut listing).await {
                Err(error) if error.is_unavailable_kind() && !kind.is_required() => {}
                listed => {
                    listed.with_context(|| format!("cannot list {} in namespace {}", kind.plural(), self.namespace))?
                }
            }
        }
        if !listing.inputs.delegations.is_empty() {
            for kind in Kind::for_teams() {
                match self.read_kind(object::everywhere(self, kind), kind, &mut listing).await {
                    Err(error) if error.is_unavailable_kind() && !kind.is_required() => {}
                    // The admin's own roles can still be explained.
                    Err(error) if error.is_unavailable_kind() => listing.inputs.teams_unlisted = true,
                    listed => listed.with_context(|| format!("cannot list the teams' {}", kind.plural()))?,
                }
            }
        }
        if listing.inputs.has_no_resources() {
            return Err(self.wrong_namespace("OpenIDProvider, RolePolicy or Policy").await);
        }
        for kind in Kind::ALL.into_iter().filter(|kind| kind.counts_anywhere()) {
            match self.read_kind(object::everywhere(self, kind), kind, &mut listing).await {
                Err(error) if error.is_unavailable_kind() => {}
                listed => listed.with_context(|| format!("cannot list {}", kind.plural()))?,
            }
        }
        Ok(listing)
    }

    async fn read_kind(&self, api: Api<Object>, kind: Kind, listing: &mut Listing) -> Result<(), CallError> {
        let listed = call_within(Duration::from_secs(20), api.list(&Default::default())).await?;
        for object in listed.iter().filter(|object| !object.is_deleted()) {
            listing.is_watched |= object.has_been_seen() && !kind.counts_anywhere();
            listing.inputs.insert(object.compile(kind, &self.namespace));
        }
        Ok(())
    }

    pub(super) async fn wrong_namespace(&self, missing: &str) -> anyhow::Error {
        anyhow::anyhow!("namespace {} has no {missing}; {}", quote(&self.namespace), self.namespace_advice().await)
    }

    /// Looks for the namespace that was meant, where the user may.
    pub async fn namespace_advice(&self) -> String {
        let everywhere = object::everywhere(self, Kind::Provider);
        let providers = call(everywhere.list(&ListParams::default().limit(50))).await.map(|list| list.items);
        let others = providers.into_iter().flatten().filter_map(|provider| provider.metadata.namespace);
        let others: BTreeSet<String> = others.filter(|other| *other != self.namespace).collect();
        let flags: Vec<String> = others.iter().take(5).map(|other| format!("-n {other}")).collect();
        if flags.is_empty() { "name bucketpass's own with -n".into() } else { format!("try {}", flags.join(" or ")) }
    }
}
