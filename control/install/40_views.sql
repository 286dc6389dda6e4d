-- Admins and monitors see every row. A role with pull access sees the connections that it may pull from.
CREATE VIEW peersync.own_access AS
SELECT access, connection_id FROM peersync.role_access WHERE pg_has_role(role, 'USAGE');

CREATE VIEW peersync.visible_connection AS
SELECT id
FROM peersync.connection AS c
WHERE EXISTS (SELECT FROM peersync.own_access WHERE access <> 'pull')
   OR direction = 'receiver' AND EXISTS (SELECT FROM peersync.own_access WHERE coalesce(connection_id, c.id) = c.id);

CREATE VIEW sync_connections WITH (security_barrier) AS
SELECT c.id, c.uuid, c.name, c.direction, c.site_url, c.status,
       c.approval_mode, c.allowed_tables,
       CASE WHEN c.excluded_tables <> '{}' THEN peersync.exclusions_today(c.id)
            ELSE c.excluded_tables END AS excluded_tables,
       c.auto_approve_tables,
       c.max_downloads, c.max_records_total, c.max_records_per_request, c.rate_limit_requests_per_minute,
       c.download_password IS NOT NULL AS has_download_password,
       c.ip_whitelist, c.allowed_hours_start, c.allowed_hours_end, c.time_zone, c.expires_at,
       coalesce(pg_get_userbyid(peersync.role_of(c.run_as)), (c.run_as).name) AS run_as,
       CASE WHEN c.row_filters <> '{}' THEN peersync.row_filters_today(c.id) ELSE c.row_filters END AS row_filters,
       CASE WHEN c.masks <> '{}' THEN peersync.masks_today(c.id, c.masks) ELSE c.masks END AS masks,
       c.default_conflict_strategy,
       c.auto_sync_enabled, c.auto_sync_tables, c.auto_sync_interval_minutes, c.metadata,
       u.downloads_used, u.records_downloaded,
       u.other_transfers + done.transfers AS total_transfers,
       (u.other_records + done.records)::bigint AS total_records_transferred,
       (u.other_bytes + done.bytes)::bigint AS total_bytes_transferred,
       greatest(c.touched_at, u.last_connected_at, done.last_start) AS last_connected_at,
       greatest(u.other_last_at, done.last_at) AS last_transfer_at,
       c.created_at, c.created_by, c.updated_at, c.approved_at, c.approved_by,
       c.suspended_at, c.suspended_by, c.suspended_reason, c.revoked_at, c.revoked_by, c.revoked_reason,
       c.expired_at, c.expired_reason
FROM peersync.connection AS c
JOIN peersync.usage AS u ON u.connection_id = c.id
LEFT JOIN LATERAL (
    SELECT count(*) AS transfers, coalesce(sum(t.records_transferred), 0) AS records,
           coalesce(sum(t.bytes_transferred), 0) AS bytes, max(p.started_at) AS last_start,
           max(p.finished_at) AS last_at
    FROM peersync.pull AS p JOIN peersync.transfer AS t ON t.pull_id = p.id
    WHERE p.connection_id = c.id AND p.status = 'completed'
) AS done ON true
WHERE c.id IN (SELECT id FROM peersync.visible_connection);
COMMENT ON VIEW sync_connections IS 'connections, with their settings, use and totals; no secret';

CREATE VIEW sync_transfers WITH (security_barrier) AS
SELECT t.uuid, coalesce(c.name, p.connection_name) AS connection, p.direction, t.table_name,
       p.current_status AS status, p.strategy, p.purpose, t.filter, t.columns, t.records_requested,
       t.created, t.updated, t.skipped, t.deleted, t.failed,
       -- A sender writes these at the end. If its worker died before that, nobody knows how much had left.
       CASE WHEN p.direction = 'receive' OR NOT p.provisional THEN t.records_transferred END AS records_transferred,
       CASE WHEN p.direction = 'receive' OR NOT p.provisional THEN t.bytes_transferred END AS bytes_transferred,
       t.triggers_skipped, p.requester_ip, p.initiated_by, p.error_reason, p.current_error AS error_message,
       p.requested_at, p.started_at, p.finished_at, p.approval_expires_at, p.approved_at, p.approved_by,
       p.denied_at, p.denied_by, p.denial_reason, p.uuid AS pull_uuid, p.connection_id, t.write_path,
       (SELECT left_out FROM peersync.omission WHERE pull_id = p.id), p.label
