"""on_error => 'skip': good rows are kept, and each bad one lands in sync_rejected_rows."""

import pytest

from harness import Pair, refused, wait_until


def outcome(result):
    return {row.table_name.removeprefix("public."):
            (row.created, row.updated, row.skipped, row.deleted, row.failed)
            for row in result}


def pull_skipping(pair, tables, strategy, **options):
    """Checks on the way that a dry run foretells it."""
    foretold = outcome(pair.pull(tables, strategy, on_error="skip", dry_run=True, **options))
    assert pair.receiver.value("SELECT count(*) FROM sync_rejected_rows") == 0
    assert outcome(pair.pull(tables, strategy, on_error="skip", **options)) == foretold
    return foretold


def rejected(database):
    return dict(database.rows("SELECT (record ->> 'id')::int, error FROM sync_rejected_rows"))


def test_each_kind_of_bad_row_is_set_aside_with_its_reason(owned):
    owned.set_up(
        sender="""CREATE TABLE t (id int PRIMARY KEY, code text, n numeric, up int);
                  INSERT INTO t VALUES (1, 'a', 1, NULL), (2, 'too long', 1, NULL), (3, 'c', 1.5, NULL),
                      (4, NULL, 1, NULL), (5, 'e', -1, NULL), (6, 'mine', 1, NULL), (7, 'g', 1, 99),
                      (8, 'h', 1, 1),
                      (9, 'h', 1, 1), (10, 'j', 1, 5)""",
        receiver="""CREATE TABLE t (id int PRIMARY KEY, code varchar(4) NOT NULL UNIQUE, n int CHECK (n > 0),
                                    up int REFERENCES t);
                    INSERT INTO t VALUES (100, 'mine', 1, NULL)""")
    assert pull_skipping(owned, "t", "overwrite") == {"t": (2, 0, 0, 0, 8)}
    assert owned.receiver.column("SELECT id FROM t ORDER BY 1") == [1, 8, 100]
    reasons = rejected(owned.receiver)
    for row, word in {2: '"code"', 3: '"n"', 4: "not-null", 5: "t_n_check", 6: "t_code_key", 7: "t_up_fkey",
                      9: "t_code_key", 10: "t_up_fkey"}.items():
        assert word in reasons[row]
    assert owned.receiver.value("SELECT record FROM sync_rejected_rows WHERE record ->> 'id' = '3'") == {
        "id": 3, "code": "c", "n": 1.5, "up": None}
    assert owned.receiver.value("SELECT count(*) FROM sync_rejected_rows JOIN sync_transfers"
                                " ON uuid = transfer_uuid") == 8


def test_a_row_whose_update_fails_stays_as_it_was_even_under_mirror(pair):
    pair.set_up(sender="CREATE TABLE t (id int PRIMARY KEY, n bigint); "
                       "INSERT INTO t VALUES (1, 1e12), (2, 30), (4, 41), (5, 50)",
                receiver="CREATE TABLE t (id int PRIMARY KEY, n int UNIQUE); "
                         "INSERT INTO t VALUES (1, 30), (2, 20), (3, 50), (4, 40)")
    assert pull_skipping(pair, "t", "mirror") == {"t": (1, 1, 0, 1, 2)}
    assert pair.receiver.rows("TABLE t ORDER BY 1") == [(1, 30), (2, 20), (4, 41), (5, 50)]


def test_rows_that_depend_on_a_rejected_one_go_with_it(pair):
    pair.set_up(both="CREATE TABLE step (id int PRIMARY KEY, prior int REFERENCES step);"
                     "CREATE TABLE note (id int PRIMARY KEY, step int REFERENCES step)",
                sender="INSERT INTO step SELECT g, nullif(g - 1, 0) FROM generate_series(1, 3000) g;"
                       "INSERT INTO note VALUES (-1, 9), (-2, 2999)",
                receiver="ALTER TABLE step ADD CHECK (id <> 10)")
    assert pull_skipping(pair, "*", "skip") == {"step": (9, 0, 0, 0, 2991), "note": (1, 0, 0, 0, 1)}


def test_children_of_a_rejected_row_are_not_appended_to_a_stranger(pair):
    pair.set_up(both="CREATE TABLE post (id serial PRIMARY KEY, title text);"
                     "CREATE TABLE reply (id serial PRIMARY KEY, post int REFERENCES post)",
                sender="INSERT INTO post (title) VALUES ('far too long'), ('ok');"
                       " INSERT INTO reply (post) VALUES (1), (2)",
                receiver="ALTER TABLE post ALTER title TYPE varchar(4);"
                         " INSERT INTO post (title) VALUES ('ours')")
    assert pull_skipping(pair, "*", "append") == {"post": (1, 0, 0, 0, 1), "reply": (1, 0, 0, 0, 1)}
    assert pair.receiver.column("SELECT title FROM reply JOIN post ON post.id = reply.post") == ["ok"]


