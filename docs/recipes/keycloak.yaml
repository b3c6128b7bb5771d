apiVersion: bucketpass.dev/v1alpha1
kind: OpenIDProvider
metadata: {name: keycloak}
spec:
  issuer: https://sso.example.com/realms/staff
  audiences: [bucketpass]
  login:
    clientId: bucketpass
    clientSecretRef: {name: sso-client, key: secret}
---
apiVersion: bucketpass.dev/v1alpha1
kind: RolePolicy
metadata: {name: analysts}
spec:
  provider: keycloak
  trust:
    - claims: {groups: /Research/Data Team}
  policies: [lake-read]
