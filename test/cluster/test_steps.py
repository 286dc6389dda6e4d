"""A job in steps: how it divides its work, and what others see meanwhile."""

import pytest

from harness import Pair, counts, refused, wait_until
from harness.jobs import Gate, job_row, job_when
from harness.plain import from_plain_server
from harness.steps import (HOLDER, ITEMS, STEP_WORKER, items, processes, pull_in_steps, queue_steps,
                           quota_used, result_of)

FAMILY = """
    CREATE TABLE parent (id int PRIMARY KEY, code int UNIQUE);
    CREATE TABLE child (id int PRIMARY KEY, parent_id int NOT NULL REFERENCES parent)"""


def family(first, last):
    return f"""INSERT INTO parent SELECT id, id FROM generate_series({first}, {last}) id;
               INSERT INTO child SELECT {first + last} - id, id FROM parent; ANALYZE parent, child"""


def count_of(database, table="item"):
    return database.value(f"SELECT count(*) FROM {table}")


@pytest.mark.parametrize("workers", [1, 4])
def test_a_job_in_steps_is_one_pull_and_one_download(either_path, workers):
    pair = either_path
    pair.set_up(FAMILY, sender=family(1, 3000))
    job = queue_steps(pair, workers=workers)
    result = result_of(pair, job)

    assert counts(result) == {"parent": (3000, 0, 0, 0), "child": (3000, 0, 0, 0)}
    pair.assert_same("parent", "child")
    row = job_row(pair.receiver, job)
    assert (row.attempts, row.snapshots, row.steps_done, row.steps_total) == (1, 1, 6, 6)
    assert quota_used(pair.sender) == (1, 6000)
    for site in (pair.sender, pair.receiver):
        assert site.rows("SELECT status, records_transferred FROM sync_pulls") == [("completed", 6000)]
    transfers = pair.receiver.column("SELECT uuid FROM sync_transfers")
    assert {row.transfer_uuid for row in result} == set(transfers)
    wait_until(lambda: not processes(pair.sender, HOLDER) and not processes(pair.receiver, STEP_WORKER))


def test_steps_show_as_they_commit_parents_first_and_all_from_one_snapshot(pair):
    pair.set_up(FAMILY, sender=family(1, 3000))
    gate = Gate(pair.receiver, "child", "id = 1500")
    job = queue_steps(pair)
    gate.wait_for_one()
    assert (count_of(pair.receiver, "parent"), count_of(pair.receiver, "child")) == (3000, 1000)
    assert job_row(pair.receiver, job).steps_done == 4
    assert pair.sender.column("SELECT status FROM sync_pulls") == ["in_progress"]

    pair.sender.run("DELETE FROM child WHERE id > 2500; INSERT INTO parent VALUES (5000);"
                    "INSERT INTO child VALUES (5000, 5000)")
    gate.open()
    result_of(pair, job)
    assert pair.receiver.row("SELECT count(*), max(id) FROM child") == (3000, 3000)


def test_a_writer_waits_for_one_step_however_many_workers_queue(pair):
    pair.set_up(ITEMS, sender=items(8000))
    gate = Gate(pair.receiver, "item", "id > 0")
    job = queue_steps(pair, workers=4)
    gate.wait_for_one()
    wait_until(lambda: pair.receiver.value("SELECT count(*) FROM sync_progress WHERE phase = 'waiting'") == 3)

    writer = pair.receiver.session()
    writer.run("BEGIN")
    written = writer.in_background(lambda: writer.run("INSERT INTO item VALUES (0)"))
    wait_until(lambda: pair.receiver.value("SELECT pg_blocking_pids(%s)", writer.pid))
    gate.open()
    written.result()
    assert count_of(pair.receiver) == 1000
    writer.run("COMMIT")
    assert counts(result_of(pair, job)) == {"item": (8000, 0, 0, 0)}


def test_mirror_deletes_parents_after_their_children(either_path):
    pair = either_path
    pair.set_up(FAMILY, sender=family(501, 3500), receiver=family(1, 3000))
    job = queue_steps(pair, strategy="mirror", workers=2)
    assert counts(result_of(pair, job)) == {"parent": (500, 0, 2500, 500), "child": (500, 2500, 0, 500)}
    pair.assert_same("parent", "child")
    assert job_row(pair.receiver, job).steps_total == 9
    assert quota_used(pair.sender)[1] <= 6000, "the steps that only delete fetch nothing"


