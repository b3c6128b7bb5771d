//! The files that must name every kind.

use clap::ValueEnum;

use crate::quirks::StoreKind;
use crate::resources::{GROUP, Kind, crd};
use crate::testing::assert_generated;

const ARGO_CD_HEAD: &str = "\
# Teaches Argo CD the health of every kind. Without it they count as healthy whatever their status.
#   kubectl -n argocd patch configmap argocd-cm --patch-file examples/argocd-health.yaml
# Generated from the code by `BUCKETPASS_REGENERATE=1 cargo test`.
data:
";

#[test]
fn argo_cd_has_a_health_check_for_every_kind() {
    let key = |kind: Kind| format!("  resource.customizations.health.{GROUP}_{}", kind.name());
    let [first, others @ ..] = Kind::ALL;
    let mut text = format!("{ARGO_CD_HEAD}{}: &health |\n", key(first));
    text.extend(include_str!("argo_cd.lua").lines().map(|line| format!("    {line}\n")));
    text.extend(others.map(|kind| format!("{}: *health\n", key(kind))));
    assert_generated("examples/argocd-health.yaml", &text);
}

#[test]
fn the_chart_grants_and_validates_every_kind() {
    let template = |name: &str| {
        std::fs::read_to_string(format!("{}/charts/bucketpass/templates/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
    };
    for kind in Kind::ALL {
        let rights = template("rbac.yaml") + &template("delegation.yaml");
        let named: Vec<&str> = rights.split(|c: char| c.is_whitespace() || "[],".contains(c)).collect();
        for name in [kind.plural().into(), format!("{}/status", kind.plural()), crd::name(kind)] {
            assert!(named.contains(&&*name), "rbac.yaml lacks {name}");
        }
        assert!(
            template("validation.yaml").contains(&format!("{:?}", kind.plural())),
            "validation.yaml lacks {kind:?}"
        );
    }
}

#[test]
fn the_chart_and_the_manual_name_every_kind_of_store() {
    for file in ["charts/bucketpass/values.schema.json", "charts/bucketpass/values.yaml", "docs/tasks/stores.md"] {
        let text = std::fs::read_to_string(format!("{}/{file}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        for kind in StoreKind::value_variants() {
            assert!(text.contains(kind.name()), "{file} lacks {}", kind.name());
        }
    }
}
