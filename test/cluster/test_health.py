"""sync_health, the history by pull, and the metrics that Prometheus gets from them."""

import re
import subprocess
from contextlib import suppress

import pytest

from harness import PROJECT, fetch, refused, reserve_port, wait_until
from harness.jobs import NOTES, THREE_NOTES, Gate

PROMETHEUS = PROJECT / "build/prometheus/usr/bin"
needs_prometheus = pytest.mark.skipif(not PROMETHEUS.exists(),
                                      reason="scripts/install-packages ci unpacks it")


@pytest.fixture
def notes(pair):
    pair.set_up(NOTES, sender=THREE_NOTES)
    return pair


def states(database):
    return {row.label: row.state for row in database.rows("TABLE sync_health")}


def fail(pair, **options):
    with refused("table_not_found"):
        pair.pull("a_table_with_a_name_that_is_long_enough_to_fill_a_line_of_the_terminal", **options)


def let_pass(database, time):
    database.run("""UPDATE peersync.pull SET requested_at = requested_at - %s::interval,
                                             finished_at = finished_at - %s::interval;
                    UPDATE peersync.label SET set_at = set_at - %s::interval""", time, time, time)


def test_only_a_good_pull_with_the_same_label_clears_a_failure(notes):
    notes.pull("note", label="nightly")
    fail(notes, label=" Nightly ")
    notes.pull("note")
    notes.pull("note", label="nightly", dry_run=True)
    fail(notes, dry_run=True)
    notes.receiver.call("sync_diff", "src", "note")
    assert states(notes.receiver) == {"nightly": "failing", None: "ok"} and states(notes.sender) == {}
    notes.receiver.call("sync_wait",
                        notes.receiver.value("SELECT sync_pull_async('src', 'note', label => 'nightly')"))
    assert states(notes.receiver) == {"nightly": "ok", None: "ok"}


def test_a_pull_that_is_rolled_back_has_failed(notes):
    notes.receiver.run("BEGIN; SELECT sync_pull('src', 'note', label => 'nightly'); ROLLBACK")
    (row,) = notes.receiver.rows("TABLE sync_health")
    assert (row.state, row.last_success) == ("failing",
                                             None) and "rolled back" in " ".join(row.problem.split())
    notes.receiver.run("SELECT sync_retire_label('src', 'nightly'); SELECT peersync.settle_history()")
    assert states(notes.receiver) == {}


def test_a_job_that_is_refused_before_it_pulls_has_failed(notes):
    notes.receiver.run("""BEGIN; CREATE ROLE gone; SELECT sync_grant('gone', 'pull'); SET ROLE gone;
                          SELECT sync_pull_async('src', 'note', label => 'nightly');
                          RESET ROLE; SELECT sync_grant('gone', 'none'); COMMIT""")
    wait_until(lambda: states(notes.receiver) == {"nightly": "failing"})


def test_an_expected_label_falls_overdue_and_a_retired_one_goes(notes):
    receiver = notes.receiver
    notes.pull("note", label="nightly")
    for label in ("nightly", "never run"):
        receiver.call("sync_expect_label", "src", label, "1 day")
    let_pass(receiver, "25 hours")
    assert states(receiver) == {"nightly": "ok", "never run": "ok"}
    let_pass(receiver, "2 hours")
    receiver.call("sync_expect_label", "src", "never run", "1 day")
    assert states(receiver) == {"nightly": "overdue", "never run": "overdue"}
    for label in ("NIGHTLY", "never run"):
        receiver.call("sync_retire_label", "src", label)
    assert states(receiver) == {}
    notes.pull("note", label="nightly")
    assert states(receiver) == {"nightly": "ok"}
    with refused("invalid_argument", "nihgtly"):
        receiver.call("sync_retire_label", "src", "nihgtly")
    with refused("invalid_argument", "above zero"):
        receiver.call("sync_expect_label", "src", "nightly", "-1 day")


def test_the_last_success_outlasts_the_history(notes):
    notes.pull("note", label="monthly")
    notes.receiver.call("sync_expect_label", "src", "monthly", "1 month")
    before = notes.receiver.rows("TABLE sync_health")
    notes.receiver.run("SELECT peersync.settle_history(); SELECT peersync.retire_history(now())")
    assert notes.receiver.rows("TABLE sync_pulls") == []
    assert notes.receiver.rows("TABLE sync_health") == before
    fail(notes, label="monthly")
    notes.receiver.run("SELECT peersync.settle_history(); SELECT peersync.retire_history(now())")
    assert states(notes.receiver) == {"monthly": "failing"}


