# This follows https://dexidp.io/docs/configuration/custom-scopes-claims-clients/
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata: {name: dex}
spec:
  issuer: https://dex.example.com
  audiences: [bucketpass]
  login:
    clientId: bucketpass
    clientSecretRef: {name: sso-client, key: secret}
    scopes: [profile, email, groups]
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: analysts}
spec:
  provider: dex
  trust:
    - claims: {groups: analysts}
  policies: [lake-read]