def test_a_row_that_a_trigger_refuses_leaves_no_trace_of_that_trigger(pair):
    pair.set_up(both="CREATE TABLE t (id int PRIMARY KEY)",
                sender="INSERT INTO t SELECT generate_series(1, 50)",
                receiver="""CREATE TABLE seen (id int);
                    CREATE FUNCTION picky() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                        INSERT INTO seen VALUES (NEW.id);
                        IF NEW.id = 13 THEN RAISE 'not that one'; END IF; RETURN NULL; END $$;
                    CREATE TRIGGER picky AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION picky()""")
    assert outcome(pair.pull("t", on_error="skip", fire_triggers=True)) == {"t": (49, 0, 0, 0, 1)}
    assert pair.receiver.column("TABLE seen ORDER BY 1") == pair.receiver.column("TABLE t ORDER BY 1")
    assert "not that one" in rejected(pair.receiver)[13]


def test_one_bad_row_among_many_costs_few_subtransactions_and_no_dead_rows(new_server, sender):
    pair = Pair(sender, new_server({"autovacuum": "off"}).create_database()).connect()
    pair.set_up(both="CREATE TABLE t (id int PRIMARY KEY)",
                sender="INSERT INTO t SELECT generate_series(1, 50000)",
                receiver="ALTER TABLE t ADD CHECK (id <> 31337)")
    first_xid = pair.receiver.value("SELECT txid_current()")
    assert outcome(pair.pull("t", on_error="skip")) == {"t": (49999, 0, 0, 0, 1)}
    assert pair.receiver.value("SELECT txid_current()") - first_xid < 30
    size = "SELECT pg_relation_size('t')"
    assert pair.receiver.value(size) < 1.5 * pair.sender.value(size)


def test_a_delete_that_cannot_be_made_is_no_bad_row(pair):
    pair.set_up(both="CREATE TABLE t (id int PRIMARY KEY)",
                receiver="INSERT INTO t VALUES (1); CREATE TABLE mine (t int REFERENCES t);"
                         " INSERT INTO mine VALUES (1)")
    with refused("reference_violation", "mine"):
        pair.pull("t", "mirror", on_error="skip")


def test_rejected_rows_show_only_to_those_who_may_read_the_table_and_do_not_stay_for_ever(new_server):
    database = new_server().create_database()
    database.run("""CREATE TABLE t (id int PRIMARY KEY CHECK (id > 0)); CREATE ROLE reader LOGIN;
                    SELECT sync_grant('reader', 'pull');
                    SELECT sync_import_records('t', '{"id": -1}', on_error => 'skip')""")
    reader = database.session("reader")
    assert rejected(reader) == {}
    database.run("GRANT SELECT ON t TO reader")
    assert list(rejected(reader)) == [-1]
    database.run("ALTER TABLE t ENABLE ROW LEVEL SECURITY")
    assert rejected(reader) == {}

    database.server.reload({"peersync.history_retention": "1s"})
    wait_until(lambda: rejected(database) == {})


@pytest.mark.parametrize("options", [{"strategy": "append"}, {"match_on": {"team": ["name"]}}])
def test_a_row_does_not_take_a_stranger_for_its_rejected_parent(pair, options):
    pair.set_up("CREATE TABLE team (id int PRIMARY KEY, name text);"
                "CREATE TABLE player (id int PRIMARY KEY, team int REFERENCES team)",
                sender="INSERT INTO team VALUES (1, 'theirs'), (2, 'new');"
                       "INSERT INTO player VALUES (10, 1), (20, 2)",
                receiver="INSERT INTO team VALUES (1, 'ours')")
    result = pair.pull("team, player", on_error="skip", **options)
    assert [(row.created, row.failed) for row in result] == [(1, 1), (1, 1)]
    assert pair.receiver.rows("TABLE player") == [(20, 2)]


def test_mirror_keeps_the_local_version_of_a_row_with_nothing_to_match_by(pair):
    pair.set_up("CREATE TABLE person (id serial PRIMARY KEY, email text);"
                "INSERT INTO person VALUES (1, NULL)",
                receiver="INSERT INTO person VALUES (2, 'gone')")
    (result,) = pair.pull("person", "mirror", on_error="skip", match_on={"person": ["email"]})
    assert (result.failed, result.deleted) == (1, 1)
    pair.assert_same("person")
