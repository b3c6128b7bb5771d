"""Every kind of caller, and what a gateway decides on their requests."""

import base64
import dataclasses
import hashlib
import json
import urllib.parse
from typing import NamedTuple

import botocore.exceptions

from . import raw
from .console import create_access_key
from .generated import ROLES_FOR_PODS
from .process import eventually
from .server import ROLE, pair
from .store import client

ARN = "arn:aws:s3:::"


@dataclasses.dataclass(eq=False)
class Caller:
    kind: str
    # This is the name that `diff` and `who-can` give: a role's, a StaticKey's or "anonymous".
    subject: str
    claims: dict = dataclasses.field(default_factory=dict)
    session_policy: dict | None = None


class Need(NamedTuple):
    """One decision that a request takes. `context` has the condition keys of the request, as pairs."""

    action: str
    path: str
    context: tuple = ()


class Request(NamedTuple):
    method: str
    target: str
    needs: tuple
    headers: tuple = ()
    body: bytes = b""


class Decision(NamedTuple):
    """As the audit log has it. `refused` means that the caller was turned away before any policy was read."""

    outcome: str
    denied_by: str | None = None

    @property
    def allows(self):
        return self.outcome == "allow"


REFUSED = Decision("refused")
TAGGING = "<Tagging><TagSet><Tag><Key>class</Key><Value>{}</Value></Tag></TagSet></Tagging>"
# Each of these requests needs that one action, as docs/reference/s3-api.md says.
OPERATIONS = {
    "s3:GetObject": ("GET", ""),
    "s3:PutObject": ("PUT", ""),
    "s3:DeleteObject": ("DELETE", ""),
    "s3:GetObjectVersion": ("GET", "versionId={version}"),
    "s3:DeleteObjectVersion": ("DELETE", "versionId={version}"),
    "s3:GetObjectTagging": ("GET", "tagging"),
    "s3:PutObjectTagging": ("PUT", "tagging"),
    "s3:DeleteObjectTagging": ("DELETE", "tagging"),
    "s3:GetObjectVersionTagging": ("GET", "tagging&versionId={version}"),
    "s3:DeleteObjectVersionTagging": ("DELETE", "tagging&versionId={version}"),
    "s3:GetObjectAcl": ("GET", "acl"),
    "s3:AbortMultipartUpload": ("DELETE", "uploadId=none"),
    "s3:ListMultipartUploadParts": ("GET", "uploadId=none"),
    "s3:ListBucket": ("GET", "list-type=2"),
    "s3:ListBucketVersions": ("GET", "versions"),
    "s3:ListBucketMultipartUploads": ("GET", "uploads"),
    "s3:GetBucketAcl": ("GET", "acl"),
    "s3:GetBucketTagging": ("GET", "tagging"),
}


def request(action, path, version=None, prefix=None, stored_tag=None, new_tag=None):
    """`stored_tag` is the tag `class` that the object has, and `new_tag` the one that the request sets."""
    given = {"s3:prefix": prefix, "s3:ExistingObjectTag/class": stored_tag, "s3:RequestObjectTag/class": new_tag}
    context = tuple((key, value) for key, value in given.items() if value is not None)
    method, query = OPERATIONS[action]
    needs, headers, body = [Need(action, path, context)], [], b""
    query = query.format(version=version)
    if prefix is not None:
        query += f"&prefix={urllib.parse.quote(prefix, safe='')}"
    elif action == "s3:ListBucket":
        # Only HeadBucket has no `s3:prefix`.
        method, query = "HEAD", ""
    if action == "s3:PutObjectTagging":
        body = (TAGGING.format(new_tag) if new_tag is not None else "<Tagging><TagSet/></Tagging>").encode()
        headers.append(("content-md5", base64.b64encode(hashlib.md5(body).digest()).decode()))
    elif new_tag is not None:
        headers.append(("x-amz-tagging", f"class={new_tag}"))
        needs.append(Need("s3:PutObjectTagging", path, context))
    target = f"/{urllib.parse.quote(path)}?{query}".removesuffix("?")
    return Request(method, target, tuple(needs), tuple(headers), body)


