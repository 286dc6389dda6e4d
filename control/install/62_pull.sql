-- Pulling tables and importing records.

CREATE FUNCTION sync_pull(
    connection text,
    tables text,
    strategy text DEFAULT NULL,
    filter text DEFAULT NULL,
    dry_run boolean DEFAULT false,
    create_missing boolean DEFAULT false,
    on_error text DEFAULT 'stop',
    target jsonb DEFAULT NULL,
    omit_columns text[] DEFAULT NULL,
    match_on jsonb DEFAULT NULL,
    follow text DEFAULT 'none',
    fire_triggers boolean DEFAULT NULL,
    max_delete_percent numeric DEFAULT 50,
    method text DEFAULT 'auto',
    password text DEFAULT NULL,
    wait interval DEFAULT '0')
RETURNS TABLE (table_name text, status text, created bigint, updated bigint, skipped bigint, deleted bigint,
               failed bigint, bytes bigint, transfer_uuid uuid)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_pull(text, text, text, text, boolean, boolean, text, jsonb, text[], jsonb, text, boolean,
                              numeric, text, text, interval)
IS 'copy tables from a peer, all or nothing, by the strategy skip, overwrite, merge, append or mirror';

CREATE FUNCTION sync_pull(
    connection text,
    tables text[],
    strategy text DEFAULT NULL,
    filter text DEFAULT NULL,
    dry_run boolean DEFAULT false,
    create_missing boolean DEFAULT false,
    on_error text DEFAULT 'stop',
    target jsonb DEFAULT NULL,
    omit_columns text[] DEFAULT NULL,
    match_on jsonb DEFAULT NULL,
    follow text DEFAULT 'none',
    fire_triggers boolean DEFAULT NULL,
    max_delete_percent numeric DEFAULT 50,
    method text DEFAULT 'auto',
    password text DEFAULT NULL,
    wait interval DEFAULT '0')
RETURNS TABLE (table_name text, status text, created bigint, updated bigint, skipped bigint, deleted bigint,
               failed bigint, bytes bigint, transfer_uuid uuid)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_pull(text, text[], text, text, boolean, boolean, text, jsonb, text[], jsonb, text, boolean,
                              numeric, text, text, interval)
IS 'copy tables from a peer, all or nothing, by the strategy skip, overwrite, merge, append or mirror';

-- A named row type, since table_name is both an argument and a column of the result.
CREATE TYPE peersync.import_result AS (
    table_name text, status text, created bigint, updated bigint, skipped bigint, deleted bigint, failed bigint,
    bytes bigint, transfer_uuid uuid
);

-- match_on takes a list of columns as text, as an array or as JSON.
CREATE FUNCTION sync_import_records(table_name text, records jsonb, strategy text DEFAULT 'skip',
                                    on_error text DEFAULT 'stop', match_on anycompatible DEFAULT NULL::text,
                                    fire_triggers boolean DEFAULT true)
RETURNS SETOF peersync.import_result
LANGUAGE c ROWS 1 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_import_records IS 'write JSON records to a table, as a pull would';
