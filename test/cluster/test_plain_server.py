"""Pulls from a PostgreSQL server without the extension, by a role that may only read."""

import pytest

from harness import counts, refused, row_versions, wait_until
from harness.jobs import NOTES, THREE_NOTES, Gate, job_when, queue
from harness.plain import address_of, plain_pair

ITEMS = "CREATE TABLE item (id int PRIMARY KEY, body text, price numeric)"
MANY_ITEMS = "INSERT INTO item SELECT n, repeat(md5(n::text), 4), n FROM generate_series(1, 20000) n"
READERS = "SELECT pid FROM pg_stat_activity WHERE application_name = 'pg_peersync'"


@pytest.fixture
def plain(sender_server, receiver):
    return plain_pair(sender_server, receiver)


def test_a_pull_and_a_job_are_in_the_history(plain):
    plain.set_up(NOTES, sender=THREE_NOTES)
    assert counts(plain.pull()) == {"note": (3, 0, 0, 0)}
    plain.sender.run("DELETE FROM note WHERE id = 1")
    job_when(plain.receiver, queue(plain, "note", "mirror"), "status = 'completed'")
    plain.assert_same("note")
    assert plain.receiver.rows("SELECT connection, status, created, deleted, bytes_transferred > 0"
                               " FROM sync_transfers ORDER BY created DESC") == [
        ("src", "completed", 3, 0, True), ("src", "completed", 0, 1, True)]
    plain.receiver.call("sync_disconnect", "src")
    assert plain.receiver.rows("TABLE peersync.notice") == []


def test_values_arrive_exactly_whatever_the_roles_settings(plain):
    plain.set_up(r"""
        CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN code AS varchar(3);
        CREATE TYPE visit AS (at timestamptz, share float8, photo bytea, cost money, moods mood[]);
        CREATE TABLE "Odd ""One"" é" ("select" code PRIMARY KEY, v visit, vs visit[], span interval, doc xml,
                                     flags bit(3), letter "char", padded char(4), codes code[], cost money);
        CREATE TABLE bare ()""", sender=r"""
        ALTER ROLE reader SET DateStyle = 'SQL, DMY'; ALTER ROLE reader SET extra_float_digits = -5;
        ALTER ROLE reader SET IntervalStyle = sql_standard; ALTER ROLE reader SET TimeZone = 'Asia/Tokyo';
        ALTER ROLE reader SET standard_conforming_strings = off;
        INSERT INTO bare SELECT FROM generate_series(1, 2);
        INSERT INTO "Odd ""One"" é" VALUES
            ('é\', ('2024-02-03 04:05+00', 0.1::float8 + 0.2, '\x00ff', 1.5, '{ok}'), '{"(,,,,)"}',
             '-1 day +2 hours', '<?xml version="1.0"?><a/>', '101', 'x', 'a', '{a}', -12.34),
            ('b', ROW(NULL, NULL, NULL, NULL, NULL), NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL)""")
    plain.pull()
    plain.assert_same('"Odd ""One"" é"', "bare")
    plain.assert_same_rows('SELECT doc::text FROM "Odd ""One"" é"')
    assert list(counts(plain.pull("*", "mirror", method="delta")).values()) == [(0, 0, 2, 0)] * 2


@pytest.mark.parametrize("theirs, ours", [("LATIN1", "UTF8"), ("UTF8", "LATIN1"), ("LATIN1", "LATIN1")])
def test_text_is_converted_between_encodings(sender_server, receiver_server, theirs, ours):
    plain = plain_pair(sender_server, receiver_server.create_database(encoding=ours), theirs)
    plain.sender.run("CREATE TABLE städte (größe text PRIMARY KEY); INSERT INTO städte VALUES ('ä'), ('ö')")
    plain.pull("städte", create_missing=True, filter="größe = 'ä'")
    assert counts(plain.pull("städte", "mirror", method="delta")) == {'"städte"': (1, 0, 1, 0)}
    plain.assert_same("städte")


