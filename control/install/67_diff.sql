-- Showing the rows that differ.

CREATE FUNCTION sync_diff(connection text, tables text)
RETURNS TABLE (table_name text, key jsonb, difference text, columns text[], here jsonb, there jsonb)
LANGUAGE c ROWS 100 AS 'MODULE_PATHNAME';
CREATE FUNCTION sync_diff(connection text, tables text[])
RETURNS TABLE (table_name text, key jsonb, difference text, columns text[], here jsonb, there jsonb)
LANGUAGE c ROWS 100 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_diff(text, text) IS 'the rows that differ between tables here and a peer''s';
COMMENT ON FUNCTION sync_diff(text, text[]) IS 'the rows that differ between tables here and a peer''s';
SELECT peersync.add_arguments('{sync_diff}', $$
    filter text DEFAULT NULL,
    row_limit bigint DEFAULT 1000,
    exclude text DEFAULT NULL,
    target jsonb DEFAULT NULL,
    omit_columns text[] DEFAULT NULL,
    match_on jsonb DEFAULT NULL,
    follow text DEFAULT 'none',
    method text DEFAULT 'auto',
    password text DEFAULT NULL,
    wait interval DEFAULT '0',
    set_columns jsonb DEFAULT NULL
$$);
