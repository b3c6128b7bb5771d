"""Logs a person in, exchanges their ID token at bucketpass, and writes to their home folder.

It needs boto3, and a public client at the provider that may redirect to http://127.0.0.1 on any port.
The client's id must be among the OpenIDProvider's `audiences`. With examples/people.yaml:

    python app.py --issuer https://sso.example.com/realms/staff --client-id my-app \\
        --endpoint https://s3.example.com --role-arn arn:aws:iam::000000000000:role/staff --bucket mybucket
"""

import argparse
import base64
import hashlib
import json
import secrets
import sys
import threading
import webbrowser
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit
from urllib.request import urlopen

import boto3


def fetch(url: str, form: dict[str, str] | None = None) -> Any:
    with urlopen(url, urlencode(form).encode() if form else None, timeout=30) as response:
        return json.load(response)


def claims_of(token: str) -> Any:
    """Unverified: the token came straight from the provider, and bucketpass checks its signature."""
    return json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))


def log_in(issuer: str, client_id: str) -> str:
    """The authorization code flow with PKCE. Returns the ID token."""
    provider = fetch(f"{issuer.rstrip('/')}/.well-known/openid-configuration")
    state, nonce, verifier = (secrets.token_urlsafe(32) for _ in range(3))
    answer: dict[str, str] = {}

    class Callback(BaseHTTPRequestHandler):
        # Browsers open spare connections and leave them idle.
        timeout = 2

        def do_GET(self) -> None:
            query = dict(parse_qsl(urlsplit(self.path).query))
            if not secrets.compare_digest(query.get("state", "").encode(), state.encode()):
                self.send_error(400, "This is not the login that the application waits for")
                return
            answer.update(query)
            self.send_response(200)
            self.send_header("Content-Type", "text/plain")
            self.end_headers()
            self.wfile.write(b"You can close this tab.\n")

        def log_message(self, format: str, *args: Any) -> None:
            """The default would print the code."""

    with HTTPServer(("127.0.0.1", 0), Callback) as listener:
        client = {"client_id": client_id, "redirect_uri": f"http://127.0.0.1:{listener.server_port}/callback"}
        request = {
            "response_type": "code",
            "scope": "openid profile",
            "state": state,
            "nonce": nonce,
            "code_challenge": base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("="),
            "code_challenge_method": "S256",
        }
        link = f"{provider['authorization_endpoint']}?{urlencode(client | request)}"
        print(f"Log in at {link}", file=sys.stderr)
        threading.Thread(target=webbrowser.open, args=[link], daemon=True).start()
        while not answer:
            listener.handle_request()

    if "code" not in answer:
        sys.exit(f"The provider refused: {answer.get('error')}")
    grant = {"grant_type": "authorization_code", "code": answer["code"], "code_verifier": verifier}
    token: str = fetch(provider["token_endpoint"], client | grant)["id_token"]
    if claims_of(token).get("nonce") != nonce:
        sys.exit("The ID token belongs to another login")
    return token


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for flag in ("--issuer", "--client-id", "--endpoint", "--role-arn", "--bucket"):
        parser.add_argument(flag, required=True)
    args = parser.parse_args()
    token = log_in(args.issuer, args.client_id)

    # The exchange is unsigned: the token is the only proof.
    sts = boto3.client("sts", endpoint_url=args.endpoint, region_name="us-east-1")
    session = sts.assume_role_with_web_identity(RoleArn=args.role_arn, RoleSessionName="my-app", WebIdentityToken=token)
    s3 = boto3.client(
        "s3",
        endpoint_url=args.endpoint,
        region_name="us-east-1",
        aws_access_key_id=session["Credentials"]["AccessKeyId"],
        aws_secret_access_key=session["Credentials"]["SecretAccessKey"],
        aws_session_token=session["Credentials"]["SessionToken"],
    )
    home = f"{claims_of(token)['preferred_username']}/"
    s3.put_object(Bucket=args.bucket, Key=f"{home}hello.txt", Body=b"Hello from my application\n")
    for item in s3.list_objects_v2(Bucket=args.bucket, Prefix=home)["Contents"]:
        print(item["Key"])


if __name__ == "__main__":
    main()
