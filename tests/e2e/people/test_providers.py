"""Providers that differ from Keycloak."""

import types

import yaml

from bed.browser import reads_lake, shown_credentials
from bed.issuer import Issuer
from bed.keycloak import people
from bed.nginx import Nginx
from bed.process import manual, run
from bed.server import allow, policy, provider, role
from bed.store import outcome

pytest_plugins = ["bed.keycloak", "bed.browser", "bed.scripted"]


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


def test_a_client_registered_for_the_secret_in_the_form(scripted, serve, new_page):
    scripted.discovery["token_endpoint_auth_methods_supported"] = ["client_secret_basic", "client_secret_post"]
    scripted.registered_for = "post"
    server = serve(people(scripted))
    assert [scripted.log_in(server, new_page()).status for _ in range(2)] == [200, 200]
    assert scripted.redeemed == ["basic", "post", "post"]
    scripted.registered_for = "neither"
    assert "invalid_client" in scripted.log_in(server, new_page()).text()


def test_a_provider_that_promises_iss_must_send_it(scripted, serve, new_page):
    scripted.discovery["authorization_response_iss_parameter_supported"] = True
    server = serve(people(scripted))
    assert "names no issuer" in scripted.log_in(server, new_page()).text() and not scripted.redeemed
    assert scripted.log_in(server, new_page(), {"iss": scripted.url}).status == 200


def test_the_okta_recipe_with_groups_from_user_info_alone(keycloak, scripted, serve, new_page):
    recipe = manual("okta.yaml").replace("https://example.okta.com", scripted.url)
    okta, analysts = yaml.safe_load_all(recipe.replace("YOUR_CLIENT_ID", "bucketpass").replace(": okta", ": keycloak"))
    secret = {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "sso-client"}, "stringData": {"secret": "s"}}
    scripted.discovery["userinfo_endpoint"] = f"{scripted.url}/userinfo"
    scripted.routes["/userinfo"] = {"sub": "alice", "groups": ["Everyone", "Analysts"]}
    server, page = serve([okta, analysts, secret, policy("lake-read", allow("s3:GetObject", "lake/*"))]), new_page()
    scripted.log_in(server, page)
    assert reads_lake(server, shown_credentials(page)) == "ok"
