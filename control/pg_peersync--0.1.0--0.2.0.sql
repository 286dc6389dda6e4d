\echo Use "ALTER EXTENSION pg_peersync UPDATE" to load this file. \quit

-- CONTRIBUTING.md has the rules for this script, and install/ has the comments on what it defines.
SELECT set_config('pg_peersync.old_members', array_agg(objid)::text, true) FROM pg_depend
WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_peersync');

-- Declaring arguments and connection settings.

CREATE FUNCTION peersync.add_arguments(function_names name[], arguments text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    function oid;
BEGIN
    FOR function IN
        SELECT p.oid
        FROM pg_proc AS p
        JOIN pg_depend AS d ON (d.classid, d.objid, d.deptype) = (p.tableoid, p.oid, 'e')
        JOIN pg_extension AS e ON e.oid = d.refobjid AND e.extname = 'pg_peersync'
        WHERE p.proname = ANY (function_names)
    LOOP
        EXECUTE format('CREATE FUNCTION peersync.new_signature(%s, %s) RETURNS %s LANGUAGE internal AS ''void_in''',
                       pg_get_function_arguments(function), arguments, pg_get_function_result(function));
        UPDATE pg_proc
        SET (pronargs, pronargdefaults, proargtypes, proallargtypes, proargmodes, proargnames, proargdefaults) = (
            SELECT pronargs, pronargdefaults, proargtypes, proallargtypes, proargmodes, proargnames, proargdefaults
            FROM pg_proc WHERE oid = to_regproc('peersync.new_signature'))
        WHERE oid = function;
        DROP FUNCTION peersync.new_signature;
    END LOOP;
END
$$;

CREATE FUNCTION peersync.add_connection_setting(setting name, type regtype, default_value text DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    connections regclass := (SELECT format('%s.sync_connections', extnamespace::regnamespace)
                             FROM pg_extension WHERE extname = 'pg_peersync');
BEGIN
    EXECUTE format('ALTER TABLE peersync.connection ADD COLUMN %I %s %s', setting, type,
                   'NOT NULL DEFAULT ' || quote_literal(default_value));
    EXECUTE format('CREATE OR REPLACE VIEW %s WITH (security_barrier) AS %s', connections,
                   regexp_replace(pg_get_viewdef(connections), '\n {3}FROM ', format(', c.%I FROM ', setting)));
    PERFORM peersync.add_arguments('{sync_create_connection, sync_update_connection}',
                                   format('%I %s DEFAULT NULL', setting, type));
END
$$;

-- The history has a pull's label, how each table was written, and what was left out.

ALTER TABLE peersync.pull ADD COLUMN label text;
CREATE INDEX pull_recent ON peersync.pull (connection_id, requested_at);
CREATE INDEX pull_asked ON peersync.pull (approval_expires_at) WHERE approval_expires_at IS NOT NULL;
CREATE INDEX pull_success ON peersync.pull (connection_id, finished_at) WHERE status = 'completed' AND purpose = 'pull';

CREATE OR REPLACE VIEW peersync.current_pull AS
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

ALTER TABLE peersync.transfer ADD COLUMN write_path text;

CREATE TABLE peersync.omission (
    pull_id bigint PRIMARY KEY REFERENCES peersync.pull ON DELETE CASCADE,
    left_out text[] NOT NULL
);
SELECT pg_extension_config_dump('peersync.omission', '');

CREATE OR REPLACE FUNCTION peersync.record_pull(entry jsonb) RETURNS void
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

CREATE OR REPLACE FUNCTION peersync.settle_pull(entry jsonb) RETURNS void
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

CREATE OR REPLACE VIEW sync_transfers WITH (security_barrier) AS
SELECT t.uuid, coalesce(c.name, p.connection_name) AS connection, p.direction, t.table_name,
       p.current_status AS status, p.strategy, p.purpose, t.filter, t.columns, t.records_requested,
       t.created, t.updated, t.skipped, t.deleted, t.failed,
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

-- Rules stay with what is rebuilt, and sync_connections shows them under today's names.

CREATE TABLE peersync.name_binding (
    connection_id bigint NOT NULL REFERENCES peersync.connection ON DELETE CASCADE,
    kind text NOT NULL,
    entry text NOT NULL,
    schema_name text NOT NULL,
    table_name text NOT NULL,
    column_name text NOT NULL
);
CREATE INDEX name_binding_connection ON peersync.name_binding (connection_id);
SELECT pg_extension_config_dump('peersync.name_binding', '');

CREATE TABLE peersync.subquery_table (
    connection_id bigint NOT NULL REFERENCES peersync.connection ON DELETE CASCADE,
    setting text NOT NULL,
    entry text NOT NULL,
    sql text NOT NULL,
    table_name text[] NOT NULL,
    captured_columns text[] NOT NULL
);
CREATE INDEX subquery_table_connection ON peersync.subquery_table (connection_id);
SELECT pg_extension_config_dump('peersync.subquery_table', '');

CREATE TABLE peersync.renamed_input (
    connection_id bigint NOT NULL REFERENCES peersync.connection ON DELETE CASCADE,
    setting text NOT NULL,
    entry text NOT NULL,
    sql text NOT NULL,
    old_name text[] NOT NULL,
    new_name text[] NOT NULL
);
SELECT pg_extension_config_dump('peersync.renamed_input', '');

CREATE TABLE peersync.listed_name (
    connection_id bigint NOT NULL REFERENCES peersync.connection ON DELETE CASCADE,
    entry text NOT NULL,
    listed_as text NOT NULL,
    bypassed_rules text[] NOT NULL
);
CREATE INDEX listed_name_connection ON peersync.listed_name (connection_id);
SELECT pg_extension_config_dump('peersync.listed_name', '');

CREATE VIEW peersync.generation_input AS
SELECT adrelid AS relation, made.attname AS generated, used.attname AS input
FROM pg_attrdef
JOIN pg_attribute AS made ON (made.attrelid, made.attnum) = (adrelid, adnum) AND made.attgenerated <> ''
JOIN pg_depend ON (classid, objid, refclassid) = ('pg_attrdef'::regclass, pg_attrdef.oid, 'pg_class'::regclass)
JOIN pg_attribute AS used ON (used.attrelid, used.attnum) = (refobjid, refobjsubid) AND used.attnum <> adnum;

CREATE FUNCTION peersync.exclusions_today(connection_id bigint) RETURNS text[]
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'peersync_exclusions_today';

CREATE FUNCTION peersync.row_filters_today(connection_id bigint) RETURNS jsonb
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'peersync_row_filters_today';

CREATE FUNCTION peersync.masks_today(connection_id bigint, masks jsonb) RETURNS jsonb
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'peersync_masks_today';

ALTER EXTENSION pg_peersync DROP EVENT TRIGGER peersync_pin_before_rename;
DROP EVENT TRIGGER peersync_pin_before_rename;
CREATE EVENT TRIGGER peersync_pin_before_rename ON ddl_command_start
WHEN TAG IN ('ALTER TABLE', 'ALTER VIEW', 'ALTER MATERIALIZED VIEW', 'ALTER FOREIGN TABLE', 'ALTER INDEX',
             'ALTER SCHEMA', 'ALTER TYPE', 'CREATE VIEW', 'DROP TABLE', 'DROP VIEW', 'DROP MATERIALIZED VIEW',
             'DROP FOREIGN TABLE', 'DROP SCHEMA', 'DROP OWNED')
EXECUTE FUNCTION peersync.pin_before_rename();
ALTER EVENT TRIGGER peersync_pin_before_rename ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER peersync_pin_before_rename IS 'keeps what is renamed or rebuilt under the rules that hide it';

CREATE OR REPLACE VIEW sync_connections WITH (security_barrier) AS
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

CREATE OR REPLACE VIEW peersync.privilege AS
SELECT grant_kind, identity, CASE type WHEN 'view' THEN 'SELECT' ELSE 'EXECUTE' END AS privilege,
       CASE
           WHEN name IN ('role_of', 'abandoned_among', 'running_transfers', -- The views call these six.
                         'exclusions_today', 'row_filters_today', 'masks_today',
                         'sync_connections', 'sync_transfers', 'sync_overview', 'sync_enabled', 'sync_get_config',
                         'sync_get_connection', 'sync_list_connections', 'sync_count_connections',
                         'sync_expiring_soon', 'sync_find_by_site_url', 'sync_list_transfers',
                         'sync_connection_stats', 'sync_jobs', 'sync_progress', 'sync_pulls', 'sync_health')
               THEN ARRAY['admin', 'monitor', 'pull']
           WHEN name IN ('sync_audit', 'sync_table_allowed', 'sync_requires_approval', 'sync_remaining_downloads',
                         'sync_remaining_records', 'sync_unreviewed_columns', 'unreviewed_columns',
                         'sync_dashboard', 'sync_digest_cache', 'digest_cache_files')
               THEN ARRAY['admin', 'monitor']
           WHEN name IN ('sync_pull', 'sync_list_tables', 'sync_get_schema', 'sync_export_records',
                         'sync_import_records', 'sync_rejected_rows', 'sync_pull_async', 'sync_import_async',
                         'sync_wait', 'sync_cancel', 'sync_schema_diff', 'sync_diff', 'sync_quota')
               THEN ARRAY['admin', 'pull']
           WHEN schema <> 'peersync' AND name <> 'sync_grant'
               THEN ARRAY['admin']
       END AS accesses
FROM peersync.member;

-- An exclusion that was typed with the quotes of an SQL string can only have meant the name inside them.
UPDATE peersync.connection
SET excluded_tables = excluded_tables || ARRAY(
    SELECT btrim(entry, '''`') FROM unnest(excluded_tables) AS entry WHERE entry ~ '^[''`][\w*]+(\.[\w*]+)?[''`]$')
WHERE EXISTS (SELECT FROM unnest(excluded_tables) AS entry WHERE entry ~ '^[''`][\w*]+(\.[\w*]+)?[''`]$');

-- A definition leaves out the triggers that extensions put on a table.

CREATE OR REPLACE FUNCTION peersync.table_definition(of_table oid, hidden oid[], referable oid[]) RETURNS jsonb
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET standard_conforming_strings = on SET jit = off
BEGIN ATOMIC
    WITH part AS (
        SELECT of_table AS id, NULL::oid AS parent, 0 AS level
        UNION ALL
        SELECT relid, parentrelid, level FROM pg_partition_tree(of_table)
        WHERE level > 0 AND NOT EXISTS (SELECT FROM pg_partition_ancestors(relid) a WHERE a.relid = ANY (hidden))
    )
    SELECT jsonb_build_object(
        'types', peersync.types_json(of_table),
        'columns', peersync.columns_json(of_table),
        'inherits', ARRAY(SELECT peersync.relation_json(inhparent) FROM pg_inherits JOIN pg_class ON oid = inhrelid
                          WHERE inhrelid = of_table AND NOT relispartition AND inhparent = ANY (referable)
                          ORDER BY inhseqno),
        'parts', ARRAY(
            SELECT peersync.relation_json(id) || jsonb_build_object(
                       'parent', peersync.relation_json(parent),
                       'bound', CASE WHEN level > 0 THEN pg_get_expr(relpartbound, id) END,
                       'partitioning', pg_get_partkeydef(id),
                       'checks', peersync.checks_json(id, 0, level = 0),
                       'indexes', peersync.indexes_json(id, level = 0),
                       'references', peersync.references_json(id, level = 0, referable))
            FROM part JOIN pg_class ON oid = id ORDER BY level, id),
        'not_described', ARRAY(
            SELECT format('trigger %I', tgname) FROM pg_trigger JOIN pg_proc f ON f.oid = tgfoid
            WHERE tgrelid = of_table AND NOT tgisinternal
              AND NOT EXISTS (SELECT FROM pg_depend
                              WHERE classid = 'pg_namespace'::regclass AND objid = f.pronamespace AND deptype = 'e')
            UNION ALL
            SELECT format('constraint %I', conname) FROM pg_constraint
            WHERE conrelid IN (SELECT id FROM part) AND conislocal AND NOT peersync.is_plain_constraint(oid)
            UNION ALL
            SELECT 'row security' FROM pg_class WHERE oid = of_table AND relrowsecurity
            UNION ALL
            SELECT DISTINCT 'a foreign key to a table that is not offered' FROM pg_constraint JOIN part ON id = conrelid
            WHERE contype = 'f' AND conparentid = 0 AND confrelid <> ALL (referable)));
END;

-- More masks, reviews of new columns, and references without a foreign key.

DROP FUNCTION peersync.pseudonym;
CREATE FUNCTION peersync.pseudonym(kind text, argument text, key text, value anyelement, max_length integer,
                                   ceiling double precision) RETURNS anyelement
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'peersync_pseudonym';

CREATE FUNCTION peersync.room_in_partitions(of_table oid, hidden oid[]) RETURNS text
LANGUAGE sql STABLE SET DateStyle = ISO SET extra_float_digits = 3
BEGIN ATOMIC
    SELECT '(' || coalesce(string_agg('(' || coalesce(pg_get_partition_constraintdef(relid), 'true') || ')', ' OR '),
                           'false') || ') IS TRUE'
    FROM pg_partition_tree(of_table)
    WHERE isleaf AND NOT EXISTS (SELECT FROM pg_partition_ancestors(relid) a WHERE a.relid = ANY (hidden))
    HAVING EXISTS (SELECT FROM pg_partition_tree(of_table) JOIN pg_partitioned_table ON partrelid = relid
                   WHERE partdefid = 0 OR partdefid = ANY (hidden));
END;

CREATE TABLE peersync.reviewed_table (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    relation regclass,
    columns name[] NOT NULL,
    PRIMARY KEY (relation, connection_id)
);
SELECT pg_extension_config_dump('peersync.reviewed_table',
    'WHERE EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = relation)');

CREATE FUNCTION peersync.accept_columns(connection bigint, tables oid[]) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    INSERT INTO peersync.reviewed_table
    SELECT connection, id, ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = id AND attnum > 0 AND NOT attisdropped)
    FROM unnest(tables) AS id
    ON CONFLICT (relation, connection_id) DO UPDATE SET columns = excluded.columns;
END;

CREATE FUNCTION peersync.columns_to_review(connection bigint, tables oid[])
RETURNS TABLE (relation oid, column_name name)
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT id, attname
    FROM unnest(tables) AS id,
         LATERAL (SELECT ARRAY(SELECT unnest(columns) FROM peersync.reviewed_table AS r
                               WHERE r.connection_id = connection
                                 AND r.relation = ANY (id::regclass || ARRAY(SELECT pg_partition_ancestors(id))))
                  OFFSET 0) AS reviewed (names),
         pg_attribute
    WHERE attrelid = id AND attnum > 0 AND NOT attisdropped AND attname <> ALL (names)
    ORDER BY id, attnum;
END;

CREATE FUNCTION peersync.forget_dropped() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    dropped record;
BEGIN
    -- The statement may have dropped this extension.
    IF to_regclass('peersync.reviewed_table') IS NULL THEN
        RETURN;
    END IF;
    FOR dropped IN
        SELECT objid::regclass AS relation, objsubid, address_names[3]::name AS column_name
        FROM pg_event_trigger_dropped_objects()
        WHERE classid = 'pg_class'::regclass AND NOT is_temporary AND object_type NOT IN ('index', 'toast table')
    LOOP
        IF dropped.objsubid = 0 THEN
            DELETE FROM peersync.reviewed_table WHERE relation = dropped.relation;
        ELSE
            UPDATE peersync.reviewed_table SET columns = array_remove(columns, dropped.column_name)
            WHERE relation = dropped.relation;
        END IF;
    END LOOP;
END
$$;

CREATE EVENT TRIGGER peersync_forget_dropped ON sql_drop EXECUTE FUNCTION peersync.forget_dropped();
ALTER EVENT TRIGGER peersync_forget_dropped ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER peersync_forget_dropped IS 'makes a table or a column that is rebuilt count as new';

CREATE FUNCTION sync_review_columns(connection text, tables text DEFAULT '*')
RETURNS TABLE (table_name text, column_name text, data_type text)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
CREATE FUNCTION sync_review_columns(connection text, tables text[])
RETURNS TABLE (table_name text, column_name text, data_type text)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_review_columns(text, text) IS 'accept today''s columns; returns those that were new';
COMMENT ON FUNCTION sync_review_columns(text, text[]) IS 'accept today''s columns; returns those that were new';

CREATE FUNCTION sync_suggest_masks(connection text)
RETURNS TABLE (table_name text, column_name text, kind text, mask jsonb, reason text)
LANGUAGE c ROWS 100 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_suggest_masks IS 'masks for the personal data and secrets that a connection serves bare';

CREATE FUNCTION peersync.unreviewed_columns(connection_id bigint)
RETURNS TABLE (table_name text, column_name text, data_type text, suggested_mask jsonb)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME', 'peersync_unreviewed_columns';

CREATE VIEW sync_unreviewed_columns AS
SELECT c.name AS connection, new.*
FROM peersync.connection AS c, peersync.unreviewed_columns(c.id) AS new
WHERE c.direction = 'sender' AND c.status <> 'revoked';
COMMENT ON VIEW sync_unreviewed_columns IS 'the columns that have appeared since each connection''s last review';

SELECT peersync.add_connection_setting('new_columns', 'text', 'serve');
SELECT peersync.add_connection_setting('extra_references', 'jsonb', '[]');

-- The columns that there are today count as reviewed.
SELECT peersync.accept_columns(id, ARRAY(SELECT t.id FROM peersync.users_tables(NULL) AS t))
FROM peersync.connection WHERE direction = 'sender' AND status <> 'revoked';

-- Copies that follow migrations.

SELECT peersync.add_arguments('{sync_pull, sync_pull_async}', $$
    alter_schema text DEFAULT 'none',
    copy_code boolean DEFAULT false,
    exclude text DEFAULT NULL,
    label text DEFAULT NULL,
    set_columns jsonb DEFAULT NULL,
    version_column text DEFAULT NULL
$$);
SELECT peersync.add_connection_setting('share_code', 'boolean', 'false');

-- Jobs in steps.

CREATE TABLE peersync.job_download (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    job uuid,
    pull_uuid uuid NOT NULL,
    fingerprint text NOT NULL,
    is_approved boolean NOT NULL,
    tables jsonb NOT NULL,
    requests integer NOT NULL DEFAULT 0,
    snapshots integer NOT NULL DEFAULT 1,
    prepaid bigint NOT NULL DEFAULT 0,
    started_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (connection_id, job)
);
SELECT pg_extension_config_dump('peersync.job_download', '');

CREATE TABLE peersync.job_plan (
    job uuid PRIMARY KEY REFERENCES peersync.job (uuid) ON DELETE CASCADE,
    planned_for bytea,
    snapshot text,
    snapshots integer NOT NULL DEFAULT 0,
    created text[] NOT NULL DEFAULT '{}',
    rewritten text[] NOT NULL DEFAULT '{}',
    left_out text[] NOT NULL DEFAULT '{}',
    is_finished boolean NOT NULL DEFAULT false
);
SELECT pg_extension_config_dump('peersync.job_plan', '');

CREATE TABLE peersync.job_table (
    job uuid REFERENCES peersync.job (uuid) ON DELETE CASCADE,
    table_name text,
    position integer NOT NULL,
    transfer_uuid uuid NOT NULL,
    write_path text NOT NULL,
    filter jsonb,
    filter_text text,
    rows_before bigint,
    written_by xid[],
    records bigint NOT NULL DEFAULT 0,
    failed bigint NOT NULL DEFAULT 0,
    created bigint NOT NULL DEFAULT 0,
    updated bigint NOT NULL DEFAULT 0,
    deleted bigint NOT NULL DEFAULT 0,
    bytes bigint NOT NULL DEFAULT 0,
    triggers_skipped boolean NOT NULL DEFAULT false,
    PRIMARY KEY (job, table_name)
);
SELECT pg_extension_config_dump('peersync.job_table', '');

CREATE TABLE peersync.job_step (
    job uuid REFERENCES peersync.job (uuid) ON DELETE CASCADE,
    position integer,
    stage integer NOT NULL,
    kind text NOT NULL,
    tables text[] NOT NULL,
    range jsonb,
    status text NOT NULL DEFAULT 'pending',
    is_second_try boolean NOT NULL DEFAULT false,
    attempt integer,
    error jsonb,
    PRIMARY KEY (job, position)
);
CREATE INDEX job_step_pending ON peersync.job_step (job, stage, position) WHERE status = 'pending';
SELECT pg_extension_config_dump('peersync.job_step', '');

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

CREATE FUNCTION peersync.has_come_further(of_job uuid, in_attempt integer) RETURNS boolean
LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM peersync.job_step JOIN peersync.job_plan USING (job)
               WHERE job = of_job AND attempt = in_attempt AND snapshots < 16);

SELECT peersync.add_arguments('{sync_pull_async}', $$
    in_steps boolean DEFAULT false,
    workers integer DEFAULT 1,
    step_rows bigint DEFAULT NULL
$$);

CREATE OR REPLACE VIEW sync_jobs WITH (security_barrier) AS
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

CREATE FUNCTION peersync.schema_objects(tables oid[], schemas text[], with_code boolean)
RETURNS TABLE (id text, kind text, parent text, schema text, name text, properties text[], needs text[], uses text[])
LANGUAGE sql STABLE
SET search_path = pg_catalog, pg_temp SET standard_conforming_strings = on SET quote_all_identifiers = off SET jit = off
AS $$
WITH member AS MATERIALIZED (
    SELECT classid, objid, refobjid AS extension FROM pg_depend WHERE deptype = 'e'
), home AS (
    SELECT oid, nspname, tableoid AS catalog FROM pg_namespace
    WHERE nspname = ANY (schemas) AND (tableoid, oid) NOT IN (SELECT classid, objid FROM member)
), listed (oid) AS (
    SELECT DISTINCT unnest(tables)
), relation AS MATERIALIZED (
    SELECT c.*, c.tableoid AS catalog, nspname, c.oid IN (TABLE listed) AS is_listed,
           c.oid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent IN (TABLE listed)) AS has_listed_parent,
           CASE relkind WHEN 'c' THEN '1247.' || reltype ELSE '1259.' || c.oid END || '.0' AS key
    FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace
    WHERE c.oid IN (TABLE listed)
       OR relkind IN ('v', 'm', 'c', 'S') AND n.oid IN (SELECT oid FROM home)
          AND (c.tableoid, c.oid) NOT IN (SELECT classid, objid FROM member)
          AND ('pg_type'::regclass::oid, reltype) NOT IN (SELECT classid, objid FROM member)
), own_type AS MATERIALIZED (
    SELECT t.*, t.tableoid AS catalog, nspname FROM pg_type AS t JOIN home ON home.oid = typnamespace
    WHERE (typtype IN ('e', 'd', 'r') OR typrelid IN (SELECT oid FROM relation WHERE relkind = 'c'))
      AND (t.tableoid, t.oid) NOT IN (SELECT classid, objid FROM member)
), own_index AS MATERIALIZED (
    SELECT i.*, c.relname, c.reloptions, c.tableoid AS catalog, r.key, r.nspname, k.oid AS constraint_id,
           ARRAY[CASE WHEN indisreplident THEN 'replica_identity=' END, CASE WHEN indisclustered THEN 'clustered=' END,
                 'targets=' || (SELECT string_agg(attnum || '=' || attstattarget, E'\n' ORDER BY attnum)
                                FROM pg_attribute WHERE attrelid = c.oid AND attstattarget >= 0),
                 'part_of=' || (SELECT coalesce('2606.' || whole.oid, '1259.' || inhparent) || '.0' FROM pg_inherits
                                LEFT JOIN pg_constraint AS whole ON conindid = inhparent AND contype IN ('p', 'u', 'x')
                                WHERE inhrelid = c.oid AND c.relispartition AND r.has_listed_parent)] AS roles
    FROM relation AS r
    JOIN pg_index AS i ON indrelid = r.oid
    JOIN pg_class AS c ON c.oid = indexrelid
    LEFT JOIN pg_constraint AS k ON conindid = indexrelid AND conrelid = indrelid AND contype IN ('p', 'u', 'x')
    -- The index of a partitioned table is invalid as long as one partition's is not attached to it.
    WHERE indisvalid OR c.relkind = 'I'
), routine AS (
    SELECT p.*, p.tableoid AS catalog, nspname FROM pg_proc AS p JOIN home ON home.oid = pronamespace
    WHERE NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid) = (p.tableoid, p.oid) AND deptype IN ('e', 'i'))
), rare (catalog, oid, nspname) AS (
    SELECT classid, objid, nspname FROM pg_depend JOIN home ON (refclassid, refobjid) = (catalog, oid)
    WHERE classid = ANY ('{pg_operator, pg_opclass, pg_opfamily, pg_conversion, pg_ts_config, pg_ts_dict, pg_ts_parser,
                           pg_ts_template}'::regclass[])
       OR classid = 'pg_class'::regclass AND objid IN (SELECT ftrelid FROM pg_foreign_table EXCEPT TABLE listed)
       OR classid = 'pg_type'::regclass AND objid IN (SELECT oid FROM pg_type WHERE typtype IN ('b', 'p') AND typelem = 0)
    UNION
    SELECT c.tableoid, c.oid, min(nspname)
    FROM pg_cast AS c
    JOIN pg_type AS t ON t.oid IN (castsource, casttarget)
    LEFT JOIN pg_proc AS p ON p.oid = castfunc
    JOIN home ON home.oid IN (typnamespace, pronamespace)
    WHERE c.oid >= 16384 AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'i'))
    GROUP BY 1, 2
    UNION SELECT tableoid, oid, '' FROM pg_event_trigger
    UNION SELECT tableoid, oid, '' FROM pg_publication
    UNION SELECT tableoid, oid, '' FROM pg_foreign_data_wrapper
    UNION SELECT tableoid, oid, '' FROM pg_foreign_server
), object (catalog, oid, number, kind, parent, schema, name, properties, position, part_catalog, part, needs_part) AS (
    SELECT catalog, oid, 0, 'schema', NULL::text, '', nspname::text, '{}'::text[], 0::float8, 0::oid, 0::oid, false
    FROM home
    UNION ALL
    SELECT tableoid, oid, 0, 'extension', NULL, '', extname, ARRAY['schema=' || (SELECT nspname FROM pg_namespace
                                                                                 WHERE oid = extnamespace)], 0, 0, 0, false
    FROM pg_extension WHERE extname NOT IN ('plpgsql', 'pg_peersync')
    UNION ALL
    SELECT c.tableoid, c.oid, 0, 'collation', NULL, nspname, collname,
           ARRAY['options=' || concat_ws(E'\n',
               'provider=' || CASE collprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END,
               'locale=' || coalesce(newer ->> 'colllocale', newer ->> 'colliculocale'),
               CASE collprovider WHEN 'c' THEN format(E'lc_collate=%s\nlc_ctype=%s', collcollate, collctype) END,
               'rules=' || (newer ->> 'collicurules'), 'deterministic=' || collisdeterministic)], 0, 0, 0, false
    FROM pg_collation AS c JOIN home ON home.oid = collnamespace, to_jsonb(c) AS newer
    WHERE (c.tableoid, c.oid) NOT IN (SELECT classid, objid FROM member)
    UNION ALL
    SELECT catalog, oid, 0,
           CASE typtype WHEN 'e' THEN 'enum' WHEN 'd' THEN 'domain' WHEN 'r' THEN 'range' ELSE 'composite' END,
           NULL, nspname, typname,
           ARRAY['type=' || format_type(coalesce(rngsubtype, nullif(typbasetype, 0)), typtypmod),
                 'collation=' || (SELECT nullif(coalesce(rngcollation, t.typcollation), base.typcollation)::regcollation
                                  FROM pg_type AS base WHERE base.oid = coalesce(rngsubtype, t.typbasetype)),
                 CASE WHEN typnotnull THEN 'not_null=' END, 'sql=' || pg_get_expr(typdefaultbin, 0),
                 'operator_class=' || (SELECT format('%s.%I', opcnamespace::regnamespace, opcname) FROM pg_opclass
                                       WHERE oid = rngsubopc AND NOT opcdefault),
                 'difference=' || nullif(rngsubdiff, 0)::regproc, 'multirange=' || rngmultitypid::regtype,
                 CASE WHEN rngcanonical <> 0 THEN 'withheld=it has a canonical function' END], 0, 0, 0, false
    FROM own_type AS t LEFT JOIN pg_range ON rngtypid = oid
    UNION ALL
    SELECT e.tableoid, e.oid, 0, 'label', '1247.' || t.oid || '.0', nspname, enumlabel, '{}', enumsortorder, 0, 0, false
    FROM own_type AS t JOIN pg_enum AS e ON enumtypid = t.oid
    UNION ALL
    SELECT catalog, oid, 0, 'sequence', NULL, nspname, relname,
           ARRAY['type=' || seqtypid::regtype, 'start=' || seqstart, 'increment=' || seqincrement, 'minvalue=' || seqmin,
                 'maxvalue=' || seqmax, 'cache=' || seqcache, CASE WHEN seqcycle THEN 'cycle=' END,
                 CASE relpersistence WHEN 'u' THEN 'unlogged=' END, 'owner=1259.' || refobjid || '.' || refobjsubid,
                 CASE deptype WHEN 'i' THEN 'identity=' END,
                 'tables=' || concat_ws(' ', refobjid, (
                     SELECT string_agg(adrelid::text, ' ') FROM pg_depend AS d JOIN pg_attrdef AS a ON a.oid = d.objid
                     WHERE (d.classid, d.refclassid, d.refobjid) = (a.tableoid, r.catalog, r.oid)))], 0, 0, 0, false
    FROM relation AS r
    JOIN pg_sequence ON seqrelid = oid
    LEFT JOIN pg_depend ON (classid, objid, refclassid) = (catalog, oid, catalog) AND deptype IN ('a', 'i')
    UNION ALL
    SELECT catalog, oid, 0, CASE WHEN is_listed THEN 'table' ELSE 'view' END, NULL, nspname, relname,
           CASE WHEN is_listed AND relkind NOT IN ('r', 'p') THEN '{}' ELSE
               ARRAY['options=' || nullif(array_to_string(reloptions || ARRAY(
                         SELECT 'toast.' || unnest(reloptions) FROM pg_class WHERE oid = r.reltoastrelid), E'\n'), ''),
                     'method=' || (SELECT amname FROM pg_am WHERE oid = relam AND amname <> 'heap'),
                     'tablespace=' || (SELECT spcname FROM pg_tablespace WHERE oid = reltablespace)]
               || CASE WHEN is_listed THEN
                      ARRAY[CASE relpersistence WHEN 'u' THEN 'unlogged=' END, 'of_type=' || nullif(reloftype, 0)::regtype,
                            'replica_identity=' || CASE relreplident WHEN 'f' THEN 'FULL' WHEN 'n' THEN 'NOTHING'
                                                                     WHEN 'i' THEN 'USING INDEX' END,
                            CASE WHEN relrowsecurity THEN 'row_security=' END,
                            CASE WHEN relforcerowsecurity THEN 'forced_row_security=' END,
                            'firing=' || (SELECT string_agg(tgname || '=' || tgenabled::text, E'\n' ORDER BY tgname)
                                          FROM pg_trigger WHERE tgrelid = r.oid AND tgparentid <> 0 AND NOT tgisinternal
                                                            AND with_code AND has_listed_parent),
                            CASE relkind WHEN 'p' THEN 'partition_key=' || pg_get_partkeydef(oid) END]
                  ELSE
                      ARRAY[CASE relkind WHEN 'm' THEN 'keyword=MATERIALIZED VIEW' ELSE 'keyword=VIEW' END,
                            CASE WHEN with_code THEN 'sql=' || rtrim(pg_get_viewdef(oid), ';') END,
                            CASE WHEN with_code THEN (
                                SELECT 'signature=' || string_agg(format('%I %s %s,', attname, format_type(atttypid, atttypmod),
                                                                         attcollation::regcollation), '' ORDER BY attnum)
                                FROM pg_attribute WHERE attrelid = r.oid AND attnum > 0) END,
                            CASE WHEN NOT relispopulated THEN 'unpopulated=' END]
                  END
           END || ARRAY['bound=' || CASE WHEN has_listed_parent THEN pg_get_expr(relpartbound, oid) END,
                        'parents=' || (SELECT string_agg('1259.' || inhparent || '.0', ' ' ORDER BY inhseqno)
                                       FROM pg_inherits WHERE inhrelid = r.oid AND inhparent IN (TABLE listed))],
           0, 'pg_rewrite'::regclass,
           (SELECT oid FROM pg_rewrite WHERE ev_class = r.oid AND rulename = '_RETURN' AND NOT is_listed), true
    FROM relation AS r WHERE relkind NOT IN ('c', 'S')
    UNION ALL
    SELECT catalog, r.oid, attnum, 'column', key, nspname, attname,
           ARRAY['type=' || format_type(atttypid, atttypmod),
                 'collation=' || nullif(attcollation, typcollation)::regcollation,
                 CASE WHEN attnotnull THEN 'not_null=' END, 'sql=' || pg_get_expr(adbin, adrelid),
                 'generated=' || CASE attgenerated WHEN 's' THEN 'STORED' WHEN 'v' THEN 'VIRTUAL' END,
                 'identity=' || CASE WHEN NOT (relispartition AND has_listed_parent) THEN
                                    CASE attidentity WHEN 'a' THEN 'ALWAYS' WHEN 'd' THEN 'BY DEFAULT' END END,
                 'storage=' || CASE nullif(attstorage, typstorage) WHEN 'p' THEN 'PLAIN' WHEN 'e' THEN 'EXTERNAL'
                                                                   WHEN 'x' THEN 'EXTENDED' WHEN 'm' THEN 'MAIN' END,
                 'compression=' || CASE attcompression WHEN 'p' THEN 'pglz' WHEN 'l' THEN 'lz4' END,
                 'statistics=' || nullif(attstattarget, -1),
                 'options=' || (SELECT string_agg(option, E'\n') FROM unnest(attoptions) AS option
                                WHERE starts_with(option, 'n_distinct')),
                 CASE WHEN attinhcount > 0 AND has_listed_parent THEN 'inherited=' || CASE WHEN attislocal THEN 'and local'
                                                                                           ELSE 'only' END END],
           attnum, d.tableoid, d.oid, attgenerated <> ''
    FROM relation AS r
    JOIN pg_attribute ON attrelid = r.oid AND attnum > 0 AND NOT attisdropped
    JOIN pg_type AS t ON t.oid = atttypid
    LEFT JOIN pg_attrdef AS d ON (adrelid, adnum) = (attrelid, attnum)
    WHERE is_listed OR relkind = 'c' OR with_code AND relkind IN ('v', 'm')
    UNION ALL
    SELECT k.tableoid, k.oid, 0, 'constraint', coalesce(r.key, '1247.' || t.oid || '.0'), coalesce(r.nspname, t.nspname),
           conname,
           ARRAY['sql=' || CASE WHEN convalidated THEN definition ELSE regexp_replace(definition, ' NOT VALID$', '') END,
                 CASE WHEN NOT convalidated AND definition LIKE '% NOT VALID' THEN 'not_valid=' END,
                 'options=' || CASE WHEN contype <> 'x' THEN array_to_string(i.reloptions, E'\n') END,
                 CASE WHEN contype = 'c' AND coninhcount > 0 AND has_listed_parent
                      THEN 'inherited=' || CASE WHEN conislocal THEN 'and local' ELSE 'only' END END,
                 CASE WHEN contype = 'f' AND has_listed_parent THEN 'part_of=2606.' || nullif(conparentid, 0) || '.0' END]
           || i.roles,
           CASE contype WHEN 'p' THEN 0 ELSE 1 END, i.catalog, i.indexrelid, true
    FROM pg_constraint AS k
    LEFT JOIN relation AS r ON r.oid = conrelid
    LEFT JOIN own_type AS t ON t.oid = contypid
    LEFT JOIN own_index AS i ON constraint_id = k.oid,
    LATERAL (SELECT pg_get_constraintdef(k.oid) OFFSET 0) AS printed (definition)
    WHERE contype IN ('c', 'p', 'u', 'x', 'f') AND (r.is_listed OR t.oid IS NOT NULL)
      -- A foreign key to a partitioned table has a copy for each of that table's partitions.
      AND (conparentid = 0 OR conrelid <> (SELECT conrelid FROM pg_constraint WHERE oid = k.conparentid))
    UNION ALL
    SELECT catalog, indexrelid, 0, 'index', key, nspname, relname,
           ARRAY[CASE WHEN indisunique THEN 'unique=' END,
                 'sql=' || substr(definition, strpos(definition, start) + length(start))] || roles, 0, 0, 0, false
    FROM own_index, LATERAL (SELECT pg_get_indexdef(indexrelid), format(' %s ', indrelid::regclass) OFFSET 0)
                    AS printed (definition, start)
    WHERE constraint_id IS NULL
    UNION ALL
    SELECT s.tableoid, s.oid, 0, 'statistics', key, (SELECT nspname FROM pg_namespace WHERE oid = stxnamespace), stxname,
           ARRAY['sql=' || regexp_replace(left(pg_get_statisticsobjdef(s.oid), -length(' FROM ' || stxrelid::regclass)),
                                          '^CREATE STATISTICS (?:"[^"]*"|[^" ])+ ', ''),
                 'statistics=' || nullif(stxstattarget, -1)], 0, 0, 0, false
    FROM relation AS r JOIN pg_statistic_ext AS s ON stxrelid = r.oid
    UNION ALL
    SELECT catalog, p.oid, 0, 'function', NULL, nspname, proname,
           ARRAY['keyword=' || CASE prokind WHEN 'p' THEN 'PROCEDURE' WHEN 'a' THEN 'AGGREGATE' ELSE 'FUNCTION' END,
                 'arguments=' || CASE WHEN prokind = 'a' AND pronargs = 0 THEN '*' ELSE oidvectortypes(proargtypes) END]
           || CASE WHEN with_code THEN ARRAY[
                  format('signature=%s %s', pg_get_function_arguments(p.oid), pg_get_function_result(p.oid)),
                  'sql=' || CASE WHEN prokind <> 'a' THEN pg_get_functiondef(p.oid) || CASE
                      -- A copy must not let everybody act as its owner.
                      WHEN prosecdef AND NOT has_function_privilege('public', p.oid, 'EXECUTE')
                      THEN format('; REVOKE ALL ON ROUTINE %s FROM PUBLIC', p.oid::regprocedure) ELSE '' END
                  ELSE
                      format('CREATE OR REPLACE AGGREGATE %I.%I(%s) (%s)', nspname, proname,
                             CASE pronargs WHEN 0 THEN '*' ELSE pg_get_function_arguments(p.oid) END, concat_ws(', ',
                          'SFUNC = ' || aggtransfn, 'STYPE = ' || aggtranstype::regtype, 'SSPACE = ' || aggtransspace,
                          'INITCOND = ' || quote_literal(agginitval), 'FINALFUNC = ' || nullif(aggfinalfn, 0)::regproc,
                          CASE WHEN aggfinalextra THEN 'FINALFUNC_EXTRA' END,
                          'FINALFUNC_MODIFY = ' || CASE aggfinalmodify WHEN 'r' THEN 'READ_ONLY' WHEN 's' THEN 'SHAREABLE'
                                                                       ELSE 'READ_WRITE' END,
                          'COMBINEFUNC = ' || nullif(aggcombinefn, 0)::regproc,
                          'SERIALFUNC = ' || nullif(aggserialfn, 0)::regproc,
                          'DESERIALFUNC = ' || nullif(aggdeserialfn, 0)::regproc,
                          'MSFUNC = ' || nullif(aggmtransfn, 0)::regproc, 'MINVFUNC = ' || nullif(aggminvtransfn, 0)::regproc,
                          'MSTYPE = ' || nullif(aggmtranstype, 0)::regtype, 'MSSPACE = ' || nullif(aggmtransspace, 0),
                          'MINITCOND = ' || quote_literal(aggminitval), 'MFINALFUNC = ' || nullif(aggmfinalfn, 0)::regproc,
                          CASE WHEN aggmfinalextra THEN 'MFINALFUNC_EXTRA' END,
                          'SORTOP = OPERATOR(' || nullif(aggsortop, 0)::regoper || ')',
                          CASE aggkind WHEN 'h' THEN 'HYPOTHETICAL' END,
                          'PARALLEL = ' || CASE proparallel WHEN 's' THEN 'SAFE' WHEN 'r' THEN 'RESTRICTED' END)) END] END,
           0, 0, 0, false
    FROM routine AS p LEFT JOIN pg_aggregate ON aggfnoid = p.oid
    UNION ALL
    SELECT t.tableoid, t.oid, 0, 'trigger', key, r.nspname, tgname,
           ARRAY[CASE WHEN with_code THEN 'sql=' || pg_get_triggerdef(t.oid) END, 'enabled=' || tgenabled::text], 0, 0, 0, false
    FROM relation AS r JOIN pg_trigger AS t ON tgrelid = r.oid JOIN pg_proc AS f ON f.oid = tgfoid
    -- A trigger whose function is in an extension's own schema is part of that extension's machinery.
    WHERE NOT tgisinternal AND (tgparentid = 0 OR NOT has_listed_parent) AND (NOT is_listed OR relkind IN ('r', 'p'))
      AND ('pg_namespace'::regclass::oid, pronamespace) NOT IN (SELECT classid, objid FROM member)
    UNION ALL
    SELECT w.tableoid, w.oid, 0, 'rule', key, nspname, rulename,
           ARRAY[CASE WHEN with_code THEN 'sql=' || pg_get_ruledef(w.oid) END, 'enabled=' || ev_enabled::text], 0, 0, 0, false
    FROM relation AS r JOIN pg_rewrite AS w ON ev_class = r.oid
    WHERE rulename <> '_RETURN' AND (NOT is_listed OR relkind IN ('r', 'p'))
    UNION ALL
    SELECT p.tableoid, p.oid, 0, 'policy', key, nspname, polname,
           ARRAY[CASE WHEN with_code THEN format('sql=CREATE POLICY %I ON %s AS %s FOR %s TO %s%s%s', polname,
               polrelid::regclass, CASE WHEN polpermissive THEN 'PERMISSIVE' ELSE 'RESTRICTIVE' END,
               CASE polcmd WHEN 'r' THEN 'SELECT' WHEN 'a' THEN 'INSERT' WHEN 'w' THEN 'UPDATE' WHEN 'd' THEN 'DELETE'
                           ELSE 'ALL' END,
               (SELECT string_agg(CASE role WHEN 0 THEN 'PUBLIC' ELSE role::regrole::text END, ', ') FROM unnest(polroles) AS role),
               ' USING (' || pg_get_expr(polqual, polrelid) || ')',
               ' WITH CHECK (' || pg_get_expr(polwithcheck, polrelid) || ')') END], 0, 0, 0, false
    FROM relation AS r JOIN pg_policy AS p ON polrelid = r.oid
    UNION ALL
    SELECT catalog, rare.oid, 0, 'other', NULL, nspname, identity,
           ARRAY['keyword=' || upper(type), 'sql=' || CASE WHEN with_code THEN CASE type
               WHEN 'operator' THEN (
                   SELECT format('CREATE OPERATOR %I.%s (%s)', nspname, oprname, concat_ws(', ',
                              'FUNCTION = ' || oprcode, 'LEFTARG = ' || nullif(oprleft, 0)::regtype,
                              'RIGHTARG = ' || oprright::regtype, 'COMMUTATOR = OPERATOR(' || nullif(oprcom, 0)::regoper || ')',
                              'NEGATOR = OPERATOR(' || nullif(oprnegate, 0)::regoper || ')',
                              'RESTRICT = ' || nullif(oprrest, 0)::regproc, 'JOIN = ' || nullif(oprjoin, 0)::regproc,
                              CASE WHEN oprcanhash THEN 'HASHES' END, CASE WHEN oprcanmerge THEN 'MERGES' END))
                   FROM pg_operator WHERE oid = rare.oid AND oprcode <> 0)
               WHEN 'cast' THEN (
                   SELECT format('CREATE CAST %s %s%s', identity,
                                 CASE castmethod WHEN 'f' THEN 'WITH FUNCTION ' || castfunc::regprocedure
                                                 WHEN 'i' THEN 'WITH INOUT' ELSE 'WITHOUT FUNCTION' END,
                                 CASE castcontext WHEN 'a' THEN ' AS ASSIGNMENT' WHEN 'i' THEN ' AS IMPLICIT' END)
                   FROM pg_cast WHERE oid = rare.oid)
               WHEN 'text search dictionary' THEN (
                   SELECT format('CREATE TEXT SEARCH DICTIONARY %s (TEMPLATE = %s%s)', identity,
                                 (pg_identify_object('pg_ts_template'::regclass, dicttemplate, 0)).identity,
                                 ', ' || dictinitoption)
                   FROM pg_ts_dict WHERE oid = rare.oid)
               WHEN 'text search configuration' THEN (
                   SELECT format('CREATE TEXT SEARCH CONFIGURATION %s (PARSER = %s)%s', identity,
                                 (pg_identify_object('pg_ts_parser'::regclass, cfgparser, 0)).identity, (
                       SELECT string_agg(format('; ALTER TEXT SEARCH CONFIGURATION %s ADD MAPPING FOR %I WITH %s', identity,
                                                alias, dictionaries), '' ORDER BY tokid)
                       FROM ts_token_type(cfgparser),
                            LATERAL (SELECT string_agg(mapdict::regdictionary::text, ', ' ORDER BY mapseqno) FROM pg_ts_config_map
                                     WHERE (mapcfg, maptokentype) = (rare.oid, tokid)) AS mapping (dictionaries)
                       WHERE dictionaries IS NOT NULL))
                   FROM pg_ts_config WHERE oid = rare.oid)
           END END], 0, 0, 0, false
    FROM rare, pg_identify_object(catalog, rare.oid, 0)
    WHERE (catalog, rare.oid) NOT IN (SELECT classid, objid FROM member)
), edge AS (
    SELECT o.catalog, o.oid, o.number, refclassid, refobjid, refobjsubid, true AS is_need
    FROM object AS o JOIN pg_depend ON (classid, objid, objsubid) = (o.catalog, o.oid, o.number)
    WHERE deptype IN ('n', 'a') AND kind <> 'sequence' OR refclassid = 'pg_namespace'::regclass
    UNION ALL
    SELECT o.catalog, o.oid, o.number, refclassid, refobjid, refobjsubid, needs_part
    FROM object AS o JOIN pg_depend ON (classid, objid) = (part_catalog, part) AND deptype IN ('n', 'a')
), requirement AS (
    -- An array, a row type, a key's index and an extension's member stand for the object that makes them.
    SELECT catalog, edge.oid, number, array_agg(DISTINCT needed) FILTER (WHERE is_need) AS needs,
           array_agg(DISTINCT needed) FILTER (WHERE NOT is_need) AS uses
    FROM edge
    LEFT JOIN member ON (classid, objid) = (refclassid, refobjid),
    LATERAL (SELECT coalesce(
        '3079.' || extension || '.0',
        CASE refclassid
            WHEN 'pg_type'::regclass THEN (
                SELECT coalesce((SELECT '3079.' || extension || '.0' FROM member AS m WHERE (m.classid, m.objid) = (e.tableoid, e.oid)),
                                (SELECT '1259.' || oid || '.0' FROM pg_class WHERE oid = e.typrelid AND relkind <> 'c'),
                                '1247.' || coalesce((SELECT rngtypid FROM pg_range WHERE rngmultitypid = e.oid), e.oid) || '.0')
                FROM pg_type AS t JOIN pg_type AS e ON e.oid = CASE t.typarray WHEN 0 THEN t.typelem ELSE t.oid END
                WHERE t.oid = refobjid)
            WHEN 'pg_class'::regclass THEN CASE refobjsubid WHEN 0 THEN (
                SELECT '2606.' || k.oid || '.0' FROM pg_index JOIN pg_constraint AS k ON conrelid = indrelid
                WHERE indexrelid = refobjid AND conindid = indexrelid AND contype IN ('p', 'u', 'x')) END
        END,
        concat_ws('.', refclassid, refobjid, refobjsubid)) OFFSET 0) AS resolved (needed)
    WHERE (refclassid, refobjid, refobjsubid) <> (catalog, edge.oid, number)
    GROUP BY 1, 2, 3
)
SELECT concat_ws('.', catalog, oid, number), kind, coalesce(parent, ''), schema, name,
       properties || ('comment=' || description), coalesce(needs, '{}'), coalesce(uses, '{}')
FROM object
LEFT JOIN requirement USING (catalog, oid, number)
LEFT JOIN pg_description ON (objoid, classoid, objsubid) = (oid, catalog, number) AND kind <> 'extension'
ORDER BY parent IS NOT NULL, position, oid
$$;

CREATE FUNCTION peersync.schema_of_object(id text) RETURNS text
LANGUAGE sql STABLE STRICT
BEGIN ATOMIC
    SELECT CASE WHEN catalog = 'pg_enum'::regclass OR number <> 0 THEN
               (SELECT '' FROM pg_enum WHERE oid = object AND number = 0
                UNION ALL
                SELECT '' FROM pg_attribute WHERE (attrelid, attnum) = (object, number) AND NOT attisdropped)
           WHEN catalog = 'pg_namespace'::regclass THEN (SELECT nspname::text FROM pg_namespace WHERE oid = object)
           ELSE (SELECT coalesce((parse_ident(schema))[1], '') FROM pg_identify_object(catalog, object, 0)
                 WHERE identity IS NOT NULL)
           END
    FROM (SELECT split_part(id, '.', 1)::oid, split_part(id, '.', 2)::oid, split_part(id, '.', 3)::integer)
         AS parts (catalog, object, number);
END;

CREATE FUNCTION peersync.members_elsewhere(extension text, senders_schema text) RETURNS TABLE (schema name, name text)
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT DISTINCT nspname, coalesce(typname, object_names[cardinality(object_names)])
    FROM pg_extension AS e
    JOIN pg_namespace AS n ON n.oid = extnamespace AND nspname <> senders_schema
    JOIN pg_depend ON (refclassid, refobjid, deptype) = (e.tableoid, e.oid, 'e')
    LEFT JOIN pg_type AS t ON (t.tableoid, t.oid) = (classid, objid),
    pg_identify_object_as_address(classid, objid, 0)
    WHERE extname = extension;
END;

CREATE TABLE peersync.origin (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    id text,
    name text NOT NULL,
    epoch text NOT NULL,
    source_id text NOT NULL,
    source_schema text NOT NULL,
    source_name text NOT NULL,
    is_copy boolean NOT NULL,
    settled text NOT NULL,
    PRIMARY KEY (id, connection_id)
);

CREATE FUNCTION peersync.catalog_stamp() RETURNS numeric
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    catalog regclass;
    part numeric;
    stamp numeric := 0;
BEGIN
    FOREACH catalog IN ARRAY '{pg_aggregate, pg_attrdef, pg_attribute, pg_class, pg_collation, pg_constraint, pg_depend,
        pg_description, pg_enum, pg_event_trigger, pg_extension, pg_foreign_data_wrapper, pg_index, pg_inherits,
        pg_namespace, pg_operator, pg_policy, pg_proc, pg_publication, pg_rewrite, pg_sequence, pg_statistic_ext,
        pg_trigger, pg_ts_config, pg_ts_config_map, pg_ts_dict, pg_type}'::regclass[]
    LOOP
        EXECUTE format('SELECT sum(hashtidextended(ctid, xmin::text::bigint)) FROM %s WHERE xmin <> 1', catalog) INTO part;
        stamp := stamp + coalesce(part, 0);
    END LOOP;
    RETURN stamp;
END
$$;

CREATE TABLE peersync.settled_schema (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    arguments text,
    senders_stamp text NOT NULL,
    own_stamp text NOT NULL,
    left_out text[] NOT NULL,
    PRIMARY KEY (connection_id, arguments)
);

CREATE VIEW peersync.users_sequence AS
SELECT c.oid AS id, nspname AS schema, relname AS name,
       ARRAY(SELECT adrelid FROM pg_depend JOIN pg_attrdef AS a ON (classid, objid) = ('pg_attrdef'::regclass, a.oid)
             WHERE (refclassid, refobjid) = (c.tableoid, c.oid)) AS tables,
       ARRAY(SELECT refobjid FROM pg_depend
             WHERE (classid, objid, refclassid) = (c.tableoid, c.oid, c.tableoid)) AS owner
FROM pg_sequence JOIN pg_class AS c ON c.oid = seqrelid JOIN pg_namespace AS n ON n.oid = relnamespace
WHERE relpersistence <> 't' AND nspname <> 'peersync'
  AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e'));

CREATE VIEW peersync.configuration_table AS
SELECT c.oid AS id, e.oid AS extension, extname, relname AS name, condition,
       (extname, relname) = ('postgis', 'spatial_ref_sys') AS is_harmless,
       NOT EXISTS (SELECT FROM pg_depend JOIN pg_proc AS p ON (classid, objid) = (p.tableoid, p.oid)
                   WHERE (refclassid, refobjid, deptype) = (e.tableoid, e.oid, 'e') AND probin IS NOT NULL) AS is_only_sql
FROM pg_extension AS e, unnest(extconfig, extcondition) AS dumped (id, condition), pg_class AS c
WHERE c.oid = dumped.id AND relkind = 'r' AND extname <> 'pg_peersync';

CREATE FUNCTION sync_schema_diff(connection text, tables text DEFAULT '*')
RETURNS TABLE (object text, difference text, statement text, is_safe boolean)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
CREATE FUNCTION sync_schema_diff(connection text, tables text[])
RETURNS TABLE (object text, difference text, statement text, is_safe boolean)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_schema_diff(text, text) IS 'how the schema here differs from a peer''s, and what would mend it';
COMMENT ON FUNCTION sync_schema_diff(text, text[]) IS 'how the schema here differs from a peer''s, and what would mend it';
SELECT peersync.add_arguments('{sync_schema_diff}', $$
    exclude text DEFAULT NULL,
    target jsonb DEFAULT NULL,
    copy_code boolean DEFAULT false,
    password text DEFAULT NULL,
    omit_columns text[] DEFAULT NULL
$$);

-- Showing the rows that differ.

CREATE FUNCTION sync_diff(connection text, tables text)
RETURNS TABLE (table_name text, key jsonb, difference text, columns text[], here jsonb, there jsonb)
LANGUAGE c ROWS 100 AS 'MODULE_PATHNAME';
CREATE FUNCTION sync_diff(connection text, tables text[])
RETURNS TABLE (table_name text, key jsonb, difference text, columns text[], here jsonb, there jsonb)
LANGUAGE c ROWS 100 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_diff(text, text) IS 'the rows that differ between tables here and a peer''s';
COMMENT ON FUNCTION sync_diff(text, text[]) IS 'the rows that differ between tables here and a peer''s';
SELECT peersync.add_arguments('{sync_diff}', $$
    filter text DEFAULT NULL,
    row_limit bigint DEFAULT 1000,
    exclude text DEFAULT NULL,
    target jsonb DEFAULT NULL,
    omit_columns text[] DEFAULT NULL,
    match_on jsonb DEFAULT NULL,
    follow text DEFAULT 'none',
    method text DEFAULT 'auto',
    password text DEFAULT NULL,
    wait interval DEFAULT '0',
    set_columns jsonb DEFAULT NULL
$$);

-- The certificate's way to standbys, and a receiver's quota.

CREATE TABLE peersync.certificate_copy (
    database oid PRIMARY KEY,
    timeline bigint NOT NULL,
    sealed bytea NOT NULL
);

CREATE FUNCTION sync_quota(connection text, OUT status text, OUT downloads_left bigint, OUT records_left bigint)
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_quota IS 'ask a sender for the downloads and rows that it still allows; NULL is unlimited';

-- Grants by the signatures of 0.1.0.

CREATE FUNCTION peersync.accept_old_signatures() RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'peersync_accept_old_signatures';

CREATE EVENT TRIGGER peersync_accept_old_signatures ON ddl_command_start WHEN TAG IN ('GRANT', 'REVOKE')
EXECUTE FUNCTION peersync.accept_old_signatures();
COMMENT ON EVENT TRIGGER peersync_accept_old_signatures IS 'lets a GRANT name a function as an older release had it';

-- Health and the dashboard.

CREATE TABLE peersync.label (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    label text,
    due_every interval,
    retired_at timestamptz,
    set_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    forgotten_success timestamptz,
    forgotten_failure timestamptz,
    PRIMARY KEY (connection_id, label)
);
SELECT pg_extension_config_dump('peersync.label', '');

CREATE OR REPLACE FUNCTION peersync.retire_history(cutoff timestamptz) RETURNS void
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

SELECT peersync.add_connection_setting('auto_sync_options', 'jsonb', '{}');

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

CREATE OR REPLACE VIEW peersync.auto_sync AS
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

CREATE INDEX pull_label ON peersync.pull (connection_id, coalesce(label, ''))
WHERE direction = 'receive' AND purpose = 'pull';
CREATE INDEX pull_label_failure
ON peersync.pull (connection_id, coalesce(label, ''), (CASE WHEN error_reason IS NULL THEN requested_at ELSE finished_at END))
WHERE direction = 'receive' AND purpose = 'pull' AND status IN ('failed', 'cancelled', 'in_progress');
CREATE INDEX pull_label_success ON peersync.pull (connection_id, coalesce(label, ''), finished_at)
WHERE direction = 'receive' AND purpose = 'pull' AND status = 'completed';
CREATE INDEX job_refused ON peersync.job (connection_id, coalesce(arguments #>> '{label, value}', ''), finished_at)
WHERE status = 'failed' AND pull_uuid IS NULL;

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

CREATE TABLE peersync.dashboard_session (
    verifier text PRIMARY KEY,
    is_opened boolean NOT NULL DEFAULT false,
    database oid NOT NULL,
    role peersync.role_reference NOT NULL,
    login peersync.role_reference,
    expires_at timestamptz NOT NULL
);

CREATE FUNCTION sync_dashboard(valid_for interval DEFAULT '8 hours') RETURNS text
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_dashboard IS 'a link, good once, to a page that shows this site with the caller''s access';

-- The runs of auto-sync so far get its label.
UPDATE peersync.job SET arguments = arguments || '{"label": {"type": "text", "value": "auto_sync"}}'
WHERE kind = 'auto_sync';
UPDATE peersync.pull AS p SET label = 'auto_sync'
WHERE uuid IN (SELECT pull_uuid FROM peersync.job WHERE kind = 'auto_sync');

-- Trying masks on checks and indexes.

DROP FUNCTION peersync.checks_on;

CREATE FUNCTION peersync.trials_of_masks(of_table oid, masked text[], visible text[], apart text[])
RETURNS TABLE (object text, inputs text[], query text)
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT format('check constraint "%s"', conname), names,
           format('SELECT FROM masked WHERE NOT (%s)', pg_get_expr(conbin, conrelid))
    FROM pg_constraint,
         LATERAL (SELECT array_agg(attname::text) AS names FROM pg_attribute
                  WHERE attrelid = conrelid AND attnum = ANY (conkey)) AS inputs
    WHERE conrelid = of_table AND contype = 'c' AND convalidated AND 0 < ALL (conkey)
      AND names && masked AND names <@ visible
    UNION ALL
    SELECT format('index %s', indexrelid::regclass), names,
           format('WITH entry AS MATERIALIZED (SELECT %s FROM masked WHERE %s) ', keys,
                  coalesce(pg_get_expr(indpred, indrelid), 'true'))
           || CASE WHEN indisexclusion THEN
                       format('SELECT FROM (TABLE entry LIMIT 1000) AS a, (TABLE entry LIMIT 1000) AS b WHERE %s '
                              'HAVING count(*) > (SELECT count(*) FROM (TABLE entry LIMIT 1000) AS a, '
                              'LATERAL (SELECT a.*) AS b WHERE %1$s)', conflict)
                   WHEN indisunique THEN
                       format('SELECT FROM entry WHERE num_nulls(%s) = 0 GROUP BY %1$s HAVING count(*) > 1', aliases)
                   ELSE 'SELECT FROM entry HAVING count(*) < 0' END
    FROM pg_index LEFT JOIN pg_constraint AS k ON conindid = indexrelid AND contype = 'x',
         LATERAL (SELECT array_agg(attname::text) AS names FROM pg_attribute
                  WHERE attrelid = indrelid AND attnum > 0
                    AND (attnum = ANY (indkey) OR attnum IN (SELECT refobjsubid FROM pg_depend
                                                             WHERE (objid, refobjid) = (indexrelid, indrelid)))) AS inputs,
         LATERAL (SELECT string_agg(format('%s AS k%s', pg_get_indexdef(indexrelid, n, false), n), ', ') AS keys,
                         string_agg('k' || n, ', ') AS aliases,
                         string_agg(format('a.k%s OPERATOR(%s) b.k%1$s', n,
                                           (SELECT format('%s.%s', oprnamespace::regnamespace, oprname) FROM pg_operator
                                            WHERE oid = conexclop[n])), ' AND ') AS conflict
                  FROM generate_series(1, indnkeyatts) AS n) AS parts
    WHERE indrelid = of_table AND indisvalid AND names && masked AND names <@ visible
      AND (indexprs IS NOT NULL OR indisexclusion
           OR indisunique AND (indpred IS NOT NULL OR names && ARRAY(SELECT unnest(masked) EXCEPT SELECT unnest(apart))));
END;

CREATE FUNCTION peersync.digest_cache_files()
RETURNS TABLE (connection_id bigint, heap oid, bytes bigint, last_used_at timestamptz)
LANGUAGE c AS 'MODULE_PATHNAME', 'peersync_digest_cache_files';

CREATE VIEW sync_digest_cache AS
SELECT c.name AS connection, c.direction, (pg_identify_object('pg_class'::regclass, f.heap, 0)).identity AS table_name,
       sum(f.bytes)::bigint AS size_bytes, max(f.last_used_at) AS last_used_at
FROM peersync.digest_cache_files() AS f
LEFT JOIN peersync.connection AS c ON c.id = f.connection_id
GROUP BY c.name, c.direction, f.heap;
COMMENT ON VIEW sync_digest_cache IS 'the tables and partitions whose digests are remembered for repeated pulls';

-- Plain servers.
CREATE FUNCTION peersync.portable_query(function_name text, for_each boolean) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET quote_all_identifiers = off AS $$
DECLARE
    routine pg_proc;
    body text;
    used text;
BEGIN
    SELECT * INTO STRICT routine FROM pg_proc WHERE oid = ('peersync.' || function_name)::regproc;
    body := coalesce(substring(pg_get_function_sqlbody(routine.oid) FROM '^BEGIN ATOMIC(.*);\s*END$'), routine.prosrc);
    FOR used IN SELECT (regexp_matches(body, 'peersync\.\w+(?= AS )', 'g'))[1] LOOP
        body := replace(body, used, '(' || rtrim(pg_get_viewdef(used::regclass), ';') || ')');
    END LOOP;
    RETURN format(
        E'SELECT to_json(answer) FROM (SELECT %s FROM (SELECT %s) AS %I, LATERAL (%s\n) AS result (%s)) AS answer',
        CASE WHEN for_each THEN '*' ELSE 'result.*' END,
        (SELECT string_agg(format(CASE WHEN for_each THEN 'unnest($%s::%s[]) AS %I' ELSE '$%s::%s AS %I' END,
                                  number, type::regtype, routine.proargnames[number]), ', ')
         FROM unnest(routine.proargtypes) WITH ORDINALITY AS argument (type, number)),
        function_name, body,
        coalesce((SELECT string_agg(quote_ident(name), ', ') FROM unnest(routine.proargnames[routine.pronargs + 1:]) AS name),
                 'value'));
END
$$;

CREATE FUNCTION peersync.plain_reader()
RETURNS TABLE (id oid, usable_schemas name[], extensions_schemas name[], unlockable oid[], only_on_primary oid[])
LANGUAGE sql STABLE AS $$
    SELECT oid,
           ARRAY(SELECT nspname FROM pg_namespace
                 WHERE has_schema_privilege(oid, 'USAGE') AND nspname !~ '^(pg_|information_schema$|peersync$)'),
           ARRAY(SELECT nspname FROM pg_namespace AS n
                 JOIN pg_depend ON (classid, objid, deptype) = (n.tableoid, n.oid, 'e')),
           ARRAY(SELECT oid FROM pg_class WHERE relkind IN ('m', 'f')),
           ARRAY(SELECT coalesce(relid::oid, oid) FROM pg_class LEFT JOIN pg_partition_ancestors(oid) ON true
                 WHERE relpersistence = 'u' AND relkind = 'r' AND pg_is_in_recovery())
    FROM pg_roles WHERE rolname = current_user
$$;

CREATE FUNCTION peersync.plain_tables(tables oid[])
RETURNS TABLE (id oid, schema name, name name, has_users_children boolean, rows_hidden boolean, row_count bigint,
               size_bytes bigint, primary_key name[], columns json)
LANGUAGE sql STABLE AS $$
    SELECT c.oid, (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace), c.relname,
           c.relkind <> 'p' AND EXISTS (
               SELECT FROM pg_inherits JOIN pg_class AS child ON child.oid = inhrelid
               WHERE inhparent = c.oid
                 AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype)
                                                             = ('pg_namespace'::regclass, child.relnamespace, 'e'))),
           row_security_active(c.oid), coalesce(stored.rows, 0)::bigint, coalesce(stored.bytes, 0)::bigint,
           ARRAY(SELECT attname FROM pg_constraint, unnest(conkey) WITH ORDINALITY AS k (number, position), pg_attribute
                 WHERE conrelid = c.oid AND contype = 'p' AND (attrelid, attnum) = (conrelid, number) ORDER BY position),
           (SELECT coalesce(json_agg(json_build_object(
                       'name', attname, 'type', format_type(atttypid, atttypmod), 'type_id', atttypid,
                       'modifier', atttypmod, 'nullable', NOT attnotnull, 'generated', attgenerated <> '',
                       'has_collation', attcollation <> 0,
                       'default', CASE attgenerated WHEN '' THEN pg_get_expr(adbin, adrelid) END) ORDER BY attnum), '[]')
            FROM pg_attribute LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
            WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped)
    FROM pg_class AS c,
    LATERAL (SELECT sum(CASE WHEN relpages > 0 AND reltuples > 0
                             THEN reltuples / relpages * heap / current_setting('block_size')::integer
                             ELSE heap / 100 END),
                    sum(heap + coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0))
             FROM (SELECT c.oid UNION SELECT relid FROM pg_partition_tree(c.oid)) AS tree
             JOIN pg_class AS part USING (oid), pg_relation_size(part.oid) AS heap) AS stored (rows, bytes)
    WHERE c.oid = ANY (tables)
$$;

CREATE FUNCTION peersync.plain_types(tables oid[])
RETURNS TABLE (id oid, name text, kind "char", is_array boolean, modifier integer, parts oid[], fields name[],
               operator_schema name)
LANGUAGE sql STABLE AS $$
    WITH RECURSIVE used (id, parts) AS (
        SELECT 0::oid, ARRAY(SELECT DISTINCT atttypid FROM pg_attribute WHERE attrelid = ANY (tables) AND attnum > 0)
        UNION
        SELECT t.oid, CASE
                   WHEN typtype = 'd' THEN ARRAY[typbasetype]
                   WHEN typtype = 'c' THEN ARRAY(SELECT atttypid FROM pg_attribute
                                                 WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
                   WHEN typtype = 'r' THEN ARRAY(SELECT rngsubtype FROM pg_range WHERE rngtypid = t.oid)
                   WHEN typtype = 'm' THEN ARRAY(SELECT rngtypid FROM pg_range AS r
                                                 WHERE to_jsonb(r) ->> 'rngmultitypid' = t.oid::text)
                   ELSE ARRAY(SELECT oid FROM pg_type WHERE oid = t.typelem AND typarray = t.oid) END
        FROM used JOIN pg_type AS t ON t.oid = ANY (used.parts)
    )
    SELECT t.oid, format('%s.%I', typnamespace::regnamespace, typname), typtype, typtype = 'b' AND parts <> '{}',
           typtypmod, parts,
           ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped
                 ORDER BY attnum),
           coalesce((SELECT min(nspname) FROM pg_opclass JOIN pg_am AS m ON m.oid = opcmethod
                     JOIN pg_namespace AS n ON n.oid = opcnamespace
                     WHERE opcintype = t.oid AND opcdefault AND amname IN ('btree', 'hash')), 'pg_catalog')::name
    FROM used JOIN pg_type AS t ON t.oid = used.id
$$;

CREATE FUNCTION peersync.plain_money_format() RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT concat(amount::money, ' ', (-amount)::money)
    FROM (SELECT 123456789 / 10::numeric ^ scale(1::money::numeric)) AS sample (amount)
$$;

CREATE FUNCTION peersync.plain_changed_tables(tables oid[]) RETURNS TABLE (name text)
LANGUAGE sql STABLE AS $$
    WITH RECURSIVE seen (root, part) AS (
        SELECT root, root FROM unnest(tables) AS root
        UNION ALL
        SELECT root, inhrelid FROM seen JOIN pg_inherits ON inhparent = part JOIN pg_class ON oid = inhrelid AND relispartition
    ), present (root, part) AS (
        SELECT root, coalesce(relid::oid, root) FROM unnest(tables) AS root LEFT JOIN pg_partition_tree(root) ON true
    )
    SELECT DISTINCT root::regclass::text
    FROM seen FULL JOIN present USING (root, part) JOIN pg_class ON oid = part
    WHERE seen.part IS NULL OR present.part IS NULL OR relfilenode <> coalesce(pg_relation_filenode(oid), 0)
       OR part = root AND to_regclass(format('%s.%I', relnamespace::regnamespace, relname)) IS DISTINCT FROM root
    UNION ALL
    SELECT o.identity
    FROM pg_locks LEFT JOIN pg_class ON oid = relation, pg_identify_object('pg_class'::regclass, relation, 0) AS o
    WHERE pid = pg_backend_pid() AND relation >= 16384 AND o.type IN ('table', 'materialized view')
      AND coalesce(relfilenode <> pg_relation_filenode(oid), pg_partition_root(relation) IS NULL AND NOT EXISTS (
          SELECT FROM pg_depend
          WHERE (classid, objid, deptype) = ('pg_namespace'::regclass, to_regnamespace(o.schema), 'e')))
$$;

CREATE FUNCTION peersync.plain_sequences(pulled oid[])
RETURNS TABLE (schema name, name name, is_used boolean, is_readable boolean)
LANGUAGE sql STABLE AS $$
    SELECT s.schema, s.name, s.tables <> '{}', has_sequence_privilege(s.id, 'SELECT')
    FROM peersync.users_sequence AS s
    WHERE s.owner = '{}' AND has_schema_privilege(s.schema, 'USAGE')
      AND s.tables <@ (pulled || ARRAY(SELECT relid::oid FROM unnest(pulled) AS root, pg_partition_tree(root)))
$$;

CREATE FUNCTION peersync.plain_configuration_tables(pulled oid[])
RETURNS TABLE (extension name, schema name, name name, condition text, is_used boolean)
LANGUAGE sql STABLE AS $$
    SELECT t.extname, nspname, t.name, t.condition,
           EXISTS (SELECT FROM pg_attribute JOIN pg_type AS y ON y.oid = atttypid
                   JOIN pg_depend ON classid = y.tableoid AND objid IN (y.oid, typelem, typbasetype)
                   WHERE attrelid = ANY (pulled) AND (refobjid, deptype) = (t.extension, 'e'))
    FROM peersync.configuration_table AS t JOIN pg_class AS c ON c.oid = t.id JOIN pg_namespace AS n ON n.oid = relnamespace
    WHERE has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
$$;

CREATE FUNCTION peersync.large_object_digests(objects oid[]) RETURNS TABLE (id bigint, digest text)
LANGUAGE sql AS $$
    SELECT m.oid::bigint,
           CASE WHEN current_setting('lo_compat_privileges')::boolean OR pg_has_role(lomowner, 'USAGE')
                     OR EXISTS (SELECT FROM aclexplode(lomacl) WHERE privilege_type = 'SELECT'
                                AND CASE grantee WHEN 0 THEN true ELSE pg_has_role(grantee, 'USAGE') END) THEN (
        WITH RECURSIVE chain (next, digest, is_last) AS (
            SELECT 0::bigint, ''::bytea, false
            UNION ALL
            SELECT next + 524288, sha256(chain.digest || part), length(part) < 524288
            FROM chain, lo_get(m.oid, next, 524288) AS part WHERE NOT is_last
        )
        SELECT encode(chain.digest, 'hex') FROM chain WHERE is_last) END
    FROM pg_largeobject_metadata AS m WHERE m.oid = ANY (objects)
$$;

CREATE OR REPLACE VIEW sync_overview WITH (security_barrier) AS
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

CREATE OR REPLACE FUNCTION peersync.history_due_at(retention interval) RETURNS timestamptz
LANGUAGE sql
RETURN least(
    (SELECT clock_timestamp() + interval '1 minute' FROM peersync.running_pull LIMIT 1),
    (SELECT min(approval_expires_at) FROM peersync.pull WHERE status IN ('pending_approval', 'approved')),
    (SELECT min(rejected_at) + retention + least(retention, interval '1 minute') FROM peersync.rejected_row),
    (SELECT requested_at + retention + least(retention, interval '1 minute') FROM peersync.closed_pull
     ORDER BY requested_at LIMIT 1)
);

-- Finishing the script. Every other change goes above this line.

CREATE OR REPLACE VIEW peersync.member AS
SELECT o.type, o.schema, o.identity, coalesce(p.proname, c.relname) AS name, coalesce(p.proacl, c.relacl, n.nspacl) AS acl,
       CASE o.type WHEN 'view' THEN 'table' ELSE o.type END AS grant_kind, d.objid
FROM pg_depend AS d
JOIN pg_extension AS e ON e.oid = d.refobjid AND e.extname = 'pg_peersync'
CROSS JOIN pg_identify_object(d.classid, d.objid, 0) AS o
LEFT JOIN pg_proc AS p ON d.classid = 'pg_proc'::regclass AND p.oid = d.objid
LEFT JOIN pg_class AS c ON d.classid = 'pg_class'::regclass AND c.oid = d.objid
LEFT JOIN pg_namespace AS n ON d.classid = 'pg_namespace'::regclass AND n.oid = d.objid
WHERE d.refclassid = 'pg_extension'::regclass AND d.deptype = 'e'
  AND o.type IN ('function', 'view', 'table', 'sequence', 'schema');

CREATE FUNCTION peersync.successors_of(old_name text, old_types oid[]) RETURNS SETOF oid[]
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT p.proargtypes::oid[]
    FROM peersync.member AS m JOIN pg_proc AS p ON p.oid = m.objid
    WHERE m.type = 'function' AND m.name = old_name AND (old_name = 'pseudonym' OR NOT EXISTS (
        SELECT FROM unnest(old_types) WITH ORDINALITY AS old (type, place)
        LEFT JOIN pg_type AS t ON t.oid = p.proargtypes[place - 1]
        WHERE (t.oid = old.type OR t.typname IN ('any', 'anycompatible')) IS NOT TRUE));
END;

-- This must stay below every declaration of a public function.
DO $$
DECLARE
    function oid;
    arguments text;
BEGIN
    FOR function, arguments IN
        SELECT objid, pg_get_function_arguments(objid) FROM peersync.member
        WHERE type = 'function' AND schema <> 'peersync'
    LOOP
        arguments := replace(arguments, 'exclude text DEFAULT NULL::text', 'exclude text[] DEFAULT NULL::text[]');
        arguments := regexp_replace(arguments, '(?<!OUT )\m(?!tables )(\w+) ((text|inet)\[\]|jsonb)', '\1 "any"', 'g');
        -- A filter is a condition in text, or JSON with a condition for each table.
        arguments := regexp_replace(arguments, '\mfilter text\M', 'filter anycompatible');
        CONTINUE WHEN arguments = pg_get_function_arguments(function);

        EXECUTE format('CREATE FUNCTION peersync.new_signature(%s) RETURNS %s LANGUAGE internal AS ''void_in''',
                       arguments, pg_get_function_result(function));
        UPDATE pg_proc
        SET (proargtypes, proallargtypes, proargdefaults) = (
            SELECT proargtypes, proallargtypes, proargdefaults FROM pg_proc
            WHERE oid = to_regproc('peersync.new_signature'))
        WHERE oid = function;
        DROP FUNCTION peersync.new_signature;
    END LOOP;
END
$$;

CREATE FUNCTION peersync.finish_script(old_members oid[]) RETURNS void
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    new_members oid[] := ARRAY(SELECT objid FROM peersync.member WHERE objid <> ALL (old_members));
    statement text;
BEGIN
    FOREACH statement IN ARRAY ARRAY(
        WITH new AS (SELECT * FROM peersync.member WHERE objid = ANY (new_members))

        SELECT format('ALTER TABLE %s DISABLE TRIGGER ALL', identity)
        FROM new WHERE objid IN (SELECT conrelid FROM pg_constraint WHERE contype = 'f')
        UNION ALL
        SELECT format('CREATE TRIGGER refuse_direct_write BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s '
                      'EXECUTE FUNCTION peersync.refuse_direct_write()', identity)
        FROM new WHERE type = 'table'
        UNION ALL
        SELECT format('ALTER TABLE %s REPLICA IDENTITY FULL', identity)
        FROM peersync.member WHERE type = 'table' AND objid NOT IN (SELECT indrelid FROM pg_index WHERE indisprimary)
        UNION ALL
        SELECT format('COMMENT ON %s %s IS ''internal to pg_peersync; may change in any release''', type, identity)
        FROM new WHERE schema = 'peersync' AND type IN ('function', 'view')
        UNION ALL
        SELECT format('REVOKE ALL ON %s %s FROM PUBLIC', grant_kind, identity)
        FROM new
        UNION ALL
        SELECT format('REVOKE ALL ON %s %s FROM %I', grant_kind, identity, pg_get_userbyid(grantee))
        FROM new, aclexplode(acl) WHERE grantee NOT IN (0, grantor)
        UNION ALL
        SELECT format('GRANT %s ON %s %s TO %I', privilege, grant_kind, identity, rolname)
        FROM new
        JOIN peersync.privilege USING (grant_kind, identity)
        JOIN peersync.access ON access = ANY (accesses)
        JOIN pg_roles ON pg_roles.oid = peersync.role_of(role)
        UNION ALL
        SELECT DISTINCT format('GRANT EXECUTE ON FUNCTION %s TO %I', identity, rolname)
        FROM new, peersync.connection JOIN pg_roles ON pg_roles.oid = peersync.role_of(run_as)
        WHERE new.name = 'pseudonym' AND masks <> '{}'
    ) LOOP
        EXECUTE statement;
    END LOOP;

    UPDATE pg_init_privs SET initprivs = initprivs[1:1] WHERE objoid = ANY (new_members) AND cardinality(initprivs) > 1;
    DELETE FROM pg_shdepend
    WHERE deptype = 'i' AND objid = ANY (new_members)
      AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND refobjid IN (SELECT peersync.role_of(role) FROM peersync.access
                       UNION SELECT peersync.role_of(run_as) FROM peersync.connection WHERE masks <> '{}');
END
$$;

SELECT peersync.finish_script(old_members => current_setting('pg_peersync.old_members')::oid[]);
