# Metrics for Prometheus's postgres_exporter: --extend.query-path=queries.yaml. See docs/monitoring.md.

peersync_site:
  query: SELECT current_database() AS datname, sync_enabled()::int AS enabled
  metrics:
    - datname: {usage: LABEL}
    - enabled: {usage: GAUGE, description: Whether the database serves and pulls.}

peersync_sync:
  query: |
    SELECT current_database() AS datname, connection, coalesce(label, '') AS label, known.state,
           (h.state = known.state)::int AS in_state
    FROM sync_health AS h, unnest('{ok, failing, overdue, stopped}'::text[]) AS known (state)
  metrics:
    - datname: {usage: LABEL}
    - connection: {usage: LABEL}
    - label: {usage: LABEL}
    - state: {usage: LABEL}
    - in_state: {usage: GAUGE, description: 1 for the state that a recurring sync is in and 0 for the others.}

peersync_sync_last_success:
  query: |
    SELECT current_database() AS datname, connection, coalesce(label, '') AS label,
           coalesce(extract(epoch FROM last_success), 0)::float8 AS timestamp_seconds
    FROM sync_health
  metrics:
    - datname: {usage: LABEL}
    - connection: {usage: LABEL}
    - label: {usage: LABEL}
    - timestamp_seconds: {usage: GAUGE, description: When a recurring sync last completed; 0 if it never has.}

peersync_connection:
  # The totals add up the history.
  cache_seconds: 60
  query: |
    SELECT current_database() AS datname, name AS connection, c.direction, (c.status = 'active')::int AS active,
           approvals_waiting, total_transfers AS transfers_total, total_records_transferred AS records_total,
           total_bytes_transferred AS bytes_total,
           (SELECT count(*) FROM sync_progress WHERE connection = name) AS running_pulls
    FROM sync_connections AS c JOIN sync_overview USING (name) WHERE c.status <> 'revoked'
  metrics:
    - datname: {usage: LABEL}
    - connection: {usage: LABEL}
    - direction: {usage: LABEL}
    - active: {usage: GAUGE, description: Whether the connection is active.}
    - approvals_waiting: {usage: GAUGE, description: Requests that wait for an approval.}
    - running_pulls: {usage: GAUGE, description: Pulls that are running.}
    - transfers_total: {usage: COUNTER, description: Tables of completed pulls.}
    - records_total: {usage: COUNTER, description: Rows of completed pulls.}
    - bytes_total: {usage: COUNTER, description: Bytes of completed pulls.}

peersync_quota:
  query: |
    SELECT current_database() AS datname, name AS connection, quota, most AS limit,
           greatest(most - used, 0) AS remaining
    FROM sync_connections, LATERAL (VALUES ('downloads', max_downloads, downloads_used),
                                           ('records', max_records_total, records_downloaded)) AS q (quota, most, used)
    WHERE most IS NOT NULL AND status = 'active'
  metrics:
    - datname: {usage: LABEL}
    - connection: {usage: LABEL}
    - quota: {usage: LABEL}
    - limit: {usage: GAUGE, description: The limit of a sender connection.}
    - remaining: {usage: GAUGE, description: What is left of that limit.}
