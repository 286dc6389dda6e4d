"""Jobs: when they start, whose rights they have, how they end, and what they do about faults."""

import json
import uuid

import pytest

from harness import Pair, counts, refused, reserve_port, wait_until
from harness.jobs import NOTES, THREE_NOTES, Gate, job_row, job_when, queue


@pytest.fixture
def notes(pair):
    pair.set_up(NOTES, sender=THREE_NOTES)
    return pair


@pytest.fixture
def own_notes(owned):
    owned.set_up(NOTES, sender=THREE_NOTES)
    return owned


def result_of(database, job):
    return counts(database.call("sync_wait", job))


def statuses(database):
    return database.column("SELECT status FROM sync_transfers ORDER BY requested_at")


def hasten_retries(database, attempts=1000):
    database.run(f"ALTER DATABASE {database.name} SET peersync.job_retry_delay = '50ms';"
                 f"ALTER DATABASE {database.name} SET peersync.job_max_attempts = {attempts}")


def test_a_job_pulls_leaves_its_account_and_notifies(notes):
    heard = []
    notes.receiver.connection.add_notify_handler(lambda notice: heard.append(json.loads(notice.payload)))
    notes.receiver.run("LISTEN peersync_job")
    job = queue(notes, ["note"], "overwrite", filter="id < 3")
    (result,) = notes.receiver.call("sync_wait", job)
    assert counts([result]) == {"note": (2, 0, 0, 0)}

    row = job_row(notes.receiver, job)
    assert (row.kind, row.connection, row.status, row.attempts) == ("pull", "src", "completed", 1)
    assert (row.next_attempt_at, row.error_message, row.arguments["filter"]) == (None, None, "id < 3")
    assert notes.receiver.rows("SELECT uuid, pull_uuid, status FROM sync_transfers") == [
        (result.transfer_uuid, row.pull_uuid, "completed")]
    assert notes.receiver.value("SELECT count(*) FROM note") == 2
    assert notes.receiver.call("sync_cancel", job) == [(False,)]

    failing = queue(notes, "nothing")
    wait_until(lambda: notes.receiver.rows("SELECT") and len(heard) == 2)
    assert heard == [{"uuid": str(job), "status": "completed"}, {"uuid": str(failing), "status": "failed"}]


def test_a_dry_run_writes_nothing(notes):
    (result,) = notes.receiver.call("sync_wait", queue(notes, dry_run=True))
    assert (result.status, result.created, notes.receiver.rows("TABLE note")) == ("dry_run", 3, [])
    assert notes.receiver.rows("SELECT status, purpose FROM sync_transfers") == [("completed", "dry_run")]


def test_an_import_reads_its_records_as_the_caller_would(receiver):
    receiver.run("CREATE TABLE visit (name text, at timestamptz, amount numeric);"
                 "SET TimeZone = 'Asia/Tokyo'; SET DateStyle = 'ISO, DMY'")
    records = '[{"name": "Zoë", "at": "01/02/2025 09:00", "amount": 12345678901234567890.10}]'
    for expected in [(1, 0, 0, 0), (0, 0, 1, 0)]:
        job = receiver.value("SELECT sync_import_async('visit', %s, match_on => ARRAY['name'])", records)
        assert result_of(receiver, job) == {"visit": expected}
    assert receiver.rows("SELECT name, at = '2025-02-01 00:00Z', amount::text FROM visit") == [
        ("Zoë", True, "12345678901234567890.10")]
    assert receiver.rows("SELECT FROM peersync.job AS j WHERE j::text LIKE '%Zoë%'") == []


def test_a_job_has_its_callers_write_path(own_notes):
    own_notes.receiver.run("ALTER TABLE note ADD path text DEFAULT current_setting('peersync.write_path')")
    for row, path in enumerate(["SQL", "auto"], start=1):
        own_notes.receiver.run(f"SET peersync.write_path = '{path}'")
        assert result_of(own_notes.receiver, queue(own_notes, filter=f"id = {row}")) == {"note": (1, 0, 0, 0)}
    assert own_notes.receiver.column("SELECT path FROM note ORDER BY id") == ["sql", "auto"]


