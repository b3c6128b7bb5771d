use jiff::Timestamp;
use serde_json::{Value, json};

use super::*;
use crate::text::time::{days, timestamp};

fn open(ring: &KeyRing, purpose: Purpose, text: &str, now: Timestamp) -> Result<String, OpenError> {
    ring.open(purpose, "id", text, now).map(|opened| opened.value)
}

#[test]
fn a_sealed_value_opens_only_whole_and_for_its_purpose_and_context() {
    let ring = KeyRing::generate(timestamp(0)).unwrap();
    let text = ring.seal(Purpose::Session, "id", &"value").unwrap().text;
    assert_eq!(open(&ring, Purpose::Session, &text, timestamp(0)).as_deref(), Ok("value"));
    assert_eq!(open(&ring, Purpose::Cookie, &text, timestamp(0)), Err(OpenError::Invalid));
    assert!(ring.open::<String>(Purpose::Session, "other", &text, timestamp(0)).is_err());
    assert!(open(&KeyRing::generate(timestamp(0)).unwrap(), Purpose::Session, &text, timestamp(0)).is_err());
    for index in 0..text.len() {
        let (head, tail) = text.split_at(index);
        let altered = format!("{head}{}{}", if tail.starts_with('A') { 'B' } else { 'A' }, tail.split_at(1).1);
        assert!(
            open(&ring, Purpose::Session, &altered, timestamp(0)).is_err()
                && open(&ring, Purpose::Session, head, timestamp(0)).is_err()
        );
    }
}

#[test]
fn a_rotation_ends_only_what_it_is_told_to() {
    let ring = KeyRing::generate(timestamp(0)).unwrap();
    let sealed = [Purpose::Session, Purpose::AccessKey]
        .map(|purpose| (purpose, ring.seal(purpose, "id", &"value").unwrap().text));
    for (ends, now, expected) in [
        (Rotation::Nothing, 7 * 86_400, [true, true]),
        (Rotation::Nothing, 8 * 86_400, [false, true]),
        (Rotation::Sessions, 1, [false, true]),
        (Rotation::SessionsAndAccessKeys, 1, [false, false]),
    ] {
        let rotated =
            ring.clone().rotated(ends, timestamp(0)).unwrap().rotated(Rotation::Nothing, timestamp(0)).unwrap();
        let rotated = KeyRing::parse(rotated.to_json().unwrap().expose_secret().as_bytes()).unwrap();
        assert_eq!(
            sealed.each_ref().map(|(purpose, text)| open(&rotated, *purpose, text, timestamp(now)).is_ok()),
            expected,
            "{ends:?}"
        );
        let newer = rotated.seal(Purpose::Session, "id", &"value").unwrap().text;
        assert_eq!(open(&ring, Purpose::Session, &newer, timestamp(0)), Err(OpenError::NewerKey));
    }
}

