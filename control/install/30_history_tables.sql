-- One row a pull, on either side. It outlives its connection.
--
-- A provisional row is written in a transaction of its own, and the pull holds a lock on its uuid while it
-- runs. On the receiver, the pull's own transaction adds a second row when it succeeds, which commits or rolls
-- back with the data and hides the first. So a provisional row that is in progress, unlocked and not hidden
-- belongs to a pull that was rolled back or has crashed.
CREATE TABLE peersync.pull (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    uuid uuid NOT NULL,
    provisional boolean NOT NULL,
    connection_id bigint NOT NULL,
    connection_name text NOT NULL,
    direction text NOT NULL,
    status text NOT NULL,
    purpose text NOT NULL,
    strategy text,
    requester_ip inet,
    initiated_by text,
    error_reason text,
    error_message text,
    requested_at timestamptz NOT NULL,
    started_at timestamptz,
    finished_at timestamptz,

    -- Set while asking again leads to this row: until the approval is used, or the denial has been told.
    fingerprint text,
    -- The filters as first asked for, by table.
    filters jsonb,
    approval_expires_at timestamptz,
    approved_at timestamptz,
    approved_by text,
    denied_at timestamptz,
    denied_by text,
    denial_reason text,

    label text,

    UNIQUE (uuid, provisional)
);
CREATE INDEX pull_connection ON peersync.pull (connection_id, status);
CREATE INDEX pull_requested ON peersync.pull (requested_at);
CREATE INDEX pull_running ON peersync.pull (connection_id) WHERE provisional AND status = 'in_progress';
CREATE INDEX pull_awaited ON peersync.pull (approval_expires_at) WHERE status IN ('pending_approval', 'approved');
CREATE INDEX pull_recent ON peersync.pull (connection_id, requested_at);
CREATE INDEX pull_asked ON peersync.pull (approval_expires_at) WHERE approval_expires_at IS NOT NULL;
CREATE INDEX pull_success ON peersync.pull (connection_id, finished_at) WHERE status = 'completed' AND purpose = 'pull';
SELECT pg_extension_config_dump('peersync.pull', '');
SELECT pg_extension_config_dump('peersync.pull_id_seq', '');

CREATE TABLE peersync.transfer (
    pull_id bigint REFERENCES peersync.pull ON DELETE CASCADE,
    position integer,
    uuid uuid NOT NULL,
    table_name text NOT NULL,
    filter text,
    columns text[],
    records_requested bigint,
    records_transferred bigint NOT NULL,
    bytes_transferred bigint NOT NULL,
    created bigint,
    updated bigint,
    skipped bigint,
    deleted bigint,
    failed bigint,
    triggers_skipped boolean,
    write_path text,
    PRIMARY KEY (pull_id, position)
);
CREATE INDEX transfer_uuid ON peersync.transfer (uuid);
SELECT pg_extension_config_dump('peersync.transfer', '');

-- What a pull could not copy.
CREATE TABLE peersync.omission (
    pull_id bigint PRIMARY KEY REFERENCES peersync.pull ON DELETE CASCADE,
    left_out text[] NOT NULL
);
SELECT pg_extension_config_dump('peersync.omission', '');

-- `entry` has the columns of a pull, with `tables` for its transfers and `began` in microseconds since 1970.
CREATE FUNCTION peersync.record_pull(entry jsonb) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM peersync.pull
    WHERE uuid = (entry ->> 'uuid')::uuid AND provisional AND (entry ->> 'provisional')::boolean;

    WITH added AS (
        INSERT INTO peersync.pull (uuid, provisional, connection_id, connection_name, direction, status, purpose,
                                   strategy, requester_ip, initiated_by, error_reason, error_message, fingerprint,
                                   filters, label, requested_at, started_at, finished_at, approval_expires_at)
        SELECT uuid, provisional, connection_id, connection_name, direction, status, purpose,
               strategy, requester_ip, initiated_by, error_reason, error_message, fingerprint,
               filters, label, began,
               CASE WHEN status IN ('in_progress', 'completed', 'failed', 'cancelled') THEN began END,
               CASE WHEN status IN ('completed', 'failed', 'cancelled') THEN clock_timestamp() END,
               CASE WHEN status IN ('pending_approval', 'approved') THEN began + interval '24 hours' END
        FROM jsonb_populate_record(NULL::peersync.pull, entry),
             to_timestamp((entry ->> 'began')::float8 / 1e6) AS began
        RETURNING id
    ), omitted AS (
        INSERT INTO peersync.omission
        SELECT id, ARRAY(SELECT jsonb_array_elements_text(entry -> 'left_out')) FROM added WHERE entry ? 'left_out'
    )
    INSERT INTO peersync.transfer
    SELECT added.id, t.position, t.uuid, t.table_name, t.filter, t.columns, t.records_requested,
           t.records_transferred, t.bytes_transferred, t.created, t.updated, t.skipped, t.deleted, t.failed,
           t.triggers_skipped, t.write_path
    FROM added, jsonb_populate_recordset(NULL::peersync.transfer, entry -> 'tables') AS t;
