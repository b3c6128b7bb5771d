"""How fast the commands read a trail, beside jq, and what its bucket costs a request."""

import datetime
import json
import os
import pathlib
import statistics
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from typing import Any

from bed import raw
from bed.process import BINARY, eventually
from bed.server import Standalone, allow, policy, provider, role, write_atomically
from compare import Bench, run_parts, wrk
from cost import processor_seconds

PEOPLE, LINES_IN_A_DAY, ROUNDS, READINGS = 1000, 100_000, 9, 3
SPREAD: list[Callable[[Iterable[float]], float]] = [min, statistics.median, max]
SELECT = 'select(.subject == "user-7" and .action == "s3:GetObject")'
USER_AGENT = (
    "Boto3/1.45.5 md/Botocore#1.45.11 ua/2.1 os/linux#6.1.0 md/arch#x86_64 lang/python#3.11.7 md/pyimpl#CPython"
)


def real_line(bench: Bench) -> dict[str, Any]:
    server = bench.server()
    server.send("GET", "/bench/alice/small", headers={"user-agent": USER_AGENT})
    line: dict[str, Any] = eventually(lambda: server.audit()[1])
    return line


def write_days(folder: pathlib.Path, line: dict[str, Any], days: range) -> None:
    """Each line is the real one with another person, file, time and count."""
    changed = {"subject": "user-%d", "resource": "arn:aws:s3:::bench/user-%d/%d", "requestId": "%016X", "seq": "SEQ"}
    rest = {name: value for name, value in line.items() if name not in {*changed, "time"}}
    pattern = json.dumps({"time": "%sT12:00:00.%06dZ"} | changed | rest, separators=(",", ":")).replace('"SEQ"', "%d")
    for day in days:
        date, counts = datetime.date(2026, 1, 1) + datetime.timedelta(day), range(LINES_IN_A_DAY)
        with (folder / f"{date}.jsonl").open("w") as file:
            for count, seq in enumerate((day * LINES_IN_A_DAY + each + 1 for each in counts), 1):
                print(pattern % (date, count, seq % PEOPLE, seq % PEOPLE, seq, seq, seq), file=file)


def timed(*command: object) -> tuple[float, float, float]:
    """Gives the seconds that passed, those of processor time, and the peak memory in MiB."""
    said = subprocess.run(
        ["time", "-f", "%e %U %S %M %x", *map(str, command)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    ).stderr
    passed, user, system, memory, code = map(float, said.splitlines()[-1].split())
    assert code == 0, said
    return passed, user + system, memory / 1024


def reading(bench: Bench) -> None:
    folder, line = pathlib.Path(bench.stack.enter_context(tempfile.TemporaryDirectory())), real_line(bench)
    old, new = bench.folder() / "old.yaml", bench.folder() / "new.yaml"
    write_atomically(old, [provider(bench.issuer), role("bench", "main"), bench.main])
    narrower = policy("main", allow("s3:GetObject", "bench/${jwt:sub}/*"))
    write_atomically(new, [provider(bench.issuer), role("bench", "main"), narrower])
    commands: dict[str, list[object]] = {
        "search": ["audit", "search", "--who=user-7", "--action=s3:GetObject"],
        "usage": ["audit", "usage", "--by=subject"],
        "unused": ["audit", "unused", "-f", old],
        "suggest": ["audit", "suggest", "-f", old, "--role=bench"],
        "diff": ["diff", old, new, "--traffic"],
    }
    million = bench.folder()
    write_days(million, line, range(10))
    write_days(folder, line, range(100))
    # Otherwise the kernel writes the files out during the first readings.
    os.sync()
    peer, _, _ = timed("jq", "-c", SELECT, *folder.iterdir())
    print(f"jq selects from 10 million lines in {peer:.0f} s", flush=True)
    for name, arguments in commands.items():
        turns = [(timed(BINARY, *arguments, million), timed(BINARY, *arguments, folder)) for _ in range(READINGS)]
        seconds, processor, _ = statistics.median_low(large for _, large in turns)
        least, growth, most = (pick(large[0] / small[0] for small, large in turns) for pick in SPREAD)
        print(
            f"{name}: {seconds:.1f} s ({processor:.1f} s of processor time), {peer / seconds:.1f} times as fast as jq, "
            f"{growth:.1f} times as long as a million ({least:.1f} to {most:.1f}); "
            f"peak memory {max(large[2] for _, large in turns):.0f} MiB",
            flush=True,
        )


def writing(bench: Bench) -> None:
    (bench.files / "trail" / f"date={datetime.datetime.now(datetime.UTC).date()}").mkdir(parents=True)
    next((bench.files / "trail").iterdir()).chmod(0o777)

    def microseconds(*flags: str) -> float:
        resources = [provider(bench.issuer), role("bench", "main"), bench.main]
        server = Standalone(bench.folder(), bench.store, resources, *flags)
        request = raw.Signed(server.url, server.exchange(bench.issuer.token(), "bench"), "GET", "/bench/alice/small")
        headers = [f"-H{name}: {value}" for name, value in request.headers.items() if name != "host"]
        before = processor_seconds(server)
        _, count = wrk(server.url + request.target, *headers, f"-Huser-agent: {USER_AGENT}", seconds=3)
        used = processor_seconds(server) - before
        assert not server.metric("audit_dropped_lines_total")
        server.kill()
        os.truncate(server.folder / "audit.jsonl", 0)
        return used / count * 1e6

    ratios = [microseconds("--audit-bucket=trail", "--audit-interval=1s") / microseconds() for _ in range(ROUNDS)]
    assert len(list((bench.files / "trail").glob("*/*"))) >= ROUNDS
    least, median, most = (pick(ratios) - 1 for pick in SPREAD)
    print(f"the bucket adds {median:+.1%} to a 4 KiB read ({least:+.1%} to {most:+.1%})")


if __name__ == "__main__":
    run_parts(reading, writing)
