"""Watching a running pull, and stopping it from another session, on either side."""

import re

import pytest

from harness import Pair, refused, wait_until
from harness.jobs import Gate

ROWS = 4000


@pytest.fixture
def items(sender, receiver):
    pair = Pair(sender, receiver).connect(max_records_per_request=500)
    pair.set_up("CREATE TABLE item (id int PRIMARY KEY, body text)",
                sender=f"INSERT INTO item SELECT generate_series(1, {ROWS}), 'theirs'; ANALYZE item")
    return pair


def start_pull(pair):
    session = Pair(pair.sender, pair.receiver.session())
    pull = session.receiver.in_background(lambda: session.pull("item", "overwrite", method="full"))
    return session.receiver, pull


def hold_up_the_sender(pair):
    """Its export stops at row 2001, until the session that is returned ends."""
    pair.sender.run("""
        CREATE ROLE reader; GRANT SELECT ON item TO reader; ALTER TABLE item ENABLE ROW LEVEL SECURITY;
        CREATE POLICY gate ON item USING (id <> 2001 OR pg_advisory_xact_lock_shared(1) IS NOT NULL);
        SELECT sync_update_connection('dst', run_as => 'reader')""")
    keeper = pair.sender.session()
    keeper.run("SELECT pg_advisory_lock(1)")
    return keeper


def progress_when(database, condition):
    return wait_until(lambda: database.rows(f"SELECT * FROM sync_progress WHERE {condition}"))[0]


def test_the_receiver_shows_how_far_it_is_and_tells_its_client(items):
    gate = Gate(items.receiver, "item", "id = 2001")
    puller, pull = start_pull(items)
    gate.wait_for_one()
    row = progress_when(items.receiver, "clock_timestamp() > started_at + '4.5 s'")
    assert (row.connection, row.direction, row.table_name, row.phase, row.pid) == (
        "src", "receive", "public.item", "receiving", puller.pid)
    assert (row.rows_done, row.rows_total, row.percent, row.bar) == (2000, ROWS, 50, "[##########..........]")
    assert 0 < row.rows_per_second < 2000 and row.time_left.total_seconds() > 1
    assert items.receiver.server.create_database().rows("TABLE sync_progress") == []

    gate.open()
    pull.result()
    assert items.receiver.rows("TABLE sync_progress") == []
    assert re.fullmatch(r"NOTICE: receiving public.item: 62% of 4000 rows, \d+ rows/s, \d+ s left",
                        puller.notices[0])


def test_updating_is_a_phase_of_its_own_and_a_terminated_pull_leaves_no_line(items):
    items.receiver.run(f"INSERT INTO item SELECT generate_series(1, {ROWS}), 'ours'")
    gate = Gate(items.receiver, "item", "id = 2001")
    start_pull(items)
    pid = gate.wait_for_one()
    row = items.receiver.row("TABLE sync_progress")
    assert (row.phase, row.rows_total) == ("updating", ROWS) and row.rows_done > 1500
    items.receiver.run("SELECT pg_terminate_backend(%s, 10000)", pid)
    assert items.receiver.rows("TABLE sync_progress") == []


def test_the_sender_shows_its_side_and_can_cancel(items):
    hold_up_the_sender(items)
    _, pull = start_pull(items)
    row = progress_when(items.sender, "rows_done >= 1500")
    assert (row.connection, row.direction, row.table_name, row.phase) == (
        "dst", "send", "public.item", "sending")
    assert row.rows_total == pytest.approx(ROWS, rel=0.4) and row.rows_done <= 2000

    assert items.sender.value("SELECT sync_cancel(uuid) FROM sync_transfers")
    with refused("peer_failed"):
        pull.result()
    assert items.sender.row("SELECT status, sync_cancel(uuid) FROM sync_transfers") == ("cancelled", False)
    assert items.receiver.rows("TABLE item") == []


def test_both_sides_count_the_rows_that_they_compare(items):
    items.pull("item")
    keeper = hold_up_the_sender(items)
    puller = Pair(items.sender, items.receiver.session())
    pull = puller.receiver.in_background(lambda: puller.pull("item", "overwrite", method="delta"))
    progress_when(items.sender, "phase = 'comparing' AND rows_done BETWEEN 1000 AND 2000")
    progress_when(items.receiver, f"phase = 'comparing' AND rows_done = {ROWS}")
    keeper.close()
    assert pull.result()[0].skipped == ROWS


def test_the_receiver_can_cancel_but_not_a_stranger(items):
    items.receiver.run("CREATE ROLE other LOGIN; SELECT sync_grant('other', 'pull')")
    hold_up_the_sender(items)
    _, pull = start_pull(items)
    progress_when(items.sender, "phase = 'sending'")
    running = items.receiver.value("SELECT pull_uuid FROM sync_progress")
    with refused("permission_denied"):
        items.receiver.session("other").call("sync_cancel", running)
    assert items.receiver.call("sync_cancel", running) == [(True,)]
    with refused(None, "57014"):
        pull.result()
    for side in (items.receiver, items.sender):
        wait_until(lambda: side.column("SELECT status FROM sync_transfers") == ["cancelled"])


def test_a_request_that_waits_for_approval_can_be_cancelled(items):
    items.sender.call("sync_update_connection", "dst", approval_mode="require_approval")
    with refused("approval_required"):
        items.pull("item")
    assert items.sender.value("SELECT sync_cancel(uuid) FROM sync_transfers")
    assert items.sender.column("SELECT status FROM sync_transfers") == ["cancelled"]


def test_indexing_shows_its_progress_and_tells_the_client(items):
    items.set_up(sender="INSERT INTO item SELECT generate_series(4001, 6000), 'theirs'", receiver="""
        CREATE FUNCTION gate(n int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN
            IF n = 6000 THEN PERFORM pg_advisory_xact_lock_shared(1); END IF; RETURN n; END $$;
        CREATE INDEX ON item (gate(id)); SELECT pg_advisory_lock(1)""")
    puller, pull = start_pull(items)
    row = progress_when(items.receiver, "phase = 'indexing' AND clock_timestamp() > started_at + '4 s'")
    assert (row.rows_done, row.rows_total) == (3000, 6000)
    assert items.receiver.column("SELECT pid FROM pg_stat_progress_create_index "
                                 "WHERE relid = 'item'::regclass") == [
        puller.pid]
    items.receiver.run("SELECT pg_advisory_unlock(1)")
    pull.result()
    assert any("indexing public.item: 100% of 6000 rows" in notice for notice in puller.notices)


def test_a_wait_for_the_peer_has_a_name(items):
    hold_up_the_sender(items)
    puller, _ = start_pull(items)
    name = "PeersyncReceive" if items.receiver.connection.info.server_version >= 170000 else "Extension"
    wait_until(lambda: items.receiver.value("SELECT wait_event FROM pg_stat_activity WHERE pid = %s",
                                            puller.pid) == name)
