"""An issuer that signs whatever a test asks for, and a private certificate authority."""

import base64
import datetime
import http.server
import ipaddress
import json
import ssl
import threading
import time

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa


def b64(data):
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def private_pem(key):
    form = serialization.PrivateFormat.TraditionalOpenSSL
    return key.private_bytes(serialization.Encoding.PEM, form, serialization.NoEncryption())


class Authority:
    """Writes ca.pem, and cert.pem with key.pem for 127.0.0.1 and localhost."""

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self.ca, self.cert, self.key = folder / "ca.pem", folder / "cert.pem", folder / "key.pem"
        root, leaf = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
        issuer = x509.Name.from_rfc4514_string(f"CN=test CA {x509.random_serial_number():x}")
        names = x509.SubjectAlternativeName(
            [x509.IPAddress(ipaddress.ip_address("127.0.0.1")), x509.DNSName("localhost")]
        )
        signs_certificates = x509.KeyUsage(False, False, False, False, False, True, False, False, False)
        for path, key, name, extensions in [
            (self.ca, root, issuer, [(x509.BasicConstraints(True, None), True), (signs_certificates, True)]),
            (self.cert, leaf, x509.Name.from_rfc4514_string("CN=localhost"), [(names, False)]),
        ]:
            serial = x509.random_serial_number()
            builder = x509.CertificateBuilder(issuer, name, key.public_key(), serial, now - day, now + day)
            extensions.append((x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False))
            extensions.append((x509.AuthorityKeyIdentifier.from_issuer_public_key(root.public_key()), False))
            for extension, critical in extensions:
                builder = builder.add_extension(extension, critical)
            path.write_bytes(builder.sign(root, hashes.SHA256()).public_bytes(serialization.Encoding.PEM))
        self.key.write_bytes(private_pem(leaf))


class Issuer:
    """`routes` maps a path to its JSON answer, or to a function of the request that gives one."""

    def __init__(self, port=0, authority=None, host="127.0.0.1"):
        self.key = rsa.generate_private_key(65537, 2048)
        self.host, self.port, self.authority, self.routes = host, port, authority, {}
        self.start()
        self.url = f"{'https' if authority else 'http'}://{host}:{self.port}"
        modulus = b64(self.key.public_key().public_numbers().n.to_bytes(256))
        self.routes["/.well-known/openid-configuration"] = {"issuer": self.url, "jwks_uri": f"{self.url}/jwks"}
        self.routes["/jwks"] = {
            "keys": [{"kty": "RSA", "kid": "one", "use": "sig", "alg": "RS256", "n": modulus, "e": "AQAB"}]
        }

    def start(self):
        routes = self.routes

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                answer = routes.get(self.path.split("?")[0])
                answer = answer(self) if callable(answer) else answer
                body = json.dumps(answer).encode()
                self.send_response(404 if answer is None else 401 if "error" in answer else 200)
                self.send_header("Content-Type", "application/json")
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self.server = http.server.ThreadingHTTPServer((self.host, self.port), Handler)
        self.port = self.server.server_port
        if self.authority:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(self.authority.cert, self.authority.key)
            self.server.socket = context.wrap_socket(self.server.socket, server_side=True)
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def stop(self):
        self.server.shutdown()
        self.server.server_close()

    def token(self, **claims):
        now = int(time.time())
        claims = {"iss": self.url, "aud": "bucketpass", "sub": "alice", "iat": now, "exp": now + 3600} | claims
        signed = ".".join(b64(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "one"}, claims))
        return f"{signed}.{b64(self.key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"
