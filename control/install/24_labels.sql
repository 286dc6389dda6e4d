-- What an admin has said of a recurring sync. The empty label stands for the pulls that have none.
CREATE TABLE peersync.label (
    connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE,
    label text,
    due_every interval,
    -- Failures before this moment do not count.
    retired_at timestamptz,
    set_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    -- The latest success and failure that have left the history.
    forgotten_success timestamptz,
    forgotten_failure timestamptz,
    PRIMARY KEY (connection_id, label)
);
SELECT pg_extension_config_dump('peersync.label', '');
