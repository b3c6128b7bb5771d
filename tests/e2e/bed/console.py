"""The console with no browser, at a provider that is a `Scripted`."""

import html
import re
import urllib.parse
import urllib.request


def log_in(replica, issuer, provider="idp", **claims):
    """As a browser would."""
    browser = urllib.request.build_opener(urllib.request.HTTPCookieProcessor())
    discovery = issuer.routes["/.well-known/openid-configuration"]
    with browser.open(f"{replica.console}/login/{provider}") as answer:
        assert answer.url.startswith(discovery["authorization_endpoint"])
        asked = dict(urllib.parse.parse_qsl(urllib.parse.urlsplit(answer.url).query))

    def tokens(request):
        request.rfile.read(int(request.headers["Content-Length"]))
        return {"token_type": "Bearer", "id_token": issuer.token(nonce=asked["nonce"], **claims)}

    issuer.routes["/token"] = tokens
    browser.open(f"{asked['redirect_uri']}?code=good&state={asked['state']}").close()
    return browser


def csrf_token(browser, url):
    with browser.open(url) as page:
        return html.unescape(re.search(r'name="csrf" value="([^"]+)"', page.read().decode())[1])


def create_access_key(replica, issuer, provider="idp", role="staff", **claims):
    browser = log_in(replica, issuer, provider, preferred_username="ali", **claims)
    csrf = csrf_token(browser, f"{replica.console}/keys")
    form = urllib.parse.urlencode({"csrf": csrf, "name": "laptop", "role": role}).encode()
    with browser.open(urllib.request.Request(f"{replica.console}/keys", form, {"Origin": replica.console})) as page:
        pair = dict(re.findall(r"export (\w+)=(\S+)", html.unescape(page.read().decode())))
    key = {"AccessKeyId": pair["AWS_ACCESS_KEY_ID"], "SecretAccessKey": pair["AWS_SECRET_ACCESS_KEY"]}

    def revoke():
        form = urllib.parse.urlencode({"csrf": csrf, "id": key["AccessKeyId"]}).encode()
        browser.open(
            urllib.request.Request(f"{replica.console}/keys/revoke", form, {"Origin": replica.console})
        ).close()

    return key | {"revoke": revoke}
