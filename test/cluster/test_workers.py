"""The workers' whole life: starting, waiting their turn, stalling, dying, and getting out of the way."""

import time
from functools import partial
from http.client import IncompleteRead

import pytest

from harness import Answer, Pair, counts, credential_of, fetch, refused, send, wait_until
from harness.routes import list_tables

NETWORK_WORKER = "pg_peersync network worker"
DATABASE_WORKER = "pg_peersync database worker"
SHORT_STALL = {"peersync.stall_timeout": "1s"}

BIG_ROWS = 30_000
BIG_TABLE = "CREATE TABLE big (id int PRIMARY KEY, noise bytea)"
# 30 MB that does not compress: more than all the buffers between two sites hold.
FILL_BIG_TABLE = f"""
    INSERT INTO big
    SELECT id, (SELECT string_agg(sha512(int8send(id * 16 + i)), '') FROM generate_series(0, 15) i)
    FROM generate_series(1, {BIG_ROWS}) id"""


def workers(session, kind=DATABASE_WORKER, condition="true"):
    return session.column(f"SELECT pid FROM pg_stat_activity WHERE backend_type = %s AND {condition}", kind)


def worker_in(session, condition):
    (pid,) = wait_until(lambda: workers(session, condition=condition))
    return pid


def status_url(database):
    return f"{database.server.url}/{database.name}/sync/api/status"


def ask_for_rows(sender, headers=None, name="reader"):
    """A receiver that asks for the table `big`, and reads nothing until it is told to."""
    (created,) = sender.call("sync_create_connection", name, approve=True)
    columns = [{"name": "id", "type": "integer"}, {"name": "noise", "type": "bytea"}]
    return send(f"{sender.server.url}/{sender.name}/sync/api/stream/rows",
                {"auth_token_hash": credential_of(created.token), "version": 1, "encoding": "UTF8",
                 "purpose": "pull", "strategy": "skip",
                 "tables": [{"schema": "public", "name": "big", "columns": columns}]}, headers)


def locked(database, table):
    holder = database.session()
    holder.run(f"BEGIN; LOCK {table}")
    return holder


def blocked_request(sender):
    """A request whose worker waits for a lock: the client, the worker's pid and the session with the lock."""
    sender.run(BIG_TABLE)
    holder = locked(sender, "big")
    client = ask_for_rows(sender)
    return client, worker_in(sender, "wait_event_type = 'Lock'"), holder


def test_workers_start_on_demand_and_leave_when_idle(new_server):
    database = new_server().create_database()
    wait_until(lambda: not workers(database))
    assert fetch(status_url(database)).status == 200
    assert len(workers(database)) == 1
    wait_until(lambda: not workers(database))


def test_a_client_that_hangs_up_with_its_whole_answer_costs_no_worker(new_server):
    database = new_server({"peersync.max_workers": 1}).create_database()
    wait_until(lambda: not workers(database))
    seen = set()
    for _ in range(300):
        assert fetch(status_url(database)).status == 200
        seen.update(workers(database))
    assert len(seen) == 1


def test_a_terminated_network_worker_comes_back(new_server, receiver):
    pair = Pair(new_server().create_database(), receiver).connect()
    client, _, _ = blocked_request(pair.sender)
    (first,) = workers(pair.sender, NETWORK_WORKER)
    pair.sender.run("SELECT pg_terminate_backend(%s, 10000)", first)
    with pytest.raises(ConnectionError):
        Answer.read(client)
    wait_until(lambda: not workers(pair.sender, condition="wait_event_type = 'Lock'"))

    # A call made meanwhile waits for it.
    pair.sender.call("sync_connect", "itself", pair.invite)
    assert workers(pair.sender, NETWORK_WORKER) not in ([], [first])


def test_a_terminated_database_worker_fails_only_its_request(sender):
    client, worker, _ = blocked_request(sender)
    sender.run("SELECT pg_terminate_backend(%s)", worker)
    assert Answer.read(client).refusal == (503, "worker_unavailable")
    assert fetch(status_url(sender)).status == 200


def test_a_stream_whose_worker_is_terminated_never_looks_whole(sender):
    sender.run(f"{BIG_TABLE}; {FILL_BIG_TABLE}")
    response = ask_for_rows(sender).getresponse()
    sender.run("SELECT pg_terminate_backend(%s)", worker_in(sender, "query LIKE '%%stream/rows%%'"))
    with pytest.raises(IncompleteRead):
        response.read()


def test_a_peer_that_hangs_up_stops_a_worker_that_is_not_writing(sender):
    client, worker, _ = blocked_request(sender)
    client.close()
    wait_until(lambda: worker not in workers(sender), timeout=5)