def test_a_repeated_pull_sends_only_the_rows_that_changed(plain):
    plain.set_up(ITEMS, sender=MANY_ITEMS)
    (first,) = plain.pull("item")
    before = row_versions(plain.receiver, "item")
    (same,) = plain.pull("item", "mirror")
    assert (same.skipped, row_versions(plain.receiver, "item")) == (20000, before)

    # 1.0 equals 1 in SQL, and is another value all the same.
    plain.sender.run("""UPDATE item SET price = price + 0.0 WHERE id % 200 = 0;
                        DELETE FROM item WHERE id < 51;
                        INSERT INTO item SELECT generate_series(-30, -1)""")
    result = plain.pull("item", "mirror")
    assert counts(result) == {"item": (30, 100, 19850, 50)}
    plain.assert_same("item")
    assert same.bytes < first.bytes / 50 and result[0].bytes < first.bytes / 20

    plain.sender.run("UPDATE item SET price = -price")
    assert counts(plain.pull("item", "mirror")) == {"item": (0, 19950, 30, 0)}
    plain.assert_same("item")


@pytest.mark.parametrize("encoding", ["UTF8", "LATIN1"])
def test_the_least_change_of_a_value_is_found(sender_server, receiver, encoding):
    plain = plain_pair(sender_server, receiver, encoding)
    twins = [("int8", 1, 2**32), ("int8", 0, None), ("float8", "0", "-0"), ("numeric", "1.0", "1.00"),
             ("text", "", None), ("varchar", "é", "é "), ("bpchar", "a", "a "), ("name", "a", "A"),
             ("json", "{}", "{ }"), ("jsonb", "1.0", "1.00"), ("bool", "t", "f"), ("bytea", "", "\\x00"),
             ("interval", "1 day", "24:00"), ("timetz", "12:00+00", "13:00+01"), ("varbit", "0", "00"),
             ("timestamptz", "2000-01-01 00:00:00.000001Z", "2000-01-01 01:11:34.967296Z"),
             ("inet", "10.0.0.1", "10.0.0.1/8"), ("int[]", "{1}", "[0:0]={1}"), ("point", "(0,0)", "(-0,0)"),
             ("numrange", "[1,2)", "[1.0,2)"), ("tsvector", "a:1", "a:2"), ("date", "infinity", "-infinity")]
    columns = ", ".join(f"c{n} {twin[0]}" for n, twin in enumerate(twins))
    plain.set_up(f"CREATE TABLE t (id int PRIMARY KEY, {columns})")
    for changed in range(len(twins) + 1):
        for database, column in ((plain.sender, changed), (plain.receiver, None)):
            database.run(f"INSERT INTO t VALUES (%s{', %s' * len(twins)})", changed,
                         *(twin[2 if n == column else 1] for n, twin in enumerate(twins)))
    assert counts(plain.pull("t", "mirror", method="delta")) == {"t": (0, len(twins), 1, 0)}
    plain.assert_same("t")


def test_rows_that_trade_a_value_are_found_in_a_wide_table(plain):
    plain.set_up(f"CREATE TABLE t (id int PRIMARY KEY, {', '.join(f'c{n} int' for n in range(1599))})",
                 sender="INSERT INTO t VALUES (1, 1, 2), (2, 2, 1)",
                 receiver="INSERT INTO t VALUES (1, 2, 1), (2, 1, 2)")
    assert counts(plain.pull("t", "mirror", method="delta")) == {"t": (0, 2, 0, 0)}


def test_copies_of_a_row_are_counted_in_a_table_without_a_key(plain):
    plain.set_up("CREATE TABLE tag (name text)", sender="INSERT INTO tag VALUES ('a'), ('a'), ('c'), (NULL)",
                 receiver="INSERT INTO tag VALUES ('b'), ('b'), ('c'), ('c'), (NULL)")
    assert counts(plain.pull("tag", "mirror", method="delta")) == {"tag": (2, 0, 2, 3)}
    plain.assert_same("tag")


@pytest.mark.parametrize("condition", [
    "id > 1.5", "id IN (1, 3) OR name IS NULL", r"name = 'it''s \'", "name ILIKE 'IT%'", "name >= 'a'",
    "mood = 'ok'", "mood IN ('sad')", "day < '2024-01-02 12:00'", "tags = '{1}'", "cost > 1.005",
    "NOT mail = 'A@X'"])