def copy_request(source, path):
    needs = Need("s3:PutObject", path), Need("s3:GetObject", source)
    return Request("PUT", f"/{path}", needs, (("x-amz-copy-source", source),))


class Gateway:
    """A running server. Access keys are made at once, so its role `staff` must admit those of `callers` who use one."""

    def __init__(self, server, people, pods=None, callers=()):
        self.server, self.people, self.pods = server, people, pods
        self.log, self.unread, self.lines = server.folder / "audit.jsonl", 0, {}
        self.access_keys = {
            caller: create_access_key(server, people, **without_username(caller.claims))
            for caller in callers
            if caller.kind == "access key"
        }

    def exchange(self, caller, **options):
        issuer = self.pods if caller.subject in ROLES_FOR_PODS else self.people
        return unless_denied(lambda: self.server.exchange(issuer.token(**caller.claims), caller.subject, **options))

    def assume_role(self, parent, caller, **options):
        sts, options = client(self.server.url, parent, "sts"), options | {"RoleSessionName": "child"}
        return unless_denied(lambda: sts.assume_role(RoleArn=ROLE + caller.subject, **options)["Credentials"])

    def credentials(self, caller):
        """They are empty for an unsigned request, and None if the caller gets none."""
        narrowing = {"Policy": json.dumps(caller.session_policy)} if caller.session_policy else {}
        match caller.kind:
            case "anonymous":
                return {}
            case "access key":
                return self.access_keys[caller]
            case "static key" | "narrowed static key":
                return pair(caller.subject)
            case "AssumeRole by a static key":
                return self.assume_role(pair(caller.subject), caller, **narrowing)
            case "AssumeRole by a session":
                parent = self.exchange(caller)
                return parent and self.assume_role(parent, caller, **narrowing)
            case _:
                return self.exchange(caller, **narrowing)

    def send(self, credentials, request):
        url, (method, target, _, headers, body) = self.server.url, request
        if credentials:
            return raw.send(url, credentials, method, target, body, headers)
        return raw.fetch(url + target, method, body, headers)

    def audited(self, answer):
        with self.log.open("rb") as log:
            log.seek(self.unread)
            text = log.read()
        whole_lines = text[: text.rfind(b"\n") + 1]
        self.unread += len(whole_lines)
        for line in map(json.loads, whole_lines.splitlines()):
            self.lines.setdefault(line["requestId"], []).append(line)
        return self.lines.get(answer.headers["x-amz-request-id"])

    def decisions(self, request, answer):
        """The answer says whether the request was allowed, and the audit log which need was denied and how."""
        lines = eventually(lambda: self.audited(answer), interval=0.005)
        if answer.status != 403:
            # The store may lack the bucket or the upload that one of `diff`'s examples names.
            assert answer.status < 500, (request, answer.body)
            assert {line["decision"] for line in lines} == {"allow"}, lines
            return dict.fromkeys(request.needs, Decision("allow"))
        (line,) = lines
        if line["decision"] == "refused":
            return {request.needs[0]: REFUSED}
        assert line["decision"] != "allow", line
        needs = {(need.action, ARN + need.path): need for need in request.needs}
        return {needs[line["action"], line["resource"]]: Decision(line["decision"], line.get("deniedBy"))}

    def decide(self, caller, requests):
        """Sends the requests, and gives the decision on each need that the gateway came to."""
        credentials = self.credentials(caller)
        if credentials is None:
            return {need: REFUSED for each in requests for need in each.needs}
        answers = [self.send(credentials, each) for each in requests]
        found = {}
        for each, answer in zip(requests, answers, strict=True):
            for need, decision in self.decisions(each, answer).items():
                assert found.setdefault(need, decision) == decision, (caller, each)
        return found


def unless_denied(call):
    try:
        return call()
    except botocore.exceptions.ClientError as error:
        assert error.response["Error"]["Code"] == "AccessDenied", error
        return None


def without_username(claims):
    """The bed logs everyone in as "ali"."""
    assert claims["preferred_username"] == "ali"
    return {name: value for name, value in claims.items() if name != "preferred_username"}
