-- Work that a database worker does after the transaction that asked for it has committed.
--
--     pending <-> in_progress -> completed, in the transaction that writes the rows
--                 in_progress <-> pending_approval
--     any of the three -> failed or cancelled
--
-- A worker holds a lock on the job's uuid while it is in progress, so one that has crashed can be told.
CREATE TABLE peersync.job (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    uuid uuid NOT NULL UNIQUE DEFAULT gen_random_uuid(),
    kind text NOT NULL,
    connection_id bigint,
    connection_name text,
    role peersync.role_reference,
    -- By their SQL names, each as {"type": ..., "value": its text}. One that is absent is NULL.
    arguments jsonb NOT NULL,
    -- Those of the caller's server settings that the arguments or the tables' own code depend on.
    settings jsonb NOT NULL DEFAULT '{}',

    status text NOT NULL DEFAULT 'pending',
    attempts integer NOT NULL DEFAULT 0,
    -- The attempts that count towards peersync.job_max_attempts.
    failures integer NOT NULL DEFAULT 0,
    -- Set just while the job is pending or pending_approval.
    next_attempt_at timestamptz DEFAULT clock_timestamp(),
    -- Of the latest attempt that went wrong, and since when attempts have ended for that reason.
    error jsonb,
    error_since timestamptz,
    -- Rows of peersync.import_result.
    result jsonb,
    pull_uuid uuid,

    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    started_at timestamptz,
    finished_at timestamptz
);
CREATE INDEX job_next ON peersync.job (next_attempt_at) WHERE next_attempt_at IS NOT NULL;
CREATE INDEX job_finished ON peersync.job (finished_at);
CREATE INDEX job_scheduled ON peersync.job (connection_id, id) WHERE kind = 'auto_sync';
CREATE UNIQUE INDEX job_no_overlap ON peersync.job (connection_id) WHERE kind = 'auto_sync' AND finished_at IS NULL;
SELECT pg_extension_config_dump('peersync.job', '');
SELECT pg_extension_config_dump('peersync.job_id_seq', '');

CREATE FUNCTION peersync.add_job(kind text, connection_id bigint, connection_name text, role oid, names text[],
                                 types oid[], texts text[], settings jsonb) RETURNS uuid
LANGUAGE sql
BEGIN ATOMIC
    INSERT INTO peersync.job (kind, connection_id, connection_name, role, settings, arguments)
    SELECT kind, connection_id, connection_name, peersync.reference_to(role), settings,
           jsonb_object_agg(name, jsonb_build_object('type', format_type(type, NULL), 'value', value))
    FROM unnest(names, types, texts) AS argument (name, type, value)
    RETURNING uuid;
END;

-- False if the job had ended already. Any session can listen, so the notification tells next to nothing.
CREATE FUNCTION peersync.finish_job(job uuid, outcome text, failure jsonb, result_rows jsonb) RETURNS boolean
LANGUAGE sql
BEGIN ATOMIC
    WITH finished AS (
        UPDATE peersync.job AS j
        SET status = outcome, error = failure, result = result_rows, finished_at = clock_timestamp(),
            next_attempt_at = NULL, arguments = arguments - 'password' - 'records'
        WHERE j.uuid = finish_job.job AND finished_at IS NULL
        RETURNING pg_notify('peersync_job', jsonb_build_object('uuid', j.uuid, 'status', j.status)::text)
    )
    SELECT count(*) > 0 FROM finished;
END;

-- Nothing starts while sync is disabled, so a restored dump does not repeat the jobs of its original.
CREATE VIEW peersync.site_is_enabled AS
SELECT FROM peersync.activation WHERE database = (SELECT oid FROM pg_database WHERE datname = current_database());

CREATE FUNCTION peersync.start_job() RETURNS SETOF uuid
LANGUAGE sql
BEGIN ATOMIC
    UPDATE peersync.job
    SET status = 'in_progress', attempts = attempts + 1, next_attempt_at = NULL,
        started_at = coalesce(started_at, clock_timestamp())
    WHERE id = (SELECT id FROM peersync.job
                WHERE next_attempt_at <= statement_timestamp() AND EXISTS (TABLE peersync.site_is_enabled)
                ORDER BY next_attempt_at LIMIT 1 FOR UPDATE SKIP LOCKED)
    RETURNING uuid;
END;

