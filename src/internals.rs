//! Entry points for the benchmark and the fuzz targets. They are not a stable interface.
//!
//! Each parser entry asserts what must hold for any input, so that a fuzzer finds wrong answers as well as crashes.

use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use jiff::Timestamp;

use crate::claims::Claims;
use crate::credentials::{KeyRing, Purpose, Session};
use crate::moves::journal::{Journal, Topic};
use crate::moves::{Marker, MoveRecord, tokens};
use crate::policy::{GivenContext, Policy, PolicySet, Request};
use crate::quirks::StoreKind;
use crate::s3::chunked::Decoder;
use crate::s3::form::Form;
use crate::s3::form_policy::FormPolicy;
use crate::s3::payload::Payload;
use crate::s3::settings::{Setting, SettingKind};
use crate::s3::{classify, inspect, listing, multipart};
use crate::signature::Signature;
use crate::signature::v4::Secret;
use crate::snapshot::{SecretTemplate, SeenBuckets, Snapshot, manifest};
use crate::text::xml::{self, Element};
use crate::text::{self, json, yaml};
use crate::trail::{By, Reader, Usage};

const NOW: Timestamp = Timestamp::UNIX_EPOCH;

/// Compiled policies, and a caller.
pub struct Decider(PolicySet, GivenContext);

impl Decider {
    pub fn new(documents: &[String], claims: &str) -> Option<Self> {
        let compile = |document: &String| Some(Arc::new(Policy::compile("p", &document.as_str().into()).ok()?.policy));
        let granted = documents.iter().map(compile).collect::<Option<_>>()?;
        Some(Self(PolicySet { granted, ..PolicySet::default() }, GivenContext::new(serde_json::from_str(claims).ok()?)))
    }

    pub fn allows(&self, action: &str, resource: &str) -> bool {
        self.0.decide(&Request::new(action, resource, &self.1)).allows()
    }
}

/// Takes an object's path on the first line, then a policy.
pub fn policy(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let (path, document) = text.split_once('\n').unwrap_or_default();
    let Some(decider) = Decider::new(&[document.into()], r#"{"sub": "é*", "groups": ["a", "ab", ""], "n": 1}"#) else {
        return;
    };
    let resource = format!("arn:aws:s3:::{path}");
    let explanation = decider.0.explain(&Request::new("s3:GetObject", &resource, &decider.1));
    assert_eq!(explanation.to_string().starts_with("allow"), decider.allows("s3:GetObject", &resource));
    decider.0.reaches_bucket(path, &decider.1);
}

/// Takes a claim's name on the first line, then claims.
pub fn claims(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let (name, token) = text.split_once('\n').unwrap_or_default();
    let Ok(serde_json::Value::Object(members)) = json::parse(token.as_bytes()) else { return };
    let whole = Claims(members);
    // Trimming keeps a claim under its whole name, which must read the same.
    let trimmed = Claims(whole.get(name).map(|value| (name.into(), value.clone())).into_iter().collect());
    assert_eq!(whole.values(name), trimmed.values(name));
}

/// Takes a request line and headers, then an XML body.
pub fn request(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let (head, body) = text.split_once("\n\n").unwrap_or((&text, ""));
    if let Ok(element) = Element::parse(body.as_bytes()) {
        let key = |root: &Element| root.child("Key").filter(|key| key.children.is_empty()).map(|key| key.text.clone());
        assert!(
            Element::parse(element.render("").as_bytes())
                .ok()
                .is_none_or(|again| key(&element).is_none() || key(&again) == key(&element))
        );
    }
    let classified = |method: &str, target: &str| {
        let headers = head.lines().skip(1).filter_map(|line| line.split_once(':'));
        let builder = headers.fold(http::Request::builder().method(method).uri(target), |builder, (name, value)| {
            builder.header(name, value)
        });
        let request = builder.body(()).ok()?.into_parts().0;
        let query = classify::query(&request).ok()?;
        if let Ok(signature) = Signature::parse(&request, &query, None)
            && signature.check(&request, NOW).is_ok()
        {
            assert!(signature.verify(&request, &query, &Secret::new("unknown to the fuzzer".into())).is_err());
        }
        let _ = Payload::new(body, &request.headers, || None);
        classify::classify(&request, classify::target(&request, None).ok()?, &query).ok()
    };
    let (method, target) = head.lines().next().and_then(|line| line.split_once(' ')).unwrap_or_default();
    let Some(call) = classified(method, target).filter(|call| call.source.is_none()) else { return };
    let _ =
        (inspect::inspect(&mut call.clone(), body.as_bytes()), inspect::refuse_store_grants(&call, body.as_bytes()));
    // What the store is sent must be the same operation on the same target.
    let again =
        classified(method, &format!("{}?{}", call.target.path(), crate::message::query::canonical_query(&call.params)));
    assert_eq!(again.map(|again| (again.operation.name, again.target)), Some((call.operation.name, call.target)));
}

