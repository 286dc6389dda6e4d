-- What a receiver asks a plain server, where nothing is installed. These functions read only PostgreSQL's own
-- catalogs, so peersync.portable_query() can send their bodies. They must work there from PostgreSQL 12 on.

-- Returns a query that gives each row of one of the extension's SQL functions as JSON, on any server. It takes the
-- function's arguments as parameters. The extension's views are written out in it, so each needs an alias.
-- With `for_each`, the parameter is an array of arguments, and each row also has the one that it is for.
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

-- What peersync.users_tables() does not tell: the role that reads, the schemas that it may use, the schemas in which
-- extensions keep their own data or other tables' rows, and the relations that LOCK refuses.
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

-- Tables as wire::TableDescription has them, with what it takes to read them. Their types are left to
-- peersync.plain_types().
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
    -- A table that has never been analyzed is taken to have rows of 100 bytes.
    LATERAL (SELECT sum(CASE WHEN relpages > 0 AND reltuples > 0
                             THEN reltuples / relpages * heap / current_setting('block_size')::integer
                             ELSE heap / 100 END),
                    sum(heap + coalesce(pg_relation_size(nullif(reltoastrelid, 0)), 0))
             FROM (SELECT c.oid UNION SELECT relid FROM pg_partition_tree(c.oid)) AS tree
             JOIN pg_class AS part USING (oid), pg_relation_size(part.oid) AS heap) AS stored (rows, bytes)
    WHERE c.oid = ANY (tables)
$$;

-- The types of the tables' columns, and all that those are made of. `parts` are a domain's base type, an array's
-- element, a range's subtype, a multirange's range, or a composite's fields.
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

-- The same sample as tables::money_format() makes.
CREATE FUNCTION peersync.plain_money_format() RETURNS text
LANGUAGE sql STABLE AS $$
    SELECT concat(amount::money, ' ', (-amount)::money)
    FROM (SELECT 123456789 / 10::numeric ^ scale(1::money::numeric)) AS sample (amount)
$$;

-- Those of the tables that the snapshot does not see whole: they have been renamed, truncated or rewritten since,
-- or have gained or lost a partition that may hold rows. The same goes for the tables that views and policies have
-- read so far, of which a new partition or chunk rightly looks empty. The catalogs are read from the snapshot, while
-- the functions tell what is there now.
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

-- The sequences that no column owns, and that only these tables draw from, if any does.
CREATE FUNCTION peersync.plain_sequences(pulled oid[])
RETURNS TABLE (schema name, name name, is_used boolean, is_readable boolean)
LANGUAGE sql STABLE AS $$
    SELECT s.schema, s.name, s.tables <> '{}', has_sequence_privilege(s.id, 'SELECT')
    FROM peersync.users_sequence AS s
    WHERE s.owner = '{}' AND has_schema_privilege(s.schema, 'USAGE')
      AND s.tables <@ (pulled || ARRAY(SELECT relid::oid FROM unnest(pulled) AS root, pg_partition_tree(root)))
$$;

-- The extensions' tables that hold users' rows, and whether these tables have a type of that extension.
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

-- Those of the large objects that exist, each with a digest of its content, or with NULL if it may not be read.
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
