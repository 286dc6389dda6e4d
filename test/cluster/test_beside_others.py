"""A pull beside other pulls, writers, readers and a logical subscriber."""

import threading

import pytest

from harness import Pair, counts, refused, wait_until


def is_waiting(database, session):
    return database.value("SELECT cardinality(pg_blocking_pids(%s)) > 0", session.pid)


@pytest.mark.parametrize("isolation", ["read committed", "repeatable read"])
def test_pulls_at_once_in_any_order_of_tables_add_each_row_once(pair, isolation):
    pair.set_up(both="CREATE TABLE keyed (id int PRIMARY KEY); CREATE TABLE bare (n int)",
                sender="INSERT INTO keyed SELECT generate_series(1, 6000); INSERT INTO bare TABLE keyed")
    pulls = []
    for tables in ["keyed, bare", "bare, keyed"] * 2:
        other = Pair(pair.sender, pair.receiver.session())
        other.receiver.run("SET default_transaction_isolation = %s", isolation)
        pulls.append(other.receiver.in_background(lambda other=other, tables=tables: other.pull(tables)))
    assert sum(table.created for pull in pulls for table in pull.result()) == 12000
    pair.assert_same("keyed", "bare")


def test_a_pull_waits_for_a_writer_and_sees_its_row(pair):
    pair.set_up(both="CREATE TABLE a (id int PRIMARY KEY, v text); CREATE TABLE b (LIKE a INCLUDING ALL)",
                sender="INSERT INTO a VALUES (1, 'theirs'); INSERT INTO b TABLE a")
    writer, watcher = pair.receiver.session(), pair.receiver.session()
    writer.run("BEGIN; INSERT INTO b VALUES (1, 'ours')")
    pull = pair.receiver.in_background(lambda: pair.pull("a, b", "overwrite"))
    wait_until(lambda: is_waiting(watcher, pair.receiver))
    # In the other order than the pull locks them.
    writer.run("INSERT INTO a VALUES (1, 'ours'); COMMIT")
    assert counts(pull.result()) == {"a": (0, 1, 0, 0), "b": (0, 1, 0, 0)}


def test_pulls_get_through_beside_a_busy_application(owned):
    owned.set_up(both="CREATE TABLE a (id int PRIMARY KEY, n int); CREATE TABLE b (LIKE a INCLUDING ALL)",
                 sender="INSERT INTO a SELECT g, 0 FROM generate_series(1, 200) g; INSERT INTO b TABLE a")
    stop = threading.Event()
    application = owned.receiver.session()

    def write():
        rounds = 0
        while not stop.is_set():
            rounds += 1
            application.run("; ".join(f"INSERT INTO {table} VALUES ({rounds % 400}, 1)"
                                      f" ON CONFLICT (id) DO UPDATE SET n = 2"
                                      for table in "ba"))
        return rounds

    writing = application.in_background(write)
    try:
        for _ in range(5):
            assert all(t.created + t.updated + t.skipped == 200 for t in owned.pull("*", "overwrite"))
    finally:
        stop.set()
    assert writing.result() > 0


def test_a_lock_that_is_not_to_be_had_is_named_and_spends_no_download(pair):
    pair.both("CREATE TABLE t (id int)")
    pair.receiver.session().run("BEGIN; INSERT INTO t VALUES (1)")
    pair.receiver.run("SET lock_timeout = '50ms'")
    with refused("lock_timeout", "public.t"):
        pair.pull("t")
    assert pair.sender.value("SELECT downloads_used FROM sync_connections") == 0


def test_readers_are_not_blocked(pair):
    pair.set_up(both="CREATE TABLE t (id int PRIMARY KEY, v int UNIQUE)",
                sender="INSERT INTO t SELECT g, g FROM generate_series(1, 12000) g",
                receiver="INSERT INTO t VALUES (0, 5)")
    pair.receiver.run("BEGIN")
    pair.pull("t", "mirror", create_missing=True)
    reader = pair.receiver.session()
    reader.run("SET lock_timeout = '1ms'; SET enable_seqscan = off")
    assert reader.rows("SELECT * FROM t WHERE v = 5") == [(0, 5)]


def test_a_parent_outside_the_pull_cannot_be_deleted_from_under_it(pair):
    pair.set_up(both="CREATE TABLE parent (id int PRIMARY KEY); INSERT INTO parent VALUES (1), (2);"
                     "CREATE TABLE child (parent int REFERENCES parent)",
                sender="INSERT INTO child VALUES (1)")
    other, watcher = pair.receiver.session(), pair.receiver.session()
    pair.receiver.run("BEGIN")
    pair.pull("child")
    other.run("DELETE FROM parent WHERE id = 2")
    delete = other.in_background(lambda: other.run("DELETE FROM parent"))
    wait_until(lambda: is_waiting(watcher, other))
    pair.receiver.run("COMMIT")
    with refused(None, "child_parent_fkey"):
        delete.result()


def test_a_child_that_is_added_meanwhile_keeps_its_parent(pair):
    pair.set_up(both="CREATE TABLE parent (id int PRIMARY KEY)",
                receiver="INSERT INTO parent VALUES (1);"
                         " CREATE TABLE child (parent int REFERENCES parent ON DELETE CASCADE)")
    writer, watcher = pair.receiver.session(), pair.receiver.session()
    writer.run("BEGIN; INSERT INTO child VALUES (1)")
    pair.receiver.run("SET default_transaction_isolation = 'repeatable read'")
    pull = pair.receiver.in_background(lambda: pair.pull("parent", "mirror"))
    wait_until(lambda: is_waiting(watcher, pair.receiver))
    writer.run("COMMIT")
    with refused("reference_violation", "child"):
        pull.result()


def test_a_logical_subscriber_of_the_target_keeps_up(sender, new_server):
    schema = "CREATE TABLE seat (id int PRIMARY KEY, label int NOT NULL UNIQUE, note text)"
    pair = Pair(sender, new_server({"wal_level": "logical"}).create_database()).connect()
    subscriber = new_server(name="subscriber").create_database()
    pair.set_up(both=schema, receiver="CREATE PUBLICATION everything FOR TABLE seat")
    subscriber.run(schema)
    subscriber.run("CREATE SUBSCRIPTION s CONNECTION %s PUBLICATION everything WITH (copy_data = false)",
                   pair.receiver.conninfo)

    sender.run("INSERT INTO seat SELECT g, g FROM generate_series(1, 8000) g;"
               "UPDATE seat SET note = (SELECT string_agg(md5(g::text), '') FROM generate_series(1, 999) g)"
               " WHERE id < 9")
    pair.pull("seat")
    sender.run("DELETE FROM seat WHERE id > 7000; UPDATE seat SET label = -label;"
               "UPDATE seat SET label = 1 - label; INSERT INTO seat VALUES (9000, 1)")
    assert counts(pair.pull("seat", "mirror")) == {"seat": (1, 7000, 0, 1000)}

    wait_until(lambda: subscriber.value("SELECT count(*) FROM seat WHERE id = 9000"))
    Pair(sender, subscriber).assert_same("seat")
