"""Holds what `explain`, `who-can` and `diff` say to what a gateway decided."""

import collections
import fnmatch
import itertools
import json
import re

import yaml

from .callers import ARN, REFUSED, Caller, Decision, copy_request, request
from .generated import BUCKET, FOLDERS, HOME, POLICIES, TEAM, USERNAMES
from .process import BINARY, run
from .server import allow, policy, provider, role

FLAGS = ["--store-kind=seaweedfs", f"--namespace={HOME}", "--delegation", "--allow-anonymous"]
ANN = {"sub": "1", "preferred_username": "ann", "groups": ["shared", TEAM]}
BOB = {"sub": "2", "preferred_username": "bob", "groups": [TEAM], "team": "bob"}
ALI = {"sub": "3", "preferred_username": "ali", "groups": ["shared", "team-b"], "team": "bob"}


def service_account(namespace, name):
    account = {"namespace": namespace, "serviceaccount": {"name": name}}
    return {"sub": f"system:serviceaccount:{namespace}:{name}", "kubernetes.io": account}


def every_caller(generator):
    return [
        Caller("session", "staff", ANN),
        Caller("session", "staff", BOB),
        Caller("claim flow", "claims@idp", ANN | {"policy": generator.some(POLICIES)}),
        Caller("claim flow", "claims@idp", BOB | {"policy": ",".join(generator.some(POLICIES))}),
        Caller("service account", "workloads", service_account(TEAM, "app")),
        Caller("service account", "workloads", service_account("shared", "job")),
        Caller("team's role", f"{TEAM}/app", service_account(TEAM, "app")),
        Caller("team's role", f"{TEAM}/members", ANN),
        Caller("session policy", "staff", ANN, generator.session_policy()),
        Caller("access key", "staff", ALI),
        Caller("AssumeRole by a session", "staff", ANN, generator.session_policy()),
        Caller("AssumeRole by a static key", "plain", {}, generator.session_policy()),
        Caller("static key", "plain"),
        Caller("narrowed static key", "narrowed"),
        Caller("anonymous", "anonymous"),
    ]


def open_to_all(people):
    """A server starts with these, so that access keys can be made."""
    return [
        provider(people, login={"clientId": "bucketpass"}),
        role("staff", "all", accessKeys={"maxLifetime": "1d"}),
        policy("all", allow()),
    ]


def put(store, path, tag=None):
    """Gives the new version."""
    headers = {"x-amz-tagging": f"class={tag}"} if tag is not None else {}
    return store.send("PUT", f"/{path}", b"", headers).headers["x-amz-version-id"]


def every_request(store):
    """None of them changes an object's tags, so each is decided the same whatever came before it."""
    store.bucket(BUCKET)
    store.s3.put_bucket_versioning(Bucket=BUCKET, VersioningConfiguration={"Status": "Enabled"})
    requests = [request("s3:ListBucket", BUCKET), request("s3:ListBucket", BUCKET, prefix="")]
    for folder, other in zip(FOLDERS, reversed(FOLDERS), strict=True):
        plain, tagged, new = (f"{BUCKET}/{folder}/{name}" for name in ("plain.log", "tagged.txt", "new.log"))
        version = put(store, plain)
        put(store, plain)
        put(store, tagged, "secret")
        requests += [
            request("s3:GetObject", tagged, stored_tag="secret"),
            request("s3:GetObjectVersion", plain, version),
            request("s3:PutObject", new),
            request("s3:DeleteObject", new),
            request("s3:PutObject", tagged, stored_tag="secret", new_tag="secret"),
            request("s3:PutObjectTagging", tagged, stored_tag="secret", new_tag="secret"),
            copy_request(plain, f"{BUCKET}/{other}/new.log"),
            request("s3:ListBucket", BUCKET, prefix=f"{folder}/"),
            request("s3:ListBucketVersions", BUCKET, prefix=f"{folder}/p"),
        ]
    return requests


def ask(command, *arguments):
    done = run(BINARY, command, f"--namespace={HOME}", "--output=json", *arguments, check=False)
    assert done.returncode in (0, 1), done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def values(caller, key):
    """The caller's values for a claim or a principal key, as docs/reference/policies.md gives them."""
    if key == "bucketpass:namespace":
        return [TEAM if "/" in caller.subject else HOME]
    if key == "aws:username":
        # That of a caller with a token is a hash, which names none of the folders.
        return [USERNAMES[caller.subject]] if caller.subject in USERNAMES else []
    if key == "jwt:kubernetes.io.namespace":
        return [caller.claims["kubernetes.io"]["namespace"]] if "kubernetes.io" in caller.claims else []
    value = caller.claims.get(key.removeprefix("jwt:"), [])
    return value.split(",") if isinstance(value, str) else value


def matches(pattern, caller, path):
    """Whether an ARN of a statement, with its variable if it has one, takes in the path."""
    variable = re.search(r"\$\{([^,}]+)(?:, '(\w+)')?\}", pattern)
    if not variable:
        return fnmatch.fnmatchcase(ARN + path, pattern)
    found = values(caller, variable[1]) or filter(None, [variable[2]])
    return any(fnmatch.fnmatchcase(ARN + path, pattern.replace(variable[0], value)) for value in found)


