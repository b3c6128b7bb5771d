apiVersion: v1
kind: Service
metadata: {{- include "bucketpass.metadata" . | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  {{- with .Values.service.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  selector: {{- include "bucketpass.selector" . | nindent 4 }}
  ports:
    - {name: s3, port: {{ .Values.service.port }}, targetPort: s3, protocol: TCP}
    - {name: console, port: {{ .Values.console.port }}, targetPort: console, protocol: TCP}
