"""A value arrives as it left, or the pull fails and says where."""

import pytest

from harness import Pair, counts, refused

USERS_TYPES = """
    CREATE EXTENSION citext; CREATE EXTENSION hstore;
    CREATE TYPE mood AS ENUM ('calm', 'wild', '');
    CREATE DOMAIN percent AS numeric(5, 2) CHECK (VALUE <= 100);
    CREATE DOMAIN moods AS mood[];
    CREATE TYPE sample AS (at timestamptz, mood mood, shares percent[], f float8, took interval);
    CREATE TYPE mood_range AS RANGE (subtype = mood);
"""

EDGE_VALUES = {
    "smallint": ["-32768", "32767"],
    "bigint": ["-9223372036854775808", "9223372036854775807"],
    "numeric": ["NaN", "-Infinity", "1e-300", "1.500", "9" * 500],
    "real": ["-0", "1e-45", "3.4028235e38", "NaN"],
    "float8": ["0.30000000000000004", "5e-324", "-Infinity", "-0"],
    "money": ["-92233720368547758.08", "0.01"],
    "boolean": ["t", "f"],
    "text": ["", " ", "\\N", "a\tb\r\n\\.\n", "NULL", "🦉é\u0301\ufeff", "long " * 50_000],
    "char(4)": ["a", ""],
    "varchar(3)": ["ab ", "äöü"],
    '"char"': ["a", "\\200"],
    "name": ["n" * 63],
    "bytea": ["", "\\x00005c27ff"],
    "bit(3)": ["010"],
    "varbit": ["", "101010101"],
    "date": ["4713-01-01 BC", "5874897-12-31", "infinity", "2024-03-02"],
    "time": ["24:00:00", "00:00:00.000001"],
    "timetz": ["12:00:00+15:59", "12:00:00-00:00:01"],
    "timestamp": ["-infinity", "294276-12-31 23:59:59.999999", "2025-03-30 02:30:00"],
    "timestamptz": ["1880-01-02 00:00:00+00", "2025-10-26 00:30:00.000001+00", "infinity"],
    "interval": ["-1 mon +2 days -00:00:00.000003", "178000000 years", "720 hours", "-1 day -1 hour"],
    "uuid": ["ffffffff-ffff-ffff-ffff-ffffffffffff"],
    "json": ['{"a": 1,  "a": 2}', "null", "1e400"],
    "jsonb": ['{"big": 1234567890123456789012345.670}', "null", '"text"', "[]"],
    "jsonpath": ['$.a[*] ? (@ > 1.0)'],
    "xml": ["<a>é</a>", "text <b/>"],
    "inet": ["::ffff:192.0.2.1/120", "192.0.2.1"],
    "cidr": ["2001:db8::/32"],
    "macaddr": ["00:00:5e:00:53:01"],
    "macaddr8": ["00:00:5e:ef:10:00:00:01"],
    "point": ["(0.1,-0)", "(NaN,1e300)"],
    "line": ["{1,-1,0.30000000000000004}"],
    "lseg": ["[(0,0),(1,1)]"],
    "box": ["(1,1),(0,0)"],
    "path": ["[(0,0),(1,1)]", "((0,0),(1,1))"],
    "polygon": ["((0,0),(1,1),(1,0))"],
    "circle": ["<(0,0),0.1>"],
    "tsvector": ["'a b':1A,2 'ü':16383", ""],
    "tsquery": ["!a <2> (b:*A | c)"],
    "int4range": ["empty", "(,)", "[1,5)"],
    "tstzrange": ["[2025-01-02 00:00+00,infinity]"],
    "nummultirange": ["{}", "{[1.0,2.00),(3,)}"],
    "oid": ["4294967295"],
    "tid": ["(4294967295,65535)"],
    "xid8": ["18446744073709551615"],
    "pg_lsn": ["FFFFFFFF/FFFFFFFF"],
    "pg_snapshot": ["10:20:10,14"],
    "aclitem": ["postgres=r/postgres"],
    "regclass": ["pg_class", "sample"],
    "regtype": ["mood"],
    "int[]": ["{}", "[-2:-1][0:0]={{1},{NULL}}"],
    "citext": ["MiXed"],
    "hstore": ['"a"=>NULL, ""=>"\\""', ""],
    "mood": ["wild", ""],
    "percent": ["99.50"],
    "moods": ['{wild,NULL,""}'],
    "sample": ["(,,,,)", '("2025-02-03 04:05+00",calm,"{1.50,NULL}",0.30000000000000004,"-1 day -1 hour")'],
    "mood_range": ["[calm,wild]", "empty"],
}

DISPLAY_SETTINGS = {
    "sender": ["DateStyle = 'SQL, DMY'", "IntervalStyle = sql_standard", "extra_float_digits = -5",
               "TimeZone = 'Asia/Kathmandu'", "bytea_output = escape", "client_encoding = 'SQL_ASCII'"],
    "receiver": ["DateStyle = 'German'", "IntervalStyle = iso_8601", "extra_float_digits = -9",
                 "TimeZone = 'America/St_Johns'", "client_encoding = 'LATIN1'", "xmloption = document",
                 "array_nulls = off", "standard_conforming_strings = off"],
}


