# The demo's resources. Edit this file while it runs: changes reach credentials already issued.
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata:
  name: demo
spec:
  issuer: ISSUER
  audiences: [bucketpass]
  login: {clientId: bucketpass, displayName: Log in as a sample user}
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata:
  name: staff
spec:
  provider: demo
  trust:
    - claims: {groups: staff}
  policies: [home-folder]
  accessKeys: {maxLifetime: 90d}
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata:
  name: auditor
spec:
  provider: demo
  trust:
    - claims: {groups: audit}
  policies: [read-everything]
  auditor: true
---
apiVersion: bucketpass.dev/v1alpha1
kind: StaticKey
metadata:
  name: backup
spec:
  secretRef: {name: backup}
  policies: [read-everything]
  expires: SOON
  rateLimits: {readBytes: 50Mi}
---
apiVersion: v1
kind: Secret
metadata:
  name: backup
stringData:
  AWS_ACCESS_KEY_ID: backup
  AWS_SECRET_ACCESS_KEY: "RANDOM"
---
apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata:
  name: home-folder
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
        Resource: arn:aws:s3:::demo/${jwt:preferred_username}/*
      - Sid: OwnListing
        Effect: Allow
        Action: s3:ListBucket
        Resource: arn:aws:s3:::demo
        Condition:
          StringLike: {s3:prefix: "${jwt:preferred_username}/*"}
      # Many tools first look at the bucket, and at the folder's name without its slash.
      - Sid: HeadBucket
        Effect: Allow
        Action: s3:ListBucket
        Resource: arn:aws:s3:::demo
        Condition:
          "Null": {s3:prefix: "true"}
      - Sid: OwnFolder
        Effect: Allow
        Action: s3:GetObject
        Resource: arn:aws:s3:::demo/${jwt:preferred_username}
---
apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata:
  name: read-everything
spec:
  document:
    Version: "2012-10-17"
    Statement:
      Effect: Allow
      Action: [s3:GetObject, s3:ListBucket]
      Resource: [arn:aws:s3:::demo, arn:aws:s3:::demo/*]