END;

CREATE FUNCTION peersync.settle_pull(entry jsonb) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    WITH settled AS (
        UPDATE peersync.pull
        SET provisional = false, status = entry ->> 'status', error_reason = entry ->> 'error_reason',
            error_message = entry ->> 'error_message', finished_at = clock_timestamp()
        WHERE uuid = (entry ->> 'uuid')::uuid AND provisional
        RETURNING id
    )
    UPDATE peersync.transfer AS t
    SET records_transferred = sent.records_transferred, bytes_transferred = sent.bytes_transferred
    FROM settled, jsonb_populate_recordset(NULL::peersync.transfer, entry -> 'tables') AS sent
    WHERE t.pull_id = settled.id AND t.table_name = sent.table_name;
END;

CREATE VIEW peersync.running_pull AS
SELECT id, uuid, connection_id
FROM peersync.pull AS p
WHERE provisional AND status = 'in_progress'
  AND NOT EXISTS (SELECT FROM peersync.pull AS later WHERE later.uuid = p.uuid AND NOT later.provisional);

CREATE FUNCTION peersync.abandoned_among(running uuid[]) RETURNS SETOF uuid
LANGUAGE c ROWS 1 AS 'MODULE_PATHNAME', 'peersync_abandoned_among';

-- Those that the statement sees as running, but that nobody runs any more.
CREATE VIEW peersync.abandoned_pull AS
SELECT uuid FROM peersync.abandoned_among(ARRAY(SELECT uuid FROM peersync.running_pull)) AS uuid;

-- Pulls as they stand now, whether or not maintenance has caught up.
CREATE VIEW peersync.current_pull AS
SELECT p.id, p.uuid, p.provisional, p.connection_id, p.connection_name, p.direction, p.status, p.purpose, p.strategy,
       p.requester_ip, p.initiated_by, p.error_reason, p.error_message, p.requested_at, p.started_at, p.finished_at,
       p.fingerprint, p.filters, p.approval_expires_at, p.approved_at, p.approved_by, p.denied_at, p.denied_by,
       p.denial_reason,
       coalesce(overdue.status, p.status) AS current_status,
       CASE overdue.status
           WHEN 'failed' THEN 'the transaction was rolled back, or its process ended before it finished'
           WHEN 'expired' THEN CASE p.status WHEN 'approved' THEN 'the approval was not used within 24 hours'
                                             ELSE 'nobody approved the request within 24 hours' END
           ELSE p.error_message
       END AS current_error,
       p.label
FROM peersync.pull AS p,
LATERAL (
    SELECT CASE
        WHEN p.provisional AND p.status = 'in_progress' AND p.uuid IN (TABLE peersync.abandoned_pull)
            THEN 'failed'
        WHEN p.status IN ('pending_approval', 'approved') AND p.approval_expires_at <= statement_timestamp()
            THEN 'expired'
    END AS status
) AS overdue
WHERE NOT (p.provisional
           AND EXISTS (SELECT FROM peersync.pull AS later WHERE later.uuid = p.uuid AND NOT later.provisional));

CREATE TABLE peersync.audit (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT clock_timestamp(),
    actor text NOT NULL,
    action text NOT NULL,
    connection_id bigint,
    connection text,
    reason text,
    details jsonb NOT NULL,
    -- Refusals with the same key share a row.
    fold_key text UNIQUE
);
SELECT pg_extension_config_dump('peersync.audit', '');
SELECT pg_extension_config_dump('peersync.audit_id_seq', '');

-- One row an hour for each connection and reason, with at most ten addresses, however many requests come.
CREATE FUNCTION peersync.record_refusal(connection_id bigint, connection text, reason text, message text,
                                        address text) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    INSERT INTO peersync.audit AS a (actor, action, connection_id, connection, reason, details, fold_key)
    VALUES ('pg_peersync', 'request_refused', connection_id, connection, reason,
            jsonb_build_object('count', 1, 'message', message, 'addresses', jsonb_build_array(address),
                               'last_at', clock_timestamp()),
            concat_ws(' ', connection_id, reason, floor(extract(epoch FROM clock_timestamp()) / 3600)))
    ON CONFLICT (fold_key) DO UPDATE
    SET details = excluded.details || jsonb_build_object(
        'count', (a.details -> 'count')::bigint + 1,
        'addresses', CASE WHEN a.details -> 'addresses' ? address OR jsonb_array_length(a.details -> 'addresses') >= 10
                          THEN a.details -> 'addresses'
                          ELSE (a.details -> 'addresses') || to_jsonb(address) END);
END;
