//! What there is to know about an operation: how it is recognised, what it needs, and what of it reaches the store.

use http::Method;

use super::need::{Need, When};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    Service,
    Bucket,
    Object,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Body {
    None,
    /// The body is object data, which streams.
    Data,
    /// The body is XML that is read and checked whole, then passed on as it came.
    Document,
    /// The body is JSON, which is read whole and passed on as it came.
    Json,
    /// The body is XML that the decision depends on. The store gets it written anew, so that both read the same.
    Inspected(Xml),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Xml {
    Delete,
    RestoreRequest,
    Tagging,
    Retention,
    LegalHold,
    CreateBucketConfiguration,
}

impl Xml {
    pub fn root(self) -> &'static str {
        match self {
            Self::Delete => "Delete",
            Self::RestoreRequest => "RestoreRequest",
            Self::Tagging => "Tagging",
            Self::Retention => "Retention",
            Self::LegalHold => "LegalHold",
            Self::CreateBucketConfiguration => "CreateBucketConfiguration",
        }
    }
}

/// An operation's part in making an object.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    /// The operation makes the whole object in one request.
    Whole,
    Begin,
    Part,
    Complete,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Decided {
    Once,
    /// The operation is decided for each key in its body.
    ByKey,
    /// The operation is decided once, and failing that for each bucket in the answer.
    ByBucket,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    /// It changes the object that it names, or that object's tags, lock or ACL.
    Object,
    KeysInBody,
    /// It changes an unfinished multipart upload, and no object.
    Upload,
    /// It changes the bucket's settings.
    Bucket,
}

/// The content of a successful answer, where the gateway has to know it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Returns {
    Other,
    /// The answer lists keys under a prefix, so `s3:prefix` and the other keys of a listing apply.
    Keys,
    /// The answer has a new bucket's address in a header.
    BucketLocation,
    /// The answer has a new object's address in a document.
    ObjectLocation,
}

/// The cases in which an operation can make the store itself grant access.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Grants {
    Never,
    WithBody,
    Always,
}

#[derive(Debug)]
pub struct Operation {
    pub name: &'static str,
    pub method: Method,
    pub scope: Scope,
    /// These query parameters select the operation.
    pub selectors: &'static [&'static str],
    pub params: &'static [&'static str],
    pub headers: &'static [&'static [&'static str]],
    /// Every request of the operation has this need.
    pub main: Need,
    further: &'static [&'static [Need]],
    pub body: Body,
    /// Whether it reads the object that `x-amz-copy-source` names.
    pub copies: bool,
    /// Whether it changes nothing, although its method is not a safe one.
    only_reads: bool,
    pub step: Option<Step>,
    pub decided: Decided,
    pub returns: Returns,
    pub grants: Grants,
}

pub(super) const fn operation(
    name: &'static str,
    method: Method,
    scope: Scope,
    selectors: &'static [&'static str],
    action: &'static str,
) -> Operation {
    Operation {
        name,
        method,
        scope,
        selectors,
        main: Need::new(action, When::Always),
        params: &[],
        headers: &[],
        further: &[],
        body: Body::None,
        copies: false,
        only_reads: false,
        step: None,
        decided: Decided::Once,
        returns: Returns::Other,
        grants: Grants::Never,
    }
}

pub(super) const fn bucket(
    name: &'static str,
    method: Method,
    selectors: &'static [&'static str],
    action: &'static str,
) -> Operation {
    operation(name, method, Scope::Bucket, selectors, action)
}

pub(super) const fn object(
    name: &'static str,
    method: Method,
    selectors: &'static [&'static str],
    action: &'static str,
) -> Operation {
    operation(name, method, Scope::Object, selectors, action)
}

