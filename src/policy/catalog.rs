//! The names that S3 knows, from AWS's Service Authorization Reference.

use std::sync::LazyLock;

use crate::operations::OPERATIONS;
use crate::text::{Finding, quote};

/// The kind of resource that an action is performed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ResourceType {
    Object,
    Bucket,
    /// The action is on the account, or on something that only AWS has, such as an access point.
    Other,
}

pub struct Action {
    pub name: String,
    pub lowercase: String,
    pub resource_type: ResourceType,
}

/// Gives every action, sorted by `lowercase`.
pub fn actions() -> &'static [Action] {
    static ALL: LazyLock<Vec<Action>> = LazyLock::new(|| {
        let groups = [
            (OBJECT_ACTIONS, ResourceType::Object),
            (BUCKET_ACTIONS, ResourceType::Bucket),
            (OTHER_ACTIONS, ResourceType::Other),
        ];
        let mut all = Vec::new();
        for (names, resource_type) in groups {
            let names = names.split_whitespace().map(|name| format!("s3:{name}"));
            all.extend(names.map(|name| Action { lowercase: name.to_lowercase(), name, resource_type }));
        }
        all.sort_by(|a, b| a.lowercase.cmp(&b.lowercase));
        all
    });
    &ALL
}

pub fn action(name: &str) -> Option<&'static Action> {
    let name = name.to_ascii_lowercase();
    actions().get(actions().binary_search_by(|action| action.lowercase.cmp(&name)).ok()?)
}

/// Reports an unknown action. People often write an operation's name, which is not always that of its action.
pub fn no_such_action(path: &str, text: &str) -> Finding {
    let finding = Finding::new(path, format!("{} is no S3 action", quote(text)));
    let named = OPERATIONS.iter().find(|operation| Some(operation.name) == text.get(3..));
    // A name that is one letter from its own action is more likely a slip.
    match named.filter(|operation| strsim::osa_distance(operation.main.action, text) > 1) {
        Some(operation) if operation.lists_objects() => {
            finding.help(format!("listing needs {}", operation.main.action))
        }
        Some(operation) => finding.help(format!("that needs {}", operation.main.action)),
        None => finding
            .help("see the actions in docs/reference/s3-api.md")
            .suggest(text, actions().iter().map(|action| action.name.as_str())),
    }
}

/// Gives the actions that list objects, and so come with `s3:prefix`.
pub fn listing_actions() -> impl Iterator<Item = &'static Action> {
    OPERATIONS
        .iter()
        .filter(|operation| operation.lists_objects())
        .filter_map(|operation| action(operation.main.action))
}

/// OpenID Connect and OAuth define these claims, and MinIO offered them as variables.
pub const STANDARD_CLAIMS: [&str; 22] = [
    "sub",
    "iss",
    "aud",
    "jti",
    "upn",
    "name",
    "groups",
    "given_name",
    "family_name",
    "middle_name",
    "nickname",
    "preferred_username",
    "profile",
    "picture",
    "website",
    "email",
    "gender",
    "birthdate",
    "phone_number",
    "address",
    "scope",
    "client_id",
];

const OBJECT_ACTIONS: &str = "\
    AbortMultipartUpload BypassGovernanceRetention DeleteObject DeleteObjectAnnotation DeleteObjectTagging \
    DeleteObjectVersion DeleteObjectVersionAnnotation DeleteObjectVersionTagging GetIncompleteUpload GetObject \
    GetObjectAcl GetObjectAnnotation GetObjectAttributes GetObjectLegalHold GetObjectRetention GetObjectTagging \
    GetObjectTorrent GetObjectVersion GetObjectVersionAcl GetObjectVersionAnnotation \
    GetObjectVersionAnnotationForReplication GetObjectVersionAttributes GetObjectVersionForReplication \
    GetObjectVersionTagging GetObjectVersionTorrent InitiateReplication ListMultipartUploadParts \
    ListObjectAnnotations ListObjectVersionAnnotations ObjectOwnerOverrideToBucketOwner PutObject PutObjectAcl \
    PutObjectAnnotation PutObjectLegalHold PutObjectRetention PutObjectTagging PutObjectVersionAcl \
    PutObjectVersionAnnotation PutObjectVersionTagging ReplicateDelete ReplicateObject ReplicateObjectAnnotation \
    ReplicateTags RestoreObject UpdateObjectEncryption";

