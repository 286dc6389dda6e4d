-- Turning a site on and off, and its configuration.
CREATE EXTENSION pg_peersync;

SELECT sync_enabled();

-- Whether this server has a listener, and so a warning here, is not the point of this file.
SET client_min_messages = error;

SELECT sync_enable(' HTTPS://Sync.Example.com:443/shop/ ', 'Shop');
SELECT sync_enabled();
SELECT jsonb_pretty(sync_get_config() - 'listener');
SELECT jsonb_object_keys(sync_get_config() -> 'listener') ORDER BY 1;

-- Disabling keeps the state, and so does enabling without arguments.
SELECT sync_disable();
SELECT sync_enabled();
SELECT sync_enable();

-- An empty text goes back to the default.
SELECT sync_enable(site_name => '');
SELECT sync_get_config() ->> 'site_name' = current_database() AS named_after_the_database;

SELECT sync_enable('ftp://sync.example.com');

SELECT sync_set_incoming_mode(' Deny_All ');
SELECT sync_get_config() ->> 'incoming_mode';
SELECT sync_set_incoming_mode('require_password', 'open sesame');
SELECT sync_get_config() - 'listener' - 'site_name';

SELECT sync_set_incoming_mode('require_password');
SELECT sync_set_incoming_mode('auto_accept', 'open sesame');
SELECT sync_set_incoming_mode('sometimes');
SELECT sync_set_incoming_mode(NULL);

SELECT action, details FROM sync_audit;

-- Every public function and view says what it is for.
SELECT pg_describe_object(classid, objid, 0) AS without_comment
FROM pg_depend, pg_identify_object(classid, objid, 0) AS object
WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_peersync') AND deptype = 'e'
  AND object.schema = 'public' AND object.type IN ('function', 'view')
  AND obj_description(objid, classid::regclass::name) IS NULL;

DROP EXTENSION pg_peersync;

-- It can live in any schema.
CREATE SCHEMA "Data Exchange";
CREATE EXTENSION pg_peersync SCHEMA "Data Exchange";
SELECT name, status FROM "Data Exchange".sync_create_connection('staging');
SELECT name, status FROM "Data Exchange".sync_approve_connection('staging');
DROP EXTENSION pg_peersync;
DROP SCHEMA "Data Exchange";
