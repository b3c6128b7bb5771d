"""The page "Moving from MinIO", run as it is written against a real MinIO and a real API server."""

import json
import pathlib
import re
import shlex
import textwrap

import botocore
import botocore.auth
import botocore.awsrequest
import botocore.credentials
import botocore.exceptions
import botocore.httpsession
import pytest

from bed.cluster import Installation, core
from bed.process import BINARY, eventually, install, manual, run
from bed.server import allow, deny, document, pair
from bed.store import ROOT, MinIO, client, outcome

pytest_plugins = ["bed.cluster"]

PAGE = manual("minio.md")
EXPORT, IMPORT, OWN_USER, VALUES, APPLY, CLOSE = map(textwrap.dedent, re.findall(r"```sh\n(.*?) *```", PAGE, re.DOTALL))

FOLDERS = ["backups/db", "homes/ann", "homes/bo", "media/public", "media/private", "dropbox/in"]
POLICIES = {
    "Backups_RW": [allow(["s3:*"], "backups/*")],
    "home": [allow(["s3:GetObject", "s3:PutObject"], "homes/${aws:username}/*")],
    "media": [allow(["s3:GetObject", "s3:ListBucket"], "media/*")],
    "no-private": [deny(["s3:GetObject"], "media/private/*")],
    "registry": [allow(["s3:*"], "backups/*", Condition={"StringLike": {"s3:prefix": ["db/*"]}})],
}
USERS = {"backup": "Backups_RW", "ann": "home", "registry": "registry", "retired": "readwrite", "intern": "readwrite"}
KEYS = {"restored": "ann", "inherits": "ann", "narrowed": "backup", "paused": "backup", "of-root": ROOT["AccessKeyId"]}
BINDING = {
    "apiVersion": "sts.min.io/v1beta1",
    "kind": "PolicyBinding",
    "metadata": {"name": "reports", "namespace": "minio"},
}
# For each caller that loses something: the operations, and the report's words for it.
NAMED = {
    "registry": ({"list_multipart_uploads"}, "policy registry: ListMultipartUploads no longer has s3:prefix"),
    "unsigned": ({"put_object", "delete_object", "list_multipart_uploads"}, "dropbox: unsigned requests can only read"),
    "of-root": (None, 'access key "of-root": it belongs to'),
    "of-login": (None, 'access key "of-login": it came from the login of "alice"'),
}
REFUSALS = {"AccessDenied", "403", "InvalidAccessKeyId", "InvalidTokenId", "SignatureDoesNotMatch"}


class Admin:
    """Someone at a terminal, with `mc`, `kubectl` and `bucketpass`."""

    def __init__(self, folder, minio, env):
        self.folder, self.minio = folder, minio
        self.env = env | {"HOME": str(folder), "PATH": f"{pathlib.Path(BINARY).parent}:{env['PATH']}"}
        self.alias("ALIAS", ROOT)

    def alias(self, name, credentials):
        parts = [
            credentials[part] for part in ("AccessKeyId", "SecretAccessKey", "SessionToken") if part in credentials
        ]
        self.env[f"MC_HOST_{name}"] = self.minio.url.replace("//", f"//{':'.join(parts)}@")

    def shell(self, script):
        return run("bash", "-euo", "pipefail", "-c", script, env=self.env, cwd=self.folder)

    def saved(self, name, content):
        (self.folder / name).write_text(json.dumps(content))
        return name

    def add_key(self, name, owner, flags="", alias="ALIAS"):
        key = f"--access-key {name} --secret-key {pair(name)['SecretAccessKey']}"
        self.shell(f"mc admin accesskey create {alias}/ {owner} {key} {flags}")

    def restart_minio(self, **env):
        (process,) = self.minio.processes
        process.kill()
        process.env |= env
        process.start()
        self.alias("ALIAS", ROOT | {"SecretAccessKey": process.env["MINIO_ROOT_PASSWORD"]})
        eventually(lambda: self.shell("mc admin user ls ALIAS"))


@pytest.fixture
def admin(cluster, tmp_path):
    install("mc")
    minio = MinIO(tmp_path / "minio")
    yield Admin(tmp_path, minio, cluster.env)
    minio.kill()


def add_data(admin):
    for bucket, folder in (path.split("/") for path in FOLDERS):
        admin.minio.s3.put_object(Bucket=admin.minio.bucket(bucket), Key=f"{folder}/old", Body=folder.encode())
    admin.shell("mc anonymous set download ALIAS/media/public/; mc anonymous set upload ALIAS/dropbox")