-- Turns a connection's auto_sync_options into the arguments of a job. One that a pull does not have gets no type.
-- The body is a string, since that column is added later.
CREATE FUNCTION peersync.auto_sync_arguments(connection_id bigint) RETURNS jsonb
LANGUAGE sql STABLE AS $$
    SELECT coalesce(jsonb_object_agg(argument, jsonb_build_object('type', type::regtype::text, 'value', CASE
               WHEN type = 'jsonb'::regtype THEN value::text
               WHEN type = 'text[]'::regtype AND jsonb_typeof(value) = 'string' THEN ARRAY[value #>> '{}']::text
               WHEN jsonb_typeof(value) = 'array' THEN ARRAY(SELECT jsonb_array_elements_text(value))::text
               ELSE value #>> '{}' END)), '{}')
    FROM peersync.connection AS c, jsonb_each(auto_sync_options), lower(trim(key)) AS argument
    LEFT JOIN LATERAL (SELECT CASE typtype WHEN 'p' THEN to_regtype(split_part(fallback, '::', 2))
                                           ELSE t.oid::regtype END AS type
                       FROM pg_proc AS p, array_position(proargnames, argument) AS place,
                            pg_get_function_arg_default(p.oid, place) AS fallback, pg_type AS t
                       WHERE proname = 'sync_pull_async' AND probin LIKE '%/pg_peersync'
                         AND t.oid = proargtypes[place - 1] LIMIT 1) AS declared ON true
    WHERE c.id = connection_id AND value <> 'null'
$$;

-- The connections that pull by themselves. A run is due an interval after the last one was, in fact, queued,
-- so however many were missed, there is one. After one that did not complete, a change to the connection may have
-- been the cure, and is tried at once.
CREATE VIEW peersync.auto_sync AS
SELECT c.id AS connection_id, c.name AS connection_name, c.run_as AS role,
       jsonb_build_object('tables', jsonb_build_object('type', 'text[]', 'value', c.auto_sync_tables::text),
                          'dry_run', jsonb_build_object('type', 'boolean', 'value', 'f'),
                          'label', jsonb_build_object('type', 'text', 'value', 'auto_sync'))
       || peersync.auto_sync_arguments(c.id) AS arguments,
       CASE WHEN last.id IS NULL OR last.status IN ('failed', 'cancelled') AND c.updated_at > last.finished_at
            THEN c.updated_at
            ELSE coalesce(last.next_attempt_at, last.created_at + make_interval(mins => c.auto_sync_interval_minutes))
       END AS next_run,
       last.id IS NOT NULL AND last.finished_at IS NULL AS is_under_way
FROM peersync.connection AS c
LEFT JOIN LATERAL (
    SELECT id, status, created_at, next_attempt_at, finished_at FROM peersync.job
    WHERE kind = 'auto_sync' AND connection_id = c.id ORDER BY id DESC LIMIT 1
) AS last ON true
WHERE c.auto_sync_enabled AND c.status = 'active' AND EXISTS (TABLE peersync.site_is_enabled);

-- Queues the runs that are due. One that waits for another attempt follows its connection's settings.
CREATE FUNCTION peersync.schedule_auto_sync(moment timestamptz, turned_off jsonb) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    SELECT peersync.finish_job(uuid, 'cancelled', turned_off, NULL)
    FROM (SELECT uuid FROM peersync.job
          WHERE kind = 'auto_sync' AND next_attempt_at IS NOT NULL
            AND connection_id NOT IN (SELECT connection_id FROM peersync.auto_sync)
          FOR UPDATE SKIP LOCKED) AS unwanted;

    WITH outdated AS (
        SELECT j.id, a.role, a.arguments FROM peersync.job AS j JOIN peersync.auto_sync AS a USING (connection_id)
        WHERE j.kind = 'auto_sync' AND j.next_attempt_at IS NOT NULL
          AND (j.arguments <> a.arguments OR j.role IS DISTINCT FROM a.role)
        FOR UPDATE OF j SKIP LOCKED
    )
    UPDATE peersync.job AS j SET role = o.role, arguments = o.arguments, next_attempt_at = moment
    FROM outdated AS o WHERE o.id = j.id;

    INSERT INTO peersync.job (kind, connection_id, connection_name, role, arguments, created_at, next_attempt_at)
    SELECT 'auto_sync', connection_id, connection_name, role, arguments, moment, moment
    FROM peersync.auto_sync
    WHERE next_run <= moment AND NOT is_under_way
    ON CONFLICT DO NOTHING;
END;

-- A connection's last run of auto-sync stays, since the next one is reckoned from it.
CREATE VIEW peersync.closed_job AS
SELECT id, finished_at
FROM peersync.job AS j
WHERE finished_at IS NOT NULL
  AND (kind <> 'auto_sync' OR connection_id NOT IN (SELECT id FROM peersync.connection)
       OR EXISTS (SELECT FROM peersync.job AS later
                  WHERE later.kind = 'auto_sync' AND later.connection_id = j.connection_id AND later.id > j.id));

CREATE FUNCTION peersync.retire_jobs(cutoff timestamptz) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM peersync.job
    WHERE id IN (SELECT id FROM peersync.closed_job WHERE finished_at <= cutoff ORDER BY finished_at LIMIT 1000);
END;

-- COMMIT PREPARED wakes nobody, so it has to be watched for.
CREATE FUNCTION peersync.has_prepared_jobs() RETURNS boolean
LANGUAGE sql
RETURN EXISTS (SELECT FROM pg_locks
               WHERE pid IS NULL AND relation = 'peersync.job'::regclass AND mode = 'RowExclusiveLock');

-- Whether a job can start at `moment`, and when to look again if nobody asks before.
CREATE FUNCTION peersync.job_outlook(moment timestamptz, retention interval, has_prepared boolean,
                                     OUT can_start boolean, OUT due_at timestamptz)
LANGUAGE sql
BEGIN ATOMIC
    SELECT EXISTS (SELECT FROM peersync.job, peersync.site_is_enabled WHERE next_attempt_at <= moment),
           least(
               (SELECT min(next_attempt_at) FROM peersync.job WHERE next_attempt_at > moment),
               (SELECT min(next_run) FROM peersync.auto_sync WHERE NOT is_under_way),
               (SELECT finished_at + retention + least(retention, interval '1 minute') FROM peersync.closed_job
                ORDER BY finished_at LIMIT 1),
               -- Its worker may be that of an earlier network worker, and then nobody learns of its death.
               (SELECT moment + interval '1 minute' FROM peersync.job
                WHERE finished_at IS NULL AND status = 'in_progress' LIMIT 1),
               CASE WHEN has_prepared THEN moment + interval '1 second' END);
END;
