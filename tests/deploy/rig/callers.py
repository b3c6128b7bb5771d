"""Callers of an installation, from the node."""

import json

from bed.server import ROLE
from bed.store import client


def address(cluster):
    service = json.loads(cluster.request("/api/v1/namespaces/bucketpass/services/bucketpass"))
    return f"http://{service['spec']['clusterIP']}:9000"


def exchange(url, token, role):
    sts = client(url, {"AccessKeyId": "none", "SecretAccessKey": "none"}, "sts")
    return sts.assume_role_with_web_identity(RoleArn=ROLE + role, RoleSessionName="test", WebIdentityToken=token)[
        "Credentials"
    ]
