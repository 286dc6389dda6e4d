-- How this script and the upgrade scripts declare an argument or a connection setting in one line. These functions
-- keep the script's search path, since a user's event trigger fires on their statements and may depend on it.

-- Appends arguments, written as in CREATE FUNCTION, to each of the extension's functions that has one of the names.
--
-- SQL has no command for that. Dropping the function would take users' views, BEGIN ATOMIC bodies and grants with
-- it, and a second function with more defaults would make every call ambiguous. So the signature is changed in
-- pg_proc, as the upgrade scripts of PostgreSQL's own intarray do. A stored call stays right, because it names the
-- function by OID and gets its defaults only when it is planned. The types must be built in: no dependency is recorded.
CREATE FUNCTION peersync.add_arguments(function_names name[], arguments text) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    function oid;
BEGIN
    FOR function IN
        SELECT p.oid
        FROM pg_proc AS p
        JOIN pg_depend AS d ON (d.classid, d.objid, d.deptype) = (p.tableoid, p.oid, 'e')
        JOIN pg_extension AS e ON e.oid = d.refobjid AND e.extname = 'pg_peersync'
        WHERE p.proname = ANY (function_names)
    LOOP
        EXECUTE format('CREATE FUNCTION peersync.new_signature(%s, %s) RETURNS %s LANGUAGE internal AS ''void_in''',
                       pg_get_function_arguments(function), arguments, pg_get_function_result(function));
        UPDATE pg_proc
        SET (pronargs, pronargdefaults, proargtypes, proallargtypes, proargmodes, proargnames, proargdefaults) = (
            SELECT pronargs, pronargdefaults, proargtypes, proallargtypes, proargmodes, proargnames, proargdefaults
            FROM pg_proc WHERE oid = to_regproc('peersync.new_signature'))
        WHERE oid = function;
        DROP FUNCTION peersync.new_signature;
    END LOOP;
END
$$;

-- Gives a setting its column in peersync.connection and in sync_connections, and its argument in
-- sync_create_connection() and sync_update_connection(). It is not for secrets, since every monitor reads that view.
CREATE FUNCTION peersync.add_connection_setting(setting name, type regtype, default_value text DEFAULT NULL)
RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    connections regclass := (SELECT format('%s.sync_connections', extnamespace::regnamespace)
                             FROM pg_extension WHERE extname = 'pg_peersync');
BEGIN
    EXECUTE format('ALTER TABLE peersync.connection ADD COLUMN %I %s %s', setting, type,
                   'NOT NULL DEFAULT ' || quote_literal(default_value));
    -- PostgreSQL indents only the outermost FROM by three spaces.
    EXECUTE format('CREATE OR REPLACE VIEW %s WITH (security_barrier) AS %s', connections,
                   regexp_replace(pg_get_viewdef(connections), '\n {3}FROM ', format(', c.%I FROM ', setting)));
    PERFORM peersync.add_arguments('{sync_create_connection, sync_update_connection}',
                                   format('%I %s DEFAULT NULL', setting, type));
END
$$;
