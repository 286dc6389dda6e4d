\echo Use "ALTER EXTENSION pg_peersync UPDATE" to load this file. \quit

-- CONTRIBUTING.md has the rules for this script, and install/ has the comments on what it defines.
SELECT set_config('pg_peersync.old_members', array_agg(objid)::text, true) FROM pg_depend
WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_peersync');

-- Declaring arguments and connection settings.

CREATE FUNCTION peersync.add_arguments(function_names name[], arguments text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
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
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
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
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET jit = off AS $$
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
    ) LOOP
        EXECUTE statement;
    END LOOP;

    UPDATE pg_init_privs SET initprivs = initprivs[1:1] WHERE objoid = ANY (new_members) AND cardinality(initprivs) > 1;
    DELETE FROM pg_shdepend
    WHERE deptype = 'i' AND objid = ANY (new_members)
      AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND refobjid IN (SELECT peersync.role_of(role) FROM peersync.access);
END
$$;

SELECT peersync.finish_script(old_members => current_setting('pg_peersync.old_members')::oid[]);