@pytest.mark.parametrize("key", ["PRIMARY KEY", ""], ids=["by_key", "by_whole_row"])
def test_edge_values_of_every_type_arrive_whatever_the_display_settings(owned, key):
    owned.receiver.run("CREATE TYPE shifts_the_oids AS ENUM ()")
    owned.both(USERS_TYPES)
    tables = {f"edge_{number}": type_name for number, type_name in enumerate(EDGE_VALUES)}
    for table, type_name in tables.items():
        owned.both(f"CREATE TABLE {table} (id int {key}, single {type_name}, several {type_name}[])")
        for number, value in enumerate([None, *EDGE_VALUES[type_name]]):
            owned.sender.run(f"INSERT INTO {table} VALUES (%s, %s, ARRAY[%s::{type_name}])",
                             number, value, value)
    for setting in DISPLAY_SETTINGS["sender"]:
        owned.sender.run(f"ALTER DATABASE {owned.sender.name} SET {setting}")
    owned.sender.run("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity"
                     " WHERE datname = current_database() AND backend_type LIKE '%peersync%'")
    odd = Pair(owned.sender, owned.receiver.session())
    odd.receiver.run(";".join(f"SET {setting}" for setting in DISPLAY_SETTINGS["receiver"]))

    odd.pull("*", "mirror")

    owned.assert_same(*tables)
    rewritten = [tables[table] for table, (created, updated, _, deleted)
                 in counts(odd.pull("*", "mirror")).items() if created or updated or deleted]
    assert rewritten == []
    assert odd.receiver.value("SHOW DateStyle") == "German, DMY"


def one_value(pair, theirs, value, ours):
    pair.set_up("CREATE TYPE mood AS ENUM ('calm')",
                sender=f"CREATE TABLE gauge (id int PRIMARY KEY, level {theirs})",
                receiver=f"CREATE TABLE gauge (id int PRIMARY KEY, level {ours})")
    pair.sender.run("INSERT INTO gauge VALUES (1, NULL), (4711, %s)", value)


@pytest.mark.parametrize("theirs, value, ours, arrives_as", [
    ("bigint", "32767", "smallint", "32767"),
    ("int", "5", "numeric(6, 2)", "5.00"),
    ("numeric", "1.500", "numeric(6, 2)", "1.50"),
    ("numeric", "7.0", "int", "7"),
    ("real", "0.5", "float8", "0.5"),
    ("text", "abc", "varchar(3)", "abc"),
    ("text", "calm", "mood", "calm"),
    ("mood", "calm", "text", "calm"),
    ("uuid", "00000000-0000-0000-0000-00000000000a", "text", "00000000-0000-0000-0000-00000000000a"),
    ("date", "2025-01-02", "timestamp", "2025-01-02 00:00:00"),
    ("timestamptz", "2025-01-02 03:04:05+00", "timestamptz(0)", "2025-01-02 03:04:05+00"),
    ("int[]", "{1,NULL}", "bigint[]", "{1,NULL}"),
    ("jsonb", '{"a": 1}', "json", '{"a": 1}'),
])
def test_types_may_differ_where_the_value_survives(owned, theirs, value, ours, arrives_as):
    one_value(owned, theirs, value, ours)
    owned.pull("gauge")
    assert owned.receiver.column("SELECT level::text FROM gauge ORDER BY id") == [None, arrives_as]
    assert counts(owned.pull("gauge", "overwrite")) == {"gauge": (0, 0, 2, 0)}


@pytest.mark.parametrize("theirs, value, ours", [
    ("numeric", "0.125", "numeric(6, 2)"),
    ("numeric[]", "{0.125}", "numeric(6, 2)[]"),
    ("numeric", "0.5", "int"),
    ("numeric", "0.1234567890123456789", "float8"),
    ("numeric", "0.125", "money"),
    ("bigint", "9007199254740993", "float8"),
    ("int", "32768", "smallint"),
    ("float8", "0.30000000000000004", "real"),
    ("text", "abcd", "varchar(3)"),
    ("text", "abc  ", "varchar(3)"),
    ("text", "n" * 64, "name"),
    ("text", "wild", "mood"),
    ("text", "007", "int"),
    ("varbit", "1010", "varbit(3)"),
    ("timestamp", "2025-01-02 03:04:05", "date"),
    ("timestamptz", "2025-01-02 03:04:05.6+00", "timestamptz(0)"),
    ("time", "03:04:05.678", "time(1)"),
    ("interval", "1 day 02:00", "interval day"),
    ("json", '{"a": 1, "a": 2}', "jsonb"),
])
def test_a_value_that_would_change_is_refused_with_its_place(owned, theirs, value, ours):
    one_value(owned, theirs, value, ours)
    with refused(None, "gauge", "level", "4711"):
        owned.pull("gauge")
    assert owned.receiver.rows("TABLE gauge") == []