def describes(who, caller):
    """Whether the caller is among `who`: trust rules joined by "or", and then the claims of a grant, if any."""

    def holds(words):
        if account := re.fullmatch(r'service account "(.+)/(.+)"', words):
            return fnmatch.fnmatchcase(caller.claims["sub"], f"system:serviceaccount:{account[1]}:{account[2]}")
        if claim := re.fullmatch(r'(?:anyone )?(?:in (group)|with (\w+)|whose (policy) claim has) "(.+)"', words):
            return bool(fnmatch.filter(values(caller, "groups" if claim[1] else claim[2] or claim[3]), claim[4]))
        assert words in ("anyone from idp", "its holder", "anyone at all", ""), who
        return True

    rules, grant = re.fullmatch(r'(.*?(?:"|idp)|[^"]*)(?: ((?:in group|with \w+) "[^"]+"))?', who).groups("")
    return any(map(holds, rules.split(" or "))) and holds(grant)


class Checks:
    """`met` counts what was compared, so that the test cannot pass by comparing nothing."""

    def __init__(self, folder, random, store):
        self.folder, self.random, self.store, self.met = folder, random, store, collections.Counter()

    def write(self, name, *documents):
        (self.folder / name).write_text(yaml.safe_dump_all(documents, sort_keys=False))
        return self.folder / name

    def explain(self, manifests, caller, need):
        flags = [f"--manifests={manifests}", f"--action={need.action}", f"--resource={ARN}{need.path}"]
        flags += [f"--context={key}={value}" for key, value in need.context]
        if caller.subject == "anonymous":
            flags.append("--anonymous")
        elif caller.subject in USERNAMES:
            flags.append(f"--static-key={caller.subject}")
        else:
            flags += [f"--role={caller.subject}", f"--claims={self.write('claims.yaml', caller.claims)}"]
        if caller.session_policy:
            flags.append(f"--session-policy={self.write('session.yaml', caller.session_policy)}")
        (said,) = ask("explain", *flags)
        return Decision(said["decision"], said["deniedBy"])

    def check_explain(self, manifests, decided):
        """Each question takes a process, so it asks one for each different decision that a caller got."""
        for caller, decisions in decided.items():
            shuffled = self.random.sample(list(decisions), len(decisions))
            for decision, need in {decisions[need]: need for need in shuffled}.items():
                said = self.explain(manifests, caller, need)
                assert said == decision or (decision == REFUSED and not said.allows), (manifests, caller, need)
                self.met["explain", caller.kind, decision.allows] += 1

    def check_who_can(self, manifests, decided):
        """It asks about one thing that each caller was allowed, and holds the answer to what all of them got."""
        allowed = ([need for need in decisions if decisions[need].allows] for decisions in decided.values())
        for need in dict.fromkeys(self.random.choice(needs) for needs in allowed if needs):
            prefix = dict(need.context).get("s3:prefix")
            resource = f"{need.path}/{prefix}" if prefix else need.path
            records = ask("who-can", manifests, f"--action={need.action}", f"--resource={resource}")
            for caller in (caller for caller in decided if need in decided[caller]):
                listed = [each for each in records if each["role"] == caller.subject and describes(each["who"], caller)]
                is_certain = any(not each["conditions"] for each in listed)
                self.met["who-can", caller.kind, decided[caller][need].allows] += 1
                if decided[caller][need].allows:
                    assert listed, (manifests, caller, need, records)
                    self.met["who-can", "no conditions"] += is_certain
                # A session policy is not among the manifests, so `who-can` knows nothing of what it denies.
                elif not caller.session_policy:
                    assert not is_certain, (manifests, caller, need, listed)

    def check_changes(self, findings, before, after):
        for caller in before:
            for need in (need for need in before[caller] if need in after[caller]):
                if before[caller][need].allows == after[caller][need].allows:
                    continue
                direction = "gained" if after[caller][need].allows else "lost"
                covering = [
                    each["change"]
                    for each in findings
                    if (each["role"], each["direction"]) == (caller.subject, direction)
                    and need.action in each["actions"]
                    and matches(each["resource"], caller, need.path)
                    and describes(each["who"], caller)
                ]
                assert covering, (direction, caller, need)
                self.met["diff", caller.kind] += 1
                self.met["diff", direction if direction in covering else "unknown"] += 1

    def check_example(self, finding, old, new):
        example, context = finding["example"], finding["example"]["context"]
        caller = Caller("session" if finding["kind"] == "role" else finding["kind"], finding["role"], example["claims"])
        path, stored_tag = example["resource"].removeprefix(ARN), context.get("s3:existingobjecttag/class")
        keys = context.get("s3:prefix"), stored_tag, context.get("s3:requestobjecttag/class")

        def is_allowed(gateway):
            version = put(self.store, path, stored_tag) if "/" in path else None
            sent = request(example["action"], path, version or "null", *keys)
            return all(each.allows for each in gateway.decide(caller, [sent]).values())

        expected = (False, True) if finding["change"] == "gained" else (True, False)
        assert (is_allowed(old), is_allowed(new)) == expected, json.dumps(finding)
        self.met["example", finding["change"]] += 1

    def not_met(self, callers):
        kinds = {caller.kind for caller in callers}
        wanted = {*itertools.product(["explain", "who-can"], kinds, [True, False]), ("who-can", "no conditions")}
        wanted |= {*itertools.product(["diff"], kinds), *itertools.product(["diff", "example"], ["gained", "lost"])}
        return {each for each in wanted if not self.met[each]}
