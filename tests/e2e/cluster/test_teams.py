"""The manifests of docs/tasks/teams.md, on a real API server and with the chart's own rights."""

import json
import re

import pytest
import yaml

from bed.cluster import Installation, Namespace, condition
from bed.console import create_access_key, log_in
from bed.process import eventually, free_port, manual
from bed.scripted import Scripted
from bed.server import ROLE, allow, deny, policy, provider, resource, role
from bed.store import outcome

pytest_plugins = ["bed.cluster"]
FEATURES = "--set=delegation.enabled=true,injection.enabled=true,validation.enabled=true"


class Team(Namespace):
    """Its member holds only the chart's ClusterRole for teams."""

    def __init__(self, site, **options):
        super().__init__(site.cluster, "team", **options)
        self.kubectl("create", "rolebinding", "storage", f"--clusterrole=bucketpass.{site.name}.team", "--user=member")

    def write(self, *resources, **options):
        return self.kubectl("--as=member", "apply", "-f", "-", input="\n".join(map(json.dumps, resources)), **options)

    def ready(self, *resources):
        eventually(lambda: self.write(*resources))
        return [self.settled(each["kind"], each["metadata"]["name"]) for each in resources]

    def s3(self, replica, role):
        return replica.s3(replica.exchange(self.token("default", "--audience=bucketpass"), role))


def from_page(namespace, **renamed):
    on_page = re.findall("^```yaml\n(.*?)^```", manual("teams.md"), re.DOTALL | re.MULTILINE)
    text = "---\n".join([*on_page, manual("team-people.yaml"), manual("team-sharing.yaml")])
    found = [each for each in yaml.safe_load_all(text) if each["metadata"].pop("namespace") == namespace]
    return json.loads(re.sub("team-([ab])\\b", lambda name: renamed.get(name[1], name[0]), json.dumps(found)))


def own_role(name, *policies, **spec):
    return role(name, *policies, **{"provider": "cluster"} | spec)


def writes(s3, key):
    return outcome(s3.put_object, Bucket="data", Key=key, Body=b"x")


@pytest.fixture(scope="module")
def people():
    issuer = Scripted()
    yield issuer
    issuer.stop()


@pytest.fixture(scope="module")
def installed(cluster, stores, people, tmp_path_factory):
    store = stores("seaweedfs")
    store.bucket("data")
    site = Installation(cluster, tmp_path_factory.mktemp("teams"), store.url, FEATURES)
    site.server = site.replica(site.serve_webhooks("validating")).wait()
    site.ready(provider(people, "keycloak", login={"clientId": "bucketpass"}))
    yield site
    site.close()
    site.helm("uninstall", "bucketpass")


@pytest.fixture
def site(installed):
    installed.ready(*from_page("bucketpass"))
    return installed


@pytest.fixture
def team(site):
    team = Team(site)
    team.applied = team.ready(*from_page("team-a", a=team.name))
    return team


def test_a_team_gives_its_pod_its_folder_and_each_denial_names_its_layer(site, team):
    name = f"{team.name}/uploader"
    assert team.applied[0]["status"]["roleArn"] == ROLE + name
    assert [each["status"].get("warnings") for each in team.applied] == [None] * 4
    pod = {"apiVersion": "v1", "kind": "Pod", "spec": {"containers": [{"name": "app", "image": "app"}]}}
    pod["metadata"] = {"name": "app", "labels": {"bucketpass.dev/team-role": "uploader"}}
    env = eventually(lambda: json.loads(team.admit(pod).stdout)["spec"]["containers"][0]["env"])
    assert {"name": "AWS_ROLE_ARN", "value": ROLE + name} in env
    s3 = team.s3(site.server, name)
    assert writes(s3, f"{team.name}/uploads/a") == "ok"

    (wider,) = team.ready(policy("uploads", allow("s3:PutObject", f"data/{team.name}/uploads/*", "data/payroll/*")))
    assert 'Statement[0]: the boundary cuts off s3:PutObject on "data/payroll/x"' in wider["status"]["warnings"][0]
    eventually(lambda: "the boundary cuts off" in team.kubectl("get", "events").stdout)
    for key, layer, message in [
        ("payroll/a", "boundary", "the team's boundary does not allow it"),
        (f"{team.name}/a", "role", "no policy allows it"),
    ]:
        with pytest.raises(s3.exceptions.ClientError, match=message):
            s3.put_object(Bucket="data", Key=key, Body=b"x")
        (line,) = eventually(
            lambda key=key: [each for each in site.server.outcomes() if each["resource"] == f"arn:aws:s3:::data/{key}"]
        )
        question = (f"--role={name}", f"--service-account={team.name}/default", "--action=s3:PutObject")
        explained = site.cli("explain", *question, f"--resource=data/{key}", "-o", "json", check=False)
        assert (line["role"], line["deniedBy"], json.loads(explained.stdout)["deniedBy"]) == (name, layer, layer)


