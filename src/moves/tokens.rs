//! Continuation tokens that outlive the switch. Stores reject each other's, and do not all list in one order.

use std::cmp::Ordering;

use base64::Engine;
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD};

use crate::message::query::{Params, param};
use crate::resources::StoreKind;
use crate::s3::listing::{entry_name, is_encoded};
use crate::text::xml::Element;

const OWN: &str = "bucketpass1.";
const TOKEN: &str = "continuation-token";
const START_AFTER: &str = "start-after";
/// MinIO's tokens and markers have this after the key.
const MINIO_SUFFIX: &str = "[minio_cache:";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Order {
    Bytes,
    /// SeaweedFS lists `a/b` before `a.txt`.
    Folders,
}

impl Order {
    fn of(kind: StoreKind) -> Self {
        if kind == StoreKind::Seaweedfs { Self::Folders } else { Self::Bytes }
    }

    fn compare(self, a: &str, b: &str) -> Ordering {
        match self {
            Self::Bytes => a.cmp(b),
            Self::Folders => a.split('/').cmp(b.split('/')),
        }
    }
}

/// The caller has been given every entry up to `last`, in this order.
#[derive(Clone, Debug, PartialEq)]
struct Position {
    order: Order,
    last: String,
}

#[derive(Debug, PartialEq)]
struct Token {
    /// The store of this name made `raw`.
    store: String,
    raw: String,
    position: Position,
    /// The listing began at another store, and `position` is where it left that one.
    has_crossed: bool,
}

impl Token {
    fn render(&self) -> String {
        let flags = format!("{}{}", u8::from(self.position.order == Order::Folders), u8::from(self.has_crossed));
        let fields = [&flags, &self.store, &self.raw, &self.position.last];
        format!("{OWN}{}", fields.map(|field| BASE64_URL_SAFE_NO_PAD.encode(field)).join("."))
    }

    fn parse(text: &str) -> Option<Self> {
        let decode = |field| String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(field).ok()?).ok();
        let fields: Vec<String> = text.strip_prefix(OWN)?.split('.').map(decode).collect::<Option<_>>()?;
        let [flags, store, raw, last] = fields.try_into().ok()?;
        let order = if flags.starts_with('1') { Order::Folders } else { Order::Bytes };
        Some(Self { store, raw, position: Position { order, last }, has_crossed: flags.ends_with('1') })
    }

    /// Reads the key out of a token that a store gave before the move began. That of AWS has none.
    fn of_store(kind: StoreKind, raw: &str) -> Option<Self> {
        let decode = |text: &str| String::from_utf8(BASE64_STANDARD.decode(text).ok()?).ok();
        let last = match kind {
            StoreKind::Seaweedfs | StoreKind::Ceph | StoreKind::Versitygw => raw.into(),
            StoreKind::Minio => without_minio_suffix(&decode(raw)?).into(),
            StoreKind::Garage => match raw.split_at_checked(1)? {
                ("]", after) => decode(after)?,
                // It is the first text that comes after a common prefix and all that is under it.
                (_, next) => {
                    let mut prefix = decode(next)?;
                    let before = char::from_u32(u32::from(prefix.pop()?).checked_sub(1)?)?;
                    format!("{prefix}{before}")
                }
            },
            StoreKind::Any | StoreKind::Rustfs | StoreKind::Aws => return None,
        };
        let position = Position { order: Order::of(kind), last };
        Some(Self { store: String::new(), raw: String::new(), position, has_crossed: false })
    }
}

fn without_minio_suffix(text: &str) -> &str {
    text.rsplit_once(MINIO_SUFFIX).map_or(text, |(key, _)| key)
}

pub fn has_own_token(params: &Params) -> bool {
    param(params, TOKEN).is_some_and(|token| token.starts_with(OWN))
}

/// One page of a listing whose bucket is moving, or has just moved.
pub struct Page {
    store: String,
    order: Order,
    given_token: Option<String>,
    given_start: Option<String>,
    /// The entries up to here are left out, since another store has listed them.
    floor: Option<Position>,
}