def test_a_job_starts_only_after_its_commit(notes):
    other = notes.receiver.session()
    notes.receiver.run("BEGIN")
    job = queue(notes)
    with refused("job_not_found", "not committed"):
        other.call("sync_wait", job)
    with refused("job_not_committed", "Commit first"):
        notes.receiver.call("sync_wait", job)
    notes.receiver.run("ROLLBACK")
    assert result_of(other, queue(notes)) == {"note": (3, 0, 0, 0)}
    assert other.value("SELECT count(*) FROM sync_jobs") == 1


def test_what_is_plainly_wrong_is_refused_at_once(notes):
    with refused("invalid_argument", "overwrite"):
        queue(notes, strategy="replace")
    with refused("invalid_argument", "no table"):
        queue(notes, " ")
    with refused("invalid_argument", "records"):
        notes.receiver.call("sync_import_async", "note", None)
    with refused("transfer_not_found"):
        notes.receiver.call("sync_cancel", uuid.uuid4())
    notes.receiver.run("SELECT sync_disable()")
    with refused("sync_disabled"):
        notes.receiver.call("sync_import_async", "note", "[]")


def test_waiting_ends_at_its_timeout_and_never_deadlocks(notes):
    waiter = notes.receiver.session()
    waiter.run("BEGIN; LOCK note; SAVEPOINT locked")
    job = queue(notes)
    with refused("wait_timed_out", "It goes on"):
        notes.receiver.call("sync_wait", job, "50ms")
    with refused("lock_timeout", "that this session holds"):
        waiter.call("sync_wait", job)
    notes.receiver.run("SET statement_timeout = '100ms'")
    with refused(None, "statement timeout"):
        notes.receiver.call("sync_wait", job, "400 years")
    notes.receiver.run("RESET statement_timeout")
    waiter.run("ROLLBACK; BEGIN ISOLATION LEVEL REPEATABLE READ")
    assert result_of(waiter, job) == {"note": (3, 0, 0, 0)}


def test_a_job_has_its_callers_rights_up_to_its_commit(own_notes, receiver):
    app = own_notes.receiver
    app.run("""
        CREATE TABLE seen (who text);
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            INSERT INTO seen VALUES (current_user || ' ' || session_user);
            BEGIN
                RESET SESSION AUTHORIZATION;
            EXCEPTION WHEN insufficient_privilege THEN
                INSERT INTO seen VALUES ('kept');
            END;
            RETURN NULL;
        END $$;
        CREATE CONSTRAINT TRIGGER look AFTER INSERT ON seen DEFERRABLE INITIALLY DEFERRED
        FOR EACH ROW WHEN (new.who = 'go') EXECUTE FUNCTION look();
        CREATE FUNCTION go() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN INSERT INTO seen VALUES ('go'); RETURN NULL; END $$;
        CREATE TRIGGER go AFTER INSERT ON note FOR EACH ROW WHEN (new.id = 1) EXECUTE FUNCTION go()""")
    receiver.run(f"CREATE ROLE usual; ALTER DATABASE {receiver.name} SET role = usual")
    app.call("sync_wait", queue(own_notes, fire_triggers=True))
    assert app.column("SELECT who FROM seen ORDER BY 1") == ["app app", "go", "kept"]
    assert app.column("SELECT initiated_by FROM sync_transfers") == ["app"]

    receiver.run("CREATE TABLE private (id int)")
    with refused(None, "42501", "private"):
        app.call("sync_wait", app.value("SELECT sync_import_async('private', %s)", {"id": 1}))


def test_only_its_role_and_admins_see_and_stop_a_job(own_notes, receiver):
    receiver.run("CREATE ROLE other LOGIN; SELECT sync_grant('other', 'pull');"
                 "CREATE ROLE boss LOGIN; SELECT sync_grant('boss', 'admin');"
                 "ALTER TABLE note ADD CHECK (body <> 'c')")
    job = queue(own_notes)
    with refused("constraint_violation") as own:
        own_notes.receiver.call("sync_wait", job)
    with refused("constraint_violation") as admins:
        receiver.session("boss").call("sync_wait", job)
    assert "(3, c)" in own.detail and "(3, c)" not in str(admins)

    other = receiver.session("other")
    assert other.rows("TABLE sync_jobs") == []
    for function in ("sync_wait", "sync_cancel"):
        with refused("permission_denied"):
            other.call(function, job)


