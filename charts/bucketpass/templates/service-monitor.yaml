{{- if .Values.serviceMonitor.enabled }}
# A Service of its own, so that a load balancer for S3 never exposes the metrics.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "bucketpass.name" . }}-metrics
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
    app.kubernetes.io/component: metrics
spec:
  clusterIP: None
  selector: {{- include "bucketpass.selector" . | nindent 4 }}
  ports:
    - {name: admin, port: 9090, targetPort: admin, protocol: TCP}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: {{ include "bucketpass.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- merge (include "bucketpass.labels" . | fromYaml) .Values.serviceMonitor.labels | toYaml | nindent 4 }}
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{- include "bucketpass.selector" . | nindent 6 }}
      app.kubernetes.io/component: metrics
  endpoints:
    - {port: admin, path: /metrics, interval: {{ quote .Values.serviceMonitor.interval }}}
{{- end }}
