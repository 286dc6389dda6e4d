CREATE FUNCTION sync_approve_transfer(transfer uuid) RETURNS SETOF sync_transfers
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_approve_transfer IS
    'let the request that a transfer is part of go ahead, once, within 24 hours';

CREATE FUNCTION sync_deny_transfer(transfer uuid, reason text DEFAULT NULL)
RETURNS SETOF sync_transfers
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_deny_transfer IS
    'refuse the request that a transfer is part of; the peer is told the reason';

CREATE FUNCTION sync_create_transfer(
    connection text,
    direction text,
    table_name text,
    records_transferred bigint DEFAULT 0,
    bytes_transferred bigint DEFAULT 0,
    status text DEFAULT 'completed'
) RETURNS sync_transfers
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_create_transfer IS 'add a transfer that was made by other means to the history';

CREATE FUNCTION sync_list_transfers(
    connection text DEFAULT NULL,
    direction text DEFAULT NULL,
    status text DEFAULT NULL,
    row_limit bigint DEFAULT NULL,
    row_offset bigint DEFAULT 0
) RETURNS SETOF sync_transfers
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_list_transfers IS 'transfers, newest first';

CREATE FUNCTION sync_connection_stats(connection text)
RETURNS TABLE (total_transfers bigint, total_records bigint, total_bytes bigint)
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_connection_stats IS 'the totals of a connection''s completed transfers';
