-- What the rules of connections have covered and read; see src/store/site/rule_bindings.hpp and rule_inputs.hpp.

-- The tables that an entry of a connection's setting has meant, so that it still covers them under another name.
CREATE TABLE peersync.pin (
    connection_id bigint NOT NULL REFERENCES peersync.connection ON DELETE CASCADE,
    setting text NOT NULL,
    entry text NOT NULL,
    relation regclass NOT NULL
);
CREATE INDEX pin_connection ON peersync.pin (connection_id, relation);
SELECT pg_extension_config_dump('peersync.pin',
    'WHERE EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = relation)');

-- The entry of `masks` that a column was under when it, or its table, was renamed.
CREATE TABLE peersync.column_pin (
    connection_id bigint NOT NULL REFERENCES peersync.connection ON DELETE CASCADE,
    entry text NOT NULL,
    relation regclass NOT NULL,
    column_name name NOT NULL
);
CREATE INDEX column_pin_connection ON peersync.column_pin (connection_id);
SELECT pg_extension_config_dump('peersync.column_pin',
    'WHERE EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = relation)');

-- The names of the tables and columns that an entry has covered, so that it still covers them after a rebuild.
-- `kind` is a store::BindingKind, and `column_name` is empty where it is about a table.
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

-- A table in a subquery of a rule's SQL, and which of the names without a qualifier there were its columns.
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

-- A table or a column that a rule's SQL reads by a name which it no longer has.
CREATE TABLE peersync.renamed_input (
    connection_id bigint NOT NULL REFERENCES peersync.connection ON DELETE CASCADE,
    setting text NOT NULL,
    entry text NOT NULL,
    sql text NOT NULL,
    old_name text[] NOT NULL,
    new_name text[] NOT NULL
);
SELECT pg_extension_config_dump('peersync.renamed_input', '');

-- What an entry of allowed_tables meant when it was listed: a `table`, a `descendant` of another table, or a `view`
-- that skips `bypassed_rules` with the admin's consent. An empty entry says that the list has been looked at.
CREATE TABLE peersync.listed_name (
    connection_id bigint NOT NULL REFERENCES peersync.connection ON DELETE CASCADE,
    entry text NOT NULL,
    listed_as text NOT NULL,
    bypassed_rules text[] NOT NULL
);
CREATE INDEX listed_name_connection ON peersync.listed_name (connection_id);
SELECT pg_extension_config_dump('peersync.listed_name', '');

-- The columns that each generated column reads.
CREATE VIEW peersync.generation_input AS
SELECT adrelid AS relation, made.attname AS generated, used.attname AS input
FROM pg_attrdef
JOIN pg_attribute AS made ON (made.attrelid, made.attnum) = (adrelid, adnum) AND made.attgenerated <> ''
JOIN pg_depend ON (classid, objid, refclassid) = ('pg_attrdef'::regclass, pg_attrdef.oid, 'pg_class'::regclass)
JOIN pg_attribute AS used ON (used.attrelid, used.attnum) = (refobjid, refobjsubid) AND used.attnum <> adnum;

-- A connection's rules under today's names, for sync_connections.
CREATE FUNCTION peersync.exclusions_today(connection_id bigint) RETURNS text[]
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'peersync_exclusions_today';

CREATE FUNCTION peersync.row_filters_today(connection_id bigint) RETURNS jsonb
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'peersync_row_filters_today';

CREATE FUNCTION peersync.masks_today(connection_id bigint, masks jsonb) RETURNS jsonb
LANGUAGE c STABLE AS 'MODULE_PATHNAME', 'peersync_masks_today';

CREATE FUNCTION peersync.pin_before_rename() RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'peersync_pin_before_rename';

-- ALTER INDEX can rename a table too, and ALTER TYPE a column.
CREATE EVENT TRIGGER peersync_pin_before_rename ON ddl_command_start
WHEN TAG IN ('ALTER TABLE', 'ALTER VIEW', 'ALTER MATERIALIZED VIEW', 'ALTER FOREIGN TABLE', 'ALTER INDEX',
             'ALTER SCHEMA', 'ALTER TYPE', 'CREATE VIEW', 'DROP TABLE', 'DROP VIEW', 'DROP MATERIALIZED VIEW',
             'DROP FOREIGN TABLE', 'DROP SCHEMA', 'DROP OWNED')
EXECUTE FUNCTION peersync.pin_before_rename();
ALTER EVENT TRIGGER peersync_pin_before_rename ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER peersync_pin_before_rename IS 'keeps what is renamed or rebuilt under the rules that hide it';
