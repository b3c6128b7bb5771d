{{- define "bucketpass.name" -}}
{{- $name := ternary .Release.Name (printf "%s-bucketpass" .Release.Name) (contains "bucketpass" .Release.Name) -}}
{{- $name | trunc 55 | trimSuffix "-" -}}
{{- end -}}

{{/* A dot, since no namespace has one: two installations can never spell the same name. */}}
{{- define "bucketpass.clusterName" -}}
{{ include "bucketpass.name" . }}.{{ .Release.Namespace }}
{{- end -}}

{{- define "bucketpass.selector" -}}
app.kubernetes.io/name: bucketpass
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "bucketpass.labels" -}}
{{ include "bucketpass.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "bucketpass.metadata" -}}
name: {{ include "bucketpass.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "bucketpass.labels" . | nindent 2 }}
{{- end -}}

{{- define "bucketpass.clusterMetadata" -}}
name: {{ include "bucketpass.clusterName" . }}
labels: {{- include "bucketpass.labels" . | nindent 2 }}
{{- end -}}

{{- define "bucketpass.tlsSecret" -}}
{{- if and .Values.tls.existingSecret .Values.tls.certManager.enabled -}}
{{- fail "set only one of tls.existingSecret and tls.certManager.enabled" -}}
{{- else if .Values.tls.certManager.enabled -}}
{{ include "bucketpass.name" . }}-tls
{{- else -}}
{{ .Values.tls.existingSecret }}
{{- end -}}
{{- end -}}

{{- define "bucketpass.scheme" -}}
{{ if include "bucketpass.tlsSecret" . }}https{{ else }}http{{ end }}
{{- end -}}

{{- define "bucketpass.ingressUrl" -}}
{{ if .enabled }}http{{ if .tlsSecret }}s{{ end }}://{{ .host }}{{ end }}
{{- end -}}

{{- define "bucketpass.publicUrl" -}}
{{- $service := printf "%s://%s.%s.svc:%d" (include "bucketpass.scheme" .) (include "bucketpass.name" .) .Release.Namespace (int .Values.service.port) -}}
{{ coalesce .Values.publicUrl (include "bucketpass.ingressUrl" .Values.ingress) $service }}
{{- end -}}

{{- define "bucketpass.consoleUrl" -}}
{{ .Values.console.url | default (include "bucketpass.ingressUrl" .Values.console.ingress) }}
{{- end -}}

{{/* Empty when off. An upgrade with --reuse-values may lack the whole block. */}}
{{- define "bucketpass.validates" -}}
{{ if (.Values.validation).enabled }}true{{ end }}
{{- end -}}

{{- define "bucketpass.delegates" -}}
{{ if (.Values.delegation).enabled }}true{{ end }}
{{- end -}}

{{- define "bucketpass.deliversKeys" -}}
{{ if (.Values.workloadKeys).enabled }}true{{ end }}
{{- end -}}

{{- define "bucketpass.hasWebhooks" -}}
{{ if or (include "bucketpass.validates" .) .Values.injection.webhook }}true{{ end }}
{{- end -}}

{{/* Whether the replicas must know the Service's address, since injection gives that to pods. */}}
{{- define "bucketpass.readsService" -}}
{{- $injection := .Values.injection -}}
{{ if and (not $injection.endpoint) (or $injection.webhook (and $injection.enabled (include "bucketpass.deliversKeys" .))) }}true{{ end }}
{{- end -}}

{{- define "bucketpass.container" -}}
{{- $image := .Values.image -}}
image: "{{ $image.repository }}{{ if $image.digest }}@{{ $image.digest }}{{ else }}:{{ $image.tag | default .Chart.AppVersion }}{{ end }}"
imagePullPolicy: {{ $image.pullPolicy }}
terminationMessagePolicy: FallbackToLogsOnError
{{- with .Values.resources }}
resources: {{- toYaml . | nindent 2 }}
{{- end }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end -}}

{{- define "bucketpass.pod" -}}
# A Service's link variables would be named BUCKETPASS_*, and those are read as flags.
enableServiceLinks: false
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- with .Values.podSecurityContext }}
securityContext: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end -}}
