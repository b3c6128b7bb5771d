# Alerts for the Prometheus Operator. For a plain Prometheus, what is under `spec` is a rule file.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: bucketpass
spec:
  groups:
    - name: bucketpass
      rules:
        - alert: BucketpassDown
          expr: absent(bucketpass_leader)
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: No replica is being scraped.
        - alert: BucketpassStoreDown
          expr: bucketpass_store_up == 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: The store does not answer {{ $labels.instance }}, or rejects its key. The log says which.
        - alert: BucketpassOtherStoreDown
          expr: bucketpass_store_healthy{store!="default"} == 0
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: Store {{ $labels.store }} does not answer {{ $labels.instance }}, or rejects its key. Its status says which.
        - alert: BucketpassStoreFailing
          expr: sum by (namespace, cause) (rate(bucketpass_store_errors_total[2m])) > 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: "The store is not serving the gateway: {{ $labels.cause }}."
        - alert: BucketpassAuditBlocked
          expr: bucketpass_audit_blocked == 1
          for: 1m
          labels: {severity: critical}
          annotations:
            summary: The audit log of {{ $labels.instance }} cannot be written, so it refuses every request.
        - alert: BucketpassWatchFailing
          expr: rate(bucketpass_watch_errors_total[2m]) > 0
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: Edits and revocations are not reaching {{ $labels.instance }}.
        - alert: BucketpassProviderKeysStale
          expr: max by (namespace, provider) (bucketpass_provider_key_age_seconds) > 3600
          labels: {severity: warning}
          annotations:
            summary: The keys of {{ $labels.provider }} are an hour old. After a day its tokens are refused.
        - alert: BucketpassExchangesFailing
          expr: sum by (namespace) (rate(bucketpass_exchanges_total{result=~"IDPCommunicationError|ServiceUnavailable"}[2m])) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: Token exchanges fail through no fault of the callers.
        - alert: BucketpassResourceNotReady
          expr: max by (namespace, kind) (bucketpass_resources{ready="false"}) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: A {{ $labels.kind }} is not ready. `kubectl get bucketpass` gives the reason.
        - alert: BucketpassMoveStalled
          expr: max by (namespace, bucket) (bucketpass_move_stalled) == 1
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The move of {{ $labels.bucket }} cannot go on. `kubectl describe s3bucket` says why.
        - alert: BucketpassAuditLinesWaiting
          expr: max by (namespace) (bucketpass_audit_waiting_lines) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The audit trail's bucket cannot be written. The replicas' logs say why.
        - alert: BucketpassAuditLinesDropped
          expr: sum by (namespace) (increase(bucketpass_audit_dropped_lines_total[10m])) > 0
          labels: {severity: critical}
          annotations:
            summary: The audit trail's bucket lacks lines. The replicas' standard output has them.
        - alert: BucketpassNoLeader
          expr: sum by (namespace) (bucketpass_leader) == 0
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: No replica writes status. Requests are still served.
        - alert: BucketpassStatusWritesFailing
          expr: sum by (namespace) (rate(bucketpass_reconciles_total{result="status-failed"}[2m])) > 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: The statuses of resources are out of date.
