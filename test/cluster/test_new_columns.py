"""Columns that appear after a review, and the masks that are suggested for columns."""

import re

import pytest

from harness import PROJECT, Pair, left_out, refused

CUSTOMER = """CREATE TABLE customer (id int PRIMARY KEY, email text, note text);
              INSERT INTO customer VALUES (1, 'a', 'b')"""
MIGRATION = """ALTER TABLE customer ADD ssn text DEFAULT 'MARKER';
               CREATE TABLE later AS SELECT 'MARKER' AS contact"""


def served(pair, table="customer"):
    return [column.column_name for column in pair.receiver.call("sync_get_schema", table, "src")]


def connect(sender, receiver, mode, **settings):
    sender.run(CUSTOMER)
    return Pair(sender, receiver).connect(new_columns=mode, **settings)


def test_omit_holds_back_columns_and_tables_until_they_are_reviewed(sender, receiver):
    pair = connect(sender, receiver, "Omit")
    sender.run(MIGRATION)
    pair.pull(create_missing=True)
    assert "MARKER" not in receiver.dump() + left_out(receiver)
    assert sender.rows("TABLE sync_unreviewed_columns") == [
        ("dst", "public.customer", "ssn", "text", "hash"), ("dst", "public.later", "contact", "text", None)]

    sender.call("sync_update_connection", "dst", new_columns="omit")
    assert sender.call("sync_review_columns", "dst", "customer") == [("public.customer", "ssn", "text")]
    assert served(pair) == ["id", "email", "note", "ssn"]
    with refused("table_not_allowed", "new_columns"):
        pair.pull("later")
    assert sender.call("sync_review_columns", "dst", ["*"]) == [("public.later", "contact", "text")]
    assert served(pair, "later") == ["contact"] and sender.rows("TABLE sync_unreviewed_columns") == []


def test_a_review_follows_renames_but_not_rebuilds(sender, receiver):
    pair = connect(sender, receiver, "omit")
    sender.run("""ALTER TABLE customer RENAME TO client; ALTER TABLE client RENAME email TO mail;
                  ALTER TABLE client ADD email text, DROP note; ALTER TABLE client ADD note text""")
    assert served(pair, "client") == ["id", "mail"]
    sender.run("ALTER TABLE client DROP mail; ALTER TABLE client RENAME note TO mail")
    assert served(pair, "client") == ["id"]


def test_a_new_partition_is_served_with_its_parent(sender, receiver):
    sender.run("CREATE TABLE t (id int) PARTITION BY LIST (id)")
    pair = Pair(sender, receiver).connect(new_columns="refuse")
    sender.run("CREATE TABLE t_1 PARTITION OF t DEFAULT; INSERT INTO t VALUES (1)")
    pair.pull(create_missing=True)
    pair.assert_same("t_1")


def test_refuse_stops_the_pull_and_shows_in_the_audit_trail(sender, receiver):
    pair = connect(sender, receiver, "refuse")
    sender.run(MIGRATION)
    with refused("unreviewed_columns", "public.customer", "sync_review_columns"):
        pair.pull(create_missing=True)
    assert sender.column("SELECT reason FROM sync_audit WHERE action = 'request_refused'") == [
        "unreviewed_columns"]
    sender.call("sync_update_connection", "dst", new_columns="omit")
    assert served(pair)[-1] == "note"
    sender.call("sync_update_connection", "dst", new_columns="serve")
    sender.call("sync_update_connection", "dst", new_columns="refuse")
    assert served(pair)[-1] == "ssn"


@pytest.mark.parametrize("masks, entries",
                         [({"*.email": "email", "*.contact": "hash"}, [["public.customer.ssn"]]), ({}, [])])
def test_a_connection_with_masks_is_warned_once(sender, receiver, masks, entries):
    pair = connect(sender, receiver, "serve", masks=masks)
    sender.run(MIGRATION)
    for _ in range(2):
        pair.pull("*", "mirror", create_missing=True)
    assert sum("unreviewed: ssn" in notice for notice in receiver.notices) == len(entries)
    assert sender.column(
        "SELECT details -> 'columns' FROM sync_audit WHERE action = 'unreviewed_columns_served'") == entries


def test_a_review_survives_a_dump(sender, receiver, sender_server):
    sender.run("CREATE TABLE t (gone int, id int); ALTER TABLE t DROP gone")
    sender.call("sync_create_connection", "c", new_columns="omit")
    sender.run("ALTER TABLE t ADD ssn text")
    restored = sender_server.create_database()
    restored.run("DROP EXTENSION pg_peersync")
    restored.psql(sender.dump())
    assert restored.column("SELECT column_name FROM sync_unreviewed_columns") == ["ssn"]


