-- A link to the dashboard, and once that is opened its session. It is not dumped, and a database made from a
-- template has another OID, so no copy lets anybody in.
CREATE TABLE peersync.dashboard_session (
    -- The hash of the link's key, or of the session's cookie.
    verifier text PRIMARY KEY,
    is_opened boolean NOT NULL DEFAULT false,
    database oid NOT NULL,
    role peersync.role_reference NOT NULL,
    -- Who had logged in, if that role could become the other.
    login peersync.role_reference,
    expires_at timestamptz NOT NULL
);

CREATE FUNCTION sync_dashboard(valid_for interval DEFAULT '8 hours') RETURNS text
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_dashboard IS 'a link, good once, to a page that shows this site with the caller''s access';
