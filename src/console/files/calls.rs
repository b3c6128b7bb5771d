//! Signed requests to the gateway in this process, as one person in one role.

use std::ops::Range;
use std::sync::Arc;

use axum::body::Body;
use http::{HeaderMap, HeaderValue, Method, Request, StatusCode, header};
use http_body_util::{BodyExt, Limited};
use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use super::error::FilesError;
use crate::access::{AccessError, Code, SessionRequest};
use crate::console::person::Person;
use crate::gateway::Gateway;
use crate::message::query::{canonical_query, owned_params};
use crate::message::{Peer, set_header};
use crate::net::{ConnectionPermit, Reply};
use crate::s3::names::S3Path;
use crate::s3::{ErrorCode, REQUEST_ID, S3Error};
use crate::signature::v4::{Secret, Signer, UNSIGNED_PAYLOAD};
use crate::text::time::now;
use crate::text::xml::Element;

/// A link with a token of this size fits the 4 KiB that proxies allow the headers of a redirect.
const SHORT_TOKEN_BYTES: usize = 2048;
/// The limit is above the size of a page of 10,000 buckets.
const MAX_ANSWER_BYTES: usize = 4 << 20;

/// The details of the browser that the gateway learns.
#[derive(Clone)]
pub struct Browser {
    pub peer: Peer,
    pub permit: Arc<ConnectionPermit>,
    pub user_agent: Option<HeaderValue>,
}

pub struct Calls {
    gateway: Arc<Gateway>,
    browser: Browser,
    origin: String,
    host: HeaderValue,
    signer: Signer,
    token: SecretString,
    /// The session ends at this time, and any link ends with it.
    pub expires: Timestamp,
}

#[derive(Default)]
pub struct Content {
    pub headers: HeaderMap,
    pub body: Body,
}

impl Calls {
    /// Prepares calls under a session that lasts as long as the login.
    pub(in crate::console) fn new(person: &Person, role: &str, browser: Browser) -> Result<Self, AccessError> {
        let unavailable = || AccessError::new(Code::Unavailable, "the console has no way to the gateway");
        let site = &person.console.site;
        let duration = Some(person.admit(role)?.limits.max_duration);
        let issue =
            |max_token_bytes| person.session(role, SessionRequest { duration, max_token_bytes, ..Default::default() });
        let credentials = issue(Some(SHORT_TOKEN_BYTES)).or_else(|_| issue(None))?;
        Ok(Self {
            gateway: person.console.gateway.clone().ok_or_else(unavailable)?,
            origin: site.endpoint(),
            host: site.endpoint.authority().parse().map_err(|_| unavailable())?,
            signer: Signer {
                access_key_id: credentials.access_key_id,
                secret: Secret::new(credentials.secret_access_key),
                region: site.region.clone(),
            },
            token: credentials.session_token,
            expires: credentials.expiration,
            browser,
        })
    }

    pub fn access_key_id(&self) -> &str {
        &self.signer.access_key_id
    }

    /// Makes a presigned URL at the gateway's own origin. A browser saves the file, under the name in the path.
    pub fn link(&self, file: &S3Path, valid: Range<Timestamp>) -> String {
        let params =
            [("response-content-disposition", "attachment"), ("X-Amz-Security-Token", self.token.expose_secret())];
        let path = file.path();
        format!("{}{path}?{}", self.origin, self.signer.presign(&self.host, &path, owned_params(&params), valid))
    }

    /// Sends a request. Any answer but a success is an error.
    pub async fn send(
        &self,
        method: Method,
        target: &S3Path,
        params: &[(&str, &str)],
        content: Content,
    ) -> Result<Reply, FilesError> {
        let unfit = || S3Error::invalid("the name cannot be put into a request");
        let Content { mut headers, body } = content;
        let path = target.path();
        let query = canonical_query(&owned_params(params));
        headers.insert(header::HOST, self.host.clone());
        headers.extend(self.browser.user_agent.clone().map(|agent| (header::USER_AGENT, agent)));
        set_header(&mut headers, "x-amz-security-token", self.token.expose_secret());
        self.signer.sign((&method, &path, &query), &mut headers, UNSIGNED_PAYLOAD, now()).map_err(|_| unfit())?;
        let request = Request::builder().method(method).uri(format!("{path}?{query}")).body(()).map_err(|_| unfit())?;
        let mut head = request.into_parts().0;
        head.headers = headers;
        let reply = Box::pin(self.gateway.handle(head, body, None, self.browser.peer, &self.browser.permit)).await;
        if reply.status().is_success() {
            Ok(reply)
        } else {
            Err(read(reply).await.err().unwrap_or_else(|| unreadable().into()))
        }
    }

    /// Gives the answer's document.
    pub async fn ask(
        &self,
        method: Method,
        target: &S3Path,
        params: &[(&str, &str)],
        content: Content,
    ) -> Result<Element, FilesError> {
        read(self.send(method, target, params, content).await?).await
    }

    pub async fn head(&self, file: &S3Path) -> Result<Reply, FilesError> {
        self.send(Method::HEAD, file, &[], Content::default()).await
    }

    /// Gives `None` only if the store itself says that there is no such file. Only a body tells its 404 from a proxy's.
    pub async fn look_for(&self, file: &S3Path) -> Result<Option<Reply>, FilesError> {
        let found = match self.head(file).await {
            Err(error) if error.status == StatusCode::NOT_FOUND => {
                self.send(Method::GET, file, &[], Content::default()).await
            }
            found => found,
        };
        match found {
            Err(error) if matches!(&*error.code, "NoSuchKey" | "NoSuchBucket") => Ok(None),
            found => found.map(Some),
        }
    }
}

fn unreadable() -> S3Error {
    ErrorCode::BadGateway.because("the store's answer cannot be read")
}

/// A store that has begun a slow answer reports an error in the body of a success.
async fn read(reply: Reply) -> Result<Element, FilesError> {
    let status = reply.status();
    let request_id = reply.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok()).map(String::from);
    let body = Limited::new(reply.into_body(), MAX_ANSWER_BYTES).collect().await;
    let document = body.ok().and_then(|body| Element::parse(body.to_bytes().trim_ascii_start()).ok());
    let error = match document {
        Some(document) if status.is_success() && document.name != "Error" => return Ok(document),
        Some(error) if status.is_success() => S3Error::failed_at_store(StatusCode::BAD_GATEWAY, &error),
        Some(error) => S3Error::refused_by_store(status, &error),
        None if status.is_success() => unreadable(),
        None => ErrorCode::RefusedByStore(status, String::new()).because(format!("the store answered {status}")),
    };
    Err(FilesError { request_id, ..error.into() })
}
