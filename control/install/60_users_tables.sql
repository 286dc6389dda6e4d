-- Users' tables, as the catalogs have them.

-- Keep the conditions in step with tables::is_users_table().
CREATE FUNCTION peersync.users_tables(reader oid)
RETURNS TABLE (id oid, schema_name name, table_name name, is_table boolean, is_partition boolean,
               is_readable boolean, ancestors oid[], depends_on oid[])
LANGUAGE sql STABLE SET jit = off SET search_path = pg_catalog, pg_temp AS $$
    WITH RECURSIVE descent (child, ancestor) AS (
        SELECT inhrelid, inhparent FROM pg_inherits
        UNION
        SELECT child, inhparent FROM descent JOIN pg_inherits ON inhrelid = ancestor
    ), lineage AS (
        SELECT child, array_agg(ancestor) AS ancestors FROM descent GROUP BY child
    ), reference (child, parent) AS (
        SELECT conrelid, confrelid FROM pg_constraint WHERE contype = 'f' AND conparentid = 0
    ), dependency AS (
        SELECT child, array_agg(DISTINCT parent) AS parents
        FROM (SELECT child, parent FROM reference
              UNION ALL
              SELECT a.relid::oid, parent FROM reference, pg_partition_ancestors(child) a) r
        WHERE parent <> child
        GROUP BY child
    )
    SELECT c.oid, n.nspname, c.relname, c.relkind IN ('r', 'p'), c.relispartition,
           coalesce(has_schema_privilege(reader, n.oid, 'USAGE') AND has_table_privilege(reader, c.oid, 'SELECT'),
                    false),
           coalesce(l.ancestors, '{}'), coalesce(d.parents, '{}')
    FROM pg_class c
    JOIN pg_namespace n ON n.oid = c.relnamespace
    LEFT JOIN lineage l ON l.child = c.oid
    LEFT JOIN dependency d ON d.child = c.oid
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')
      AND n.nspname NOT LIKE 'pg\_%' AND n.nspname NOT IN ('information_schema', 'peersync')
      AND c.oid NOT IN (SELECT objid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'e')
    ORDER BY n.nspname, c.relname
$$;
