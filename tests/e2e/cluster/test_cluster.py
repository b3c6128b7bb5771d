"""Resources and their status, with the operator running as the chart's service account."""

import json
import re
import sys
import time

import pytest
import yaml
from botocore.exceptions import ClientError

from bed.cluster import ISSUER, Installation, Namespace, condition, core, example
from bed.issuer import Authority, Issuer
from bed.process import BINARY, REPO, clean_env, eventually, free_port, run
from bed.server import ROLE, allow, deny, policy, provider, resource, role
from bed.store import on_each_store, outcome

pytest_plugins = ["bed.cluster"]

WORKLOAD = """
import sys, boto3, botocore.exceptions
s3, own = boto3.client("s3"), sys.argv[1]
s3.put_object(Bucket="data", Key=f"{own}/hello", Body=b"mine")
print(s3.get_object(Bucket="data", Key=f"{own}/hello")["Body"].read().decode())
print(s3.list_objects_v2(Bucket="data", Prefix=f"{own}/")["KeyCount"])
for call in (s3.get_object, s3.put_object):
    try:
        call(Bucket="data", Key="team-other/hello")
    except botocore.exceptions.ClientError as error:
        print(error.response["Error"]["Code"])
"""


def put(s3, bucket, key="key"):
    return outcome(s3.put_object, Bucket=bucket, Key=key, Body=b"x")


@on_each_store
def test_a_service_account_gets_its_namespaces_folder_and_no_other(site, store, tmp_path):
    (server,) = site.start()
    store.s3.put_object(Bucket=store.bucket("data"), Key="team-other/hello", Body=b"theirs")
    site.kubectl("apply", "-f", REPO / "examples/workloads.yaml")
    site.kubectl("wait", "--for=condition=Ready", "--timeout=60s", "-f", REPO / "examples/workloads.yaml")
    assert site.kubectl("get", "rp", "--no-headers").stdout.split()[:4] == [
        "workloads",
        "True",
        "Ready",
        ROLE + "workloads",
    ]

    team, token = Namespace(site.cluster, "team"), tmp_path / "token"
    token.write_text(team.token("default", "--audience=bucketpass"))
    env = clean_env(AWS_WEB_IDENTITY_TOKEN_FILE=token, AWS_ROLE_ARN=ROLE + "workloads", AWS_ENDPOINT_URL=server.url)
    assert run(sys.executable, "-c", WORKLOAD, team.name, env=env).stdout.split() == [
        "mine",
        "1",
        *["AccessDenied"] * 2,
    ]
    assert store.read("data", f"{team.name}/hello") == b"mine"

    assert outcome(server.exchange, site.token("default", "--audience=bucketpass"), "workloads") == "AccessDenied"
    assert outcome(server.exchange, team.token(), "workloads") == "InvalidIdentityToken"

    explain = ("explain", "--role=workloads", "--token-file", token, "--action=s3:GetObject", "--resource")
    assert "OwnObjects" in site.cli(*explain, f"data/{team.name}/hello").stdout
    assert site.cli(*explain, "data/team-other/hello", check=False).returncode == 1
    assert "namespace-folder" in site.cli("token", token).stdout

    before, began = site.reviews(), time.monotonic()
    assert all(server.exchange(token.read_text(), "workloads") for _ in range(50))
    assert site.reviews() - before <= 1 + (time.monotonic() - began) / 5

    team.kubectl("delete", "serviceaccount", "default")
    # The API server remembers a good review for ten seconds, and bucketpass for five.
    eventually(lambda: outcome(server.exchange, token.read_text(), "workloads") != "ok", interval=0.5)
    with pytest.raises(ClientError, match="InvalidIdentityToken.*TokenReview"):
        server.exchange(token.read_text(), "workloads")


def test_edits_reach_live_credentials_which_survive_a_restart(site, store, issuer):
    (server,), bucket = site.start(), store.bucket()
    site.ready(provider(issuer), policy("files", allow()), role("staff", "files"))
    s3 = server.s3(server.exchange(issuer.token(), "staff"))
    assert put(s3, bucket) == "ok"

    site.ready(policy("files", allow(), deny("s3:PutObject", f"{bucket}/key")))
    assert (put(s3, bucket), put(s3, bucket, "other")) == ("AccessDenied", "ok")
    server.kill()
    server.start()
    server.wait()
    assert (put(s3, bucket), put(s3, bucket, "other")) == ("AccessDenied", "ok")

    def becomes(expected):
        eventually(lambda: put(s3, bucket, "other") == expected)

    for change, undo in [
        (lambda: site.kubectl("delete", "s3policy", "files"), policy("files", allow())),
        (lambda: site.apply(role("staff", "files", trust=[{"claims": {"sub": "bob"}}])), role("staff", "files")),
        (lambda: site.kubectl("delete", "rp", "staff"), role("staff", "files")),
    ]:
        change()
        becomes("AccessDenied")
        site.apply(undo)
        becomes("ok")
    site.kubectl("patch", "rp", "staff", "--type=merge", "-p", '{"metadata": {"finalizers": ["example.com/hold"]}}')
    site.kubectl("delete", "rp", "staff", "--wait=false")
    becomes("AccessDenied")


