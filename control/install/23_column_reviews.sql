-- What the admins of sender connections have reviewed; see src/store/site/column_reviews.hpp.

CREATE TABLE peersync.reviewed_table (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    relation regclass,
    columns name[] NOT NULL,
    PRIMARY KEY (relation, connection_id)
);
SELECT pg_extension_config_dump('peersync.reviewed_table',
    'WHERE EXISTS (SELECT FROM pg_catalog.pg_class AS c WHERE c.oid = relation)');

CREATE FUNCTION peersync.accept_columns(connection bigint, tables oid[]) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    INSERT INTO peersync.reviewed_table
    SELECT connection, id, ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = id AND attnum > 0 AND NOT attisdropped)
    FROM unnest(tables) AS id
    ON CONFLICT (relation, connection_id) DO UPDATE SET columns = excluded.columns;
END;

CREATE FUNCTION peersync.columns_to_review(connection bigint, tables oid[])
RETURNS TABLE (relation oid, column_name name)
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT id, attname
    FROM unnest(tables) AS id,
         LATERAL (SELECT ARRAY(SELECT unnest(columns) FROM peersync.reviewed_table AS r
                               WHERE r.connection_id = connection
                                 AND r.relation = ANY (id::regclass || ARRAY(SELECT pg_partition_ancestors(id))))
                  OFFSET 0) AS reviewed (names),
         pg_attribute
    WHERE attrelid = id AND attnum > 0 AND NOT attisdropped AND attname <> ALL (names)
    ORDER BY id, attnum;
END;

-- Whatever takes the name or the OID of something that was dropped has not been reviewed.
CREATE FUNCTION peersync.forget_dropped() RETURNS event_trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    dropped record;
BEGIN
    -- The statement may have dropped this extension.
    IF to_regclass('peersync.reviewed_table') IS NULL THEN
        RETURN;
    END IF;
    FOR dropped IN
        SELECT objid::regclass AS relation, objsubid, address_names[3]::name AS column_name
        FROM pg_event_trigger_dropped_objects()
        WHERE classid = 'pg_class'::regclass AND NOT is_temporary AND object_type NOT IN ('index', 'toast table')
    LOOP
        IF dropped.objsubid = 0 THEN
            DELETE FROM peersync.reviewed_table WHERE relation = dropped.relation;
        ELSE
            UPDATE peersync.reviewed_table SET columns = array_remove(columns, dropped.column_name)
            WHERE relation = dropped.relation;
        END IF;
    END LOOP;
END
$$;

CREATE EVENT TRIGGER peersync_forget_dropped ON sql_drop EXECUTE FUNCTION peersync.forget_dropped();
ALTER EVENT TRIGGER peersync_forget_dropped ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER peersync_forget_dropped IS 'makes a table or a column that is rebuilt count as new';

CREATE FUNCTION sync_review_columns(connection text, tables text DEFAULT '*')
RETURNS TABLE (table_name text, column_name text, data_type text)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
CREATE FUNCTION sync_review_columns(connection text, tables text[])
RETURNS TABLE (table_name text, column_name text, data_type text)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_review_columns(text, text) IS 'accept today''s columns; returns those that were new';
COMMENT ON FUNCTION sync_review_columns(text, text[]) IS 'accept today''s columns; returns those that were new';

CREATE FUNCTION sync_suggest_masks(connection text)
RETURNS TABLE (table_name text, column_name text, kind text, mask jsonb, reason text)
LANGUAGE c ROWS 100 AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_suggest_masks IS 'masks for the personal data and secrets that a connection serves bare';

CREATE FUNCTION peersync.unreviewed_columns(connection_id bigint)
RETURNS TABLE (table_name text, column_name text, data_type text, suggested_mask jsonb)
LANGUAGE c ROWS 10 AS 'MODULE_PATHNAME', 'peersync_unreviewed_columns';

CREATE VIEW sync_unreviewed_columns AS
SELECT c.name AS connection, new.*
FROM peersync.connection AS c, peersync.unreviewed_columns(c.id) AS new
WHERE c.direction = 'sender' AND c.status <> 'revoked';
COMMENT ON VIEW sync_unreviewed_columns IS 'the columns that have appeared since each connection''s last review';
