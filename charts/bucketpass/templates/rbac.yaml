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
  # The key ring, the records of seen buckets and of moves, and the access keys, whose names are not known beforehand.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [list, watch, create, update, delete]
  # CA bundles.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [list, watch]
  # The leader's Lease, and one for each replica, by which it takes part in moves.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [get, list, create, update, delete]
  # A move does not start beside a Pod of a release that knows no moves.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
  # Changes of readiness, and of a store's health.
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
  {{- if include "bucketpass.readsService" . }}
  # Its address is the endpoint that pods and WorkloadKeys are given.
  - apiGroups: [""]
    resources: [services]
    resourceNames: [{{ include "bucketpass.name" . | quote }}]
    verbs: [get]
  {{- end }}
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
  # To check service accounts' tokens.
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
  {{- if .Values.injection.webhook }}
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingwebhookconfigurations]
    resourceNames: [{{ include "bucketpass.clusterName" . | quote }}]
    verbs: [get, patch]
  {{- end }}
  {{- if include "bucketpass.deliversKeys" . }}
  - apiGroups: [bucketpass.dev]
    resources: [workloadkeys]
    verbs: [get, list, watch]
  - apiGroups: [bucketpass.dev]
    resources: [workloadkeys/status]
    verbs: [patch]
  # To tell a namespace from an earlier one of the same name.
  - apiGroups: [""]
    resources: [namespaces]
    verbs: [list, watch]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create]
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames: [workloadkeys.bucketpass.dev]
    verbs: [get]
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