#[test]
fn a_key_ring_never_prints_its_keys() {
    let ring = KeyRing::generate(timestamp(0)).unwrap();
    let stored: Value = serde_json::from_str(ring.to_json().unwrap().expose_secret()).unwrap();
    assert!(!format!("{ring:?}").contains(stored["keys"][0]["secret"].as_str().unwrap()));
    assert!(KeyRing::parse(br#"{"version": 2, "keys": []}"#).unwrap_err().contains("newer bucketpass"));
}

#[test]
fn a_key_id_tells_its_age() {
    assert_eq!(key_id_time(&key_id(timestamp(1_800_000_000)).unwrap()), Some(timestamp(1_800_000_000)));
    assert_eq!(key_id_time(&session_id().unwrap()), None);
}

#[test]
fn the_user_name_is_minios_hash() {
    let identity =
        Identity { subject: "alice".into(), issuer: "https://idp.example.com".into(), ..Identity::default() };
    assert_eq!(identity.user_hash(), "3XR9divj8Uy3btIhyxOoxMAFBy2r-nBSsDVAbzCufPg");
}

fn check<T: Serialize + serde::de::DeserializeOwned>(ring: &KeyRing, purpose: Purpose, record: &Value) -> SecretString {
    let id = record["id"].as_str().unwrap();
    let opened = ring.open::<T>(purpose, id, record["sealed"].as_str().unwrap(), timestamp(0)).unwrap();
    assert_eq!(json!(opened.value), record["holds"]);
    opened.secret_key(id)
}

/// The fixture was written by the release that brought version 1. It is never regenerated.
#[test]
fn everything_stored_in_format_1_still_opens_whole() {
    let fixture: Value = serde_json::from_str(include_str!("fixtures/format-1.json")).unwrap();
    let ring = KeyRing::parse(fixture["keyring"].to_string().as_bytes()).unwrap();
    for session in [&fixture["session"], &fixture["compressedSession"]] {
        assert_eq!(check::<Session>(&ring, Purpose::Session, session).expose_secret(), session["secretKey"]);
    }
    check::<Login>(&ring, Purpose::Cookie, &fixture["login"]);
    check::<AccessKey>(&ring, Purpose::AccessKey, &fixture["accessKey"]);
    let file: StoredKey = serde_json::from_value(fixture["accessKey"].clone()).unwrap();
    assert_eq!(
        file.owner,
        ring.open::<AccessKey>(Purpose::AccessKey, &file.id, &file.sealed, timestamp(0))
            .unwrap()
            .value
            .grant
            .identity
            .owner()
    );
}

/// The fixture has a session for each kind of parent, the first in a team's role. It is never regenerated either.
#[test]
fn sessions_from_assume_role_in_format_1_still_open_whole() {
    let fixture: Value = serde_json::from_str(include_str!("fixtures/child-session-1.json")).unwrap();
    let ring = KeyRing::parse(fixture["keyring"].to_string().as_bytes()).unwrap();
    for index in 0..3 {
        check::<ChildSession>(&ring, Purpose::ChildSession, &fixture["children"][index]);
    }
}

/// The fixture's pair was computed from the description in `FORMATS.md`, and not by this code.
#[test]
fn a_workload_keys_record_in_format_1_still_gives_its_pair() {
    let fixture: Value = serde_json::from_str(include_str!("fixtures/workload-key-1.json")).unwrap();
    let ring = KeyRing::parse(fixture["keyring"].to_string().as_bytes()).unwrap();
    let delivery: crate::resources::Delivery = serde_json::from_value(fixture["delivery"].clone()).unwrap();
    assert_eq!(json!(delivery), fixture["delivery"]);
    let (pair, uid) = (&delivery.pairs[0], fixture["uid"].as_str().unwrap());
    assert_eq!(workload_key_id(uid, pair.issued), pair.access_key_id);
    let secret = ring.workload_secret(&pair.ring_key, uid, &pair.access_key_id).unwrap();
    assert_eq!(secret.expose_secret(), fixture["secretAccessKey"]);
}

#[test]
fn a_key_id_may_tell_any_age() {
    assert_eq!(key_id_time("BPKAAAAAAAAAAAAAAAAA"), Some(timestamp(0)));
    assert_eq!(key_id_time("BPK77777777777777777"), Some(timestamp((1 << 35) - 1)));
}

#[test]
fn a_stored_time_may_be_any_number_and_an_optional_one_may_be_absent() {
    let fixture: Value = serde_json::from_str(include_str!("fixtures/format-1.json")).unwrap();
    for (seconds, time) in [(i64::MIN, Timestamp::MIN), (i64::MAX, Timestamp::MAX)] {
        let mut record = fixture["accessKey"]["holds"].clone();
        for field in ["created", "expires", "last_login", "origin_issued"] {
            record[field] = seconds.into();
        }
        record["grant"]["identity"].as_object_mut().unwrap().remove("issued").unwrap();
        let key: AccessKey = serde_json::from_value(record).unwrap();
        assert_eq!(
            (key.expires_under(days(1)), key.origin_issued, key.grant.identity.issued),
            (time, Some(time), None)
        );

        let mut ring = fixture["keyring"].clone();
        ring["keys"][0]["created"] = seconds.into();
        ring["keys"][0]["sessionsUntil"] = seconds.into();
        assert!(KeyRing::parse(ring.to_string().as_bytes()).is_ok());
    }
}
