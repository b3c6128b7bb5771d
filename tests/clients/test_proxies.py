"""Behind a real ingress proxy that ends TLS, everything behaves as it does directly."""

import io
import json
import os
import random

import pytest

from bed import raw
from bed.nginx import Nginx
from bed.process import Process, eventually, free_port, manual
from bed.server import allow
from bed.store import client, outcome


def traefik(folder, server, authority):
    port, certificate = free_port(), {"certFile": str(authority.cert), "keyFile": str(authority.key)}
    routing = {
        "routers": {"s3": {"rule": "PathPrefix(`/`)", "service": "s3", "tls": {}}},
        "services": {"s3": {"loadBalancer": {"servers": [{"url": server.url}]}}},
    }
    (folder / "routes.yaml").write_text(
        json.dumps({"http": routing, "tls": {"stores": {"default": {"defaultCertificate": certificate}}}})
    )
    flags = [f"--entrypoints.s3.address=127.0.0.1:{port}", f"--providers.file.filename={folder / 'routes.yaml'}"]
    flags += ["--global.checknewversion=false", "--global.sendanonymoususage=false"]
    proxy = Process([f"{os.environ['BUCKETPASS_TOOLS']}/clients/bin/traefik", *flags], folder / "traefik.log")
    proxy.url = f"https://127.0.0.1:{port}"
    return proxy


def nginx(folder, server, authority):
    block = manual("gateway.md").split("```nginx")[1].split("```")[0]
    return Nginx(folder / "nginx", block, f"upstream bucketpass {{ server 127.0.0.1:{server.port}; }}", authority)


@pytest.mark.parametrize("start", [traefik, nginx])
def test_uploads_downloads_and_refusals(grant, store, authority, tmp_path, request, start):
    bucket, data = store.bucket(), random.Random(1).randbytes(20 << 20)
    server = grant(allow("s3:*", f"{bucket}/yes/*"), flags=["--trusted-proxy=127.0.0.1"])
    proxy = start(tmp_path, server, authority)
    request.addfinalizer(proxy.kill)
    s3, place = client(proxy.url, server.credentials, verify=authority.ca), {"Bucket": bucket, "Key": "yes/a b+é"}
    eventually(lambda: s3.put_object(**place, Body=data[:7], Metadata={"a_b": "1", "c.d": "2"}))
    assert sorted(s3.head_object(**place)["Metadata"].values()) == ["1", "2"]
    s3.upload_fileobj(io.BytesIO(data), bucket, place["Key"])
    assert (
        s3.get_object(**place)["Body"].read() == raw.fetch(s3.generate_presigned_url("get_object", place)).body == data
    )
    # As Java's CRT client signs a HEAD.
    assert (
        raw.send(
            proxy.url, server.credentials, "HEAD", f"/{bucket}/yes/a%20b%2B%C3%A9", headers={"content-length": 0}
        ).status
        == 200
    )
    for _ in range(10):
        assert raw.send(proxy.url, server.credentials, "PUT", f"/{bucket}/no", data[: 8 << 20]).code == "AccessDenied"
        assert outcome(s3.put_object, Bucket=bucket, Key="no", Body=data[: 8 << 20]) == "AccessDenied"
