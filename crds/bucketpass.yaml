apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: openidproviders.bucketpass.dev
spec:
  group: bucketpass.dev
  scope: Namespaced
  names:
    kind: OpenIDProvider
    listKind: OpenIDProviderList
    plural: openidproviders
    singular: openidprovider
    shortNames:
    - oidcp
    categories:
    - bucketpass
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: RoleArn
      type: string
      jsonPath: .status.roleArn
    - name: Warnings
      type: integer
      jsonPath: .status.warningCount
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: "An issuer of tokens that can be exchanged for S3 credentials: an OpenID Connect provider, or this cluster."
        required:
        - spec
        properties:
          spec:
            type: object
            properties:
              issuer:
                type: string
                description: >-
                  The provider's URL, compared exactly with a token's `iss`. Set this or
                  `kubernetes`.
                minLength: 1
              kubernetes:
                type: object
                properties:
                  tokenReview:
                    type: boolean
                    description: >-
                      Whether each exchange asks the API server if the token's service account and
                      pod still exist. The answer also decides on a token whose key or issuer the cluster
                      does not publish. Default true.
                description: >-
                  Set to `{}` to accept this cluster's service account tokens. The issuer and
                  keys come from the API server.
              audiences:
                type: array
                items:
                  type: string
                  minLength: 1
                description: >-
                  A token's `aud` must hold one of these. The API server's own audience is
                  refused.
                minItems: 1
              audienceClaim:
                type: string
                enum:
                - aud
                - azp
                - client_id
                description: The claim that holds the audience. Default `aud`.
              discoveryUrl:
                type: string
                description: >-
                  Where to fetch the discovery document, if not at
                  `<issuer>/.well-known/openid-configuration`.
              jwksUrl:
                type: string
                description: >-
                  Where to fetch the signing keys, in place of the discovery document's
                  `jwks_uri`.
              jwks:
                type: string
                description: The signing keys as JSON text, for a provider that cannot be reached.
              extraIssuers:
                type: array
                items:
                  type: string
                description: Other exact spellings of `iss` that this provider uses.
              caBundle:
                type: object
                properties:
                  pem:
                    type: string
                    description: The certificates, as PEM text.
                  configMapKeyRef:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The object's name, in this namespace.
                        minLength: 1
                      key:
                        type: string
                        description: The key within it.
                        minLength: 1
                    required:
                    - name
                    - key
                    description: A ConfigMap's key that holds them.
                  secretKeyRef:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The object's name, in this namespace.
                        minLength: 1
                      key:
                        type: string
                        description: The key within it.
                        minLength: 1
                    required:
                    - name
                    - key
                    description: A Secret's key that holds them.
                x-kubernetes-validations:
                - rule: "[has(self.pem), has(self.configMapKeyRef), has(self.secretKeyRef)].exists_one(set, set)"
                  message: set exactly one of pem, configMapKeyRef and secretKeyRef
                description: >-
                  The certificate authorities to trust for every call to this provider, in place
                  of the system's.
              allowHttp:
                type: boolean
                description: >-
                  Allows plain http to hosts other than loopback. Whoever can alter that traffic
                  can forge tokens.
              policyClaim:
                type: object
                properties:
                  name:
                    type: string
                    description: "The claim: a string or a list, split on commas. Default `policy`."
                    minLength: 1
                  allowedPolicies:
                    type: array
                    items:
                      type: string
                    description: >-
                      Patterns for the names of the Policies that the claim may select. Default
                      `["*"]`.
                    nullable: true
                  aliases:
                    type: array
                    items:
                      type: string
                    description: Other RoleArns that select the claim flow.
                  session:
                    type: object
                    properties:
                      duration:
                        type: string
                        maxLength: 32
                        pattern: ^([0-9]+[dhms])+$
                        description: >-
                          For a client that names no duration. Default `1h`, or `maxDuration` if that is
                          shorter.
                        x-kubernetes-validations:
                        - rule: "self.contains('d') ? self.matches('^([0-6]d.*|7d)$') : duration(self) <= duration('168h')"
                          message: must be a duration of at most 7d
                      maxDuration:
                        type: string
                        maxLength: 32
                        pattern: ^([0-9]+[dhms])+$
                        description: >-
                          The most a client may ask for, and the length of a login. Default `12h`, or
                          `duration` if that is longer; at most `7d`. Lowering it shortens sessions already
                          issued.
                        x-kubernetes-validations:
                        - rule: "self.contains('d') ? self.matches('^([0-6]d.*|7d)$') : duration(self) <= duration('168h')"
                          message: must be a duration of at most 7d
                    description: How long credentials from the claim flow last.
                  accessKeys:
                    type: object
                    properties:
                      maxLifetime:
                        type: string
                        maxLength: 32
                        pattern: ^([0-9]+[dhms])+$
                        description: >-
                          The longest life of a key, such as `90d`. Lowering it shortens keys already
                          made.
                      reloginAfter:
                        type: string
                        maxLength: 32
                        pattern: ^([0-9]+[dhms])+$
                        description: >-
                          A key is suspended once its owner has not logged in for this long, which
                          catches people who have left.
                    required:
                    - maxLifetime
                    description: Lets users of the claim flow create access keys. Off when absent.
                description: "Turns on the claim flow, in which a claim of the token names the policies. `{}` takes the defaults. Only one provider may have it: the oldest keeps it."
              login:
                type: object
                properties:
                  clientId:
                    type: string
                    description: >-
                      The client registered at the provider, with the redirect URI `<console
                      URL>/callback`.
                    minLength: 1
                  clientSecretRef:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The object's name, in this namespace.
                        minLength: 1
                      key:
                        type: string
                        description: The key within it.
                        minLength: 1
                    required:
                    - name
                    - key
                    description: >-
                      The Secret's key that holds the client secret. Without it, the client is a
                      public one.
                  scopes:
                    type: array
                    items:
                      type: string
                    description: >-
                      The scopes to ask for. Default `[openid, profile, email]`; `openid` is always
                      sent.
                  displayName:
                    type: string
                    description: "The text of the login button. Default: the provider's name."
                required:
                - clientId
                description: Offers this provider in the console and to `bucketpass login`.
              userInfo:
                type: boolean
                description: >-
                  Adds the UserInfo endpoint's claims when an access token comes along. Signed
                  claims win, and a failed look-up fails the exchange.
              requiredClaims:
                type: array
                items:
                  type: string
                description: >-
                  An identity that lacks one of these claims is refused, so that nobody escapes a
                  Deny by leaving out a scope.
              revocations:
                type: array
                items:
                  type: object
                  properties:
                    subject:
                      description: A pattern for the token's `sub`. Set this, `claims` or both.
                      type: string
                      minLength: 1
                    claims:
                      description: >-
                        Patterns that must all match, as in a trust rule. For a provider whose `sub`
                        differs for each application.
                      type: object
                      minProperties: 1
                      additionalProperties:
                        x-kubernetes-preserve-unknown-fields: true
                        nullable: true
                    issuedBefore:
                      description: >-
                        Revokes only what came from tokens issued before this RFC 3339 time, or with no
                        `iat`. Without it, whoever matches is blocked.
                      type: string
                      format: date-time
                  anyOf:
                  - required:
                    - subject
                  - required:
                    - claims
                description: >-
                  Refuses matching tokens, and ends the sessions, logins and access keys that
                  came from them.
            required:
            - audiences
            description: "An issuer of tokens that can be exchanged for S3 credentials: an OpenID Connect provider, or this cluster."
            x-kubernetes-validations:
            - rule: has(self.issuer) != has(self.kubernetes)
              message: set exactly one of issuer and kubernetes
            - rule: "!(has(self.jwks) && has(self.jwksUrl))"
              message: set at most one of jwks and jwksUrl
            - rule: "!has(self.kubernetes) || !(has(self.discoveryUrl) || has(self.jwksUrl) || has(self.jwks) || has(self.caBundle) || has(self.login) || (has(self.userInfo) && self.userInfo))"
              message: >-
                kubernetes does not go with discoveryUrl, jwksUrl, jwks, caBundle, login or
                userInfo
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
                description: >-
                  The generation that this status describes; -1 until a bucketpass has seen the
                  resource.
              conditions:
                type: array
                items:
                  type: object
                  properties:
                    type:
                      description: "`Ready`, `Stalled` or `Reconciling`."
                      type: string
                    status:
                      description: "`True`, `False` or `Unknown`."
                      type: string
                    reason:
                      description: The cause, as one stable word.
                      type: string
                    message:
                      description: The cause, with the field and its value.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                    observedGeneration:
                      description: The generation that this condition describes.
                      type: integer
                      format: int64
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                description: "`Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another."
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
              roleArn:
                type: string
                description: The RoleArn that clients send.
              warnings:
                type: array
                items:
                  type: string
                description: Likely mistakes that do not stop the resource from working.
              warningCount:
                type: integer
                format: int64
                description: How many there are, for `kubectl get`.
            description: What bucketpass made of the resource.
            default:
              observedGeneration: -1
              conditions:
              - type: Ready
                status: Unknown
                reason: NotWatched
                lastTransitionTime: "1970-01-01T00:00:00Z"
                message: No bucketpass has seen this. It belongs in the namespace of bucketpass itself
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: rolepolicies.bucketpass.dev
spec:
  group: bucketpass.dev
  scope: Namespaced
  names:
    kind: RolePolicy
    listKind: RolePolicyList
    plural: rolepolicies
    singular: rolepolicy
    shortNames:
    - rp
    categories:
    - bucketpass
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: RoleArn
      type: string
      jsonPath: .status.roleArn
    - name: Provider
      type: string
      jsonPath: .spec.provider
    - name: Policies
      type: string
      jsonPath: .spec.policies
    - name: Warnings
      type: integer
      jsonPath: .status.warningCount
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: "A role: who may assume it, and which Policies they then hold. Clients name it by `status.roleArn`."
        required:
        - spec
        properties:
          spec:
            type: object
            properties:
              provider:
                type: string
                description: The name of the OpenIDProvider whose tokens this role takes.
                minLength: 1
              trust:
                type: array
                items:
                  type: object
                  properties:
                    serviceAccount:
                      description: Admits Kubernetes service accounts.
                      type: object
                      properties:
                        namespace:
                          description: >-
                            A pattern for its namespace. It is required, except for a team, whose own is
                            the default.
                          type: string
                          minLength: 1
                        name:
                          description: A pattern for its name.
                          type: string
                          minLength: 1
                      required:
                      - name
                    claims:
                      description: >-
                        Admits a token whose claims all match these patterns. A list matches by any
                        element, an absent claim never.
                      type: object
                      minProperties: 1
                      additionalProperties:
                        x-kubernetes-preserve-unknown-fields: true
                        nullable: true
                    anyone:
                      description: Admits every valid token of the provider.
                      type: boolean
                      x-kubernetes-validations:
                      - rule: self
                        message: must be true; remove the rule instead
                  minProperties: 1
                  maxProperties: 1
                description: "Who may assume the role; any one rule admits. Each has exactly one of `serviceAccount`, `claims` and `anyone`. Patterns are case-sensitive and match the whole value: `*` is any text, `?` is one character, and a backslash escapes."
                minItems: 1
              policies:
                type: array
                items:
                  type: string
                description: The names of the Policies that everyone admitted gets.
              grants:
                type: array
                items:
                  type: object
                  properties:
                    claims:
                      description: Patterns that must all match, as in a trust rule.
                      type: object
                      minProperties: 1
                      additionalProperties:
                        x-kubernetes-preserve-unknown-fields: true
                        nullable: true
                    policies:
                      description: The names of the Policies to add.
                      type: array
                      items:
                        type: string
                      minItems: 1
                  required:
                  - claims
                  - policies
                description: Further Policies for those whose claims match.
              session:
                type: object
                properties:
                  duration:
                    type: string
                    maxLength: 32
                    pattern: ^([0-9]+[dhms])+$
                    description: >-
                      For a client that names no duration. Default `1h`, or `maxDuration` if that is
                      shorter.
                    x-kubernetes-validations:
                    - rule: "self.contains('d') ? self.matches('^([0-6]d.*|7d)$') : duration(self) <= duration('168h')"
                      message: must be a duration of at most 7d
                  maxDuration:
                    type: string
                    maxLength: 32
                    pattern: ^([0-9]+[dhms])+$
                    description: >-
                      The most a client may ask for, and the length of a login. Default `12h`, or
                      `duration` if that is longer; at most `7d`. Lowering it shortens sessions already
                      issued.
                    x-kubernetes-validations:
                    - rule: "self.contains('d') ? self.matches('^([0-6]d.*|7d)$') : duration(self) <= duration('168h')"
                      message: must be a duration of at most 7d
                description: How long credentials last, whatever the token's own expiry.
              accessKeys:
                type: object
                properties:
                  maxLifetime:
                    type: string
                    maxLength: 32
                    pattern: ^([0-9]+[dhms])+$
                    description: >-
                      The longest life of a key, such as `90d`. Lowering it shortens keys already
                      made.
                  reloginAfter:
                    type: string
                    maxLength: 32
                    pattern: ^([0-9]+[dhms])+$
                    description: >-
                      A key is suspended once its owner has not logged in for this long, which
                      catches people who have left.
                required:
                - maxLifetime
                description: Lets holders create access keys. Off when absent.
              assumeRole:
                type: boolean
                description: >-
                  Lets holders call AssumeRole, for a session of the same identity under a
                  session policy.
              workloadKeys:
                type: boolean
                description: Lets WorkloadKeys hold this role, for the service accounts that it trusts.
              auditor:
                type: boolean
                description: >-
                  Lets holders list and read the audit trail's bucket, with no policy for that. A
                  team's role cannot have it.
              rateLimits:
                type: object
                properties:
                  requests:
                    type: integer
                    format: int64
                    description: >-
                      S3 requests, from 1 to 1,000,000. One more waits its turn for up to 5 s, and
                      then gets `SlowDown`.
                    minimum: 1
                    maximum: 1000000
                    nullable: true
                  readBytes:
                    x-kubernetes-int-or-string: true
                    minimum: 1
                    pattern: ^0*[1-9][0-9]*([KMG]i|[kMG])?$
                    description: Bytes of objects that are read, such as `50Mi`.
                    nullable: true
                  writeBytes:
                    x-kubernetes-int-or-string: true
                    minimum: 1
                    pattern: ^0*[1-9][0-9]*([KMG]i|[kMG])?$
                    description: Bytes of objects that are written, such as `20Mi`.
                    nullable: true
                description: >-
                  Limits for each caller of this role, with all their sessions, keys and links.
                  The service accounts of a namespace are one caller.
                nullable: true
              aliases:
                type: array
                items:
                  type: string
                description: Other ARNs that name this role, such as MinIO's. A team's role can have none.
            required:
            - provider
            - trust
            description: "A role: who may assume it, and which Policies they then hold. Clients name it by `status.roleArn`."
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
                description: >-
                  The generation that this status describes; -1 until a bucketpass has seen the
                  resource.
              conditions:
                type: array
                items:
                  type: object
                  properties:
                    type:
                      description: "`Ready`, `Stalled` or `Reconciling`."
                      type: string
                    status:
                      description: "`True`, `False` or `Unknown`."
                      type: string
                    reason:
                      description: The cause, as one stable word.
                      type: string
                    message:
                      description: The cause, with the field and its value.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                    observedGeneration:
                      description: The generation that this condition describes.
                      type: integer
                      format: int64
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                description: "`Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another."
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
              roleArn:
                type: string
                description: The RoleArn that clients send.
              warnings:
                type: array
                items:
                  type: string
                description: Likely mistakes that do not stop the resource from working.
              warningCount:
                type: integer
                format: int64
                description: How many there are, for `kubectl get`.
            description: What bucketpass made of the resource.
            default:
              observedGeneration: -1
              conditions:
              - type: Ready
                status: Unknown
                reason: NotWatched
                lastTransitionTime: "1970-01-01T00:00:00Z"
                message: >-
                  No bucketpass has seen this. It belongs in the namespace of bucketpass itself,
                  or in one that a Delegation names
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: policies.bucketpass.dev
spec:
  group: bucketpass.dev
  scope: Namespaced
  names:
    kind: Policy
    listKind: PolicyList
    plural: policies
    singular: policy
    shortNames:
    - s3policy
    categories:
    - bucketpass
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Warnings
      type: integer
      jsonPath: .status.warningCount
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: >-
          What its holders may do in S3. A RolePolicy or a token's policy claim says who
          holds it.
        required:
        - spec
        properties:
          spec:
            type: object
            properties:
              document:
                x-kubernetes-preserve-unknown-fields: true
                description: An IAM policy, as an object or as JSON text. At most 256 KiB.
              aliases:
                type: array
                items:
                  type: string
                description: >-
                  Other names by which a policy claim may select this Policy, such as
                  `consoleAdmin`.
              anonymous:
                type: boolean
                description: >-
                  Makes it decide unsigned requests, under `serve --allow-anonymous`. It can then
                  allow only GetObject, GetObjectVersion, ListBucket and GetBucketLocation.
            required:
            - document
            description: >-
              What its holders may do in S3. A RolePolicy or a token's policy claim says who
              holds it.
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
                description: >-
                  The generation that this status describes; -1 until a bucketpass has seen the
                  resource.
              conditions:
                type: array
                items:
                  type: object
                  properties:
                    type:
                      description: "`Ready`, `Stalled` or `Reconciling`."
                      type: string
                    status:
                      description: "`True`, `False` or `Unknown`."
                      type: string
                    reason:
                      description: The cause, as one stable word.
                      type: string
                    message:
                      description: The cause, with the field and its value.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                    observedGeneration:
                      description: The generation that this condition describes.
                      type: integer
                      format: int64
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                description: "`Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another."
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
              roleArn:
                type: string
                description: The RoleArn that clients send.
              warnings:
                type: array
                items:
                  type: string
                description: Likely mistakes that do not stop the resource from working.
              warningCount:
                type: integer
                format: int64
                description: How many there are, for `kubectl get`.
            description: What bucketpass made of the resource.
            default:
              observedGeneration: -1
              conditions:
              - type: Ready
                status: Unknown
                reason: NotWatched
                lastTransitionTime: "1970-01-01T00:00:00Z"
                message: >-
                  No bucketpass has seen this. It belongs in the namespace of bucketpass itself,
                  or in one that a Delegation names
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: delegations.bucketpass.dev
spec:
  group: bucketpass.dev
  scope: Namespaced
  names:
    kind: Delegation
    listKind: DelegationList
    plural: delegations
    singular: delegation
    shortNames:
    - s3delegation
    categories:
    - bucketpass
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Namespaces
      type: string
      jsonPath: .spec.namespaces
    - name: Provider
      type: string
      jsonPath: .spec.provider
    - name: Boundary
      type: string
      jsonPath: .spec.boundary
    - name: Warnings
      type: integer
      jsonPath: .status.warningCount
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: >-
          Lets teams keep RolePolicies, Policies and Buckets in their own namespaces,
          within a limit. It needs `serve --delegation`.
        required:
        - spec
        properties:
          spec:
            type: object
            properties:
              namespaces:
                type: array
                items:
                  type: string
                description: >-
                  Patterns for the names of the teams' namespaces. That of bucketpass itself
                  never matches.
                minItems: 1
              provider:
                type: string
                description: The name of the OpenIDProvider that these teams' roles may name.
                minLength: 1
              boundary:
                type: array
                items:
                  type: string
                description: >-
                  The names of Policies in this namespace that must allow a request too. They can
                  read the variable and condition key `bucketpass:namespace`.
                minItems: 1
              trust:
                type: array
                items:
                  type: object
                  properties:
                    serviceAccount:
                      description: Admits Kubernetes service accounts.
                      type: object
                      properties:
                        namespace:
                          description: >-
                            A pattern for its namespace. It is required, except for a team, whose own is
                            the default.
                          type: string
                          minLength: 1
                        name:
                          description: A pattern for its name.
                          type: string
                          minLength: 1
                      required:
                      - name
                    claims:
                      description: >-
                        Admits a token whose claims all match these patterns. A list matches by any
                        element, an absent claim never.
                      type: object
                      minProperties: 1
                      additionalProperties:
                        x-kubernetes-preserve-unknown-fields: true
                        nullable: true
                    anyone:
                      description: Admits every valid token of the provider.
                      type: boolean
                      x-kubernetes-validations:
                      - rule: self
                        message: must be true; remove the rule instead
                  minProperties: 1
                  maxProperties: 1
                description: >-
                  Whom the teams' roles may admit at most, as in a RolePolicy. A pattern may hold
                  that variable too. By default, the service accounts of the role's own namespace.
                minItems: 1
                nullable: true
              session:
                type: object
                properties:
                  maxDuration:
                    type: string
                    maxLength: 32
                    pattern: ^([0-9]+[dhms])+$
                    description: The longest session. Default `12h`; at most `7d`.
                    x-kubernetes-validations:
                    - rule: "self.contains('d') ? self.matches('^([0-6]d.*|7d)$') : duration(self) <= duration('168h')"
                      message: must be a duration of at most 7d
                description: A ceiling on the roles' sessions.
              accessKeys:
                type: object
                properties:
                  maxLifetime:
                    type: string
                    maxLength: 32
                    pattern: ^([0-9]+[dhms])+$
                    description: >-
                      The longest life of a key, such as `90d`. Lowering it shortens keys already
                      made.
                  reloginAfter:
                    type: string
                    maxLength: 32
                    pattern: ^([0-9]+[dhms])+$
                    description: >-
                      A key is suspended once its owner has not logged in for this long, which
                      catches people who have left.
                required:
                - maxLifetime
                description: A ceiling on the roles' access keys, which are off when it is absent.
              assumeRole:
                type: boolean
                description: Lets the roles set `assumeRole`.
              workloadKeys:
                type: boolean
                description: Lets the roles set `workloadKeys`.
              reportDenials:
                type: boolean
                description: >-
                  Makes a denied request an Event on the team's role, at most once a minute for
                  each role and replica.
              rateLimits:
                type: object
                properties:
                  requests:
                    type: integer
                    format: int64
                    description: >-
                      S3 requests, from 1 to 1,000,000. One more waits its turn for up to 5 s, and
                      then gets `SlowDown`.
                    minimum: 1
                    maximum: 1000000
                    nullable: true
                  readBytes:
                    x-kubernetes-int-or-string: true
                    minimum: 1
                    pattern: ^0*[1-9][0-9]*([KMG]i|[kMG])?$
                    description: Bytes of objects that are read, such as `50Mi`.
                    nullable: true
                  writeBytes:
                    x-kubernetes-int-or-string: true
                    minimum: 1
                    pattern: ^0*[1-9][0-9]*([KMG]i|[kMG])?$
                    description: Bytes of objects that are written, such as `20Mi`.
                    nullable: true
                description: Limits for each team in all, beside any that its roles have.
                nullable: true
              buckets:
                type: object
                properties:
                  names:
                    type: array
                    items:
                      type: string
                    description: >-
                      Patterns for the names of a team's buckets. They may hold the policy variable
                      `bucketpass:namespace`.
                    minItems: 1
                    maxItems: 100
                  stores:
                    type: array
                    items:
                      type: string
                    description: The names of the Stores that they may choose. Default `[default]`.
                    minItems: 1
                    maxItems: 100
                    nullable: true
                  max:
                    type: integer
                    format: int32
                    description: How many Buckets each team may have. Default 10; at most 200.
                    minimum: 1
                    maximum: 200
                    nullable: true
                required:
                - names
                description: >-
                  Lets the teams declare Buckets in their own namespaces. They cannot when it is
                  absent.
            required:
            - namespaces
            - provider
            - boundary
            description: >-
              Lets teams keep RolePolicies, Policies and Buckets in their own namespaces,
              within a limit. It needs `serve --delegation`.
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
                description: >-
                  The generation that this status describes; -1 until a bucketpass has seen the
                  resource.
              conditions:
                type: array
                items:
                  type: object
                  properties:
                    type:
                      description: "`Ready`, `Stalled` or `Reconciling`."
                      type: string
                    status:
                      description: "`True`, `False` or `Unknown`."
                      type: string
                    reason:
                      description: The cause, as one stable word.
                      type: string
                    message:
                      description: The cause, with the field and its value.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                    observedGeneration:
                      description: The generation that this condition describes.
                      type: integer
                      format: int64
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                description: "`Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another."
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
              roleArn:
                type: string
                description: The RoleArn that clients send.
              warnings:
                type: array
                items:
                  type: string
                description: Likely mistakes that do not stop the resource from working.
              warningCount:
                type: integer
                format: int64
                description: How many there are, for `kubectl get`.
            description: What bucketpass made of the resource.
            default:
              observedGeneration: -1
              conditions:
              - type: Ready
                status: Unknown
                reason: NotWatched
                lastTransitionTime: "1970-01-01T00:00:00Z"
                message: >-
                  No bucketpass has seen this. It belongs in the namespace of bucketpass itself,
                  and needs serve --delegation
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: statickeys.bucketpass.dev
spec:
  group: bucketpass.dev
  scope: Namespaced
  names:
    kind: StaticKey
    listKind: StaticKeyList
    plural: statickeys
    singular: statickey
    shortNames:
    - s3key
    categories:
    - bucketpass
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Policies
      type: string
      jsonPath: .spec.policies
    - name: Expires
      type: string
      jsonPath: .spec.expires
    - name: Warnings
      type: integer
      jsonPath: .status.warningCount
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: >-
          A fixed key pair, for a program that cannot exchange a token. The admin
          supplies the pair.
        required:
        - spec
        properties:
          spec:
            type: object
            properties:
              secretRef:
                type: object
                properties:
                  name:
                    type: string
                    description: The Secret's name.
                    minLength: 1
                  accessKeyIdKey:
                    type: string
                    description: Its key for the access key id. Default `AWS_ACCESS_KEY_ID`.
                  secretAccessKeyKey:
                    type: string
                    description: Its key for the secret access key. Default `AWS_SECRET_ACCESS_KEY`.
                required:
                - name
                description: The Secret in this namespace that holds the pair.
              policies:
                type: array
                items:
                  type: string
                description: The names of the Policies that its holder gets. Only an auditor needs none.
              narrowedBy:
                type: array
                items:
                  type: string
                description: >-
                  The names of Policies of which one must allow a request too, as with a session
                  policy.
                minItems: 1
                nullable: true
              expires:
                type: string
                description: The RFC 3339 time at which it stops working.
                format: date-time
                nullable: true
              username:
                type: string
                description: "The value of `aws:username`. Default: the access key id."
                minLength: 1
                maxLength: 256
              assumeRole:
                type: boolean
                description: Lets its holder call AssumeRole, for a session under a session policy.
              auditor:
                type: boolean
                description: Lets its holder list and read the audit trail's bucket, with no policy for that.
              rateLimits:
                type: object
                properties:
                  requests:
                    type: integer
                    format: int64
                    description: >-
                      S3 requests, from 1 to 1,000,000. One more waits its turn for up to 5 s, and
                      then gets `SlowDown`.
                    minimum: 1
                    maximum: 1000000
                    nullable: true
                  readBytes:
                    x-kubernetes-int-or-string: true
                    minimum: 1
                    pattern: ^0*[1-9][0-9]*([KMG]i|[kMG])?$
                    description: Bytes of objects that are read, such as `50Mi`.
                    nullable: true
                  writeBytes:
                    x-kubernetes-int-or-string: true
                    minimum: 1
                    pattern: ^0*[1-9][0-9]*([KMG]i|[kMG])?$
                    description: Bytes of objects that are written, such as `20Mi`.
                    nullable: true
                description: Limits for this key, with all its sessions and links.
                nullable: true
            required:
            - secretRef
            description: >-
              A fixed key pair, for a program that cannot exchange a token. The admin
              supplies the pair.
            x-kubernetes-validations:
            - rule: >-
                (has(self.policies) && size(self.policies) > 0) || (has(self.auditor) &&
                self.auditor)
              message: spec.policies must name at least one Policy
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
                description: >-
                  The generation that this status describes; -1 until a bucketpass has seen the
                  resource.
              conditions:
                type: array
                items:
                  type: object
                  properties:
                    type:
                      description: "`Ready`, `Stalled` or `Reconciling`."
                      type: string
                    status:
                      description: "`True`, `False` or `Unknown`."
                      type: string
                    reason:
                      description: The cause, as one stable word.
                      type: string
                    message:
                      description: The cause, with the field and its value.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                    observedGeneration:
                      description: The generation that this condition describes.
                      type: integer
                      format: int64
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                description: "`Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another."
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
              roleArn:
                type: string
                description: The RoleArn that clients send.
              warnings:
                type: array
                items:
                  type: string
                description: Likely mistakes that do not stop the resource from working.
              warningCount:
                type: integer
                format: int64
                description: How many there are, for `kubectl get`.
            description: What bucketpass made of the resource.
            default:
              observedGeneration: -1
              conditions:
              - type: Ready
                status: Unknown
                reason: NotWatched
                lastTransitionTime: "1970-01-01T00:00:00Z"
                message: No bucketpass has seen this. It belongs in the namespace of bucketpass itself
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: stores.bucketpass.dev
spec:
  group: bucketpass.dev
  scope: Namespaced
  names:
    kind: Store
    listKind: StoreList
    plural: stores
    singular: store
    shortNames:
    - s3store
    categories:
    - bucketpass
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Kind
      type: string
      jsonPath: .spec.kind
    - name: URL
      type: string
      jsonPath: .spec.url
    - name: Warnings
      type: integer
      jsonPath: .status.warningCount
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: An S3 store behind the gateway. A Bucket sends a bucket's requests to it.
        required:
        - spec
        properties:
          spec:
            type: object
            properties:
              url:
                type: string
                description: Its address, such as `http://garage.storage:3900`, with no path.
                minLength: 1
                maxLength: 300
              kind:
                type: string
                enum:
                - any
                - seaweedfs
                - minio
                - ceph
                - versitygw
                - garage
                - rustfs
                - aws
                description: >-
                  Which store it is. Naming it turns off the guards that it does not need;
                  `bucketpass probe` finds out. Default `any`.
              region:
                type: string
                description: The region to sign for. Default `us-east-1`.
                minLength: 1
                maxLength: 64
              secretRef:
                type: object
                properties:
                  name:
                    type: string
                    description: The Secret's name.
                    minLength: 1
                  accessKeyIdKey:
                    type: string
                    description: Its key for the access key id. Default `AWS_ACCESS_KEY_ID`.
                  secretAccessKeyKey:
                    type: string
                    description: Its key for the secret access key. Default `AWS_SECRET_ACCESS_KEY`.
                required:
                - name
                description: >-
                  The Secret in this namespace that holds the gateway's key for it. Only Stores
                  may name that Secret.
              caBundle:
                type: object
                properties:
                  pem:
                    type: string
                    description: The certificates, as PEM text.
                  configMapKeyRef:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The object's name, in this namespace.
                        minLength: 1
                      key:
                        type: string
                        description: The key within it.
                        minLength: 1
                    required:
                    - name
                    - key
                    description: A ConfigMap's key that holds them.
                  secretKeyRef:
                    type: object
                    properties:
                      name:
                        type: string
                        description: The object's name, in this namespace.
                        minLength: 1
                      key:
                        type: string
                        description: The key within it.
                        minLength: 1
                    required:
                    - name
                    - key
                    description: A Secret's key that holds them.
                x-kubernetes-validations:
                - rule: "[has(self.pem), has(self.configMapKeyRef), has(self.secretKeyRef)].exists_one(set, set)"
                  message: set exactly one of pem, configMapKeyRef and secretKeyRef
                description: >-
                  The certificate authorities to trust for an https store, in place of the
                  system's.
              trailers:
                type: boolean
                description: False for a store that accepts no checksums. Default true.
              allowGrants:
                type: boolean
                description: >-
                  Lets policies allow bucket policies, websites and ACLs there, which outlive any
                  revocation.
              workBucket:
                type: string
                description: >-
                  The bucket there in which moves keep their journal and markers. No caller can
                  reach it, and only a move creates it. Default `bucketpass-work`.
                minLength: 3
                maxLength: 63
            required:
            - url
            - secretRef
            description: An S3 store behind the gateway. A Bucket sends a bucket's requests to it.
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
                description: >-
                  The generation that this status describes; -1 until a bucketpass has seen the
                  resource.
              conditions:
                type: array
                items:
                  type: object
                  properties:
                    type:
                      description: "`Ready`, `Stalled` or `Reconciling`."
                      type: string
                    status:
                      description: "`True`, `False` or `Unknown`."
                      type: string
                    reason:
                      description: The cause, as one stable word.
                      type: string
                    message:
                      description: The cause, with the field and its value.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                    observedGeneration:
                      description: The generation that this condition describes.
                      type: integer
                      format: int64
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                description: "`Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another."
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
              roleArn:
                type: string
                description: The RoleArn that clients send.
              warnings:
                type: array
                items:
                  type: string
                description: Likely mistakes that do not stop the resource from working.
              warningCount:
                type: integer
                format: int64
                description: How many there are, for `kubectl get`.
            description: What bucketpass made of the resource.
            default:
              observedGeneration: -1
              conditions:
              - type: Ready
                status: Unknown
                reason: NotWatched
                lastTransitionTime: "1970-01-01T00:00:00Z"
                message: No bucketpass has seen this. It belongs in the namespace of bucketpass itself
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: buckets.bucketpass.dev
spec:
  group: bucketpass.dev
  scope: Namespaced
  names:
    kind: Bucket
    listKind: BucketList
    plural: buckets
    singular: bucket
    shortNames:
    - s3bucket
    categories:
    - bucketpass
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Store
      type: string
      jsonPath: .status.store
    - name: Versioning
      type: string
      jsonPath: .spec.versioning
    - name: ReadOnly
      type: string
      jsonPath: .spec.readOnly
    - name: Move
      type: string
      jsonPath: .status.move.phase
    - name: Objects
      type: string
      jsonPath: .status.move.objectsCopied
    - name: Left
      type: string
      jsonPath: .status.move.objectsLeft
    - name: Bytes
      type: string
      jsonPath: .status.move.bytesCopied
    - name: BytesLeft
      type: string
      jsonPath: .status.move.bytesLeft
    - name: Rate
      type: string
      jsonPath: .status.move.bytesPerSecond
    - name: Warnings
      type: integer
      jsonPath: .status.warningCount
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: "A bucket of the same name: the store that serves it, and the settings that are kept there. It is created if it is missing, and never deleted. A setting that is absent is left alone."
        required:
        - spec
        properties:
          spec:
            type: object
            properties:
              store:
                type: string
                description: >-
                  The name of the Store that serves it. Default `default`. Changing it copies
                  nothing; `move` does.
                minLength: 1
                nullable: true
              versioning:
                type: string
                enum:
                - Enabled
                - Suspended
                description: Whether it keeps old versions.
              lifecycle:
                type: object
                nullable: true
                x-kubernetes-preserve-unknown-fields: true
                description: "`{Rules: [...]}`, as `aws s3api put-bucket-lifecycle-configuration` takes it. An empty list clears it."
              cors:
                type: object
                nullable: true
                x-kubernetes-preserve-unknown-fields: true
                description: "`{CORSRules: [...]}`, as `aws s3api put-bucket-cors` takes it. An empty list clears it."
              objectLock:
                type: object
                nullable: true
                x-kubernetes-preserve-unknown-fields: true
                description: "`{ObjectLockEnabled: Enabled, Rule: {...}}`, as `aws s3api put-object-lock-configuration` takes it. A team's Bucket cannot have it."
              readOnly:
                type: boolean
                description: Denies every caller's changes, whatever their policies allow.
                nullable: true
              move:
                type: object
                properties:
                  to:
                    type: string
                    description: The name of the Store to move to.
                    minLength: 1
                  cutover:
                    type: boolean
                    description: >-
                      False copies the bucket and keeps up with its changes. True also switches over
                      to the copy.
                  leaveBehind:
                    type: array
                    items:
                      type: string
                      enum:
                      - versions
                      - tags
                      - objectLock
                      - encryption
                      - lifecycle
                      - cors
                      - acls
                      - notifications
                    description: What may be lost, where the target cannot keep it.
                  maxPause:
                    type: string
                    maxLength: 32
                    pattern: ^([0-9]+[dhms])+$
                    description: The longest that writes may be held, up to 5m. Default 10s.
                  bytesPerSecond:
                    x-kubernetes-int-or-string: true
                    minimum: 1
                    pattern: ^0*[1-9][0-9]*([KMG]i|[kMG])?$
                    description: The most to copy in a second, such as `100Mi`. At least `64Ki`.
                  reuseTarget:
                    type: boolean
                    description: >-
                      Lets the target be this bucket's own stale or cancelled copy, which is made to
                      match, deletes included.
                required:
                - to
                description: >-
                  Moves the bucket from `store` to another Store while its clients go on. It
                  needs a cluster, and a team's Bucket cannot have it. Removing it before the switch
                  cancels the move.
                nullable: true
            description: "A bucket of the same name: the store that serves it, and the settings that are kept there. It is created if it is missing, and never deleted. A setting that is absent is left alone."
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
                description: >-
                  The generation that this status describes; -1 until a bucketpass has seen the
                  resource.
              conditions:
                type: array
                items:
                  type: object
                  properties:
                    type:
                      description: "`Ready`, `Stalled` or `Reconciling`."
                      type: string
                    status:
                      description: "`True`, `False` or `Unknown`."
                      type: string
                    reason:
                      description: The cause, as one stable word.
                      type: string
                    message:
                      description: The cause, with the field and its value.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                    observedGeneration:
                      description: The generation that this condition describes.
                      type: integer
                      format: int64
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                description: "`Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another."
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
              roleArn:
                type: string
                description: The RoleArn that clients send.
              warnings:
                type: array
                items:
                  type: string
                description: Likely mistakes that do not stop the resource from working.
              warningCount:
                type: integer
                format: int64
                description: How many there are, for `kubectl get`.
              store:
                type: string
                description: The Store that serves the bucket now.
              move:
                type: object
                properties:
                  phase:
                    type: string
                    enum:
                    - Checking
                    - Copying
                    - Following
                    - Switching
                    - Done
                    description: How far the move has come.
                  objectsCopied:
                    type: integer
                    format: int64
                    description: The objects that were copied and verified. One that changed is counted again.
                  bytesCopied:
                    type: integer
                    format: int64
                    description: The bytes of those objects.
                  objectsLeft:
                    type: integer
                    format: int64
                    description: The objects that the first copy has yet to reach.
                  bytesLeft:
                    type: integer
                    format: int64
                    description: The bytes of those objects.
                  bytesPerSecond:
                    type: integer
                    format: int64
                    description: The rate of copying in the last few seconds.
                  message:
                    type: string
                    description: What the move is waiting for, or what to do next.
                description: The progress of `spec.move`.
            description: What bucketpass made of the resource.
            default:
              observedGeneration: -1
              conditions:
              - type: Ready
                status: Unknown
                reason: NotWatched
                lastTransitionTime: "1970-01-01T00:00:00Z"
                message: >-
                  No bucketpass has seen this. It belongs in the namespace of bucketpass itself,
                  or in one that a Delegation names
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: workloadkeys.bucketpass.dev
spec:
  group: bucketpass.dev
  scope: Namespaced
  names:
    kind: WorkloadKey
    listKind: WorkloadKeyList
    plural: workloadkeys
    singular: workloadkey
    shortNames:
    - s3workloadkey
    categories:
    - bucketpass
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Role
      type: string
      jsonPath: .spec.role
    - name: ServiceAccount
      type: string
      jsonPath: .spec.serviceAccount
    - name: Issued
      type: string
      jsonPath: .status.delivery.pairs[-1:].issued
    - name: Warnings
      type: integer
      jsonPath: .status.warningCount
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    schema:
      openAPIV3Schema:
        type: object
        description: >-
          A key pair in a Secret, for an application that cannot exchange a token. The
          pair is a service account of this namespace in one role. It needs `serve
          --workload-keys`.
        required:
        - spec
        properties:
          spec:
            type: object
            properties:
              role:
                type: string
                description: "The role, which needs `workloadKeys: true`. A team's is `NAMESPACE/NAME`, and the admin's has no slash."
                minLength: 1
                maxLength: 317
              serviceAccount:
                type: string
                description: >-
                  The name of the service account whose identity the pair has. It need not exist.
                  Default `default`.
                minLength: 1
                maxLength: 253
                nullable: true
              secretName:
                type: string
                description: "The Secret to make in this namespace. Default: this resource's name."
                minLength: 1
                maxLength: 253
              secretMetadata:
                type: object
                properties:
                  labels:
                    type: object
                    additionalProperties:
                      type: string
                    description: Its labels.
                  annotations:
                    type: object
                    additionalProperties:
                      type: string
                    description: Its annotations.
                description: Labels and annotations for the Secret, of at most 16 KiB.
              rotateEvery:
                type: string
                maxLength: 32
                pattern: ^([0-9]+[dhms])+$
                description: >-
                  How long after its delivery a pair is replaced. By default never, since many
                  applications read a key once.
                nullable: true
              overlap:
                type: string
                maxLength: 32
                pattern: ^([0-9]+[dhms])+$
                description: How long the old pair works on, once the new one is in the Secret. Default `1d`.
                nullable: true
              template:
                type: object
                additionalProperties:
                  type: string
                description: >-
                  The Secret's entries, in place of the four `AWS_*` variables; at most 16 KiB.
                  They may hold the placeholders `accessKeyId`, `secretAccessKey`, `endpoint`,
                  `host` and `region`, each between double braces.
            required:
            - role
            description: >-
              A key pair in a Secret, for an application that cannot exchange a token. The
              pair is a service account of this namespace in one role. It needs `serve
              --workload-keys`.
          status:
            type: object
            properties:
              observedGeneration:
                type: integer
                format: int64
                description: >-
                  The generation that this status describes; -1 until a bucketpass has seen the
                  resource.
              conditions:
                type: array
                items:
                  type: object
                  properties:
                    type:
                      description: "`Ready`, `Stalled` or `Reconciling`."
                      type: string
                    status:
                      description: "`True`, `False` or `Unknown`."
                      type: string
                    reason:
                      description: The cause, as one stable word.
                      type: string
                    message:
                      description: The cause, with the field and its value.
                      type: string
                    lastTransitionTime:
                      description: When `status` last changed.
                      type: string
                      format: date-time
                    observedGeneration:
                      description: The generation that this condition describes.
                      type: integer
                      format: int64
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - lastTransitionTime
                description: "`Ready` always; `Stalled` when this resource is at fault; `Reconciling` while retrying, or waiting for another."
                x-kubernetes-list-type: map
                x-kubernetes-list-map-keys:
                - type
              roleArn:
                type: string
                description: The RoleArn that clients send.
              warnings:
                type: array
                items:
                  type: string
                description: Likely mistakes that do not stop the resource from working.
              warningCount:
                type: integer
                format: int64
                description: How many there are, for `kubectl get`.
              delivery:
                type: object
                properties:
                  installation:
                    type: string
                    description: >-
                      The namespace of the installation that issues the pairs. Any other leaves this
                      resource alone.
                  pairs:
                    type: array
                    items:
                      type: object
                      properties:
                        accessKeyId:
                          description: Its id, as the audit log shows it.
                          type: string
                        issued:
                          description: When it was issued, which is its `iat`.
                          type: string
                          format: date-time
                        ringKey:
                          description: The key of the key ring from which its secret is derived.
                          type: string
                        delivered:
                          description: >-
                            When it was first in the Secret. The overlap of the pair before it counts from
                            then.
                          type: string
                          format: date-time
                        ends:
                          description: When it stops working, once it has been replaced.
                          type: string
                          format: date-time
                      required:
                      - accessKeyId
                      - issued
                      - ringKey
                    description: The pairs that work, oldest first.
                  rotation:
                    type: string
                    description: A digest of the value of `bucketpass.dev/rotate` that the newest pair answers.
                  attempt:
                    type: object
                    properties:
                      time:
                        type: string
                        description: When it was made.
                        format: date-time
                      edit:
                        type: string
                        description: A digest of this resource as it was then.
                      site:
                        type: string
                        description: A digest of the endpoint and the region.
                      failure:
                        type: object
                        properties:
                          cause:
                            type: string
                            enum:
                            - Forbidden
                            - Taken
                            - Other
                            description: The kind of cause.
                          message:
                            type: string
                            description: The cause in words.
                        required:
                        - cause
                        - message
                        description: Why the Secret was not written, and what to do.
                    required:
                    - time
                    - edit
                    - site
                    description: The latest try at writing the Secret that changed anything.
                required:
                - installation
                - pairs
                description: A WorkloadKey's pairs, and how far they have been delivered. It holds no secret.
            description: What bucketpass made of the resource.
            default:
              observedGeneration: -1
              conditions:
              - type: Ready
                status: Unknown
                reason: NotWatched
                lastTransitionTime: "1970-01-01T00:00:00Z"
                message: No bucketpass has seen this. It needs serve --workload-keys