def test_suggestions_go_by_names_and_values_and_can_be_set_as_they_are(sender, receiver):
    sender.run("""
        CREATE TABLE account (
            login text PRIMARY KEY, "passwordHash" text NOT NULL, token_type text, c1 text, c2 bigint,
            c3 inet, c4 text[], c5 jsonb, c6 text, c7 jsonb, city text UNIQUE, born date,
            email_verified boolean, title text, phone text,
            shout text GENERATED ALWAYS AS (upper(c1)) STORED);
        CREATE TABLE visit (who text REFERENCES account, page text);
        INSERT INTO account
        SELECT 'MARKER' || n, 'MARKER', 'bearer', 'MARKER' || n || '@corp.test', 4111111111111111,
               '192.0.2.1', '{+44 20 7946 0000}',
               '{"people": [{"firstName": "MARKER", "to": "MARKER@corp.test", "age": 3}]}',
               CASE n WHEN 7 THEN 'Write to MARKER@corp.test.' ELSE 'fine' END, '{"MARKER@corp.test": 1}',
               'MARKER' || n, '1990-01-01', true, 'A title'
        FROM generate_series(1, 50) n;
        INSERT INTO visit VALUES ('MARKER1', '/')""")
    pair = Pair(sender, receiver).connect(masks={"account.phone": "keep"})
    found = sender.call("sync_suggest_masks", "dst")
    assert {row.column_name: row.mask for row in found} == {
        "login": "hash", "who": "hash", "passwordHash": "hash", "c1": "email", "c2": "card", "c3": "ip",
        "c4": "phone",
        "c5": {"json": {"$.**.firstName": "first_name", "$.**.to": "email"}}, "c6": "text",
        "c7": "null",
        "city": "hash", "born": {"shift": "365 days"}}
    assert "MARKER" not in str(found)

    sender.run("""SELECT sync_update_connection('dst', masks => jsonb_object_agg(format('%s.%I', table_name,
                      column_name), mask))
                  FROM sync_suggest_masks('dst')""")
    pair.pull(create_missing=True)
    assert "MARKER" not in receiver.dump("--schema=public")
    assert receiver.value("SELECT count(*) FROM visit JOIN account ON who = login") == 1


def test_the_sample_reaches_the_newest_rows_of_a_large_table(sender):
    sender.run("""CREATE TABLE t AS SELECT n, repeat('x', 200) AS filler,
                      CASE WHEN n > 90000 THEN 'a@corp.test' END AS v
                  FROM generate_series(1, 100000) n""")
    sender.call("sync_create_connection", "c")
    assert [(row.column_name, row.kind) for row in sender.call("sync_suggest_masks", "c")] == [("v", "email")]


def test_a_monitor_sees_new_columns_but_has_no_values_read(sender):
    sender.call("sync_create_connection", "c")
    sender.run("""CREATE TABLE t AS SELECT 'a@corp.test' AS v, '' AS email; CREATE ROLE watcher LOGIN;
                  SELECT sync_grant('watcher', 'monitor')""")
    watcher = sender.session("watcher")
    assert watcher.column("SELECT suggested_mask FROM sync_unreviewed_columns") == [None, "email"]
    assert sender.column("SELECT suggested_mask FROM sync_unreviewed_columns") == ["email", "email"]
    with refused(None, "permission denied"):
        watcher.call("sync_review_columns", "c")


def apply_suggestions(sender):
    manual = (PROJECT / "docs/masking.md").read_text()
    statement = re.search(r"(?s)SELECT name, masks FROM sync_update_connection.*?;", manual)[0]
    sender.run(statement.replace("staging", "dst"))


def test_suggested_paths_name_no_user_and_cover_the_next_one(pair):
    pair.sender.run("""CREATE TABLE t ("Doc" json);
        INSERT INTO t VALUES ('{"jsmith": {"email": "MARKER@corp.test", "cut": "\\ud83d"}}')""")
    assert "jsmith" not in str(pair.sender.call("sync_suggest_masks", "dst"))
    apply_suggestions(pair.sender)
    pair.sender.run("""INSERT INTO t VALUES ('{"other": {"email": "MARKER\\ud83d"}}')""")
    pair.pull(create_missing=True)
    assert "MARKER" not in pair.receiver.dump("--schema=public")


def test_suggestions_keep_a_generated_key_unique(pair):
    pair.sender.run("""CREATE TABLE t (first_name text, last_name text,
                           slug text GENERATED ALWAYS AS (first_name || last_name) STORED UNIQUE);
                       INSERT INTO t SELECT 'MARKER' || n, 'MARKER' || n FROM generate_series(1, 5000) n""")
    apply_suggestions(pair.sender)
    assert pair.pull(create_missing=True)[0].created == 5000
    assert "MARKER" not in pair.receiver.dump("--schema=public")


def test_a_column_that_is_new_again_is_warned_of_again(sender, receiver):
    pair = connect(sender, receiver, "serve", masks={"*.email": "email"})
    for _ in range(2):
        sender.run("ALTER TABLE customer DROP IF EXISTS ssn, ADD ssn text")
        pair.pull("customer", create_missing=True)
        sender.call("sync_review_columns", "dst")
    assert sum("unreviewed: ssn" in notice for notice in receiver.notices) == 2
