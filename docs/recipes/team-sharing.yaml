# It needs the provider and the Policies of docs/tasks/teams.md.
apiVersion: bucketpass.dev/v1alpha1
kind: Delegation
metadata: {name: sharing, namespace: bucketpass}
spec:
  namespaces: ["team-*"]
  provider: cluster
  boundary: [shared-read]
  trust:
    - serviceAccount: {namespace: "team-*", name: "*"}
---
apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata:
  name: shared-read
  namespace: bucketpass
  annotations: {kustomize.toolkit.fluxcd.io/substitute: disabled}
spec:
  document:
    Version: "2012-10-17"
    Statement:
      - Effect: Allow
        Action: s3:GetObject
        Resource: arn:aws:s3:::data/${bucketpass:namespace}/uploads/shared/*
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: guests, namespace: team-a}
spec:
  provider: cluster
  trust:
    - serviceAccount: {namespace: team-b, name: "*"}
  policies: [uploads]
