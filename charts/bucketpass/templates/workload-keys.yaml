{{- if include "bucketpass.deliversKeys" . }}
{{- $name := include "bucketpass.clusterName" . }}
# For a RoleBinding of bucketpass's service account in each namespace that has WorkloadKeys. Bound cluster-wide, it would
# amount to cluster-admin.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}.key-writer
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
rules:
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create, update]
---
# For a RoleBinding in a team's namespace. It amounts to the right to create pods there, as far as S3 goes.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}.workload-keys
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
rules:
  - apiGroups: [bucketpass.dev]
    resources: [workloadkeys]
    verbs: [get, list, watch, create, update, patch, delete]
{{- end }}
