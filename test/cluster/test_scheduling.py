"""Pulls that nobody starts: auto-sync and pg_cron."""

from datetime import timedelta
from pathlib import Path

import pytest

from harness import Pair, refused, wait_until
from harness.installation import pg_config
from harness.jobs import NOTES, THREE_NOTES, Gate, queue

ALERT = "SELECT * FROM sync_health WHERE state <> 'ok'"


@pytest.fixture
def notes(pair):
    pair.set_up(NOTES, sender=THREE_NOTES)
    return pair


def turn_on(receiver, **settings):
    receiver.call("sync_update_connection", "src", auto_sync_enabled=True,
                  **{"auto_sync_tables": ["note"], **settings})


def runs(receiver):
    return receiver.column("SELECT status FROM sync_jobs WHERE kind = 'auto_sync' ORDER BY created_at")


def let_pass(receiver, time):
    """Moves the jobs into the past, and has the worker look at the schedule again."""
    receiver.run("UPDATE peersync.job SET created_at = created_at - %s::interval; SELECT sync_enable()", time)


def wait_for_the_chores(receiver):
    """They have run since this was called, for it is they that start a job."""
    receiver.run("CREATE TABLE IF NOT EXISTS tick (id int)")
    receiver.call("sync_wait", receiver.value("SELECT sync_import_async('tick', '{\"id\": 1}')"))


def test_jobs_start_although_the_history_cannot_be_maintained(notes):
    notes.receiver.run("""
        CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RAISE 'no room'; END$$;
        CREATE TRIGGER refuse BEFORE DELETE ON peersync.usage EXECUTE FUNCTION refuse()""")
    (result,) = notes.receiver.call("sync_wait", queue(notes))
    assert result.created == 3
    assert "could not do its chores: no room" in notes.receiver.server.log()


def test_auto_sync_pulls_at_once_and_then_every_interval(notes):
    notes.sender.call("sync_update_connection", "dst", download_password="open sesame")
    notes.receiver.run("CREATE ROLE loader; ALTER TABLE note OWNER TO loader")
    turn_on(notes.receiver, auto_sync_interval_minutes=5, default_conflict_strategy="overwrite",
            download_password="open sesame", run_as="loader")
    wait_until(lambda: runs(notes.receiver) == ["completed"])
    queued = notes.receiver.value("SELECT date_trunc('second', created_at) FROM sync_jobs")
    assert notes.receiver.value("SELECT next_run FROM sync_overview") == queued + timedelta(minutes=5)

    notes.sender.run("UPDATE note SET body = upper(body)")
    let_pass(notes.receiver, "4 min 59 s")
    wait_until(lambda: runs(notes.receiver) == ["completed"] * 2)
    notes.assert_same("note")
    assert notes.receiver.value("SELECT max(created_at) - min(created_at) >= '5 min' FROM sync_jobs")
    assert notes.receiver.column("SELECT DISTINCT initiated_by FROM sync_transfers") == ["loader"]
    assert "sesame" not in str([notes.receiver.rows(f"TABLE sync_{view}")
                                for view in ("jobs", "connections", "transfers", "audit")])
    assert notes.receiver.rows(ALERT) == []


def test_runs_never_overlap_and_missed_ones_collapse(notes):
    gate = Gate(notes.receiver)
    turn_on(notes.receiver)
    gate.wait_for_one()
    notes.receiver.run("UPDATE peersync.connection SET updated_at = updated_at - interval '10 hours'")
    let_pass(notes.receiver, "10 hours")
    wait_for_the_chores(notes.receiver)
    assert runs(notes.receiver) == ["in_progress"]
    assert [(row.connection, row.state) for row in notes.receiver.rows(ALERT)] == [("src", "overdue")]
    gate.open()
    wait_until(lambda: runs(notes.receiver) == ["completed"] * 2)
    wait_for_the_chores(notes.receiver)
    assert runs(notes.receiver) == ["completed"] * 2


def test_a_failed_run_raises_the_alert_and_the_next_one_still_comes(notes):
    turn_on(notes.receiver, auto_sync_tables=["later"])
    wait_until(lambda: runs(notes.receiver) == ["failed"])
    (alert,) = notes.receiver.rows(ALERT)
    assert alert[:3] == ("src", "auto_sync", "failing") and "later" in alert.problem
    notes.both("CREATE TABLE later (id int)")
    let_pass(notes.receiver, "1 hour")
    wait_until(lambda: runs(notes.receiver) == ["failed", "completed"])
    assert notes.receiver.rows(ALERT) == []


