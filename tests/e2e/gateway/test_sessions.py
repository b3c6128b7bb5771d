"""What credentials may do, and how that follows the resources."""

import json

import pytest
import yaml

from bed.issuer import Authority, Issuer
from bed.process import REPO, eventually
from bed.server import ROLE, allow, deny, document, policy, provider, role
from bed.store import ROOT, client, outcome


@pytest.mark.parametrize("flow", ["staff", "claims@keycloak"])
def test_the_home_folder_policy_gives_each_user_their_own_prefix_and_nothing_else(serve, store, issuer, flow):
    text = (REPO / "examples/people.yaml").read_text().replace("https://sso.example.com/realms/staff", issuer.url)
    server, bucket = serve(list(yaml.safe_load_all(text))), store.bucket("mybucket")
    for user, other in [("mia", "miah"), ("miah", "mia"), ("*", "mia")]:
        s3 = server.s3(server.exchange(issuer.token(sub=user, preferred_username=user, policy="home-folder"), flow))
        s3.put_object(Bucket=bucket, Key=f"{user}/note", Body=user)
        assert s3.get_object(Bucket=bucket, Key=f"{user}/note")["Body"].read() == user.encode()
        assert [item["Key"] for item in s3.list_objects_v2(Bucket=bucket, Prefix=f"{user}/")["Contents"]] == [
            f"{user}/note"
        ]
        assert outcome(s3.get_object, Bucket=bucket, Key=f"{user}/absent") == "NoSuchKey"
        assert {
            outcome(s3.get_object, Bucket=bucket, Key=f"{other}/note"),
            outcome(s3.put_object, Bucket=bucket, Key=f"{other}/note"),
            outcome(s3.delete_object, Bucket=bucket, Key=f"{user}/note"),
            outcome(s3.list_objects_v2, Bucket=bucket, Prefix=user),
            outcome(s3.list_objects_v2, Bucket=bucket),
        } == {"AccessDenied"}


def test_a_control_character_in_a_subject_leaves_the_answer_readable(grant, issuer):
    token, arn = issuer.token(sub="a\x01<b>\uffff"), ROLE + "user"
    sts = client(grant(allow()).url, ROOT, "sts")
    answer = sts.assume_role_with_web_identity(RoleArn=arn, RoleSessionName="name", WebIdentityToken=token)
    assert answer["SubjectFromWebIdentityToken"] == "a\ufffd<b>\ufffd"


def test_edits_reach_live_credentials_and_a_restart_does_not(grant, store, issuer):
    server, bucket = grant(allow()), store.bucket()
    idp, user, main = provider(issuer), role("user", "main"), policy("main", allow())
    for resources, expected in [
        ([idp, user, policy("main", allow("s3:GetObject"))], "AccessDenied"),
        ([idp, user, main], "ok"),
        ([idp, user], "AccessDenied"),
        ([idp, main], "AccessDenied"),
        ([idp, role("user", "main", "more"), main, policy("more", deny("s3:Put*"))], "AccessDenied"),
        ([provider(issuer, revocations=[{"subject": "ali*"}]), user, main], "AccessDenied"),
        ([idp, user, main], "ok"),
    ]:
        server.apply(resources)
        assert outcome(server.client.put_object, Bucket=bucket, Key="k") == expected
    assert outcome(server.restart().s3(server.credentials).put_object, Bucket=bucket, Key="k") == "ok"


def test_a_session_policy_only_narrows(serve, store, issuer):
    bucket = store.bucket()
    server = serve(
        [
            provider(issuer),
            role("user", "main"),
            policy("main", allow("s3:*", f"{bucket}/a*")),
            policy("narrow", allow("s3:*", "*/ab", "*/b")),
        ]
    )
    inline = {"Policy": json.dumps(document(allow("s3:*", "*/ab", "*/b")))}
    for narrowing in [inline, {"PolicyArns": [{"arn": "arn:aws:iam::000000000000:policy/narrow"}]}]:
        s3 = server.s3(server.exchange(issuer.token(), "user", **narrowing))
        assert [outcome(s3.put_object, Bucket=bucket, Key=key) for key in ("ab", "a", "b")] == [
            "ok",
            "AccessDenied",
            "AccessDenied",
        ]