@pytest.mark.parametrize("change, reason", [
    ("DROP OWNED BY gone; DROP ROLE gone; CREATE ROLE gone SUPERUSER", "role_not_found"),
    ("SELECT sync_grant('gone', 'none')", "permission_denied"),
    ("SELECT sync_disconnect('src')", "connection_not_found"),
])
def test_a_queued_job_fails_if_what_it_relies_on_goes(notes, change, reason):
    notes.receiver.run("CREATE ROLE gone; GRANT ALL ON note TO gone; SELECT sync_grant('gone', 'pull');"
                       "BEGIN; SET ROLE gone")
    job = queue(notes)
    notes.receiver.run(f"RESET ROLE; {change}; COMMIT")
    with refused(reason):
        notes.receiver.call("sync_wait", job)
    assert notes.receiver.rows("TABLE note") == []


def test_a_password_is_used_never_shown_and_then_forgotten(notes):
    notes.sender.call("sync_update_connection", "dst", download_password="open sesame")
    gate = Gate(notes.receiver)
    job = queue(notes, password="open sesame")
    worker = gate.wait_for_one()
    assert "sesame" not in str(job_row(notes.receiver, job))
    assert notes.receiver.row("SELECT backend_type, query FROM pg_stat_activity WHERE pid = %s", worker) == (
        "pg_peersync database worker", f"running job {job}")
    gate.open()
    notes.receiver.call("sync_wait", job)
    assert "sesame" not in notes.receiver.dump() + notes.receiver.server.unchecked_log()


def test_lasting_faults_fail_at_once(notes):
    notes.receiver.run("CREATE TABLE log (id int UNIQUE DEFERRABLE INITIALLY DEFERRED);"
                       "CREATE FUNCTION log() RETURNS trigger LANGUAGE plpgsql AS"
                       " $$ BEGIN INSERT INTO log VALUES (1); RETURN NULL; END $$;"
                       "CREATE TRIGGER log AFTER INSERT ON note FOR EACH ROW EXECUTE FUNCTION log()")
    with refused(None, "23505"):
        notes.receiver.call("sync_wait", queue(notes, fire_triggers=True))
    notes.sender.call("sync_revoke_connection", "dst")
    with refused("connection_not_active", "revoked"):
        notes.receiver.call("sync_wait", queue(notes))
    assert notes.receiver.rows("SELECT status, attempts FROM sync_jobs") == [("failed", 1)] * 2
    assert (statuses(notes.receiver), notes.receiver.rows("TABLE note")) == (["failed"] * 2, [])


def test_a_peer_that_is_down_is_tried_a_bounded_number_of_times(notes):
    hasten_retries(notes.receiver, attempts=3)
    with reserve_port() as closed:
        notes.receiver.call("sync_update_connection", "src",
                            site_url=f"http://127.0.0.1:{closed.getsockname()[1]}")
        with refused("peer_unreachable", "gave up at attempt 3"):
            notes.receiver.call("sync_wait", queue(notes))
    assert statuses(notes.receiver) == ["failed"] * 3


def test_a_job_outlasts_a_503(notes):
    hasten_retries(notes.receiver)
    notes.sender.run("SELECT sync_disable()")
    job = queue(notes)
    assert job_when(notes.receiver, job, "attempts > 1").error_reason == "sync_disabled"
    notes.sender.run("SELECT sync_enable()")
    assert result_of(notes.receiver, job) == {"note": (3, 0, 0, 0)}
    assert job_row(notes.receiver, job).error_reason is None


def test_a_job_that_loses_a_deadlock_tries_again(notes):
    hasten_retries(notes.receiver)
    gate = Gate(notes.receiver)
    # The job must be the one to look for the deadlock, and only once there is one.
    gate.keeper.run("SET deadlock_timeout = '1h'")
    notes.receiver.run("""
        CREATE FUNCTION pause() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN PERFORM pg_advisory_xact_lock(2); RETURN new; END $$;
        CREATE TRIGGER pause BEFORE INSERT ON note FOR EACH ROW EXECUTE FUNCTION pause();
        SELECT pg_advisory_lock(2)""")
    job = queue(notes, fire_triggers=True)
    gate.wait_for_one()
    blocked = gate.keeper.in_background(lambda: gate.keeper.run("DELETE FROM note"))
    wait_until(lambda: notes.receiver.value("SELECT pg_blocking_pids(%s)", gate.keeper.pid))
    notes.receiver.run("SELECT pg_advisory_unlock(2)")
    blocked.result()
    gate.open()
    assert result_of(notes.receiver, job) == {"note": (3, 0, 0, 0)}
    assert notes.receiver.column("SELECT error_reason FROM sync_transfers ORDER BY requested_at") == [
        "40P01", None]


