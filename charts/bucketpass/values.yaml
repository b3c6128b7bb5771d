image:
  # A released chart names its own. From a checkout, build the Dockerfile, push it, and name it here.
  repository: bucketpass
  # Default: the chart's appVersion.
  tag: ""
  # Such as sha256:...; wins over the tag.
  digest: ""
  pullPolicy: IfNotPresent
  # Names of Secrets.
  pullSecrets: []

# The default store, which serves every bucket that no Bucket names. With no url, only Stores serve buckets.
store:
  # The S3 store, such as http://minio.storage:9000.
  url: ""
  # Required with url: a Secret in this namespace with the store's key. It is read again when it changes.
  existingSecret: ""
  # seaweedfs, minio, ceph, versitygw, garage, rustfs, aws or any. Naming it turns off the guards that it does not need.
  kind: any
  # A new pod is not ready until the store has once accepted its key, so a rollout with a wrong one stops.
  wait: true
  # This and the next name the Secret's keys.
  accessKeyField: accessKey
  secretKeyField: secretKey
  # The region to sign for.
  region: us-east-1
  # A ConfigMap with the certificates to trust for an https store, in place of the system's.
  caConfigMap: ""
  # Its key.
  caField: ca.crt
  # False for a store that rejects checksums. The gateway still checks them, and the store keeps none.
  trailers: true
  # Lets policies allow bucket policies, websites and ACLs, which outlive any revocation.
  allowGrants: false
  # The bucket there in which moves keep their journal and markers. Empty means bucketpass-work.
  workBucket: ""

# The address of S3 and the STS that the console shows. Default: the Ingress's, or else the Service's.
publicUrl: ""
# Lets Policies with `anonymous: true` decide unsigned requests.
allowAnonymous: false
# Serves BUCKET.<domain> in virtual-hosted style. Needs wildcard DNS.
domains: []
# The CIDR ranges whose X-Forwarded-For and X-Forwarded-Proto are believed.
trustedProxies: []
# "[::]" in an IPv6 cluster.
listenAddress: 0.0.0.0
# How long requests in progress get to finish when a pod stops.
shutdownTimeoutSeconds: 25

service:
  type: ClusterIP
  # A fixed address, which a certificate can then name.
  clusterIP: ""
  port: 9000
  annotations: {}

# For S3 and the STS.
ingress:
  enabled: false
  host: ""
  className: ""
  annotations: {}
  tlsSecret: ""

console:
  port: 9001
  # As browsers reach it; providers redirect to <url>/callback.
  # Default: the Ingress's, or else http://127.0.0.1:9001, which suits kubectl port-forward.
  url: ""
  # The file browser. It makes the console a way to the data, and browsers must reach S3's address for downloads.
  files: false
  # Its host must differ from that of S3.
  ingress:
    enabled: false
    host: ""
    className: ""
    annotations: {}
    tlsSecret: ""

# For S3, the STS and the console. Probes and metrics are always plain http.
tls:
  # A Secret of type kubernetes.io/tls.
  existingSecret: ""
  certManager:
    enabled: false
    # Such as {kind: ClusterIssuer, name: internal}.
    issuerRef: {}
    # Beside the Service's own names.
    dnsNames: []

# Gives labelled pods a token and the AWS_* variables.
injection:
  # By an admission policy, which needs Kubernetes 1.36.
  enabled: false
  # By a webhook instead, on any version. While no replica answers, labelled pods are refused. See docs/reference/security.md.
  webhook: false
  # Its value names a RolePolicy. A further installation needs its own label and its own audience.
  label: bucketpass.dev/role
  # With delegation on, its value names a RolePolicy in the pod's own namespace.
  teamLabel: bucketpass.dev/team-role
  audience: bucketpass
  # Default: the Service's IP address, with which every SDK puts the bucket in the path. WorkloadKeys get it too.
  endpoint: ""
  tokenSeconds: 3600

# Lets teams keep roles and Policies in the namespaces that Delegations name: see docs/tasks/teams.md.
# It needs the right to read those two kinds, and to write their status, in the whole cluster.
delegation:
  enabled: false

# Lets WorkloadKeys put key pairs into Secrets, in the namespaces that bind its key-writer role: see docs/tasks/workload-keys.md.
workloadKeys:
  enabled: false

# The audit log always goes to standard output: see docs/tasks/audit.md.
audit:
  # Also keeps it in this bucket, which no caller can change and only auditors can read.
  bucket: ""
  # Also logs the claims and condition values that each decision read. They are personal data.
  context: false

# A ConfigMap with a Grafana dashboard, under the label that Grafana's sidecar looks for.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}

# Refuses an invalid resource at apply, and returns warnings. While no replica answers, everything is admitted.
# It needs the right to patch its own webhook configuration: see docs/reference/security.md.
validation:
  enabled: false
  timeoutSeconds: 5

# The CRDs are upgraded with the chart.
crds:
  # False for every installation in a cluster but one.
  enabled: true
  # Deleting a CRD deletes every resource of its kind, in every namespace.
  keep: true

# The Policies readonly, readwrite and writeonly. Turn them on once the CRDs exist.
cannedPolicies:
  enabled: false

# All of them serve. null leaves the number to an autoscaler, or to kubectl scale.
replicas: 2
podDisruptionBudget:
  enabled: true
  # So many pods may be evicted at a time.
  maxUnavailable: 1

# Limits who reaches each port.
networkPolicy:
  enabled: false
  # NetworkPolicy peers for each port. An empty list admits everyone.
  from: []
  consoleFrom: []
  # The API servers, with validation on.
  webhookFrom: []
  # By default only this namespace, so add Prometheus.
  metricsFrom:
    - podSelector: {}

# Scraping by the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

resources:
  requests: {cpu: 100m, memory: 64Mi}
  limits: {memory: 512Mi}

podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
# Default: spread over nodes where that is possible.
topologySpreadConstraints: []
priorityClassName: ""
# This and the next three are added to the pod as they are.
extraArgs: []
extraEnv: []
# The root file system is read-only, so a file such as that of --audit-log needs a volume.
extraVolumes: []
extraVolumeMounts: []
