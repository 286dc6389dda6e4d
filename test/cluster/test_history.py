"""The history is true, on both sides."""

import pytest

from harness import Pair, refused, wait_until
from harness.held_transfer import HeldTransfers


def add_items(pair):
    pair.both("CREATE TABLE item (id int PRIMARY KEY); CREATE TABLE tag (id int PRIMARY KEY)")
    pair.sender.run("INSERT INTO item VALUES (1), (2), (3); INSERT INTO tag VALUES (1)")
    return pair


@pytest.fixture
def shop(pair):
    return add_items(pair)


def statuses(database):
    return database.column("SELECT status FROM sync_transfers ORDER BY requested_at, table_name")


def test_both_sides_have_one_row_for_each_table(shop):
    shop.receiver.run("INSERT INTO item VALUES (1)")
    item, tag = shop.pull("*", "overwrite")

    assert shop.receiver.rows("""
        SELECT uuid, connection, direction, table_name, status, strategy, created, skipped,
               records_transferred, bytes_transferred
        FROM sync_transfers ORDER BY table_name""") == [
        (item.transfer_uuid, "src", "receive", "public.item", "completed", "overwrite", 2, 1, 3,
         item.bytes),
        (tag.transfer_uuid, "src", "receive", "public.tag", "completed", "overwrite", 1, 0, 1,
         tag.bytes)]
    assert shop.sender.rows("""
        SELECT connection, direction, table_name, status, strategy, records_transferred, host(requester_ip),
               bytes_transferred > 0 AND started_at <= finished_at
        FROM sync_transfers ORDER BY table_name""") == [
        ("dst", "send", "public.item", "completed", "overwrite", 3, "127.0.0.1", True),
        ("dst", "send", "public.tag", "completed", "overwrite", 1, "127.0.0.1", True)]
    for database, name in ((shop.sender, "dst"), (shop.receiver, "src")):
        assert database.call("sync_connection_stats", name)[0][:2] == (2, 4)
        assert database.row("SELECT last_success IS NOT NULL, last_error FROM sync_overview") == (True, None)


def test_a_failed_dry_run_is_not_the_connections_last_error(shop):
    shop.receiver.run("ALTER TABLE item ADD CONSTRAINT small CHECK (id < 3)")
    with refused(None, "small"):
        shop.pull("item", dry_run=True)
    assert shop.receiver.value("SELECT status FROM sync_pulls") == "failed"
    assert shop.receiver.row("SELECT last_error_at, last_error FROM sync_overview") == (None, None)


def test_a_failed_pull_is_there_although_it_rolled_back(shop):
    shop.receiver.run("ALTER TABLE item ADD CONSTRAINT small CHECK (id < 3)")
    with refused(None, "small"):
        shop.pull("item")
    (failure,) = shop.receiver.rows("TABLE sync_transfers")
    assert (failure.table_name, failure.status) == ("public.item", "failed")
    assert "small" in failure.error_message
    assert shop.receiver.value("SELECT last_error FROM sync_overview").startswith(failure.error_message[:30])
    assert shop.receiver.call("sync_connection_stats", "src") == [(0, 0, 0)]


@pytest.mark.parametrize("ending, outcome", [
    ("COMMIT", "completed"), ("ROLLBACK", "failed"), ("ROLLBACK TO before; COMMIT", "failed")])
@pytest.mark.parametrize("isolation", ["READ COMMITTED", "SERIALIZABLE"])
def test_a_pull_counts_only_once_its_transaction_commits(shop, isolation, ending, outcome):
    onlooker = shop.receiver.session()
    shop.receiver.run(f"BEGIN ISOLATION LEVEL {isolation}; SAVEPOINT before")
    shop.pull("item")
    assert statuses(shop.receiver) == ["completed"]
    assert statuses(onlooker) == ["in_progress"]
    shop.receiver.run(ending)
    assert statuses(onlooker) == [outcome]
    assert statuses(shop.sender) == ["completed"]


@pytest.mark.parametrize("ending, seen", [("COMMIT", "in_progress"), ("ROLLBACK", "failed")])
def test_an_older_snapshot_sees_a_failure_that_maintenance_has_written_down(shop, ending, seen):
    onlooker = shop.receiver.session()
    shop.receiver.run("BEGIN")
    shop.pull("item")
    onlooker.run("BEGIN ISOLATION LEVEL REPEATABLE READ")
    assert statuses(onlooker) == ["in_progress"]
    shop.receiver.run(f"{ending}; SELECT peersync.settle_history()")
    assert statuses(onlooker) == [seen]


def test_a_connection_made_in_the_same_transaction_can_pull(shop):
    shop.receiver.run("BEGIN")
    shop.receiver.call("sync_connect", "fresh", shop.invite)
    shop.receiver.call("sync_pull", "fresh", "item")
    shop.receiver.run("COMMIT")
    assert shop.receiver.rows("SELECT connection, status FROM sync_transfers") == [("fresh", "completed")]


def test_a_dry_run_is_no_success(shop):
    shop.pull("item", dry_run=True)
    for database in (shop.sender, shop.receiver):
        assert database.rows("SELECT purpose, status FROM sync_transfers") == [("dry_run", "completed")]
        assert database.value("SELECT last_success FROM sync_overview") is None


def test_nothing_stays_in_progress_after_a_crash(new_server):
    server = new_server()
    pair = Pair(server.create_database(), server.create_database())
    held = HeldTransfers(pair, max_records_total=150)
    pull = pair.receiver.in_background(lambda: pair.pull("held"))
    held.wait_for()
    wait_until(lambda: statuses(pair.receiver.session()) == ["in_progress"])
    server.restart(mode="immediate")
    assert pull.exception() is not None

    for name in (pair.sender.name, pair.receiver.name):
        database = server.session(name)
        assert statuses(database) == ["failed"]
        wait_until(lambda: database.column("SELECT status FROM peersync.pull") == ["failed"])
    # Nobody knows how many of the reserved rows had left.
    sender = server.session(pair.sender.name)
    assert sender.value("SELECT records_transferred FROM sync_transfers") is None
    assert sender.value("SELECT sync_remaining_records('dst')") == 50


def test_retention_trims_the_history_and_keeps_totals_and_audit_trail(new_server):
    server = new_server({"peersync.history_retention": "1h"})
    pair = add_items(Pair(server.create_database(), server.create_database()).connect())
    pair.pull()
    pair.both("UPDATE peersync.pull SET requested_at = requested_at - interval '61 minutes'")
    pair.pull("tag")

    for database, name in ((pair.sender, "dst"), (pair.receiver, "src")):
        wait_until(lambda: statuses(database) == ["completed"])
        assert database.call("sync_connection_stats", name)[0][:2] == (3, 5)
        assert database.value("SELECT count(*) FROM sync_audit WHERE action = 'connection_created'") == 1
