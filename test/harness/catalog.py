"""All that PostgreSQL's catalog says about the extension, in a form that two databases can be compared by."""

from .database import Database

_CATALOG = """
    SET LOCAL search_path = pg_catalog;
    WITH extension AS (
        SELECT * FROM pg_extension WHERE extname = 'pg_peersync'
    ), member AS (
        SELECT classid, objid, pg_describe_object(classid, objid, 0) AS name
        FROM pg_depend, extension WHERE refobjid = extension.oid AND deptype = 'e'
    ), relation AS (
        SELECT c.*, c.oid::regclass::text AS name FROM pg_class AS c
        WHERE c.oid IN (SELECT objid FROM member) OR reltype IN (SELECT objid FROM member)
    ), fact (subject, aspect, value) AS (
        SELECT 'extension', 'version', extversion FROM extension
        UNION ALL
        SELECT config::regclass::text, 'dumped', condition
        FROM extension, unnest(extconfig, extcondition) AS dumped (config, condition)
        UNION ALL
        SELECT name, 'comment', obj_description(objid, classid::regclass::name) FROM member
        UNION ALL
        SELECT name, 'depends on', pg_describe_object(refclassid, refobjid, refobjsubid)
        FROM member JOIN pg_depend USING (classid, objid)
        UNION ALL
        SELECT name, 'initial privileges', initprivs::text FROM member JOIN pg_init_privs ON objoid = objid
        UNION ALL
        SELECT name, 'depends on role', ROW(refobjid::regrole, deptype)::text
        FROM member JOIN pg_shdepend USING (classid, objid)
        WHERE dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
        UNION ALL
        SELECT name, 'privilege', unnest(coalesce(proacl, relacl, nspacl, typacl))::text
        FROM member
        LEFT JOIN pg_proc AS p ON p.oid = objid LEFT JOIN pg_class AS c ON c.oid = objid
        LEFT JOIN pg_namespace AS n ON n.oid = objid LEFT JOIN pg_type AS t ON t.oid = objid
        UNION ALL
        -- Upgrade scripts repeat a body without its comments.
        SELECT name, 'definition', regexp_replace(pg_get_functiondef(objid), '^ *--.*\\n', '', 'gn')
        FROM member WHERE classid = 'pg_proc'::regclass
        UNION ALL
        SELECT name, 'definition', ROW(evtevent, evtfoid::regproc, evtenabled, evttags)::text
        FROM member JOIN pg_event_trigger ON oid = objid
        UNION ALL
        SELECT name, 'definition',
               ROW(relkind, relpersistence, relreplident, reloptions, pg_get_viewdef(oid))::text
        FROM relation
        UNION ALL
        SELECT name, 'column', ROW(rank() OVER (PARTITION BY attrelid ORDER BY attnum), attname,
                                   format_type(atttypid, atttypmod), attcollation::regcollation, attnotnull,
                                   attidentity, attacl, pg_get_expr(adbin, adrelid),
                                   col_description(attrelid, attnum))::text
        FROM relation JOIN pg_attribute ON attrelid = relation.oid AND attnum > 0 AND NOT attisdropped
        LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
        UNION ALL
        SELECT name, 'constraint', ROW(conname, pg_get_constraintdef(c.oid))::text
        FROM relation JOIN pg_constraint AS c ON conrelid = relation.oid
        UNION ALL
        SELECT name, 'index', pg_get_indexdef(indexrelid)
        FROM relation JOIN pg_index ON indrelid = relation.oid
        UNION ALL
        -- The name of a foreign key's trigger holds an OID.
        SELECT name, 'trigger', ROW(regexp_replace(pg_get_triggerdef(t.oid), '_\\d+"', '"'), tgenabled)::text
        FROM relation JOIN pg_trigger AS t ON tgrelid = relation.oid
    )
    SELECT * FROM fact"""


def extension_catalog(database: Database) -> set[tuple[str, str, str | None]]:
    """Facts such as ('peersync.pull', 'index', 'CREATE INDEX ...'), none of which holds an OID."""
    return {(fact.subject, fact.aspect, fact.value) for fact in database.rows(_CATALOG)}