def test_a_filter_picks_the_rows_that_sql_would(plain, condition):
    plain.set_up("""
        CREATE EXTENSION citext; CREATE TYPE feeling AS ENUM ('sad', 'ok'); CREATE DOMAIN mood AS feeling;
        CREATE TABLE t (id int PRIMARY KEY, name varchar(9), mood mood, day date, tags int[], cost money,
                        mail citext)""", sender=r"""
        INSERT INTO t VALUES (1, 'it''s \', 'ok', '2024-01-02', '{1}', 1, 'a@x'),
            (2, NULL, 'sad', '2024-01-03', '{2}', 1.01, 'b@x'), (4, 'B', NULL, NULL, NULL, NULL, NULL)""")
    plain.pull("t", "mirror", filter=condition, method="delta")
    in_sql = (condition.replace("mood", "mood::feeling").replace("cost", "cost::numeric")
              .replace("day", "day::timestamp"))
    expected = plain.sender.column(f"SELECT id FROM t WHERE {in_sql} ORDER BY 1")
    assert expected and plain.receiver.column("SELECT id FROM t ORDER BY 1") == expected


def test_what_a_plain_server_cannot_do_is_refused(plain):
    plain.set_up(NOTES, sender="CREATE TABLE secret (); REVOKE ALL ON secret FROM reader")
    with refused("not_supported", "cannot follow references", "pg_peersync on the sender"):
        plain.pull("note", follow="parents")
    with refused("invalid_filter", "seven"):
        plain.pull("note", filter="id = 'seven'")
    with refused("table_not_found", "notes"):
        plain.pull("notes")
    with refused("table_not_allowed", "secret", "SELECT"):
        plain.pull("secret")
    assert list(counts(plain.pull())) == ["note"]
    assert "public.secret" in plain.receiver.notices[-1]


def test_mirror_needs_a_scope_where_row_security_may_hide_rows(plain):
    plain.set_up(f"{NOTES}; {THREE_NOTES}", sender="""
        CREATE FUNCTION shown() RETURNS int RETURN 1;
        CREATE FUNCTION is_shown(id int) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RETURN id = shown(); END';
        ALTER TABLE note ENABLE ROW LEVEL SECURITY; CREATE POLICY one ON note USING (is_shown(id))""")
    with refused("scope_required"):
        plain.pull("note", "mirror")
    assert counts(plain.pull("note", "mirror", filter="true", method="delta")) == {"note": (0, 0, 1, 2)}


def test_partitions_children_and_views_are_read_as_from_a_site(plain):
    plain.sender.run("""
        CREATE TABLE event (id int) PARTITION BY LIST (id); CREATE TABLE event_1 PARTITION OF event DEFAULT;
        CREATE TABLE city (id int); CREATE TABLE capital () INHERITS (city);
        INSERT INTO event VALUES (1); INSERT INTO city VALUES (2); INSERT INTO capital VALUES (3);
        CREATE VIEW cities AS TABLE city; CREATE MATERIALIZED VIEW events AS TABLE event""")
    assert counts(plain.pull(create_missing=True)) == {
        "event": (1, 0, 0, 0), "city": (1, 0, 0, 0), "capital": (1, 0, 0, 0)}
    assert counts(plain.pull("cities, events", create_missing=True)) == {
        "cities": (2, 0, 0, 0), "events": (1, 0, 0, 0)}


def test_tables_can_be_looked_at(plain):
    plain.set_up(f"{NOTES}; CREATE TABLE line (note int REFERENCES note, span interval, tags text[])",
                 sender=f"{THREE_NOTES}; INSERT INTO line VALUES (1, '1 day', '{{a}}'), (2, NULL, NULL)")
    assert plain.receiver.rows("SELECT table_name, row_count, depends_on FROM sync_list_tables('src')") == [
        ("public.line", 2, ["public.note"]), ("public.note", 3, [])]
    assert len(plain.receiver.call("sync_diff", "src", "note")) == 3
    plain.pull()
    for function, page in [("sync_get_schema", {}), ("sync_export_records", dict(row_limit=2, row_offset=1))]:
        for table in ("note", "line"):
            there = plain.receiver.call(function, table_name=table, connection="src", **page)
            assert there and there == plain.receiver.call(function, table_name=table, **page)


