//! Copying an object that was uploaded in parts. Its ETag is the MD5 of its parts' MD5s, so the copy must be cut at
//! the same places.

use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use http::{HeaderMap, Method, StatusCode};
use md5::{Digest, Md5};

use super::description::{Description, etag_in};
use super::halt::{Halt, Tried, at};
use super::writer::{Data, Writer};
use crate::message::{length_in, set_header};
use crate::net::ReplyBody;
use crate::quirks::StoreRequest;
use crate::store::Content;
use crate::text::xml::{Element, S3_NAMESPACE};

const CONCURRENT_PARTS: usize = 4;
const MIB: u64 = 1 << 20;
/// Clients cut at these sizes, the likeliest first.
const USUAL_MIB: [u64; 10] = [8, 5, 16, 64, 10, 15, 32, 100, 128, 50];
/// Each wrong guess costs one upload of the object.
const MAX_GUESSES: usize = 8;
/// Part numbers may have gaps. So many missing ones in all end the search.
const MAX_GAPS: u64 = 100;

/// The sizes of an object's parts, in order.
type Layout = Vec<u64>;

/// Lists the layouts in which all parts but the last have one size, for a store that does not tell.
fn guesses(size: u64, count: u64) -> Vec<Layout> {
    if count == 1 {
        return vec![vec![size]];
    }
    let least = size.div_ceil(count);
    let whole = (least.div_ceil(MIB)..).take(MAX_GUESSES).map(|mib| mib * MIB);
    let all = USUAL_MIB.map(|mib| mib * MIB).into_iter().chain([least.next_multiple_of(1_000_000), least]).chain(whole);
    let mut sizes = Vec::new();
    for part in all.filter(|part| *part > 0 && size.div_ceil(*part) == count) {
        if !sizes.contains(&part) && sizes.len() < MAX_GUESSES {
            sizes.push(part);
        }
    }
    sizes.into_iter().map(|part| (0..count).map(|index| part.min(size - index * part)).collect()).collect()
}

fn etag_of_parts(etags: &[String]) -> String {
    let digests: Vec<u8> = etags.iter().flat_map(|etag| hex::decode(etag).unwrap_or_default()).collect();
    format!("{}-{}", hex::encode(Md5::digest(digests)), etags.len())
}

/// One object's upload to the target.
pub struct InParts<'a> {
    pub writer: &'a Writer,
    pub key: &'a str,
    pub object: &'a Description,
    pub headers: &'a HeaderMap,
    /// The source's ETag is not the copy's, so any layout will do and each part is hashed here.
    pub is_hashed: bool,
}