def test_any_order_converges_and_argo_cd_reads_each_state(site, issuer):
    scripts = yaml.safe_load((REPO / "examples/argocd-health.yaml").read_text())["data"]

    def health(resource):
        script = scripts[f"resource.customizations.health.bucketpass.dev_{resource['kind']}"]
        return json.loads(run("argohealth", script, input=json.dumps(resource)).stdout)

    site.apply(role("staff", "files"))
    unwatched = site.resource("RolePolicy", "staff")
    assert unwatched["status"]["observedGeneration"] == -1
    assert (condition(unwatched)["status"], condition(unwatched)["reason"]) == ("Unknown", "NotWatched")
    assert health(unwatched)["status"] == "Progressing"

    (server,) = site.start()
    waiting = site.settled("RolePolicy", "staff", "ProviderNotFound")
    assert condition(waiting, "Reconciling")["status"] == "True" and not condition(waiting, "Stalled")
    assert health(waiting) == {"status": "Progressing", "message": condition(waiting)["message"]}
    site.apply(provider(issuer))
    site.settled("RolePolicy", "staff", "PolicyNotFound")
    site.apply(policy("files", allow()))
    ready = site.settled("RolePolicy", "staff")
    assert [each["type"] for each in ready["status"]["conditions"]] == ["Ready"]
    assert ready["spec"] == unwatched["spec"] and "finalizers" not in ready["metadata"]
    assert health(ready)["status"] == health(site.settled("OpenIDProvider", "idp"))["status"] == "Healthy"

    site.apply(policy("files", allow(Effect="Permit")))
    stalled = site.settled("Policy", "files", "InvalidDocument")
    assert health(stalled) == {"status": "Degraded", "message": condition(stalled)["message"]}
    events = ("events", "--field-selector=involvedObject.name=files,type=Warning")
    assert [each["reason"] for each in eventually(lambda: site.get(*events)["items"])] == ["InvalidDocument"]

    server.kill()
    site.apply(provider(issuer, audiences=["other"]))
    stale = site.resource("OpenIDProvider", "idp")
    assert condition(stale)["status"] == "True" and health(stale)["status"] == "Progressing"


@pytest.mark.parametrize("listed", [False, True], ids=["watched", "listed"])
def test_an_invalid_policy_stalls_only_itself_and_its_roles(site, store, issuer, listed):
    deep = "bottom"
    for _ in range(200):
        deep = {"a": deep}
    if not listed:
        site.start()
    site.apply(resource("Policy", "deep", document=deep), policy("typo", allow(Effect="Permit")))
    (server,), bucket = site.replicas or site.start(), store.bucket()
    site.apply(role("deep", "good", "deep"), role("typo", "good", "typo"))
    site.ready(provider(issuer), policy("good", allow()), role("good", "good"))

    typo = site.settled("Policy", "typo", "InvalidDocument")
    assert re.search(r"spec\.document\.Statement\[0\]\.Effect.*Permit", condition(typo, "Stalled")["message"])
    assert "64" in condition(site.settled("Policy", "deep", "InvalidSpec"), "Stalled")["message"]
    for name in ("deep", "typo"):
        site.settled("RolePolicy", name, "PolicyInvalid")
        assert outcome(server.exchange, issuer.token(), name) == "AccessDenied"
    assert put(server.s3(server.exchange(issuer.token(), "good")), bucket) == "ok"
    site.cli("explain", "--policy=good", "--action=s3:GetObject", "--resource=a/b")
    site.kubectl("delete", "s3policy", "deep")
    site.settled("RolePolicy", "deep", "PolicyNotFound")
    assert server.metric("watch_errors_total") == 0


def test_a_second_claim_provider_is_stalled_and_the_first_keeps_working(site, store, issuer):
    (server,), bucket = site.start(), store.bucket()
    site.ready(provider(issuer, "older", policyClaim={}), policy("files", allow()))
    # Creation times have whole seconds, and on a tie the name decides.
    created = site.resource("OpenIDProvider", "older")["metadata"]["creationTimestamp"]
    eventually(
        lambda: json.loads(site.admit(core("ConfigMap", "clock")).stdout)["metadata"]["creationTimestamp"] > created
    )
    site.apply(provider(issuer, "newer", policyClaim={}), role("staff", "files", provider="newer"))
    assert '"older"' in condition(site.settled("OpenIDProvider", "newer", "ClaimFlowTaken"), "Stalled")["message"]
    assert site.settled("OpenIDProvider", "older")["status"]["roleArn"] == ROLE + "claims@older"
    site.settled("RolePolicy", "staff")
    token = issuer.token(policy="files")
    for name in ("claims@older", "staff"):
        assert put(server.s3(server.exchange(token, name)), bucket) == "ok"
    assert outcome(server.exchange, token, "claims@newer") == "AccessDenied"
    site.kubectl("delete", "oidcp", "older")
    site.settled("OpenIDProvider", "newer")


