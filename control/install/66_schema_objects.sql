-- Describes users' tables, with all that pg_dump would carry for them, as a flat list of objects. Both sites run it:
-- the sender to say what there is, and the receiver to see what differs. docs/stream.md has the properties.
--
-- `tables` are described as tables, whatever they are here. The other objects are those in `schemas`. An id is
-- catalog.oid.column, as in pg_depend. `needs` must exist before the object does, and `uses` only before its default.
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

-- The schema of the object with that id, which is empty for one without, or NULL if there is no such object.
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

-- The names of an extension's objects, if it is installed here in another schema than on the sender.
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

-- Which of a sender's objects each object here stands for; see src/store/site/origins.hpp. It is not dumped, since a
-- restore gives every object another OID.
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

-- A number that differs after any change to what peersync.schema_objects() reads, since every new version of a
-- catalog's row has another xmin or another place.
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

-- Both sites' stamps when a pull with these arguments last had nothing more to do to the schema.
CREATE TABLE peersync.settled_schema (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    arguments text,
    senders_stamp text NOT NULL,
    own_stamp text NOT NULL,
    left_out text[] NOT NULL,
    PRIMARY KEY (connection_id, arguments)
);

-- Each sequence, with the tables whose defaults draw from it, and in an array the table that owns it.
CREATE VIEW peersync.users_sequence AS
SELECT c.oid AS id, nspname AS schema, relname AS name,
       ARRAY(SELECT adrelid FROM pg_depend JOIN pg_attrdef AS a ON (classid, objid) = ('pg_attrdef'::regclass, a.oid)
             WHERE (refclassid, refobjid) = (c.tableoid, c.oid)) AS tables,
       ARRAY(SELECT refobjid FROM pg_depend
             WHERE (classid, objid, refclassid) = (c.tableoid, c.oid, c.tableoid)) AS owner
FROM pg_sequence JOIN pg_class AS c ON c.oid = seqrelid JOIN pg_namespace AS n ON n.oid = relnamespace
WHERE relpersistence <> 't' AND nspname <> 'peersync'
  AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e'));

-- The tables in which extensions keep their users' rows. Rows can make an extension with compiled code do anything,
-- as those of cron.job do, so only the tables of the other extensions are ever copied, and spatial_ref_sys.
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
