"""A team's own key pair: what it can do, what its status says, and when it ends."""

import base64
import hashlib
import json
import re
import shlex
import time

import pytest

from bed.cluster import Namespace, condition, core
from bed.process import clean_env, eventually, manual, run
from bed.server import ROLE, allow, document, policy, provider, resource, role
from bed.store import client, outcome
from bed.workloads import CLUSTER, Team, from_page, install, uploader

pytest_plugins = ["bed.cluster", "bed.workloads"]


@pytest.fixture(scope="module")
def site(own_cluster, stores, tmp_path_factory):
    """The cluster is its own, since an installation sees the WorkloadKeys of every namespace."""
    site = install(own_cluster, stores("seaweedfs"), tmp_path_factory.mktemp("keys"), "validation.enabled=true")
    site.server = site.replica(site.serve_webhooks("validating"), port=site.port).wait()
    yield site
    site.close()
    refused = [call["responseStatus"]["message"] for call in site.calls() if call["responseStatus"].get("code") == 403]
    assert all('"secrets"' in message or "being terminated" in message for message in refused)


def test_rclone_mc_and_the_aws_cli_work_from_the_manuals_secrets_inside_the_boundary(team, site, tmp_path):
    for name, manifest in from_page("workload-keys.md").items():
        team.write(json.loads(json.dumps(manifest).replace("team-a", team.name)))
        team.settled("WorkloadKey", name)
    team.key("mc", template={"MC_HOST_s3": "http://{{accessKeyId}}:{{secretAccessKey}}@{{host}}"})
    variables = team.secret("loki")
    assert (variables["AWS_ENDPOINT_URL"], variables["AWS_REGION"], len(variables)) == (site.server.url, "us-east-1", 4)
    (tmp_path / "file").write_text("x")
    (tmp_path / "credentials").write_text(team.secret("backup")["credentials"])
    of_file = {"AWS_SHARED_CREDENTIALS_FILE": tmp_path / "credentials", "AWS_ENDPOINT_URL": site.server.url}
    remote = f":s3,provider=Other,env_auth,no_check_bucket,endpoint='{site.server.url}':"
    for command, target, env in [
        ("rclone copyto --retries=1 file", remote, variables),
        ("mc cp file", "s3/", team.secret("mc")),
        ("aws s3 cp file", "s3://", of_file),
    ]:
        for folder, is_allowed in [(team.name, True), ("team-other", False)]:
            where = f"{target}data/{folder}/{command[:2]}"
            done = run(*command.split(), where, env=clean_env(HOME=tmp_path, **env), cwd=tmp_path, check=False)
            assert (done.returncode == 0) == is_allowed, done.stderr
    written = [
        line for line in site.server.outcomes() if line["operation"] == "PutObject" and line["role"] == team.role
    ]
    allowed = {(line["workloadKey"], line["subject"]) for line in written if line["decision"] == "allow"}
    subject = f"system:serviceaccount:{team.name}:default"
    assert allowed == {(f"{team.name}/{name}", subject) for name in ("loki", "mc", "backup")}

    account = f"--as=system:serviceaccount:{site.name}:{site.account}"
    for verb in ("get", "list", "watch", "patch", "delete"):
        assert team.kubectl("auth", "can-i", verb, "secrets", account, check=False).stdout == "no\n"
    found = team.resource("WorkloadKey", "loki")
    assert team.get("secret", "loki")["metadata"]["ownerReferences"][0]["uid"] == found["metadata"]["uid"]
    shown = json.dumps(found) + site.server.output() + json.dumps(site.server.audit()) + json.dumps(team.get("events"))
    assert variables["AWS_SECRET_ACCESS_KEY"] not in shown
    assert re.search(rf"loki +True +Ready +{team.role} +default +20\d\d-", team.kubectl("get", "s3workloadkey").stdout)


def test_the_pair_is_its_service_account_in_an_admins_role_too(site, team):
    homes = policy(
        "homes", allow("s3:PutObject", "data/${aws:username}/*", "data/${jwt:kubernetes.io.serviceaccount.name}/*")
    )
    trust = [{"serviceAccount": {"namespace": "*", "name": "*"}}]
    site.ready(homes, role("homes", "homes", provider="cluster", trust=trust, workloadKeys=True))
    site.kubectl("delete", "s3delegation", team.name)
    team.key(role="homes")
    team.key("other", role="homes", serviceAccount="absent")
    token = team.token("default", "--audience=bucketpass")
    claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
    digest = hashlib.sha256(f"openid:{claims['sub']}:{claims['iss']}".encode()).digest()
    username = base64.urlsafe_b64encode(digest).decode().rstrip("=")
    assert team.writes(site.server.exchange(token, "homes"), username) == team.writes(team.pair(), username) == "ok"
    assert [team.writes(team.pair("other"), each) for each in ("absent", "default", username)] == [
        "ok",
        *["AccessDenied"] * 2,
    ]

    site.ready(resource("WorkloadKey", "own", role="homes"))
    assert site.get("secret", "own")["type"].startswith("bucketpass.dev/workload-key.")
    refused = site.apply(resource("WorkloadKey", "own", role="homes", secretName="bucketpass-move-x"), check=False)
    assert "keeps the names that start with bucketpass-" in refused.stderr


