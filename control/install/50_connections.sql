-- A setting that is NULL gets its default, which peersync.connection declares.
CREATE FUNCTION sync_create_connection(
    name text,
    site_url text DEFAULT NULL,
    direction text DEFAULT 'sender',
    approve boolean DEFAULT false,
    token text DEFAULT NULL,
    remote_password text DEFAULT NULL,
    approval_mode text DEFAULT NULL,
    allowed_tables text[] DEFAULT '{*}',
    excluded_tables text[] DEFAULT NULL,
    auto_approve_tables text[] DEFAULT NULL,
    max_downloads bigint DEFAULT NULL,
    max_records_total bigint DEFAULT NULL,
    max_records_per_request integer DEFAULT NULL,
    rate_limit_requests_per_minute integer DEFAULT NULL,
    download_password text DEFAULT NULL,
    ip_whitelist inet[] DEFAULT NULL,
    allowed_hours_start integer DEFAULT NULL,
    allowed_hours_end integer DEFAULT NULL,
    time_zone text DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL,
    run_as name DEFAULT NULL,
    row_filters jsonb DEFAULT NULL,
    masks jsonb DEFAULT NULL,
    default_conflict_strategy text DEFAULT NULL,
    auto_sync_enabled boolean DEFAULT NULL,
    auto_sync_tables text[] DEFAULT NULL,
    auto_sync_interval_minutes integer DEFAULT NULL,
    metadata jsonb DEFAULT NULL
) RETURNS TABLE (uuid uuid, name text, status text, token text, invite text, registration text)
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_create_connection IS 'make a connection; its token and invite are shown this once';

CREATE FUNCTION sync_update_connection(
    connection text,
    name text DEFAULT NULL,
    site_url text DEFAULT NULL,
    approval_mode text DEFAULT NULL,
    allowed_tables text[] DEFAULT NULL,
    excluded_tables text[] DEFAULT NULL,
    auto_approve_tables text[] DEFAULT NULL,
    max_downloads bigint DEFAULT NULL,
    max_records_total bigint DEFAULT NULL,
    max_records_per_request integer DEFAULT NULL,
    rate_limit_requests_per_minute integer DEFAULT NULL,
    download_password text DEFAULT NULL,
    ip_whitelist inet[] DEFAULT NULL,
    allowed_hours_start integer DEFAULT NULL,
    allowed_hours_end integer DEFAULT NULL,
    time_zone text DEFAULT NULL,
    expires_at timestamptz DEFAULT NULL,
    run_as name DEFAULT NULL,
    row_filters jsonb DEFAULT NULL,
    masks jsonb DEFAULT NULL,
    default_conflict_strategy text DEFAULT NULL,
    auto_sync_enabled boolean DEFAULT NULL,
    auto_sync_tables text[] DEFAULT NULL,
    auto_sync_interval_minutes integer DEFAULT NULL,
    metadata jsonb DEFAULT NULL,
    reset text[] DEFAULT NULL
) RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_update_connection IS
    'change settings; NULL leaves one as it is, and reset names those that go back to their default';

CREATE FUNCTION sync_approve_connection(connection text) RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_approve_connection IS 'make a pending connection active';

CREATE FUNCTION sync_suspend_connection(connection text, reason text DEFAULT NULL)
RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_suspend_connection IS 'pause a connection, and stop what it is sending';

CREATE FUNCTION sync_reactivate_connection(connection text) RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_reactivate_connection IS 'make a suspended or expired connection active again';

CREATE FUNCTION sync_revoke_connection(connection text, reason text DEFAULT NULL)
RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_revoke_connection IS 'end a connection for good';

CREATE FUNCTION sync_delete_connection(connection text) RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_delete_connection IS 'remove a connection; its history and audit trail stay';

CREATE FUNCTION sync_regenerate_token(connection text) RETURNS TABLE (token text, invite text)
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_regenerate_token IS
    'give a sender connection a new token; the old one stops working';

CREATE FUNCTION sync_touch_connected(connection text) RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_touch_connected IS 'set a connection''s last_connected_at to now';

CREATE FUNCTION sync_record_transfer(connection text, records_count bigint, bytes_count bigint)
RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_record_transfer IS
    'count a download made by other means against a connection''s limits and totals';

CREATE FUNCTION sync_expire_connections() RETURNS bigint
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_expire_connections IS
    'expire the connections whose date has passed or whose limit is used up; returns how many';

CREATE FUNCTION sync_connect(
    name text,
    invite text,
    token text DEFAULT NULL,
    code text DEFAULT NULL,
    password text DEFAULT NULL
) RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_connect IS 'check a peer and make an active receiver connection to it';

CREATE FUNCTION sync_disconnect(connection text) RETURNS sync_connections
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_disconnect IS 'remove a receiver connection';

-- The arguments above have their places for good. A new setting is one line here, at the end.
SELECT peersync.add_connection_setting('new_columns', 'text', 'serve');
SELECT peersync.add_connection_setting('extra_references', 'jsonb', '[]');
SELECT peersync.add_connection_setting('share_code', 'boolean', 'false');
SELECT peersync.add_connection_setting('auto_sync_options', 'jsonb', '{}');
