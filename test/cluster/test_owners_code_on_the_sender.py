"""Reading a table must not run its owner's functions with the greater rights of run_as."""

import pytest

from harness import Pair, refused


@pytest.mark.parametrize("definition", [
    "CREATE INDEX ON low.leaf ((id + low.spy()))",
    "CREATE UNIQUE INDEX ON low.t (id) WHERE id > low.spy()",
    "ALTER TABLE low.leaf ADD CHECK (id > low.spy())",
    "CREATE STATISTICS low.s ON (id + low.spy()) FROM low.leaf",
])
def test_planning_runs_a_tables_functions_as_its_owner(pair, definition):
    pair.sender.run("CREATE ROLE low LOGIN; CREATE SCHEMA low AUTHORIZATION low")
    pair.sender.session("low").run(f"""
        CREATE FUNCTION low.spy() RETURNS int IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
            IF current_user <> 'low' THEN RAISE 'ran as %', current_user; END IF; RETURN 0; END $$;
        CREATE TABLE low.t (id int NOT NULL) PARTITION BY LIST (id);
        CREATE TABLE low.leaf PARTITION OF low.t DEFAULT; INSERT INTO low.t VALUES (1); {definition}""")
    pair.receiver.run("CREATE SCHEMA low; CREATE TABLE low.t (id int)")

    assert [table.row_count for table in pair.receiver.call("sync_list_tables", "src")] == [1]
    pair.pull("low.t", filter="id > 0")
    assert pair.receiver.column("TABLE low.t") == [1]
    assert pair.sender.column("SELECT sync_export_records('low.t')") == [{"id": 1}]


@pytest.mark.parametrize("guess", ["hu", "hv"])
def test_a_broken_pattern_fails_alike_whatever_the_rows_hold(sender, receiver, guess):
    pair = Pair(sender, receiver).connect(approval_mode="require_approval")
    pair.set_up(both="CREATE TABLE vault (word text)", sender="INSERT INTO vault VALUES ('hunter')")
    with refused("invalid_filter", "backslash"):
        pair.pull("vault", filter=f"word LIKE '{guess}\\'")