@pytest.mark.parametrize("on_error", ["stop", "skip"])
def test_rows_of_different_steps_can_trade_a_unique_value(pair, on_error):
    pair.set_up(f"{FAMILY}; {family(1, 3000)}",
                sender="UPDATE parent SET code = -code WHERE id IN (1, 3000);"
                       "UPDATE parent SET code = 3001 + code WHERE code < 0")
    result = pull_in_steps(pair, strategy="overwrite", on_error=on_error)
    assert counts(result) == {"parent": (0, 2, 2998, 0), "child": (0, 0, 3000, 0)}
    pair.assert_same("parent")


def test_no_row_is_set_aside_for_the_order_of_steps(pair):
    pair.set_up(f"{FAMILY}; CREATE TABLE toy (id int PRIMARY KEY, child_id int REFERENCES child)",
                sender="INSERT INTO parent VALUES (3, 1); INSERT INTO child VALUES (3, 3);"
                       "INSERT INTO toy VALUES (3, 3)",
                receiver="INSERT INTO parent VALUES (2, 1)")
    result = pull_in_steps(pair, strategy="mirror", on_error="skip")
    assert [row.failed for row in result] == [0, 0, 0]
    pair.assert_same("parent", "child", "toy")


def test_a_step_that_needs_what_a_later_one_frees_is_tried_again_after_it(pair):
    pair.set_up(f"{FAMILY}; {family(1, 3000)}",
                sender="UPDATE parent SET code = 0 WHERE id = 3000;"
                       "UPDATE parent SET code = 3000 WHERE id = 1")
    assert counts(pull_in_steps(pair, "parent", "overwrite")) == {"parent": (0, 2, 2998, 0)}
    assert pair.receiver.column("SELECT kind FROM peersync.job_step") == ["write"] * 3


def test_tables_in_a_circle_share_a_step_and_one_that_refers_to_itself_is_not_cut(pair):
    pair.set_up("""CREATE TABLE hen (id int PRIMARY KEY, egg int);
                   CREATE TABLE egg (id int PRIMARY KEY, hen int REFERENCES hen);
                   ALTER TABLE hen ADD FOREIGN KEY (egg) REFERENCES egg;
                   CREATE TABLE chain (id int PRIMARY KEY, next int REFERENCES chain)""",
                sender="""INSERT INTO hen SELECT generate_series(1, 2500);
                          INSERT INTO egg SELECT id, id FROM hen;
                          UPDATE hen SET egg = 2501 - id; INSERT INTO chain TABLE hen; ANALYZE""")
    job = queue_steps(pair)
    result_of(pair, job)
    pair.assert_same("hen", "egg", "chain")
    assert job_row(pair.receiver, job).steps_total == 2


@pytest.mark.parametrize("columns, value, steps", [
    ("id uuid PRIMARY KEY", "md5(n::text)::uuid", 3),
    ("id text PRIMARY KEY", "chr(64 + n % 900) || '''' || n", 3),
    ("id timestamptz PRIMARY KEY", "'2020-01-01'::timestamptz + n * interval '1.000001 s'", 3),
    ("id numeric PRIMARY KEY", "n / 7.0", 3),
    ("id int", "CASE WHEN n > 100 THEN n / 3 END", 3),
    ("id float8 PRIMARY KEY", "n / 7.0", 1),
], ids=["uuid", "text", "timestamptz", "numeric", "no key", "a type that is not cut"])
@pytest.mark.parametrize("source", ["site", "plain server"])
def test_ranges_cover_every_row_once(pair, columns, value, steps, source):
    pair = pair if source == "site" else from_plain_server(pair)
    pair.set_up(f"CREATE TABLE item ({columns})",
                sender=f"INSERT INTO item SELECT {value} FROM generate_series(1, 3000) n; ANALYZE item")
    pair.receiver.run("SET TimeZone = 'Asia/Kolkata'; SET DateStyle = 'SQL, DMY'")
    for expected in [(3000, 0, 0, 0), (0, 0, 3000, 0)]:
        job = queue_steps(pair, strategy="mirror")
        assert counts(result_of(pair, job)) == {"item": expected}
    pair.assert_same("item")
    pair.receiver.run("RESET DateStyle")
    assert job_row(pair.receiver, job).steps_total == steps


