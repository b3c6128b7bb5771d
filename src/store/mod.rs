//! Talking to the S3 stores behind the gateway. What is said is planned in `quirks`.

mod blame;
mod body;
mod client;
mod error;
mod health;
mod known_markers;
mod markers;
mod objects;
pub mod probe;
mod settings;
mod share;
mod suspects;
mod upload;
mod watched;

pub use self::body::{CheckedBody, ClientBody, client_body};
pub use self::client::{Common, Content, ERROR_BYTES, Store};
pub use self::known_markers::KnownMarkers;
pub use self::objects::{Answer, Lister, refusal_in_words};
pub use self::settings::Settings;
pub use self::share::Shares;
pub use self::watched::{Health, WatchedStore};
