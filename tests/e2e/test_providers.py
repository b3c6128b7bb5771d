"""Providers that differ from Keycloak."""

import types

from bed.issuer import Issuer
from bed.nginx import Nginx
from bed.process import run
from bed.server import allow, policy, provider, role
from bed.store import outcome


def test_a_certificate_from_openssl_req_is_its_own_authority(serve, store, tmp_path, request):
    own = types.SimpleNamespace(cert=tmp_path / "cert.pem", key=tmp_path / "key.pem")
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=own -addext subjectAltName=IP:127.0.0.1"
    run(*command.split(), "-keyout", own.key, "-out", own.cert)
    issuer = Issuer(authority=own)
    request.addfinalizer(issuer.stop)
    proxy = f"location / {{ proxy_pass {store.url}; proxy_set_header Host $http_host; }}"
    front = Nginx(tmp_path / "nginx", proxy, authority=own)
    request.addfinalizer(front.kill)
    resources = [provider(issuer, caBundle={"pem": own.cert.read_text()}), role("user", "all"), policy("all", allow())]
    server = serve(resources, f"--store-ca={own.cert}", store_url=front.url)
    assert outcome(server.s3(server.exchange(issuer.token(), "user")).list_objects_v2, Bucket="ready") == "ok"
