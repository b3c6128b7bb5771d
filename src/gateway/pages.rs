//! Listings that go on across a move's switch.

use std::sync::Arc;

use http::StatusCode;
use jiff::SignedDuration;

use super::act::own_reply;
use super::document::Memory;
use super::route::Stores;
use crate::moves::Role;
use crate::moves::tokens::{Page, has_own_token};
use crate::net::{ConnectionPermit, Reply, ReplyBody, Reservation};
use crate::quirks::parse_answer;
use crate::s3::classify::Call;
use crate::s3::{S3Error, xml_answer};
use crate::store::Store;
use crate::text::time::now;

/// For this long after the switch, a token that is not the gateway's is taken for the source's.
const READS_SOURCES_TOKENS: SignedDuration = SignedDuration::from_hours(1);
/// The target's own tokens are given out only after this time. It is longer, since the replicas' clocks differ.
const GIVES_OWN_TOKENS: SignedDuration = SignedDuration::from_hours(2);

/// Prepares the call if its page needs the gateway's own tokens.
pub fn portable_page(stores: &Stores<'_>, call: &mut Call) -> Option<Box<Page>> {
    let has_own_token = has_own_token(&call.params);
    if !stores.target.is_by_move && !has_own_token || call.operation.selectors == ["versions"] {
        return None;
    }
    let (config, store, bucket) = (stores.config, stores.target.store().ok()?, &call.target.bucket);
    let gates = config.gates.all();
    let under_way = gates.get(bucket).and_then(|gate| gate.under_way());
    let arrival = store.markers.so_far().of(bucket);
    let is_within = |time| arrival.is_some_and(|marker| now().duration_since(marker.written) < time);
    let source = match under_way {
        Some(record) => config.stores.get(&record.from).filter(|_| *record.to == *store.name),
        None if !is_within(GIVES_OWN_TOKENS) && !has_own_token => return None,
        None if !is_within(READS_SOURCES_TOKENS) => None,
        None => config.stores.all().find(|other| {
            let departure = other.store.markers.so_far().of(bucket).filter(|marker| marker.role == Role::Stale);
            departure.zip(arrival).is_some_and(|(departure, arrival)| departure.serial == arrival.serial)
        }),
    };
    let kind = |store: &Store| store.guards.capabilities.kind();
    Some(Box::new(Page::ask(&mut call.params, &store.name, kind(store), source.map(|open| kind(&open.store)))))
}

pub async fn edit_page(
    page: Page,
    reply: Reply,
    store: &Store,
    memory: &Memory,
    permit: &Arc<ConnectionPermit>,
) -> Result<Reply, S3Error> {
    if reply.status() != StatusCode::OK {
        return Ok(reply);
    }
    let (head, body) = reply.into_parts();
    // A page that the gateway wrote already holds room, and must not wait for more.
    let is_own = matches!(body, ReplyBody::Whole(_));
    let room = if is_own { Reservation::default() } else { memory.room_for_listing(permit).await? };
    let mut document = parse_answer(&store.read_whole(body).await?)?;
    page.edit(&mut document);
    Ok(own_reply(xml_answer(&document, &head.headers), room))
}
