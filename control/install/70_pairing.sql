-- A code stands for a sender connection whose token nobody knows. Whoever redeems it sets the token.
CREATE TABLE peersync.code (
    connection_id bigint PRIMARY KEY REFERENCES peersync.connection ON DELETE CASCADE,
    -- NULL once it has been redeemed.
    code_hash text UNIQUE,
    expires_at timestamptz NOT NULL
);
SELECT pg_extension_config_dump('peersync.code', '');

-- When a code's connection is to be deleted: as the code expires unused, or after an idle hour.
CREATE VIEW peersync.code_end AS
SELECT connection_id,
       CASE WHEN code_hash IS NOT NULL THEN expires_at
            WHEN connection_id IN (SELECT connection_id FROM peersync.running_pull)
                THEN clock_timestamp() + interval '1 hour'
            ELSE greatest(last_connected_at,
                          (SELECT max(finished_at) FROM peersync.pull AS p WHERE p.connection_id = code.connection_id))
                 + interval '1 hour'
       END AS ends_at
FROM peersync.code JOIN peersync.usage USING (connection_id)
WHERE connection_id IN (SELECT id FROM peersync.connection);

CREATE FUNCTION sync_create_code(
    allowed_tables text[] DEFAULT '{*}',
    valid_for interval DEFAULT '15 min',
    OUT code text,
    OUT invite text,
    OUT expires_at timestamptz
) LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_create_code IS 'make a short code with which one peer can connect, once';

-- The outbox: what peers are still to be told or asked. It is not dumped: a restored copy has nothing to tell them.
CREATE TABLE peersync.notice (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL,
    connection_id bigint NOT NULL,
    -- The URL includes the pin of the peer's certificate.
    site_url text NOT NULL,
    body jsonb NOT NULL,
    -- Set once the URL as given has turned out to lead to no sync site.
    with_prefix boolean NOT NULL DEFAULT false,
    created_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    due_at timestamptz NOT NULL DEFAULT clock_timestamp()
);

-- Returns some of the messages that are due, and sets their next attempt, which an answer will call off.
-- The pause grows with a message's age, and after a week the message is given up.
CREATE FUNCTION peersync.take_due_notices() RETURNS SETOF peersync.notice
LANGUAGE sql
BEGIN ATOMIC
    DELETE FROM peersync.notice WHERE created_at < clock_timestamp() - interval '7 days';

    UPDATE peersync.notice
    SET due_at = clock_timestamp()
                 + least(interval '1 second' + (clock_timestamp() - created_at) / 2, interval '5 minutes')
    WHERE id IN (SELECT id FROM peersync.notice WHERE due_at <= clock_timestamp() ORDER BY id LIMIT 20)
    RETURNING *;
END;
