//! The reasons that a status gives for a resource that is not ready.

/// A CRD's default status has this reason, which a resource keeps until a bucketpass has seen it.
pub const NOT_WATCHED: &str = "NotWatched";

/// The condition that is true beside `Ready=False`. GitOps tools know both from kstatus.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    /// The resource itself is at fault. Flux fails at once on this, so it must not outlast the mending of another.
    Stalled,
    /// It is being retried, or waits for another object.
    Reconciling,
}

macro_rules! reasons {
    ($($state:ident: [$($(#[doc = $meaning:literal])+ $reason:ident,)*],)*) => {
        /// Each variant's name is what the status shows, so none may be renamed.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($($(#[doc = $meaning])+ $reason,)*)*
        }

        impl Reason {
            #[cfg(test)]
            pub const MEANINGS: &[(Self, &str)] = &[$($((Self::$reason, concat!($($meaning),+)),)*)*];

            pub fn name(self) -> &'static str {
                match self {
                    $($(Self::$reason => stringify!($reason),)*)*
                }
            }

            pub fn state(self) -> State {
                match self {
                    $($(Self::$reason)|* => State::$state,)*
                }
            }
        }
    };
}

reasons! {
    Stalled: [
        /// Two StaticKeys have one id, and both are refused.
        AccessKeyIdConflict,
        /// Two resources claim one alias, and whoever uses it is denied.
        AliasConflict,
        /// The bucket was once at its store, and is gone. Check the Store's `url` and key, or restore the bucket. To
        /// start again with an empty one, delete the Bucket, wait until the log says that it is gone, and apply it
        /// again.
        BucketMissing,
        /// An older provider already uses the claim flow. This one's roles still work.
        ClaimFlowTaken,
        /// Another store has a bucket with the name of this team's Bucket. Every store is asked, so no team gets a new
        /// name while one is down or invalid.
        ExistsElsewhere,
        /// The StaticKey's `expires` has passed. The status follows within 30 s.
        Expired,
        /// The Policy's document is wrong, and whoever would get it is denied.
        InvalidDocument,
        /// A StaticKey's id needs 3 to 128 ASCII characters with no space, slash or comma, and its secret 8 to 1,024
        /// characters. The two must differ. The id must not look like one that bucketpass issues, nor be that of a
        /// store's key. A Store's pair must not be empty, and its id must be ASCII with no space.
        InvalidKeyPair,
        /// Mend the field that the message names. Whoever depends on the resource is denied, and a Bucket's bucket gets
        /// 503. After a mistake in a WorkloadKey's `template`, `secretName` or `secretMetadata`, the delivered pair
        /// works on.
        InvalidSpec,
        /// The discovery document names another issuer than `spec.issuer`.
        IssuerMismatch,
        /// The move cannot go on, and the source still serves the bucket. It is tried again every 15 s.
        MoveStalled,
        /// A Store is called `default` beside `--store-url`, or another Bucket has the name of this team's Bucket. The
        /// admin's wins, then the one that has served, then the oldest. No Bucket may have a work bucket's name.
        NameTaken,
        /// It needs a cluster, and bucketpass runs from a folder.
        NoCluster,
        /// It names a Secret that is bucketpass's own, or that holds a store's key.
        ReservedSecret,
        /// The WorkloadKey's Secret is someone else's, and is never overwritten. Delete it, or set `secretName`.
        SecretTaken,
        /// The store lacks, refuses or ignores a setting of the Bucket, and the bucket is still served. If the store
        /// keeps other rules than it was given, they are all removed. A refused setting is tried again after two hours,
        /// or an edit.
        SettingUnsupported,
        /// The Bucket's `store` names the stale or unfinished copy of a move. Name the Store that has the bucket.
        StaleCopy,
    ],
    Reconciling: [
        /// The boundary does not allow the action that a setting of the team's Bucket needs: `s3:PutBucketVersioning`,
        /// `s3:PutLifecycleConfiguration` or `s3:PutBucketCORS`. It must do so for any caller, so an Allow that reads a
        /// claim does not count, and a Deny that reads one does.
        BeyondBoundary,
        /// A Policy of the team's boundary is missing or invalid. An admin must mend it.
        BoundaryInvalid,
        /// No Delegation allows the team this Bucket's name at this store.
        BucketNotDelegated,
        /// A Delegation that names the namespace is invalid. An admin must mend it.
        DelegationInvalid,
        /// The provider's discovery document cannot be fetched or used. For a WorkloadKey, the cluster's issuer is not
        /// known.
        DiscoveryFailed,
        /// The CA bundle holds no certificates.
        InvalidCABundle,
        /// The key that it names in a Secret or a ConfigMap holds no text.
        InvalidReference,
        /// The provider's signing keys cannot be fetched.
        KeysUnavailable,
        /// The team is over a limit. Delete or shrink something.
        LimitExceeded,
        /// The provider publishes no usable signing key.
        NoUsableKeys,
        /// The WorkloadKey's role does not admit it. The message names the trust rule, the revocation or the missing
        /// `workloadKeys`.
        NotAdmitted,
        /// No Delegation names this namespace. Ask an admin for one.
        NotDelegated,
        /// The record of seen buckets cannot be written, or cannot be read. While it cannot be read, no bucket is
        /// created and the teams' buckets get 503.
        NotRecorded,
        /// It names an invalid Policy, and whoever would get that is denied.
        PolicyInvalid,
        /// It names a Policy that does not exist, and whoever would get that is denied.
        PolicyNotFound,
        /// It names an invalid OpenIDProvider.
        ProviderInvalid,
        /// The team's role must name one of the providers that the message lists.
        ProviderNotDelegated,
        /// It names an OpenIDProvider that does not exist.
        ProviderNotFound,
        /// A Secret, a ConfigMap or one of its keys is missing.
        ReferenceNotFound,
        /// The WorkloadKey's role does not exist. A team's own role needs its namespace in front.
        RoleNotFound,
        /// bucketpass may not write the WorkloadKey's Secret. Make the RoleBinding that the message gives. One key of
        /// the namespace is tried every 30 s, and all once that works.
        SecretForbidden,
        /// The message says why the WorkloadKey's Secret was not written. The pair that was last delivered works on.
        SecretNotWritten,
        /// The store answered with an error, which the message has. Or it gave no answer within 30 s.
        StoreFailed,
        /// The Bucket's Store is invalid, so its bucket gets 503. Mend the Store, or its Secret. A team's new Bucket
        /// also waits for any other Store that is invalid.
        StoreInvalid,
        /// The store rejects the gateway's key, so its buckets get 502. The message has the store's answer. A wrong
        /// region or a redirect counts too.
        StoreKeyRejected,
        /// The Bucket's Store does not exist, so its bucket gets 503.
        StoreNotFound,
        /// The store does not answer, so its buckets get 503.
        StoreUnreachable,
    ],
}

impl Reason {
    /// Whether the resource is invalid whatever other resources there are.
    pub fn is_intrinsic(self) -> bool {
        matches!(self, Self::InvalidSpec | Self::InvalidDocument)
    }

    /// Whether the resource names an object that does not exist, and so may be on its way.
    pub fn is_not_found(self) -> bool {
        matches!(
            self,
            Self::PolicyNotFound
                | Self::ProviderNotFound
                | Self::ReferenceNotFound
                | Self::RoleNotFound
                | Self::StoreNotFound
        )
    }
}
