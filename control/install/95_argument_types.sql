-- Lists and JSON as people have them at hand.
--
-- PostgreSQL reads 'a, b' as no array, and turns neither json nor text into jsonb by itself. Overloads cannot help a
-- function with several such arguments, since a call that leaves them out would be ambiguous. So these arguments have
-- types of their own, to which all of those are cast. The library reads them as text[] and jsonb.

CREATE TYPE sync_list;
CREATE FUNCTION peersync.textin(cstring) RETURNS sync_list LANGUAGE internal IMMUTABLE STRICT AS 'textin';
CREATE FUNCTION peersync.textout(sync_list) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'textout';
CREATE FUNCTION peersync.textrecv(internal) RETURNS sync_list LANGUAGE internal STABLE STRICT AS 'textrecv';
CREATE FUNCTION peersync.textsend(sync_list) RETURNS bytea LANGUAGE internal STABLE STRICT AS 'textsend';
CREATE TYPE sync_list (LIKE = text, INPUT = peersync.textin, OUTPUT = peersync.textout,
                       RECEIVE = peersync.textrecv, SEND = peersync.textsend);
COMMENT ON TYPE sync_list IS 'an argument that takes an array, or a list in text with commas';

CREATE TYPE sync_json;
CREATE FUNCTION peersync.jsonb_in(cstring) RETURNS sync_json LANGUAGE internal IMMUTABLE STRICT AS 'jsonb_in';
CREATE FUNCTION peersync.jsonb_out(sync_json) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'jsonb_out';
CREATE FUNCTION peersync.jsonb_recv(internal) RETURNS sync_json LANGUAGE internal IMMUTABLE STRICT AS 'jsonb_recv';
CREATE FUNCTION peersync.jsonb_send(sync_json) RETURNS bytea LANGUAGE internal IMMUTABLE STRICT AS 'jsonb_send';
CREATE TYPE sync_json (LIKE = jsonb, INPUT = peersync.jsonb_in, OUTPUT = peersync.jsonb_out,
                       RECEIVE = peersync.jsonb_recv, SEND = peersync.jsonb_send);
COMMENT ON TYPE sync_json IS 'an argument that takes JSON as json, jsonb or text';

CREATE CAST (jsonb AS sync_json) WITHOUT FUNCTION AS IMPLICIT;
CREATE CAST (json AS sync_json) WITH INOUT AS IMPLICIT;
CREATE CAST (text AS sync_json) WITH INOUT AS IMPLICIT;
CREATE CAST (varchar AS sync_json) WITH INOUT AS IMPLICIT;

DO $$
DECLARE
    source regtype;
BEGIN
    FOR source IN
        SELECT unnest(ARRAY[oid, typarray]) FROM pg_type
        WHERE oid = ANY ('{text, varchar, bpchar, name, inet, cidr}'::regtype[])
        UNION ALL
        -- A cast does not apply to a domain, but it does to an array of one.
        SELECT typarray FROM pg_type WHERE oid = to_regtype('information_schema.sql_identifier')
    LOOP
        EXECUTE format('CREATE CAST (%s AS sync_list) WITH INOUT AS IMPLICIT', source);
    END LOOP;
END
$$;

-- The other files declare an argument with the type that the library reads. This gives it the type that callers see, in
-- place and for the reasons of peersync.add_arguments(). `tables` needs none, since it has an overload for each form.
DO $$
DECLARE
    function oid;
    arguments text;
BEGIN
    FOR function, arguments IN
        SELECT objid, pg_get_function_arguments(objid) FROM peersync.member
        WHERE type = 'function' AND schema <> 'peersync'
    LOOP
        arguments := regexp_replace(arguments, '\m(?!tables )(\w+) (text|inet)\[\]', '\1 sync_list', 'g');
        arguments := regexp_replace(arguments, '\mexclude text\M', 'exclude sync_list');
        arguments := regexp_replace(arguments, '(?<!OUT )\m(\w+) jsonb\M', '\1 sync_json', 'g');
        arguments := regexp_replace(arguments, '(sync_list|sync_json)( DEFAULT [^:]+)::\w+(\[\])?', '\1\2', 'g');
        -- A filter is a condition in text, or JSON with a condition for each table.
        arguments := regexp_replace(arguments, '\mfilter text\M', 'filter anycompatible');
        CONTINUE WHEN arguments = pg_get_function_arguments(function);

        EXECUTE format('CREATE FUNCTION peersync.new_signature(%s) RETURNS %s LANGUAGE plpgsql AS ''BEGIN END''',
                       arguments, pg_get_function_result(function));
        UPDATE pg_proc
        SET (proargtypes, proallargtypes, proargdefaults) = (
            SELECT proargtypes, proallargtypes, proargdefaults FROM pg_proc
            WHERE oid = to_regproc('peersync.new_signature'))
        WHERE oid = function;
        INSERT INTO pg_depend
        SELECT DISTINCT classid, function, objsubid, refclassid, refobjid, refobjsubid, deptype FROM pg_depend
        WHERE classid = 'pg_proc'::regclass AND objid = to_regproc('peersync.new_signature')
          AND refclassid = 'pg_type'::regclass AND refobjid IN ('sync_list'::regtype, 'sync_json'::regtype);
        DROP FUNCTION peersync.new_signature;
    END LOOP;
END
$$;
