"""Names of tables, `target`, `omit_columns`, `max_delete_percent` and `dry_run`."""

import pytest

from harness import counts, refused, row_versions
from harness.plain import from_plain_server

PEOPLE = "CREATE TABLE people (id serial PRIMARY KEY, name text, secret text)"
TWO_PEOPLE = "INSERT INTO people (name, secret) VALUES ('a', 's1'), ('b', 's2')"


def test_tables_are_named_as_people_type_them(owned):
    owned.set_up(both='CREATE SCHEMA sales; CREATE TABLE film (id int); CREATE TABLE film_text (id int);'
                      'CREATE TABLE sales.orders (id int); CREATE TABLE "Users" (id int)')
    for typed, expected in [
        ("FILM", {"film"}), (" film ,orders, ", {"film", "sales.orders"}), ("film*", {"film", "film_text"}),
        ("sales.*", {"sales.orders"}), ("{film,Users}", {"film", '"Users"'}), (["film", "film"], {"film"}),
        (['"Users"', "Sales.Orders"], {'"Users"', "sales.orders"}), ("users", {'"Users"'}),
    ]:
        assert set(counts(owned.pull(typed))) == expected, typed
    with refused("invalid_argument", "no table"):
        owned.pull(" , ")


@pytest.mark.parametrize("source", ["site", "plain server"])
def test_exclude_says_when_it_leaves_nothing_out(pair, source):
    pair = pair if source == "site" else from_plain_server(pair)
    pair.set_up("""CREATE TABLE event (id int) PARTITION BY LIST (id);
                   CREATE TABLE event_old PARTITION OF event DEFAULT""",
                sender="CREATE TABLE log ()", receiver="CREATE TABLE ours ()")
    with refused("invalid_argument", "partition", "event_old", "filter"):
        pair.pull("*", "mirror", exclude="log, *_old")
    with refused("table_not_found", "exclude leaves none"):
        pair.pull("*", exclude="*")
    pair.receiver.notices.clear()
    assert list(counts(pair.pull("*", exclude="LOG, ours, lgo"))) == ["event"]
    (warning,) = pair.receiver.notices
    assert "match no table: lgo" in warning


def test_target_sends_rows_to_other_tables(pair):
    pair.set_up(sender=f"{PEOPLE}; {TWO_PEOPLE}; CREATE TABLE log (n int); INSERT INTO log VALUES (1)",
                receiver="CREATE SCHEMA copy; CREATE TABLE copy.log (n int);"
                         'CREATE TABLE copy."Staff" (id int PRIMARY KEY, name text, secret text)')
    result = pair.pull("*", target={"public.*": "copy.*", "people": "copy.Staff"})
    assert counts(result) == {'copy."Staff"': (2, 0, 0, 0), "copy.log": (1, 0, 0, 0)}


@pytest.mark.parametrize("target, reason", [
    ({"nobody": "people"}, "invalid_argument"), ({"people": 5}, "invalid_argument"),
    ({"*": "people"}, "invalid_argument"), ({"people": "nowhere"}, "missing_table"),
    ({"people": "pg_catalog.pg_description"}, "unsupported_target"),
    ({"people": "peersync.audit"}, "unsupported_target"),
    ({"people": "PG_TEMP.people"}, "unsupported_target"),
])
def test_a_target_that_cannot_be_is_refused(pair, target, reason):
    pair.set_up(both=f"{PEOPLE}; CREATE TABLE twin (LIKE people)", sender=TWO_PEOPLE)
    with refused(reason):
        pair.pull("*", target=target, create_missing=reason == "unsupported_target")
    assert pair.receiver.value("SELECT count(*) FROM people") == 0


@pytest.mark.parametrize("entry",
                         ["people.secret", "public.People.SECRET", "*.secret", "secret", "people.sec*"])
def test_an_omitted_column_is_neither_needed_nor_written(pair, entry):
    pair.set_up(both=PEOPLE, sender=TWO_PEOPLE, receiver="INSERT INTO people VALUES (1, 'old', 'mine')")
    pair.pull("people", "overwrite", omit_columns=[entry])
    assert pair.receiver.rows("TABLE people ORDER BY 1") == [(1, "a", "mine"), (2, "b", None)]