const BUCKET_ACTIONS: &str = "\
    AllowVendedLogDeliveryForResource CreateBucket CreateBucketMetadataTableConfiguration DeleteBucket \
    DeleteBucketMetadataTableConfiguration DeleteBucketPolicy DeleteBucketWebsite GetAccelerateConfiguration \
    GetAnalyticsConfiguration GetBucketAbac GetBucketAcl GetBucketCORS GetBucketDefaultStorageClass \
    GetBucketLocation GetBucketLogging GetBucketMetadataTableConfiguration GetBucketNotification \
    GetBucketObjectLockConfiguration GetBucketOwnershipControls GetBucketPolicy GetBucketPolicyStatus \
    GetBucketPublicAccessBlock GetBucketRequestPayment GetBucketTagging GetBucketVersioning GetBucketWebsite \
    GetEncryptionConfiguration GetIntelligentTieringConfiguration GetInventoryConfiguration \
    GetLifecycleConfiguration GetMetricsConfiguration GetReplicationConfiguration ListBucket \
    ListBucketMultipartUploads ListBucketVersions ListTagsForResource PauseReplication PutAccelerateConfiguration \
    PutAnalyticsConfiguration PutBucketAbac PutBucketAcl PutBucketCORS PutBucketDefaultStorageClass PutBucketLogging \
    PutBucketNotification PutBucketObjectLockConfiguration PutBucketOwnershipControls PutBucketPolicy \
    PutBucketPublicAccessBlock PutBucketRequestPayment PutBucketTagging PutBucketVersioning PutBucketWebsite \
    PutEncryptionConfiguration PutIntelligentTieringConfiguration PutInventoryConfiguration \
    PutLifecycleConfiguration PutMetricsConfiguration PutReplicationConfiguration TagResource UntagResource \
    UpdateBucketMetadataAnnotationTableConfiguration UpdateBucketMetadataInventoryTableConfiguration \
    UpdateBucketMetadataJournalTableConfiguration";

const OTHER_ACTIONS: &str = "\
    AssociateAccessGrantsIdentityCenter CreateAccessGrant CreateAccessGrantsInstance CreateAccessGrantsLocation \
    CreateAccessPoint CreateAccessPointForObjectLambda CreateJob CreateMultiRegionAccessPoint CreateStorageLensGroup \
    DeleteAccessGrant DeleteAccessGrantsInstance DeleteAccessGrantsInstanceResourcePolicy DeleteAccessGrantsLocation \
    DeleteAccessPoint DeleteAccessPointForObjectLambda DeleteAccessPointPolicy \
    DeleteAccessPointPolicyForObjectLambda DeleteJobTagging DeleteMultiRegionAccessPoint \
    DeleteStorageLensConfiguration DeleteStorageLensConfigurationTagging DeleteStorageLensGroup DescribeJob \
    DescribeMultiRegionAccessPointOperation DissociateAccessGrantsIdentityCenter GetAccessGrant \
    GetAccessGrantsInstance GetAccessGrantsInstanceForPrefix GetAccessGrantsInstanceResourcePolicy \
    GetAccessGrantsLocation GetAccessPoint GetAccessPointConfigurationForObjectLambda GetAccessPointForObjectLambda \
    GetAccessPointPolicy GetAccessPointPolicyForObjectLambda GetAccessPointPolicyStatus \
    GetAccessPointPolicyStatusForObjectLambda GetAccountPublicAccessBlock GetDataAccess GetJobTagging \
    GetMultiRegionAccessPoint GetMultiRegionAccessPointPolicy GetMultiRegionAccessPointPolicyStatus \
    GetMultiRegionAccessPointRoutes GetStorageLensConfiguration GetStorageLensConfigurationTagging \
    GetStorageLensDashboard GetStorageLensGroup ListAccessGrants ListAccessGrantsInstances ListAccessGrantsLocations \
    ListAccessPoints ListAccessPointsForObjectLambda ListAllMyBuckets ListCallerAccessGrants ListJobs \
    ListMultiRegionAccessPoints ListStorageLensConfigurations ListStorageLensGroups \
    PutAccessGrantsInstanceResourcePolicy PutAccessPointConfigurationForObjectLambda PutAccessPointPolicy \
    PutAccessPointPolicyForObjectLambda PutAccessPointPublicAccessBlock PutAccountPublicAccessBlock PutJobTagging \
    PutMultiRegionAccessPointPolicy PutStorageLensConfiguration PutStorageLensConfigurationTagging \
    SubmitMultiRegionAccessPointRoutes UpdateAccessGrantsLocation UpdateJobPriority UpdateJobStatus \
    UpdateStorageLensGroup";
