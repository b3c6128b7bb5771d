# This follows https://learn.microsoft.com/en-us/security/zero-trust/develop/configure-tokens-group-claims-app-roles
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata: {name: entra}
spec:
  issuer: https://login.microsoftonline.com/YOUR_TENANT_ID/v2.0
  audiences: [YOUR_CLIENT_ID]
  requiredClaims: [oid]
  login:
    clientId: YOUR_CLIENT_ID
    clientSecretRef: {name: sso-client, key: secret}
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: analysts}
spec:
  provider: entra
  trust:
    - claims: {roles: Lake.Read}
  policies: [lake-read]
