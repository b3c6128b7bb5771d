{{/* What a labelled pod gets. The admission policy and the webhook are both made from this. */}}
{{- define "bucketpass.injection" -}}
{{- $injection := .Values.injection -}}
{{- $folder := "/var/run/secrets/bucketpass.dev" -}}
# A pod with both labels gets the admin's role.
roles:
  - {label: {{ toJson $injection.label }}, ofTeam: false}
  {{- if include "bucketpass.delegates" . }}
  - {label: {{ $injection.teamLabel | default "bucketpass.dev/team-role" | toJson }}, ofTeam: true}
  {{- end }}
env:
  - {name: AWS_ROLE_ARN, from: roleArn}
  - {name: AWS_WEB_IDENTITY_TOKEN_FILE, value: {{ $folder }}/token}
  - {name: AWS_ENDPOINT_URL_STS, from: endpoint}
  - {name: AWS_ENDPOINT_URL_S3, from: endpoint}
  - {name: AWS_REGION, value: {{ toJson .Values.store.region }}}
  - {name: AWS_DEFAULT_REGION, value: {{ toJson .Values.store.region }}}
volume:
  name: bucketpass-token
  projected:
    sources:
      - serviceAccountToken:
          path: token
          audience: {{ toJson $injection.audience }}
          expirationSeconds: {{ int $injection.tokenSeconds }}
mount: {name: bucketpass-token, mountPath: {{ $folder }}, readOnly: true}
{{- end -}}

{{/* Selects the pods whose role `role` names: those that have its label, and none of an earlier one. */}}
{{- define "bucketpass.injectedPods" -}}
matchExpressions:
  - {key: {{ toJson .role.label }}, operator: Exists}
  {{- range .earlier }}
  - {key: {{ toJson .label }}, operator: DoesNotExist}
  {{- end }}
{{- end -}}

{{/* Writes a value in CEL, where the members of a map need dyn() to differ in type. */}}
{{- define "bucketpass.cel" -}}
{{- if kindIs "map" . -}}
{{- $members := list -}}
{{- range $name, $value := . }}{{ $members = append $members (printf "%s: dyn(%s)" (toJson $name) (include "bucketpass.cel" $value)) }}{{ end -}}
{ {{- join ", " $members -}} }
{{- else if kindIs "slice" . -}}
[{{ range $index, $item := . }}{{ if $index }}, {{ end }}{{ include "bucketpass.cel" $item }}{{ end }}]
{{- else -}}
{{ toJson . }}
{{- end -}}
{{- end -}}