def test_a_stalled_receiver_loses_its_worker(new_server):
    sender = new_server(SHORT_STALL).create_database()
    sender.run(f"{BIG_TABLE}; {FILL_BIG_TABLE}")
    response = ask_for_rows(sender).getresponse()
    wait_until(lambda: sender.column("SELECT status FROM sync_transfers") not in (["in_progress"], []))
    wait_until(lambda: not workers(sender, condition="(backend_xmin IS NOT NULL OR state = 'active')"))
    with pytest.raises((IncompleteRead, ConnectionError)):
        response.read()


def test_heartbeats_keep_a_worker_only_until_max_pause(new_server):
    sender = new_server(SHORT_STALL | {"peersync.max_pause": "3s"}).create_database()
    sender.run(f"{BIG_TABLE}; {FILL_BIG_TABLE}")
    call = {"Peersync-Call": "one"}
    client = ask_for_rows(sender, call)
    worker_in(sender, "query LIKE '%%stream/rows%%'")
    asked = time.monotonic()
    wait_until(lambda: fetch(f"{sender.server.url}/sync/api/heartbeat", headers=call).status == 404)
    assert time.monotonic() - asked > 2.5
    client.close()


def test_a_receiver_that_is_only_slow_is_not_cut_off(new_server):
    server = new_server(SHORT_STALL)
    pair = Pair(server.create_database(), server.create_database()).connect()
    pair.both(BIG_TABLE)
    pair.sender.run(FILL_BIG_TABLE)
    pair.both("CREATE TABLE ahead (id int PRIMARY KEY)")
    pair.sender.run("INSERT INTO ahead VALUES (1)")
    pair.receiver.run("""
        CREATE FUNCTION dawdle() RETURNS boolean LANGUAGE sql
            RETURN pg_advisory_xact_lock_shared(1) IS NOT NULL;
        ALTER TABLE ahead ADD CHECK (dawdle())""")
    holder = pair.receiver.session()
    holder.run("SELECT pg_advisory_lock(1)")
    pull = pair.receiver.in_background(pair.pull)
    worker_in(holder, "state = 'active' AND wait_event = 'Extension' AND now() - state_change > '3s'")
    holder.run("SELECT pg_advisory_unlock(1)")
    assert counts(pull.result())["big"] == (BIG_ROWS, 0, 0, 0)
    pair.assert_same("big")


def test_a_request_waits_its_turn_for_longer_than_the_stall_timeout(new_server):
    receiver = new_server(SHORT_STALL).create_database()
    pair = Pair(new_server(SHORT_STALL | {"peersync.max_workers": 1}).create_database(), receiver).connect()
    client, _, holder = blocked_request(pair.sender)
    watcher = receiver.session()
    call = receiver.in_background(lambda: receiver.call("sync_connect", "src", pair.invite))
    wait_until(lambda: watcher.rows("SELECT FROM pg_stat_activity WHERE pid = %s AND state = 'active'"
                                    " AND now() - query_start > '3s'", receiver.pid) or call.done())
    assert not call.done() and len(workers(pair.sender)) == 1
    holder.run("COMMIT")
    assert (Answer.read(client).status, call.result()[0].status) == (200, "active")


def test_two_databases_of_one_cluster_sync_both_ways_with_one_worker(new_server):
    server = new_server({"peersync.max_workers": 1})
    there = Pair(server.create_database(), server.create_database()).connect()
    back = Pair(there.receiver, there.sender).connect()
    there.both(BIG_TABLE)
    there.sender.run(FILL_BIG_TABLE)
    there.receiver.run("INSERT INTO big VALUES (0, 'only here')")
    assert counts(there.pull()) == {"big": (BIG_ROWS, 0, 0, 0)}
    assert counts(back.pull()) == {"big": (1, 0, BIG_ROWS, 0)}
    there.assert_same("big")


def test_thirty_two_receivers_at_once_all_finish(pair):
    pair.sender.run("CREATE TABLE t AS SELECT generate_series(1, 1000) AS n")
    pair.sender.call("sync_update_connection", "dst", rate_limit_requests_per_minute=1000)
    pair.receiver.run("; ".join(f"CREATE TABLE t{n} (n int)" for n in range(32)))
    sessions = [pair.receiver.session() for _ in range(32)]
    pulls = [session.in_background(partial(session.call, "sync_pull", "src", "t", target={"t": f"t{n}"}))
             for n, session in enumerate(sessions)]
    assert [pull.result()[0].created for pull in pulls] == [1000] * 32
    for side in (pair.sender, pair.receiver):
        assert side.column("SELECT status FROM sync_transfers") == ["completed"] * 32


