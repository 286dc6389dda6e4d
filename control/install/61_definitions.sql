-- What a sender says about a table so that a receiver of release 0.1.0 can create it; docs/stream.md has the format.
-- Later releases ask for peersync.schema_objects() instead.

CREATE FUNCTION peersync.name_json(schema oid, name name) RETURNS jsonb
LANGUAGE sql STABLE STRICT
RETURN (SELECT jsonb_build_object('schema', nspname, 'name', name) FROM pg_namespace WHERE oid = schema);

CREATE FUNCTION peersync.relation_json(relation oid) RETURNS jsonb
LANGUAGE sql STABLE
RETURN (SELECT peersync.name_json(relnamespace, relname) FROM pg_class WHERE oid = relation);

-- NULL where a type has that collation anyway.
CREATE FUNCTION peersync.collation_json(chosen oid, of_type oid) RETURNS jsonb
LANGUAGE sql STABLE
RETURN (SELECT peersync.name_json(collnamespace, collname) FROM pg_collation
        WHERE oid = chosen AND chosen NOT IN (SELECT typcollation FROM pg_type WHERE oid = of_type));

CREATE FUNCTION peersync.sequence_json(sequence oid) RETURNS jsonb
LANGUAGE sql STABLE
RETURN (SELECT peersync.relation_json(seqrelid) || jsonb_build_object(
                   'type', format_type(seqtypid, NULL), 'start', seqstart, 'increment', seqincrement,
                   'min', seqmin, 'max', seqmax, 'cycle', seqcycle)
        FROM pg_sequence WHERE seqrelid = sequence);

-- False for NOT ENFORCED and for a foreign key with PERIOD, which came with PostgreSQL 18. Made without those
-- words, they would refuse rows that the sender takes.
CREATE FUNCTION peersync.is_plain_constraint(id oid) RETURNS boolean
LANGUAGE sql STABLE
RETURN (SELECT NOT (to_jsonb(k) @> '{"conenforced": false}' OR to_jsonb(k) @> '{"contype": "f", "conperiod": true}')
        FROM pg_constraint k WHERE oid = id);

CREATE FUNCTION peersync.checks_json(of_table oid, of_type oid, with_inherited boolean) RETURNS jsonb
LANGUAGE sql STABLE
RETURN (SELECT jsonb_agg(jsonb_build_object('name', conname, 'expression', pg_get_expr(conbin, conrelid),
                                            'valid', convalidated, 'no_inherit', connoinherit) ORDER BY oid)
        FROM pg_constraint
        WHERE contype = 'c' AND conrelid = of_table AND contypid = of_type AND (conislocal OR with_inherited)
          AND peersync.is_plain_constraint(oid));

-- The enums, domains and composite types that a table needs, each after those that it needs itself.
CREATE FUNCTION peersync.types_json(of_table oid) RETURNS jsonb
LANGUAGE sql STABLE
BEGIN ATOMIC
    WITH RECURSIVE needed (id, depth) AS (
        SELECT atttypid, 0 FROM pg_attribute WHERE attrelid = of_table AND attnum > 0 AND NOT attisdropped
        UNION
        SELECT part.id, depth + 1
        FROM needed JOIN pg_type t ON t.oid = needed.id,
             LATERAL (VALUES (t.typelem), (t.typbasetype)
                      UNION SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0) AS part (id)
        WHERE part.id <> 0
    )
    SELECT jsonb_agg(peersync.name_json(t.typnamespace, t.typname) || CASE t.typtype
               WHEN 'e' THEN jsonb_build_object('kind', 'enum', 'labels',
                   ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder))
               WHEN 'd' THEN jsonb_build_object('kind', 'domain', 'type', format_type(t.typbasetype, t.typtypmod),
                   'collation', peersync.collation_json(t.typcollation, t.typbasetype), 'not_null', t.typnotnull,
                   'default', pg_get_expr(t.typdefaultbin, 0), 'checks', peersync.checks_json(0, t.oid, true))
               ELSE jsonb_build_object('kind', 'composite', 'fields',
                   ARRAY(SELECT jsonb_build_object('name', attname, 'type', format_type(atttypid, atttypmod),
                                                   'collation', peersync.collation_json(attcollation, atttypid))
                         FROM pg_attribute WHERE attrelid = t.typrelid AND NOT attisdropped ORDER BY attnum))
           END ORDER BY deepest.depth DESC, t.oid)
    FROM (SELECT id, max(depth) AS depth FROM needed GROUP BY id) AS deepest
    JOIN pg_type t ON t.oid = deepest.id
    WHERE (t.typtype IN ('e', 'd') OR t.typrelid IN (SELECT oid FROM pg_class WHERE relkind = 'c'))
      AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = 'pg_type'::regclass AND objid = t.oid AND deptype = 'e');
END;

