# This follows https://docs.github.com/en/actions/reference/security/oidc
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata: {name: github}
spec:
  issuer: https://token.actions.githubusercontent.com
  audiences: [bucketpass]
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: reports}
spec:
  provider: github
  trust:
    - claims: {repository: example/reports, ref: refs/heads/main}
  policies: [lake-read]
