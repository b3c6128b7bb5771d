"""An installation of 0.2.0 gets this release, and neither its new CRDs nor any new value."""

import pytest

from bed.cluster import CHART, Cluster, Installation, Namespace
from bed.process import REPO, eventually, run
from bed.server import allow, pair, policy, provider, resource, role, static_key
from bed.store import outcome

RELEASED = "39248ae"


@pytest.mark.slow
def test_it_behaves_as_before_under_the_old_rights_and_under_the_new_chart(store, issuer, tmp_path):
    run("sh", "-ec", f"git -C {REPO} archive {RELEASED} charts crds | tar -x", cwd=tmp_path)
    (tmp_path / "cluster").mkdir()
    with Cluster(tmp_path / "cluster") as cluster:
        cluster.kubectl("apply", "-f", tmp_path / "crds")
        cluster.kubectl("wait", "--for=condition=Established", "-f", tmp_path / "crds")
        site = Installation(
            cluster, tmp_path, store.url, "--set=delegation.enabled=true", chart=tmp_path / "charts/bucketpass"
        )
        site.had_outage, team, name = True, Namespace(cluster, "team"), store.bucket()
        teams = resource(
            "Delegation", "teams", namespaces=[team.name], provider="idp", boundary=["all"], trust=[{"anyone": True}]
        )
        site.apply(provider(issuer), policy("all", allow()), role("staff", "all"), teams, *static_key("job", "all"))
        team.apply(policy("all", allow()), role("app", "all"))

        def serves():
            (replica,) = site.start()
            team.settled("RolePolicy", "app")
            sessions = [
                eventually(lambda each=each: replica.exchange(issuer.token(), each))
                for each in ("staff", f"{team.name}/app")
            ]
            for s3 in map(replica.s3, [*sessions, pair("job")]):
                assert outcome(s3.put_object, Bucket=name, Key="k", Body=b"x") == "ok"
                assert s3.list_buckets()["Buckets"] == store.s3.list_buckets()["Buckets"]
            assert "no new Bucket is seen" in replica.output() and replica.metric("store_up") == 1
            assert [each["metadata"]["name"] for each in site.get("secrets")["items"] if "seen" in each["type"]] == []
            assert site.cli("who-can", "--action=s3:GetObject", "--resource=a/b").stdout
            replica.stop()

        def pod():
            """Gives its spec but for the image's tag, which is the release's version."""
            spec = site.get("deployment", "bucketpass")["spec"]["template"]["spec"]
            untagged = [each | {"image": each["image"].rpartition(":")[0]} for each in spec["containers"]]
            return spec | {"containers": untagged}

        try:
            serves()
            before = pod()
            site.helm("upgrade", "bucketpass", CHART, "--reuse-values")
            assert pod() == before
            serves()
        finally:
            site.close()
