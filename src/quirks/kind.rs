//! What is known of each kind of store that `--store-kind` or a Store's `kind` names.

pub use crate::resources::StoreKind;

impl StoreKind {
    /// Gives the start of its `Server` header. Garage and older Ceph send none.
    pub fn server(self) -> Option<&'static str> {
        match self {
            Self::Any | Self::Garage => None,
            Self::Seaweedfs => Some("SeaweedFS"),
            Self::Minio => Some("MinIO"),
            Self::Ceph => Some("Ceph Object Gateway"),
            Self::Versitygw => Some("VERSITYGW"),
            Self::Rustfs => Some("RustFS"),
            Self::Aws => Some("AmazonS3"),
        }
    }

    /// Gives the checksum algorithms that each of its releases either checks or ignores, or `None` if it knows them all.
    pub fn checksums(self) -> Option<&'static [&'static str]> {
        match self {
            Self::Aws => None,
            // MinIO learnt CRC64NVME in 2025-01, and Garage in 2.0.
            Self::Minio | Self::Garage | Self::Rustfs => Some(&["crc32", "crc32c", "sha1", "sha256"]),
            Self::Any | Self::Seaweedfs | Self::Ceph | Self::Versitygw => {
                Some(&["crc32", "crc32c", "crc64nvme", "sha1", "sha256"])
            }
        }
    }

    /// Gives the releases that the tests run, in which its rows of the table were seen.
    #[cfg(test)]
    pub fn releases_run(self) -> Option<&'static str> {
        match self {
            Self::Seaweedfs => Some("4.48"),
            Self::Minio => Some("2024-12-18 and 2025-01-20"),
            Self::Ceph => Some("16.2"),
            Self::Versitygw => Some("1.8.0"),
            Self::Garage => Some("2.2.0"),
            Self::Any | Self::Rustfs | Self::Aws => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Any => "any",
            Self::Seaweedfs => "seaweedfs",
            Self::Minio => "minio",
            Self::Ceph => "ceph",
            Self::Versitygw => "versitygw",
            Self::Garage => "garage",
            Self::Rustfs => "rustfs",
            Self::Aws => "aws",
        }
    }
}
