"""A pytest plugin: PYTEST_DONT_REWRITE."""

import urllib.parse

import pytest

from .issuer import Issuer


class Scripted(Issuer):
    """A provider whose answers a test can spoil."""

    def __init__(self, **options):
        super().__init__(**options)
        endpoints = {"authorization_endpoint": f"{self.url}/authorize", "token_endpoint": f"{self.url}/token"}
        self.routes["/.well-known/openid-configuration"] |= endpoints
        self.routes["/authorize"] = {}
        self.discovery, self.registered_for, self.redeemed = (
            self.routes["/.well-known/openid-configuration"],
            "basic",
            [],
        )

    def log_in(self, server, page, query=None, start="", **claims):
        page.goto(f"{server.console}/login/keycloak?{start}")
        asked = dict(urllib.parse.parse_qsl(urllib.parse.urlsplit(page.url).query))
        assert (asked["response_type"], asked["code_challenge_method"]) == ("code", "S256")
        token = self.token(**{"nonce": asked["nonce"], "preferred_username": "alice"} | claims)

        def redeem(request):
            form = request.rfile.read(int(request.headers["Content-Length"]))
            self.redeemed.append("post" if b"client_secret=" in form else "basic")
            if self.redeemed[-1] != self.registered_for:
                return {"error": "invalid_client"}
            return {"id_token": token, "access_token": "opaque"}

        self.routes["/token"] = redeem
        answer = {"state": asked["state"], "code": "code"} | (query or {})
        return page.goto(f"{asked['redirect_uri']}?{urllib.parse.urlencode(answer)}")


@pytest.fixture
def scripted():
    issuer = Scripted()
    yield issuer
    issuer.stop()
