# This follows https://developer.okta.com/docs/guides/customize-tokens-groups-claim/overview/
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata: {name: okta}
spec:
  issuer: https://example.okta.com
  audiences: [YOUR_CLIENT_ID]
  userInfo: true
  login:
    clientId: YOUR_CLIENT_ID
    clientSecretRef: {name: sso-client, key: secret}
    scopes: [profile, email, groups]
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: analysts}
spec:
  provider: okta
  trust:
    - claims: {groups: Analysts}
  policies: [lake-read]
