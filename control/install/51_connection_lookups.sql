CREATE FUNCTION sync_get_connection(connection text) RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_get_connection(text) IS 'the connection with this name, uuid or id, if any';

CREATE FUNCTION sync_get_connection(connection bigint) RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_get_connection(bigint) IS 'the connection with this id, if any';

CREATE FUNCTION sync_get_connection(connection uuid) RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_get_connection(uuid) IS 'the connection with this uuid, if any';

CREATE FUNCTION sync_list_connections(
    direction text DEFAULT NULL,
    status text DEFAULT NULL,
    row_limit bigint DEFAULT NULL,
    row_offset bigint DEFAULT 0
) RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_list_connections IS 'connections, oldest first';

CREATE FUNCTION sync_count_connections(direction text DEFAULT NULL, status text DEFAULT NULL) RETURNS bigint
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_count_connections IS 'the number of connections';

CREATE FUNCTION sync_expiring_soon(hours integer DEFAULT 24) RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_expiring_soon IS 'active connections whose date passes within so many hours';

CREATE FUNCTION sync_find_by_token(token text) RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_find_by_token IS 'the connections that have this token';

CREATE FUNCTION sync_find_by_site_url(site_url text, direction text DEFAULT NULL)
RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_find_by_site_url IS 'the connections to a site';

CREATE FUNCTION sync_find_by_site_url_and_hash(site_url text, auth_token_hash text)
RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_find_by_site_url_and_hash IS
    'the connections to a site whose token has this SHA-256';

CREATE FUNCTION sync_find_by_hash_and_direction(auth_token_hash text, direction text)
RETURNS SETOF sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_find_by_hash_and_direction IS
    'the connections of one direction whose token has this SHA-256';

CREATE FUNCTION sync_validate_connection(token text, client_ip inet DEFAULT NULL)
RETURNS TABLE (valid boolean, reason text, connection text)
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_validate_connection IS
    'whether a peer with this token could pull now, and if not, why';

CREATE FUNCTION sync_validate_download_password(connection text, password text) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_validate_download_password IS 'whether a connection accepts this password';

CREATE FUNCTION sync_table_allowed(connection text, table_name text) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_table_allowed IS 'whether a connection serves a table';

CREATE FUNCTION sync_requires_approval(connection text, table_name text) RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_requires_approval IS
    'whether pulling a table over a connection needs an admin''s approval';

CREATE FUNCTION sync_preview(connection text, table_name text, row_limit bigint DEFAULT 10) RETURNS SETOF jsonb
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_preview IS 'a table''s rows as a sender connection''s peer would get them';

CREATE FUNCTION sync_remaining_downloads(connection text) RETURNS bigint
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_remaining_downloads IS 'the downloads that a connection has left; NULL is unlimited';

CREATE FUNCTION sync_remaining_records(connection text) RETURNS bigint
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_remaining_records IS 'the rows that a connection has left; NULL is unlimited';

CREATE FUNCTION sync_quota(connection text, OUT status text, OUT downloads_left bigint, OUT records_left bigint)
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_quota IS 'ask a sender for the downloads and rows that it still allows; NULL is unlimited';
