{{- $injection := .Values.injection }}
{{- if and (or $injection.enabled $injection.webhook) (include "bucketpass.tlsSecret" .) (not $injection.endpoint) (not .Values.service.clusterIP) }}
{{- fail "with TLS, set injection.endpoint or service.clusterIP to an address that the certificate names" }}
{{- end }}
{{- $given := include "bucketpass.injection" . | fromYaml }}
{{- if $injection.webhook }}
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata: {{- include "bucketpass.clusterMetadata" . | nindent 2 }}
webhooks:
  {{- range $index, $role := $given.roles }}
  - name: {{ ternary "inject-team" "inject" $role.ofTeam }}.bucketpass.dev
    admissionReviewVersions: [v1]
    # The operator adds caBundle. The chart never names it, so applying the chart again leaves it be.
    clientConfig:
      service:
        name: {{ include "bucketpass.name" $ }}-webhook
        namespace: {{ $.Release.Namespace | quote }}
        path: /inject
        port: 443
    failurePolicy: Fail
    reinvocationPolicy: IfNeeded
    matchPolicy: Equivalent
    sideEffects: None
    timeoutSeconds: 10
    objectSelector: {{- include "bucketpass.injectedPods" (dict "role" $role "earlier" (slice $given.roles 0 $index)) | nindent 6 }}
    rules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods], scope: Namespaced}
  {{- end }}
{{- else if $injection.enabled }}
{{- /* `helm template` knows of no kinds unless it is told them, and then it cannot tell what the cluster lacks. */}}
{{- $knowsKinds := .Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/ValidatingWebhookConfiguration" }}
{{- if and $knowsKinds (not (.Capabilities.APIVersions.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy")) }}
{{- fail (printf "injection.enabled needs Kubernetes 1.36 or later, for MutatingAdmissionPolicy, and this cluster is %s. Set injection.webhook instead, or give pods their token as examples/pod.yaml does." .Capabilities.KubeVersion.Version) }}
{{- end }}
{{- range $index, $role := $given.roles }}
{{- with $ }}
{{- $name := print (include "bucketpass.clusterName" .) (ternary ".team" "" $role.ofTeam) }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  # So that a sidecar added later is covered too. Each step therefore adds only what is absent.
  reinvocationPolicy: IfNeeded
  {{- if not $injection.endpoint }}
  paramKind: {apiVersion: v1, kind: Service}
  {{- end }}
  matchConstraints:
    objectSelector: {{- include "bucketpass.injectedPods" (dict "role" $role "earlier" (slice $given.roles 0 $index)) | nindent 6 }}
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
  variables:
    - name: endpoint
      expression: >-
        {{- if $injection.endpoint }}
        {{ toJson $injection.endpoint }}
        {{- else }}
        "{{ include "bucketpass.scheme" . }}://"
        + (params.spec.clusterIP.contains(":") ? "[" + params.spec.clusterIP + "]" : params.spec.clusterIP)
        + ":{{ .Values.service.port }}"
        {{- end }}
    - name: roleArn
      expression: >-
        "arn:aws:iam::000000000000:role/" + {{ if $role.ofTeam }}request.namespace + "/" + {{ end }}string(object.metadata.labels[{{ toJson $role.label }}])
    - name: env
      expression: >-
        [
          {{- range $given.env }}
          [{{ toJson .name }}, {{ if .from }}string(variables.{{ .from }}){{ else }}{{ toJson .value }}{{ end }}],
          {{- end }}
        ]
  # JSON patches, since an apply configuration refuses a projected volume and may reorder variables.
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          (has(object.spec.volumes) ? [] : [JSONPatch{op: "add", path: "/spec/volumes", value: []}])
          + (object.spec.?volumes.orValue([]).exists(v, v.name == {{ toJson $given.volume.name }}) ? [] : [JSONPatch{
            op: "add", path: "/spec/volumes/-", value: {{ include "bucketpass.cel" $given.volume }}
          }])
    {{- range list "initContainers" "containers" }}
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          object.spec.?{{ . }}.orValue([]).transformList(i, c,
            (has(c.env) ? [] : [JSONPatch{op: "add", path: "/spec/{{ . }}/" + string(i) + "/env", value: []}])
            + variables.env.filter(pair, !c.?env.orValue([]).exists(own, own.name == pair[0])).map(pair, JSONPatch{
              op: "add", path: "/spec/{{ . }}/" + string(i) + "/env/-", value: {"name": pair[0], "value": pair[1]}
            })
            + (has(c.volumeMounts) ? [] : [JSONPatch{op: "add", path: "/spec/{{ . }}/" + string(i) + "/volumeMounts", value: []}])
            + (c.?volumeMounts.orValue([]).exists(own, own.mountPath == {{ toJson $given.mount.mountPath }}) ? [] : [JSONPatch{
              op: "add", path: "/spec/{{ . }}/" + string(i) + "/volumeMounts/-",
              value: {{ include "bucketpass.cel" $given.mount }}
            }])
          ).flatten()
    {{- end }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "bucketpass.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  {{- if not $injection.endpoint }}
  paramRef:
    name: {{ include "bucketpass.name" . }}
    namespace: {{ .Release.Namespace | quote }}
    parameterNotFoundAction: Deny
  {{- end }}
{{- end }}
{{- end }}
{{- end }}
