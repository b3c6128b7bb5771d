"""The recipes of docs/tasks/clients.md, run as they stand in a pod's environment, under the example policy."""

import os
import pathlib
import re
import socket

import pytest

from bed.cluster import example
from bed.process import BINARY, clean_env, manual, run
from bed.server import ROLE, allow, provider, role
from bed.store import outcome

TOOLS = pathlib.Path(os.environ["BUCKETPASS_TOOLS"])
TOKEN = pathlib.Path("/var/run/secrets/bucketpass.dev/token")
SECTIONS = {text.split("\n")[0]: text for text in re.split(r"\n#+ ", manual("clients.md"))}
# Large enough for an upload in parts.
REPORT = b"region,sales\n" + b"".join(b"%040d-north,%d\n" % (row, row) for row in range(220_000))
ON_THE_CPP_SDK = ["pyarrow", "pyiceberg", "DuckDB"]
RECIPES = [
    ("boto3 and the AWS CLI", "python", "boto3"),
    ("boto3 and the AWS CLI", "sh", "cli"),
    ("s3fs", "python", "s3fs"),
    ("AWS SDK for JavaScript", "js", "js"),
    ("AWS SDK for Java", "java", "java"),
    ("mc", "sh", "mc"),
    ("minio-py", "python", "minio"),
    ("obstore", "python", "obstore"),
    ("polars", "python", "polars"),
    ("deltalake", "python", "delta"),
    ("pyarrow", "python", "arrow"),
    ("pyiceberg", "python", "iceberg"),
    ("DuckDB", "python", "duckdb"),
    ("s3cmd", "sh", "s3cmd"),
    ("restic", "sh", "restic"),
]


def block(title, language):
    return re.search(f"```{language}\n(.*?)```", SECTIONS[title], re.DOTALL)[1]


class Pod:
    def __init__(self, folder, server, token):
        assert socket.if_nameindex()[0][1] == "lo" and not pathlib.Path("/proc/net/route").read_text().splitlines()[1:]
        self.folder, self.server = folder, server
        TOKEN.parent.mkdir(parents=True, exist_ok=True)
        TOKEN.write_text(token)
        (folder / "report.csv").write_bytes(REPORT)
        (folder / "node_modules").symlink_to(TOOLS / "js/node_modules")
        self.env = clean_env(
            AWS_WEB_IDENTITY_TOKEN_FILE=TOKEN,
            AWS_ROLE_ARN=ROLE + "workloads",
            AWS_ENDPOINT_URL_STS=server.url,
            AWS_ENDPOINT_URL_S3=server.url,
            RESTIC_PASSWORD="secret",
            HOME=folder,
            PATH=f"{pathlib.Path(BINARY).parent}:{TOOLS}/clients/bin:{os.environ['PATH']}",
        )

    def run(self, language, text):
        name, *command = {
            "python": ["recipe.py", "python"],
            "sh": ["recipe.sh", "sh", "-e"],
            "js": ["recipe.mjs", "node"],
            "java": ["Report.java", "java", "-cp", f"{TOOLS}/java/*"],
        }[language]
        (self.folder / name).write_text(text)
        return run(*command, name, env=self.env, cwd=self.folder, timeout=90).stdout


@pytest.fixture
def pod(serve, store, issuer, tmp_path):
    store.bucket("data")
    server = serve([provider(issuer), role("workloads", "namespace-folder"), example("workloads.yaml")[1]])
    return Pod(tmp_path, server, issuer.token(**{"kubernetes.io": {"namespace": "team-a"}}))


@pytest.mark.parametrize(("title", "language", "folder"), RECIPES, ids=[folder for *_, folder in RECIPES])
def test_a_recipe_writes_its_folder(pod, store, title, language, folder):
    if title in ON_THE_CPP_SDK:
        (pod.folder / "config").write_text(block("Clients on the AWS C++ SDK", "ini"))
        pod.env["AWS_CONFIG_FILE"] = str(pod.folder / "config")
    if title == "DuckDB":
        pod.run(
            "python", "import duckdb_extensions\nfor name in 'httpfs', 'aws': duckdb_extensions.import_extension(name)"
        )
    pod.run(language, block(title, language))
    written = [key for key in store.keys("data") if key.startswith(f"team-a/{folder}/") and not key.endswith("/")]
    assert written
    for key in (key for key in written if key.endswith(".csv")):
        assert key.endswith("/report.csv") and store.read("data", key) == REPORT


def test_the_example_policy_still_confines(pod):
    s3 = pod.server.s3(pod.server.exchange(TOKEN.read_text(), "workloads"))
    assert outcome(s3.head_bucket, Bucket="data") == "ok"
    for prefix in [{}, {"Prefix": ""}, {"Prefix": "team-a"}, {"Prefix": "team-b/"}]:
        assert outcome(s3.list_objects_v2, Bucket="data", **prefix) == "AccessDenied"
    assert (
        outcome(s3.get_object, Bucket="data", Key="team-ab")
        == outcome(s3.put_object, Bucket="data", Key="team-a")
        == "AccessDenied"
    )


def test_s3cmd_moves_an_object_with_its_acl(grant, store, issuer, tmp_path):
    store.bucket("data")
    server = grant(allow())
    pod = Pod(tmp_path, server, issuer.token())
    pod.env["AWS_ROLE_ARN"] = ROLE + "user"
    pod.run("sh", block("s3cmd", "sh").replace(" --acl-private", "").replace("team-a", "with-acl"))
    assert [key for key in store.keys("data") if key.startswith("with-acl")] == ["with-acl/s3cmd/report.csv"]