def test_altered_and_expired_credentials_each_get_their_code(grant, issuer):
    server = grant(allow())
    good, other = server.credentials, server.exchange(issuer.token(sub="bob"), "user")
    token = good["SessionToken"]
    identity = client(server.url, good, "sts").get_caller_identity()
    assert (identity["Account"], identity["Arn"]) == (
        "000000000000",
        "arn:aws:sts::000000000000:assumed-role/user/test",
    )
    for change, at_s3, at_sts in [
        ({"SessionToken": token[:99] + "AB"[token[99] == "A"] + token[100:]}, "InvalidToken", "InvalidClientTokenId"),
        ({"SessionToken": other["SessionToken"]}, "InvalidToken", "InvalidClientTokenId"),
        ({"SessionToken": None}, "InvalidAccessKeyId", "InvalidClientTokenId"),
        ({"SecretAccessKey": other["SecretAccessKey"]}, "SignatureDoesNotMatch", "SignatureDoesNotMatch"),
    ]:
        assert outcome(server.s3(good | change).list_buckets) == at_s3
        assert outcome(client(server.url, good | change, "sts").get_caller_identity) == at_sts
    server.apply([provider(issuer), role("user", "main", session={"duration": "2s"}), policy("main", allow())])
    brief = server.s3(server.exchange(issuer.token(), "user"))
    eventually(lambda: outcome(brief.list_buckets) == "ExpiredToken")


def test_a_providers_private_ca_is_used_and_followed(serve, authority, tmp_path):
    issuer = Issuer(authority=authority)

    def trusting(ca):
        bundle = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": {"name": "ca"}, "data": {"pem": ca.read_text()}}
        return [provider(issuer, caBundle={"configMapKeyRef": {"name": "ca", "key": "pem"}}), role("user"), bundle]

    server = serve(trusting(Authority(tmp_path / "wrong").ca))
    assert outcome(server.exchange, issuer.token(), "user") == "IDPCommunicationError"
    assert "certificate" in server.output()
    server.apply(trusting(authority.ca))
    assert outcome(server.exchange, issuer.token(), "user") == "ok"
    issuer.stop()


def test_the_audit_log_ties_each_decision_to_its_exchange_and_holds_no_secret(grant, store, issuer):
    bucket = store.bucket()
    server = grant(allow("s3:PutObject", Sid="Write"), deny("s3:*", f"{bucket}/no", Sid="Guard"))
    request_id = server.client.put_object(Bucket=bucket, Key='a"\nb')["ResponseMetadata"]["RequestId"]
    outcome(server.client.put_object, Bucket=bucket, Key="no")
    outcome(server.client.list_objects_v2, Bucket=bucket, Prefix="listed/", StartAfter="in-the-query")
    outcome(server.exchange, token := issuer.token(aud="wrong"), "user")
    lines = eventually(lambda: len(server.outcomes()) == 5 and server.outcomes())
    assert [
        (line["operation"], line["decision"], line["policy"], line["statement"], line["status"]) for line in lines
    ] == [
        ("AssumeRoleWithWebIdentity", "allow", None, None, 200),
        ("PutObject", "allow", "main", "Write", 200),
        ("PutObject", "explicit-deny", "main", "Guard", 403),
        ("ListObjectsV2", "implicit-deny", None, None, 403),
        ("AssumeRoleWithWebIdentity", "refused", None, None, 400),
    ]
    who = {(line["issuer"], line["subject"], line["role"], line["accessKeyId"], line["source"]) for line in lines[:4]}
    assert who == {(issuer.url, "alice", "user", server.credentials["AccessKeyId"], "127.0.0.1")}
    assert (lines[1]["requestId"], lines[1]["resource"]) == (request_id, f'arn:aws:s3:::{bucket}/a"\nb')
    assert lines[3]["prefix"] == "listed/"
    written = json.dumps(lines) + server.output() + server.get("/metrics")
    for secret in [
        token[-40:],
        server.credentials["SessionToken"][-40:],
        server.credentials["SecretAccessKey"],
        "in-the-query",
        ROOT["SecretAccessKey"],
    ]:
        assert secret not in written