CREATE FUNCTION peersync.columns_json(of_table oid) RETURNS jsonb
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT jsonb_object_agg(attname, jsonb_build_object(
               'collation', peersync.collation_json(attcollation, atttypid),
               'identity', CASE attidentity WHEN 'a' THEN 'always' WHEN 'd' THEN 'by default' END,
               'generated', CASE WHEN attgenerated <> '' THEN pg_get_expr(adbin, adrelid) END,
               'is_serial', pg_get_expr(adbin, adrelid) = format('nextval(%L::regclass)', drawn.ids[1]::regclass),
               'sequences', ARRAY(SELECT peersync.sequence_json(id) FROM unnest(drawn.ids) AS id)))
    FROM pg_attribute
    LEFT JOIN pg_attrdef d ON adrelid = attrelid AND adnum = attnum,
    LATERAL (SELECT ARRAY(
        SELECT refobjid FROM pg_depend JOIN pg_sequence ON seqrelid = refobjid
        WHERE classid = 'pg_attrdef'::regclass AND objid = d.oid AND refclassid = 'pg_class'::regclass
        UNION
        SELECT objid FROM pg_depend JOIN pg_sequence ON seqrelid = objid
        WHERE classid = 'pg_class'::regclass AND refobjid = attrelid AND refobjsubid = attnum AND deptype = 'i'
    ) AS ids) AS drawn
    WHERE attrelid = of_table AND attnum > 0 AND NOT attisdropped;
END;

CREATE FUNCTION peersync.indexes_json(of_table oid, with_inherited boolean) RETURNS jsonb
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT jsonb_agg(jsonb_build_object(
               'name', c.relname, 'method', am.amname, 'unique', i.indisunique AND NOT i.indisexclusion,
               'nulls_not_distinct', i.indnullsnotdistinct, 'predicate', pg_get_expr(i.indpred, i.indrelid),
               -- A key WITHOUT OVERLAPS is an exclusion constraint in all but name.
               'constraint', CASE WHEN i.indisexclusion THEN 'exclude' WHEN i.indisprimary THEN 'primary key'
                                  WHEN k.contype = 'u' THEN 'unique' END,
               'deferrable', k.condeferrable, 'deferred', k.condeferred,
               'include', peersync.column_names(i.indrelid, (i.indkey::smallint[])[i.indnkeyatts:]),
               'keys', ARRAY(
                   SELECT jsonb_build_object(
                              'column', a.attname,
                              'expression', CASE WHEN a.attname IS NULL THEN pg_get_indexdef(i.indexrelid, n + 1, false) END,
                              'collation', (SELECT peersync.name_json(collnamespace, collname) FROM pg_collation
                                            WHERE oid = i.indcollation[n] AND oid <> coalesce(a.attcollation, 100)),
                              'class', (SELECT peersync.name_json(opcnamespace, opcname) FROM pg_opclass
                                        WHERE oid = i.indclass[n] AND NOT opcdefault),
                              'descending', i.indoption[n] & 1 <> 0, 'nulls_first', i.indoption[n] & 2 <> 0,
                              'operator', (SELECT peersync.name_json(oprnamespace, oprname) FROM pg_operator
                                           WHERE oid = k.conexclop[n + 1]))
                   FROM generate_series(0, i.indnkeyatts - 1) AS n
                   LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[n]
                   ORDER BY n))
               ORDER BY i.indisprimary DESC, c.oid)
    FROM pg_index i
    JOIN pg_class c ON c.oid = i.indexrelid
    JOIN pg_am am ON am.oid = c.relam
    LEFT JOIN pg_constraint k ON k.conindid = i.indexrelid AND k.contype IN ('p', 'u', 'x')
    -- The index of a partitioned table is invalid as long as one partition's is not attached to it.
    WHERE i.indrelid = of_table AND (i.indisvalid OR c.relkind = 'I')
      AND (with_inherited OR NOT EXISTS (SELECT FROM pg_inherits JOIN pg_index whole ON whole.indexrelid = inhparent
                                         WHERE inhrelid = i.indexrelid));
END;

-- `referable` are the tables that may be named; NULL is all.
CREATE FUNCTION peersync.references_json(of_table oid, with_inherited boolean, referable oid[]) RETURNS jsonb
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT jsonb_agg(jsonb_build_object(
               'name', conname, 'columns', peersync.column_names(conrelid, conkey),
               'parent', peersync.relation_json(confrelid), 'parent_columns', peersync.column_names(confrelid, confkey),
               'match_full', confmatchtype = 'f', 'on_update', confupdtype, 'on_delete', confdeltype,
               'set_on_delete', peersync.column_names(conrelid, confdelsetcols),
               'deferrable', condeferrable, 'deferred', condeferred, 'valid', convalidated) ORDER BY oid)
    FROM pg_constraint k
    WHERE contype = 'f' AND conrelid = of_table AND (referable IS NULL OR confrelid = ANY (referable))
      AND peersync.is_plain_constraint(oid)
      AND (conparentid = 0
           OR with_inherited AND EXISTS (SELECT FROM pg_constraint p WHERE p.oid = k.conparentid AND p.conrelid <> of_table));
END;

CREATE FUNCTION peersync.table_definition(of_table oid, hidden oid[], referable oid[]) RETURNS jsonb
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
            -- A trigger whose function is in an extension's own schema is part of that extension's machinery.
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
