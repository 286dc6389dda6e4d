rule_files: [../../monitoring/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'peersync_sync_in_state{connection="prod", label="nightly", state="failing"}', values: 1x10 0x60}
      - {series: 'peersync_sync_in_state{connection="prod", label="nightly", state="overdue"}', values: 0x10 1x10 0x50}
      - {series: 'peersync_sync_in_state{connection="prod", label="hourly", state="ok"}', values: 1x70}
      - {series: 'peersync_connection_approvals_waiting{connection="partner"}', values: 1x70}
      - {series: 'peersync_quota_limit{connection="partner", quota="records"}', values: 100x70}
      - {series: 'peersync_quota_remaining{connection="partner", quota="records"}', values: 10x10 9x60}
      - {series: peersync_site_enabled, values: 1x10}
    alert_rule_test:
      - {alertname: PeersyncSyncUnhealthy, eval_time: 10m}
      - alertname: PeersyncSyncUnhealthy
        eval_time: 20m
        exp_alerts:
          - exp_labels: {connection: prod, label: nightly, severity: critical}
            exp_annotations: {summary: 'Sync "nightly" from prod is not ok: see sync_health.'}
      - {alertname: PeersyncSyncUnhealthy, eval_time: 30m}
      - alertname: PeersyncRequestWaits
        eval_time: 65m
        exp_alerts:
          - exp_labels: {connection: partner, severity: warning}
            exp_annotations: {summary: A request of partner waits for approval.}
      - {alertname: PeersyncQuotaLow, eval_time: 5m}
      - alertname: PeersyncQuotaLow
        eval_time: 15m
        exp_alerts:
          - exp_labels: {connection: partner, quota: records, severity: warning}
            exp_annotations: {summary: partner has under a tenth of its records left.}
      - {alertname: PeersyncMetricsMissing, eval_time: 10m}
      - alertname: PeersyncMetricsMissing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: No database reports the metrics of pg_peersync.}