def test_the_api_server_rejects_what_it_can(cluster, issuer):
    home = Namespace(cluster)
    home.kubectl("apply", "--dry-run=server", "-f", REPO / "examples/people.yaml")
    home.apply(role("week", session={"duration": "167h59m", "maxDuration": "7d"}))
    for wrong, message in [
        (provider(issuer, kubernetes={}), "exactly one of issuer and kubernetes"),
        (resource("OpenIDProvider", "a", audiences=["a"]), "exactly one of issuer and kubernetes"),
        (resource("OpenIDProvider", "a", audiences=["a"], kubernetes={}, userInfo=True), "does not go with"),
        (provider(issuer, audiences=[]), "spec.audiences"),
        (provider(issuer, jwks="{}", jwksUrl=issuer.url), "at most one of jwks and jwksUrl"),
        (provider(issuer, caBundle={}), "exactly one of pem"),
        (provider(issuer, revocations=[{"subject": "a", "issuedBefore": "today"}]), "issuedBefore"),
        (role("a", trust=[]), "spec.trust"),
        (role("a", trust=[{}]), "spec.trust[0]"),
        (role("a", trust=[{"anyone": False}]), "must be true"),
        (role("a", trust=[{"anyone": True, "claims": {"a": "b"}}]), "spec.trust[0]"),
        (role("a", trust=[{"claims": {}}]), "spec.trust[0].claims"),
        (role("a", trust=[{"serviceAccount": {"namespace": "a"}}]), "serviceAccount.name"),
        (role("a", session={"maxDuration": "8d"}), "at most 7d"),
        (role("a", session={"duration": "169h"}), "at most 7d"),
        (role("a", session={"duration": "soon"}), "spec.session.duration"),
        (role("a", polices=["a"]), "spec.polices"),
        (resource("Policy", "a"), "spec.document"),
    ]:
        done = home.apply(wrong, check=False)
        assert done.returncode != 0 and message in done.stderr, (wrong, done.stderr)


def test_a_changed_ca_takes_effect(site, authority, tmp_path, request):
    (server,), issuer = site.start(), Issuer(authority=authority)
    request.addfinalizer(issuer.stop)
    bundle = {"configMapKeyRef": {"name": "ca", "key": "ca.crt"}}
    site.apply(provider(issuer, caBundle=bundle), policy("files", allow()), role("staff", "files"))
    site.settled("OpenIDProvider", "idp", "ReferenceNotFound")
    wrong = Authority(tmp_path / "wrong")
    for signer, reason, expected in [
        (wrong, "DiscoveryFailed", "IDPCommunicationError"),
        (authority, "Ready", "ok"),
        (wrong, "DiscoveryFailed", "IDPCommunicationError"),
    ]:
        site.apply(core("ConfigMap", "ca", data={"ca.crt": signer.ca.read_text()}))
        site.settled("OpenIDProvider", "idp", reason)
        assert outcome(server.exchange, issuer.token(), "staff") == expected


def test_its_own_secrets_and_the_api_servers_audience_are_refused(site, issuer):
    site.start()
    for name, key in [("bucketpass-keyring", "keyring.json"), ("store", "accessKey")]:
        reference = {"name": name, "key": key}
        login = provider(issuer, f"login-{name}", login={"clientId": "a", "clientSecretRef": reference})
        site.apply(login, provider(issuer, f"ca-{name}", caBundle={"secretKeyRef": reference}))
        for use in ("login", "ca"):
            assert condition(site.settled("OpenIDProvider", f"{use}-{name}", "ReservedSecret"), "Stalled")
    site.apply(resource("OpenIDProvider", "cluster", kubernetes={}, audiences=["bucketpass", ISSUER]))
    assert "own audience" in condition(site.settled("OpenIDProvider", "cluster", "InvalidSpec"), "Stalled")["message"]


@pytest.mark.slow
def test_an_outdated_crd_shows_as_a_warning(site, issuer, request):
    request.addfinalizer(site.cluster.apply_crds)
    field = "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/revocations"
    older = json.dumps([{"op": "remove", "path": field}])
    site.kubectl("patch", "crd", "openidproviders.bucketpass.dev", "--type=json", "-p", older)
    site.start()
    site.ready(provider(issuer), policy("files", allow()))
    (warning,) = site.resource("OpenIDProvider", "idp")["status"]["warnings"]
    assert "outdated" in warning and "spec.revocations" in warning
    assert "warnings" not in site.resource("Policy", "files")["status"]
    site.cluster.apply_crds()
    eventually(lambda: "warnings" not in site.resource("OpenIDProvider", "idp")["status"], timeout=120, interval=0.5)


