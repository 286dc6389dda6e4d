-- Who may do what.
CREATE ROLE regress_admin;
CREATE ROLE regress_monitor;
CREATE ROLE regress_puller;
CREATE ROLE regress_stranger IN ROLE pg_write_all_data;

-- Nobody gets anything by default, not even through default privileges.
ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO regress_stranger;
ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO regress_stranger;
CREATE EXTENSION pg_peersync;
SET client_min_messages = error;
SELECT sync_enable('https://sync.example.com/shop');
RESET client_min_messages;
ALTER DEFAULT PRIVILEGES REVOKE ALL ON TABLES FROM regress_stranger;
ALTER DEFAULT PRIVILEGES REVOKE ALL ON FUNCTIONS FROM regress_stranger;

CREATE VIEW usable AS
SELECT rolname, proname AS name FROM pg_roles, pg_proc
WHERE (proname LIKE 'sync\_%' OR pronamespace = 'peersync'::regnamespace)
  AND has_function_privilege(pg_roles.oid, pg_proc.oid, 'EXECUTE')
UNION
SELECT rolname, relname FROM pg_roles, pg_class
WHERE (relname LIKE 'sync\_%' OR relnamespace = 'peersync'::regnamespace) AND relkind IN ('r', 'v')
  AND has_table_privilege(pg_roles.oid, pg_class.oid, 'SELECT');
SELECT * FROM usable WHERE rolname LIKE 'regress\_%';

CREATE TABLE film (id int);
CREATE TABLE salary (id int);
GRANT SELECT ON film TO regress_admin;
SELECT name FROM sync_create_connection('of the superuser');
SELECT name FROM sync_create_connection('prod', 'https://prod.example.com', 'receiver');
SELECT name FROM sync_create_connection('archive', 'https://archive.example.com', 'receiver');

SELECT sync_grant('regress_admin', 'Admin'), sync_grant('regress_monitor', 'monitor'),
       sync_grant('regress_puller', 'pull', 'prod');
SELECT sync_grant('regress_puller', 'owner');
SELECT sync_grant('public', 'monitor');
SELECT sync_grant('regress_monitor', 'monitor', 'prod');
SELECT sync_grant('regress_puller', 'pull', 'of the superuser');

-- An admin's connection has the admin's rights, and no more.
SET ROLE regress_admin;
SET peersync.actor = 'web user 7';
SELECT name FROM sync_create_connection('of the admin', allowed_tables => '{film, salary}');
RESET peersync.actor;
SELECT sync_table_allowed('of the admin', 'film') AS film, sync_table_allowed('of the admin', 'salary') AS salary;
SELECT sync_update_connection('of the admin', run_as => 'pg_read_all_data');
SELECT sync_grant('regress_stranger', 'monitor');

-- A connection that runs as somebody else is not the admin's to change.
\set VERBOSITY terse
SELECT sync_update_connection('of the superuser', run_as => 'regress_admin');
SELECT sync_regenerate_token('of the superuser');
SELECT sync_approve_connection('of the superuser');
SELECT sync_delete_connection('of the superuser');
\set VERBOSITY default
DELETE FROM sync_audit;

SET ROLE regress_monitor;
SELECT name FROM sync_overview;
SELECT actor, action, details ->> 'application_user' AS application_user, details ? 'session_user' AS with_login
FROM sync_audit WHERE connection = 'of the admin';
SELECT sync_disable();
SELECT * FROM peersync.connection;

SET ROLE regress_puller;
SELECT name FROM sync_connections;
SELECT name FROM sync_get_connection('archive');
SELECT * FROM sync_connection_stats('archive');
SELECT * FROM sync_audit;

SET ROLE regress_stranger;
SELECT sync_enabled();
UPDATE peersync.connection SET status = 'active';
DELETE FROM sync_audit;

-- The privilege to call a function is not enough.
RESET ROLE;
GRANT EXECUTE ON FUNCTION sync_disable TO regress_stranger;
SET ROLE regress_stranger;
SELECT sync_disable();
RESET ROLE;

-- Access follows a role that is renamed. Pull access adds up; any other replaces what was there.
ALTER ROLE regress_puller RENAME TO regress_loader;
SELECT sync_grant('regress_loader', 'pull', 'archive'), sync_grant('regress_admin', 'monitor');
SET ROLE regress_loader;
SELECT name FROM sync_overview;
SET ROLE regress_admin;
SELECT sync_approve_connection('of the admin');
RESET ROLE;

SELECT sync_grant(rolname, 'none') FROM pg_roles WHERE rolname LIKE 'regress\_%';
SELECT * FROM usable WHERE rolname LIKE 'regress\_%';

-- A new role does not inherit the connections of a dropped one that had its name.
DROP TABLE film;
DROP ROLE regress_admin;
CREATE ROLE regress_admin;
SELECT sync_grant('regress_admin', 'admin');
SET ROLE regress_admin;
SELECT sync_regenerate_token('of the admin');
RESET ROLE;

DROP VIEW usable;
DROP EXTENSION pg_peersync;
DROP TABLE salary;
DROP ROLE regress_admin, regress_monitor, regress_loader, regress_stranger;
