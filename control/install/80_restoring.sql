-- pg_restore --jobs loads an extension's tables in any order, whatever their foreign keys say. So those keys only
-- cascade: the triggers that would check a new row are off, and queries must pass over a row without a parent.
-- This has to come before the tables get other triggers.
DO $$
DECLARE
    child regclass;
BEGIN
    FOR child IN SELECT conrelid FROM pg_constraint WHERE contype = 'f' AND connamespace = 'peersync'::regnamespace
    LOOP
        EXECUTE format('ALTER TABLE %s DISABLE TRIGGER ALL', child);
    END LOOP;
END
$$;