pub fn chunks(data: &[u8]) {
    let decode = |step: usize| {
        let mut decoder = Decoder::new(None);
        let mut decoded = Vec::new();
        for mut piece in data.chunks(step).map(Bytes::copy_from_slice) {
            while let Some(bytes) = decoder.next(&mut piece)? {
                decoded.extend_from_slice(&bytes);
            }
        }
        decoder.finish(Some("x-amz-checksum-crc32")).map(|trailer| (decoded, trailer))
    };
    assert_eq!(decode(1), decode(usize::MAX));
}

pub fn form(data: &[u8]) {
    let read = |step| multipart::read_all("multipart/form-data; boundary=b", data, step).ok();
    let whole = read(usize::MAX);
    assert_eq!(read(1), whole);
    let Some(form) = whole.and_then(|(head, _)| Form::new(head).ok()) else { return };
    let _ = Signature::of_form(&form.fields);
    let _ = FormPolicy::of(&form, NOW).and_then(|policy| policy.check(&form, "b"));
    assert!(form.to_call("b".into()).ok().is_none_or(|call| call.operation.name == "PutObject"));
}

pub fn session(data: &[u8]) {
    static RING: LazyLock<Option<KeyRing>> = LazyLock::new(|| KeyRing::generate(NOW).ok());
    let Some(ring) = &*RING else { return };
    let text = String::from_utf8_lossy(data);
    assert!(ring.open::<Session>(Purpose::Session, "id", &text, NOW).is_err());
    let opened = ring
        .seal(Purpose::Session, "id", &text)
        .ok()
        .and_then(|sealed| ring.open::<String>(Purpose::Session, "id", &sealed.text, NOW).ok());
    assert_eq!(opened.map(|opened| opened.value).as_deref(), Some(&*text));
    let _ = (KeyRing::parse(data), crate::oidc::Token::parse(&text).map(|token| token.check_times(NOW)));
}

pub fn manifests(data: &[u8]) {
    let text = text::decode(data).unwrap_or_default();
    let objects: Vec<_> =
        yaml::split(&text).into_iter().flat_map(|(_, piece)| manifest::read(piece, Some("home")).1.objects).collect();
    for verdict in Snapshot::build(manifest::gather(&objects, Some("home"))).verdicts(|_| None) {
        assert_eq!(
            verdict.status(1, &Default::default(), NOW).conditions.len(),
            1 + usize::from(verdict.problem().is_some())
        );
    }
    crate::cli::find_placeholders(data);
    let mut deployment = crate::minio::Deployment::default();
    if deployment.read("input".as_ref(), data, true).is_ok() {
        let _ = deployment.convert(false, NOW);
    }
}

/// Takes a key or a continuation token on the first line, then a store's answer or one of a move's records.
pub fn stored(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let (name, body) = text.split_once('\n').unwrap_or((&text, ""));
    let _ = (Marker::parse(name, NOW), MoveRecord::parse(body.as_bytes()), SeenBuckets::parse(body.as_bytes()));
    let _ = (xml::root_name(data), xml::prolog_length(data), xml::with_text(body, "Key", name));

    let journal = Journal::new("b", 1, Topic::Changes);
    let _ = journal.parse(name);
    let (entry, content) = journal.entry(7, [0; 8], &[name.into()]);
    let keys = journal.parse(&entry).and_then(|entry| entry.key).map(|key| vec![key]);
    assert_eq!(keys.or_else(|| crate::moves::journal::keys_in(&content)), Some(vec![name.into()]));

    let document = Element::parse(body.as_bytes()).unwrap_or_default();
    let _ = listing::Page::read(&document, Some(name));
    for kind in SettingKind::ALL {
        let _ = Setting::read(kind, &document).map(|setting| (setting.to_xml(), setting.to_json()));
    }
    for moved_from in [StoreKind::Minio, StoreKind::Garage, StoreKind::Seaweedfs] {
        let mut params = vec![("continuation-token".into(), name.into()), ("delimiter".into(), "/".into())];
        tokens::Page::ask(&mut params, "new", StoreKind::Seaweedfs, Some(moved_from)).edit(&mut document.clone());
    }
}

pub fn trail(data: &[u8]) {
    let (mut reader, mut usage) = (Reader::default(), Usage::new(By::Bucket));
    reader.read_each("input", data, |line| usage.add(line));
    let requests: u64 = usage.rows().iter().map(|(_, sums)| sums.requests).sum();
    assert!(requests <= reader.finish().lines);
}

pub fn template(data: &[u8]) {
    let text = String::from_utf8_lossy(data);
    let Ok(template) = SecretTemplate::parse(&[("entry".into(), text.to_string())].into()) else { return };
    let filled = template.fill(|_| Some("")).unwrap_or_default();
    assert!(filled.get("entry").is_some_and(|filled| text.contains("{{") || *filled == text));
}
