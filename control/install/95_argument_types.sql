-- Lists and JSON as people have them at hand; see src/pg/sql/loose_arguments.hpp.
--
-- PostgreSQL reads 'a, b' as no array, and turns neither json nor text into jsonb by itself. Overloads cannot help a
-- function with several such arguments, since a call that leaves them out would be ambiguous. So these arguments are
-- "any", and the library converts each to the type of its default.
--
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
        arguments := replace(arguments, 'exclude text DEFAULT NULL::text', 'exclude text[] DEFAULT NULL::text[]');
        arguments := regexp_replace(arguments, '(?<!OUT )\m(?!tables )(\w+) ((text|inet)\[\]|jsonb)', '\1 "any"', 'g');
        -- A filter is a condition in text, or JSON with a condition for each table.
        arguments := regexp_replace(arguments, '\mfilter text\M', 'filter anycompatible');
        CONTINUE WHEN arguments = pg_get_function_arguments(function);

        EXECUTE format('CREATE FUNCTION peersync.new_signature(%s) RETURNS %s LANGUAGE internal AS ''void_in''',
                       arguments, pg_get_function_result(function));
        UPDATE pg_proc
        SET (proargtypes, proallargtypes, proargdefaults) = (
            SELECT proargtypes, proallargtypes, proargdefaults FROM pg_proc
            WHERE oid = to_regproc('peersync.new_signature'))
        WHERE oid = function;
        DROP FUNCTION peersync.new_signature;
    END LOOP;
END
$$;
