use super::tests::{PROVIDER, inputs};
use super::*;
use crate::resources::Kind;

const GARAGE: &str = "Store garage {url: 'http://garage:3900', secretRef: {name: key}}";
const NAMES: &str = "names: ['${bucketpass:namespace}.*', shared], stores: [garage, default]";
const EXPIRY: &str = "lifecycle: {Rules: [{Status: Enabled, Expiration: {Days: 1}}]}";
const ALLOW_ALL: &str = "{Effect: Allow, Action: 's3:*', Resource: '*'}";

struct Site {
    lines: Vec<String>,
    seen: SeenBuckets,
}

impl Site {
    fn new(rule: &str, boundary: &str) -> Self {
        let delegation =
            format!("Delegation d {{namespaces: ['team-*'], provider: idp, boundary: [b], buckets: {{{rule}}}}}");
        let boundary = format!("Policy b {{document: {{Version: 2012-10-17, Statement: [{boundary}]}}}}");
        Self { lines: vec![PROVIDER.into(), GARAGE.into(), delegation, boundary], seen: SeenBuckets::default() }
    }

    fn with(mut self, line: &str) -> Self {
        self.lines.push(line.into());
        self
    }

    fn served(mut self, store: &str, bucket: &str) -> Self {
        self.seen.note(store, bucket, false);
        self
    }

    fn inputs(&self) -> Inputs {
        let mut inputs = inputs(&self.lines.iter().map(String::as_str).collect::<Vec<_>>());
        inputs.record = Arc::new(Record::Read(self.seen.clone()));
        inputs
    }

    fn route(&self, bucket: &str) -> String {
        route(self.inputs(), bucket)
    }

    fn verdict(&self, kind: Kind, name: &str) -> Verdict {
        Snapshot::build(self.inputs()).verdict(kind, name).unwrap()
    }

    fn reason(&self, bucket: &str) -> &'static str {
        self.verdict(Kind::Bucket, bucket).problem().map_or("Ready", |problem| problem.reason.name())
    }
}

fn site() -> Site {
    Site::new(NAMES, ALLOW_ALL)
}

fn route(inputs: Inputs, bucket: &str) -> String {
    match Snapshot::build(inputs).routes.of(bucket) {
        Route::Undeclared => "undeclared".into(),
        Route::Requested => "requested".into(),
        Route::Declared(bucket) => bucket.spec.store().into(),
        Route::InDoubt(_) => "503".into(),
    }
}

#[test]
fn an_invalid_bucket_is_in_doubt_and_no_other() {
    let blank_filter = "{lifecycle: {Rules: [{Status: Enabled, Filter: {Prefix: null}, Expiration: {Days: 1}}]}}";
    for spec in ["{stor: garage}", "{store: null}", "{store: ''}", "{readOnly: null}", "null", blank_filter] {
        let site = site().with(&format!("Bucket bad {spec}")).with("Bucket good {store: garage}");
        assert_eq!(["bad", "good", "other"].map(|name| site.route(name)), ["503", "garage", "undeclared"], "{spec}");
    }
    assert_eq!(site().with("Bucket two {store: garage}").with("Bucket two {}").route("two"), "503");
}

#[test]
fn a_teams_bucket_routes_only_once_it_is_recorded_at_that_store() {
    let site = || site().with("Bucket team-a/team-a.x {store: garage}");
    assert_eq!(site().route("team-a.x"), "requested");
    assert_eq!(site().served("garage", "team-a/team-a.x").route("team-a.x"), "garage");
    assert_eq!(site().served("default", "team-a/team-a.x").route("team-a.x"), "503");
}

