//! Issuers at which anyone can get a token, often for any audience, and the claims that tell an owner from the world.

use super::matching::ClaimPattern;
use crate::claims::SERVICE_ACCOUNT;
use crate::policy::Pattern;

/// The way in which a claim's pattern names one owner.
#[derive(Clone, Copy)]
enum Pin {
    /// The pattern has no wildcard. `acme-*` is not enough, since anyone can register `acme-x`.
    Exact,
    /// The pattern has this text, and then the owner's whole name, before any wildcard.
    After(&'static str),
    /// The pattern is an address, or any address of a domain that is not open to all.
    Email,
}

use Pin::{After, Email, Exact};

const PATH: Pin = After("");
const OPEN_DOMAINS: [&str; 12] = [
    "gmail.com",
    "googlemail.com",
    "icloud.com",
    "me.com",
    "privaterelay.appleid.com",
    "outlook.com",
    "hotmail.com",
    "live.com",
    "yahoo.com",
    "proton.me",
    "developer.gserviceaccount.com",
    "appspot.gserviceaccount.com",
];

pub(super) struct PublicIssuer {
    addresses: &'static [&'static str],
    /// Who started a job is no pin: they can be led to start one in someone else's repository.
    pins: &'static [(&'static str, Pin)],
    pub example: &'static str,
}

/// These include all that AWS lists under "Identity-provider controls for shared OIDC providers".
const ALL: &[PublicIssuer] = &[
    PublicIssuer {
        addresses: &["token.actions.githubusercontent.com", "vstoken.actions.githubusercontent.com"],
        pins: &[
            ("repository_owner_id", Exact),
            ("repository_owner", Exact),
            ("repository_id", Exact),
            ("enterprise", Exact),
            ("enterprise_id", Exact),
            ("repository", PATH),
            ("workflow_ref", PATH),
            ("sub", After("repo:")),
            ("sub", After("repository:")),
            ("sub", After("repository_id:")),
            ("sub", After("repository_owner:")),
            ("sub", After("repository_owner_id:")),
        ],
        example: "repository_owner_id, or repository: OWNER/NAME",
    },
    PublicIssuer {
        addresses: &["gitlab.com"],
        pins: &[
            ("namespace_id", Exact),
            ("project_id", Exact),
            ("namespace_path", PATH),
            ("project_path", PATH),
            ("groups", PATH),
            ("groups_direct", PATH),
            ("sub", After("project_path:")),
            ("sub", After("project_id:")),
            ("sub", Exact),
            ("preferred_username", Exact),
            ("email", Email),
        ],
        example: "namespace_id, or project_path: GROUP/NAME",
    },
    PublicIssuer {
        addresses: &["accounts.google.com"],
        pins: &[
            ("hd", Exact),
            ("sub", Exact),
            ("email", Email),
            ("google.compute_engine.project_id", Exact),
            ("google.compute_engine.project_number", Exact),
        ],
        example: "hd: YOUR_DOMAIN, or one sub",
    },
    PublicIssuer {
        addresses: &["www.facebook.com", "limited.facebook.com", "appleid.apple.com"],
        pins: &[("sub", Exact), ("email", Email)],
        example: "one sub",
    },
    PublicIssuer {
        addresses: &["app.terraform.io"],
        pins: &[
            ("terraform_organization_id", Exact),
            ("terraform_organization_name", Exact),
            ("terraform_project_id", Exact),
            ("terraform_workspace_id", Exact),
            ("terraform_full_workspace", After("organization:")),
            ("sub", After("organization:")),
        ],
        example: "terraform_organization_id",
    },
    PublicIssuer {
        addresses: &["agent.buildkite.com"],
        pins: &[
            ("organization_slug", Exact),
            ("organization_id", Exact),
            ("pipeline_id", Exact),
            ("cluster_id", Exact),
            ("sub", After("organization:")),
            ("sub", Exact),
        ],
        example: "organization_slug",
    },
    PublicIssuer {
        addresses: &[
            "login.microsoftonline.com/common/v2.0",
            "login.microsoftonline.com/9188040d-6c67-4c5b-b112-36a304b66dad/v2.0",
        ],
        pins: &[("oid", Exact), ("sub", Exact), ("preferred_username", Exact), ("email", Exact)],
        example: "one oid, or use your own tenant's issuer",
    },
    PublicIssuer {
        addresses: &["oidc-configuration.audit-log.githubusercontent.com"],
        pins: &[("sub", Exact)],
        example: "sub: https://github.com/ENTERPRISE",
    },
    PublicIssuer {
        addresses: &["oidc.codefresh.io"],
        pins: &[("account_id", Exact), ("account_name", Exact), ("pipeline_id", Exact), ("sub", After("account:"))],
        example: "account_id, or sub: account:ID:*",
    },
    PublicIssuer { addresses: &["scalr.io"], pins: &[("sub", After("account:"))], example: "sub: account:NAME:*" },
    PublicIssuer {
        addresses: &["studio.datachain.ai/api"],
        pins: &[("sub", After("credentials:"))],
        example: "sub: credentials:TEAM/*",
    },
    PublicIssuer {
        addresses: &["tokens.cloud.shisho.dev"],
        pins: &[("sub", After("job:"))],
        example: "sub: job:ORGANIZATION_ID:*",
    },
    PublicIssuer {
        addresses: &["proidc.upbound.io"],
        pins: &[("sub", After("mcp:"))],
        example: "sub: mcp:ORGANIZATION/*",
    },
    PublicIssuer {
        addresses: &["oidc.vercel.com"],
        pins: &[("owner_id", Exact), ("owner", Exact), ("project_id", Exact), ("sub", After("owner:"))],
        example: "owner_id, or sub: owner:TEAM:*",
    },
    PublicIssuer {
        addresses: &["api.pulumi.com/oidc"],
        pins: &[
            ("aud", Exact),
            ("org", Exact),
            ("sub", After("pulumi:deploy:org:")),
            ("sub", After("pulumi:environments:org:")),
        ],
        example: "aud: ORGANIZATION",
    },
    PublicIssuer { addresses: &["sandboxes.cloud"], pins: &[("aud", Exact)], example: "aud: ORGANIZATION" },
    PublicIssuer {
        addresses: &["cognito-identity.amazonaws.com"],
        pins: &[("aud", Exact), ("sub", Exact)],
        example: "aud: IDENTITY_POOL_ID",
    },
    // The customers of IBM Turbonomic share its clusters.
    PublicIssuer {
        addresses: &[
            "rh-oidc.s3.us-east-1.amazonaws.com/22ejnvnnturfmt6km08idd0nt4hekbn7",
            "rh-oidc.s3.us-east-1.amazonaws.com/23e3sd27sju1hoou6ohfs68vbno607tr",
            "rh-oidc.s3.us-east-1.amazonaws.com/23ne21h005qjl3n33d8dui5dlrmv2tmg",
            "rh-oidc.s3.us-east-1.amazonaws.com/24jrf12m5dj7ljlfb4ta2frhrcoadm26",
            "oidc.op1.openshiftapps.com/2f785sojlpb85i7402pk3qogugim5nfb",
            "oidc.op1.openshiftapps.com/2c51blsaqa9gkjt0o9rt11mle8mmropu",
        ],
        pins: &[("kubernetes.io.namespace", Exact), ("sub", After(SERVICE_ACCOUNT))],
        example: "sub: system:serviceaccount:TENANT_ID:*",
    },
    // AWS tells Microsoft Sentinel's customers apart by the session's name, which any caller chooses here.
    PublicIssuer {
        addresses: &["sts.windows.net/33e01921-4d64-4f8c-a055-5bdaffd5e33d"],
        pins: &[],
        example: "no claim is known to name one, so use another issuer",
    },
];