def test_status_says_what_to_do_and_nothing_is_delivered_meanwhile(site, issuer):
    team = Team(site, is_bound=False, workloadKeys=False)
    site.ready(provider(issuer), role("people", provider="idp", workloadKeys=True))
    assert f'did you mean "{team.role}"' in team.key(role="uploader", reason="RoleNotFound")
    assert "kubernetes: {}" in team.key(role="people", reason="NotAdmitted")
    assert "workloadKeys: true in its Delegations" in team.key(reason="NotAdmitted")
    team.write(uploader(trust=[{"serviceAccount": {"name": "loki"}}]))
    team.delegate()
    eventually(lambda: "trust[0] does not match" in team.key(serviceAccount="other", reason="NotAdmitted"))
    assert "delivery" not in team.resource("WorkloadKey", "app")["status"]

    message = team.key(serviceAccount="loki", reason="SecretForbidden")
    team.cluster.kubectl(*shlex.split(re.search("`kubectl (.*)`", message)[1]))
    team.settled("WorkloadKey", "app")
    assert team.writes(team.pair()) == "ok"


def test_no_key_is_another_namespaces_account_and_none_overwrites_a_secret(site, team):
    other = Team(site)
    other.key()
    assert "no Delegation lets role" in team.key(role=other.role, reason="NotAdmitted")
    for account in (f"{other.name}:default", f"{other.name}/default", None):
        manifest = resource("WorkloadKey", "app", role=other.role, serviceAccount=account)
        refused = team.kubectl("create", "--dry-run=server", "-f", "-", input=json.dumps(manifest), check=False)
        assert "spec.serviceAccount" in refused.stderr

    team.key()
    team.apply(core("Secret", "theirs", stringData={"password": "kept"}))
    team.apply(core("Secret", "sealed", stringData={"password": "kept"}, immutable=True))
    for name in ("theirs", "sealed", "app"):
        before = team.get("secret", name)
        assert f'Secret "{name}" is someone else' in team.key("second", secretName=name, reason="SecretTaken")
        assert team.get("secret", name) == before

    # A status that is copied from another's WorkloadKey neither yields nor breaks their pair.
    theirs, own = other.pair(), team.pair()
    forged = other.resource("WorkloadKey", "app")["status"]["delivery"]
    forged["pairs"][0]["issued"] = "2099-01-01T00:00:00Z"
    team.kubectl(
        "patch",
        "workloadkey/app",
        "--subresource=status",
        "--type=merge",
        "-p",
        json.dumps({"status": {"delivery": forged | {"attempt": None}}}),
    )
    delivered = team.pair(unlike=own)
    assert delivered["AccessKeyId"] != theirs["AccessKeyId"] and other.writes(theirs) == "ok"
    assert team.writes(delivered) == "AccessDenied"


def test_a_mistake_in_a_template_is_refused_at_apply_by_name(team):
    for template, words in [({"a": "{{accessKey}}"}, 'no placeholder "accessKey"'), ({"a": "x" * 20_000}, "16 KiB")]:
        assert (
            words in team.apply(resource("WorkloadKey", "app", role=team.role, template=template), check=False).stderr
        )
    assert "cannot be written" in team.key(secretMetadata={"labels": {"a": "not a label"}}, reason="SecretNotWritten")
    team.key(secretName="named", secretMetadata={"labels": {"a": "b"}, "annotations": {"c": "d"}})
    metadata = team.get("secret", "named")["metadata"]
    assert (metadata["labels"]["a"], metadata["annotations"]) == ("b", {"c": "d"})