#[test]
fn one_that_is_not_allowed_affects_no_route_unless_it_has_served() {
    for (full, spec, reason) in [
        ("team-a/team-b.x", "{}", "BucketNotDelegated"),
        ("team-a/team-a.x", "{store: minio}", "BucketNotDelegated"),
        ("team-a/team-a.x", "{objectLock: {ObjectLockEnabled: Enabled}}", "InvalidSpec"),
    ] {
        let (site, name) = (site().with(&format!("Bucket {full} {spec}")), split_name(full).1);
        assert_eq!((site.reason(full), &*site.route(name)), (reason, "undeclared"));
        assert_eq!(site.served("default", full).route(name), "503");
    }
    let stranger = || site().with("Bucket other/shared {store: garage}");
    assert_eq!(
        [stranger().route("shared"), stranger().served("garage", "other/shared").route("shared")],
        ["undeclared", "503"]
    );
    let anything = Site::new("names: ['*']", ALLOW_ALL).with("Bucket team-a/bucketpass-work {}");
    assert_eq!(anything.reason("team-a/bucketpass-work"), "BucketNotDelegated");
}

#[test]
fn a_name_goes_to_the_admin_then_to_whoever_served_and_then_to_the_first() {
    let site = || site().with("Bucket team-a/shared {}").with("Bucket team-b/shared {store: garage}");
    let reasons = |site: &Site| ["team-a/shared", "team-b/shared"].map(|name| site.reason(name));
    assert_eq!(reasons(&site()), ["Ready", "NameTaken"]);
    let served = site().served("garage", "team-b/shared");
    assert_eq!((reasons(&served), &*served.route("shared")), (["NameTaken", "Ready"], "garage"));
    let declared = served.with("Bucket shared {}");
    assert_eq!((reasons(&declared), &*declared.route("shared")), (["NameTaken"; 2], "default"));
}

#[test]
fn the_limit_spares_a_bucket_that_has_served() {
    let site = Site::new(&format!("{NAMES}, max: 1"), ALLOW_ALL)
        .with("Bucket team-a/team-a.1 {}")
        .with("Bucket team-a/team-a.2 {}");
    let reasons = |site: &Site| ["team-a/team-a.1", "team-a/team-a.2"].map(|name| site.reason(name));
    assert_eq!(reasons(&site), ["Ready", "LimitExceeded"]);
    assert_eq!(reasons(&site.served("default", "team-a/team-a.2")), ["LimitExceeded", "Ready"]);
}

#[test]
fn a_setting_needs_the_boundary_to_allow_it_whoever_asks() {
    let allow = |more: &str| format!("{{Effect: Allow, Action: 's3:*', {more}}}");
    let deny = |more: &str| format!("{ALLOW_ALL}, {{Effect: Deny, Action: 's3:PutLife*', {more}}}");
    for (boundary, reason) in [
        (allow("Resource: 'arn:aws:s3:::${bucketpass:namespace}.*'"), "Ready"),
        (allow("Resource: 'arn:aws:s3:::team-a.x/*'"), "BeyondBoundary"),
        (allow("NotResource: 'arn:aws:s3:::${jwt:team}'"), "BeyondBoundary"),
        (allow("Resource: '*', Condition: {StringNotEquals: {'jwt:team': x}}"), "BeyondBoundary"),
        (deny("Resource: '*', Condition: {Bool: {'aws:SecureTransport': 'false'}}"), "Ready"),
        (deny("Resource: '*', Condition: {StringEquals: {'jwt:team': x}}"), "BeyondBoundary"),
        (deny("Resource: 'arn:aws:s3:::${jwt:team}'"), "BeyondBoundary"),
    ] {
        let site = Site::new(NAMES, &boundary)
            .with(&format!("Bucket team-a/team-a.x {{{EXPIRY}}}"))
            .with("Bucket team-a/team-a.y {}");
        assert_eq!([site.reason("team-a/team-a.x"), site.reason("team-a/team-a.y")], [reason, "Ready"], "{boundary}");
    }
}

