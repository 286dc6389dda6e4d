CREATE FUNCTION sync_grant(role name, access text, connection text DEFAULT NULL) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_grant IS 'set what a role may do: admin, pull, monitor or none';

CREATE VIEW peersync.member AS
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

-- What each kind of access may call and read. The functions check peersync.access as well.
CREATE VIEW peersync.privilege AS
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

-- The statements that bring a role's privileges into line with its access.
CREATE FUNCTION peersync.privilege_statements(role oid, access text) RETURNS SETOF text
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT format(CASE WHEN access = ANY (accesses) THEN 'GRANT %s ON %s %s TO %I' ELSE 'REVOKE %s ON %s %s FROM %I' END,
                  privilege, grant_kind, identity, pg_get_userbyid(role))
    FROM peersync.privilege
    WHERE accesses IS NOT NULL;
END;

-- Privileges do not stop a member of pg_write_all_data, who could otherwise set run_as or edit the audit trail.
CREATE FUNCTION peersync.refuse_direct_write() RETURNS trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'peersync_refuse_direct_write';

-- The argument types of the functions that an older release had with this name and these types. Only the function
-- behind the masks has changed its arguments. The others have gained some, or the types of 95_argument_types.sql.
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

-- See src/api/old_signatures.cpp.
CREATE FUNCTION peersync.accept_old_signatures() RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'peersync_accept_old_signatures';

CREATE EVENT TRIGGER peersync_accept_old_signatures ON ddl_command_start WHEN TAG IN ('GRANT', 'REVOKE')
EXECUTE FUNCTION peersync.accept_old_signatures();
COMMENT ON EVENT TRIGGER peersync_accept_old_signatures IS 'lets a GRANT name a function as an older release had it';
