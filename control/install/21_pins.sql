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

CREATE FUNCTION peersync.pin_before_rename() RETURNS event_trigger
LANGUAGE c AS 'MODULE_PATHNAME', 'peersync_pin_before_rename';

-- ALTER INDEX can rename a table too, and ALTER TYPE a column.
CREATE EVENT TRIGGER peersync_pin_before_rename ON ddl_command_start
WHEN TAG IN ('ALTER TABLE', 'ALTER VIEW', 'ALTER MATERIALIZED VIEW', 'ALTER FOREIGN TABLE', 'ALTER INDEX',
             'ALTER SCHEMA', 'ALTER TYPE')
EXECUTE FUNCTION peersync.pin_before_rename();
ALTER EVENT TRIGGER peersync_pin_before_rename ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER peersync_pin_before_rename IS 'keeps what is renamed under the rules that hide it';
