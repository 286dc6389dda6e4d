-- Looking at tables: a peer's if a connection is named, else this database's.

CREATE FUNCTION sync_list_tables(connection text DEFAULT NULL, password text DEFAULT NULL)
RETURNS TABLE (table_name text, row_count bigint, size_bytes bigint, depends_on text[], requires_approval boolean)
LANGUAGE c ROWS 100 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_list_tables IS 'the tables that a peer offers, or that the caller can read here';

CREATE FUNCTION sync_get_schema(table_name text, connection text DEFAULT NULL, password text DEFAULT NULL)
RETURNS TABLE (column_name text, data_type text, nullable boolean, primary_key boolean, column_default text)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_get_schema IS 'the columns of a table, on a peer or here';

CREATE FUNCTION sync_export_records(table_name text, row_limit bigint DEFAULT NULL, row_offset bigint DEFAULT 0,
                                    connection text DEFAULT NULL, password text DEFAULT NULL)
RETURNS SETOF jsonb
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_export_records IS 'the rows of a table as JSON, in key order, on a peer or here';
