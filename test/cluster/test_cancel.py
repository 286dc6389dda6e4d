"""Ctrl-C and statement_timeout stop a pull within a second, wherever it is, and the history says so."""

import time

import pytest

from harness import Pair, refused, wait_until

# Row 50 passes this only while no session holds the advisory lock.
GATE = """
    CREATE FUNCTION gate(id int) RETURNS boolean LANGUAGE sql AS
    'SELECT true FROM pg_advisory_xact_lock_shared(CASE id WHEN 50 THEN 1 ELSE 2 END)';
"""
AT_THE_GATE = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND objid = 1 AND NOT granted"
ITEMS = "CREATE VIEW item AS SELECT id, 'theirs' AS body FROM generate_series(1, 100) id"


def hold_up_the_sender(pair):
    pair.sender.run(GATE + ITEMS + " WHERE public.gate(id)")
    return pair.sender


def hold_up_the_receiver(pair):
    pair.sender.run(ITEMS)
    pair.receiver.run(GATE + "ALTER TABLE item ADD CHECK (gate(id))")
    return pair.receiver


@pytest.fixture
def items(sender, receiver):
    receiver.run("CREATE TABLE item (id int PRIMARY KEY, body text); INSERT INTO item VALUES (1, 'ours')")
    return Pair(sender, receiver).connect(allowed_tables=["item"], max_records_per_request=10)


def start_held_pull(pair, keeper):
    keeper.run("SELECT pg_advisory_lock(1)")
    pull = pair.receiver.in_background(lambda: pair.pull("item", "overwrite"))
    wait_until(lambda: pull.result() if pull.done() else keeper.value(AT_THE_GATE))
    return pull


def statuses(database):
    return database.column("SELECT status FROM sync_transfers")


def assert_nothing_changed(pair):
    assert pair.receiver.rows("TABLE item") == [(1, "ours")]
    wait_until(lambda: statuses(pair.receiver) == ["cancelled"])


@pytest.mark.parametrize("hold_up", [hold_up_the_sender, hold_up_the_receiver])
def test_ctrl_c_stops_a_pull_that_waits(items, hold_up):
    with hold_up(items).session() as keeper:
        pull = start_held_pull(items, keeper)

        items.receiver.cancel()
        with refused(None, "57014"):
            pull.result(timeout=1)

        assert_nothing_changed(items)
        wait_until(lambda: keeper.value(AT_THE_GATE) == 0)
    items.pull("item", "overwrite")
    items.assert_same("item")


def test_the_senders_history_shows_a_cancel_while_it_waited(items):
    start_held_pull(items, hold_up_the_sender(items).session())
    assert statuses(items.sender) == statuses(items.receiver.session()) == ["in_progress"]

    items.receiver.cancel()

    wait_until(lambda: statuses(items.sender) == ["cancelled"])


def test_statement_timeout_stops_a_busy_pull_on_both_sides(items):
    items.sender.run("CREATE VIEW item AS SELECT generate_series(1, 2000000000) AS id, 'theirs' AS body")
    items.sender.call("sync_update_connection", "dst", max_records_per_request=10000)
    items.receiver.run("SET statement_timeout = '2s'")

    started = time.monotonic()
    with refused(None, "57014", "statement timeout"):
        items.pull("item", "overwrite")
    assert time.monotonic() - started < 2 + 1

    assert_nothing_changed(items)
    wait_until(lambda: statuses(items.sender) == ["cancelled"])