def test_one_address_cannot_hold_every_worker(sender):
    sender.run(BIG_TABLE)
    holder = locked(sender, "big")
    greedy = [ask_for_rows(sender, name=f"greedy{n}") for n in range(6)]
    wait_until(lambda: len(workers(sender, condition="wait_event_type = 'Lock'")) == 3)
    assert fetch(status_url(sender)).status == 200
    assert list_tables(sender, "wrong", source="127.0.0.2").refusal == (401, "invalid_token")
    assert len(workers(sender, condition="wait_event_type = 'Lock'")) == 3
    holder.run("COMMIT")
    assert [Answer.read(client).status for client in greedy] == [200] * 6


def test_work_waits_while_max_worker_processes_is_used_up(new_server):
    # The network worker and one database worker.
    server = new_server({"max_worker_processes": 2, "max_logical_replication_workers": 0})
    busy, other = server.create_database(), server.create_database()
    client, _, holder = blocked_request(busy)
    waiting = send(status_url(other))
    wait_until(lambda: "Raise max_worker_processes" in server.log())
    holder.run("COMMIT")
    assert (Answer.read(client).status, Answer.read(waiting).status) == (200, 200)


def test_a_call_says_so_if_the_network_worker_has_no_slot(new_server, pair):
    receiver = new_server({"max_worker_processes": 0}).create_database(enabled=False)
    # sync_enable() would spend seconds waiting for the same worker.
    receiver.run("INSERT INTO peersync.activation SELECT oid FROM pg_database WHERE datname = %s",
                 receiver.name)
    with refused("worker_unavailable", "max_worker_processes"):
        receiver.call("sync_connect", "src", pair.invite)


def test_drop_database_does_not_wait_for_a_transfer(sender):
    sender.run(f"{BIG_TABLE}; {FILL_BIG_TABLE}")
    response = ask_for_rows(sender).getresponse()
    sender.close()
    sender.server.session().run(f"DROP DATABASE {sender.name}")
    with pytest.raises(IncompleteRead):
        response.read()
    assert fetch(status_url(sender)).refusal == (404, "site_not_found")


def test_the_extension_can_be_dropped_and_made_again_under_a_worker(sender):
    assert fetch(status_url(sender)).json["enabled"]
    sender.run("DROP EXTENSION pg_peersync")
    assert fetch(status_url(sender)).refusal == (404, "site_not_found")
    sender.run("CREATE EXTENSION pg_peersync")
    assert not fetch(status_url(sender)).json["enabled"]


@pytest.mark.parametrize("mode", ["smart", "fast", "immediate"])
def test_shutdown_does_not_wait_for_a_transfer(new_server, mode):
    server = new_server()
    sender = server.create_database()
    sender.run(f"{BIG_TABLE}; {FILL_BIG_TABLE}")
    response = ask_for_rows(sender).getresponse()
    sender.close()
    asked = time.monotonic()
    server.stop(mode)
    assert time.monotonic() - asked < 5
    response.close()
    server.start()
    assert server.session(sender.name).column("SELECT status FROM sync_transfers") == ["failed"]


def test_maintenance_resumes_after_a_restart_without_anyone_connecting(new_server):
    server = new_server()
    database = server.create_database()
    database.run("SELECT sync_create_connection('soon', approve => true, expires_at => now() + '2s')")
    server.restart()
    watcher = server.session(database.name)
    wait_until(lambda: watcher.value("SELECT status FROM peersync.connection") == "expired")


def test_an_idle_installation_does_not_wake(new_server):
    database = new_server().create_database()
    wait_until(lambda: not workers(database))
    (pid,) = workers(database, NETWORK_WORKER)

    def wakeups():
        with open(f"/proc/{pid}/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("voluntary_ctxt"))

    before = wakeups()
    database.run("SELECT pg_sleep(2)")
    # The last worker's exit may still be on its way.
    assert wakeups() - before <= 2


def test_a_standby_is_quiet_until_it_is_promoted(new_server, pair):
    server = new_server()
    name = server.create_database().name
    server.stop()
    (server.data_directory / "standby.signal").touch()
    server.start()
    standby = server.session(name)
    assert standby.value("SELECT sync_get_config()")["listener"]["problem"] == "this server is a standby"
    assert workers(standby, NETWORK_WORKER) == []
    standby.run("SELECT pg_promote()")
    assert standby.call("sync_connect", "src", pair.invite)[0].status == "active"
    assert fetch(status_url(standby)).json["enabled"]
