{{- $store := .Values.store }}
{{- $tls := include "bucketpass.tlsSecret" . }}
{{- $secret := $store.existingSecret }}
{{- if and $store.url (not $secret) }}
{{- fail "store.existingSecret is required with store.url: a Secret that holds the store's accessKey and secretKey" }}
{{- else if and (or $secret $store.caConfigMap) (not $store.url) }}
{{- fail "store.url is required with store.existingSecret or store.caConfigMap: the address of the S3 store" }}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "bucketpass.metadata" . | nindent 2 }}
spec:
  {{- if not (kindIs "invalid" .Values.replicas) }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {{- include "bucketpass.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "bucketpass.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "bucketpass.name" . }}
      {{- include "bucketpass.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ add .Values.shutdownTimeoutSeconds 10 }}
      {{- range $field := list "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- if not .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "bucketpass.selector" . | nindent 14 }}
      {{- end }}
      containers:
        - name: bucketpass
          {{- include "bucketpass.container" . | nindent 10 }}
          args:
            - serve
            - --namespace={{ .Release.Namespace }}
            {{- with $store.url }}
            - --store-url={{ . }}
            {{- end }}
            {{- /* An upgrade with --reuse-values may lack these two. */}}
            - --store-kind={{ $store.kind | default "any" }}
            {{- if ne (toString $store.wait) "false" }}
            - --wait-for-store
            {{- end }}
            - --store-region={{ $store.region }}
            {{- with $secret }}
            - --store-secret={{ . }}
            {{- end }}
            - --listen={{ .Values.listenAddress }}:9000
            - --console-listen={{ .Values.listenAddress }}:9001
            - --admin-listen={{ .Values.listenAddress }}:9090
            {{- if include "bucketpass.hasWebhooks" . }}
            - --webhook-listen={{ .Values.listenAddress }}:9443
            {{- end }}
            {{- if .Values.injection.webhook }}
            - --injection-configuration={{ include "bucketpass.clusterName" . }}
            - {{ include "bucketpass.injection" . | fromYaml | toJson | print "--injection=" | quote }}
            {{- end }}
            {{- if include "bucketpass.deliversKeys" . }}
            - --workload-keys
            {{- end }}
            {{- if include "bucketpass.readsService" . }}
            - --workload-service={{ include "bucketpass.name" . }}
            {{- else if and .Values.injection.endpoint (or .Values.injection.webhook (include "bucketpass.deliversKeys" .)) }}
            - --workload-endpoint={{ .Values.injection.endpoint }}
            {{- end }}
            {{- if include "bucketpass.validates" . }}
            - --webhook-configuration={{ include "bucketpass.clusterName" . }}
            {{- end }}
            - --public-url={{ include "bucketpass.publicUrl" . }}
            {{- with include "bucketpass.consoleUrl" . }}
            - --console-url={{ . }}
            {{- end }}
            {{- if not .Values.console.files }}
            - --no-console-files
            {{- else if not (or .Values.publicUrl .Values.ingress.enabled) }}
            {{- fail "console.files needs publicUrl or an ingress, since browsers download from S3's own address; with kubectl port-forward, set publicUrl=http://127.0.0.1:9000" }}
            {{- end }}
            - --shutdown-delay=5s
            - --shutdown-timeout={{ int .Values.shutdownTimeoutSeconds }}s
            {{- if $store.caConfigMap }}
            - --store-ca=/etc/bucketpass/store-ca/ca.crt
            {{- end }}
            {{- with $store.workBucket }}
            - --store-work-bucket={{ . }}
            {{- end }}
            {{- if not $store.trailers }}
            - --store-no-trailers
            {{- end }}
            {{- if include "bucketpass.delegates" . }}
            - --delegation
            {{- end }}
            {{- with (.Values.audit).bucket }}
            - --audit-bucket={{ . }}
            {{- end }}
            {{- if (.Values.audit).context }}
            - --audit-context
            {{- end }}
            {{- if .Values.allowAnonymous }}
            - --allow-anonymous
            {{- end }}
            {{- if $store.allowGrants }}
            - --allow-store-grants
            {{- end }}
            {{- if $tls }}
            - --tls-cert=/etc/bucketpass/tls/tls.crt
            - --tls-key=/etc/bucketpass/tls/tls.key
            {{- end }}
            {{- range .Values.domains }}
            - --domain={{ . }}
            {{- end }}
            {{- range .Values.trustedProxies }}
            - --trusted-proxy={{ . }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            {{- if $secret }}
            - name: BUCKETPASS_STORE_ACCESS_KEY_FILE
              value: /etc/bucketpass/store/accessKey
            - name: BUCKETPASS_STORE_SECRET_KEY_FILE
              value: /etc/bucketpass/store/secretKey
            {{- end }}
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: s3, containerPort: 9000, protocol: TCP}
            - {name: console, containerPort: 9001, protocol: TCP}
            - {name: admin, containerPort: 9090, protocol: TCP}
            {{- if include "bucketpass.hasWebhooks" . }}
            - {name: webhook, containerPort: 9443, protocol: TCP}
            {{- end }}
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
            failureThreshold: 6
          volumeMounts:
            {{- if $secret }}
            - {name: store, mountPath: /etc/bucketpass/store, readOnly: true}
            {{- end }}
            {{- if $store.caConfigMap }}
            - {name: store-ca, mountPath: /etc/bucketpass/store-ca, readOnly: true}
            {{- end }}
            {{- if $tls }}
            - {name: tls, mountPath: /etc/bucketpass/tls, readOnly: true}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        {{- if $secret }}
        - name: store
          secret:
            secretName: {{ quote $secret }}
            items:
              - {key: {{ quote $store.accessKeyField }}, path: accessKey}
              - {key: {{ quote $store.secretKeyField }}, path: secretKey}
        {{- end }}
        {{- with $store.caConfigMap }}
        - name: store-ca
          configMap:
            name: {{ quote . }}
            items:
              - {key: {{ quote $store.caField }}, path: ca.crt}
        {{- end }}
        {{- with $tls }}
        - name: tls
          secret:
            secretName: {{ quote . }}
        {{- end }}
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