def test_a_team_cannot_write_its_way_out(site, team):
    other, outsider = Team(site), Namespace(site.cluster)
    wide = resource("Delegation", "mine", namespaces=["*"], provider="cluster", boundary=["team-limit"])
    assert "Forbidden" in team.write(wide, check=False).stderr
    aliased = own_role("thief", "uploads", aliases=[ROLE + "workloads"])
    dry_run = ("--as=member", "create", "--dry-run=server", "-f", "-")
    eventually(lambda: "can have none" in team.kubectl(*dry_run, input=json.dumps(aliased), check=False).stderr)
    team.write(own_role("borrower", "team-limit"), role("elsewhere", "uploads"))
    team.settled("RolePolicy", "borrower", "PolicyNotFound")
    team.settled("RolePolicy", "elsewhere", "ProviderNotDelegated")

    team.ready(policy("all", allow()), own_role("open", "all"))
    s3 = team.s3(site.server, f"{team.name}/open")
    assert [writes(s3, f"{folder}/x") for folder in (team.name, other.name)] == ["ok", "AccessDenied"]
    assert outcome(Team.s3, outsider, site.server, f"{team.name}/open") == "AccessDenied"
    guest, shared = other.s3(site.server, f"{team.name}/open"), f"{team.name}/uploads/shared/x"
    assert (writes(s3, shared), writes(guest, shared)) == ("ok", "AccessDenied")
    assert [outcome(guest.get_object, Bucket="data", Key=key) for key in (shared, f"{team.name}/x")] == [
        "ok",
        "AccessDenied",
    ]

    assert outsider.apply(policy("typo", allow(Effect="allow"))).stderr == ""
    team.ready(policy("later", allow()))
    assert condition(outsider.resource("Policy", "typo"))["reason"] == "NotWatched"


def test_the_admins_changes_reach_sessions_and_access_keys(site, team, people):
    server, key, person = site.server, f"{team.name}/uploads/x", {"groups": [f"/{team.name}"]}
    browser = log_in(server, people, "keycloak", **person)
    page = browser.open(server.console).read().decode()
    assert f"--role {team.name}/members" in page and "Your team's boundary" in page
    access_key = create_access_key(server, people, "keycloak", f"{team.name}/members", **person)
    callers = [team.s3(server, f"{team.name}/uploader"), server.s3(access_key)]

    def become(*expected):
        eventually(lambda: tuple(writes(each, key) for each in callers) == expected)

    become("ok", "ok")
    site.ready(policy("team-limit", allow(), deny("s3:PutObject")))
    become("AccessDenied", "AccessDenied")
    site.kubectl("delete", "s3policy", "team-limit")
    team.settled("RolePolicy", "uploader", "BoundaryInvalid")
    become("AccessDenied", "AccessDenied")
    site.ready(*from_page("bucketpass"))
    become("ok", "ok")

    site.kubectl("delete", "s3delegation", "--all")
    become("AccessDenied", "AccessDenied")
    team.settled("RolePolicy", "uploader", "NotDelegated")
    team.write(policy("uploads", allow("s3:PutObject", f"data/{key}")))
    site.ready(*from_page("bucketpass"))
    become("ok", "ok")
    assert writes(callers[0], f"{key}y") == "AccessDenied"

    # With no controller here, the test empties and finalizes the namespace.
    team.kubectl("delete", "rp,s3policy,rolebinding,serviceaccount", "--all")
    team.kubectl("delete", "namespace", team.name, "--wait=false")
    finalized = json.dumps(team.get("namespace", team.name) | {"spec": {}})
    team.kubectl("replace", f"--raw=/api/v1/namespaces/{team.name}/finalize", "-f", "-", input=finalized)
    anew = Team(site, name=team.name)
    anew.ready(*from_page("team-a", a=team.name))
    assert writes(eventually(lambda: anew.s3(server, f"{team.name}/uploader")), key) == "ok"
    for each in callers:
        with pytest.raises(each.exceptions.ClientError, match="older than their role's namespace"):
            each.put_object(Bucket="data", Key=key, Body=b"x")


def test_a_team_past_its_limits_is_told_so_and_harms_no_one(site, team):
    greedy, filler = Team(site), deny("s3:GetObject", "data/" + "x" * 250_000)
    greedy.ready(own_role("app", "z-files"), policy("z-files", allow()))
    s3 = greedy.s3(site.server, f"{greedy.name}/app")
    large = "\n".join(json.dumps(policy(f"zz{number}", filler)) for number in range(10, 27))
    greedy.kubectl("create", "-f", "-", input=large)
    greedy.settled("Policy", "zz25")
    assert "4 MiB" in condition(greedy.settled("Policy", "zz26", "LimitExceeded"))["message"]
    assert writes(team.s3(site.server, f"{team.name}/uploader"), f"{team.name}/uploads/x") == "ok"
    assert writes(s3, f"{greedy.name}/x") == "ok"
    greedy.kubectl("delete", "s3policy", "zz10")
    greedy.settled("Policy", "zz26")


def test_a_new_replica_serves_the_teams_as_soon_as_it_is_ready(site, team):
    credentials = site.server.exchange(team.token("default", "--audience=bucketpass"), f"{team.name}/uploader")
    replica = site.replica(f"--webhook-listen=127.0.0.1:{free_port()}").wait()
    assert writes(replica.s3(credentials), f"{team.name}/uploads/x") == "ok"
    replica.stop()


def test_without_the_flag_nothing_new_is_read_and_without_the_rights_the_rest_works(cluster, store, issuer, tmp_path):
    site = Installation(cluster, tmp_path, store.url)
    (plain,) = site.start()
    site.ready(provider(issuer), policy("files", allow()), role("staff", "files"))
    assert plain.stop() == 0
    site.close()
    assert not [
        call for call in site.calls() if re.search(r"delegations|/namespaces\?|v1alpha1/\w+\?", call["requestURI"])
    ]
    replica = site.replica("--delegation").wait()
    assert replica.exchange(issuer.token(), "staff") and "cannot list resource" in replica.output()
    replica.kill()
