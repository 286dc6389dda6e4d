-- Jobs that commit in steps. src/receive/steps/README.md says how they work.

-- On the sender: a download that has been paid for, and that a peer's job takes in many requests.
CREATE TABLE peersync.job_download (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    job uuid,
    pull_uuid uuid NOT NULL,
    fingerprint text NOT NULL,
    is_approved boolean NOT NULL,
    -- The columns and the filter of each table, which bound every step.
    tables jsonb NOT NULL,
    requests integer NOT NULL DEFAULT 0,
    snapshots integer NOT NULL DEFAULT 1,
    -- Records that have been charged for cuts. As many rows are then free.
    prepaid bigint NOT NULL DEFAULT 0,
    started_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (connection_id, job)
);
SELECT pg_extension_config_dump('peersync.job_download', '');

-- On the receiver: what a job keeps between its attempts.
CREATE TABLE peersync.job_plan (
    job uuid PRIMARY KEY REFERENCES peersync.job (uuid) ON DELETE CASCADE,
    -- A digest of the arguments and the strategy that the job was planned for.
    planned_for bytea,
    -- The sender's name for the snapshot that the steps read, and how many the job has had.
    snapshot text,
    snapshots integer NOT NULL DEFAULT 0,
    -- The sender's ids of the objects that the job has created, and of those whose SQL it has set.
    created text[] NOT NULL DEFAULT '{}',
    rewritten text[] NOT NULL DEFAULT '{}',
    left_out text[] NOT NULL DEFAULT '{}',
    -- Nothing is left but to tell the sender, and to complete the job.
    is_finished boolean NOT NULL DEFAULT false
);
SELECT pg_extension_config_dump('peersync.job_plan', '');

-- A step locks the rows of its tables before the tables themselves, and adds its counts before it commits.
CREATE TABLE peersync.job_table (
    job uuid REFERENCES peersync.job (uuid) ON DELETE CASCADE,
    table_name text,
    position integer NOT NULL,
    transfer_uuid uuid NOT NULL,
    write_path text NOT NULL,
    -- The filter, with the values that now() and the like had when the job began.
    filter jsonb,
    filter_text text,
    -- What max_delete_percent is a share of. It is counted only where that limit applies.
    rows_before bigint,
    -- The transactions of the job that have written the table. It is NULL unless the table was empty before.
    written_by xid[],
    -- Of the current snapshot.
    records bigint NOT NULL DEFAULT 0,
    failed bigint NOT NULL DEFAULT 0,
    -- Of the whole job.
    created bigint NOT NULL DEFAULT 0,
    updated bigint NOT NULL DEFAULT 0,
    deleted bigint NOT NULL DEFAULT 0,
    bytes bigint NOT NULL DEFAULT 0,
    triggers_skipped boolean NOT NULL DEFAULT false,
    PRIMARY KEY (job, table_name)
);
SELECT pg_extension_config_dump('peersync.job_table', '');

-- A worker claims a step by locking its row, and marks it as done in the transaction that writes its rows.
CREATE TABLE peersync.job_step (
    job uuid REFERENCES peersync.job (uuid) ON DELETE CASCADE,
    position integer,
    -- No step starts while one of an earlier stage is pending.
    stage integer NOT NULL,
    kind text NOT NULL,
    tables text[] NOT NULL,
    range jsonb,
    -- pending, put_off or done.
    status text NOT NULL DEFAULT 'pending',
    is_second_try boolean NOT NULL DEFAULT false,
    -- The attempt at the job that did it.
    attempt integer,
    -- What a further worker has met, for the job's own worker to raise.
    error jsonb,
    PRIMARY KEY (job, position)
);
CREATE INDEX job_step_pending ON peersync.job_step (job, stage, position) WHERE status = 'pending';
SELECT pg_extension_config_dump('peersync.job_step', '');

