//! This module tells what a person may do where, as far as that can be told before a request. The pages offer and
//! describe that much; only the gateway decides.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};

use super::person::Person;
use crate::access::{Admission, Principal, PrincipalContext, SimulatedContext};
use crate::claims::Values;
use crate::plan::refuse_read_only_action;
use crate::policy::{ANY_NAME, GivenContext, Holds, Key, NamedPath, PolicySet, Request, RequestContext};
use crate::replica::Config;
use crate::s3::names::{S3Path, arn};
use crate::snapshot::Route;
use crate::text::time::Saturating;

/// One page of a folder has this many entries.
pub const PAGE_SIZE: &str = "100";
/// At most this many names are tried in a folder, beside one that stands for any.
const MAX_TRIED_NAMES: usize = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Abilities {
    pub list: bool,
    pub read: bool,
    pub write: bool,
    pub delete: bool,
}

impl Abilities {
    /// Whether a folder's page has something to offer.
    pub fn opens(self) -> bool {
        self.list || self.write
    }

    pub fn is_within(self, other: Self) -> bool {
        let pairs =
            [(self.list, other.list), (self.read, other.read), (self.write, other.write), (self.delete, other.delete)];
        pairs.into_iter().all(|(own, theirs)| theirs || !own)
    }

    pub fn goes_beyond_listing(self) -> bool {
        self.read || self.write || self.delete
    }

    /// Writes the abilities in words, such as "read and write". With none, the text is empty.
    pub fn verbs(self) -> String {
        let all =
            [(self.list && !self.read, "list"), (self.read, "read"), (self.write, "write"), (self.delete, "delete")];
        let verbs: Vec<&str> = all.into_iter().filter_map(|(holds, verb)| holds.then_some(verb)).collect();
        match verbs.split_last() {
            Some((last, others @ [_, ..])) => format!("{} and {last}", others.join(", ")),
            _ => verbs.concat(),
        }
    }
}

/// The time that one page may spend on going through roles and paths, of which a team can write very many.
pub struct TimeLimit {
    ends: Instant,
    ran_out: AtomicBool,
}

impl Default for TimeLimit {
    fn default() -> Self {
        Self { ends: Instant::now() + Duration::from_secs(1), ran_out: false.into() }
    }
}

impl TimeLimit {
    /// Yields as many of `items` as there is time for.
    pub fn over<T>(&self, items: impl IntoIterator<Item = T>) -> impl Iterator<Item = T> {
        items.into_iter().take_while(|_| {
            self.ran_out.store(Instant::now() > self.ends, Ordering::Relaxed);
            !self.ran_out()
        })
    }

    /// Whether anything was left out.
    pub fn ran_out(&self) -> bool {
        self.ran_out.load(Ordering::Relaxed)
    }

    /// Awaits `work`, whose time does not count.
    pub async fn pause_for<T>(&mut self, work: impl Future<Output = T>) -> T {
        let began = Instant::now();
        let outcome = work.await;
        self.ends += began.elapsed();
        outcome
    }
}

pub struct Rights {
    pub policies: PolicySet,
    pub paths: Vec<NamedPath>,
    principal: Principal,
    issued: Timestamp,
    now: Timestamp,
    request: GivenContext,
    config: Arc<Config>,
}

/// A person's condition keys, with further ones for one question.
pub struct PersonContext<'a>(&'a Rights, &'a [(Holds, &'a str)]);

impl RequestContext for PersonContext<'_> {
    fn get(&self, key: &Key) -> Values<'_> {
        let Self(rights, further) = self;
        if let Some((_, value)) = further.iter().find(|(holds, _)| Some(*holds) == key.holds()) {
            return Values::from_iter([(*value).into()]);
        }
        let identity = PrincipalContext { principal: &rights.principal, issued: Some(rights.issued) };
        SimulatedContext { identity: Some(identity), given: &rights.request }.values(key)
    }
}

/// Gives the condition keys of a folder's listing.
pub fn listing_of(folder: &S3Path) -> [(Holds, &str); 3] {
    let parameter = Holds::ListingParameter;
    [(Holds::Prefix, &folder.key), (parameter("delimiter"), "/"), (parameter("max-keys"), PAGE_SIZE)]
}

