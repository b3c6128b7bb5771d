{{- if .Values.cannedPolicies.enabled }}
{{- /* The lookup finds nothing under `helm template`, whose output other tools apply in order. */}}
{{- if and .Values.crds.enabled (not (.Capabilities.APIVersions.Has "bucketpass.dev/v1alpha1/Policy")) }}
{{- if lookup "apiextensions.k8s.io/v1" "CustomResourceDefinition" "" "" }}
{{- fail "Helm cannot create a CRD and its resources at once. Install without cannedPolicies.enabled, then run `helm upgrade RELEASE CHART --reuse-values --set cannedPolicies.enabled=true`. Apply your own resources after the install too." }}
{{- end }}
{{- end }}
{{- range $name, $actions := dict "readonly" (list "s3:GetBucketLocation" "s3:GetObject") "readwrite" (list "s3:*") "writeonly" (list "s3:PutObject") }}
---
apiVersion: bucketpass.dev/v1alpha1
kind: Policy
metadata:
  name: {{ $name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "bucketpass.labels" $ | nindent 4 }}
spec:
  document:
    Version: "2012-10-17"
    Statement:
      - Effect: Allow
        Action: {{ toJson $actions }}
        Resource: ["arn:aws:s3:::*"]
{{- end }}
{{- end }}