impl Page {
    /// Turns the caller's parameters into those for the store. `moved_from` is the kind of the store that the bucket has
    /// just left. A token that is not the gateway's must be from there.
    pub fn ask(params: &mut Params, store: &str, kind: StoreKind, moved_from: Option<StoreKind>) -> Self {
        let given = |name| param(params, name).filter(|value| !value.is_empty()).map(String::from);
        let (given_token, given_start, delimiter) = (given(TOKEN), given(START_AFTER), given("delimiter"));
        let prefix = given("prefix").unwrap_or_default();
        let mut page = Self { store: store.into(), order: Order::of(kind), given_token, given_start, floor: None };
        if let Some((_, marker)) = params.iter_mut().find(|(name, _)| name == "marker" && kind != StoreKind::Minio) {
            marker.truncate(without_minio_suffix(marker).len());
        }
        let token = page.given_token.as_deref();
        let Some(token) = token.and_then(|text| Token::parse(text).or_else(|| Token::of_store(moved_from?, text)))
        else {
            return page;
        };
        params.retain(|(name, _)| name != TOKEN);
        if token.store == store {
            params.push((TOKEN.into(), token.raw));
            page.floor = token.has_crossed.then_some(token.position);
            return page;
        }
        // In another order, what is left may be anywhere. The listing then starts again, and leaves out what was given.
        if token.position.order == page.order {
            let mut start = token.position.last.clone();
            let rest = start.strip_prefix(&prefix).unwrap_or_default();
            if delimiter.is_some_and(|delimiter| rest.ends_with(&delimiter)) {
                start.push(char::MAX);
            }
            params.retain(|(name, _)| name != START_AFTER);
            params.push((START_AFTER.into(), start));
        }
        page.floor = Some(token.position);
        page
    }

    /// Makes the store's page the answer to what the caller asked.
    pub fn edit(self, page: &mut Element) {
        let is_encoded = is_encoded(page);
        let name_of = |entry: &Element| entry_name(entry, is_encoded);
        let last = page.children.iter().filter_map(name_of).max_by(|a, b| self.order.compare(a, b));
        if let Some(Position { order, last }) = &self.floor {
            page.children.retain(|entry| name_of(entry).is_none_or(|name| order.compare(&name, last).is_gt()));
        }
        let count = page.children.iter().filter_map(name_of).count();
        let earlier = self.given_token.as_deref().and_then(Token::parse).map(|token| token.position);
        let crossed = self.floor.filter(|floor| floor.order != self.order);
        let reached = last.map(|last| Position { order: self.order, last });
        let position =
            crossed.clone().or(reached).or(earlier).unwrap_or(Position { order: self.order, last: String::new() });
        page.children.retain(|field| {
            field.name != "ContinuationToken" && (field.name != "StartAfter" || self.given_start.is_some())
        });
        for field in &mut page.children {
            match field.name.as_str() {
                "KeyCount" => field.text = count.to_string(),
                "NextContinuationToken" if !field.text.is_empty() => {
                    let (store, raw) = (self.store.clone(), std::mem::take(&mut field.text));
                    field.text =
                        Token { store, raw, position: position.clone(), has_crossed: crossed.is_some() }.render();
                }
                _ => {}
            }
        }
        page.children.extend(self.given_token.map(|token| Element::leaf("ContinuationToken", token)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_key_is_found_in_the_tokens_that_real_stores_gave() {
        for (kind, raw, last) in [
            (StoreKind::Minio, "YS50eHRbbWluaW9fY2FjaGU6djIscmV0dXJuOl0=", "a.txt"),
            (StoreKind::Garage, "]YS50eHQ=", "a.txt"),
            (StoreKind::Garage, "[YTA=", "a/"),
            (StoreKind::Seaweedfs, "a/c/d", "a/c/d"),
        ] {
            assert_eq!(Token::of_store(kind, raw).unwrap().position.last, last);
        }
    }

    #[test]
    fn a_token_of_version_1_opens_and_a_damaged_one_is_left_to_the_store() {
        let position = Position { order: Order::Folders, last: "a/b".into() };
        let token = Token { store: "old".into(), raw: "x".into(), position, has_crossed: false };
        assert_eq!(token.render(), "bucketpass1.MTA.b2xk.eA.YS9i");
        assert_eq!(Token::parse("bucketpass1.MTA.b2xk.eA.YS9i"), Some(token));
        let given = vec![(TOKEN.to_owned(), "bucketpass1.MTA".to_owned())];
        let mut params = given.clone();
        Page::ask(&mut params, "new", StoreKind::Garage, None);
        assert_eq!(params, given);
    }
}