impl Rights {
    pub(super) fn of(person: &Person, admission: &Admission<'_>) -> Self {
        let site = &person.console.site;
        let mut request = GivenContext::default();
        request.assume_request(person.now, site.endpoint.scheme() == "https");
        request.assume(Holds::Region, site.region.clone());
        if let Some(source) = person.source {
            request.assume(Holds::SourceIp, source.to_string());
        }
        let mut rights = Self {
            policies: admission.policy_set(),
            paths: Vec::new(),
            principal: Principal::simulated(&person.config.snapshot, person.login.identity.clone(), &admission.role),
            issued: person.login.started,
            now: person.now,
            request,
            config: person.config.clone(),
        };
        rights.paths = rights.policies.named_paths(&rights.context(&[]));
        rights
    }

    pub fn context<'a>(&'a self, further: &'a [(Holds, &'a str)]) -> PersonContext<'a> {
        PersonContext(self, further)
    }

    /// An object's tags are not known here, so any that would allow it count.
    fn allows(&self, action: &str, resource: &str, further: &[(Holds, &str)]) -> bool {
        let context = self.context(further);
        let request = Request::new(action, resource, &context);
        let is_tag = |key: &Key| key.holds() == Some(Holds::ExistingObjectTag);
        self.policies.decide(&request).allows()
            || (self.policies.needs_object_tags(action, resource, &context)
                && self.policies.allow_for_some(&request, is_tag).is_some())
    }

    /// Whether the person may list with `target.key` as the prefix.
    pub fn may_list(&self, target: &S3Path) -> bool {
        self.allows("s3:ListBucket", &arn(&target.bucket, ""), &listing_of(target))
    }

    pub fn route_of(&self, file: &S3Path) -> Route<'_> {
        self.config.snapshot.routes.of(&file.bucket)
    }

    pub fn on_file(&self, file: &S3Path) -> Abilities {
        let resource = file.arn();
        let route = self.route_of(file);
        let may = |action| refuse_read_only_action(route, action).is_none() && self.allows(action, &resource, &[]);
        Abilities { list: false, read: may("s3:GetObject"), write: may("s3:PutObject"), delete: may("s3:DeleteObject") }
    }

    /// Tells what holds for a file of any name in the folder.
    pub fn throughout(&self, folder: &S3Path) -> Abilities {
        Abilities { list: self.may_list(folder), ..self.on_file(&folder.join(ANY_NAME)) }
    }

    /// Tells what holds for some file in the folder, as when a policy allows only `*.csv`.
    pub fn in_folder(&self, folder: &S3Path) -> Abilities {
        let start = format!("{}/{}", folder.bucket, folder.key);
        let names = self.paths.iter().filter_map(|path| path.name_in(&start));
        names.take(MAX_TRIED_NAMES).fold(self.throughout(folder), |found, name| {
            let Abilities { read, write, delete, .. } = self.on_file(&folder.join(&name));
            Abilities { read: found.read || read, write: found.write || write, delete: found.delete || delete, ..found }
        })
    }

    /// Whether a presigned URL that is made now gets the file once it has this `age`.
    pub fn may_link(&self, file: &S3Path, age: SignedDuration) -> bool {
        let then = self.now.plus(age);
        let asked = [
            (Holds::AuthType, "REST-QUERY-STRING"),
            (Holds::SignatureAge, &age.as_millis().to_string()),
            (Holds::CurrentTime, &then.to_string()),
            (Holds::EpochTime, &then.as_second().to_string()),
        ];
        self.allows("s3:GetObject", &file.arn(), &asked)
    }

    /// Finds for how much of `most` the policies let such a URL work, taking it that they do not allow it again later.
    pub fn link_lifetime(&self, file: &S3Path, most: SignedDuration) -> SignedDuration {
        let (mut works, mut fails) = (0, most.as_secs() + 1);
        while fails - works > 1 {
            let middle = i64::midpoint(works, fails);
            if self.may_link(file, SignedDuration::from_secs(middle)) { works = middle } else { fails = middle }
        }
        SignedDuration::from_secs(works)
    }

    /// Tells what holds at a path that the policies name.
    pub fn at(&self, path: &NamedPath) -> Abilities {
        let target = S3Path::from_path(&path.example());
        if path.is_folder() { self.throughout(&target) } else { self.on_file(&target) }
    }
}
