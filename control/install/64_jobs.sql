-- Imports in the background, and what all jobs share. sync_pull_async() is declared with sync_pull().

CREATE FUNCTION sync_import_async(table_name text, records jsonb, strategy text DEFAULT 'skip',
                                  on_error text DEFAULT 'stop', match_on anycompatible DEFAULT NULL::text,
                                  fire_triggers boolean DEFAULT true)
RETURNS uuid
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_import_async IS
    'sync_import_records as a job, which starts after this transaction commits; returns its uuid';

CREATE FUNCTION sync_wait(job uuid, timeout interval DEFAULT NULL) RETURNS SETOF peersync.import_result
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_wait IS 'wait for a job to end; returns its result or raises its error';

CREATE FUNCTION sync_cancel(uuid uuid) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_cancel IS 'stop a job, or the pull that a transfer is part of; false if it was over';

CREATE VIEW sync_jobs WITH (security_barrier) AS
SELECT j.uuid, j.kind, coalesce(c.name, j.connection_name) AS connection, j.status, j.attempts, j.next_attempt_at,
       coalesce(j.error ->> 'reason', j.error ->> 'sqlstate') AS error_reason, j.error ->> 'message' AS error_message,
       coalesce(pg_get_userbyid(peersync.role_of(j.role)), (j.role).name) AS run_as,
       (SELECT jsonb_object_agg(key, value -> 'value')
        FROM jsonb_each(j.arguments - 'password' - 'records' - 'connection')) AS arguments,
       j.created_at, j.started_at, j.finished_at, j.pull_uuid, j.connection_id,
       (SELECT left_out FROM peersync.pull AS p JOIN peersync.omission ON pull_id = p.id
        WHERE p.uuid = j.pull_uuid ORDER BY provisional LIMIT 1),
       (SELECT CASE WHEN count(*) > 0 THEN count(*) FILTER (WHERE s.status = 'done') END
        FROM peersync.job_step AS s WHERE s.job = j.uuid) AS steps_done,
       (SELECT nullif(count(*), 0) FROM peersync.job_step AS s WHERE s.job = j.uuid) AS steps_total,
       (SELECT snapshots FROM peersync.job_plan AS p WHERE p.job = j.uuid)
FROM peersync.job AS j
LEFT JOIN peersync.connection AS c ON c.id = j.connection_id
WHERE EXISTS (SELECT FROM peersync.own_access WHERE access <> 'pull')
   OR j.kind = 'auto_sync' AND j.connection_id IN (SELECT id FROM peersync.visible_connection)
   OR pg_has_role(peersync.role_of(j.role), 'USAGE');
COMMENT ON VIEW sync_jobs IS 'background pulls and imports, and the runs of auto-sync';
