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
        EXECUTE format('CREATE FUNCTION peersync.new_signature(%s, %s) RETURNS %s LANGUAGE plpgsql AS ''BEGIN END''',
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

-- The history says how each table was written.

ALTER TABLE peersync.transfer ADD COLUMN write_path text;

CREATE OR REPLACE FUNCTION peersync.record_pull(entry jsonb) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM peersync.pull
    WHERE uuid = (entry ->> 'uuid')::uuid AND provisional AND (entry ->> 'provisional')::boolean;

    WITH added AS (
        INSERT INTO peersync.pull (uuid, provisional, connection_id, connection_name, direction, status, purpose,
                                   strategy, requester_ip, initiated_by, error_reason, error_message, fingerprint,
                                   filters, requested_at, started_at, finished_at, approval_expires_at)
        SELECT uuid, provisional, connection_id, connection_name, direction, status, purpose,
               strategy, requester_ip, initiated_by, error_reason, error_message, fingerprint,
               filters, began,
               CASE WHEN status IN ('in_progress', 'completed', 'failed', 'cancelled') THEN began END,
               CASE WHEN status IN ('completed', 'failed', 'cancelled') THEN clock_timestamp() END,
               CASE WHEN status IN ('pending_approval', 'approved') THEN began + interval '24 hours' END
        FROM jsonb_populate_record(NULL::peersync.pull, entry),
             to_timestamp((entry ->> 'began')::float8 / 1e6) AS began
        RETURNING id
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
       -- A sender writes these at the end. If its worker died before that, nobody knows how much had left.
       CASE WHEN p.direction = 'receive' OR NOT p.provisional THEN t.records_transferred END AS records_transferred,
       CASE WHEN p.direction = 'receive' OR NOT p.provisional THEN t.bytes_transferred END AS bytes_transferred,
       t.triggers_skipped, p.requester_ip, p.initiated_by, p.error_reason, p.current_error AS error_message,
       p.requested_at, p.started_at, p.finished_at, p.approval_expires_at, p.approved_at, p.approved_by,
       p.denied_at, p.denied_by, p.denial_reason, p.uuid AS pull_uuid, p.connection_id, t.write_path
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
                         'sync_connection_stats', 'sync_jobs', 'sync_progress')
               THEN ARRAY['admin', 'monitor', 'pull']
           WHEN name IN ('sync_audit', 'sync_table_allowed', 'sync_requires_approval', 'sync_remaining_downloads',
                         'sync_remaining_records', 'sync_unreviewed_columns', 'unreviewed_columns')
               THEN ARRAY['admin', 'monitor']
           WHEN name IN ('sync_pull', 'sync_list_tables', 'sync_get_schema', 'sync_export_records',
                         'sync_import_records', 'sync_rejected_rows', 'sync_pull_async', 'sync_import_async',
                         'sync_wait', 'sync_cancel')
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
