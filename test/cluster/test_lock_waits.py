"""No pull waits for a lock for ever, on either side."""

import pytest

from harness import Pair, counts, refused, wait_until
from harness.jobs import NOTES, THREE_NOTES, job_when, queue


def hold(database, statement):
    holder = database.session()
    holder.run(f"BEGIN; {statement}")
    return holder


@pytest.mark.parametrize("settings", ["peersync.lock_timeout = 50",
                                      "peersync.lock_timeout = 50; SET lock_timeout = '1h'",
                                      "peersync.lock_timeout = 0; SET lock_timeout = 50"])
def test_the_shorter_timeout_ends_a_wait_for_the_target(pair, settings):
    pair.set_up(NOTES, sender=THREE_NOTES)
    before = pair.receiver.value(f"SET {settings}; SHOW lock_timeout")
    for statement in ("INSERT INTO note VALUES (9)", "LOCK note"):
        with hold(pair.receiver, statement):
            with refused("lock_timeout", '"public.note"', "peersync.lock_timeout", "No rows were changed"):
                pair.pull("note")
            with refused("lock_timeout", '"public.note"'):
                pair.receiver.call("sync_import_records", "note", {"id": 1})
    assert pair.receiver.column("SELECT error_reason FROM sync_transfers") == ["lock_timeout"] * 2
    wait_until(lambda: not pair.receiver.rows("SELECT FROM pg_locks WHERE relation = 'note'::regclass"))
    pair.receiver.run("BEGIN")
    assert counts(pair.pull("note")) == {"note": (3, 0, 0, 0)}
    assert pair.receiver.value("SHOW lock_timeout") == before


def test_a_wait_for_a_row_ends_too(pair):
    pair.set_up(f"{NOTES}; {THREE_NOTES}; CREATE TABLE tag (note int PRIMARY KEY REFERENCES note)",
                sender="INSERT INTO tag VALUES (1)")
    hold(pair.receiver, "DELETE FROM note")
    pair.receiver.run("SET peersync.lock_timeout = 50")
    with refused("lock_timeout", "peersync.lock_timeout"):
        pair.pull("tag")


@pytest.mark.parametrize("setting", ["peersync.lock_timeout", "lock_timeout"])
def test_the_sender_gives_up_on_its_own_table(new_server, receiver, setting):
    pair = Pair(new_server({setting: "200ms"}).create_database(), receiver).connect()
    pair.set_up(NOTES)
    hold(pair.sender, "LOCK note")
    with refused("lock_timeout", '"src" refused', '"public.note"', "peersync.lock_timeout"):
        pair.pull("note")
    assert pair.sender.value("SELECT downloads_used FROM sync_connections") == 0


def test_a_job_gives_up_and_tries_again(pair):
    pair.set_up(NOTES, sender=THREE_NOTES)
    pair.receiver.run(f"""ALTER DATABASE {pair.receiver.name} SET peersync.lock_timeout = 50;
                          ALTER DATABASE {pair.receiver.name} SET peersync.job_retry_delay = 50""")
    # A worker that started earlier has the old settings.
    pair.receiver.run("SELECT pg_terminate_backend(pid, 20000) FROM pg_stat_activity"
                      " WHERE datname = current_database() AND application_name = 'pg_peersync'")
    with hold(pair.receiver, "INSERT INTO note VALUES (9)"):
        job = queue(pair)
        assert "public.note" in job_when(pair.receiver, job, "error_reason = 'lock_timeout'").error_message
    job_when(pair.receiver, job, "status = 'completed'")
    pair.assert_same("note")
