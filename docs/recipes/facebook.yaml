# This follows https://developers.facebook.com/documentation/facebook-login/ios/limited-login/token
# and https://developers.facebook.com/documentation/facebook-login/guides/advanced/oidc-token
apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata: {name: facebook}
spec:
  issuer: https://www.facebook.com
  audiences: ["1234567890"]
  jwksUrl: https://limited.facebook.com/.well-known/oauth/openid/jwks/
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: analysts}
spec:
  provider: facebook
  trust:
    - claims: {sub: "10001234567890"}
  policies: [lake-read]