ENDINGS = {
    "the WorkloadKey": lambda team: team.kubectl("delete", "workloadkey", "app"),
    "the role": lambda team: team.kubectl("delete", "rp", "uploader"),
    "its workloadKeys": lambda team: team.write(uploader(assumeRole=True, workloadKeys=False)),
    "the trust rule": lambda team: team.write(uploader(assumeRole=True, trust=[{"serviceAccount": {"name": "other"}}])),
    "the Delegation": lambda team: team.site.kubectl("delete", "s3delegation", team.name),
    "the Delegation's workloadKeys": lambda team: team.delegate(assumeRole=True, workloadKeys=False),
    "the namespace": lambda team: team.kubectl("delete", "namespace", team.name, "--wait=false"),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_pair_and_its_sessions_end_when_this_goes(site, ending):
    team = Team(site, assumeRole=True)
    team.write(uploader(assumeRole=True))
    team.key()
    pair, narrowing = team.pair(), json.dumps(document(allow("s3:PutObject", f"data/{team.name}/*")))
    assume = client(site.server.url, pair, "sts").assume_role
    session = eventually(lambda: assume(RoleArn=ROLE + team.role, RoleSessionName="job", Policy=narrowing))[
        "Credentials"
    ]
    assert team.writes(pair) == team.writes(session) == "ok"
    assert outcome(client(site.server.url, session).get_object, Bucket="data", Key=f"{team.name}/k") == "AccessDenied"
    eventually(lambda: site.server.audit()[-1]["workloadKey"] == f"{team.name}/app")
    ENDINGS[ending](team)
    eventually(lambda: team.writes(pair) in ("AccessDenied", "InvalidAccessKeyId"), timeout=2)
    assert team.writes(session) == "AccessDenied"


def make_anew(namespace):
    """With no controllers here, all that the namespace held is there again."""
    namespace.kubectl("delete", "namespace", namespace.name, "--wait=false")
    emptied = json.dumps(namespace.get("namespace", namespace.name) | {"spec": {"finalizers": []}})
    namespace.kubectl("replace", "--raw", f"/api/v1/namespaces/{namespace.name}/finalize", "-f", "-", input=emptied)
    # Times of creation are whole seconds.
    time.sleep(1)
    Namespace(namespace.cluster, name=namespace.name)


def test_a_pair_does_not_come_back_with_a_workload_key_or_a_namespace_of_the_same_name(site, team):
    team.key()
    first = team.pair()
    team.kubectl("delete", "workloadkey/app", "secret/app")
    team.key()
    second = team.pair()
    assert (team.writes(first), team.writes(second)) == ("InvalidAccessKeyId", "ok")

    host = Team(site, trust=[{"anyone": True}])
    host.write(uploader(trust=[{"anyone": True}]))
    team.key("guest", role=host.role)
    guest = team.pair("guest")
    assert team.writes(guest, host.name) == "ok"
    make_anew(host)
    eventually(lambda: "a new pair would work" in condition(team.resource("WorkloadKey", "guest"))["message"])
    assert team.writes(guest, host.name) == "AccessDenied"

    make_anew(team)
    team.settled("WorkloadKey", "app", "NotAdmitted")
    assert team.writes(second) == "AccessDenied"


def test_a_revocation_ends_the_pair_and_the_manuals_rotation_gets_past_issued_before(site, team):
    team.key("loki")
    old, subject = team.pair("loki"), f"system:serviceaccount:{team.name}:default"
    time.sleep(1)
    revocation = {"subject": subject, "issuedBefore": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())}
    site.ready(CLUSTER | {"spec": CLUSTER["spec"] | {"revocations": [revocation]}})
    assert "revoked" in condition(team.settled("WorkloadKey", "loki", "NotAdmitted"))["message"]
    assert team.writes(old) == "AccessDenied"
    steps = re.search(
        "```sh\n(id.*?)kubectl -n team-a rollout",
        manual("workload-keys.md"),
        re.DOTALL,
    )[1]
    run("sh", "-ec", steps.replace("team-a", team.name), env=team.cluster.env)
    assert team.secret("loki")["AWS_ACCESS_KEY_ID"] != old["AccessKeyId"]
    assert (team.writes(team.pair("loki")), team.writes(old)) == ("ok", "AccessDenied")


def test_explain_and_who_can_know_the_keys_of_a_cluster(site, team):
    team.key()
    for folder, code in [(team.name, 0), ("team-other", 1)]:
        question = ["--action=s3:PutObject", f"--resource=data/{folder}/k"]
        assert site.cli("explain", f"--workload-key={team.name}/app", *question, check=False).returncode == code
    found = site.cli("who-can", "--action=s3:PutObject", f"--resource=data/{team.name}/k", "-ojson").stdout
    assert [each["workloadKeys"] for each in map(json.loads, found.splitlines()) if each["role"] == team.role] == [
        [f"{team.name}/app"]
    ]


def test_a_denial_is_an_event_once_a_minute_and_only_under_report_denials(site, team):
    told, narrow = Team(site, reportDenials=True), Team(site, reportDenials=True)
    narrow.write(policy("all", allow("s3:GetObject")))
    narrow.settled("Policy", "all")
    for each in (team, told, narrow):
        each.key()
        assert [each.writes(each.pair(), "elsewhere\x1b[2J") for _ in range(3)] == ["AccessDenied"] * 3
    assert eventually(lambda: narrow.notes("AccessDenied"))[0].startswith("the role refused s3:PutObject")
    (note,) = told.notes("AccessDenied")
    assert note.startswith(f'the boundary refused s3:PutObject to "system:serviceaccount:{told.name}:default" on arn:')
    assert "data/elsewhere" in note and "\x1b" not in note and team.notes("AccessDenied") == []
    assert "the boundary refused" in told.kubectl("describe", "rp", "uploader").stdout
