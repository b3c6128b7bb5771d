"""DuckDB reads the trail as docs/tasks/audit.md says, and Prometheus answers the dashboard's queries."""

import json
import os
import re
import urllib.parse

import yaml

from bed import raw
from bed.buckets import bucket
from bed.process import REPO, Process, eventually, free_port, manual, run
from bed.server import allow, pair, policy, provider, role, static_key
from bed.store import outcome
from bed.trail import AUDITOR, as_auditor, keeping, wait_until_stored

TOOLS = os.environ["BUCKETPASS_TOOLS"]
PAGE = manual("audit.md")
DUCKDB = """
import duckdb, duckdb_extensions, os, sys
for name in "httpfs", "aws": duckdb_extensions.import_extension(name)
host = os.environ["AWS_ENDPOINT_URL"].split("://")[1]
duckdb.sql(f"CREATE SECRET (TYPE s3, PROVIDER credential_chain, ENDPOINT '{host}', URL_STYLE 'path', USE_SSL false)")
print(duckdb.sql(sys.argv[1]).fetchall())
"""


def start(serve, store, issuer):
    """Gives a server with the manual's manifests, and a function that sends it three requests of each caller."""
    name, manifests = store.bucket(), yaml.safe_load_all(re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1])
    resources = [provider(issuer), role("user", "own"), policy("own", allow("s3:*", f"{name}/a")), bucket(name)]
    server = serve([*resources, *manifests, *AUDITOR, *static_key("key", "own")], *keeping("trail"))

    def work():
        for s3 in map(server.s3, [server.exchange(issuer.token(), "user"), pair("key")]):
            s3.put_object(Bucket=name, Key="a", Body=b"12345")
            s3.get_object(Bucket=name, Key="a", Range="bytes=0-2")["Body"].read()
            assert outcome(s3.put_object, Bucket=name, Key="b") == "AccessDenied"

    return server, work


def test_duckdb_runs_the_manuals_query(serve, store, issuer, tmp_path):
    server, work = start(serve, store, issuer)
    work()
    wait_until_stored(store, "trail", server)
    assert server.s3(server.exchange(issuer.token(groups=["security"]), "auditors")).list_objects_v2(Bucket="trail")[
        "Contents"
    ]
    query, env = re.search(r"```sql\n(.*?)```", PAGE, re.S)[1], as_auditor(server) | {"HOME": str(tmp_path)}
    assert "('user', 3, 5, 3)" in run(f"{TOOLS}/clients/bin/python", "-c", DUCKDB, query, env=env).stdout


def test_each_query_of_the_dashboard_finds_series_in_a_real_scrape(serve, store, issuer, tmp_path):
    (server, work), address = start(serve, store, issuer), f"127.0.0.1:{free_port()}"
    only = ["--set=dashboard.enabled=true", "--show-only=templates/dashboard.yaml"]
    rendered = yaml.safe_load(run("helm", "template", REPO / "charts/bucketpass", *only).stdout)
    assert rendered["metadata"]["labels"]["grafana_dashboard"] == "1"
    panels = json.loads(rendered["data"]["bucketpass.json"])["panels"]
    target = {"targets": [server.admin.split("//")[1]], "labels": {"namespace": "storage"}}
    job = {"job_name": "bucketpass", "scrape_interval": "1s", "static_configs": [target]}
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    command = [f"{TOOLS}/node/usr/bin/prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    prometheus = Process([*command, f"--web.listen-address={address}"], tmp_path / "log", cwd=tmp_path)

    def has_series(target):
        work()
        query = re.sub(r"\$__\w+", "1m", target["expr"]).replace("$namespace", "storage")
        answer = json.loads(raw.fetch(f"http://{address}/api/v1/query?query={urllib.parse.quote(query)}").body)
        labels = set(re.findall(r"{{(\w+)}}", target["legendFormat"]))
        assert answer["data"]["result"] and labels <= answer["data"]["result"][0]["metric"].keys(), query
        return True

    try:
        assert (
            len(
                [
                    eventually(lambda each=each: has_series(each), 40, 0.5)
                    for panel in panels
                    for each in panel["targets"]
                ]
            )
            > 10
        )
    finally:
        prometheus.kill()
