# Service accounts in the team-* namespaces each get the folder data/<their namespace>/.
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata:
  name: cluster
spec:
  kubernetes: {}
  audiences: [bucketpass]
---
apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata:
  name: namespace-folder
  # Or Flux would take ${…} for its own variables.
  annotations: {kustomize.toolkit.fluxcd.io/substitute: disabled}
spec:
  document:
    Version: "2012-10-17"
    Statement:
      - Sid: OwnObjects
        Effect: Allow
        Action:
          - s3:GetObject
          - s3:GetObjectTagging
          - s3:PutObject
          - s3:DeleteObject
          - s3:AbortMultipartUpload
          - s3:ListMultipartUploadParts
        Resource: arn:aws:s3:::data/${jwt:kubernetes.io.namespace}/*
      - Sid: OwnListing
        Effect: Allow
        Action: s3:ListBucket
        Resource: arn:aws:s3:::data
        Condition:
          StringLike: {s3:prefix: "${jwt:kubernetes.io.namespace}/*"}
      # Many tools first look at the bucket, and at the folder's name without its slash.
      - Sid: HeadBucket
        Effect: Allow
        Action: s3:ListBucket
        Resource: arn:aws:s3:::data
        Condition:
          "Null": {s3:prefix: "true"}
      - Sid: OwnFolder
        Effect: Allow
        Action: s3:GetObject
        Resource: arn:aws:s3:::data/${jwt:kubernetes.io.namespace}
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata:
  name: workloads
spec:
  provider: cluster
  trust:
    - serviceAccount: {namespace: "team-*", name: "*"}
  policies: [namespace-folder]
