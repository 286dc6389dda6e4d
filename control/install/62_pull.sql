-- Pulling tables and importing records.

-- A pull takes its tables as a list in text or as an array, and runs at once or as a job.
DO $$
DECLARE
    tables_type text;
BEGIN
    FOREACH tables_type IN ARRAY ARRAY['text', 'text[]'] LOOP
        EXECUTE format($declare$
            CREATE FUNCTION sync_pull(connection text, tables %1$s)
            RETURNS TABLE (table_name text, status text, created bigint, updated bigint, skipped bigint,
                           deleted bigint, failed bigint, bytes bigint, transfer_uuid uuid)
            LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
            COMMENT ON FUNCTION sync_pull(text, %1$s) IS
                'copy tables from a peer, all or nothing, by the strategy skip, overwrite, merge, append or mirror';

            CREATE FUNCTION sync_pull_async(connection text, tables %1$s) RETURNS uuid
            LANGUAGE c AS 'MODULE_PATHNAME';
            COMMENT ON FUNCTION sync_pull_async(text, %1$s) IS
                'sync_pull as a job, which starts after this transaction commits; returns its uuid';
        $declare$, tables_type);
    END LOOP;
END
$$;

-- src/receive/plan/pull_arguments.hpp reads these. A new argument goes at the end.
SELECT peersync.add_arguments('{sync_pull, sync_pull_async}', $$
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
    wait interval DEFAULT '0',
    alter_schema text DEFAULT 'none',
    copy_code boolean DEFAULT false,
    exclude text DEFAULT NULL,
    label text DEFAULT NULL,
    set_columns jsonb DEFAULT NULL,
    version_column text DEFAULT NULL
$$);

-- Only a job can commit in steps.
SELECT peersync.add_arguments('{sync_pull_async}', $$
    in_steps boolean DEFAULT false,
    workers integer DEFAULT 1,
    step_rows bigint DEFAULT NULL
$$);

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
