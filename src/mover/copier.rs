//! Making one key of the target match the source, and verifying it.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use futures_util::{FutureExt, StreamExt, stream};
use http::{HeaderMap, Method, StatusCode};
use tokio::sync::OwnedSemaphorePermit;

use super::description::{Description, etag_in};
use super::halt::{Halt, Tried, at, require_definite};
use super::parts::InParts;
use super::settings::{has_grants, tagging};
use super::writer::{CONCURRENT_TRANSFERS, Data, Writer};
use crate::message::query::canonical_query;
use crate::message::set_header;
use crate::net::Reply;
use crate::quirks::Quirk;
use crate::resources::Loss;
use crate::s3::ENCRYPTION;
use crate::s3::inspect::Tags;
use crate::store::Store;
use crate::text::quote;
use crate::text::xml::Element;

/// A smaller object is copied sooner than it is found to be there already.
const WORTH_ASKING_BYTES: u64 = 1 << 20;
/// So many failures end a batch, since a store that is down would fail all the rest.
const MAX_FAILURES: usize = 32;

/// Why a key is to be looked at.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    /// The source has just listed it, and the target has no other copy of it than this move's.
    Listed,
    /// The source has just listed it, and the target may have an old copy.
    ListedAgain,
    /// It may have changed or gone.
    Suspected,
}

/// The source's object.
struct Original {
    description: Description,
    tags: Tags,
}

impl Writer {
    /// Gives the keys that do not match yet, and the cause for one of them. No copy is dropped halfway, since its
    /// outcome would be unknown.
    pub async fn match_all(&self, keys: Vec<String>, cause: Cause) -> (Vec<String>, Tried) {
        let failures = &AtomicUsize::new(0);
        let one = |key: String| {
            async move {
                let matched = if failures.load(Relaxed) < MAX_FAILURES {
                    self.match_key(&key, cause).await
                } else {
                    Err(Halt::Superseded)
                };
                let halt = matched.err()?.about(&key);
                failures.fetch_add(1, Relaxed);
                Some((key, halt))
            }
            .boxed()
        };
        let failed = stream::iter(keys).map(one).buffer_unordered(CONCURRENT_TRANSFERS).filter_map(std::future::ready);
        let mut failed: Vec<_> = failed.collect().await;
        failed.sort_by_cached_key(|(key, halt)| (matches!(halt, Halt::Superseded), key.clone()));
        let (keys, halts): (Vec<_>, Vec<_>) = failed.into_iter().unzip();
        (keys, halts.into_iter().next().map_or(Ok(()), Err))
    }

    async fn match_key(&self, key: &str, cause: Cause) -> Tried {
        let turn = self.turn().await?;
        self.check_current()?;
        let Some(read) = self.read(key, cause).await? else { return self.remove(key).await };
        let etag = etag_in(read.headers()).to_owned();
        match self.copy(key, read, cause, turn).await {
            // A caller's change is in the journal under a later epoch, so the key will come again.
            Err(Halt::Failed(_) | Halt::Refused(_)) if !self.are_writes_held && self.has_changed(key, &etag).await => {
                Ok(())
            }
            copied => copied,
        }
    }

    async fn has_changed(&self, key: &str, etag: &str) -> bool {
        let read = self.job.open(&self.job.source, key).await;
        read.is_ok_and(|read| read.is_none_or(|read| etag_in(read.headers()) != etag))
    }

    /// Gives `None` only if the source surely lacks the key.
    async fn read(&self, key: &str, cause: Cause) -> Tried<Option<Reply>> {
        let (job, source) = (&self.job, &self.job.source);
        job.refuse_unreadable(key)?;
        let read = job.open(source, key).await?;
        let is_in_doubt = read.is_some() && cause == Cause::Suspected && job.may_be_misread(key);
        Ok(if is_in_doubt && !job.lists(source, key).await? { None } else { read })
    }

    async fn remove(&self, key: &str) -> Tried {
        if !self.job.is_at_target(key).await? {
            return Ok(());
        }
        let answer = self.change(Method::DELETE, key, &[], "".into()).await?;
        if !answer.status().is_success() || self.job.is_at_target(key).await? {
            return Err(Halt::answered(&self.job.target, "to delete its copy", &answer));
        }
        Ok(())
    }

    async fn copy(&self, key: &str, read: Reply, cause: Cause, turn: OwnedSemaphorePermit) -> Tried {
        let job = &self.job;
        job.refuse_unstorable(key)?;
        let (head, body) = read.into_parts();
        let original = self.describe(key, &head.headers).await?;
        let size = original.description.size;
        let may_be_there = (cause == Cause::ListedAgain || size >= WORTH_ASKING_BYTES)
            && !self.loses_etag(&original)
            && !key.ends_with('/');
        if !may_be_there
            || self.verify(key, &original).await.is_err()
            || self.keep_tags(key, &original.tags).await.is_err()
        {
            let data = Data { body, length: size, is_hashed: self.loses_etag(&original), _turn: turn };
            self.store(key, &original, data).await?;
            self.verify(key, &original).await?;
            if !original.tags.is_empty() || cause != Cause::Listed {
                self.keep_tags(key, &original.tags).await?;
            }
        }
        if cause == Cause::Suspected {
            job.refuse_hidden(key).await?;
        }
        job.progress.count_object(size);
        Ok(())
    }

