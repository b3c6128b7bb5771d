# It needs the provider of examples/people.yaml, and the Policies of docs/tasks/teams.md.
apiVersion: bucketpass.dev/v1alpha1
kind: Delegation
metadata:
  name: team-people
  namespace: bucketpass
  annotations: {kustomize.toolkit.fluxcd.io/substitute: disabled}
spec:
  namespaces: ["team-*"]
  provider: keycloak
  boundary: [team-limit]
  trust:
    - claims: {groups: "/${bucketpass:namespace}"}
  accessKeys: {maxLifetime: 30d}
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: members, namespace: team-a}
spec:
  provider: keycloak
  trust:
    - anyone: true  # whom the Delegation allows
  policies: [uploads]
  accessKeys: {maxLifetime: 7d}
