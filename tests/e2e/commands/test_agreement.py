"""On random manifests, `explain`, `who-can` and `diff` say what the gateway decides, for every kind of caller."""

import random
import re

import pytest

from bed.agreement import FLAGS, Checks, ask, every_caller, every_request, open_to_all
from bed.callers import OPERATIONS, Caller, Gateway, request
from bed.generated import BUCKET, USERNAMES, Generator
from bed.server import allow, policy, provider, role, static_key

pytest_plugins = ["bed.scripted"]

MIN_CHANGES, MAX_CHANGES, EDITS = 3, 30, 5


def can_be_sent(finding):
    """No token can be found whose `aws:username` is a given hash, so an example that needs one is left out."""
    example = finding["example"]
    if not example or example["action"] not in OPERATIONS:
        return False
    name = example["context"].get("aws:username") if finding["kind"] == "role" else None
    assert name is None or re.fullmatch(r"[\w-]{43}", name), finding
    return name is None or name not in example["resource"] + example["context"].get("s3:prefix", "")


# A run goes on until it has met every case. With the first seed that takes no more than the least number of changes.
@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 3))])
def test_the_commands_agree_with_the_gateway(serve, store, scripted, issuer, tmp_path, seed):
    generator = Generator(random.Random(seed), scripted, issuer)
    checks = Checks(tmp_path, random.Random(seed), store)
    callers, requests = every_caller(generator), every_request(store)
    # The two take turns, so that one still serves the manifests from before each change.
    old, new = (Gateway(serve(open_to_all(scripted), *FLAGS), scripted, issuer, callers) for _ in range(2))

    manifests, old_file, before = generator.manifests(), None, None
    for changes in range(MAX_CHANGES + 1):
        new.server.apply(manifests)
        new_file = checks.write(f"after-{changes}-changes.yaml", *manifests)
        after = {caller: new.decide(caller, requests) for caller in callers}
        checks.check_explain(new_file, after)
        checks.check_who_can(new_file, after)
        if before:
            findings = ask("diff", old_file, new_file)
            checks.check_changes(findings, before, after)
            for finding in filter(can_be_sent, findings):
                checks.check_example(finding, old, new)
        if changes >= MIN_CHANGES and not checks.not_met(callers):
            break
        old, new, old_file, before = new, old, new_file, after
        manifests = generator.changed(manifests, EDITS)
    assert not checks.not_met(callers)


def test_each_check_fails_when_the_commands_read_other_manifests(serve, store, issuer, tmp_path):
    checks, bucket = Checks(tmp_path, random.Random(1), store), store.bucket()
    callers = [Caller("static key", name) for name in USERNAMES]
    requests = [request("s3:PutObject", f"{bucket}/{folder}/new.log") for folder in ("ann", "bob")]

    def writing_to(folder):
        """The first key writes to the folder, and the second anywhere."""
        policies = policy("own", allow("s3:PutObject", f"{bucket}/{folder}/*")), policy("all", allow())
        return [*static_key("plain", "own"), *static_key("narrowed", "all"), *policies]

    old, new = (Gateway(serve(writing_to(folder), *FLAGS), issuer) for folder in ("ann", "bob"))
    before = {caller: old.decide(caller, requests) for caller in callers}
    after = {caller: new.decide(caller, requests) for caller in callers}
    only_ann = {caller: new.decide(caller, requests[:1]) for caller in callers}

    def failing(folder):
        """The checks that fail when the commands take this for the new folder."""
        manifests = checks.write("new.yaml", *writing_to(folder))
        findings = ask("diff", checks.write("old.yaml", *writing_to("ann")), manifests)
        (gain,) = (each for each in findings if each["change"] == "gained")
        failed = set()
        for name, check, *arguments in [
            ("explain", checks.check_explain, manifests, after),
            ("who-can omits", checks.check_who_can, manifests, {callers[0]: after[callers[0]]}),
            ("who-can adds", checks.check_who_can, manifests, only_ann),
            ("diff", checks.check_changes, findings, before, after),
            ("example", checks.check_example, gain, old, new),
        ]:
            try:
                check(*arguments)
            except AssertionError:
                failed.add(name)
        return failed

    assert failing("bob") == set()
    assert failing("eve") == {"explain", "who-can omits", "diff", "example"}
    assert failing("*") == {"explain", "who-can adds", "diff", "example"}


@pytest.mark.parametrize(
    "statement",
    [
        allow("s3:ListBucketVersions", BUCKET, Condition={"Null": {"s3:prefix": "true"}}),
        allow("s3:GetObject", f"{BUCKET}/*", Condition={"StringEquals": {"aws:username": "ann"}}),
    ],
    ids=["a listing with no prefix", "a role with a username"],
)
def test_diff_reports_no_gain_that_no_request_can_have(issuer, tmp_path, statement):
    checks, kept = Checks(tmp_path, None, None), allow("s3:GetBucketLocation", BUCKET)
    sides = [[provider(issuer), role("staff", "own"), policy("own", kept, *added)] for added in ([], [statement])]
    assert ask("diff", checks.write("old.yaml", *sides[0]), checks.write("new.yaml", *sides[1])) == []