impl InParts<'_> {
    pub async fn copy(&self, count: u64) -> Tried {
        let told = self.ask_layout(count).await?;
        let guessed = guesses(self.object.size, count).into_iter().filter(|layout| Some(layout) != told.as_ref());
        for layout in told.clone().into_iter().chain(guessed) {
            if self.try_layout(&layout).await? {
                return Ok(());
            }
        }
        Err(Halt::refused(
            "no way of cutting it into parts gives its ETag",
            "upload it again, which gives it a new ETag",
        ))
    }

    async fn ask_layout(&self, count: u64) -> Tried<Option<Layout>> {
        let (source, path) = (&self.writer.job.source, self.writer.job.path(self.key));
        let mut layout = Layout::new();
        for number in 1..=count + MAX_GAPS {
            let answer = source
                .view()
                .ask(Method::HEAD, &path, &[("partNumber", &number.to_string())])
                .await
                .map_err(at(source))?;
            layout.extend(length_in(answer.headers()).filter(|_| answer.status().is_success()));
            let sum = layout.iter().fold(0_u64, |sum, size| sum.saturating_add(*size));
            if layout.len() as u64 == count || sum > self.object.size {
                return Ok((sum == self.object.size).then_some(layout));
            }
        }
        Ok(None)
    }

    /// Returns false if the parts give another ETag. The target's object is then as it was.
    async fn try_layout(&self, layout: &Layout) -> Tried<bool> {
        let (target, path) = (&self.writer.job.target, self.writer.job.path(self.key));
        let begun = target
            .call(Method::POST, &path, &[("uploads", "")], self.headers.clone(), "".into())
            .await
            .map_err(at(target))?;
        let document = Element::parse(begun.body()).unwrap_or_default();
        let id = document.text_of("UploadId").filter(|_| begun.status().is_success());
        let id = id.ok_or_else(|| Halt::answered(target, "to begin its upload", &begun))?;
        let completed = self.upload_and_complete(id, layout).await;
        if !matches!(completed, Ok(true)) {
            // The move removes what is left over before its switch.
            let _ = target.call(Method::DELETE, &path, &[("uploadId", id)], HeaderMap::new(), "".into()).await;
        }
        completed
    }

    async fn upload_and_complete(&self, id: &str, layout: &Layout) -> Tried<bool> {
        let starts = layout.iter().scan(0, |next, size| Some(std::mem::replace(next, *next + size)));
        let parts: Vec<_> = (1..).zip(starts.zip(layout.iter().copied())).collect();
        let uploads =
            stream::iter(parts).map(|(number, (start, size))| self.copy_part(id, number, start, size).boxed());
        let etags: Vec<String> = uploads.buffered(CONCURRENT_PARTS).try_collect().await?;
        if !self.is_hashed && etag_of_parts(&etags) != self.object.etag {
            return Ok(false);
        }
        let part = |(number, etag): (u32, &String)| {
            Element::node(
                "Part",
                [Element::leaf("PartNumber", number.to_string()), Element::leaf("ETag", format!("\"{etag}\""))],
            )
        };
        let document = Element::node("CompleteMultipartUpload", (1..).zip(&etags).map(part)).render(S3_NAMESPACE);
        let answer = self.writer.change(Method::POST, self.key, &[("uploadId", id)], document.into()).await?;
        if Element::parse(answer.body().trim_ascii_start())
            .is_ok_and(|result| result.name == "CompleteMultipartUploadResult")
        {
            return Ok(true);
        }
        Err(Halt::answered(&self.writer.job.target, "to complete its upload", &answer))
    }

    async fn copy_part(&self, id: &str, number: u32, start: u64, length: u64) -> Tried<String> {
        let (job, _turn) = (&self.writer.job, self.writer.turn().await?);
        let body = if length == 0 { ReplyBody::Whole("".into()) } else { self.read_range(start, length).await? };
        let params = [("partNumber", &*number.to_string()), ("uploadId", id)];
        let stored = self
            .writer
            .upload(self.key, &params, HeaderMap::new(), Data { body, length, is_hashed: self.is_hashed, _turn })
            .await?;
        stored.map_err(|answer| Halt::answered(&job.target, "one of its parts", &answer))
    }

    async fn read_range(&self, start: u64, length: u64) -> Tried<ReplyBody> {
        let (source, mut headers) = (&self.writer.job.source, HeaderMap::new());
        set_header(&mut headers, "range", &format!("bytes={start}-{}", start + length - 1));
        let request = StoreRequest::new(Method::GET, &self.writer.job.path(self.key), &[], headers);
        let (head, body) = source.send(request, Content::Whole("".into())).await.map_err(at(source))?.into_parts();
        let is_as_asked = head.status == StatusCode::PARTIAL_CONTENT || (head.status == StatusCode::OK && start == 0);
        if is_as_asked && etag_in(&head.headers) == self.object.etag && length_in(&head.headers) == Some(length) {
            return Ok(body);
        }
        Err(Halt::failed(format!("the source does not give one of its parts ({})", head.status)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_guess_has_the_objects_size_and_its_number_of_parts() {
        assert_eq!(guesses(17 * MIB, 3)[0], [8 * MIB, 8 * MIB, MIB]);
        assert!(guesses(13 * MIB, 2).contains(&vec![7 * MIB, 6 * MIB]));
        assert_eq!(guesses(0, 2), [[0; 0]; 0]);
        for (size, count) in [(1, 1), (3, 2), (11 * MIB + 7, 3), (5 << 40, 10_000)] {
            let all = guesses(size, count);
            assert!(
                !all.is_empty()
                    && all.iter().all(|layout| layout.len() as u64 == count && layout.iter().sum::<u64>() == size)
            );
        }
    }
}