    async fn describe(&self, key: &str, headers: &HeaderMap) -> Tried<Original> {
        let (job, source) = (&self.job, &self.job.source);
        let description =
            Description::of(headers).ok_or_else(|| Halt::failed("the source does not give its length"))?;
        let counts_tags = !source.guards.capabilities.is_unknown();
        let has_tags = !counts_tags || headers.get("x-amz-tagging-count").is_some_and(|count| count != "0");
        let tags = if has_tags { self.tags_at(source, key).await? } else { Tags::new() };
        // Without this, the gateway has let no caller give an object an ACL.
        if source.allows_grants && !job.may_lose(Loss::Acls) {
            let acl = source.view().ask(Method::GET, &job.path(key), &[("acl", "")]).await.map_err(at(source))?;
            require_definite(source, "to give its ACL", &acl)?;
            if has_grants(&Element::parse(acl.body()).unwrap_or_default()) {
                return Err(Halt::loses(Loss::Acls, "it has an ACL, which is never copied"));
            }
        }
        if description.encryption.as_ref().is_some_and(|algorithm| algorithm != "AES256") {
            job.allow_loss(Loss::Encryption, "a key of the source's key service encrypts it")?;
        }
        Ok(Original { description, tags })
    }

    async fn tags_at(&self, store: &Store, key: &str) -> Tried<Tags> {
        if store.guards.capabilities.has(Quirk::IgnoresTags) {
            return Ok(Tags::new());
        }
        let mut tags = store.view().tags(&self.job.path(key)).await.map_err(at(store))?;
        tags.sort();
        Ok(tags)
    }

    /// The ETag of an encrypted object need not be that of its bytes.
    fn loses_etag(&self, original: &Original) -> bool {
        original.description.encryption.is_some() && self.job.may_lose(Loss::Encryption)
    }

    async fn store(&self, key: &str, Original { description, tags }: &Original, data: Data) -> Tried {
        let (job, mut headers) = (&self.job, description.headers.clone());
        if !tags.is_empty() && job.target.guards.capabilities.has(Quirk::IgnoresTags) {
            job.allow_loss(Loss::Tags, format!("it has tags, and Store {} keeps none", quote(&job.target.name)))?;
        }
        // Tags that may be lost are set afterwards, so that their refusal does not refuse the object. So are those of an
        // upload in parts, which Ceph 16 would store in a form that it cannot show.
        if !tags.is_empty() && !job.may_lose(Loss::Tags) && description.parts().is_none() {
            set_header(&mut headers, "x-amz-tagging", &canonical_query(tags));
        }
        let asks_encryption = description.encryption.is_some() && !data.is_hashed;
        if asks_encryption {
            set_header(&mut headers, ENCRYPTION, "AES256");
        }
        let stored = if let Some(count) = description.parts() {
            let is_hashed = data.is_hashed;
            drop(data);
            InParts { writer: self, key, object: description, headers: &headers, is_hashed }.copy(count).await
        } else {
            if let Some(md5) = hex::decode(&description.etag).ok().filter(|md5| md5.len() == 16 && !data.is_hashed) {
                set_header(&mut headers, "content-md5", &BASE64_STANDARD.encode(md5));
            }
            self.upload(key, &[], headers, data)
                .await?
                .map(drop)
                .map_err(|answer| Halt::answered(&job.target, "it", &answer))
        };
        stored.map_err(|halt| match halt {
            Halt::Failed(finding) if asks_encryption => Halt::Failed(
                finding.help("it is encrypted; to copy it without, add encryption to spec.move.leaveBehind"),
            ),
            halt => halt,
        })
    }

    /// Reads the copy's description back. Its ETag is a hash of the bytes that the target has.
    async fn verify(&self, key: &str, original: &Original) -> Tried {
        let (target, own) = (&self.job.target, &original.description);
        let answer = target.view().ask(Method::HEAD, &self.job.path(key), &[]).await.map_err(at(target))?;
        let copy = Description::of(answer.headers()).filter(|_| answer.status() == StatusCode::OK);
        let copy = copy.ok_or_else(|| Halt::answered(target, "to show its copy", &answer))?;
        let unlike = |how: String| {
            Halt::refused(
                format!("at Store {} {how}", quote(&target.name)),
                "upload it again in a form that both stores keep, or delete it",
            )
        };
        if copy.size != own.size || (copy.etag != own.etag && !self.loses_etag(original)) {
            return Err(unlike(format!(
                "its ETag {} becomes {}, with {} of {} bytes",
                quote(&own.etag),
                quote(&copy.etag),
                copy.size,
                own.size
            )));
        }
        if own.encryption.is_some() && copy.encryption.is_none() {
            self.job.allow_loss(
                Loss::Encryption,
                format!("it is encrypted, and Store {} does not encrypt it", quote(&target.name)),
            )?;
        }
        own.header_unlike(&copy).map_or(Ok(()), |how| Err(unlike(how)))
    }

    async fn keep_tags(&self, key: &str, tags: &Tags) -> Tried {
        let target = &self.job.target;
        if self.tags_at(target, key).await? == *tags {
            return Ok(());
        }
        // A store may take these requests for those of the key without its slash.
        let is_safe = !target.guards.capabilities.has(Quirk::IgnoresTags) && !key.ends_with('/');
        if is_safe {
            let (method, body) =
                if tags.is_empty() { (Method::DELETE, String::new()) } else { (Method::PUT, tagging(tags)) };
            self.change(method, key, &[("tagging", "")], body.into()).await?;
        }
        if is_safe && self.tags_at(target, key).await? == *tags {
            return Ok(());
        }
        self.job.allow_loss(Loss::Tags, format!("Store {} does not keep its tags", quote(&target.name)))
    }
}
