"""A job in steps goes on after a fault, fetches nothing twice, and ends with the rows of one snapshot."""

from contextlib import closing

import pytest

from faults.proxy import Proxy, Trap
from harness import Pair, counts, wait_until
from harness.jobs import Gate, job_row, job_when
from harness.plain import READER, plain_pair
from harness.steps import (HOLDER, ITEMS, STEP_ROWS, STEP_WORKER, end_processes, items, processes,
                           queue_steps, quota_used, result_of)

ROWS = 8000
CHANGES = """UPDATE item SET body = 'changed' WHERE id IN (5, 7005); DELETE FROM item WHERE id IN (6, 7006);
             INSERT INTO item VALUES (0, 'new'), (9000, 'new')"""


def connected(sender, receiver, through=None, **settings):
    receiver.run(f"ALTER DATABASE {receiver.name} SET peersync.job_retry_delay = '20ms'")
    pair = Pair(sender, receiver).connect(through, **settings)
    pair.set_up(ITEMS, sender=items(ROWS))
    return pair


def held_up(pair, strategy=None, **options):
    """Returns a job that has committed four steps and waits in the fifth, and the gate that it waits at."""
    gate = Gate(pair.receiver, "item", "id = 4500")
    job = queue_steps(pair, strategy=strategy, **options)
    gate.wait_for_one()
    return job, gate


def test_after_a_broken_link_the_job_goes_on_with_its_snapshot_and_its_one_download(sender, receiver):
    with closing(Proxy(sender.server)) as proxy:
        pair = connected(sender, receiver, proxy.url, max_downloads=1)
        job, gate = held_up(pair)
        proxy.reset(Trap("to receiver", 25_000, "cut"))
        sender.run(CHANGES)
        gate.open()
        assert counts(result_of(pair, job)) == {"item": (ROWS, 0, 0, 0)}
    row = job_row(receiver, job)
    assert (row.attempts, row.snapshots) == (2, 1)
    assert receiver.value("SELECT count(*) FROM item WHERE body = md5(id::text)") == ROWS
    downloads, records = quota_used(sender)
    assert downloads == 1 and records <= ROWS + STEP_ROWS
    assert receiver.column("SELECT status FROM sync_pulls") == ["completed", "failed"]


def test_after_a_crash_of_the_receiver_the_job_goes_on(sender, new_server):
    server = new_server({"synchronous_commit": "on"})
    pair = connected(sender, server.create_database())
    job, _ = held_up(pair, workers=2)
    server.restart(mode="immediate")
    pair.receiver = server.session(pair.receiver.name)
    assert counts(result_of(pair, job)) == {"item": (ROWS, 0, 0, 0)}
    pair.assert_same("item")
    downloads, records = quota_used(sender)
    assert downloads == 1 and records <= ROWS + 2 * STEP_ROWS


def test_the_job_does_without_a_worker_that_is_ended(sender, receiver):
    pair = connected(sender, receiver)
    gate = Gate(receiver, "item", "id > 0")
    job = queue_steps(pair, workers=2)
    wait_until(lambda: receiver.value("SELECT count(*) FROM sync_progress") == 2)
    end_processes(receiver, STEP_WORKER)
    gate.open()
    assert counts(result_of(pair, job)) == {"item": (ROWS, 0, 0, 0)}
    assert job_row(receiver, job).attempts == 1


@pytest.mark.parametrize("strategy", ["mirror", "skip", "merge"])
def test_with_a_new_snapshot_the_earlier_steps_are_brought_up_to_it(sender, receiver, strategy):
    pair = connected(sender, receiver, max_downloads=1)
    job, gate = held_up(pair, strategy)
    end_processes(sender, HOLDER)
    sender.run(CHANGES)
    gate.open()
    result_of(pair, job)
    pair.assert_same("item")
    assert job_row(receiver, job).snapshots == 2
    downloads, records = quota_used(sender)
    assert downloads == 1 and records < ROWS + STEP_ROWS
    assert sender.column("SELECT status FROM sync_pulls") == ["completed"]


@pytest.mark.parametrize("fault", [None, "ended", "truncate"])
def test_a_plain_server_serves_one_snapshot_until_that_is_lost(sender_server, receiver, fault):
    receiver.run(f"ALTER DATABASE {receiver.name} SET peersync.job_retry_delay = '20ms'")
    plain = plain_pair(sender_server, receiver)
    plain.set_up(ITEMS, sender=items(ROWS))
    before = plain.sender.rows("TABLE item ORDER BY id")
    job, gate = held_up(plain, "mirror")
    sessions = f"FROM pg_stat_activity WHERE usename = '{READER}' AND datname = current_database()"
    if fault == "ended":
        plain.sender.row(f"SELECT pg_terminate_backend(pid, 20000) {sessions} AND query ~ 'export_snapshot'")
    plain.sender.run(CHANGES)
    truncation = plain.sender.session()
    if fault == "truncate":
        # The step that is held up has a lock there, so this comes between two steps.
        truncation.in_background(lambda: truncation.run(f"TRUNCATE item; {items(ROWS, 3)}"))
        wait_until(lambda: plain.sender.value("SELECT pg_blocking_pids(%s)", truncation.pid))
    gate.open()
    result_of(plain, job)
    assert receiver.rows("TABLE item ORDER BY id") == (
        plain.sender.rows("TABLE item ORDER BY id") if fault else before)
    assert job_row(receiver, job).snapshots == (2 if fault else 1)
    wait_until(lambda: not plain.sender.rows(f"SELECT {sessions}"))


