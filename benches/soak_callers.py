"""The soak's kinds of caller. Each works in a folder of its own in the bucket `soak`."""

import collections
import random
import re
import urllib.error
import urllib.request
from collections.abc import Callable
from typing import Any

from bed import raw
from bed.console import create_access_key, log_in
from bed.scripted import Scripted
from bed.server import allow, pair, policy, provider, public, resource, role, static_key
from bed.store import client
from bed.workloads import CLUSTER, Team
from bed.writers import Writer

SIZES = [0, 100, 70_000, 900_000]
# A round has six requests, so these hold most rounds up, and none for long.
LIMITS = {"requests": 5, "readBytes": "2Mi", "writeBytes": "2Mi"}
# Gives one round of a kind of caller, at a replica.
Round = Callable[[Any, random.Random], None]


def shared(is_open: bool) -> Any:
    return policy("shared", allow("s3:GetObject", "soak/shared" if is_open else "soak/nothing"))


class Callers:
    """They get their credentials from `steady`, the replica that never restarts."""

    def __init__(self, site: Any, steady: Any) -> None:
        self.site, self.steady, self.issuer = site, steady, Scripted()
        # Odd while the shared object is open, or on its way to being open or closed.
        self.phase = 0
        accounts = [{"serviceAccount": {"namespace": site.name, "name": "*"}}]
        people = {"provider": "idp", "trust": [{"anyone": True}]}
        site.ready(
            provider(self.issuer, login={"clientId": "bucketpass"}),
            CLUSTER,
            policy("own", allow("s3:*", "soak/${jwt:sub}/*"), allow("s3:ListBucket", "soak")),
            policy("tool", allow("s3:*", "soak/tool/*")),
            policy("writer", allow("s3:*", "soak/w0/*")),
            shared(False),
            public("open", allow("s3:GetObject", "soak/public")),
            role("staff", "own", "shared", accessKeys={"maxLifetime": "1d"}, assumeRole=True),
            role("limited", "own", "shared", rateLimits=LIMITS),
            role("pods", "own", "shared", provider="cluster", trust=accounts),
            *static_key("tool", "tool", "shared"),
            *static_key("writer", "writer"),
            resource("Delegation", "people", namespaces=["team-*"], boundary=["own", "shared"], **people),
        )
        self.team = Team(site, boundary=["own", "shared"])
        self.team.write(role("member", "all"))
        self.team.settled("RolePolicy", "member")
        self.team.key(rotateEvery="1m", overlap="30s")

    def signed(self, folder: str, issue: Callable[[], Any], reuses: bool = True) -> Round:
        """If it `reuses` credentials, a fifth of its rounds get new ones, and the others take one of the last 100."""
        held: collections.deque[Any] = collections.deque(maxlen=100 if reuses else 1)
        last: bytes | None = None

        def one_round(replica: Any, rng: random.Random) -> None:
            nonlocal last
            if not (reuses and held) or rng.random() < 0.2:
                held.append(issue())
            url, credentials, own = replica.url, rng.choice(held), f"/soak/{folder}/object"
            assert last is None or raw.send(url, credentials, "GET", own).body == last, "lost write"
            last, phase = rng.randbytes(rng.choice(SIZES)), self.phase
            stored = raw.send(url, credentials, "PUT", own, last)
            assert stored.status == 200, stored.body
            assert raw.Signed(url, credentials, "PUT", own, payload="0" * 64).send(last + b"bad").status == 400
            assert raw.send(url, credentials, "GET", own).body == last, "damaged object"
            method = rng.choice(["GET", "PUT", "DELETE"])
            assert raw.send(url, credentials, method, "/soak/other/object").status == 403, "wrong allow"
            status = raw.send(url, credentials, "GET", "/soak/shared").status
            assert status == 403 or (status == 200 and (phase % 2 or phase != self.phase)), f"{status} after an edit"

        return one_round

    def unsigned(self, replica: Any, _: random.Random) -> None:
        statuses = [raw.fetch(f"{replica.url}/soak/{key}").status for key in ("public", "shared", "other/object")]
        assert statuses == [200, 403, 403], statuses

    def by_form(self) -> Round:
        """A POST form and a SigV2 URL, signed with the static key."""
        signers = {each.url: client(each.url, pair("tool")) for each in self.site.replicas}

        def one_round(replica: Any, rng: random.Random) -> None:
            s3, data = signers[replica.url], rng.randbytes(rng.choice(SIZES))
            for key, status in [("tool/form", 204), ("other/object", 403)]:
                fields = s3.generate_presigned_post("soak", key)["fields"] | {"file": data}
                head = b'--edge\r\nContent-Disposition: form-data; name="%s"\r\n\r\n'
                parts = [head % k.encode() + (v if k == "file" else v.encode()) + b"\r\n" for k, v in fields.items()]
                kind = {"content-type": "multipart/form-data; boundary=edge"}
                answer = raw.fetch(f"{replica.url}/soak", "POST", b"".join(parts) + b"--edge--\r\n", kind)
                assert answer.status == status, answer.body
            link = s3.generate_presigned_url("get_object", {"Bucket": "soak", "Key": "tool/form"})
            assert raw.fetch(link).body == data, "damaged object"

        return one_round

    def in_the_console(self) -> Round:
        browser, console = log_in(self.steady, self.issuer, sub="person"), self.steady.console
        page = browser.open(f"{console}/keys").read().decode()
        headers = {"x-csrf-token": re.findall(r'name="csrf" value="([^"]+)"', page)[0]}

        def one_round(_: Any, rng: random.Random) -> None:
            data, path = rng.randbytes(rng.choice(SIZES)), "soak/person/object?role=staff"
            browser.open(urllib.request.Request(f"{console}/upload/{path}", data, headers, method="PUT")).read()
            assert b"object" in browser.open(f"{console}/files/soak/person/").read()
            assert browser.open(f"{console}/files/{path}").read() == data, "damaged object"
            try:
                browser.open(f"{console}/files/soak/other/object")
            except urllib.error.HTTPError as error:
                assert error.code == 403
            else:
                raise AssertionError("wrong allow")

        return one_round

    def every_change(self) -> Round:
        """Deletes, copies, tags and multipart uploads, each checked against what was acknowledged."""
        writer = Writer("soak", [], number=0, seed=0, has_tags=True)
        for replica in self.site.replicas:
            replica.credentials = pair("writer")
            replica.client = replica.s3(replica.credentials)

        def one_round(replica: Any, _: random.Random) -> None:
            writer.replicas = [replica]
            writer.step()
            assert writer.wrong == [], writer.wrong

        return one_round

    def all(self) -> dict[str, Round]:
        def session(subject: str, name: str = "staff") -> Callable[[], Any]:
            return lambda: self.steady.exchange(self.issuer.token(sub=subject), name)

        parent, key = client(self.steady.url, session("child")(), "sts"), create_access_key(self.steady, self.issuer)
        child = {"RoleArn": "arn:aws:iam::000000000000:role/staff", "RoleSessionName": "child"}
        pod = self.site.token("default", "--audience=bucketpass")
        account = f"system:serviceaccount:{self.site.name}:default"
        return {
            "sessions": self.signed("ann", session("ann")),
            "service accounts": self.signed(account, lambda: self.steady.exchange(pod, "pods")),
            "a team's role": self.signed("bob", session("bob", f"{self.team.name}/member")),
            "AssumeRole": self.signed("child", lambda: parent.assume_role(**child)["Credentials"]),
            "an access key": self.signed("alice", lambda: key),
            "a static key": self.signed("tool", lambda: pair("tool")),
            "forms and SigV2 URLs": self.by_form(),
            "a WorkloadKey": self.signed(
                f"system:serviceaccount:{self.team.name}:default", self.team.pair, reuses=False
            ),
            "a limited role": self.signed("batch", session("batch", "limited")),
            "every kind of change": self.every_change(),
            "unsigned reads": self.unsigned,
            "the console's files": self.in_the_console(),
        }
