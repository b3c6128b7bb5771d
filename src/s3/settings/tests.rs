use super::*;
use crate::text::xml::S3_NAMESPACE;
use crate::text::yaml;

fn declared(spec: &str) -> Result<Setting, String> {
    let spec: BucketSpec = json::typed(&yaml::parse(spec).unwrap().value).map_err(|error| error.to_string())?;
    let setting = Setting::managed_by(&spec).remove(0);
    setting.check().map(|()| setting).map_err(|error| error.to_string())
}

fn rule(fields: &str) -> Result<Setting, String> {
    declared(&format!("lifecycle: {{Rules: [{{Status: Enabled, {fields}}}]}}"))
}

fn stored_rule(inside: &str) -> Result<Setting, Finding> {
    let text = format!(
        "<LifecycleConfiguration><Rule><ID>bucketpass-1</ID><Status>Enabled</Status>{inside}</Rule><ExpiryUpdatedAt>now</ExpiryUpdatedAt></LifecycleConfiguration>"
    );
    Setting::read(SettingKind::Lifecycle, &Element::parse(text.as_bytes()).unwrap())
}

#[test]
fn every_setting_comes_back_from_its_own_xml() {
    for setting in [
        declared("versioning: Suspended"),
        declared("objectLock: {ObjectLockEnabled: Enabled, Rule: {DefaultRetention: {Mode: COMPLIANCE, Years: 1}}}"),
        declared("cors: {CORSRules: [{AllowedOrigins: ['*', '1'], AllowedMethods: [GET], ExposeHeaders: [ETag]}]}"),
        rule("ID: '1', Prefix: 'false', Expiration: {Date: 2030-01-31}"),
        rule("Filter: {Prefix: ' <&', Tag: {Key: a, Value: ''}}, NoncurrentVersionExpiration: {NoncurrentDays: 1}"),
        rule("Filter: {ObjectSizeGreaterThan: 0}, Transitions: [{Days: 0, StorageClass: COLD}]"),
    ] {
        let setting = setting.unwrap();
        let text = setting.to_xml().unwrap().render(S3_NAMESPACE);
        let read = Setting::read(setting.kind(), &Element::parse(text.as_bytes()).unwrap()).unwrap();
        assert!(read.is_like(&setting) && !read.is_like(&Setting::unset(setting.kind())), "{text}");
    }
}

#[test]
fn a_rule_is_like_its_other_spellings_and_no_wider_rule() {
    let wanted = rule("Prefix: logs/, Expiration: {Days: 7}").unwrap();
    let expiry = "<Expiration><Days>7</Days><ExpiredObjectDeleteMarker>false</ExpiredObjectDeleteMarker></Expiration>";
    for (filter, is_like) in [
        ("<Prefix>logs/</Prefix>", true),
        ("<Prefix/><Filter><And><Prefix>logs/</Prefix></And></Filter>", true),
        ("<Filter><Prefix>logs</Prefix></Filter>", false),
        ("<Filter/>", false),
    ] {
        assert_eq!(stored_rule(&format!("{filter}{expiry}")).unwrap().is_like(&wanted), is_like, "{filter}");
    }
    assert!(stored_rule("<Expiration><ExpiredObjectAllVersions>true</ExpiredObjectAllVersions></Expiration>").is_err());
}

#[test]
fn an_error_names_its_field() {
    for (outcome, start) in [
        (rule("Filtr: {Prefix: a}, Expiration: {Days: 1}"), "lifecycle.Rules[0].Filtr: unknown field"),
        (rule("Expiration: {Days: 0}"), "lifecycle.Rules[0].Expiration.Days: must be at least 1"),
        (rule("Expiration: {Date: '2030-01-31T12:00:00Z'}"), "lifecycle.Rules[0].Expiration.Date: must be a date"),
        (rule("Expiration: {}"), "lifecycle.Rules[0].Expiration: set exactly one"),
        (rule("Prefix: a"), "lifecycle.Rules[0]: does nothing"),
        (rule("Prefix: a, Filter: {Prefix: b}, Expiration: {Days: 1}"), "lifecycle.Rules[0].Prefix"),
        (rule("Filter: {Prefix: a, And: {Prefix: b}}, Expiration: {Days: 1}"), "lifecycle.Rules[0].Filter"),
        (
            declared("cors: {CORSRules: [{AllowedOrigins: [a], AllowedMethods: [get]}]}"),
            "cors.CORSRules[0].AllowedMethods",
        ),
        (declared("objectLock: {}"), "objectLock.ObjectLockEnabled"),
    ] {
        let error = outcome.unwrap_err();
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn each_setting_has_one_action() {
    let actions: Vec<_> = SettingKind::ALL.into_iter().flat_map(SettingKind::actions).collect();
    let expected = ["BucketVersioning", "BucketObjectLockConfiguration", "LifecycleConfiguration", "BucketCORS"];
    assert_eq!(actions, expected.map(|name| format!("s3:Put{name}")));
}
