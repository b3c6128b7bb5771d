//! What changes in front of a store that has quirks, and when a look-up fails.

use serde_json::json;

use super::{Case, allow, deny};
use crate::quirks::StoreKind::{Any, Aws, Garage, Minio, Seaweedfs};

const ONE_KEY: &str = "<ListBucketResult><Contents><Key>ann/no/secret</Key></Contents></ListBucketResult>";
const PROXYS_PAGE: &str = "404 page not found";

#[test]
fn every_spelling_that_the_store_may_read_must_be_allowed() {
    let case = |kind| Case::at(kind, [allow("s3:*", "*"), deny("s3:*", "b/no/k")]);
    assert_eq!(case(Aws).send("GET /b/no//k").plan, "GET /b/no//k");
    assert_eq!(case(Minio).send("GET /b/no//k").decisions, ["explicit-deny s3:GetObject b/no/k"]);
}

#[test]
fn an_object_may_not_hide_a_denied_folder_that_holds_anything() {
    let case = || Case::at(Minio, [allow("s3:*", "b/ann/*"), deny("s3:*", "b/ann/no/*")]);
    assert_eq!(case().send("PUT /b/ann/no").plan, "PUT /b/ann/no");
    assert_eq!(case().answering("GET /b?", 200, ONE_KEY).send("PUT /b/ann/no").plan, "AccessDenied");
    assert_eq!(case().send("PUT /b/ann/other").asked, [""; 0]);
}

#[test]
fn stored_tags_are_looked_up_once_and_a_failed_look_up_allows_nothing() {
    let mut unless_secret = deny("s3:GetObject", "b/*");
    unless_secret["Condition"] = json!({"StringEquals": {"s3:ExistingObjectTag/class": "secret"}});
    let tagged = "<Tagging><TagSet><Tag><Key>class</Key><Value>secret</Value></Tag></TagSet></Tagging>";
    for (status, body, plan) in [
        (200, "<Tagging><TagSet/></Tagging>", "GET /b/k"),
        (200, tagged, "AccessDenied"),
        (200, "the object itself", "ServiceUnavailable"),
        (404, "<Error><Code>NoSuchKey</Code></Error>", "GET /b/k"),
        (404, PROXYS_PAGE, "ServiceUnavailable"),
        (500, "", "ServiceUnavailable"),
    ] {
        let case = Case::at(Aws, [allow("s3:*", "*"), unless_secret.clone()]);
        let seen = case.answering("GET /b/k?tagging", status, body).send("GET /b/k");
        assert_eq!((&*seen.plan, seen.asked), (plan, vec!["GET /b/k?tagging".to_owned()]));
    }
}

#[test]
fn no_guard_takes_an_answer_that_tells_nothing_for_a_no() {
    let (passing, damaged) = ([(404, PROXYS_PAGE), (429, ""), (503, "")], [(200, "<Error/>"), (200, "<ListBu")]);
    let case = |kind| Case::at(kind, [allow("s3:*", "*"), deny("s3:*", "b/ann/no/*")]);
    for (status, body) in passing.into_iter().chain(damaged) {
        let hiding = case(Minio).answering("GET /b?", status, body).send("PUT /b/ann/no");
        let deleting = case(Seaweedfs).answering("GET /b?versioning", status, body).send("DELETE /b/k?versionId=v");
        assert_eq!([hiding.plan, deleting.plan], ["ServiceUnavailable"; 2], "{status} {body}");
    }
    for (status, body) in passing {
        let versioned = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>";
        let rolling_back = case(Seaweedfs).answering("GET /b?versioning", 200, versioned);
        let rolling_back = rolling_back.answering("GET /b/k?versionId", status, body).send("DELETE /b/k?versionId=v");
        assert_eq!(rolling_back.plan, "ServiceUnavailable", "{status}");
        let mistaken = case(Any).answering("GET /b/k?tagging", status, body).send("DELETE /b/k?tagging");
        assert_eq!(mistaken.plan, format!("answer {status}"));
    }
}

#[test]
fn an_empty_404_does_not_pass_for_a_bucket_that_keeps_versions() {
    let case = Case::at(Seaweedfs, [allow("s3:*", "*")]).answering("HEAD /b", 200, "");
    assert_eq!(case.answering("GET /b?versioning", 404, "").send("DELETE /b/k?versionId=v").plan, "ServiceUnavailable");
}

#[test]
fn an_upload_creates_its_bucket_only_for_a_caller_who_could() {
    assert_eq!(Case::at(Seaweedfs, [allow("s3:PutObject", "*")]).send("PUT /b/k").plan, "NoSuchBucket");
    let seen = Case::at(Seaweedfs, [allow("s3:*", "*")]).send("PUT /b/k");
    assert_eq!(seen.decisions, ["allow s3:PutObject b/k", "allow s3:CreateBucket b"]);
}

#[test]
fn a_delete_of_a_version_that_cannot_exist_is_answered_and_not_sent() {
    let case =
        Case::at(Seaweedfs, [allow("s3:*", "*")]).answering("GET /b?versioning", 200, "<VersioningConfiguration/>");
    assert_eq!(case.send("DELETE /b/k?versionId=v").plan, "answer 204");
}

#[test]
fn what_the_store_would_ignore_is_refused() {
    let case = || Case::at(Garage, [allow("s3:*", "*")]);
    assert_eq!(case().send("GET /b/k?versionId=v").plan, "NotImplemented");
    assert_eq!(case().header("x-amz-object-lock-legal-hold", "ON").send("PUT /b/k").plan, "NotImplemented");
    assert_eq!(case().header("x-amz-server-side-encryption", "AES256").send("PUT /b/k").plan, "PUT /b/k");
}

#[test]
fn only_a_store_that_is_known_to_decode_framing_gets_any() {
    let upload = |kind| {
        let case = Case { upload_length: 1 << 20, ..Case::at(kind, [allow("s3:*", "*")]) };
        case.answering("HEAD /b", 200, "").send("PUT /b/k")
    };
    assert_eq!(upload(Any).plan, "PUT /b/k streamed");
    for (kind, is_announced) in [(Minio, true), (Seaweedfs, false)] {
        let seen = upload(kind);
        assert_eq!((&*seen.plan, seen.sent.contains("aws-chunked")), ("PUT /b/k framed", is_announced));
    }
}

#[test]
fn a_retain_until_date_may_be_any_time_and_counts_in_whole_seconds() {
    for (date, remaining) in [
        ("9999-12-30T22:00:00.9Z", "2932896"),
        ("-009999-01-02T01:59:59Z", "-4371584"),
        ("1970-01-02T00:00:00.9Z", "1"),
        ("1970-01-02T00:00:01Z", "2"),
    ] {
        let mut statement = allow("s3:*", "*");
        statement["Condition"] = json!({"NumericEquals": {"s3:object-lock-remaining-retention-days": remaining}});
        let case = Case::at(Aws, [statement]).header("x-amz-object-lock-retain-until-date", date);
        assert_eq!(case.send("PUT /b/k").plan, "PUT /b/k", "{date}");
    }
}
