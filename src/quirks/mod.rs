//! What each kind of store does otherwise than S3, and how a request is checked and shaped for it.
//!
//! Nothing here does I/O. Whatever must be asked of the store goes through [`Lookup`].

mod capabilities;
mod checks;
mod checksums;
mod conditions;
mod guards;
pub mod ignored;
mod kind;
mod known_buckets;
mod lookup;
mod outgoing;
mod reserved;
mod spelling;
mod table;
mod upload;
mod versions;

pub use self::conditions::{Deletes, lists_etag};
pub use self::guards::{Guards, KeyUses, Spelling};
pub use self::kind::StoreKind;
pub use self::lookup::{
    BUCKET_QUESTION, Extent, Listing, Lookup, StoreView, has_error_code, may_pass, parse_answer, tells_nothing,
    unanswered,
};
pub use self::outgoing::{Outgoing, StoreRequest};
pub use self::spelling::{Alias, KeyUse};
pub use self::table::{Guard, QUIRKS, Quirk, Row};
pub use self::upload::{Transfer, UploadPlan};
