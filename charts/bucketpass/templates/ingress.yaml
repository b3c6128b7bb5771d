{{- $name := include "bucketpass.name" . }}
{{- $s3 := dict "name" $name "port" "s3" "path" "ingress" "values" .Values.ingress "domains" .Values.domains }}
{{- $console := dict "name" (printf "%s-console" $name) "port" "console" "path" "console.ingress" "values" .Values.console.ingress }}
{{- if and $s3.values.enabled $console.values.enabled $s3.values.host (eq $s3.values.host $console.values.host) }}
{{- fail "console.ingress.host must differ from ingress.host, or a stored page could act in the console" }}
{{- end }}
{{- range $ingress := list $s3 $console }}
{{- if .values.enabled }}
{{- $hosts := list (required (printf "%s.host is required" .path) .values.host) }}
{{- range .domains }}
{{- $hosts = append $hosts (printf "*.%s" .) }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: {{ .name }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "bucketpass.labels" $ | nindent 4 }}
  {{- with .values.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- with .values.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .values.tlsSecret }}
  tls:
    - secretName: {{ quote . }}
      hosts: {{ toJson $hosts }}
  {{- end }}
  rules:
    {{- range $hosts }}
    - host: {{ quote . }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: {{ $name }}
                port: {name: {{ $ingress.port }}}
    {{- end }}
{{- end }}
{{- end }}