def add_users(admin):
    for name, statements in POLICIES.items():
        admin.shell(f"mc admin policy create ALIAS {name} {admin.saved('policy.json', document(*statements))}")
    for name, policy in USERS.items():
        admin.shell(f"mc admin user add ALIAS {name} {pair(name)['SecretAccessKey']}")
        admin.shell(f"mc admin policy attach ALIAS {policy} --user {name}")
    admin.shell("""
        mc admin group add ALIAS viewers ann; mc admin policy attach ALIAS media no-private --group viewers
        mc admin group add ALIAS on-leave intern; mc admin policy attach ALIAS media --group on-leave
    """)
    # A restore gives each key that inherits a blank policy of its own.
    admin.add_key("restored", KEYS["restored"])
    admin.shell("mc admin cluster iam export ALIAS; mc admin cluster iam import ALIAS ALIAS-iam-info.zip")
    limit = admin.saved("limit.json", document(allow(["s3:GetObject"], "backups/*", "media/*")))
    admin.add_key("narrowed", KEYS["narrowed"], f"--policy {limit} --name nightly --description 'Checks the backups'")
    for name in ("inherits", "paused", "of-root"):
        admin.add_key(name, KEYS[name])
    admin.shell("""
        mc admin user disable ALIAS retired; mc admin group disable ALIAS on-leave
        mc admin accesskey disable ALIAS paused
    """)


def add_logins(admin, issuer):
    """Gives the RoleArn of the configuration that has a role."""
    url = f"config_url={issuer.url}/.well-known/openid-configuration client_secret=the-client-secret"
    admin.shell(f"mc idp openid add ALIAS staff {url} client_id=staff role_policy=media,no-private")
    admin.shell(f"mc idp openid add ALIAS apps {url} client_id=apps claim_name=policy")
    admin.restart_minio()
    listed = json.loads(admin.shell("mc idp openid list ALIAS --json").stdout)
    (arn,) = [each["roleARN"] for each in listed if "roleARN" in each]
    admin.alias("LOGIN", log_in(admin.minio.url, issuer.token(aud="staff"), RoleArn=arn))
    admin.add_key("of-login", "", alias="LOGIN")
    return arn


def log_in(url, token, **role):
    """The claim flow takes no RoleArn, which boto3 would insist on."""
    sts = client(url, pair("none"), "sts", parameter_validation=False)
    return sts.assume_role_with_web_identity(WebIdentityToken=token, **role)["Credentials"]


def callers(url, issuer, role_arn):
    """The same keys and tokens, whichever server is at `url`."""
    narrower = json.dumps(document(allow(["s3:GetObject"], "*")))
    assume = client(url, pair("ann"), "sts").assume_role
    credentials = {name: pair(name) for name in [*USERS, *KEYS, "of-login"]} | {
        "role": log_in(url, issuer.token(aud="staff"), RoleArn=role_arn),
        "claim": log_in(url, issuer.token(aud="apps", sub="bo", policy="Backups_RW,readonly")),
        "assumed": assume(RoleArn="arn:xxx:xxx:xxx:xxxx", RoleSessionName="job", Policy=narrower)["Credentials"],
    }
    unsigned = client(url, pair("none"), signature_version=botocore.UNSIGNED)
    return {name: client(url, each) for name, each in credentials.items()} | {"unsigned": unsigned}


def requests():
    """None of them changes what another finds."""
    yield "list_buckets", {}
    for bucket, folder in (path.split("/") for path in FOLDERS):
        yield "get_object", {"Bucket": bucket, "Key": f"{folder}/old"}
        yield "list_objects_v2", {"Bucket": bucket, "Prefix": f"{folder}/o"}
        yield "put_object", {"Bucket": bucket, "Key": f"{folder}/new", "Body": b"new"}
        yield "delete_object", {"Bucket": bucket, "Key": f"{folder}/new"}
        yield "list_multipart_uploads", {"Bucket": bucket, "Prefix": f"{folder}/"}


def answer(s3, operation, options):
    """What the caller learns, or "refused"."""
    # MinIO now and then drops a connection that it has answered on, so none is used twice.
    s3.close()
    try:
        given = getattr(s3, operation)(**options)
    except botocore.exceptions.ClientError as error:
        assert error.response["Error"]["Code"] in REFUSALS, (operation, options)
        return "refused"
    if "Body" in given:
        return given["Body"].read()
    return [each["Key"] for each in given.get("Contents", [])] + [each["Name"] for each in given.get("Buckets", [])]


def answers(clients):
    return {
        (name, operation, tuple(options.values())): answer(s3, operation, options)
        for name, s3 in clients.items()
        for operation, options in requests()
    }


