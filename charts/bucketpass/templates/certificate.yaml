{{- if .Values.tls.certManager.enabled }}
{{- $service := printf "%s.%s.svc" (include "bucketpass.name" .) .Release.Namespace }}
{{- $_ := required "tls.certManager.issuerRef.name is required" .Values.tls.certManager.issuerRef.name }}
apiVersion: cert-manager.io/v1
kind: Certificate
metadata: {{- include "bucketpass.metadata" . | nindent 2 }}
spec:
  secretName: {{ include "bucketpass.tlsSecret" . }}
  issuerRef: {{- toYaml .Values.tls.certManager.issuerRef | nindent 4 }}
  dnsNames: {{- concat (list $service (printf "%s.cluster.local" $service)) .Values.tls.certManager.dnsNames | toYaml | nindent 4 }}
  {{- with .Values.service.clusterIP }}
  ipAddresses: [{{ quote . }}]
  {{- end }}
{{- end }}
