use aws_lc_rs::hmac;
use serde_json::json;

use crate::bed::*;

const INVALID: &str = "InvalidIdentityToken";

#[tokio::test]
async fn each_bad_token_gets_aws_code_and_a_message_that_names_the_cause() {
    let (idp, other) = (Issuer::start().await, Issuer::start().await);
    let server = Server::start(&(idp.manifests("idp", "") + &other.manifests("other", "")));
    let headed =
        |header: serde_json::Value| format!("{}.{}", b64(header.to_string()), b64(idp.claims(json!({})).to_string()));
    let by_hmac = headed(json!({"alg": "HS256", "kid": "one"}));
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, idp.key.jwks().to_string().as_bytes()), by_hmac.as_bytes());
    for (token, code, cause) in [
        (idp.token(json!({"exp": now() - 61})), "ExpiredTokenException", "expired at"),
        (idp.token(json!({"nbf": now() + 600})), INVALID, "not yet valid"),
        (idp.token(json!({"iat": now() + 600})), INVALID, "not yet valid"),
        (headed(json!({"alg": "none"})) + ".", INVALID, "unsigned"),
        (format!("{by_hmac}.{}", b64(tag)), INVALID, "HMAC"),
        (headed(json!({"alg": "EdDSA", "crit": ["b64"]})) + ".AA", INVALID, "crit"),
        (idp.token(json!({"iss": format!("{}/", idp.url)})), INVALID, "issuer"),
        (idp.token(json!({"aud": "other", "azp": "app"})), INVALID, "audience"),
        (other.token(json!({})), INVALID, "not the issuer of this role's provider"),
        (other.key.sign(&idp.claims(json!({}))), INVALID, "signature is not valid"),
        (Key::new("stray").sign(&idp.claims(json!({}))), INVALID, "kid \"stray\""),
        (idp.token(json!({"exp": null})), INVALID, "no expiry"),
        (idp.token(json!({"exp": "soon"})), INVALID, "not a number"),
        (idp.token(json!({"sub": ""})), INVALID, "no subject"),
        (idp.token(json!({"aud": null, "client_id": "app"})), INVALID, "no audience"),
        ("opaque".into(), INVALID, "not a signed JWT"),
    ] {
        server.exchange("idp", &token).await.assert(400, code, cause);
    }
    for good in [json!({"exp": now() - 20, "nbf": now() + 20}), json!({"aud": ["other", "app"]}), json!({"exp": 1e300})]
    {
        assert!(server.exchange("idp", &(idp.token(good) + "\r\n")).await.is_ok());
    }
}

#[tokio::test]
async fn the_answer_has_aws_shape_and_a_length_of_its_own() {
    let idp = Issuer::start().await;
    let server = Server::start(&idp.manifests("idp", ""));
    let token = idp.token(json!({"sub": "<a&b>"}));
    for (more, seconds) in [(vec![], 3600), (vec![("DurationSeconds", "43200")], 43200)] {
        let before = now();
        let answer = server.exchange_with("idp", &token, &[more, vec![("RoleSessionName", "job")]].concat()).await;
        let expiry = answer.field("Expiration");
        assert!(expiry.len() == 20 && expiry.ends_with('Z'));
        assert!((before..=now()).contains(&(expiry.parse::<jiff::Timestamp>().unwrap().as_second() - seconds)));
        assert_eq!(answer.field("Arn"), "arn:aws:sts::000000000000:assumed-role/idp/job");
        assert_eq!(answer.field("SubjectFromWebIdentityToken"), "&lt;a&amp;b&gt;");
    }
    let query = format!("{}/?RoleArn=arn:aws:iam::000000000000:role/idp&Action=AssumeRoleWith", server.url);
    assert!(server.send(server.client.post(format!("{query}WebIdentity&WebIdentityToken={token}"))).await.is_ok());
    let grants = server.send(server.client.get(format!("{query}ClientGrants&Token={token}"))).await;
    assert!(grants.is_ok() && grants.1.contains("<AssumeRoleWithClientGrantsResult>"));
}

#[tokio::test]
async fn bad_parameters_are_named() {
    let idp = Issuer::start().await;
    let (server, token) = (Server::start(&idp.manifests("idp", "")), idp.token(json!({})));
    for (name, value, code, cause) in [
        ("DurationSeconds", "899", "ValidationError", "from 900"),
        ("DurationSeconds", "9223372036854775807", "ValidationError", "maxDuration"),
        ("RoleSessionName", "a:b", "ValidationError", "RoleSessionName"),
        ("RoleArn", "arn:aws:iam::000000000000:role/other", "ValidationError", "two different values"),
        ("Policy", "", "MalformedPolicyDocument", "not valid JSON"),
        ("Policy", r#"{"Statement": {"Effect": "Maybe"}}"#, "MalformedPolicyDocument", "Statement.Effect"),
        ("PolicyArns.member.1.arn", "arn:aws:iam::000000000000:policy/gone", "MalformedPolicyDocument", "gone"),
    ] {
        server.exchange_with("idp", &token, &[(name, value)]).await.assert(400, code, cause);
    }
    server.exchange("unknown", &token).await.assert(403, "AccessDenied", "no role has the RoleArn");
    server.exchange("", &token).await.assert(400, "ValidationError", "RoleArn is required");
    server.send(server.client.post(&server.url).form(&[("Action", "GetSessionToken")])).await.assert(
        400,
        "InvalidAction",
        "GetSessionToken",
    );
}

#[tokio::test]
async fn each_limit_admits_just_below_and_refuses_above() {
    let idp = Issuer::start().await;
    let (server, token) = (Server::start(&idp.manifests("idp", "")), idp.token(json!({})));
    let padded = |size: usize| idp.token(json!({"pad": "x".repeat(size * 3 / 4 - 300)}));
    assert!(padded(128 << 10).len() > 127 << 10);
    let large = server.exchange("idp", &padded(128 << 10)).await;
    assert!(large.is_ok() && large.field("SessionToken").len() < 7 << 10);
    server.exchange("idp", &padded(250 << 10)).await.assert(400, INVALID, "128 KiB");
    assert!(server.exchange_with("idp", &token, &[("Pad", &"x".repeat(255 << 10))]).await.is_ok());
    server.exchange_with("idp", &token, &[("Pad", &"x".repeat(1 << 20))]).await.assert(
        413,
        "RequestEntityTooLarge",
        "256 KiB",
    );
    let policy = |length: usize| format!("{:length$}", r#"{"Statement": []}"#);
    assert!(server.exchange_with("idp", &token, &[("Policy", &policy(2048))]).await.is_ok());
    server.exchange_with("idp", &token, &[("Policy", &policy(2049))]).await.assert(400, "ValidationError", "2,048");
    let nested = |levels: usize| idp.token(json!({"deep": (1..levels).fold(json!(1), |inner, _| json!([inner]))}));
    assert!(server.exchange("idp", &nested(64)).await.is_ok());
    server.exchange("idp", &nested(500)).await.assert(400, INVALID, "64 levels");
}
