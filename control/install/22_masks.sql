-- See src/masks/masker.hpp.
CREATE FUNCTION peersync.pseudonym(kind text, argument text, key text, value anyelement, max_length integer,
                                   ceiling double precision) RETURNS anyelement
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 AS 'MODULE_PATHNAME', 'peersync_pseudonym';

-- Exports call that function as run_as, so the roles of connections with masks get the privileges for it, and
-- lose them again. Without a connection's key it tells them nothing.
CREATE FUNCTION peersync.mask_privilege_statements() RETURNS SETOF text
LANGUAGE sql STABLE
BEGIN ATOMIC
    WITH function AS (
        SELECT proacl, proowner FROM pg_proc WHERE proname = 'pseudonym' AND pronamespace = 'peersync'::regnamespace
    ), needed AS (
        SELECT DISTINCT peersync.role_of(run_as) AS role FROM peersync.connection WHERE masks <> '{}'
    ), held AS (
        SELECT grantee AS role FROM function, aclexplode(proacl)
    )
    SELECT format(CASE WHEN held.role IS NULL THEN 'GRANT %s TO %I' ELSE 'REVOKE %s FROM %I' END, privilege, rolname)
    FROM needed
    FULL JOIN held ON held.role = needed.role
    JOIN pg_roles ON pg_roles.oid = coalesce(needed.role, held.role),
    unnest(ARRAY['USAGE ON SCHEMA peersync', 'EXECUTE ON FUNCTION peersync.pseudonym']) AS privilege
    WHERE num_nulls(needed.role, held.role) = 1 AND pg_roles.oid <> (SELECT proowner FROM function);
END;

-- What any of some tables demands of a column. An index counts if the column is in its key or in an expression.
CREATE FUNCTION peersync.column_constraints(tables oid[], column_name text,
                                            OUT not_null boolean, OUT is_unique boolean, OUT nulls_collide boolean)
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT bool_or(attnotnull), count(indexrelid) > 0, bool_or(indnullsnotdistinct) IS TRUE
    FROM pg_attribute
    LEFT JOIN pg_index ON indrelid = attrelid AND indisunique
                      AND (attnum = ANY ((indkey::int2[])[0:indnkeyatts - 1])
                           OR strpos(indexprs::text, ':varattno ' || attnum || ' ') > 0)
    WHERE attrelid = ANY (tables) AND attname = column_name;
END;

-- For each check and index that reads some of the masked columns, and none but the visible ones: a query over
-- `masked` that finds a row, or fails, if such rows could not be stored. `apart` are the columns whose masks keep
-- values apart.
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

-- The condition that a row fits a partition that is not hidden. It is NULL if default partitions take every row.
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

-- Whether a type or a generation expression brings along a function or a domain of a role below `reader`.
CREATE FUNCTION peersync.has_lesser_code(catalog regclass, object oid, reader oid) RETURNS boolean
LANGUAGE sql STABLE SET jit = off
BEGIN ATOMIC
    WITH RECURSIVE used (class, id) AS (
        VALUES (catalog::oid, object)
        UNION
        SELECT part.* FROM used, LATERAL (
            SELECT refclassid, refobjid FROM pg_depend
            WHERE classid = class AND objid = id
              AND refclassid IN ('pg_proc'::regclass, 'pg_operator'::regclass, 'pg_type'::regclass)
            UNION ALL
            SELECT tableoid, oid FROM pg_constraint WHERE class = 'pg_type'::regclass AND contypid = id
            UNION ALL
            SELECT tableoid, oid FROM pg_class
            WHERE class = 'pg_type'::regclass AND oid = (SELECT typrelid FROM pg_type WHERE oid = id)
        ) AS part
    ), owners (role) AS (
        SELECT proowner FROM used JOIN pg_proc AS p ON p.tableoid = class AND p.oid = id
        UNION
        SELECT typowner FROM used JOIN pg_type AS t ON t.tableoid = class AND t.oid = id AND typtype = 'd'
    )
    SELECT EXISTS (SELECT FROM owners
                   WHERE pg_has_role(reader, role, 'MEMBER') AND NOT pg_has_role(role, reader, 'MEMBER'));
END;

-- The tables that each of some views reads, through other views too.
CREATE FUNCTION peersync.tables_under(views oid[]) RETURNS TABLE (view oid, base oid)
LANGUAGE sql STABLE
BEGIN ATOMIC
    WITH RECURSIVE reads (view, base) AS (
        SELECT id, id FROM unnest(views) AS id
        UNION
        SELECT view, refobjid
        FROM reads
        JOIN pg_rewrite ON ev_class = base AND ev_type = '1'
        JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = pg_rewrite.oid
                      AND refclassid = 'pg_class'::regclass
    )
    SELECT view, base FROM reads WHERE base <> view;
END;
