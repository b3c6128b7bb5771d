//! One call to the API server, with an end to the wait and an error that reads as a sentence.

use std::time::Duration;

use super::kubeconfig::explain;

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct CallError {
    /// There is a status code only if the API server answered.
    pub code: Option<u16>,
    message: String,
    /// The API server found fault with these fields of the object.
    pub invalid_fields: Vec<String>,
}

impl CallError {
    pub fn silence(limit: Duration) -> Self {
        Self::unanswered(format!("the API server did not answer within {} s", limit.as_secs()))
    }

    fn unanswered(message: String) -> Self {
        Self { code: None, message, invalid_fields: Vec::new() }
    }

    pub fn is_not_found(&self) -> bool {
        self.code == Some(404)
    }

    /// Whether the kind's CRD has not been applied, or the right to list it not given.
    pub fn is_unavailable_kind(&self) -> bool {
        matches!(self.code, Some(403 | 404))
    }

    /// Whether the API server no longer has the revision that a watch began at. That only calls for a new list.
    pub fn is_gone(&self) -> bool {
        self.code == Some(410)
    }

    pub fn is_conflict(&self) -> bool {
        self.code == Some(409)
    }
}

impl From<kube::Error> for CallError {
    fn from(error: kube::Error) -> Self {
        match error {
            kube::Error::Api(status) => Self {
                code: Some(status.code),
                message: format!("the API server answered {}: {}", status.code, status.message.trim()),
                invalid_fields: status
                    .details
                    .iter()
                    .flat_map(|details| &details.causes)
                    .map(|cause| cause.field.clone())
                    .collect(),
            },
            other => Self::unanswered(explain(&other)),
        }
    }
}

pub(super) async fn call<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, CallError> {
    call_within(TIMEOUT, request).await
}

pub(super) async fn call_within<T>(
    limit: Duration,
    request: impl Future<Output = kube::Result<T>>,
) -> Result<T, CallError> {
    Ok(tokio::time::timeout(limit, request).await.map_err(|_| CallError::silence(limit))??)
}
