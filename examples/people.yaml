# People log in at Keycloak. They get policies by the role `staff`, or by their `policy` claim.
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata:
  name: keycloak
spec:
  issuer: https://sso.example.com/realms/staff
  audiences: [bucketpass]
  policyClaim: {}
  login:
    displayName: Staff login
    clientId: bucketpass
    clientSecretRef: {name: keycloak-client, key: secret}
---
apiVersion: v1
kind: Secret
metadata:
  name: keycloak-client
stringData:
  secret: replace-me
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata:
  name: staff
spec:
  provider: keycloak
  trust:
    - anyone: true
  policies: [home-folder]
  grants:
    - claims: {groups: /Research/Data Team}
      policies: [lake-read]
  session: {duration: 8h}
  accessKeys: {maxLifetime: 90d}
---
apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata:
  name: home-folder
  # Or Flux would take ${…} for its own variables.
  annotations: {kustomize.toolkit.fluxcd.io/substitute: disabled}
spec:
  document: |
    {
      "Version": "2012-10-17",
      "Statement": [
        {"Effect": "Allow",
         "Action": ["s3:GetObject", "s3:PutObject", "s3:AbortMultipartUpload"],
         "Resource": ["arn:aws:s3:::mybucket/${jwt:preferred_username}/*"]},
        {"Effect": "Allow", "Action": ["s3:ListBucket"], "Resource": ["arn:aws:s3:::mybucket"],
         "Condition": {"StringLike": {"s3:prefix": ["${jwt:preferred_username}/*"]}}},
        {"Sid": "HeadBucket", "Effect": "Allow", "Action": ["s3:ListBucket"], "Resource": ["arn:aws:s3:::mybucket"],
         "Condition": {"Null": {"s3:prefix": "true"}}},
        {"Sid": "OwnFolder", "Effect": "Allow", "Action": ["s3:GetObject"],
         "Resource": ["arn:aws:s3:::mybucket/${jwt:preferred_username}"]}
      ]
    }
---
apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata:
  name: lake-read
  # Or Flux would take ${…} for its own variables.
  annotations: {kustomize.toolkit.fluxcd.io/substitute: disabled}
spec:
  aliases: [LakeReaders]
  document:
    Version: "2012-10-17"
    Statement:
      Effect: Allow
      Action: [s3:GetObject, s3:ListBucket]
      Resource: [arn:aws:s3:::lake, arn:aws:s3:::lake/*]
