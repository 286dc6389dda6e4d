"""sync_list_tables, sync_get_schema, sync_export_records and sync_import_records."""

import json

import pytest

from harness import Pair, counts, refused

PEOPLE = """CREATE TABLE people (id serial PRIMARY KEY, "fullName" text NOT NULL, age int,
                vip boolean DEFAULT false,
                                 rate numeric(5, 2), born date, seen timestamp)"""


def import_(database, records, *arguments, table="people", **options):
    text = records if isinstance(records, str) else json.dumps(records)
    (result,) = database.call("sync_import_records", table, text, *arguments, **options)
    return result.created, result.updated, result.skipped, result.failed


@pytest.fixture
def people(receiver):
    receiver.run(PEOPLE)
    return receiver


def test_tables_and_columns_read_the_same_from_a_peer_as_at_home(pair):
    pair.sender.run(f"""{PEOPLE}; INSERT INTO people ("fullName") VALUES ('a'), ('b');
        CREATE SCHEMA "Sales"; CREATE TABLE "Sales".visit (who int REFERENCES people, day date)
            PARTITION BY RANGE (day);
        CREATE TABLE visit_rest PARTITION OF "Sales".visit DEFAULT; CREATE VIEW names AS SELECT 1""")
    listed = pair.sender.call("sync_list_tables")
    assert pair.receiver.call("sync_list_tables", "src") == listed
    assert [(t.table_name, t.row_count, t.depends_on, t.size_bytes > 0) for t in listed] == [
        ('"Sales".visit', 0, ["public.people"], False), ("public.people", 2, [], True)]

    schema = pair.sender.call("sync_get_schema", "People")
    assert pair.receiver.call("sync_get_schema", "People", "src") == schema
    assert schema[0] == ("id", "integer", False, True, "nextval('public.people_id_seq'::regclass)")
    assert schema[4] == ("rate", "numeric(5,2)", True, False, None)


def test_records_come_in_key_order_and_in_pages(pair):
    pair.sender.run("CREATE TABLE t (id int PRIMARY KEY, v text);"
                    " INSERT INTO t VALUES (3, 'é'), (1, NULL), (2, 'b')")
    for database, connection in ((pair.sender, None), (pair.receiver, "src")):
        page = database.column("SELECT sync_export_records('t', 2, 1, %s)", connection)
        assert page == [{"id": 2, "v": "b"}, {"id": 3, "v": "é"}]
    with refused("invalid_argument", "negative"):
        pair.sender.call("sync_export_records", "t", -1)


def test_this_database_is_read_with_the_callers_rights(receiver, owned):
    receiver.run("""CREATE TABLE closed (id int); CREATE TABLE shared (who text);
                    GRANT SELECT ON shared TO app;
                    INSERT INTO shared VALUES ('app'), ('other');
                    ALTER TABLE shared ENABLE ROW LEVEL SECURITY;
                    CREATE POLICY own ON shared USING (who = current_user)""")
    app = owned.receiver
    assert [(t.table_name, t.row_count) for t in app.call("sync_list_tables")] == [("public.shared", 1)]
    assert app.column("SELECT sync_export_records('shared')") == [{"who": "app"}]
    for function in ("sync_get_schema", "sync_export_records"):
        with refused("permission_denied", "closed"):
            app.call(function, "closed")
        with refused("table_not_found"):
            receiver.call(function, "peersync.connection")


def test_export_then_import_gives_the_same_rows(sender, receiver):
    pair = Pair(sender, receiver)
    pair.set_up(both="""
        CREATE EXTENSION hstore; CREATE TYPE mood AS ENUM ('ok', 'null'); CREATE DOMAIN ints AS int[];
        CREATE TYPE place AS (name text, at point, tags text[], extra jsonb);
        CREATE TABLE t (id bigint PRIMARY KEY, n numeric, f float8, r real, m money, b bytea, ts timestamptz,
                        lt timestamp, d date, i interval, j json, jb jsonb, a int[], ta text[], ja jsonb[],
                            p place,
                        ps place[], h hstore, e mood, rg tstzrange, x xml, bx box[], nest ints[], c "char",
                        twice bigint GENERATED ALWAYS AS (id / 2) STORED)""", sender=r"""
        INSERT INTO t VALUES
          (9223372036854775807, 1.500, '-0', 0.1, 12.34, '\x00ff', '2026-03-29 01:30:00.000001+02',
              '0044-03-15 BC',
           'infinity', '-1 mon +2 days -03:00', '{"b":1,  "b":2}', 'null', '[0:1]={1,NULL}',
               '{"a\"b","NULL",NULL,""}',
           ARRAY['[1]', 'null', NULL]::jsonb[], ROW('x,"y"', '(1,2)', '{"a b"}', '"s"'),
           ARRAY[ROW(NULL, NULL, NULL, NULL)::place, NULL], 'a=>NULL', 'null', '[2026-01-01,)',
           '<?xml version="1.0"?><a/>', '{(1,1),(0,0);(2,2),(0,0)}', '{"{1,2}","{}"}', 'x'),
          (1, 'NaN', 1e300, '-Infinity', NULL, '', '-infinity', '2026-01-01', '0044-03-15 BC', '0',
              '"\u00e9"',
           '{"__text__": "x", "n": 123456789012345678901234567890.10}', '{{1,2},{3,4}}', '{}', '{}', NULL,
               '{}', '',
           'ok', 'empty', 'text', NULL, NULL, NULL);
        INSERT INTO t (id, j, jb) VALUES (2, 'null', '"text"'), (3, '[1, 2]', '{"__text__": "x"}')""")
    sender.run("SET DateStyle = SQL, DMY; SET extra_float_digits = -5; SET IntervalStyle = sql_standard")
    receiver.run("SET TimeZone = 'America/St_Johns'; SET IntervalStyle = sql_standard")
    records = sender.value("SELECT jsonb_agg(r)::text FROM sync_export_records('t') r")
    assert import_(receiver, records, table="t") == (4, 0, 0, 0)
    pair.assert_same("t")
    assert import_(receiver, records, "overwrite", table="t") == (0, 0, 4, 0)