def test_of_two_pulls_that_overlap_the_one_that_ends_last_counts(notes):
    notes.both("CREATE TABLE other ()")
    gate, slow = Gate(notes.receiver), notes.receiver.session()
    pull = slow.in_background(lambda: slow.call("sync_pull", "src", "note"))
    gate.wait_for_one()
    notes.pull("other")
    assert states(notes.receiver) == {None: "ok"}
    slow.cancel()
    assert pull.exception()
    wait_until(lambda: states(notes.receiver) == {None: "failing"})


def test_no_other_pull_takes_the_label_of_auto_sync(notes):
    for function in ("sync_pull", "sync_pull_async"):
        with refused("invalid_argument", "auto_sync"):
            notes.receiver.call(function, "src", "note", label="Auto_Sync")


@pytest.mark.parametrize("change, problem", [("sync_disable()", "sync is disabled"),
                                             ("sync_suspend_connection('src')",
                                              "the connection is suspended")])
def test_a_sync_that_cannot_run_is_stopped(notes, change, problem):
    notes.pull("note")
    notes.receiver.run(f"SELECT {change}")
    assert notes.receiver.rows("SELECT state, problem FROM sync_health") == [("stopped", problem)]


def test_a_role_sees_the_health_of_the_connections_that_it_may_see(notes):
    notes.pull("note")
    notes.receiver.call("sync_create_connection", "other", site_url=notes.sender.server.url + "/other",
                        direction="receiver", token="t" * 40)
    notes.receiver.run("CREATE ROLE puller LOGIN; SELECT sync_grant('puller', 'pull', 'other')")
    puller = notes.receiver.session("puller")
    assert puller.rows("TABLE sync_health") == puller.rows("TABLE sync_pulls") == []
    (pull,) = notes.receiver.rows("TABLE sync_pulls")
    assert (pull.connection, pull.tables, pull.records_transferred) == ("src", ["public.note"], 3)


def test_the_daily_look_fits_a_hundred_columns(notes):
    notes.receiver.call("sync_update_connection", "src", name="production-europe")
    notes.receiver.call("sync_pull", "production-europe", "note", label="refresh-of-staging")
    with refused("table_not_found"):
        notes.receiver.call("sync_pull", "production-europe", "x" * 60, label="refresh-of-staging")
    manual = (PROJECT / "docs/monitoring.md").read_text().partition("## The daily look")[2]
    output = notes.receiver.psql("SET TimeZone = 'Asia/Kolkata';"
                                 + re.search(r"(?s)```sql\n(.*?)```", manual)[1])
    assert "failing" in output and max(map(len, output.splitlines())) <= 100


@needs_prometheus
def test_the_exporter_turns_the_views_into_metrics(notes):
    notes.pull("note")
    fail(notes, label="nightly")
    notes.receiver.call("sync_create_connection", "out", approve=True, max_downloads=7)
    notes.receiver.run("CREATE ROLE exporter LOGIN; SELECT sync_grant('exporter', 'monitor')")
    with reserve_port() as reservation:
        host, port = reservation.getsockname()
    source = f"{notes.receiver.session('exporter').conninfo} sslmode=disable"
    command = [PROMETHEUS / "prometheus-postgres-exporter", f"--web.listen-address={host}:{port}",
               "--disable-default-metrics", "--disable-settings-metrics",
               f"--extend.query-path={PROJECT}/monitoring/queries.yaml"]

    def scrape():
        with suppress(ConnectionRefusedError):
            return fetch(f"http://{host}:{port}/metrics").body.decode()

    with subprocess.Popen(command, env={"DATA_SOURCE_NAME": source}, stderr=subprocess.DEVNULL) as exporter:
        try:
            text = wait_until(scrape)
        finally:
            exporter.terminate()
    ours = "".join(line for line in text.splitlines(keepends=True) if "peersync_" in line)
    samples = re.sub(r',?(server|datname)="[^"]*"', "", ours)
    for sample in ('peersync_sync_in_state{connection="src",label="nightly",state="failing"} 1',
                   'peersync_sync_in_state{connection="src",label="",state="failing"} 0',
                   'peersync_connection_records_total{connection="src",direction="receiver"} 3',
                   'peersync_quota_remaining{connection="out",quota="downloads"} 7'):
        assert sample in samples
    subprocess.run([PROMETHEUS / "promtool", "check", "metrics"], input=ours, text=True, check=True)
    alerts = (PROJECT / "monitoring/alerts.yaml").read_text()
    assert [name for name in re.findall(r"peersync_\w+", alerts) if f"\n{name}{{" not in ours] == []


@needs_prometheus
def test_the_alert_rules_fire():
    subprocess.run([PROMETHEUS / "promtool", "test", "rules", PROJECT / "test/cluster/alerts_test.yaml"],
                   check=True)
