"""A refusal must arrive, be readable from any origin, and be found in the audit log."""

import time

from bed import raw
from bed.process import eventually
from bed.server import allow
from bed.store import on_each_store


@on_each_store
def test_an_error_from_the_store_has_the_audit_logs_id(grant, store):
    server = grant(allow())
    for target in ("/ready/missing", "/ready/probe?retention"):
        response = server.send("GET", target)
        ours = response.headers["x-amz-request-id"]
        assert response.status >= 400 and response.body.count(b"<RequestId>") == 1
        assert f"<RequestId>{ours}<".encode() in response.body
        (line,) = eventually(lambda ours=ours: [line for line in server.outcomes() if line["requestId"] == ours])
        # Garage gives its requests no id.
        assert line.get("storeRequestId", ours) != ours or store.kind == "garage"


def test_any_origin_may_read_the_sts_and_refusals_but_no_object(grant):
    server, page = grant(allow("s3:GetObject")), {"origin": "https://app.example.com"}
    asking = page | {"access-control-request-method": "POST", "access-control-request-headers": "amz-sdk-request"}
    for method, target, headers, status, readable in [
        ("OPTIONS", "/", asking, 200, "*"),
        ("POST", "/", page, 400, "*"),
        ("PUT", "/ready/k", page, 403, "*"),
    ]:
        response = server.send(method, target, headers=headers)
        assert (response.status, response.headers["access-control-allow-origin"]) == (status, readable)
        assert "access-control-allow-credentials" not in response.headers
    assert server.send("OPTIONS", "/", headers=asking).headers["access-control-allow-headers"] == "amz-sdk-request"
    assert "access-control-allow-origin" not in server.send("GET", "/ready/probe").headers


def answers_early(request):
    """Whether the answer comes while the body is still on its way."""
    connection = request.begin(8 << 20)
    for _ in range(7):
        connection.send(bytes(1 << 20))
        time.sleep(0.02)
    connection.sock.settimeout(0.1)
    try:
        return bool(connection.sock.recv(1))
    except TimeoutError:
        connection.sock.settimeout(30)
        connection.send(bytes(1 << 20))
        assert raw.answer(connection).status in (403, 404)
        return False


def test_a_known_callers_refused_upload_is_read_before_the_answer_and_a_strangers_is_not(grant):
    server = grant(allow("s3:*", "ready/yes"))
    stranger = server.credentials | {"SecretAccessKey": "wrong"}
    for credentials, target, early in [
        (server.credentials, "/ready/no", False),
        (server.credentials, "/ready/yes?partNumber=1&uploadId=gone", False),
        (stranger, "/ready/yes", True),
    ]:
        assert answers_early(raw.Signed(server.url, credentials, "PUT", target, payload="UNSIGNED-PAYLOAD")) == early
    announced = raw.Signed(server.url, server.credentials, "PUT", "/ready/no", payload="UNSIGNED-PAYLOAD")
    assert raw.answer(announced.begin(8 << 20)).status == 403
