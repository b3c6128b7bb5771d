//! Reading a trail from its bucket, with the variables that the AWS SDKs take.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use bytes::Bytes;
use http::{HeaderMap, Method, header};
use http_body_util::{BodyExt, Limited};
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use crate::audit::MAX_STORED_BYTES;
use crate::cli::credentials::exchange;
use crate::cli::variables::{self, variable};
use crate::files;
use crate::message::query::{canonical_query, owned_params};
use crate::message::set_header;
use crate::net::tls;
use crate::quirks::has_error_code;
use crate::s3::listing::Page;
use crate::s3::names::{S3Path, check_bucket};
use crate::server::origin;
use crate::signature::v4::{EMPTY_SHA256, Secret, Signer};
use crate::store::refusal_in_words;
use crate::text::causes;
use crate::text::time::now;
use crate::text::xml::Element;

const TIMEOUT: Duration = Duration::from_secs(120);
const TRIES: u32 = 4;

pub struct Bucket {
    pub path: S3Path,
    client: reqwest::Client,
    endpoint: Url,
    signer: Signer,
    token: Option<SecretString>,
}

fn endpoint(service: &str) -> anyhow::Result<Url> {
    let text = variables::endpoint(service).context("an s3:// trail needs AWS_ENDPOINT_URL")?;
    origin(&text).map_err(|cause| anyhow!("AWS_ENDPOINT_URL {cause}"))
}

impl Bucket {
    /// `location` is what follows `s3://`. It may have a folder after the bucket.
    pub async fn open(location: &str) -> anyhow::Result<Self> {
        let path = S3Path::from_path(&format!("{}/", location.trim_end_matches('/')));
        check_bucket(&path.bucket).map_err(|error| anyhow!("s3://{location}: {}", error.message))?;
        let ca_file = variable("AWS_CA_BUNDLE").map(PathBuf::from);
        let ca = ca_file.as_deref().map(files::read_text).transpose()?;
        let endpoint_of_s3 = endpoint("S3")?;
        let client =
            tls::http_client(&endpoint_of_s3, ca.as_deref()).map_err(|cause| anyhow!("AWS_CA_BUNDLE: {cause}"))?;
        let pair = variable("AWS_ACCESS_KEY_ID").zip(variable("AWS_SECRET_ACCESS_KEY"));
        let (access_key_id, secret, token) = match (pair, variable("AWS_WEB_IDENTITY_TOKEN_FILE")) {
            (Some((id, secret)), _) => (id, secret.into(), variable("AWS_SESSION_TOKEN").map(Into::into)),
            (None, Some(file)) => {
                let (token, role) = (files::read_text(file.as_ref())?, variable("AWS_ROLE_ARN"));
                let session = exchange(endpoint("STS")?, ca_file.as_ref(), &token, role.as_deref()).await?;
                (session.access_key_id, session.secret_access_key, Some(session.session_token))
            }
            (None, None) => {
                bail!("an s3:// trail needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY; `bucketpass exec` sets them")
            }
        };
        let region =
            variable("AWS_REGION").or_else(|| variable("AWS_DEFAULT_REGION")).unwrap_or_else(|| "us-east-1".into());
        let signer = Signer { access_key_id, secret: Secret::new(secret), region };
        Ok(Self { path, client, endpoint: endpoint_of_s3, signer, token })
    }

    async fn try_get(&self, target: &S3Path, params: &[(&str, &str)]) -> anyhow::Result<http::Response<Bytes>> {
        let (path, query, mut headers) = (target.path(), canonical_query(&owned_params(params)), HeaderMap::new());
        set_header(&mut headers, header::HOST, self.endpoint.authority());
        self.token.iter().for_each(|token| set_header(&mut headers, "x-amz-security-token", token.expose_secret()));
        self.signer.sign((&Method::GET, &path, &query), &mut headers, EMPTY_SHA256, now())?;
        let url = format!("{}{path}?{query}", self.endpoint.origin().ascii_serialization());
        let answer = self.client.get(url).headers(headers).timeout(TIMEOUT).send().await;
        let (head, body) =
            http::Response::from(answer.map_err(|error| anyhow!(causes(&error.without_url())))?).into_parts();
        let body = Limited::new(body, MAX_STORED_BYTES).collect().await.map_err(|error| anyhow!(causes(&*error)))?;
        Ok(http::Response::from_parts(head, body.to_bytes()))
    }

    async fn get(&self, target: &S3Path, params: &[(&str, &str)]) -> anyhow::Result<Bytes> {
        let mut answer = self.try_get(target, params).await;
        for tries in 1..TRIES {
            if answer.as_ref().is_ok_and(|answer| !answer.status().is_server_error()) {
                break;
            }
            tokio::time::sleep(Duration::from_millis(100 << tries)).await;
            answer = self.try_get(target, params).await;
        }
        let answer = answer?;
        if has_error_code(answer.body(), "NoSuchBucket") {
            bail!("{}; the server makes its --audit-bucket when it first stores lines", refusal_in_words(&answer));
        }
        anyhow::ensure!(answer.status().is_success(), refusal_in_words(&answer));
        Ok(answer.into_body())
    }

    pub async fn read(&self, key: &str) -> anyhow::Result<Bytes> {
        self.get(&S3Path::bucket(&self.path.bucket).join(key), &[]).await
    }

    /// Lists the keys and the folders that start with `prefix`, and go on to no further slash.
    pub async fn list(&self, prefix: &str) -> anyhow::Result<Vec<String>> {
        let (mut names, mut token) = (Vec::new(), None::<String>);
        loop {
            let mut params = vec![("list-type", "2"), ("encoding-type", "url"), ("delimiter", "/"), ("prefix", prefix)];
            params.extend(token.as_deref().map(|token| ("continuation-token", token)));
            let answer = self.get(&S3Path::bucket(&self.path.bucket), &params).await?;
            let page = Page::read(&Element::parse(&answer).unwrap_or_default(), token.as_deref());
            let page = page.context("the answer is no listing")?;
            page.require_whole().map_err(|error| anyhow!(error.message))?;
            names.extend(page.objects.into_iter().map(|object| object.key).chain(page.folders));
            token = page.next;
            if token.is_none() {
                return Ok(names);
            }
        }
    }
}
