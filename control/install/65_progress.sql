-- This database's running pulls, from shared memory.
CREATE FUNCTION peersync.running_transfers()
RETURNS TABLE (pid integer, pull_uuid uuid, connection_id bigint, direction text, phase text, table_name text,
               table_number integer, table_count integer, rows_done bigint, rows_total bigint, percent integer,
               rows_per_second bigint, time_left interval, started_at timestamptz)
LANGUAGE c ROWS 4 AS 'MODULE_PATHNAME', 'peersync_running_transfers';

CREATE VIEW sync_progress WITH (security_barrier) AS
SELECT c.name AS connection, t.direction, t.table_name, t.phase, t.rows_done, t.rows_total, t.percent,
       '[' || rpad(repeat('#', t.percent / 5), 20, '.') || ']' AS bar, t.rows_per_second, t.time_left,
       t.table_number, t.table_count, date_trunc('second', t.started_at) AS started_at, t.pid, t.pull_uuid
FROM peersync.running_transfers() AS t
LEFT JOIN peersync.connection AS c ON c.id = t.connection_id
WHERE EXISTS (SELECT FROM peersync.own_access WHERE access <> 'pull')
   OR t.connection_id IN (SELECT id FROM peersync.visible_connection)
ORDER BY t.started_at;
COMMENT ON VIEW sync_progress IS 'one line for each pull that is running, sent or received: how far it is';