def test_an_omitted_column_is_not_read_on_the_sender(sender, receiver, pair):
    pair.set_up(both=PEOPLE,
                sender="INSERT INTO people (name, secret) SELECT 'a', string_agg(md5(g::text), '')"
                       " FROM generate_series(1, 20000) g")
    (result,) = pair.pull("people", omit_columns=["people.secret"])
    assert result.created == 1 and result.bytes < 10_000


def test_a_misspelt_omission_does_not_fetch_the_column(pair):
    pair.set_up(both=PEOPLE, sender=TWO_PEOPLE)
    with refused("invalid_argument", "people.secrets"):
        pair.pull("people", omit_columns=["people.secrets"])


def test_mirror_refuses_to_delete_too_large_a_share(pair):
    pair.set_up(both="CREATE TABLE n (id int PRIMARY KEY)",
                sender="INSERT INTO n SELECT generate_series(1, 100)",
                receiver="INSERT INTO n SELECT generate_series(1, 400)")
    for options in ({}, {"max_delete_percent": 74.9}, {"dry_run": True}):
        with refused("too_many_deletes", "300 of the 400", "max_delete_percent"):
            pair.pull("n", "mirror", **options)
    with refused("invalid_argument", "between 0 and 100"):
        pair.pull("n", "mirror", max_delete_percent=-1)
    assert counts(pair.pull("n", "mirror", max_delete_percent=75)) == {"n": (0, 0, 100, 300)}

    pair.sender.run("TRUNCATE n")
    assert counts(pair.pull("n", "mirror", max_delete_percent=0)) == {"n": (0, 0, 0, 100)}


@pytest.mark.parametrize("strategy", ["skip", "overwrite", "merge", "append", "mirror"])
def test_a_dry_run_writes_nothing_and_foretells_the_counts(pair, strategy):
    pair.set_up(both=PEOPLE, sender=f"{TWO_PEOPLE}; INSERT INTO people VALUES (50, 'c', NULL)",
                receiver="INSERT INTO people VALUES (1, 'a', 's1'), (2, 'x', 'y'), (3, 'local', NULL)")

    def state():
        return (row_versions(pair.receiver, "people"), pair.receiver.row("TABLE people_id_seq"),
                pair.receiver.value("SELECT pg_relation_size('people')"),
                pair.receiver.column("SELECT xmax::text FROM people"))

    before = state()
    pair.receiver.run("BEGIN READ ONLY")
    foretold = pair.pull("people", strategy, dry_run=True)
    pair.receiver.run("COMMIT")
    assert [row.status for row in foretold] == ["dry_run"]
    assert state() == before
    assert counts(pair.pull("people", strategy)) == counts(foretold)


@pytest.mark.parametrize("row, reason", [
    ("(2, 1, -1)", "constraint_violation"), ("(2, 9, 2)", "reference_violation"),
    ("(2, 1, 5)", "constraint_violation"),
])
def test_a_dry_run_foretells_a_failure(pair, row, reason):
    pair.set_up(sender=f"CREATE TABLE t (id int PRIMARY KEY, up int, n int); INSERT INTO t VALUES {row}",
                receiver="CREATE TABLE t (id int PRIMARY KEY, up int REFERENCES t,"
                         " n int UNIQUE CHECK (n > 0));"
                         "INSERT INTO t VALUES (1, 1, 5)")
    for dry_run in (True, False):
        with refused(reason, "(id)=(2)"):
            pair.pull("t", dry_run=dry_run)


def test_a_read_only_transaction_cannot_pull(pair):
    pair.set_up(both=PEOPLE, sender=TWO_PEOPLE)
    pair.receiver.run("SET default_transaction_read_only = on")
    with refused(None, "read-only"):
        pair.pull("people")
    assert pair.receiver.value("SELECT count(*) FROM people") == 0
