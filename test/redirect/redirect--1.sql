CREATE SCHEMA redirect_storage;
GRANT USAGE ON SCHEMA redirect_storage TO PUBLIC;

CREATE FUNCTION redirect_storage.require_executor_hook() RETURNS boolean
LANGUAGE c VOLATILE AS 'MODULE_PATHNAME';

-- Moves the rows of a table to its storage, which gets the owner and the privileges that the table has now.
CREATE FUNCTION redirect(shell regclass) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    original pg_class := (SELECT c FROM pg_class c WHERE oid = shell);
BEGIN
    ASSERT NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = shell AND attisdropped);
    EXECUTE format('CREATE TABLE redirect_storage.draft (LIKE %s INCLUDING ALL EXCLUDING IDENTITY)', shell);
    EXECUTE format('INSERT INTO redirect_storage.draft TABLE %1$s; TRUNCATE %1$s', shell);
    EXECUTE format('ALTER TABLE redirect_storage.draft OWNER TO %s', original.relowner::regrole);
    UPDATE pg_class SET relacl = original.relacl WHERE oid = to_regclass('redirect_storage.draft');
    EXECUTE format('ALTER TABLE redirect_storage.draft RENAME TO rows_%s', shell::oid);
END
$$;
