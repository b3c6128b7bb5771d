import itertools
import os

import pytest

from bed.process import clean_env

# Before boto3 is imported, so that it finds no real credentials.
_env = clean_env(**{name: os.environ[name] for name in ("BUCKETPASS_TOOLS", "BUCKETPASS_CORPUS") if name in os.environ})
os.environ.clear()
os.environ.update(_env)

from bed.issuer import Authority, Issuer  # noqa: E402
from bed.raw import Tap  # noqa: E402
from bed.server import Standalone, policy, provider, role  # noqa: E402
from bed.store import Store  # noqa: E402


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("store"))
    yield store
    store.kill()


@pytest.fixture(scope="session")
def issuer():
    issuer = Issuer()
    yield issuer
    issuer.stop()


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("tls"))


@pytest.fixture
def serve(tmp_path, store):
    """Starts servers that run from a folder, in front of the shared store unless told otherwise."""
    servers, numbers = [], itertools.count()

    def start(resources, *flags, store_url=None, **options):
        folder = tmp_path / f"server-{next(numbers)}"
        servers.append(Standalone(folder, store_url or store.url, resources, *flags, **options))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()
        assert "panicked" not in server.output()


@pytest.fixture
def tap(store):
    tap = Tap(store.url)
    yield tap
    tap.stop()


@pytest.fixture
def grant(serve, issuer):
    """Starts a server whose one role has these statements. Gives the server, with `credentials` and `client` set."""

    def start(*statements, flags=(), **options):
        server = serve([provider(issuer), role("user", "main"), policy("main", *statements)], *flags, **options)
        server.credentials = server.exchange(issuer.token(), "user")
        server.client = server.s3(server.credentials)
        return server

    return start