@pytest.mark.parametrize("theirs, ours", [("timestamp", "timestamptz"), ("timestamptz", "timestamp")])
def test_a_time_is_not_given_a_zone_nor_robbed_of_one(owned, theirs, ours):
    one_value(owned, theirs, "2025-01-02 03:04:05", ours)
    with refused(None, "gauge", "level"):
        owned.pull("gauge")


@pytest.mark.parametrize("definition", ["numeric(6, 2)", "numeric CHECK (VALUE > 1)"])
def test_a_domain_here_has_its_say(owned, definition):
    owned.receiver.run(f"CREATE DOMAIN narrow AS {definition}")
    one_value(owned, "numeric", "0.125", "narrow")
    with refused(None, "gauge", "level", "4711"):
        owned.pull("gauge")


@pytest.mark.parametrize("fields", ["a numeric(6, 2), b int", "b numeric, a int"])
def test_a_composite_of_the_same_name_may_be_another_type(owned, fields):
    owned.set_up(sender="CREATE TYPE duo AS (a numeric, b int)", receiver=f"CREATE TYPE duo AS ({fields})")
    one_value(owned, "duo", "(0.125,1)", "duo")
    with refused(None, "gauge", "level"):
        owned.pull("gauge")


@pytest.mark.parametrize("type_name, ours, theirs", [
    ("numeric", "1.0", "1.00"), ("float8", "0", "-0"), ("interval", "1 mon", "30 days"),
    ("box", "(2,2),(0,0)", "(4,1),(0,0)"), ("timetz", "12:00+01", "11:00+00")])
def test_values_that_compare_equal_but_differ_are_updated(owned, type_name, ours, theirs):
    one_value(owned, type_name, theirs, type_name)
    owned.receiver.run("INSERT INTO gauge VALUES (4711, %s)", ours)
    assert counts(owned.pull("gauge", "overwrite")) == {"gauge": (1, 1, 0, 0)}
    owned.assert_same("gauge")


def test_how_a_value_is_stored_is_no_change(owned):
    table = "CREATE TABLE essay (id int PRIMARY KEY, body text, parts text[]);"
    rows = """INSERT INTO essay SELECT n, repeat('ab', n), ARRAY[repeat('ab', n)]
              FROM unnest('{1,999,99999}'::int[]) n"""
    storage = "ALTER TABLE essay ALTER body SET STORAGE EXTERNAL, ALTER parts SET STORAGE MAIN;"
    owned.set_up(table, sender=rows, receiver=storage + rows)
    assert counts(owned.pull("essay", "overwrite")) == {"essay": (0, 0, 3, 0)}


def test_a_value_of_a_hundred_megabytes(owned):
    owned.set_up("CREATE TABLE scan (id int PRIMARY KEY, image bytea)",
                 sender="INSERT INTO scan VALUES (1, convert_to(repeat('0123456789', 10000000), 'UTF8'))")
    owned.pull("scan")
    owned.assert_same_rows("SELECT length(image), md5(image) FROM scan")


class TestEncodings:
    WORDS = """CREATE TYPE "größe" AS ENUM ('groß');
               CREATE TABLE "wörter" (wort text PRIMARY KEY, "größe" "größe", formen varchar(4)[], j jsonb);
               INSERT INTO "wörter" VALUES ('Maß', 'groß', '{Maße}', '{"ä": "ö"}');"""

    def connect(self, sender_server, theirs, receiver_server, ours):
        return Pair(sender_server.create_database(encoding=theirs),
                    receiver_server.create_database(encoding=ours)).connect()

    @pytest.mark.parametrize("theirs, ours", [("LATIN1", "UTF8"), ("UTF8", "WIN1252"), ("LATIN9", "LATIN1")])
    def test_text_and_names_are_converted(self, sender_server, receiver_server, theirs, ours):
        pair = self.connect(sender_server, theirs, receiver_server, ours)
        pair.set_up(self.WORDS, sender="""INSERT INTO "wörter" VALUES ('Öl', NULL, '{Öle}', '"ü"')""")
        assert counts(pair.pull("wörter", "mirror")) == {'"wörter"': (1, 0, 1, 0)}
        pair.assert_same('"wörter"')

    def test_a_character_that_has_no_place_here_is_refused(self, sender_server, receiver_server):
        pair = self.connect(sender_server, "UTF8", receiver_server, "LATIN1")
        one_value(pair, "text", "🦉", "text")
        with refused(None, "gauge", "level", "4711"):
            pair.pull("gauge")

    def test_bytes_that_are_no_text_are_refused(self, sender_server, receiver_server):
        pair = self.connect(sender_server, "SQL_ASCII", receiver_server, "UTF8")
        one_value(pair, "text", "", "text")
        pair.sender.run(r"UPDATE gauge SET level = E'caf\xE9' WHERE id = 4711")
        with refused(None, "gauge", "level", "4711"):
            pair.pull("gauge")


def test_a_large_oid_does_not_become_a_negative_integer(pair):
    pair.set_up(sender="CREATE TABLE item (value oid); INSERT INTO item VALUES (4000000000)",
                receiver="CREATE TABLE item (value int)")
    with refused("inexact_value", "4000000000"):
        pair.pull("item")
