{{- if include "bucketpass.delegates" . }}
{{- $name := include "bucketpass.clusterName" . }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}.delegation
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
rules:
  - apiGroups: [bucketpass.dev]
    resources: [rolepolicies, policies, buckets]
    verbs: [get, list, watch]
  - apiGroups: [bucketpass.dev]
    resources: [rolepolicies/status, policies/status, buckets/status]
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
    resourceNames: [delegations.bucketpass.dev]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}.delegation
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ $name }}.delegation
subjects:
  - kind: ServiceAccount
    name: {{ include "bucketpass.name" . }}
    namespace: {{ .Release.Namespace | quote }}
---
# For a RoleBinding in a team's namespace. Bound in the installation's own, or cluster-wide, it grants everything.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}.team
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
rules:
  - apiGroups: [bucketpass.dev]
    resources: [rolepolicies, policies, buckets]
    verbs: [get, list, watch, create, update, patch, delete]
  {{- if include "bucketpass.deliversKeys" . }}
  - apiGroups: [bucketpass.dev]
    resources: [workloadkeys]
    verbs: [get, list, watch, create, update, patch, delete]
  {{- end }}
{{- end }}
