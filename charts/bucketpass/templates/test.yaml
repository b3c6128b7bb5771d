# It names each replica, ready or not, so that `helm test` can ask them all.
apiVersion: v1
kind: Service
metadata:
  name: {{ include "bucketpass.name" . }}-pods
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "bucketpass.selector" . | nindent 4 }}
  ports:
    - {name: health, port: 9090, targetPort: admin, protocol: TCP}
---
# It lacks the replicas' labels, or their Services and disruption budget would count it.
apiVersion: v1
kind: Pod
metadata:
  name: {{ include "bucketpass.name" . }}-test
  namespace: {{ .Release.Namespace | quote }}
  labels:
    app.kubernetes.io/name: bucketpass-test
    app.kubernetes.io/instance: {{ .Release.Name | quote }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
    # For a chart that is rendered into a Kustomization without --skip-tests.
    kustomize.toolkit.fluxcd.io/ssa: Ignore
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  {{- include "bucketpass.pod" . | nindent 2 }}
  {{- range $field := list "nodeSelector" "tolerations" }}
  {{- with get $.Values $field }}
  {{- dict $field . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  containers:
    - name: health
      {{- include "bucketpass.container" . | nindent 6 }}
      args: [health, "{{ include "bucketpass.name" . }}-pods.{{ .Release.Namespace }}.svc:9090"]