def status_without_payload_hash(url, headers):
    """It signs as `curl --aws-sigv4` 7.88 does."""
    request = botocore.awsrequest.AWSRequest("GET", f"{url}/backups/db/old", headers)
    botocore.auth.SigV4Auth(botocore.credentials.Credentials(*pair("backup").values()), "s3", "us-east-1").add_auth(
        request
    )
    return botocore.httpsession.URLLib3Session().send(request.prepare()).status_code


def install_bucketpass(admin, cluster):
    """Steps 1 and 2. With no kubelet, the page's values go into the first install, and the key into the pod's files."""
    key = admin.shell(f'{OWN_USER}echo "$STORE_ACCESS_KEY" "$STORE_SECRET_KEY"').stdout.split()[-2:]
    words = shlex.split(VALUES)
    site = Installation(cluster, admin.folder, admin.minio.url, *words[words.index("--set") :])
    for half, value in zip(("ACCESS", "SECRET"), key, strict=True):
        pathlib.Path(site.env[f"BUCKETPASS_STORE_{half}_KEY_FILE"]).write_text(value)
    return site


def close_minio(admin):
    """Steps 6 and 7."""
    blanks = {"USER": USERS, "KEY": ["of-root", "of-login"], "BUCKET": ["media", "dropbox"], "NAME": ["staff", "apps"]}
    for line in CLOSE.splitlines():
        (blank,) = [blank for blank in blanks if blank in line]
        for value in blanks[blank]:
            admin.shell(line.replace(blank, value))
    admin.restart_minio(MINIO_ROOT_PASSWORD="another-root-password")


def assert_named(before, after, report):
    differing = {asked: (before[asked], after[asked]) for asked in before if before[asked] != after[asked]}
    print(f"{len(before) - len(differing)} of {len(before)} agree")
    losers = set()
    for (name, operation, options), (old, new) in differing.items():
        if operation == "list_buckets" and new != "refused":
            assert set(new) == reached(before, name) and (old == "refused" or set(old) < set(new)), (name, old, new)
            assert "ListBuckets now shows each bucket in which the caller is allowed anything" in report
            continue
        assert name in NAMED and new == "refused", (name, operation, options, old, new)
        operations, words = NAMED[name]
        assert words in report and (operations is None or operation in operations), (name, operation, options)
        losers.add(name)
    assert losers == set(NAMED)


def reached(given, caller):
    """The buckets in which the caller was allowed something."""
    places = [place for (name, _, place), each in given.items() if name == caller and each != "refused"]
    return {place[0] for place in places if place}


def allowed(given):
    return {name for (name, _, _), each in given.items() if each != "refused"}


@pytest.mark.slow
def test_the_same_keys_get_the_same_answers_or_the_report_names_the_difference(admin, cluster, issuer):
    add_data(admin)
    add_users(admin)
    role_arn = add_logins(admin, issuer)
    direct = callers(admin.minio.url, issuer, role_arn)
    before = answers(direct)
    assert set(direct) - allowed(before) == {"retired", "intern", "paused"}

    admin.shell(EXPORT)
    site = install_bucketpass(admin, cluster)
    try:
        application = {"namespace": site.name, "serviceaccount": "exporter"}
        admin.saved("old/binding.json", BINDING | {"spec": {"application": application, "policies": ["readonly"]}})
        report = admin.shell(IMPORT).stderr
        assert report.startswith("Grants more than in MinIO: none")
        assert not re.search("the-secret-half|the-client-secret", report + (admin.folder / "access.yaml").read_text())
        (gateway,) = site.start()
        admin.shell(APPLY.replace("-n bucketpass", f"-n {site.name}"))
        moved = callers(gateway.url, issuer, role_arn)
        after = answers(moved)
        assert_named(before, after, report)
        annotations = site.resource("StaticKey", "narrowed")["metadata"]["annotations"]
        assert annotations["kubernetes.io/description"] == "Checks the backups"

        assert [status_without_payload_hash(each.url, {}) for each in (admin.minio, gateway)] == [200, 400]
        name, value = re.search("-H '(x-amz-content-sha256): (.*?)'", PAGE).groups()
        assert "payload hash" in report and status_without_payload_hash(gateway.url, {name: value}) == 200

        site.apply(core("ServiceAccount", "exporter"))
        exporter = gateway.s3(gateway.exchange(site.token("exporter", "--audience=bucketpass"), "reports"))
        assert outcome(exporter.get_object, Bucket="backups", Key="db/old") == "ok"
        assert outcome(exporter.put_object, Bucket="backups", Key="db/old") == "AccessDenied"
        assert outcome(gateway.exchange, site.token("default", "--audience=bucketpass"), "reports") == "AccessDenied"

        close_minio(admin)
        assert allowed(answers(direct)) == set()
        assert answers(moved) == after
    finally:
        site.close()
