use futures_util::future::BoxFuture;
use proptest::prelude::*;
use proptest::sample::select;
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use super::*;
use crate::access::tests::{identity, many_groups};
use crate::access::{SessionRequest, admit};
use crate::credentials::{Credentials, KeyRing, KeyStorage, KeyStorageError, Narrowing, StoredKey};
use crate::policy::Request;
use crate::resources::Reason;
use crate::snapshot::tests::{PROVIDER, inputs};
use crate::snapshot::{Snapshot, manifest};
use crate::text::time::timestamp;

const ROLE: &str = "RolePolicy r {provider: idp, trust: [claims: {groups: dev}], policies: [main], assumeRole: true, session: {maxDuration: 2h}}";
const KEY: &str = "StaticKey k {secretRef: {name: pair}, policies: [main], assumeRole: true}";
const MAIN: &str = "Policy main {document: READ}";
const SECRET: &str = "0123456789abcdefghij";

/// No access key is made here.
struct NoKeys;

impl KeyStorage for NoKeys {
    fn list<'a>(&'a self, _: &'a str) -> BoxFuture<'a, Result<Vec<StoredKey>, KeyStorageError>> {
        unreachable!()
    }

    fn create<'a>(&'a self, _: &'a StoredKey) -> BoxFuture<'a, Result<(), KeyStorageError>> {
        unreachable!()
    }

    fn replace<'a>(&'a self, _: &'a StoredKey) -> BoxFuture<'a, Result<(), KeyStorageError>> {
        unreachable!()
    }

    fn delete<'a>(&'a self, _: &'a str) -> BoxFuture<'a, Result<(), KeyStorageError>> {
        unreachable!()
    }
}

struct Bed(Replica, tokio::runtime::Runtime);

impl Bed {
    fn new(lines: &[&str]) -> Self {
        let replica = Replica::new(Box::new(NoKeys), None);
        replica.set_ring(KeyRing::generate(timestamp(0)).unwrap());
        let bed = Self(replica, tokio::runtime::Builder::new_current_thread().build().unwrap());
        bed.publish(lines, SECRET);
        bed
    }

    fn publish(&self, lines: &[&str], secret: &str) {
        let mut inputs = inputs(&[&[PROVIDER], lines].concat());
        let pair = json!({"AWS_ACCESS_KEY_ID": "static", "AWS_SECRET_ACCESS_KEY": secret});
        let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "pair"}, "stringData": pair});
        inputs.insert(manifest::of_value(&secret).objects.remove(0).item);
        let mut snapshot = Snapshot::build(inputs);
        // This keeps the replica from fetching keys.
        snapshot.connections.values_mut().for_each(|each| {
            each.source = Err(crate::snapshot::Problem::new(Reason::NoUsableKeys, crate::text::Finding::new("", "")))
        });
        self.0.publish(snapshot);
    }

    fn id_and_token(credentials: Option<&Credentials>) -> (&str, Option<&str>) {
        credentials.map_or(("static", None), |each| (&each.access_key_id, Some(each.session_token.expose_secret())))
    }

    fn caller(&self, credentials: Option<&Credentials>, now: i64) -> Result<std::sync::Arc<Caller>, AccessError> {
        let (id, token) = Self::id_and_token(credentials);
        let caller = self.1.block_on(self.0.signer(id, token, timestamp(now)))?.0.caller.clone();
        caller.rights.as_ref().map_err(Clone::clone)?;
        Ok(caller)
    }

    fn session(&self, role: &str, groups: Value, narrowing: Option<&Value>) -> Credentials {
        let config = self.0.config().unwrap();
        let person = identity(json!({"groups": groups}));
        let admission = admit(&config.snapshot, &person, role).unwrap();
        self.0
            .issue(&config.snapshot, &person, admission, request(narrowing), (timestamp(1000), timestamp(1000)))
            .unwrap()
            .credentials
    }

    fn assume(
        &self,
        parent: Option<&Credentials>,
        narrowing: Option<&Value>,
        now: i64,
    ) -> Result<Credentials, AccessError> {
        let (id, token) = Self::id_and_token(parent);
        let caller = self.1.block_on(self.0.whole_signer(id, token, timestamp(now)))?.caller;
        Ok(self.1.block_on(self.0.assume(&caller, None, request(narrowing), timestamp(now)))?.credentials)
    }
}

fn request(narrowing: Option<&Value>) -> SessionRequest {
    SessionRequest {
        max_token_bytes: None,
        narrowing: Narrowing { document: narrowing.map(Value::to_string), names: Vec::new() },
        ..SessionRequest::default()
    }
}

fn everything() -> Value {
    json!({"Statement": {"Effect": "Allow", "Action": "*", "Resource": "*"}})
}

#[test]
fn only_a_caller_who_may_and_is_not_narrowed_can_assume() {
    let bed = Bed::new(&[ROLE, KEY, MAIN]);
    let refusal = |parent: Option<&Credentials>| bed.assume(parent, Some(&everything()), 1000).unwrap_err().message;
    let session = bed.session("r", json!("dev"), None);
    for parent in [Some(&session), None] {
        assert!(refusal(Some(&bed.assume(parent, None, 1000).unwrap())).contains("again"));
    }
    assert!(refusal(Some(&bed.session("r", json!("dev"), Some(&everything())))).contains("narrowed"));
    bed.publish(&[&KEY.replace("[main]", "[main], narrowedBy: [main]"), MAIN], SECRET);
    assert!(refusal(None).contains("narrowed"));
    let team = ROLE.replace(" r ", " team-a/r ");
    let delegation = "Delegation d {namespaces: [team-a], provider: idp, boundary: [main], trust: [anyone: true]}";
    bed.publish(
        &[
            &ROLE.replace("true", "false"),
            &KEY.replace("true", "false"),
            MAIN,
            &team,
            delegation,
            "Policy team-a/main {document: READ}",
        ],
        SECRET,
    );
    for parent in [Some(&session), Some(&bed.session("team-a/r", json!("dev"), None)), None] {
        assert!(refusal(parent).contains("needs assumeRole"));
    }
}