FROM peersync.current_pull AS p
JOIN peersync.transfer AS t ON t.pull_id = p.id
LEFT JOIN peersync.connection AS c ON c.id = p.connection_id
WHERE EXISTS (SELECT FROM peersync.own_access WHERE access <> 'pull')
   OR p.connection_id IN (SELECT id FROM peersync.visible_connection);
COMMENT ON VIEW sync_transfers IS 'one row for each table of each pull, sent or received';

-- The order is part of the view, so that a LIMIT on it reads only the newest rows.
CREATE VIEW sync_pulls WITH (security_barrier) AS
SELECT p.uuid AS pull_uuid, coalesce((SELECT name FROM peersync.connection WHERE id = p.connection_id),
                                     p.connection_name) AS connection,
       p.direction, p.label, p.current_status AS status, p.purpose, p.strategy,
       ARRAY(SELECT table_name FROM peersync.transfer WHERE pull_id = p.id ORDER BY position) AS tables,
       (SELECT sum(records_transferred)::bigint FROM peersync.transfer
        WHERE pull_id = p.id AND (p.direction = 'receive' OR NOT p.provisional)) AS records_transferred,
       (SELECT sum(bytes_transferred)::bigint FROM peersync.transfer
        WHERE pull_id = p.id AND (p.direction = 'receive' OR NOT p.provisional)) AS bytes_transferred,
       p.requested_at, p.finished_at - p.started_at AS duration, p.error_reason, p.current_error AS error_message,
       p.connection_id
FROM peersync.current_pull AS p
WHERE EXISTS (SELECT FROM peersync.own_access WHERE access <> 'pull')
   OR p.connection_id = ANY (ARRAY(SELECT id FROM peersync.visible_connection))
ORDER BY p.requested_at DESC;
COMMENT ON VIEW sync_pulls IS 'one row for each pull, sent or received, the newest first';

CREATE VIEW sync_overview WITH (security_barrier) AS
SELECT c.name, c.direction, c.status,
       c.max_downloads - least(u.downloads_used, c.max_downloads) AS downloads_left,
       c.max_records_total - least(u.records_downloaded, c.max_records_total) AS records_left,
       (SELECT count(*) FROM peersync.pull
        WHERE connection_id = c.id AND status = 'pending_approval'
          AND approval_expires_at > statement_timestamp()) AS approvals_waiting,
       date_trunc('second', greatest(u.other_last_at, (
           SELECT max(finished_at) FROM peersync.pull
           WHERE connection_id = c.id AND status = 'completed' AND purpose = 'pull'))) AS last_success,
       date_trunc('second', (SELECT next_run FROM peersync.auto_sync WHERE connection_id = c.id)) AS next_run,
       date_trunc('second', failure.at) AS last_error_at,
       CASE WHEN length(failure.message) > 40 THEN left(failure.message, 37) || '...'
            ELSE failure.message END AS last_error
FROM peersync.connection AS c
JOIN peersync.usage AS u ON u.connection_id = c.id
LEFT JOIN LATERAL (
    SELECT coalesce(finished_at, requested_at) AS at, current_error AS message
    FROM peersync.current_pull
    WHERE connection_id = c.id AND purpose = 'pull' AND status IN ('failed', 'cancelled', 'in_progress')
      AND current_status <> 'in_progress'
    ORDER BY 1 DESC LIMIT 1
) AS failure ON true
WHERE c.id IN (SELECT id FROM peersync.visible_connection)
ORDER BY c.name;
COMMENT ON VIEW sync_overview IS
    'one line a connection: status, quota left, approvals waiting, last success, next run and last error';

CREATE VIEW sync_audit AS
SELECT at, actor, action, connection, reason, details, connection_id, id FROM peersync.audit ORDER BY id;
COMMENT ON VIEW sync_audit IS 'every change to a connection or a setting, and refused requests';