def test_all_tables_come_from_one_snapshot_and_cannot_be_truncated_meanwhile(plain):
    plain.set_up(f"{NOTES}; CREATE TABLE reply (note int REFERENCES note)",
                 sender=f"{THREE_NOTES}; INSERT INTO reply VALUES (1)")
    gate = Gate(plain.receiver)
    pull = plain.receiver.in_background(plain.pull)
    gate.wait_for_one()
    plain.sender.run("INSERT INTO note VALUES (4); INSERT INTO reply VALUES (4)")
    with refused(None, "could not obtain lock"):
        plain.sender.run("DO 'BEGIN LOCK reply NOWAIT; END'")
    gate.open()
    assert counts(pull.result()) == {"note": (3, 0, 0, 0), "reply": (1, 0, 0, 0)}


def test_a_partition_that_is_attached_during_the_pull_fails_it(plain):
    plain.set_up(f"""{NOTES}; CREATE TABLE reply (note int REFERENCES note) PARTITION BY LIST (note)""",
                 sender=f"{THREE_NOTES}; CREATE TABLE old (note int); INSERT INTO old VALUES (1)",
                 receiver="CREATE TABLE rest PARTITION OF reply DEFAULT")
    gate = Gate(plain.receiver)
    pull = plain.receiver.in_background(lambda: plain.pull("note, reply"))
    gate.wait_for_one()
    plain.sender.run("ALTER TABLE reply ATTACH PARTITION old DEFAULT")
    gate.open()
    with refused("schema_changed", "reply"):
        pull.result()


def test_a_wait_ends_with_a_cancel_a_timeout_or_the_servers_session(plain):
    plain.set_up(NOTES, sender=THREE_NOTES)
    with plain.sender.session() as migration:
        migration.run("BEGIN; LOCK note")
        for end, reason, words in [
                (lambda pid: plain.receiver.cancel(), None, "user request"),
                (lambda pid: plain.sender.run("SELECT pg_terminate_backend(%s)", pid),
                 "connection_lost", "src")]:
            pull = plain.receiver.in_background(plain.pull)
            end(*wait_until(lambda: plain.sender.column(f"{READERS} AND wait_event_type = 'Lock'")))
            with refused(reason, words):
                pull.result()
            wait_until(lambda: not plain.sender.rows(READERS))
        plain.receiver.run("SET peersync.lock_timeout = '50ms'")
        with refused("lock_timeout", "src"):
            plain.pull()
    plain.receiver.run("RESET peersync.lock_timeout")
    assert counts(plain.pull()) == {"note": (3, 0, 0, 0)}


def test_a_connection_is_pointed_at_a_standby_in_one_statement(new_server, receiver):
    primary, standby = (new_server({"shared_preload_libraries": ""}, name) for name in ("primary", "standby"))
    plain = plain_pair(primary, receiver)
    plain.sender.run(f"{NOTES}; {THREE_NOTES}")
    plain.pull(create_missing=True)
    plain.sender.run("ALTER TABLE note RENAME body TO words; UPDATE note SET words = 'd' WHERE id = 1")
    plain.sender.run("CREATE UNLOGGED TABLE scratch (id int)")
    moved = address_of(plain.sender, port=standby.port)
    for server in (primary, standby):
        server.stop()
    primary.installation.run_as_server("cp", "-aT", primary.data_directory, standby.data_directory)
    (standby.data_directory / "standby.signal").touch()
    standby.start({"port": standby.port})
    wait_until(standby.accepts_sessions)
    with refused("peer_unreachable", "sync_update_connection"):
        plain.pull()

    receiver.call("sync_update_connection", "src", site_url=moved)

    assert standby.session().value("SELECT pg_is_in_recovery()")
    assert counts(plain.pull("*", "mirror", alter_schema="safe", method="delta")) == {"note": (0, 1, 2, 0)}
    assert receiver.column("SELECT words FROM note ORDER BY id") == ["d", "b", "c"]
    assert any("unlogged tables, which are left out: public.scratch" in said for said in receiver.notices)
    assert [row.table_name for row in receiver.call("sync_list_tables", "src")] == ["public.note"]
    with refused("not_supported", "public.scratch", "unlogged", "primary"):
        plain.pull("scratch")