#[test]
fn a_child_ends_with_its_parent() {
    let bed = Bed::new(&[ROLE, KEY, MAIN]);
    let session = bed.session("r", json!(many_groups()), None);
    let children = [Some(&session), None].map(|parent| bed.assume(parent, Some(&everything()), 4500).unwrap());
    assert_eq!(children.each_ref().map(|child| child.expiration.as_second()), [8100, 8100]);
    let works = |now| children.each_ref().map(|child| bed.caller(Some(child), now).is_ok());
    assert_eq!((works(8099), works(8100)), ([true, true], [false, false]));
    let expiring = KEY.replace("[main]", "[main], expires: '1970-01-01T01:30:00Z'");
    for (role, key, secret) in [
        (&*ROLE.replace("2h", "1h"), &*expiring, SECRET),
        (&ROLE.replace("dev", "other"), KEY, "another-secret"),
        (&ROLE.replace("true", "false"), &KEY.replace("true", "false"), SECRET),
        (&ROLE.replace(" r ", " gone "), &KEY.replace(" k ", " renamed "), SECRET),
        (&ROLE.replace("[main]", "[gone]"), &KEY.replace("[main]", "[main], narrowedBy: [main]"), SECRET),
    ] {
        bed.publish(&[role, key, MAIN], secret);
        assert_eq!(works(5400), [false, false], "{role} {key}");
    }
    bed.publish(&[&ROLE.replace("2h", "1h"), &expiring, MAIN], SECRET);
    assert_eq!(
        [Some(&session), None].map(|parent| bed.assume(parent, None, 4500).unwrap().expiration.as_second()),
        [4600, 5400]
    );
}

#[test]
fn a_static_key_may_expire_at_any_time_which_counts_in_whole_seconds() {
    for (expires, end) in
        [("-009999-01-02T01:59:59Z", None), ("1970-01-01T00:16:40.9Z", None), ("9999-12-30T22:00:00.9Z", Some(4600))]
    {
        let bed = Bed::new(&[&KEY.replace("[main]", &format!("[main], expires: '{expires}'")), MAIN]);
        assert_eq!(bed.assume(None, None, 1000).ok().map(|child| child.expiration), end.map(timestamp), "{expires}");
    }
}

fn document() -> impl Strategy<Value = Value> {
    let statement =
        (select(vec!["Allow", "Allow", "Deny"]), select(vec!["Resource", "Resource", "NotResource"]), "[ab*]{1,2}");
    let statement = statement.prop_map(
        |(effect, member, key)| json!({"Effect": effect, "Action": "s3:*", member: format!("arn:aws:s3:::x/{key}")}),
    );
    prop::collection::vec(statement, 1..4).prop_map(|statements| json!({"Statement": statements}))
}

proptest! {
    #![proptest_config(crate::testing::seeded())]

    #[test]
    fn a_child_gets_just_what_its_parent_and_its_policy_both_allow(main in document(), boundary in document(), narrowing in document()) {
        let policy = |name: &str, document: &Value| format!("Policy {name} {}", json!({"document": document}));
        let delegation = "Delegation d {namespaces: [t], provider: idp, boundary: [limit], trust: [anyone: true], assumeRole: true}";
        let alone = "RolePolicy alone {provider: idp, trust: [anyone: true], policies: [own]}";
        let bed = Bed::new(&[
            ROLE, KEY, delegation, alone, &ROLE.replace(" r ", " t/r "),
            &policy("main", &main), &policy("t/main", &main), &policy("limit", &boundary), &policy("own", &narrowing),
        ]);
        let allowed = |credentials: Option<&Credentials>| {
            let caller = bed.caller(credentials, 1000).unwrap();
            ["a", "b", "ab", "ba", "c"].map(|key| {
                let resource = format!("arn:aws:s3:::x/{key}");
let context = caller.context();
                caller.rights.as_ref().unwrap().decide(&Request::new("s3:GetObject", &resource, &context)).allows()
            })
        };
        let [own, in_team, alone] = ["r", "t/r", "alone"].map(|role| bed.session(role, json!("dev"), None));
        for parent in [Some(&own), Some(&in_team), None] {
            let both: Vec<bool> = allowed(parent).into_iter().zip(allowed(Some(&alone))).map(|(a, b)| a && b).collect();
            prop_assert_eq!(&allowed(Some(&bed.assume(parent, Some(&narrowing), 1000).unwrap()))[..], both);
        }
    }
}

#[test]
fn a_cached_caller_has_lost_claims_and_so_cannot_be_a_parent() {
    let bed = Bed::new(&[ROLE, KEY, MAIN]);
    let cached = bed.caller(Some(&bed.session("r", json!("dev"), None)), 1000).unwrap();
    let refusal = bed.1.block_on(bed.0.assume(&cached, None, request(None), timestamp(1000))).err().unwrap();
    assert!(refusal.message.contains("no room"), "{refusal}");
}
