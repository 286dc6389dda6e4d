"""The argument `filter`: which rows travel, and which rows mirror may delete."""

import pytest

from harness import counts, refused
from harness.database import linguistic_collation

ORDERS = """
    CREATE TYPE stage AS ENUM ('new', 'paid', 'sent');
    CREATE TABLE orders (id int PRIMARY KEY, stage stage, total numeric(8, 2), note text, rush boolean,
                         placed_at timestamptz, due date, "ShipTo" varchar(8), tags text[]);
"""
ROWS = """
    INSERT INTO orders
    SELECT g, (ARRAY['new', 'paid', 'sent', NULL])[g % 4 + 1]::stage, g * 1.25, nullif('n''' || g % 7,
        'n''0'),
           (ARRAY[true, false, NULL])[g % 3 + 1], '2026-01-01 00:00+00'::timestamptz + g * interval '5 hours',
           '2026-01-01'::date + g, chr(65 + g % 3), ARRAY[(g % 2)::text]
    FROM generate_series(1, 40) g
"""

CONDITIONS = [
    "id = 7", "id <> 7", "7 < id", "id >= 38 OR id <= 2", "id < 2.5", "id > -1", "id < 99999999999999999999",
    "total BETWEEN 10 AND 20.5", "total NOT BETWEEN 10 AND 20", "stage IN ('paid', 'sent')",
    "stage NOT IN ('paid')", "id IN (1, 2.0, NULL)", "id NOT IN (1, NULL)", "id = ANY ('{3,4}')",
    "id <> ALL (ARRAY[3, 4])", "id IN (SELECT generate_series(5, 9))", "id > (SELECT 30 + 5)",
    "note IS NULL", "note IS NOT NULL AND NOT (id > 9)", "note = 'n''3'", "note LIKE '%3'",
    "note NOT ILIKE 'N%1'", "note IS DISTINCT FROM 'n''3'", "note IS NOT DISTINCT FROM NULL",
    "rush", "NOT rush", "rush IS NOT TRUE", "rush IS FALSE", "rush IS UNKNOWN", "true", "false",
    "placed_at > '2026-01-05'", "placed_at < timestamptz '2026-01-09 00:00+00' - interval '2 days'",
    "placed_at > date '2026-01-05'", "due = '05.01.2026'", "due > timestamp '2026-01-30 12:00'",
    "due < now()", "\"ShipTo\" = 'B'", "orders.id = 3", "tags = '{1}'", "tags IN ('{1}', '{2}')",
    "note = 'x''); DROP TABLE orders; --'", "id = 1 -- only the first",
]


def test_a_filter_picks_the_rows_that_sql_would_in_the_callers_session(sender, receiver, owned):
    owned.set_up(both=ORDERS, sender=ROWS)
    for side in (owned.sender, owned.receiver):
        side.run("SET TimeZone = 'Asia/Kolkata'; SET DateStyle = German")
    for condition in CONDITIONS:
        owned.receiver.run("TRUNCATE orders")
        owned.pull("orders", filter=condition)
        expected = owned.sender.column(f"SELECT id FROM orders WHERE {condition}\n ORDER BY id")
        assert owned.receiver.column("SELECT id FROM orders ORDER BY id") == expected, condition


@pytest.mark.parametrize("typed", ["  WHERE id < 3 ", "ID < 3", "id < 3;", '{"Orders": "id < 3"}'])
def test_a_filter_may_be_typed_in_several_ways(pair, typed):
    pair.set_up(both=ORDERS, sender=ROWS)
    assert counts(pair.pull("orders", filter=typed)) == {"orders": (2, 0, 0, 0)}


