"""Ports, processes and waiting."""

import functools
import os
import pathlib
import random
import socket
import subprocess
import time

REPO = pathlib.Path(__file__).resolve().parents[3]
BINARY = os.environ.get("BUCKETPASS_BINARY", str(REPO / "target/debug/bucketpass"))
_handed_out = set()
# The tests then clear the proxy settings, which a download may need.
_OUTSIDE = dict(os.environ)


def clean_env(**extra):
    """An environment in which no client can find real credentials, a real cluster or a proxy."""
    ours = ("AWS_", "BUCKETPASS_", "KUBE", "RCLONE_")
    env = {k: v for k, v in os.environ.items() if not k.startswith(ours) and not k.lower().endswith("_proxy")}
    return env | {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_REGION": "us-east-1",
        "AWS_DEFAULT_REGION": "us-east-1",
        "KUBECONFIG": os.devnull,
        **{name: str(value) for name, value in extra.items()},
    }


def free_port():
    """Below the ephemeral range, and with its twin at +10000 free too, which SeaweedFS needs.

    A port is free until its server starts, so each of pytest's workers draws from its own."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    while True:
        port = random.SystemRandom().randrange(
            12000 + worker, 21000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
        )
        try:
            for candidate in (port, port + 10000):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", candidate))
        except OSError:
            continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port


def eventually(check, timeout=30, interval=0.1):
    """Returns the first true result of `check`. An exception counts as not yet."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            result = check()
            if result:
                return result
            raise AssertionError(f"still {result!r} after {timeout} s")
        except Exception:
            if time.monotonic() > deadline:
                raise
        time.sleep(interval)


@functools.cache
def manual(page):
    """The text of the manual's page or recipe of that name, in whichever part it is."""
    (path,) = (REPO / "docs").rglob(page)
    return path.read_text()


def install(*programs):
    """`run` and `Process` call this. A test that starts a program in another way calls it too."""
    subprocess.run([REPO / "tests/install", *programs], env=_OUTSIDE, check=True)


def run(*command, env=None, check=True, **options):
    install(command[0])
    done = subprocess.run(list(map(str, command)), env=env or clean_env(), capture_output=True, text=True, **options)
    assert not check or done.returncode == 0, f"{command} exited {done.returncode}:\n{done.stdout}{done.stderr}"
    return done


class Process:
    """A server with its output in a file. It can be stopped and started again."""

    def __init__(self, command, log, env=None, cwd=None):
        self.command, self.log, self.env, self.cwd = list(map(str, command)), log, env or clean_env(), cwd
        install(self.command[0])
        self.start()

    def start(self):
        with open(self.log, "ab") as log:
            self.popen = subprocess.Popen(
                self.command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self.env, cwd=self.cwd
            )

    def stop(self):
        self.popen.terminate()
        return self.popen.wait(timeout=60)

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def output(self):
        return pathlib.Path(self.log).read_text(errors="replace")

    def memory(self, field="VmHWM"):
        """In MiB: the peak by default, or the present with VmRSS."""
        status = pathlib.Path(f"/proc/{self.popen.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) / 1024

    def peak_data(self):
        """The peak in MiB, less the program's own code, of which a debug build maps over 40 MiB."""
        return self.memory() - self.memory("RssFile")