-- A run of auto-sync follows its connection's settings, and any job its connection's default strategy. If these
-- have changed since the last attempt, the job begins anew with the rows that are here by now.
CREATE FUNCTION peersync.begin_stepped_attempt(of_job uuid, strategy text) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    WITH begun AS (
        INSERT INTO peersync.job_plan AS p (job, planned_for)
        SELECT uuid, sha256(textsend(strategy || (arguments - 'password')::text)) FROM peersync.job WHERE uuid = of_job
        ON CONFLICT (job) DO UPDATE SET planned_for = excluded.planned_for, snapshot = NULL, is_finished = false
        WHERE p.planned_for <> excluded.planned_for
        RETURNING job
    )
    DELETE FROM peersync.job_table WHERE job IN (TABLE begun);

    UPDATE peersync.job_step SET error = NULL WHERE job = of_job AND error IS NOT NULL;
END;

-- `tables` has the columns that a table begins with. Each attempt has its own transfers in the history, and the rows
-- that were rejected so far go along with them.
CREATE FUNCTION peersync.enter_job_tables(of_job uuid, tables jsonb) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    UPDATE peersync.rejected_row AS r SET transfer_uuid = given.transfer_uuid
    FROM peersync.job_table AS t JOIN jsonb_populate_recordset(NULL::peersync.job_table, tables) AS given USING (table_name)
    WHERE t.job = of_job AND r.transfer_uuid = t.transfer_uuid;

    INSERT INTO peersync.job_table (job, table_name, position, transfer_uuid, write_path, filter, filter_text,
                                    rows_before, written_by)
    SELECT of_job, table_name, position, transfer_uuid, write_path, filter, filter_text, rows_before, written_by
    FROM jsonb_populate_recordset(NULL::peersync.job_table, tables)
    ON CONFLICT (job, table_name) DO UPDATE
    SET (position, transfer_uuid, write_path) = (excluded.position, excluded.transfer_uuid, excluded.write_path);
END;

CREATE FUNCTION peersync.replace_job_steps(of_job uuid, new_snapshot text, steps jsonb) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM peersync.job_step WHERE job = of_job;

    INSERT INTO peersync.job_step (job, position, stage, kind, tables, range)
    SELECT of_job, position, stage, kind, tables, range FROM jsonb_populate_recordset(NULL::peersync.job_step, steps);

    UPDATE peersync.job_plan SET snapshot = new_snapshot, snapshots = snapshots + 1 WHERE job = of_job;
END;

-- The steps that were put off get a second try, since what stood in their way may be gone. Those that fail again
-- give way to one step with all their tables. Returns whether that leaves anything to do.
CREATE FUNCTION peersync.take_up_put_off_steps(of_job uuid) RETURNS boolean
LANGUAGE sql
BEGIN ATOMIC
    UPDATE peersync.job_step SET status = 'pending', is_second_try = true
    WHERE job = of_job AND status = 'put_off' AND NOT is_second_try;

    WITH put_off AS (
        DELETE FROM peersync.job_step WHERE job = of_job AND status = 'put_off' RETURNING tables
    )
    INSERT INTO peersync.job_step (job, position, stage, kind, tables)
    SELECT of_job, max(position) + 1, max(stage) + 1, 'mend', ARRAY(SELECT DISTINCT unnest(tables) FROM put_off)
    FROM peersync.job_step WHERE job = of_job
    HAVING EXISTS (TABLE put_off);

    SELECT EXISTS (SELECT FROM peersync.job_step WHERE job = of_job AND status = 'pending');
END;

-- An attempt that has committed a step does not bring a job nearer to giving up. A job that keeps losing its
-- snapshot commits the same steps again and again, so for that one it does.
CREATE FUNCTION peersync.has_come_further(of_job uuid, in_attempt integer) RETURNS boolean
LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM peersync.job_step JOIN peersync.job_plan USING (job)
               WHERE job = of_job AND attempt = in_attempt AND snapshots < 16);