def test_what_cannot_be_sent_is_refused_before_any_row_leaves(pair):
    pair.set_up(both=ORDERS, sender=ROWS)
    for condition, word in [
        ("lower(note) = 'x'", "plain column"), ("id = total", "total"), ("nope = 1", "nope"),
        ("id = 1; DROP TABLE orders", "syntax"), ("id = 1 UNION SELECT 1", "syntax"), ("id =", "syntax"),
        ("true FROM pg_class", "one expression"), ("note ~ 'x'", "operator ~"),
        ("pg_sleep(1) IS NULL", "column"),
        ("EXISTS (SELECT 1)", "subquery"), ("NOT " * 40 + "rush", "nested"), ("due > 'soon'", "soon"),
    ]:
        with refused("invalid_filter", "orders", word):
            pair.pull("orders", filter=condition)
    assert pair.sender.value("SELECT downloads_used FROM sync_connections") == 0


def test_a_value_that_does_not_fit_its_column_is_named(pair):
    pair.set_up(both=ORDERS, sender=ROWS)
    with refused("invalid_filter", "stage", "lost"):
        pair.pull("orders", filter="stage = 'lost'")


def test_each_table_may_have_its_own_filter_and_the_narrower_entry_wins(pair):
    pair.set_up(both="CREATE TABLE a1 (id int PRIMARY KEY); CREATE TABLE a2 (LIKE a1);"
                     " CREATE TABLE b (LIKE a1)",
                sender="; ".join(f"INSERT INTO {t} SELECT generate_series(1, 9)" for t in ("a1", "a2", "b")))
    result = pair.pull("*", filter='{"a2": "id <= 2", "a*": "id <= 5"}')
    assert {table: made[0] for table, made in counts(result).items()} == {"a1": 5, "a2": 2, "b": 9}
    with refused("invalid_argument", "filter", "c"):
        pair.pull("*", filter='{"c": "id = 1"}')


def test_mirror_deletes_only_within_the_filter(pair):
    pair.set_up(both="CREATE TABLE item (id int PRIMARY KEY, shop int)",
                sender="INSERT INTO item VALUES (1, 1), (2, 1), (5, 2)",
                receiver="INSERT INTO item VALUES (2, 2), (3, 1), (4, 2), (6, NULL)")
    assert counts(pair.pull("item", "mirror", filter="shop = 1")) == {"item": (1, 1, 0, 1)}
    assert pair.receiver.rows("TABLE item ORDER BY 1") == [(1, 1), (2, 1), (4, 2), (6, None)]


def test_both_sides_agree_on_the_order_of_text_whatever_their_collations(pair):
    pair.sender.run('CREATE TABLE word (w text COLLATE "C" PRIMARY KEY)')
    collation = linguistic_collation(pair.receiver)
    pair.receiver.run(f'CREATE TABLE word (w text COLLATE "{collation}" PRIMARY KEY)')
    pair.both("INSERT INTO word VALUES ('a'), ('B'), ('c'), ('D')")
    assert counts(pair.pull("word", "mirror", filter="w < 'C'")) == {"word": (0, 0, 1, 0)}


def test_a_filter_uses_the_equality_of_an_extensions_type(pair):
    pair.set_up(both="CREATE EXTENSION citext; CREATE TABLE person (mail citext PRIMARY KEY)",
                sender="INSERT INTO person VALUES ('Ada@example.org'), ('bo@example.org')")
    pair.pull("person", filter="mail = 'ADA@EXAMPLE.ORG'")
    assert pair.receiver.column("TABLE person") == ["Ada@example.org"]


@pytest.mark.parametrize("theirs, ours, condition", [
    ("text", "int", "size > '5'"), ("text", "citext", "size = 'a'"), ("size", "size", "size > '9'"),
])
def test_mirror_refuses_a_filter_that_could_pick_other_rows_here(pair, theirs, ours, condition):
    table = "CREATE TABLE box (id int PRIMARY KEY, size {}); INSERT INTO box VALUES (1, '10');"
    pair.set_up("CREATE EXTENSION citext",
                sender="CREATE TYPE size AS ENUM ('10', '9');" + table.format(theirs),
                receiver="CREATE TYPE size AS ENUM ('9', '10');" + table.format(ours))
    with refused("invalid_filter", '"size"', "public.box"):
        pair.pull("box", "mirror", filter=condition)
    assert pair.pull("box", "mirror", filter="id = 1")[0].skipped == 1
