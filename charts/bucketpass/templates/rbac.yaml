apiVersion: v1
kind: ServiceAccount
metadata: {{- include "bucketpass.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "bucketpass.metadata" . | nindent 2 }}
rules:
  - apiGroups: [bucketpass.dev]
    resources: [openidproviders, rolepolicies, policies, statickeys, stores, buckets]
    verbs: [list, watch]
  - apiGroups: [bucketpass.dev]
    resources:
      [openidproviders/status, rolepolicies/status, policies/status, statickeys/status, stores/status, buckets/status]
    verbs: [patch]
  {{- if include "bucketpass.delegates" . }}
  - apiGroups: [bucketpass.dev]
    resources: [delegations]
    verbs: [list, watch]
  - apiGroups: [bucketpass.dev]
    resources: [delegations/status]
    verbs: [patch]
  {{- end }}
  # The key ring, the record of seen buckets and the access keys, whose names are not known beforehand.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [list, watch, create, update, delete]
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [list, watch]
  # RBAC cannot limit a create by name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [bucketpass]
    verbs: [get, update]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "bucketpass.metadata" . | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: {{ include "bucketpass.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "bucketpass.name" . }}
    namespace: {{ .Release.Namespace | quote }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- include "bucketpass.clusterMetadata" . | nindent 2 }}
rules:
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  # Hardened clusters do not give these to every service account.
  - nonResourceURLs: [/.well-known/openid-configuration, /openid/v1/jwks]
    verbs: [get]
  # To notice a CRD that is older than the binary.
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames:
      - openidproviders.bucketpass.dev
      - rolepolicies.bucketpass.dev
      - policies.bucketpass.dev
      - statickeys.bucketpass.dev
      - stores.bucketpass.dev
      - buckets.bucketpass.dev
    verbs: [get]
  {{- if include "bucketpass.validates" . }}
  # To publish the webhook's certificate.
  - apiGroups: [admissionregistration.k8s.io]
    resources: [validatingwebhookconfigurations]
    resourceNames: [{{ include "bucketpass.clusterName" . | quote }}]
    verbs: [get, patch]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {{- include "bucketpass.clusterMetadata" . | nindent 2 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "bucketpass.clusterName" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "bucketpass.name" . }}
    namespace: {{ .Release.Namespace | quote }}
