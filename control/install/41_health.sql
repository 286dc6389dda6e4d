-- The state of each recurring sync. Every lookup here goes by an index, so it costs the same however long the
-- history is.

CREATE INDEX pull_label ON peersync.pull (connection_id, coalesce(label, ''))
WHERE direction = 'receive' AND purpose = 'pull';
-- A pull that was rolled back has no reason, and nobody knows when it ended.
CREATE INDEX pull_label_failure
ON peersync.pull (connection_id, coalesce(label, ''), (CASE WHEN error_reason IS NULL THEN requested_at ELSE finished_at END))
WHERE direction = 'receive' AND purpose = 'pull' AND status IN ('failed', 'cancelled', 'in_progress');
CREATE INDEX pull_label_success ON peersync.pull (connection_id, coalesce(label, ''), finished_at)
WHERE direction = 'receive' AND purpose = 'pull' AND status = 'completed';
CREATE INDEX job_refused ON peersync.job (connection_id, coalesce(arguments #>> '{label, value}', ''), finished_at)
WHERE status = 'failed' AND pull_uuid IS NULL;

-- Each step of the recursion skips to the next label in the index.
CREATE VIEW peersync.label_in_use AS
WITH RECURSIVE used (connection_id, label) AS (
    SELECT c.id, (SELECT min(coalesce(label, '')) FROM peersync.pull
                  WHERE connection_id = c.id AND direction = 'receive' AND purpose = 'pull')
    FROM peersync.connection AS c
    UNION ALL
    SELECT connection_id, (SELECT min(coalesce(label, '')) FROM peersync.pull
                           WHERE connection_id = used.connection_id AND direction = 'receive' AND purpose = 'pull'
                             AND coalesce(label, '') > used.label)
    FROM used WHERE label IS NOT NULL
)
SELECT connection_id, label FROM used WHERE label <> 'auto_sync'
UNION
SELECT connection_id, label FROM peersync.label WHERE due_every IS NOT NULL
UNION
SELECT connection_id, coalesce(arguments #>> '{label, value}', '') FROM peersync.job
WHERE status = 'failed' AND pull_uuid IS NULL AND kind = 'pull' AND NOT (arguments #>> '{dry_run, value}')::boolean
UNION
SELECT id, 'auto_sync' FROM peersync.connection WHERE auto_sync_enabled;

CREATE VIEW peersync.health AS
SELECT c.id AS connection_id, c.name AS connection, nullif(u.label, '') AS label, verdict.state,
       success.at AS last_success, verdict.problem
FROM peersync.label_in_use AS u
JOIN peersync.connection AS c ON c.id = u.connection_id
LEFT JOIN peersync.label AS l USING (connection_id, label)
CROSS JOIN LATERAL (
    SELECT greatest(max(finished_at), l.forgotten_success) AS at FROM peersync.pull
    WHERE connection_id = c.id AND coalesce(label, '') = u.label
      AND direction = 'receive' AND purpose = 'pull' AND status = 'completed'
) AS success
LEFT JOIN LATERAL (
    (SELECT CASE WHEN error_reason IS NULL THEN requested_at ELSE finished_at END AS at, current_error AS message
     FROM peersync.current_pull
     WHERE connection_id = c.id AND coalesce(label, '') = u.label AND direction = 'receive' AND purpose = 'pull'
       AND status IN ('failed', 'cancelled', 'in_progress') AND current_status <> 'in_progress'
     ORDER BY 1 DESC LIMIT 1)
    UNION ALL
    SELECT l.forgotten_failure, 'its last failure has left the history' WHERE l.forgotten_failure IS NOT NULL
    UNION ALL
    -- A job that is refused before its pull begins is in no history.
    (SELECT finished_at, error ->> 'message' FROM peersync.job
     WHERE connection_id = c.id AND coalesce(arguments #>> '{label, value}', '') = u.label
       AND status = 'failed' AND pull_uuid IS NULL AND NOT (arguments #>> '{dry_run, value}')::boolean
     ORDER BY finished_at DESC LIMIT 1)
    ORDER BY at DESC LIMIT 1
) AS failure ON failure.at > coalesce(greatest(success.at, l.retired_at), '-infinity')
CROSS JOIN LATERAL (
    SELECT CASE u.label WHEN 'auto_sync' THEN make_interval(mins => c.auto_sync_interval_minutes)
                        ELSE l.due_every END AS every,
           CASE u.label WHEN 'auto_sync' THEN greatest(success.at, c.updated_at)
                        ELSE coalesce(success.at, l.set_at) END AS since
) AS due
CROSS JOIN LATERAL (
    SELECT * FROM (VALUES
        (1, 'stopped', NOT EXISTS (TABLE peersync.site_is_enabled), 'sync is disabled'),
        (2, 'stopped', c.status <> 'active', 'the connection is ' || c.status),
        (3, 'stopped', c.expires_at <= statement_timestamp(), 'the connection is expired'),
        (4, 'failing', failure.at IS NOT NULL, coalesce(failure.message, 'failed')),
        (5, 'overdue', statement_timestamp() - due.since - due.every > greatest(due.every / 10, interval '10 min'),
            'it is due every ' || justify_hours(due.every)),
        (6, 'ok', true, NULL)
    ) AS rule (rank, state, holds, problem)
    WHERE holds ORDER BY rank LIMIT 1
) AS verdict
WHERE l.retired_at IS NULL OR due.every IS NOT NULL OR greatest(success.at, failure.at) > l.retired_at;

-- The problem is broken into lines that fit the room which the other columns leave of 100.
CREATE VIEW sync_health WITH (security_barrier) AS
SELECT connection, label, state, date_trunc('second', last_success) AS last_success,
       rtrim(regexp_replace(left(problem, 500),
                            format(E'(\\S.{0,%s}(?=\\s|$)|\\S{%s})\\s*', room - 1, room), E'\\1\n', 'g'),
             E'\n') AS problem
FROM (SELECT *, greatest(53 - greatest(max(length(connection)) OVER (), 10)
                            - greatest(max(length(label)) OVER (), 5), 12) AS room
      FROM peersync.health WHERE connection_id IN (SELECT id FROM peersync.visible_connection)) AS health
ORDER BY connection, label;
COMMENT ON VIEW sync_health IS 'one line for each recurring sync: ok, failing, overdue or stopped';

CREATE FUNCTION sync_expect_label(connection text, label text, due_every interval) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_expect_label IS 'say how often the pulls with a label are due, so that they can be overdue';

CREATE FUNCTION sync_retire_label(connection text, label text) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_retire_label IS 'take a label out of sync_health, until a pull has it again';
