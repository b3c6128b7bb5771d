use std::convert::Infallible;

use futures_util::future::join_all;
use http_body_util::Full;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};

use super::*;
use crate::access::Limited;
use crate::owner::Owner;
use crate::resources::Kind;
use crate::snapshot::{Inputs, Item, Meta, Snapshot};

const SECOND: Duration = Duration::from_secs(1);

fn snapshot(limits: Value) -> Snapshot {
    let mut inputs = Inputs::default();
    let spec = json!({"provider": "idp", "trust": [{"anyone": true}], "rateLimits": limits});
    inputs.insert(Item::compile(Kind::Role, &Meta { name: "batch", ..Meta::default() }, &spec));
    Snapshot::build(inputs)
}

fn throttle(allowances: &Allowances, caller: u64, snapshot: &Snapshot, serial: u64) -> Arc<Throttle> {
    let limited = Limited::InRole { role: "batch".into(), caller: Owner::of(caller) };
    Throttle::new(allowances.hold(&[limited], snapshot, serial).unwrap())
}

/// Counts the requests that need no wait.
async fn burst(throttle: &Throttle) -> usize {
    let mut count = 0;
    while tokio::task::unconstrained(timeout(Duration::ZERO, throttle.admit())).await.is_ok() {
        count += 1;
    }
    count
}

#[tokio::test(start_paused = true)]
async fn a_seconds_worth_comes_at_once_and_the_rest_waits_up_to_five_seconds() {
    let throttle = throttle(&Allowances::default(), 0, &snapshot(json!({"requests": 10})), 1);
    let started = Instant::now();
    let outcomes = join_all((0..100).map(async |_| (throttle.admit().await.is_ok(), started.elapsed()))).await;
    for (index, outcome) in outcomes.into_iter().enumerate().filter(|(index, _)| *index != 59) {
        let turn = Duration::from_millis(100 * index.saturating_sub(9) as u64);
        assert_eq!(outcome, (turn < LONGEST_WAIT, turn.min(LONGEST_WAIT)), "{index}");
    }
    // Those who gave up have used nothing.
    sleep(SECOND).await;
    assert_eq!(burst(&throttle).await, 10);
}

#[tokio::test(start_paused = true)]
async fn no_edit_or_new_session_refills_an_allowance_and_an_older_configuration_changes_nothing() {
    let (allowances, [ten, twenty]) = (Allowances::default(), [10, 20].map(|most| snapshot(json!({"requests": most}))));
    assert_eq!(burst(&throttle(&allowances, 0, &ten, 1)).await, 10);
    assert_eq!(burst(&throttle(&allowances, 1, &ten, 1)).await, 10);
    for (snapshot, serial) in [(&ten, 1), (&ten, 2), (&twenty, 3), (&ten, 2)] {
        assert_eq!(burst(&throttle(&allowances, 0, snapshot, serial)).await, 0, "{serial}");
    }
    let held = throttle(&allowances, 0, &twenty, 3);
    allowances.follow(&Snapshot::default(), 4);
    sleep(10 * SECOND).await;
    assert_eq!(burst(&held).await, 20);
}

#[tokio::test(start_paused = true)]
async fn callers_that_have_gone_are_forgotten_and_one_that_stays_is_not() {
    let (allowances, snapshot) = (Allowances::default(), snapshot(json!({"requests": 1})));
    let staying = throttle(&allowances, 0, &snapshot, 1);
    for caller in 1..2000 {
        sleep(SECOND / 10).await;
        throttle(&allowances, caller, &snapshot, 1);
    }
    assert!(allowances.count() <= 102, "{}", allowances.count());
    assert_eq!((burst(&staying).await, burst(&throttle(&allowances, 0, &snapshot, 1)).await), (1, 0));
}

/// Gives the longest pause in one body.
async fn longest_pause(mut body: UnsyncBoxBody<Bytes, Infallible>) -> Duration {
    let (mut last, mut longest) = (Instant::now(), Duration::ZERO);
    while body.frame().await.is_some() {
        longest = longest.max(std::mem::replace(&mut last, Instant::now()).elapsed());
    }
    longest
}

#[tokio::test(start_paused = true)]
async fn bodies_share_their_rate_and_none_pauses_for_long() {
    for (limit, count) in [(1 << 10, 3), (64 << 10, 1), (64 << 10, 1000), (3_333_333, 200)] {
        let throttle = throttle(&Allowances::default(), 0, &snapshot(json!({"readBytes": limit})), 1);
        let (data, started) = (Bytes::from(vec![0; 11 * limit / count]), Instant::now());
        let paced = || throttle.pace(Full::new(data.clone()), &[Rate::ReadBytes], || false);
        let pause = join_all((0..count).map(|_| longest_pause(paced()))).await.into_iter().max().unwrap();
        let seconds = started.elapsed().as_secs_f64();
        assert!((9.9..10.1).contains(&seconds) && pause < 4 * SECOND, "{limit} {count}: {seconds} {pause:?}");
        assert_eq!(throttle.slowed().unwrap().0, Rate::ReadBytes);
    }
}

#[tokio::test(start_paused = true)]
async fn a_transfer_under_way_follows_an_edit() {
    let allowances = Allowances::default();
    let throttle = throttle(&allowances, 0, &snapshot(json!({"readBytes": 1000})), 1);
    let (body, started) = (throttle.pace(Full::from(vec![0; 23_000]), &[Rate::ReadBytes], || false), Instant::now());
    tokio::join!(longest_pause(body), async {
        sleep(2 * SECOND).await;
        allowances.follow(&snapshot(json!({"readBytes": "10k"})), 2);
    });
    assert!((3.9..4.2).contains(&started.elapsed().as_secs_f64()), "{:?}", started.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_is_over_their_own_limit_and_their_teams_still_gets_their_own() {
    let allowance = |requests| throttle(&Allowances::default(), 0, &snapshot(json!({"requests": requests})), 1);
    let (own, team) = (allowance(10), allowance(100));
    let both = Throttle::new(own.allowances.iter().chain(&*team.allowances).cloned().collect());
    let end = Instant::now() + 60 * SECOND;
    let send = async |throttle: &Throttle| {
        let mut served = 0;
        while Instant::now() < end {
            served += usize::from(throttle.admit().await.is_ok());
            sleep(SECOND / 100).await;
        }
        served
    };
    let (served, _) = tokio::join!(join_all((0..200).map(|_| send(&both))), join_all((0..50).map(|_| send(&team))));
    assert!((560..680).contains(&served.iter().sum::<usize>()), "{}", served.iter().sum::<usize>());
}
