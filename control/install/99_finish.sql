-- The last step of the install script and of every upgrade script. It gives the objects that the script has made
-- what all of the extension's objects have, and leaves the privileges on older objects as users have set them.
CREATE FUNCTION peersync.finish_script(old_members oid[]) RETURNS void
LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    new_members oid[] := ARRAY(SELECT objid FROM peersync.member WHERE objid <> ALL (old_members));
    statement text;
BEGIN
    FOREACH statement IN ARRAY ARRAY(
        WITH new AS (SELECT * FROM peersync.member WHERE objid = ANY (new_members))

        -- pg_restore --jobs loads an extension's tables in any order, whatever their foreign keys say. So those keys
        -- only cascade: the triggers that would check a new row are off, and queries must pass over a row without a
        -- parent. This has to come before the table gets its own trigger.
        SELECT format('ALTER TABLE %s DISABLE TRIGGER ALL', identity)
        FROM new WHERE objid IN (SELECT conrelid FROM pg_constraint WHERE contype = 'f')
        UNION ALL
        SELECT format('CREATE TRIGGER refuse_direct_write BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON %s '
                      'EXECUTE FUNCTION peersync.refuse_direct_write()', identity)
        FROM new WHERE type = 'table'
        UNION ALL
        -- A publication FOR ALL TABLES forbids changing the rows of a table that has no replica identity.
        SELECT format('ALTER TABLE %s REPLICA IDENTITY FULL', identity)
        FROM peersync.member WHERE type = 'table' AND objid NOT IN (SELECT indrelid FROM pg_index WHERE indisprimary)
        UNION ALL
        SELECT format('COMMENT ON %s %s IS ''internal to pg_peersync; may change in any release''', type, identity)
        FROM new WHERE schema = 'peersync' AND type IN ('function', 'view')
        UNION ALL
        -- Only the owner and the roles with access have privileges, whatever the database's default privileges give.
        SELECT format('REVOKE ALL ON %s %s FROM PUBLIC', grant_kind, identity)
        FROM new
        UNION ALL
        SELECT format('REVOKE ALL ON %s %s FROM %I', grant_kind, identity, pg_get_userbyid(grantee))
        FROM new, aclexplode(acl) WHERE grantee NOT IN (0, grantor)
        UNION ALL
        SELECT format('GRANT %s ON %s %s TO %I', privilege, grant_kind, identity, rolname)
        FROM new
        JOIN peersync.privilege USING (grant_kind, identity)
        JOIN peersync.access ON access = ANY (accesses)
        JOIN pg_roles ON pg_roles.oid = peersync.role_of(role)
        UNION ALL
        SELECT DISTINCT format('GRANT EXECUTE ON FUNCTION %s TO %I', identity, rolname)
        FROM new, peersync.connection JOIN pg_roles ON pg_roles.oid = peersync.role_of(run_as)
        WHERE new.name = 'pseudonym' AND masks <> '{}'
    ) LOOP
        EXECUTE statement;
    END LOOP;

    -- PostgreSQL takes a GRANT in a script for a part of the extension, which pg_dump would leave out. Only the
    -- first entry of each list, the owner's, is that.
    UPDATE pg_init_privs SET initprivs = initprivs[1:1] WHERE objoid = ANY (new_members) AND cardinality(initprivs) > 1;
    DELETE FROM pg_shdepend
    WHERE deptype = 'i' AND objid = ANY (new_members)
      AND dbid = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND refobjid IN (SELECT peersync.role_of(role) FROM peersync.access
                       UNION SELECT peersync.role_of(run_as) FROM peersync.connection WHERE masks <> '{}');
END
$$;

SELECT peersync.finish_script(old_members => '{}');
