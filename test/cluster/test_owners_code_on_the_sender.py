"""Reading a table must not run its owner's functions with the greater rights of run_as."""

import pytest

from harness import Pair, refused

SPY = """CREATE FUNCTION low.spy() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
             IF current_user <> 'low' THEN RAISE 'ran as %', current_user; END IF; RETURN 0; END $$"""


@pytest.fixture
def low(pair):
    """A session of a lesser role on the sender, with a function that fails for anyone else."""
    pair.sender.run("CREATE ROLE low LOGIN; CREATE SCHEMA low AUTHORIZATION low")
    session = pair.sender.session("low")
    session.run(SPY)
    return session


@pytest.mark.parametrize("definition", [
    "CREATE INDEX ON low.leaf ((id + low.spy()))",
    "CREATE UNIQUE INDEX ON low.t (id) WHERE id > low.spy()",
    "ALTER TABLE low.leaf ADD CHECK (id > low.spy())",
    "CREATE STATISTICS low.s ON (id + low.spy()) FROM low.leaf",
])
def test_planning_runs_a_tables_functions_as_its_owner(pair, low, definition):
    low.run(f"""
        CREATE TABLE low.t (id int NOT NULL) PARTITION BY LIST (id);
        CREATE TABLE low.leaf PARTITION OF low.t DEFAULT; INSERT INTO low.t VALUES (1); {definition}""")
    pair.receiver.run("CREATE SCHEMA low; CREATE TABLE low.t (id int)")

    assert [table.row_count for table in pair.receiver.call("sync_list_tables", "src")] == [1]
    pair.pull("low.t", filter="id > 0")
    assert pair.receiver.column("TABLE low.t") == [1]
    assert pair.sender.column("SELECT sync_export_records('low.t')") == [{"id": 1}]


def test_masks_run_no_code_of_a_lesser_owner(pair, low):
    low.run("""
        CREATE DOMAIN low.word AS text CHECK (low.spy() = 0);
        CREATE TABLE low.t (a low.word CHECK (length(a) > low.spy()), b low.word, c low.word, d low.word,
                            words low.word[], said text,
                            spied int GENERATED ALWAYS AS (length(said) + low.spy()) STORED,
                            plain int GENERATED ALWAYS AS (length(said)) STORED);
        INSERT INTO low.t VALUES ('-', 'b', 'c', 'd', '{e}', 'secret')""")
    masks = {"t.a": "hash", "t.b": "null", "t.c": {"constant": "x"}, "t.d": {"sql": "'y'"}, "t.words": "null",
             "t.said": {"constant": "no"}}
    pair.sender.call("sync_update_connection", "dst", masks=masks)
    assert pair.receiver.value("SELECT sync_export_records('low.t', connection => 'src')") == {
        "a": "-", "b": None, "c": "x", "d": "y", "words": None, "said": "no", "plain": 2}
    with refused("invalid_mask", "its owner's code"):
        pair.sender.call("sync_update_connection", "dst", masks={"t.words": {"constant": "{x}"}})


def test_a_lesser_owners_domain_still_refuses_a_mask_that_does_not_fit(pair, low):
    low.run("""CREATE DOMAIN low.digit AS int CHECK (VALUE BETWEEN low.spy() AND 9);
               CREATE TABLE low.t AS SELECT 1::low.digit AS n""")
    with refused("invalid_mask", "digit_check"):
        pair.sender.call("sync_update_connection", "dst", masks={"t.n": {"constant": 10}})


@pytest.mark.parametrize("guess", ["hu", "hv"])
def test_a_broken_pattern_fails_alike_whatever_the_rows_hold(sender, receiver, guess):
    pair = Pair(sender, receiver).connect(approval_mode="require_approval")
    pair.set_up(both="CREATE TABLE vault (word text)", sender="INSERT INTO vault VALUES ('hunter')")
    with refused("invalid_filter", "backslash"):
        pair.pull("vault", filter=f"word LIKE '{guess}\\'")