def test_the_alert_stays_while_the_run_after_a_failed_one_is_under_way(notes):
    gate = Gate(notes.receiver)
    turn_on(notes.receiver, auto_sync_tables=["ntoe"])
    wait_until(lambda: runs(notes.receiver) == ["failed"])
    assert notes.receiver.row(ALERT).connection == "src"

    # The mended setting is tried at once, not in an hour.
    turn_on(notes.receiver)
    gate.wait_for_one()
    (alert,) = notes.receiver.rows(ALERT)
    assert alert.state == "failing" and "ntoe" in alert.problem
    gate.open()
    wait_until(lambda: runs(notes.receiver) == ["failed", "completed"])
    assert notes.receiver.rows(ALERT) == []


def test_a_waiting_run_follows_the_settings(notes):
    notes.receiver.run(f"ALTER DATABASE {notes.receiver.name} SET peersync.job_retry_delay = '1h'")
    notes.sender.run("SELECT sync_disable()")
    waiting = "SELECT arguments ->> 'tables', attempts FROM sync_jobs WHERE status = 'pending'"
    turn_on(notes.receiver)
    wait_until(lambda: notes.receiver.rows(waiting) == [("{note}", 1)])
    turn_on(notes.receiver, auto_sync_tables=["*"])
    wait_until(lambda: notes.receiver.rows(waiting) == [("{*}", 2)])
    notes.receiver.call("sync_update_connection", "src", auto_sync_enabled=False)
    wait_until(lambda: runs(notes.receiver) == ["cancelled"])
    assert notes.receiver.value("SELECT next_run FROM sync_overview") is None


def test_auto_sync_needs_tables_and_a_receiver(pair):
    with refused("invalid_argument", "auto_sync_tables"):
        turn_on(pair.receiver, auto_sync_tables=None)
    with refused("invalid_argument", "1 or more"):
        turn_on(pair.receiver, auto_sync_interval_minutes=0)
    with refused("wrong_direction"):
        pair.sender.call("sync_update_connection", "dst", auto_sync_enabled=True, auto_sync_tables=["*"])


def test_a_registered_connection_runs_as_the_role_that_turns_auto_sync_on(sender, receiver):
    url = receiver.value("SELECT sync_enable() FROM sync_set_incoming_mode('auto_accept')")
    sender.run("SELECT sync_enable(site_name => 'src')")
    sender.call("sync_create_connection", "dst", url)
    Pair(sender, receiver).set_up(NOTES, sender=THREE_NOTES)
    receiver.run("CREATE ROLE boss LOGIN; SELECT sync_grant('boss', 'admin'); GRANT ALL ON note TO boss")
    assert receiver.value("SELECT run_as FROM sync_connections") is None
    turn_on(receiver.session("boss"))
    wait_until(lambda: receiver.rows("SELECT run_as, status FROM sync_jobs") == [("boss", "completed")])


def test_a_restored_dump_starts_nothing_until_it_is_enabled(notes):
    notes.receiver.run("BEGIN")
    turn_on(notes.receiver)
    job = queue(notes)
    notes.receiver.run("SELECT sync_disable(); COMMIT")
    copy = notes.receiver.server.create_database(extension=False)
    copy.psql(notes.receiver.dump())
    with refused("sync_disabled"):
        copy.call("sync_wait", job)
    copy.run("SELECT sync_enable()")
    copy.call("sync_wait", job)
    wait_until(lambda: runs(copy) == ["completed"])
    assert notes.receiver.rows("SELECT status, attempts FROM sync_jobs") == [("pending", 0)]


