-- What every spec finds in the database in which it runs.

CREATE EXTENSION amcheck;

-- Shows an error by its SQLSTATE, since the wording differs between write paths and between versions.
CREATE FUNCTION pull(tables text, strategy text, filter text DEFAULT NULL, method text DEFAULT 'full',
                     match_on jsonb DEFAULT NULL, dry_run boolean DEFAULT false)
RETURNS TABLE (created bigint, updated bigint, deleted bigint) LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT result.created, result.updated, result.deleted
    FROM sync_pull('src', tables, strategy, filter, dry_run, match_on => match_on, method => method,
                   fire_triggers => true) result
    ORDER BY table_name;
EXCEPTION WHEN OTHERS THEN
    RAISE 'the pull failed with %', SQLSTATE;
END $$;

-- A check that calls this stops a pull in mid-write, while another session holds the advisory lock 1.
CREATE FUNCTION pause() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(1);
    RETURN true;
END $$;
