# This follows https://developers.google.com/accounts/docs/OAuth2Login
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata: {name: google}
spec:
  issuer: https://accounts.google.com
  audiences: [YOUR_ID.apps.googleusercontent.com]
  extraIssuers: [accounts.google.com]
  login:
    clientId: YOUR_ID.apps.googleusercontent.com
    clientSecretRef: {name: sso-client, key: secret}
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: analysts}
spec:
  provider: google
  trust:
    - claims: {hd: example.com}
  policies: [lake-read]
