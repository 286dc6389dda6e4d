-- Maintenance of the history. It waits for no lock on a pull: a row that somebody holds is left for the next round.

-- Writes down what peersync.current_pull already shows, and drops the provisional rows that are hidden.
CREATE FUNCTION peersync.settle_history() RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    UPDATE peersync.pull AS p
    SET status = c.current_status, error_message = c.current_error, fingerprint = NULL, filters = NULL,
        finished_at = clock_timestamp()
    FROM peersync.current_pull AS c
    WHERE c.id = p.id AND c.current_status <> p.status
      AND p.id IN (SELECT id FROM peersync.pull
                   WHERE (provisional AND status = 'in_progress' AND uuid IN (TABLE peersync.abandoned_pull))
                      OR (status IN ('pending_approval', 'approved') AND approval_expires_at <= statement_timestamp())
                   FOR UPDATE SKIP LOCKED);

    DELETE FROM peersync.pull
    WHERE id IN (SELECT id FROM peersync.pull AS p
                 WHERE provisional AND status = 'in_progress'
                   AND NOT EXISTS (SELECT FROM peersync.running_pull AS r WHERE r.id = p.id)
                 FOR UPDATE SKIP LOCKED);

    -- In the middle of a restore, a connection may be missing that was never deleted.
    DELETE FROM peersync.usage AS u
    WHERE CASE WHEN NOT EXISTS (SELECT FROM peersync.connection WHERE id = u.connection_id)
               THEN EXISTS (SELECT FROM peersync.audit AS a
                            WHERE a.connection_id = u.connection_id AND action = 'connection_deleted') END;
END;

CREATE VIEW peersync.closed_pull AS
SELECT id, requested_at
FROM peersync.pull
WHERE status NOT IN ('pending_approval', 'approved') AND NOT (provisional AND status = 'in_progress')
  -- In the middle of a restore, its transfers may be yet to come.
  AND EXISTS (SELECT FROM peersync.transfer WHERE pull_id = pull.id);

-- Deletes some of the oldest pulls, and keeps their connections' totals as they were.
CREATE FUNCTION peersync.retire_history(cutoff timestamptz) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM peersync.rejected_row WHERE rejected_at <= cutoff;

    WITH retired AS (
        DELETE FROM peersync.pull
        WHERE id IN (SELECT id FROM peersync.closed_pull WHERE requested_at <= cutoff
                     ORDER BY requested_at LIMIT 1000 FOR UPDATE SKIP LOCKED)
        RETURNING id, connection_id, status, purpose, label, error_reason, requested_at, finished_at
    ), remembered AS (
        UPDATE peersync.label AS l
        SET forgotten_success = greatest(forgotten_success, success), forgotten_failure = greatest(forgotten_failure, failure)
        FROM (SELECT connection_id, coalesce(label, '') AS label,
                     max(finished_at) FILTER (WHERE status = 'completed') AS success,
                     max(CASE WHEN error_reason IS NULL THEN requested_at ELSE finished_at END)
                         FILTER (WHERE status IN ('failed', 'cancelled')) AS failure
              FROM retired WHERE purpose = 'pull' GROUP BY 1, 2) AS latest
        WHERE (l.connection_id, l.label) = (latest.connection_id, latest.label)
    ), totals AS (
        SELECT connection_id, count(*) AS transfers, sum(records_transferred) AS records,
               sum(bytes_transferred) AS bytes, max(finished_at) AS last_at
        FROM retired JOIN peersync.transfer ON pull_id = retired.id
        WHERE status = 'completed'
        GROUP BY connection_id
    )
    UPDATE peersync.usage AS u
    SET other_transfers = other_transfers + transfers, other_records = other_records + records,
        other_bytes = other_bytes + bytes, other_last_at = greatest(other_last_at, last_at)
    FROM totals
    WHERE totals.connection_id = u.connection_id;
END;

-- Retention comes a minute late, so that pulls which were close together go together.
CREATE FUNCTION peersync.history_due_at(retention interval) RETURNS timestamptz
LANGUAGE sql
RETURN least(
    (SELECT clock_timestamp() + interval '1 minute' FROM peersync.running_pull LIMIT 1),
    (SELECT min(approval_expires_at) FROM peersync.pull WHERE status IN ('pending_approval', 'approved')),
    (SELECT min(rejected_at) + retention + least(retention, interval '1 minute') FROM peersync.rejected_row),
    (SELECT requested_at + retention + least(retention, interval '1 minute') FROM peersync.closed_pull
     ORDER BY requested_at LIMIT 1)
);
