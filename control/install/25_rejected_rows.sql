-- The rows that on_error => 'skip' has set aside.
CREATE TABLE peersync.rejected_row (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    transfer_uuid uuid NOT NULL,
    relation regclass NOT NULL,
    table_name text NOT NULL,
    imported_by peersync.role_reference NOT NULL,
    record jsonb NOT NULL,
    error text NOT NULL,
    rejected_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX rejected_row_transfer ON peersync.rejected_row (transfer_uuid);
CREATE INDEX rejected_row_age ON peersync.rejected_row (rejected_at);
-- In a restored database, the number of a dropped table could be that of another.
SELECT pg_extension_config_dump('peersync.rejected_row', 'WHERE relation IN (SELECT oid FROM pg_catalog.pg_class)');
SELECT pg_extension_config_dump('peersync.rejected_row_id_seq', '');

CREATE FUNCTION peersync.add_rejected_rows(transfer uuid, relation oid, table_name text, importer oid, records jsonb[],
                                           errors text[]) RETURNS void
LANGUAGE sql
BEGIN ATOMIC
    INSERT INTO peersync.rejected_row (transfer_uuid, relation, table_name, imported_by, record, error)
    SELECT transfer, relation, table_name, peersync.reference_to(importer), record, error
    FROM unnest(records, errors) AS r (record, error);
END;

-- Row security cannot judge a row that is not in the table, so under it a role sees only its own rejections.
CREATE VIEW sync_rejected_rows WITH (security_barrier) AS
SELECT transfer_uuid, table_name, record, error, rejected_at
FROM peersync.rejected_row
WHERE has_table_privilege(relation, 'SELECT')
  AND (NOT row_security_active(relation) OR pg_get_userbyid(peersync.role_of(imported_by)) = current_user)
ORDER BY id;
COMMENT ON VIEW sync_rejected_rows IS 'the rows that on_error => ''skip'' set aside, with the reason for each';