def test_a_job_whose_export_loses_a_deadlock_tries_again(notes):
    hasten_retries(notes.receiver)
    notes.sender.run("""
        CREATE FUNCTION fail() RETURNS boolean LANGUAGE plpgsql STABLE AS
        $$ BEGIN RAISE deadlock_detected; END $$;
        SELECT sync_update_connection('dst', row_filters => '{"note": "id < 3 OR fail()"}')""")
    job = queue(notes)
    assert job_when(notes.receiver, job, "attempts > 1").error_reason == "lock_timeout"
    notes.sender.call("sync_update_connection", "dst", reset=["row_filters"])
    assert result_of(notes.receiver, job) == {"note": (3, 0, 0, 0)}


def test_a_job_waits_for_approval_and_the_allowed_hours_without_a_worker(notes):
    hasten_retries(notes.receiver, attempts=1)
    hour = notes.sender.value("SELECT extract(hour FROM now())::int")
    notes.sender.call("sync_update_connection", "dst", approval_mode="require_approval",
                      allowed_hours_start=(hour + 3) % 24, allowed_hours_end=(hour + 4) % 24)
    job = queue(notes)
    job_when(notes.receiver, job, "status = 'pending' AND error_reason = 'outside_allowed_hours'")
    notes.sender.call("sync_update_connection", "dst", reset=["allowed_hours_start", "allowed_hours_end"])
    job_when(notes.receiver, job, "status = 'pending_approval' AND NOT EXISTS"
                                  " (SELECT FROM pg_stat_activity WHERE query = 'running job ' || uuid)")
    notes.sender.run("SELECT sync_approve_transfer(uuid) FROM sync_transfers")
    assert result_of(notes.receiver, job) == {"note": (3, 0, 0, 0)}
    assert statuses(notes.receiver) == statuses(notes.sender) == ["completed"]

    with refused("approval_required", "gave up"):
        notes.receiver.call("sync_wait", queue(notes, wait="100ms"))
    assert statuses(notes.receiver) == ["completed", "failed"]


def test_a_job_can_be_cancelled_before_and_while_it_runs(notes):
    gate = Gate(notes.receiver)
    notes.receiver.run("BEGIN")
    early = queue(notes)
    assert notes.receiver.call("sync_cancel", early) == [(True,)]
    notes.receiver.run("COMMIT")
    gate.keeper.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT")
    running = queue(notes)
    with refused("job_not_found", "snapshot"):
        gate.keeper.call("sync_cancel", running)
    gate.keeper.run("ROLLBACK")
    gate.wait_for_one()
    assert statuses(notes.receiver) == ["in_progress"]
    assert notes.receiver.call("sync_cancel", running) == [(True,)]
    for job in (early, running):
        with refused("cancelled", "by postgres"):
            notes.receiver.call("sync_wait", job)
    wait_until(lambda: statuses(notes.receiver) == ["cancelled"])
    assert (gate.waiting(), notes.receiver.rows("TABLE note")) == ([], [])


def test_a_job_whose_worker_is_terminated_runs_again(notes):
    hasten_retries(notes.receiver)
    gate = Gate(notes.receiver)
    job = queue(notes, strategy="append")
    notes.receiver.run("SELECT pg_terminate_backend(%s, 10000)", gate.wait_for_one())
    gate.open()
    assert result_of(notes.receiver, job) == {"note": (3, 0, 0, 0)}
    assert statuses(notes.receiver) == ["failed", "completed"]
    assert notes.receiver.value("SELECT count(*) FROM note") == 3


def test_the_extension_can_be_dropped_and_made_again_under_jobs(notes):
    gate = Gate(notes.receiver)
    for _ in range(3):
        queue(notes)
    gate.wait_for_one()
    dropping = notes.receiver.in_background(lambda: notes.receiver.run("DROP EXTENSION pg_peersync"))
    wait_until(lambda: gate.keeper.value("SELECT pg_blocking_pids(%s)", notes.receiver.pid))
    gate.open()
    dropping.result()
    notes.receiver.run("TRUNCATE note; CREATE EXTENSION pg_peersync; SELECT sync_enable()")
    notes.receiver.call("sync_connect", "src", notes.invite)
    assert result_of(notes.receiver, queue(notes)) == {"note": (3, 0, 0, 0)}