#[test]
fn a_bucket_that_served_and_is_out_of_sight_is_in_doubt_until_it_is_known_to_be_deleted() {
    let site = site().served("garage", "own").served("garage", "team-a/shared");
    let routes = |change: fn(&mut Inputs)| {
        let mut inputs = site.inputs();
        change(&mut inputs);
        (
            ["own", "shared", "other"].map(|name| route(inputs.clone(), name)).join(" "),
            Snapshot::build(inputs).routes.outdated().len(),
        )
    };
    assert_eq!(routes(|_| {}), ("undeclared undeclared undeclared".into(), 2));
    assert_eq!(routes(|inputs| inputs.unreadable.any = true), ("503 503 undeclared".into(), 0));
    assert_eq!(routes(|inputs| inputs.team_buckets_unlisted = true), ("undeclared 503 undeclared".into(), 1));
    assert_eq!(routes(|inputs| inputs.teams_unlisted = true), ("undeclared 503 undeclared".into(), 1));
    assert_eq!(routes(|inputs| inputs.buckets_unlisted = true), ("503 503 503".into(), 0));
}

#[test]
fn a_pattern_that_covers_another_teams_names_draws_a_warning() {
    for (names, warns) in [
        ("'${bucketpass:namespace}', '${bucketpass:namespace}.*'", false),
        ("'${bucketpass:namespace}-*'", true),
        ("'${bucketpass:namespace}*'", true),
        ("'shared'", true),
    ] {
        let warnings = Site::new(&format!("names: [{names}]"), ALLOW_ALL).verdict(Kind::Delegation, "d").warnings;
        assert_eq!(warnings.iter().any(|warning| warning.path.starts_with("spec.buckets.names")), warns, "{names}");
    }
}

#[test]
fn only_stores_may_name_a_stores_key() {
    let mut inputs = inputs(&[
        GARAGE,
        "Store twin {url: 'http://twin', secretRef: {name: key}}",
        "Store ring {url: 'http://ring', secretRef: {name: bucketpass-keyring}}",
        "Policy p {document: READ}",
        "StaticKey named {secretRef: {name: key}, policies: [p]}",
        "StaticKey copied {secretRef: {name: copy}, policies: [p]}",
        "StaticKey same-id {secretRef: {name: same-id}, policies: [p]}",
    ]);
    for (name, id, secret) in
        [("key", "store", "store-secret"), ("copy", "other", "store-secret"), ("same-id", "store", "other-secret")]
    {
        let values = [("AWS_ACCESS_KEY_ID", id), ("AWS_SECRET_ACCESS_KEY", secret)]
            .map(|(key, text)| (key.into(), text.as_bytes().to_vec().into()));
        inputs.insert(Item::Secret(Arc::new(Data {
            name: name.into(),
            secret_type: String::new(),
            values: values.into(),
        })));
    }
    let snapshot = Snapshot::build(inputs);
    let failing = snapshot
        .verdicts(|_| None)
        .filter_map(|verdict| Some(format!("{} {}", verdict.name, verdict.problem()?.reason.name())));
    assert_eq!(
        failing.collect::<Vec<_>>(),
        ["copied ReservedSecret", "named ReservedSecret", "same-id InvalidKeyPair", "ring ReservedSecret"]
    );
}

#[test]
fn with_an_unreadable_record_every_teams_name_is_in_doubt() {
    let mut inputs = site().with("Bucket team-a/team-a.x {store: typo}").with("Bucket own {store: garage}").inputs();
    inputs.record = Arc::new(Record::of(b""));
    assert_eq!(["team-a.x", "own", "other"].map(|name| route(inputs.clone(), name)), ["503", "garage", "undeclared"]);
    inputs.unreadable.any = true;
    assert_eq!(route(inputs, "other"), "503");
}

#[test]
fn a_name_that_the_admin_takes_over_keeps_its_history() {
    let site = site().with("Bucket team-a/shared {store: garage}").served("garage", "team-a/shared");
    let routes = Snapshot::build(site.with("Bucket shared {store: garage}").inputs()).routes;
    assert!(routes.was_taken_over("garage", "shared") && routes.outdated().is_empty());
}

#[test]
fn a_stores_work_bucket_cannot_be_the_trails() {
    let mut inputs = inputs(&[GARAGE]);
    let settings = Settings { audit_bucket: Some("bucketpass-work".into()), ..Settings::clone(&inputs.settings) };
    inputs.settings = settings.into();
    let verdict = Snapshot::build(inputs).verdict(Kind::Store, "garage").unwrap();
    assert_eq!(verdict.problem().unwrap().finding.path, "spec.workBucket");
}
