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

CREATE FUNCTION peersync.column_names(of_table oid, numbers smallint[]) RETURNS text[]
LANGUAGE sql STABLE
RETURN ARRAY(SELECT a.attname::text
             FROM unnest(numbers) WITH ORDINALITY AS n (number, position)
             JOIN pg_attribute a ON a.attrelid = of_table AND a.attnum = n.number
             ORDER BY n.position);

-- The foreign keys from and to some tables, each as it was declared and not once more for every partition.
CREATE FUNCTION peersync.references_around(tables oid[])
RETURNS TABLE (name name, child oid, child_columns text[], parent oid, parent_columns text[], operators oid[],
               matches_full boolean, has_period boolean)
LANGUAGE sql STABLE SET jit = off SET search_path = pg_catalog, pg_temp AS $$
    SELECT conname, conrelid, peersync.column_names(conrelid, conkey), confrelid,
           peersync.column_names(confrelid, confkey), conpfeqop, confmatchtype = 'f',
           coalesce((newer ->> 'conperiod')::boolean, false)
    FROM pg_constraint c, to_jsonb(c) AS newer -- for the columns that PostgreSQL 18 added
    WHERE contype = 'f' AND conparentid = 0 AND (conrelid = ANY (tables) OR confrelid = ANY (tables))
      AND coalesce((newer ->> 'conenforced')::boolean, true)
    ORDER BY c.oid
$$;

-- What row security demands of a row that a role writes. `command` is a pg_policy.polcmd.
CREATE FUNCTION peersync.policy_condition(of_table oid, writer oid, command "char", is_new_row boolean) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT concat_ws(' AND ', '(' || coalesce(string_agg(condition, ' OR ') FILTER (WHERE polpermissive), 'false') || ')',
                     string_agg(condition, ' AND ') FILTER (WHERE NOT polpermissive))
    FROM pg_policy,
         LATERAL (SELECT '(' || pg_get_expr(CASE WHEN is_new_row THEN coalesce(polwithcheck, polqual) ELSE polqual END,
                                            polrelid) || ')') AS deparsed (condition)
    WHERE polrelid = of_table AND polcmd IN ('*', command)
      AND EXISTS (SELECT FROM unnest(polroles) AS r (role)
                  WHERE CASE r.role WHEN 0 THEN true ELSE pg_has_role(writer, r.role, 'USAGE') END)
$$;
