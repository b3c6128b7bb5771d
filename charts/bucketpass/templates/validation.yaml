{{- if include "bucketpass.hasWebhooks" . }}
# Apart from the main Service, which may be a load balancer.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "bucketpass.name" . }}-webhook
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
spec:
  selector: {{- include "bucketpass.selector" . | nindent 4 }}
  ports:
    - {name: webhook, port: 443, targetPort: webhook, protocol: TCP}
{{- end }}
{{- if include "bucketpass.validates" . }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata: {{- include "bucketpass.clusterMetadata" . | nindent 2 }}
webhooks:
  {{- $own := dict "name" "validate" "operator" "==" "resources" (list "openidproviders" "rolepolicies" "policies" "statickeys" "stores" "buckets") }}
  {{- $hooks := list $own }}
  {{- if include "bucketpass.delegates" . }}
  {{- $_ := set $own "resources" (append $own.resources "delegations") }}
  {{- $hooks = append $hooks (dict "name" "teams" "operator" "!=" "resources" (list "rolepolicies" "policies" "buckets")) }}
  {{- end }}
  {{- if include "bucketpass.deliversKeys" . }}
  {{- $hooks = append $hooks (dict "name" "workload-keys" "resources" (list "workloadkeys")) }}
  {{- end }}
  {{- range $hooks }}
  - name: {{ .name }}.bucketpass.dev
    admissionReviewVersions: [v1]
    # The operator adds caBundle. The chart never names it, so applying the chart again leaves it be.
    clientConfig:
      service:
        name: {{ include "bucketpass.name" $ }}-webhook
        namespace: {{ $.Release.Namespace | quote }}
        path: /validate
        port: 443
    failurePolicy: Ignore
    matchPolicy: Equivalent
    sideEffects: None
    timeoutSeconds: {{ $.Values.validation.timeoutSeconds | default 5 }}
    {{- if .operator }}
    # Not a namespaceSelector: AKS edits that field, and the next upgrade would conflict with it.
    matchConditions:
      - name: namespace
        expression: request.namespace {{ .operator }} {{ $.Release.Namespace | quote }}
    {{- end }}
    rules:
      - apiGroups: [bucketpass.dev]
        apiVersions: [v1alpha1]
        operations: [CREATE, UPDATE]
        resources: {{ toJson .resources }}
        scope: Namespaced
  {{- end }}
{{- end }}