@pytest.mark.parametrize("key, bounds, steps", [
    ("RANGE (id)", ["FOR VALUES FROM (MINVALUE) TO (10)", "FOR VALUES FROM (10) TO (20)", "DEFAULT"], 2),
    ("LIST (body)", ["FOR VALUES IN ('a', 'b')", "FOR VALUES IN ('c', NULL)", "DEFAULT"], 2),
    ("HASH (id)", [f"FOR VALUES WITH (MODULUS 2, REMAINDER {n})" for n in range(2)], 1),
], ids=["range", "list", "hash"])
def test_steps_follow_the_partitions(pair, key, bounds, steps):
    partitions = [f"CREATE TABLE item_{n} PARTITION OF item {bound}" for n, bound in enumerate(bounds)]
    pair.set_up(";".join([f"CREATE TABLE item (id int, body text) PARTITION BY {key}", *partitions]),
                sender=items(40, body="nullif(chr(97 + id % 5), 'e')"),
                receiver="INSERT INTO item VALUES (99)")
    job = queue_steps(pair, strategy="mirror")
    assert counts(result_of(pair, job)) == {"item": (40, 0, 0, 1)}
    pair.assert_same("item")
    assert job_row(pair.receiver, job).steps_total == steps


def test_more_partitions_are_created_and_loaded_than_one_transaction_can_lock(new_server):
    # These make room for about 640 locks. Creating a partition takes five, and adding the parent's key two.
    few_locks = {"max_locks_per_transaction": 10, "max_connections": 20, "max_worker_processes": 8}
    pair = Pair(new_server().create_database(), new_server(few_locks).create_database()).connect()
    pair.sender.run("CREATE TABLE item (id int PRIMARY KEY, body text) PARTITION BY RANGE (id);" + "".join(
        f"CREATE TABLE item_{n} PARTITION OF item FOR VALUES FROM ({n}) TO ({n + 1});"
        for n in range(1, 201)))
    pair.sender.run(items(200))
    with refused("out_of_locks"):
        pair.pull(create_missing=True)
    assert counts(pull_in_steps(pair, create_missing=True, workers=2)) == {"item": (200, 0, 0, 0)}
    pair.assert_same("item")


def test_the_index_serves_the_ranges_of_the_largest_keys(pair):
    first = 2 ** 63 - 20_000
    pair.set_up("CREATE TABLE item (id bigint PRIMARY KEY, body text)", sender=items(first + 19_999, first))
    assert counts(pull_in_steps(pair)) == {"item": (20_000, 0, 0, 0)}
    scans = "SELECT idx_scan, seq_scan FROM pg_stat_user_tables WHERE relname = 'item'"
    wait_until(lambda: sum(pair.sender.row(scans)) > 20)
    assert pair.sender.row(scans).seq_scan < 5


def test_max_delete_percent_is_of_all_steps_together(pair):
    pair.set_up(f"{ITEMS}; {items(12_000)}", sender="DELETE FROM item WHERE id % 3 > 0; ANALYZE item")
    with refused("too_many_deletes", "of the 12000 rows", "steps that have committed stay"):
        pull_in_steps(pair, strategy="mirror")
    assert count_of(pair.receiver) >= 6000


def test_a_failed_job_keeps_its_steps_says_so_and_lets_go_of_the_snapshot(pair):
    pair.set_up(ITEMS, sender=items(4000), receiver="ALTER TABLE item ADD CHECK (id <> 2500)")
    with refused("constraint_violation", "steps that have committed stay") as refusal:
        pull_in_steps(pair)
    assert "No rows were changed" not in refusal.detail
    assert count_of(pair.receiver) == 2000
    assert pair.receiver.rows("SELECT status, created FROM sync_transfers") == [("failed", 2000)]
    wait_until(lambda: not processes(pair.sender, HOLDER))
    assert pair.sender.column("SELECT status FROM sync_pulls") == ["cancelled"]


def test_an_error_that_a_migration_has_caused_says_so(pair):
    pair.set_up(sender=f"{ITEMS}; {items(3)}",
                receiver="CREATE TABLE item (id int PRIMARY KEY, body varchar(5))")
    with refused("inexact_value", "alter_schema"):
        pull_in_steps(pair)