@pytest.mark.parametrize("source", ["site", "plain server"])
def test_a_table_below_a_view_never_looks_empty_to_a_job(sender, sender_server, receiver, source):
    receiver.run(f"ALTER DATABASE {receiver.name} SET peersync.job_retry_delay = '20ms'")
    pair = (Pair(sender, receiver).connect(allowed_tables=["early", "seen"]) if source == "site"
            else plain_pair(sender_server, receiver))
    pair.set_up("CREATE TABLE early (id int PRIMARY KEY)", receiver="CREATE TABLE seen (id int, body text)",
                sender=f"INSERT INTO early VALUES (1); {ITEMS}; {items(50)}; CREATE VIEW seen AS TABLE item")
    gate = Gate(receiver, "early", "id = 1")
    job = queue_steps(pair, "early, seen", "mirror", filter="true")
    gate.wait_for_one()
    pair.sender.run(f"TRUNCATE item; {items(50)}")
    gate.open()
    result_of(pair, job)
    assert receiver.value("SELECT count(*) FROM seen") == 50


def test_a_new_snapshot_is_no_reason_to_touch_rows_that_others_have_written_here(sender, receiver):
    pair = connected(sender, receiver)
    job, gate = held_up(pair, "skip")
    end_processes(sender, HOLDER)
    writer = receiver.session()
    written = writer.in_background(lambda: writer.run(
        "INSERT INTO item VALUES (-1, 'ours'); UPDATE item SET body = 'ours' WHERE id = 2500"))
    wait_until(lambda: receiver.value("SELECT pg_blocking_pids(%s)", writer.pid))
    gate.open()
    written.result()
    result_of(pair, job)
    assert receiver.column("SELECT id FROM item WHERE body = 'ours' ORDER BY 1") == [-1, 2500]
    assert receiver.value("SELECT count(*) FROM item") == ROWS + 1


@pytest.mark.parametrize("change, query", [
    (f"TRUNCATE item; {items(6000, 3)}", "TABLE item"),
    ("ALTER TABLE item ALTER id TYPE bigint", "TABLE item"),
    ("""SELECT sync_update_connection('dst', row_filters => '{"item": "id > 10"}')""",
     "SELECT * FROM item WHERE id > 10"),
], ids=["truncate", "rewrite", "new rule"])
def test_the_job_holds_up_no_change_on_the_sender_and_follows_it(sender, receiver, change, query):
    pair = connected(sender, receiver)
    job, gate = held_up(pair)
    sender.run(change)
    gate.open()
    result_of(pair, job)
    assert sorted(receiver.rows("TABLE item")) == sorted(sender.rows(query))
    assert job_row(receiver, job).snapshots == 2


def test_attempts_that_commit_steps_do_not_use_up_the_jobs_attempts(sender, receiver):
    receiver.run(f"ALTER DATABASE {receiver.name} SET peersync.job_max_attempts = 2")
    pair = connected(sender, receiver)
    receiver.run("""
        CREATE SEQUENCE calls;
        CREATE FUNCTION every_other_time() RETURNS boolean LANGUAGE plpgsql AS $$
        BEGIN
            IF nextval('calls') % 2 = 0 THEN RAISE serialization_failure; END IF;
            RETURN true;
        END $$;
        ALTER TABLE item ADD CHECK (CASE WHEN id % 1000 = 0 AND id <= 4000 THEN every_other_time() END)""")
    job = queue_steps(pair)
    assert counts(result_of(pair, job)) == {"item": (ROWS, 0, 0, 0)}
    assert job_row(receiver, job).attempts == 4


def test_a_run_of_auto_sync_whose_options_change_between_attempts_follows_the_new_ones(sender, receiver):
    pair = connected(sender, receiver)
    receiver.run(f"ALTER DATABASE {receiver.name} SET peersync.job_retry_delay = '1h'")
    options = {"in_steps": True, "step_rows": STEP_ROWS}
    receiver.run("""
        CREATE FUNCTION fail() RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RAISE serialization_failure; END';
        ALTER TABLE item ADD CONSTRAINT trap CHECK (CASE WHEN id = 2500 THEN fail() END)""")
    receiver.call("sync_update_connection", "src", auto_sync_enabled=True, auto_sync_tables="{item}",
                  auto_sync_options={**options, "filter": "id <= 4000"})
    (job,) = wait_until(lambda: receiver.column("SELECT uuid FROM sync_jobs"))
    assert job_when(receiver, job, "status = 'pending' AND attempts = 1").steps_done == 2
    receiver.run("ALTER TABLE item DROP CONSTRAINT trap")
    receiver.call("sync_update_connection", "src", auto_sync_options=options)
    assert job_when(receiver, job, "status = 'completed'").attempts == 2
    pair.assert_same("item")


def test_a_snapshot_that_nobody_uses_is_given_up(new_server, receiver):
    sender = new_server({"peersync.max_pause": "1s"}).create_database()
    pair = connected(sender, receiver)
    job, gate = held_up(pair)
    wait_until(lambda: not processes(sender, HOLDER))
    assert sender.column("SELECT status FROM sync_pulls") == ["failed"]
    gate.open()
    result_of(pair, job)
    pair.assert_same("item")
    assert sender.column("SELECT status FROM sync_pulls") == ["completed"]
