{{- if .Values.cannedPolicies.enabled }}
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
