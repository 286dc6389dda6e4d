"""Which locks a pull takes, and whom it gives way to. test/isolation has more interleavings."""

import pytest

from harness import Pair, counts, refused, wait_until

NOTE = "CREATE TABLE note (id int PRIMARY KEY, body text)"
GATE = """CREATE FUNCTION gate() RETURNS boolean LANGUAGE plpgsql
          AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(7); RETURN true; END'"""


def start_waiting(session, work):
    watcher = session.session()
    future = session.in_background(work)
    wait_until(lambda: future.done() or watcher.value("SELECT cardinality(pg_blocking_pids(%s)) > 0",
                                                      session.pid))
    return future


def partitioned(count):
    return ";".join([
        "CREATE TABLE event (id serial PRIMARY KEY, body text) PARTITION BY RANGE (id)",
        "CREATE INDEX ON event (body)",
        *(f"CREATE TABLE event_{n} PARTITION OF event FOR VALUES FROM ({n}) TO ({n + 1})"
          for n in range(count))])


@pytest.mark.parametrize("method", ["full", "delta"])
def test_a_row_that_is_locked_during_the_pull_and_then_updated_ends_in_no_deadlock(either_path, method):
    either_path.set_up(f"{NOTE}; INSERT INTO note VALUES (1, 'old'), (2, 'old'), (3, 'old')",
                       sender="UPDATE note SET body = 'theirs'; DELETE FROM note WHERE id = 3",
                       receiver=f"{GATE}; ALTER TABLE note ADD CHECK (body <> 'theirs' OR gate())")
    gate, application = either_path.receiver.session(), either_path.receiver.session()
    gate.run("SELECT pg_advisory_lock(7)")
    pull = start_waiting(either_path.receiver, lambda: either_path.pull("note", "mirror", method=method))
    application.run("BEGIN; SELECT FROM note WHERE id = 2 FOR UPDATE")
    update = start_waiting(application,
                           lambda: application.run("UPDATE note SET body = 'ours' WHERE id = 2; COMMIT"))
    gate.run("SELECT pg_advisory_unlock(7)")
    update.result()
    assert counts(pull.result()) == {"note": (0, 2, 0, 1)}
    either_path.assert_same("note")


def test_a_writer_that_holds_a_parent_outside_the_pull_gets_through(owned):
    owned.set_up(f"{NOTE}; INSERT INTO note VALUES (1); CREATE TABLE tag (note int REFERENCES note)",
                 sender="INSERT INTO tag VALUES (1)")
    application = owned.receiver.session()
    application.run("BEGIN; SELECT FROM note FOR UPDATE")
    pull = start_waiting(owned.receiver, lambda: owned.pull("tag"))
    application.run("INSERT INTO tag VALUES (NULL); COMMIT")
    assert counts(pull.result()) == {"tag": (1, 0, 0, 0)}


def test_a_migration_that_first_writes_and_then_alters_gets_through(either_path):
    either_path.set_up(NOTE, sender="INSERT INTO note VALUES (1, '007')")
    migration = either_path.receiver.session()
    migration.run("BEGIN; INSERT INTO note VALUES (2)")
    pull = start_waiting(either_path.receiver, either_path.pull)
    migration.run("ALTER TABLE note RENAME TO old; CREATE TABLE note (extra int, body varchar(3), id bigint);"
                  "COMMIT")
    pull.result()
    assert either_path.receiver.rows("TABLE note") == [(None, "007", 1)]


@pytest.mark.parametrize("build",
                         ["CREATE INDEX CONCURRENTLY ON note (body)", "REINDEX TABLE CONCURRENTLY note"])
def test_a_pull_gives_way_to_a_concurrent_index_build(owned, build):
    owned.set_up(NOTE, sender="INSERT INTO note VALUES (1)")
    writer, builder = owned.receiver.session(), owned.receiver.session()
    writer.run("BEGIN; INSERT INTO note VALUES (2)")
    building = start_waiting(builder, lambda: builder.run(build))
    pull = start_waiting(owned.receiver, owned.pull)
    # By now PostgreSQL's own single check for a deadlock is over.
    wait_until(lambda: writer.session().rows(
        "SELECT FROM pg_locks WHERE pid = %s AND waitstart < now() - interval '1.2 s'", owned.receiver.pid))
    writer.run("COMMIT")
    building.result()
    with refused(None, "40P01", "CREATE INDEX CONCURRENTLY"):
        pull.result()


@pytest.mark.parametrize("strategy, method",
                         [("mirror", "delta"), ("overwrite", "delta"), ("mirror", "full")])
