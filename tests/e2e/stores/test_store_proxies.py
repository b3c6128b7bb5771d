"""A proxy in front of a real store answers in its place."""

import pytest

from bed.process import eventually
from bed.recorder import Tap
from bed.server import allow
from bed.store import outcome

NO_ROUTE = (404, {}, b"404 page not found")


@pytest.fixture
def garage(stores):
    return stores("garage")


@pytest.fixture
def proxy(garage):
    tap = Tap(garage.url)
    yield tap
    tap.stop()


@pytest.mark.parametrize("status", [404, 429, 500])
def test_a_store_is_recognized_although_its_first_answer_told_nothing(grant, garage, proxy, status):
    relay, faults = proxy.answer, [(status, {}, b"")]
    proxy.answer = lambda *sent: faults.pop() if faults and "authorization" not in sent[2] else relay(*sent)
    server, name = grant(allow(), store_url=proxy.url), garage.bucket()
    eventually(lambda: not faults)
    # Only a store that is known to be Garage is sent no version id.
    assert outcome(server.client.get_object, Bucket=name, Key="k", VersionId="v") == "NotImplemented"


@pytest.mark.parametrize(
    ("methods", "code"), [(["HEAD"], "PreconditionFailed"), (["HEAD", "GET"], "ServiceUnavailable")]
)
def test_a_proxys_404_lets_no_conditional_write_replace_an_object(grant, garage, proxy, methods, code):
    relay, server, name = proxy.answer, grant(allow(), store_url=proxy.url), garage.bucket()
    server.client.put_object(Bucket=name, Key="k", Body=b"first")
    proxy.answer = lambda *sent: NO_ROUTE if sent[0] in methods and sent[1].endswith("/k") else relay(*sent)
    assert outcome(server.client.put_object, Bucket=name, Key="k", Body=b"second", IfNoneMatch="*") == code
    assert garage.read(name, "k") == b"first"


@pytest.mark.parametrize(("status", "code"), [(403, "AccessDenied"), (404, "NoSuchBucket")])
def test_a_store_is_served_behind_a_proxy_that_passes_on_only_buckets(grant, garage, proxy, status, code):
    relay = proxy.answer

    def answer(method, target, *rest):
        if target.startswith("/bucketpass-work"):
            return status, {}, f"<Error><Code>{code}</Code></Error>".encode()
        return NO_ROUTE if target.startswith("/?") else relay(method, target, *rest)

    proxy.answer = answer
    assert outcome(grant(allow(), store_url=proxy.url).client.put_object, Bucket=garage.bucket(), Key="k") == "ok"
