-- Values are checked in src/store/lifecycle/connection_settings.cpp. A constraint's error would print the row, secrets
-- included, and could give no hint.
-- peersync.add_connection_setting() adds the columns of further settings.
CREATE TABLE peersync.connection (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    uuid uuid NOT NULL UNIQUE DEFAULT gen_random_uuid(),
    name text NOT NULL,
    direction text NOT NULL,
    site_url text,
    status text NOT NULL DEFAULT 'pending',

    -- See src/policy/secret.hpp. Only a receiver has the credential, and the pin of its peer's certificate.
    verifier text NOT NULL,
    credential text,
    pin text,
    -- Of a receiver connection that its sender registered; see src/store/lifecycle/registrations.hpp.
    sender_key_hash text,

    approval_mode text NOT NULL DEFAULT 'auto_approve',
    allowed_tables text[] NOT NULL DEFAULT '{*}',
    excluded_tables text[] NOT NULL DEFAULT '{}',
    auto_approve_tables text[] NOT NULL DEFAULT '{}',
    max_downloads bigint,
    max_records_total bigint,
    max_records_per_request integer NOT NULL DEFAULT 10000,
    rate_limit_requests_per_minute integer NOT NULL DEFAULT 60,
    -- A sender has its Argon2id hash. A receiver has the password itself, to give it to the peer.
    download_password text,
    ip_whitelist inet[] NOT NULL DEFAULT '{}',
    allowed_hours_start integer,
    allowed_hours_end integer,
    time_zone text NOT NULL DEFAULT 'UTC',
    expires_at timestamptz,
    run_as peersync.role_reference,
    row_filters jsonb,
    masks jsonb,
    mask_key text NOT NULL DEFAULT translate(gen_random_uuid()::text || gen_random_uuid(), '-', ''),
    default_conflict_strategy text NOT NULL DEFAULT 'skip',
    auto_sync_enabled boolean NOT NULL DEFAULT false,
    auto_sync_tables text[] NOT NULL DEFAULT '{}',
    auto_sync_interval_minutes integer NOT NULL DEFAULT 60,
    metadata jsonb NOT NULL DEFAULT '{}',

    created_at timestamptz NOT NULL DEFAULT now(),
    created_by text NOT NULL,
    updated_at timestamptz NOT NULL DEFAULT now(),
    touched_at timestamptz,
    approved_at timestamptz,
    approved_by text,
    suspended_at timestamptz,
    suspended_by text,
    suspended_reason text,
    revoked_at timestamptz,
    revoked_by text,
    revoked_reason text,
    expired_at timestamptz,
    expired_reason text
);
CREATE UNIQUE INDEX connection_name ON peersync.connection (lower(name));
CREATE INDEX connection_verifier ON peersync.connection (verifier);
CREATE UNIQUE INDEX connection_sender_verifier ON peersync.connection (verifier) WHERE direction = 'sender';
SELECT pg_extension_config_dump('peersync.connection', '');
SELECT pg_extension_config_dump('peersync.connection_id_seq', '');

-- What workers count. It is apart from the connection and has no foreign key, so that an admin's open
-- transaction blocks no worker. The lock on this row puts a connection's requests in order.
CREATE TABLE peersync.usage (
    connection_id bigint PRIMARY KEY,
    downloads_used bigint NOT NULL DEFAULT 0,
    -- With the rows that running downloads have reserved.
    records_downloaded bigint NOT NULL DEFAULT 0,
    requests_paid_until timestamptz NOT NULL DEFAULT 'epoch',
    previews_paid_until timestamptz NOT NULL DEFAULT 'epoch',
    last_address inet,
    last_connected_at timestamptz,
    -- Transfers that the history does not hold: those past retention, and those of sync_record_transfer().
    other_transfers bigint NOT NULL DEFAULT 0,
    other_records bigint NOT NULL DEFAULT 0,
    other_bytes bigint NOT NULL DEFAULT 0,
    other_last_at timestamptz
) WITH (fillfactor = 50);
SELECT pg_extension_config_dump('peersync.usage', '');

-- What sync_grant() gave. Without a connection, `pull` covers every receiver connection.
CREATE TABLE peersync.access (
    role peersync.role_reference NOT NULL,
    access text NOT NULL,
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE
);
SELECT pg_extension_config_dump('peersync.access', '');

CREATE VIEW peersync.role_access AS
SELECT peersync.role_of(role) AS role, access, connection_id FROM peersync.access
WHERE connection_id IS NULL OR connection_id IN (SELECT id FROM peersync.connection)
UNION ALL
SELECT extowner, 'admin', NULL FROM pg_extension WHERE extname = 'pg_peersync';