def test_unquoted_values_mean_the_same_in_the_cluster_as_in_a_file(site, issuer, tmp_path):
    (server,), file = site.start(), tmp_path / "role.yaml"
    text = yaml.safe_dump_all([provider(issuer), policy("files", allow()), role("staff", "files", trust="RULES")])
    file.write_text(text.replace("RULES", "[{claims: {a: yes, b: no, c: on, d: 010}}]"))
    site.kubectl("apply", "-f", file)
    stored = site.settled("RolePolicy", "staff")["spec"]["trust"][0]["claims"]
    assert stored == {"a": True, "b": False, "c": True, "d": 8}
    site.settled("OpenIDProvider", "idp")
    run(BINARY, "check", file)
    written = {"a": "yes", "b": "no", "c": "on", "d": "010"}
    for claims in [stored, *(stored | {name: value} for name, value in written.items())]:
        (tmp_path / "claims.json").write_text(json.dumps(claims))
        request = ("--role=staff", "--claims", tmp_path / "claims.json", "--action=s3:GetObject", "--resource=a/b")
        offline = run(BINARY, "explain", "-f", file, *request, check=False).returncode
        live = outcome(server.exchange, issuer.token(**claims), "staff")
        assert (offline, live) == ((0, "ok") if claims == stored else (1, "AccessDenied"))


def test_the_alerts_name_real_metrics_and_the_log_is_json(cluster, issuer, tmp_path, request):
    # A series appears with its first event, so this store is down.
    site = Installation(cluster, tmp_path, f"http://127.0.0.1:{free_port()}")
    request.addfinalizer(site.close)
    site.flags.remove("--wait-for-store")
    (server,) = site.start()
    site.ready(provider(issuer), policy("files", allow()), role("staff", "files"))
    assert put(server.s3(server.exchange(issuer.token(), "staff")), "bucket") == "ServiceUnavailable"
    series = set(re.findall(r"^\w+", server.get("/metrics"), re.MULTILINE))
    (group,) = example("alerts.yaml")[0]["spec"]["groups"]
    # The tests of moves have this one's series.
    for rule in (each for each in group["rules"] if each["alert"] != "BucketpassMoveStalled"):
        named = set(re.findall(r"bucketpass_\w+", rule["expr"]))
        assert named and named <= series, rule["alert"]
    assert "listening" in [json.loads(line)["message"] for line in server.output().splitlines()]


def test_commands_in_the_wrong_namespace_name_it(site, issuer):
    site.apply(provider(issuer))
    empty = Namespace(site.cluster)
    for command in [
        ("token", issuer.token()),
        ("explain", "--action=s3:GetObject", "--resource=data/key"),
        ("keyring", "rotate"),
    ]:
        done = run(BINARY, *command, "-n", empty.name, env=site.cluster.env, check=False)
        assert done.returncode and re.search(f'namespace "{empty.name}" has no .*; try -n test-', done.stderr)


def test_commands_warn_of_resources_that_no_bucketpass_has_seen(site):
    question = ("explain", "--policy=files", "--action=s3:GetObject", "--resource=data/key")
    site.apply(policy("files", allow()))
    unseen = site.cli(*question)
    assert f'warning: no bucketpass has seen the resources in namespace "{site.name}"' in unseen.stderr

    site.start()
    site.settled("Policy", "files")
    seen = site.cli(*question)
    assert (seen.stdout, seen.stderr) == (unseen.stdout, "")


def test_warnings_and_each_new_message_reach_kubectl_and_events(site):
    site.start()
    resources = example("workloads.yaml")
    resources[2]["spec"]["trust"] = [{"claims": {"namespace": "team-a"}}]
    site.ready(*resources)
    (warning,) = site.resource("RolePolicy", "workloads")["status"]["warnings"]
    assert 'did you mean "kubernetes.io.namespace"' in warning
    heads, row = (line.split() for line in site.kubectl("get", "rp").stdout.splitlines())
    columns = dict(zip(heads, row, strict=True))
    assert [columns[name] for name in ("PROVIDER", "POLICIES", "WARNINGS")] == ["cluster", '["namespace-folder"]', "1"]

    def told(name):
        events = site.get("events", f"--field-selector=involvedObject.name={name},type=Warning")["items"]
        return [event["message"] for event in events]

    eventually(lambda: warning in told("workloads"))
    for typo in ("allow", "Permit"):
        site.apply(policy("typo", allow(Effect=typo)))
        eventually(lambda typo=typo: any(f'not "{typo}"' in message for message in told("typo")))
