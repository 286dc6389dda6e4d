# Alert rules for the metrics of queries.yaml.
groups:
  - name: pg-peersync
    rules:
      - alert: PeersyncSyncUnhealthy
        # A job's retries get this long to succeed.
        expr: max without (state) (peersync_sync_in_state{state!="ok"}) == 1
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: 'Sync "{{ $labels.label }}" from {{ $labels.connection }} is not ok: see sync_health.'
      - alert: PeersyncRequestWaits
        expr: peersync_connection_approvals_waiting > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: 'A request of {{ $labels.connection }} waits for approval.'
      - alert: PeersyncQuotaLow
        expr: peersync_quota_remaining / peersync_quota_limit < 0.1
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.connection }} has under a tenth of its {{ $labels.quota }} left.'
      - alert: PeersyncMetricsMissing
        expr: absent(peersync_site_enabled)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No database reports the metrics of pg_peersync.
