\echo Use "CREATE EXTENSION pg_peersync" to load this file. \quit

-- The script inserts no rows into tables that are dumped: a restored dump brings its own.
CREATE SCHEMA peersync;
COMMENT ON SCHEMA peersync IS 'state of pg_peersync; use the sync_* functions and views';

-- At most one row. Without one, every setting has its default.
CREATE TABLE peersync.site (
    is_the_site boolean PRIMARY KEY DEFAULT true CHECK (is_the_site),
    site_url text,
    site_name text,
    incoming_mode text,
    incoming_password_hash text
);
SELECT pg_extension_config_dump('peersync.site', '');

-- Sync is enabled while this holds the database's own OID. It is not dumped, and a database made from a
-- template has another OID, so no copy starts to serve or to pull by itself.
CREATE TABLE peersync.activation (
    database oid PRIMARY KEY,
    -- Signs page cursors, and the keys of registrations.
    secret uuid NOT NULL DEFAULT gen_random_uuid()
);

-- How the self-signed certificate reaches standbys; see src/store/site/certificate_copy.hpp. It is not dumped, and
-- counts only in the database that wrote it.
CREATE TABLE peersync.certificate_copy (
    database oid PRIMARY KEY,
    timeline bigint NOT NULL,
    sealed bytea NOT NULL
);

-- Not dumped, so it is the same just where roles keep their OIDs: in a physical copy, and after pg_upgrade.
CREATE TABLE peersync.installation AS SELECT gen_random_uuid() AS id;

-- A role by OID in the installation that knows it, so that a rename is followed and a new role of the same name
-- inherits nothing. In a restored dump it is a name, which the restore does not need to exist.
CREATE TYPE peersync.role_reference AS (name name, id oid, installation uuid);

CREATE FUNCTION peersync.reference_to(role oid) RETURNS peersync.role_reference
LANGUAGE sql STABLE STRICT
RETURN (SELECT (pg_get_userbyid(role), role, id)::peersync.role_reference FROM peersync.installation);

CREATE FUNCTION peersync.role_of(reference peersync.role_reference) RETURNS oid
LANGUAGE sql STABLE STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN (
    SELECT r.oid
    FROM pg_roles AS r, peersync.installation AS here
    WHERE CASE WHEN (reference).installation = here.id THEN r.oid = (reference).id
               ELSE r.rolname = (reference).name END
);

CREATE FUNCTION sync_enable(site_url text DEFAULT NULL, site_name text DEFAULT NULL) RETURNS text
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_enable IS 'let this database serve and pull; returns the URL that peers use';

CREATE FUNCTION sync_disable() RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_disable IS 'stop serving and pulling; connections and history are kept';

CREATE FUNCTION sync_enabled() RETURNS boolean
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_enabled IS 'whether this database serves and pulls';

CREATE FUNCTION sync_get_config() RETURNS jsonb
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_get_config IS 'this site''s URL, name and incoming mode, and the state of the listener';

CREATE FUNCTION sync_set_incoming_mode(mode text, password text DEFAULT NULL) RETURNS void
LANGUAGE c AS 'MODULE_PATHNAME';
COMMENT ON FUNCTION sync_set_incoming_mode IS 'how this site answers a peer that asks to register a connection';
