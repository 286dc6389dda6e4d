"""A plain server's schema, code and data outside tables are copied as a site's are."""

from pathlib import Path

import pytest

from harness import Pair, counts, left_out, refused
from harness.plain import plain_pair


@pytest.fixture
def plain(sender_server, receiver):
    return plain_pair(sender_server, receiver)


def assert_same_schema(plain):
    """The receiver's dump is to lack the extension, as the sender's does."""
    plain.receiver.run("DROP EXTENSION pg_peersync CASCADE")
    plain.assert_same_schema()


def test_an_empty_database_becomes_a_copy_with_its_code(plain):
    plain.sender.psql(Path(__file__).with_name("application.sql").read_text())
    plain.pull(copy_code=True)
    assert plain.receiver.call("sync_schema_diff", "src", copy_code=True) == []
    plain.assert_same(*plain.sender.column("SELECT relid::regclass::text FROM pg_stat_user_tables"))
    assert_same_schema(plain)


def test_a_migration_is_followed(plain):
    plain.sender.run("""
        CREATE SCHEMA kinds; CREATE TYPE kinds.state AS ENUM ('new');
        CREATE TABLE item (id serial PRIMARY KEY, code varchar(3), state kinds.state, old int);
        INSERT INTO item (code, state) VALUES ('a', 'new')""")
    for _ in range(2):
        plain.pull("item", create_missing=True)
    plain.sender.run("""ALTER TABLE item ALTER code TYPE varchar(9), DROP old;
                        ALTER TABLE item RENAME state TO s;
                        ALTER TYPE kinds.state ADD VALUE 'sold'; CREATE INDEX ON item (code)""")
    plain.sender.run("UPDATE item SET code = 'a long one'::varchar(9), s = 'sold'")
    assert counts(plain.pull("item", "mirror", alter_schema="all")) == {"item": (0, 1, 0, 0)}
    plain.assert_same("item")
    assert_same_schema(plain)


def test_an_error_after_a_migration_names_the_difference(plain):
    plain.set_up("CREATE TABLE item (id int PRIMARY KEY, code varchar(3))", sender="""
        ALTER TABLE item ALTER code TYPE varchar(50);
        INSERT INTO item SELECT n, 'a longer code' FROM generate_series(1, 100000) n""")
    with refused("inexact_value", "(50)"):
        plain.pull()


def test_sequences_and_large_objects_come_along(plain):
    plain.sender.run("""
        CREATE SEQUENCE ticket; CREATE SEQUENCE hidden; REVOKE ALL ON hidden FROM reader;
        SELECT setval('ticket', 41);
        CREATE TABLE file (id int PRIMARY KEY, content oid);
        INSERT INTO file VALUES (1, lo_from_bytea(70001, repeat('abc', 400000)::bytea)),
                                (2, lo_create(70002)), (3, NULL);
        GRANT SELECT ON LARGE OBJECT 70001 TO reader""")
    (first,) = plain.pull(create_missing=True)
    omissions = left_out(plain.receiver)
    assert "position of sequence public.hidden" in omissions and "a large object of public.file" in omissions
    assert plain.receiver.value("SELECT nextval('ticket')") == 42
    content = "SELECT md5(lo_get(content)) FROM file WHERE id = 1"
    plain.assert_same_rows(content)

    assert plain.pull("*", "mirror")[0].bytes < first.bytes / 10
    plain.sender.run("SELECT lo_put(70001, 1100000, 'changed')")
    plain.pull("*", "mirror")
    plain.assert_same_rows(content)


def test_the_copy_serves_masked_slices_onward(plain, receiver_server):
    plain.sender.run("""
        CREATE TABLE customer (id int PRIMARY KEY, email text);
        CREATE TABLE orders (id int PRIMARY KEY, customer int REFERENCES customer);
        INSERT INTO customer VALUES (1, 'ann@shop.test'), (2, 'bo@shop.test');
        INSERT INTO orders VALUES (10, 1), (20, 2)""")
    plain.pull("*", "mirror", create_missing=True)
    onward = Pair(plain.receiver, receiver_server.create_database())
    onward.connect(masks={"customer.email": "email"})
    onward.pull("orders", filter="id = 10", follow="parents", create_missing=True)
    assert onward.receiver.rows("SELECT id, email LIKE 'ann%' FROM customer") == [(1, False)]
