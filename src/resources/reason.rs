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
    ($($state:ident: [$($reason:ident,)*],)*) => {
        /// Each variant's name is what the status shows, so none may be renamed.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($($reason,)*)*
        }

        impl Reason {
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
        AccessKeyIdConflict,
        AliasConflict,
        BucketMissing,
        ClaimFlowTaken,
        ExistsElsewhere,
        Expired,
        InvalidDocument,
        InvalidKeyPair,
        InvalidSpec,
        IssuerMismatch,
        MoveStalled,
        NameTaken,
        NoCluster,
        ReservedSecret,
        SecretTaken,
        SettingUnsupported,
        StaleCopy,
    ],
    Reconciling: [
        BeyondBoundary,
        BoundaryInvalid,
        BucketNotDelegated,
        DelegationInvalid,
        DiscoveryFailed,
        InvalidCABundle,
        InvalidReference,
        KeysUnavailable,
        LimitExceeded,
        NoUsableKeys,
        NotAdmitted,
        NotDelegated,
        NotRecorded,
        PolicyInvalid,
        PolicyNotFound,
        ProviderInvalid,
        ProviderNotDelegated,
        ProviderNotFound,
        ReferenceNotFound,
        RoleNotFound,
        SecretForbidden,
        SecretNotWritten,
        StoreFailed,
        StoreInvalid,
        StoreKeyRejected,
        StoreNotFound,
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