def test_records_are_taken_as_people_have_them(people):
    assert import_(people, {"ID": "7", "fullname": 42, " Age ": "30.0", "VIP": "yes", "rate": "1.5",
                            "born": "2001-02-03T00:00:00", "seen": "2026-01-02T03:04:05Z"}) == (1, 0, 0, 0)
    assert people.value("SELECT people::text FROM people") == (
        '(7,42,30,t,1.50,2001-02-03,"2026-01-02 03:04:05")')
    assert import_(people, []) == (0, 0, 0, 0)


def test_an_absent_key_is_the_default_on_insert_and_no_change_on_update(people):
    assert import_(people, [{"fullName": "new"}, {"id": 1, "fullName": "a", "age": 5, "vip": None}]) == (2, 0,
                                                                                                         0, 0)
    assert import_(people, [{"id": 1, "vip": True}, {"id": 2, "age": None}], "overwrite") == (0, 1, 1, 0)
    assert people.rows('SELECT id, "fullName", age, vip FROM people ORDER BY 1') == [
        (1, "a", 5, True), (2, "new", None, False)]
    assert import_(people, {"id": 1, "age": None}, "merge") == (0, 0, 1, 0)
    assert import_(people, {"id": 1, "age": None}, "overwrite") == (0, 1, 0, 0)


@pytest.mark.parametrize("match_on",
                         ["'{fullName}'", "'fullname'", "ARRAY['fullName']", "'[\"fullName\"]'::jsonb",
                          "'{\"people\": [\"fullName\"]}'"])
def test_match_on_keeps_the_local_key(people, match_on):
    import_(people, {"id": 5, "fullName": "a"})
    result = people.rows(f"""SELECT * FROM sync_import_records('people',
        '[{{"id": 9, "fullName": "a", "age": 1}}, {{"id": 5, "fullName": "b"}}]', 'overwrite',
            match_on => {match_on})""")
    assert counts(result) == {"people": (1, 1, 0, 0)}
    assert people.rows('SELECT id, "fullName", age FROM people ORDER BY 1') == [(5, "a", 1), (6, "b", None)]


@pytest.mark.parametrize("second, reason, word", [
    ({"fullName": "b", "nmae": 1}, "missing_column", "nmae"),
    ({"fullName": "b", "age": 1, "AGE": 2}, "invalid_record", "age"),
    ({"id": "1", "fullName": "b"}, "ambiguous_match", "record 1"),
    (5, "invalid_record", "object"),
    ({"fullName": "b", "age": 1.5}, "inexact_value", "age"),
    ({"fullName": "b", "age": ""}, "inexact_value", "age"),
    ({"fullName": "b", "rate": 1.234}, "inexact_value", "1.23"),
    ({"fullName": "b", "born": "2001-02-03 12:00"}, "inexact_value", "born"),
    ({"fullName": "b", "seen": "2001-02-03 12:00+02"}, "inexact_value", "seen"),
    ({"age": 1}, "constraint_violation", "fullName"),
])
def test_a_bad_record_is_named_and_nothing_is_kept(people, second, reason, word):
    with refused(reason, "record 2", word):
        import_(people, [{"id": 1, "fullName": "a"}, second])
    assert people.value("SELECT count(*) FROM people") == 0


def test_a_rejected_record_is_kept_as_it_was_given(people):
    assert import_(people, [{"FULLNAME": "a", "age": "x"}, {"fullName": "b"}], on_error="skip") == (1, 0, 0,
                                                                                                    1)
    assert people.column("SELECT record FROM sync_rejected_rows") == [{"FULLNAME": "a", "age": "x"}]


def test_an_import_fires_triggers_and_needs_no_preloaded_library(new_server):
    database = new_server({"shared_preload_libraries": ""}).create_database()
    database.run(f"""{PEOPLE}; CREATE FUNCTION name_it() RETURNS trigger LANGUAGE plpgsql
                         AS 'BEGIN NEW."fullName" = NEW.id; RETURN NEW; END';
                     CREATE TRIGGER name_it BEFORE INSERT ON people
                         FOR EACH ROW EXECUTE FUNCTION name_it()""")
    assert import_(database, [{"id": 4}], on_error="skip") == (1, 0, 0, 0)
    assert database.column('SELECT "fullName" FROM people') == ["4"]


@pytest.mark.parametrize("type_, altered, exact", [
    ("timestamp[]", ["2024-01-01 12:00+02"], ["2024-01-01T12:00:00Z"]),
    ("tsrange", "[2024-01-01 12:00+02,)", "[2024-01-01 12:00,)"),
    ("time", "12:00+02", "12:00"),
    ("date[]", ["2024-01-01 12:00"], ["2024-01-01"]),
])
def test_a_zone_or_a_time_is_not_dropped_inside_other_types(receiver, type_, altered, exact):
    receiver.run(f"CREATE TABLE event (at {type_})")
    with refused("inexact_value", '"at"', "record 1"):
        receiver.call("sync_import_records", "event", {"at": altered})
    assert receiver.call("sync_import_records", "event", {"at": exact})[0].created == 1