def test_a_running_job_does_not_hold_up_drop_database(receiver):
    receiver.run(f"{NOTES}; CREATE FUNCTION for_ever() RETURNS boolean RETURN pg_sleep(3600) IS NULL;"
                 "ALTER TABLE note ADD CHECK (for_ever()); SELECT sync_import_async('note', '{\"id\": 1}')")
    wait_until(lambda: receiver.rows("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'"))
    receiver.close()
    admin = receiver.server.session()
    admin.run(f"DROP DATABASE {receiver.name}")
    assert admin.rows("SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'") == []


def test_after_a_hard_stop_the_rows_are_there_exactly_once(new_server, sender):
    server = new_server({"max_prepared_transactions": 1})
    pair = Pair(sender, server.create_database()).connect()
    pair.set_up(NOTES, sender=THREE_NOTES)
    gate = Gate(pair.receiver)
    # A transaction that commits in two phases starts its job too.
    pair.receiver.run("BEGIN")
    job = queue(pair, strategy="append")
    pair.receiver.run("PREPARE TRANSACTION 'job'")
    pair.receiver.run("COMMIT PREPARED 'job'")
    gate.wait_for_one()

    server.restart(mode="immediate")
    wait_until(lambda: statuses(sender) == ["completed"] * 2)
    receiver = server.session(pair.receiver.name)
    assert result_of(receiver, job) == {"note": (3, 0, 0, 0)}
    assert receiver.column("SELECT body FROM note ORDER BY 1") == ["a", "b", "c"]
    assert (job_row(receiver, job).attempts, statuses(receiver)) == (2, ["failed", "completed"])


def test_with_one_worker_jobs_starve_neither_peers_nor_each_other(new_server):
    server = new_server({"peersync.max_workers": 1})
    busy, quiet = server.create_database(), server.create_database()
    busy.run(f"{NOTES}; CREATE TABLE source AS SELECT 1 AS id, 'c' AS body")
    quiet.run("CREATE TABLE source (id int PRIMARY KEY, body text)")
    pair = Pair(busy, quiet).connect()
    gate = Gate(busy)
    busy.run("SELECT sync_import_async('note', %s, 'append') FROM generate_series(1, 5)", {"body": "c"})
    gate.wait_for_one()
    assert counts(pair.pull("source")) == {"source": (1, 0, 0, 0)}

    # This job pulls from its own cluster.
    job = queue(pair, "source")
    gate.open()
    assert result_of(quiet, job) == {"source": (0, 0, 1, 0)}
    busy.run("SELECT sync_wait(uuid) FROM sync_jobs")
    assert busy.value("SELECT count(*) FROM sync_jobs WHERE started_at < %s",
                      job_row(quiet, job).started_at) <= 3


def test_a_job_never_takes_the_last_of_max_worker_processes(new_server):
    # The network worker and one database worker.
    server = new_server({"max_worker_processes": 2, "max_logical_replication_workers": 0})
    pair = Pair(server.create_database(), server.create_database()).connect()
    pair.set_up(NOTES, sender=THREE_NOTES)
    job = queue(pair)
    wait_until(lambda: "Raise max_worker_processes" in server.log())
    assert counts(pair.pull("note", dry_run=True)) == {"note": (3, 0, 0, 0)}
    assert job_row(pair.receiver, job).attempts == 0
    server.restart({"max_worker_processes": 3})
    assert result_of(server.session(pair.receiver.name), job) == {"note": (3, 0, 0, 0)}


def test_old_jobs_are_deleted(receiver_server):
    database = receiver_server.create_database(enabled=False)
    database.run(f"ALTER DATABASE {database.name} SET peersync.history_retention = '1s'")
    database.run(f"{NOTES}; SELECT sync_enable(); SELECT sync_import_async('note', '{{\"body\": \"a\"}}')")
    wait_until(lambda: not database.rows("TABLE sync_jobs"))
    assert database.column("SELECT body FROM note") == ["a"]