def test_the_error_of_any_worker_is_the_jobs(pair):
    pair.set_up(ITEMS, sender=items(8000), receiver="""
        CREATE FUNCTION is_first_worker() RETURNS boolean LANGUAGE sql
        RETURN (SELECT backend_type NOT LIKE '%step%' FROM pg_stat_activity WHERE pid = pg_backend_pid());
        ALTER TABLE item ADD CONSTRAINT by_first CHECK (id % 1000 > 0 OR is_first_worker())""")
    gate = Gate(pair.receiver, "item", "id > 0")
    job = queue_steps(pair, workers=2)
    wait_until(lambda: pair.receiver.value("SELECT count(*) FROM sync_progress") == 2)
    gate.open()
    with refused("constraint_violation", "by_first"):
        result_of(pair, job)


def test_no_step_commits_after_a_cancel(pair):
    pair.set_up(ITEMS, sender=items(6000))
    gate = Gate(pair.receiver, "item", "id > 2000")
    job = queue_steps(pair, workers=3)
    gate.wait_for_one()
    pair.receiver.call("sync_cancel", job)
    committed = count_of(pair.receiver)
    gate.open()
    wait_until(lambda: not processes(pair.receiver, STEP_WORKER) and not processes(pair.sender, HOLDER))
    assert count_of(pair.receiver) == committed == job_row(pair.receiver, job).steps_done * 1000


def test_bad_rows_of_all_steps_are_set_aside_under_one_transfer(pair):
    pair.set_up(ITEMS, sender=items(3000), receiver="ALTER TABLE item ADD CHECK (id % 700 > 0)")
    (row,) = pull_in_steps(pair, on_error="skip", workers=2)
    assert (row.created, row.failed) == (2996, 4)
    assert pair.receiver.column("SELECT transfer_uuid FROM sync_rejected_rows") == [row.transfer_uuid] * 4


def test_schema_code_sequences_and_large_objects_arrive_as_in_a_pull(sender, receiver):
    pair = Pair(sender, receiver).connect(share_code=True)
    sender.run("""
        CREATE SEQUENCE ticket; SELECT setval('ticket', 77);
        CREATE TABLE item (id serial PRIMARY KEY, file oid);
        INSERT INTO item (file) SELECT CASE WHEN n % 900 = 0 THEN lo_from_bytea(0, n::text::bytea) END
        FROM generate_series(1, 3000) n;
        ALTER TABLE item ADD CHECK (id > 5) NOT VALID, ENABLE ROW LEVEL SECURITY;
        CREATE MATERIALIZED VIEW total AS SELECT count(*) FROM item; ANALYZE item""")
    pull_in_steps(pair, copy_code=True, workers=2)
    pair.assert_same_schema()
    pair.assert_same("item", "total")
    pair.assert_same_rows("SELECT lo_get(file) FROM item")
    pair.assert_same_rows("SELECT nextval('ticket'), nextval('item_id_seq')")


def test_auto_sync_can_run_in_steps(pair):
    pair.set_up(ITEMS, sender=items(2000))
    pair.receiver.run("""SELECT sync_update_connection('src', auto_sync_enabled => true,
        auto_sync_tables => '{item}',
        auto_sync_options => '{"in_steps": true, "workers": 2, "step_rows": 1000}')""")
    (job,) = wait_until(lambda: pair.receiver.column("SELECT uuid FROM sync_jobs"))
    assert job_when(pair.receiver, job, "status = 'completed'").steps_done == 2


@pytest.mark.parametrize("options, reason, word", [
    ({"in_steps": False, "step_rows": None, "workers": 2}, "invalid_argument", "needs in_steps"),
    ({"workers": 0}, "invalid_argument", "between 1 and 32"),
    ({"step_rows": 999}, "invalid_argument", "at least 1000"),
    ({"strategy": "append"}, "not_supported", "append"),
    ({"follow": "parents"}, "not_supported", "follow"),
    ({"dry_run": True}, "not_supported", "dry_run"),
])
def test_what_cannot_be_done_in_steps_is_refused_when_the_job_is_queued(pair, options, reason, word):
    with refused(reason, word):
        queue_steps(pair, **options)


def test_matching_by_other_columns_is_refused_before_a_download_is_spent(pair):
    pair.set_up(ITEMS, sender=items(3))
    with refused("not_supported", "match_on"):
        pull_in_steps(pair, match_on='{"item": ["body"]}')
    assert quota_used(pair.sender) == (0, 0)