/// Gives each issuer's addresses, and the claims that can name an owner there, for the manual.
#[cfg(test)]
pub fn owner_claims() -> impl Iterator<Item = (&'static [&'static str], Vec<String>)> {
    let describe = |(claim, pin): &(&str, Pin)| match pin {
        Exact => format!("`{claim}`"),
        After(start) => format!("`{claim}` starting with `{start}OWNER`"),
        Email => format!("`{claim}` in your domain"),
    };
    ALL.iter().map(move |issuer| (issuer.addresses, issuer.pins.iter().map(describe).collect()))
}

impl Pin {
    fn holds(self, pattern: &Pattern) -> bool {
        let (start, is_whole) = pattern.literal_start();
        match self {
            Exact => is_whole,
            After(label) => start.strip_prefix(label).is_some_and(|owner| is_whole || owner.contains(['/', ':', '@'])),
            Email => {
                let domain = pattern.literal_end().rsplit_once('@').map(|(_, domain)| domain);
                is_whole || domain.is_some_and(|domain| !OPEN_DOMAINS.contains(&domain))
            }
        }
    }
}

impl PublicIssuer {
    pub fn find(issuer: &str) -> Option<&'static Self> {
        let address = issuer.trim_start_matches("https://").trim_end_matches('/');
        ALL.iter().find(|known| known.addresses.contains(&address))
    }

    pub fn is_pinned_by(&self, given: &ClaimPattern) -> bool {
        self.pins.iter().any(|(claim, pin)| *claim == given.claim && pin.holds(&given.pattern))
    }

    /// Whether an outsider cannot choose the claim's value.
    pub fn names_an_owner(&self, claim: &str) -> bool {
        self.pins.iter().any(|(known, _)| *known == claim)
    }
}
