{{- /* Templates, since Helm never upgrades what is in a chart's crds folder. */ -}}
{{- if .Values.crds.enabled }}
{{- range splitList "\n---\n" (.Files.Get "files/crds.yaml") }}
{{- $crd := fromYaml . | toJson | replace "namespace of bucketpass itself" (print "namespace of bucketpass itself, " $.Release.Namespace) | fromJson }}
{{- if $crd }}
{{- $_ := set $crd.metadata "labels" (include "bucketpass.labels" $ | fromYaml) }}
{{- if $.Values.crds.keep }}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep" "argocd.argoproj.io/sync-options" "Delete=false,Prune=false" "kustomize.toolkit.fluxcd.io/prune" "disabled") }}
{{- end }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
{{- end }}
