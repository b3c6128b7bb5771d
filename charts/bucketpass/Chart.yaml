apiVersion: v2
name: bucketpass
description: Keyless, per-identity access to any S3 store, declared as Kubernetes resources
type: application
version: 0.3.0
appVersion: 0.3.0
kubeVersion: ">=1.29.0-0"
keywords: [s3, oidc, sts, operator]
