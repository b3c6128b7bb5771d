{{- if .Values.networkPolicy.enabled }}
{{- $peers := .Values.networkPolicy }}
{{- $ports := dict "9000" $peers.from "9001" $peers.consoleFrom "9090" $peers.metricsFrom }}
{{- if include "bucketpass.hasWebhooks" . }}
{{- $_ := set $ports "9443" $peers.webhookFrom }}
{{- end }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "bucketpass.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "bucketpass.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- range $port, $from := $ports }}
    - ports:
        - {port: {{ $port }}, protocol: TCP}
      {{- with $from }}
      from: {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- end }}
{{- end }}