impl Operation {
    pub(super) const fn params(mut self, params: &'static [&'static str]) -> Self {
        self.params = params;
        self
    }

    pub(super) const fn headers(mut self, headers: &'static [&'static [&'static str]]) -> Self {
        self.headers = headers;
        self
    }

    pub(super) const fn versioned(mut self, action: &'static str) -> Self {
        self.main.version_action = Some(action);
        self
    }

    pub(super) const fn further(mut self, needs: &'static [&'static [Need]]) -> Self {
        self.further = needs;
        self
    }

    pub(super) const fn body(mut self, body: Body) -> Self {
        self.body = body;
        self
    }

    pub(super) const fn copies(mut self) -> Self {
        self.copies = true;
        self
    }

    pub(super) const fn only_reads(mut self) -> Self {
        self.only_reads = true;
        self
    }

    pub(super) const fn step(mut self, step: Step) -> Self {
        self.step = Some(step);
        self
    }

    pub(super) const fn decided(mut self, decided: Decided) -> Self {
        self.decided = decided;
        self
    }

    pub(super) const fn returns(mut self, returns: Returns) -> Self {
        self.returns = returns;
        self
    }

    pub(super) const fn grants(mut self, grants: Grants) -> Self {
        self.grants = grants;
        self
    }

    /// Gives every need, in the order in which they are decided.
    pub fn needs(&self) -> impl Iterator<Item = &Need> {
        std::iter::once(&self.main).chain(self.further.iter().copied().flatten())
    }

    pub fn need(&self, when: When) -> Option<&Need> {
        self.needs().find(|need| need.when == when)
    }

    pub fn takes_param(&self, name: &str) -> bool {
        self.selectors.contains(&name) || self.params.contains(&name)
    }

    pub fn takes_header(&self, name: &str) -> bool {
        let integrity = if self.body == Body::None { &[] } else { INTEGRITY };
        [EVERYWHERE, integrity]
            .iter()
            .chain(self.headers)
            .flat_map(|group| group.iter())
            .any(|listed| header_matches(listed, name))
    }

    /// Whether it can change anything at the store.
    pub fn changes(&self) -> bool {
        !self.method.is_safe() && !self.only_reads
    }

    /// Says what it can change. A move goes by this, which follows from the row, so no operation can be left out.
    pub fn change(&self) -> Option<Change> {
        self.changes().then_some(match (self.scope, self.step) {
            _ if matches!(self.decided, Decided::ByKey) => Change::KeysInBody,
            (Scope::Object, Some(Step::Begin | Step::Part)) => Change::Upload,
            (Scope::Object, _) => Change::Object,
            (Scope::Bucket | Scope::Service, _) => Change::Bucket,
        })
    }

    pub fn creates_bucket(&self) -> bool {
        self.returns == Returns::BucketLocation
    }

    pub fn is_multipart_step(&self) -> bool {
        self.step.is_some_and(|step| step != Step::Whole)
    }

    pub fn lists_objects(&self) -> bool {
        self.returns == Returns::Keys
    }

    /// Gives the setting of a bucket or object that the operation reads or changes.
    pub fn subresource(&self) -> Option<&'static str> {
        match self.selectors {
            [name]
                if self.returns == Returns::Other
                    && self.method != Method::POST
                    && !["uploadId", "attributes"].contains(name) =>
            {
                Some(name)
            }
            _ => None,
        }
    }

    /// Whether it deletes the bucket or the object itself.
    pub fn deletes(&self, scope: Scope) -> bool {
        self.method == Method::DELETE && self.scope == scope && self.selectors.is_empty()
    }

    pub fn is_plain_read(&self) -> bool {
        self.is_plain() && self.method.is_safe()
    }

    /// Whether its answer is made of an object's bytes.
    pub fn downloads(&self) -> bool {
        self.only_reads || (self.is_plain_read() && self.method == Method::GET)
    }

    /// Whether it reads, writes or deletes whole objects, with no subresource or copy.
    pub fn is_plain(&self) -> bool {
        self.decided == Decided::ByKey || (self.scope == Scope::Object && self.selectors.is_empty() && !self.copies)
    }
}

pub fn header_matches(listed: &str, name: &str) -> bool {
    listed.strip_suffix('*').map_or(listed == name, |prefix| name.starts_with(prefix))
}

pub(super) type Names = &'static [&'static str];

pub const EVERYWHERE: Names = &["origin", "x-amz-expected-bucket-owner"];
/// Every operation that has a body takes these headers.
pub const INTEGRITY: Names = &["content-md5", "content-type", "x-amz-checksum-*", "x-amz-sdk-checksum-algorithm"];