def test_auto_sync_resumes_in_every_database_after_a_restart_and_a_promotion(new_server, sender):
    server = new_server()
    pair = Pair(sender, server.create_database()).connect()
    receivers = [pair.receiver, server.create_database()]
    receivers[1].call("sync_connect", "src", pair.invite)
    sender.run(f"{NOTES}; {THREE_NOTES}")

    def pulls():
        return sender.value("SELECT count(*) FROM sync_transfers WHERE status = 'completed'")

    def stop_for_hours(runs_so_far):
        for receiver in [server.session(old.name) for old in receivers]:
            wait_until(lambda: runs(receiver) == ["completed"] * runs_so_far)
            wait_for_the_chores(receiver)
            wait_until(lambda: not receiver.rows("SELECT FROM pg_stat_activity WHERE state = 'active'"
                                                 " AND backend_type = 'pg_peersync database worker'"))
            receiver.run("UPDATE peersync.job SET created_at = created_at - interval '3 hours'")
        server.stop()

    for receiver in receivers:
        receiver.run(NOTES)
        turn_on(receiver)
    stop_for_hours(1)
    server.start()
    wait_until(lambda: pulls() == 4)

    stop_for_hours(2)
    (server.data_directory / "standby.signal").touch()
    server.start()
    standby = server.session()
    assert standby.rows("SELECT FROM pg_stat_activity WHERE backend_type LIKE 'pg_peersync%'") == []
    assert server.session(pair.receiver.name).rows("TABLE sync_progress") == []
    standby.run("SELECT pg_promote()")
    wait_until(lambda: pulls() == 6)


@pytest.mark.skipif(not Path(pg_config("--pkglibdir"), "pg_cron.so").exists(),
                    reason="pg_cron is not installed for this PostgreSQL")
@pytest.mark.parametrize("background_workers", ["off", "on"])
def test_sync_pull_under_pg_cron(new_server, sender, background_workers):
    server = new_server({"shared_preload_libraries": "pg_peersync, pg_cron", "cron.host": "127.0.0.1",
                         "cron.use_background_workers": background_workers, "cron.max_running_jobs": 4})
    receiver = server.session()
    receiver.run("CREATE EXTENSION pg_cron; CREATE EXTENSION pg_peersync; SELECT sync_enable()")
    pair = Pair(sender, receiver).connect()
    pair.set_up(NOTES, sender=THREE_NOTES)
    # The only schedule that does not wait for the next minute.
    for table in ("note", "nothing"):
        receiver.call("cron.schedule", table, "@reboot", f"SELECT * FROM sync_pull('src', '{table}')")
    server.restart()

    pair.receiver = receiver = server.session()
    ended = ("SELECT status, return_message FROM cron.job_run_details"
             " WHERE end_time IS NOT NULL ORDER BY jobid")
    wait_until(lambda: len(receiver.rows(ended)) == 2)
    good, bad = receiver.rows(ended)
    assert (good.status, bad.status) == ("succeeded", "failed") and "nothing" in bad.return_message
    pair.assert_same("note")
    transfers = "SELECT status, error_reason FROM sync_transfers ORDER BY 1"
    wait_until(lambda: receiver.rows(transfers) == [("completed", None), ("failed", "table_not_found")])


def test_auto_sync_takes_the_arguments_of_a_pull(notes):
    notes.sender.run(
        "CREATE TABLE later (id int, secret text, other text); CREATE TABLE log (); CREATE TABLE tmp ()")
    turn_on(notes.receiver, auto_sync_tables=["*"], auto_sync_options={
        "Strategy": "mirror", "create_missing": True, "exclude": ["log", "tmp"],
        "filter": {"note": "body = 'a'"},
        "omit_columns": "later.secret, later.other", "max_delete_percent": 10, "match_on": None})
    wait_until(lambda: runs(notes.receiver) == ["completed"])
    assert notes.receiver.rows("SELECT table_name, strategy, created FROM sync_transfers ORDER BY 1") == [
        ("public.later", "mirror", 0), ("public.note", "mirror", 1)]


def test_the_error_of_a_run_says_where_the_arguments_go(notes):
    notes.sender.run("CREATE TABLE later ()")
    turn_on(notes.receiver, auto_sync_tables=["later"])
    wait_until(lambda: runs(notes.receiver) == ["failed"])
    with refused("missing_table", "create_missing", "auto_sync_options"):
        notes.receiver.run("SELECT sync_wait(uuid) FROM sync_jobs")


@pytest.mark.parametrize("options, words", [
    ({"stratgy": "mirror"}, "stratgy"), ({"strategy": "miror"}, "mirror"), ({"dry_run": "maybe"}, "dry_run"),
    ({"password": "x"}, "download_password"), ({"created": 1}, "created"), ({"version_column": "v"}, "skip")])
def test_wrong_options_are_refused_when_they_are_set(pair, options, words):
    with refused("invalid_argument", words):
        pair.receiver.call("sync_update_connection", "src", auto_sync_options=options)