def test_autovacuum_is_cancelled_only_by_a_pull_that_has_something_to_change(sender, new_server, strategy,
                                                                             method):
    server = new_server({"autovacuum_naptime": 1})
    pair = Pair(sender, server.create_database()).connect()
    pair.set_up(f"""{NOTE}; INSERT INTO note SELECT g, repeat('x', 500) FROM generate_series(1, 5000) g;
                    CREATE TABLE empty (id int)""",
                receiver="ALTER TABLE note SET (autovacuum_vacuum_cost_delay = 100,"
                         " autovacuum_vacuum_cost_limit = 1)")
    vacuuming = "SELECT pid FROM pg_stat_progress_vacuum WHERE relid = 'note'::regclass"
    worker = wait_until(lambda: pair.receiver.column(vacuuming))
    if strategy == "overwrite":
        pair.receiver.run("INSERT INTO note VALUES (0, 'only here')")

    assert counts(pair.pull("*", strategy, method=method)) == {"note": (0, 0, 5000, 0), "empty": (0, 0, 0, 0)}
    assert pair.receiver.column(vacuuming) == worker

    pair.sender.run("UPDATE note SET body = 'new' WHERE id = 1")
    assert counts(pair.pull("*", strategy, method=method))["note"] == (0, 1, 4999, 0)
    assert "canceling autovacuum task" in server.unchecked_log()


@pytest.mark.parametrize("filled", [False, True])
@pytest.mark.parametrize("call", [
    "sync_pull('src', 'event', 'overwrite')", "sync_pull('src', 'event', 'mirror', filter => 'id = 7')",
    """sync_import_records('event', '{"id": 7, "body": "new"}', 'overwrite', on_error => 'skip')"""])
def test_one_row_locks_only_its_own_partition(either_path, call, filled):
    either_path.set_up(sender="CREATE TABLE event (id int PRIMARY KEY, body text);"
                              "INSERT INTO event VALUES (7, 'new')",
                       receiver=partitioned(60) + ";INSERT INTO event SELECT generate_series(0, 59)" * filled)
    either_path.receiver.run(f"BEGIN; SELECT {call}")
    assert set(either_path.receiver.column("""
        SELECT substring(relname FROM '\\d+') FROM pg_locks JOIN pg_class c ON c.oid = relation
        WHERE pid = pg_backend_pid() AND relname ~ '^event_\\d'""")) == {"7"}
    assert either_path.receiver.row("SELECT body, nextval('event_id_seq') FROM event WHERE id = 7") == ("new",
                                                                                                        8)


@pytest.mark.parametrize("trigger", [False, True])
def test_a_row_that_changes_in_a_partition_that_is_not_locked_is_matched_again(owned, trigger):
    owned.set_up(sender="CREATE TABLE event (id int PRIMARY KEY, body text);"
                        "INSERT INTO event VALUES (7, 'theirs')",
                 receiver=f"{partitioned(40)}; INSERT INTO event VALUES (7, 'old')" + trigger * """;
        CREATE TRIGGER quiet BEFORE UPDATE ON event FOR EACH ROW
            EXECUTE FUNCTION suppress_redundant_updates_trigger()""")
    writer = owned.receiver.session()
    writer.run("BEGIN; UPDATE event_7 SET body = 'ours'")
    pull = start_waiting(owned.receiver, lambda: owned.pull("event", "overwrite", fire_triggers=True))
    writer.run("COMMIT")
    assert counts(pull.result()) == {"event": (0, 1, 0, 0)}
    owned.assert_same("event")


@pytest.mark.parametrize("side", ["sender", "receiver"])
def test_running_out_of_locks_names_the_setting(sender, receiver, new_server, side):
    server = new_server()
    name = server.create_database().name
    server.restart({"max_locks_per_transaction": 10, "max_connections": 10, "max_worker_processes": 6,
                    "autovacuum_max_workers": 1, "max_wal_senders": 0})
    small = server.session(name)
    pair = (Pair(small, receiver) if side == "sender" else Pair(sender, small)).connect()
    small.run("CREATE TABLE event (id int PRIMARY KEY) PARTITION BY RANGE (id)")
    indexes = "CREATE INDEX ON event (id);" * 24
    small.run(indexes)
    for n in range(110):
        small.run(f"CREATE TABLE event_{n} PARTITION OF event FOR VALUES FROM ({n}) TO ({n + 1})")
    (receiver if side == "sender" else sender).run(
        "CREATE TABLE event (id int PRIMARY KEY); INSERT INTO event SELECT generate_series(0, 109)")
    with refused("out_of_locks", "max_locks_per_transaction"):
        pair.pull("event")
    assert "max_locks_per_transaction" in pair.receiver.value("SELECT error_message FROM sync_transfers")
