"""Times `bucketpass diff`: on a large installation, on real policies, and on one built to explode."""

import itertools
import json
import os
import pathlib
import statistics
import subprocess
import tempfile
import time
from typing import Any, NamedTuple

from bed.process import BINARY
from bed.server import allow, document, policy, resource, role
from compare import ROUNDS, filler


class Run(NamedTuple):
    seconds: float
    mebibytes: float
    out: str


def timed(*arguments: object) -> Run:
    started = time.monotonic()
    with subprocess.Popen([BINARY, *map(str, arguments)], stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout
        out = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    assert os.waitstatus_to_exitcode(status) in (0, 1), arguments
    return Run(time.monotonic() - started, usage.ru_maxrss / 1024, out)


def diff_policies(folder: pathlib.Path, old: Any, new: Any) -> tuple[Run, set[str]]:
    """With the kinds of change that it found."""
    paths = folder / "old.json", folder / "new.json"
    for path, each in zip(paths, (old, new), strict=True):
        path.write_text(json.dumps(each))
    run = timed("diff", "-o", "json", *paths)
    return run, {json.loads(line)["change"] for line in run.out.splitlines()}


def one_edit(folder: pathlib.Path) -> None:
    issuer = resource("OpenIDProvider", "idp", issuer="https://idp.example.com", audiences=["bucketpass"])
    old, new = folder / "old", folder / "new"
    for side, actions in [(old, ["s3:GetObject"]), (new, ["s3:GetObject", "s3:PutObject"])]:
        side.mkdir()
        edited = [issuer, policy("main", allow(actions, "bench/${jwt:sub}/*")), role("bench", "main", "p1")]
        for number, resources in enumerate([edited, *map(filler, range(1, 10_000))]):
            (side / f"{number}.yaml").write_text("\n---\n".join(map(json.dumps, resources)))
    assert timed("diff", old, new).out.endswith("1 gained\n")
    rounds = [
        (timed("diff", old, new).seconds, timed("check", old).seconds + timed("check", new).seconds)
        for _ in range(ROUNDS)
    ]
    diff, check = (statistics.median(column) for column in zip(*rounds, strict=True))
    print(
        f"diff of one edit among 10,000 policies: {diff:.2f} s, check of both {check:.2f} s, ratio {diff / check:.2f}"
    )


def neighbours(folder: pathlib.Path) -> None:
    if not (corpus := os.environ.get("BUCKETPASS_CORPUS")):
        print("BUCKETPASS_CORPUS is unset, so AWS's managed policies are not compared")
        return
    lines = pathlib.Path(corpus, "policies/aws-managed.jsonl").read_text().splitlines()
    documents = [json.loads(line)["document"] for line in lines]
    results = [diff_policies(folder, *pair) for pair in itertools.pairwise([*documents, documents[0]])]
    times, doubts = [run.seconds * 1000 for run, _ in results], sum("unknown" in changes for _, changes in results)
    print(
        f"diff of {len(results):,} AWS policies with their neighbours: {statistics.median(times):.0f} ms "
        f"(slowest {max(times):.0f}), {doubts} with an unknown"
    )


def explosion(folder: pathlib.Path) -> None:
    """An automaton for `*x` and then n characters has 2**n states."""
    old, new = (
        document(*(allow("s3:GetObject", f"b/*{letters}{'?' * count}") for count in range(10, 110)))
        for letters in ("x", "y*x")
    )
    run, changes = diff_policies(folder, old, new)
    assert "unknown" in changes
    print(f"diff of a policy built to explode: unknown after {run.seconds:.1f} s, in {run.mebibytes:.0f} MiB")


def main() -> None:
    for part in (explosion, one_edit, neighbours):
        with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
            part(pathlib.Path(folder))


if __name__ == "__main__":
    main()
