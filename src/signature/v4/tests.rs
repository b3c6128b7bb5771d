use http::request::Parts;
use serde_json::Value;

use super::*;
use crate::gateway::chunked::{Chain, Decoder};
use crate::testing::{corpus_lines, corpus_text};

fn verify(request: &Parts, service: &str, hash: &str, secret: &str) -> Result<Arc<SigningKey>, Error> {
    let params = parse_query(request.uri.query().unwrap_or_default()).unwrap();
    let claimed = Claimed::parse(request, &params)?;
    claimed.check(request, service, claimed.time)?;
    claimed.verify(request, &params, hash, &Secret::new(secret.into()))
}

#[test]
fn the_s3_examples_verify_with_their_chunks_and_trailer() {
    let Some(text) = corpus_text("sigv4/s3-examples.json") else { return };
    let file: Value = serde_json::from_str(&text).unwrap();
    let (examples, secret) = (file["examples"].as_array().unwrap(), file["secret_access_key"].as_str().unwrap());
    assert_eq!(examples.len(), 7);
    for example in examples {
        let text = |name: &str| example[name].as_str().unwrap_or_default();
        let uri = example["url"].as_str().map_or_else(|| format!("{}?{}", text("path"), text("query")), String::from);
        let headers = example["headers"]
            .as_object()
            .unwrap()
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str().unwrap()));
        let headers = headers.chain(example["authorization"].as_str().map(|value| ("authorization", value)));
        let builder = headers
            .fold(http::Request::builder().method(text("method")).uri(uri), |builder, (name, value)| {
                builder.header(name, value)
            });
        let request = builder.body(()).unwrap().into_parts().0;
        let key = verify(&request, "s3", text("payload_hash"), secret).unwrap();
        assert!(matches!(verify(&request, "s3", text("payload_hash"), "other"), Err(Error::Mismatch(_))));
        let Some(chunks) = example["chunks"].as_array() else { continue };
        let mut body = String::new();
        for chunk in chunks {
            let size = chunk["size"].as_u64().unwrap() as usize;
            body += &format!(
                "{size:x};chunk-signature={}\r\n{}{}",
                chunk["signature"].as_str().unwrap(),
                "a".repeat(size),
                if size > 0 { "\r\n" } else { "" }
            );
        }
        let trailer = example.get("trailer");
        body.extend(trailer.map(|t| {
            format!(
                "{}\r\nx-amz-trailer-signature:{}\r\n",
                t["canonical"].as_str().unwrap().trim(),
                t["signature"].as_str().unwrap()
            )
        }));
        let mut decoder =
            Decoder::new(Some(Chain { key, amz_date: "20130524T000000Z".into(), previous: text("signature").into() }));
        let mut input = (body + "\r\n").into();
        assert_eq!(
            std::iter::from_fn(|| decoder.next(&mut input).unwrap()).map(|data| data.len()).sum::<usize>(),
            66560
        );
        assert_eq!(
            decoder.finish(trailer.map(|_| "x-amz-checksum-crc32c")).unwrap().as_deref(),
            trailer.map(|_| "sOO8/Q==")
        );
    }
}

#[test]
fn the_general_signing_suite_verifies_where_it_applies_to_s3() {
    let Some(cases) = corpus_lines("sigv4/aws-signing-test-suite-v4.jsonl") else { return };
    let mut verified = 0;
    for case in &cases {
        // S3 normalizes no path, HTTP/1.1 has no folded headers, and S3 wants the session token signed.
        let name = case["name"].as_str().unwrap();
        if name.ends_with("-normalized") || name == "get-header-value-multiline" || name == "post-sts-header-after" {
            continue;
        }
        for form in ["header", "query"] {
            let text = case["files"][format!("{form}-signed-request.txt")].as_str().unwrap();
            let (head, body) = text.split_once("\n\n").unwrap();
            let mut lines = head.lines();
            let (method, target) = lines.next().unwrap().trim_end_matches(" HTTP/1.1").split_once(' ').unwrap();
            let target = utf8_percent_encode(target, &const { percent_encoding::CONTROLS.add(b' ') }).to_string();
            let builder = lines
                .map(|line| line.split_once(':').unwrap())
                .fold(http::Request::builder().method(method).uri(target), |builder, (name, value)| {
                    builder.header(name, value)
                });
            let outcome = verify(
                &builder.body(()).unwrap().into_parts().0,
                "service",
                &sha256_hex(body.as_bytes()),
                "wJalrXUtnFEMI/K7MDENG+bPxRfiCYEXAMPLEKEY",
            );
            assert_eq!(outcome.err(), None, "{name} by {form}");
            verified += 1;
        }
    }
    assert_eq!(verified, 58);
}

#[test]
fn a_signature_is_good_only_near_its_time_and_over_every_amz_header() {
    let signer = Signer { access_key_id: "id".into(), secret: Secret::new("secret".into()), region: "anywhere".into() };
    let mut request = http::Request::get("/b/k").header("host", "h").body(()).unwrap().into_parts().0;
    signer.sign((&Method::GET, "/b/k", ""), &mut request.headers, EMPTY_SHA256, 10_000).unwrap();
    assert!(verify(&request, "s3", EMPTY_SHA256, "secret").is_ok());
    assert!(matches!(verify(&request, "sts", EMPTY_SHA256, "secret"), Err(Error::Malformed(_))));
    let at = |now| Claimed::parse(&request, &[]).unwrap().check(&request, "s3", now).is_ok();
    assert_eq!([9_099, 9_100, 10_900, 10_901].map(at), [false, true, true, false]);
    request.headers.insert("x-amz-acl", "public-read".parse().unwrap());
    assert_eq!(verify(&request, "s3", EMPTY_SHA256, "secret").err(), Some(Error::Unsigned("x-amz-acl".into())));
}
