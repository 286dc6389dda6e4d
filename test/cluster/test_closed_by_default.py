"""A new installation gives nothing to PUBLIC, and keeps no token."""

import hashlib

from harness import refused

# Every object of the extension with its privileges, which for a NULL list are the defaults of its kind.
PRIVILEGES = """
    SELECT pg_describe_object(classid, objid, 0) AS object, (aclexplode(acl)).*
    FROM pg_depend, LATERAL (
        SELECT coalesce(proacl, acldefault('f', proowner)) FROM pg_proc
        WHERE classid = tableoid AND objid = oid
        UNION ALL SELECT coalesce(relacl, acldefault('r', relowner)) FROM pg_class
        WHERE classid = tableoid AND objid = oid
        UNION ALL SELECT attacl FROM pg_attribute
        WHERE classid = 'pg_class'::regclass AND objid = attrelid
        UNION ALL SELECT coalesce(nspacl, acldefault('n', nspowner)) FROM pg_namespace
        WHERE classid = tableoid AND objid = oid
    ) AS member (acl)
    WHERE deptype = 'e' AND refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_peersync')
"""
PUBLIC = 0


def test_nothing_is_granted_to_public(sender):
    privileges = sender.rows(PRIVILEGES)
    assert {"schema peersync", "view sync_connections", "function sync_enabled()"} <= {
        privilege.object for privilege in privileges}
    assert [privilege.object for privilege in privileges if privilege.grantee == PUBLIC] == []


def test_an_ordinary_role_can_neither_pull_nor_look(pair):
    pair.receiver.run("CREATE ROLE visitor LOGIN")
    visitor = pair.receiver.session("visitor")
    for statement in ["SELECT sync_pull('src', '*')", "SELECT sync_create_connection('mine')",
                      "SELECT sync_disable()", "TABLE sync_connections", "TABLE sync_transfers"]:
        with refused(None, "42501"):
            visitor.run(statement)


def test_no_raw_token_is_stored_and_the_sender_lacks_even_the_credential(pair):
    pair.both("CREATE TABLE note (id int PRIMARY KEY)")
    pair.pull("note")

    def everything_in(database):
        tables = database.column("SELECT oid::regclass::text FROM pg_class"
                                 " WHERE relnamespace = 'peersync'::regnamespace AND relkind = 'r'")
        return str([database.column(f"SELECT t::text FROM {table} t") for table in tables])

    credential = hashlib.sha256(pair.token.encode()).hexdigest()
    assert credential in everything_in(pair.receiver)
    assert credential not in everything_in(pair.sender)
    for database in (pair.sender, pair.receiver):
        for secret in (pair.token, pair.token.encode().hex(), pair.invite):
            assert secret not in everything_in(database)
