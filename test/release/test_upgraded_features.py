"""All that this version adds works on an upgraded site, over connections that the released version made."""

import re
from pathlib import Path

import pytest
from test_upgrade import UPDATE, restarted_with, restored

from harness import Pair, counts, fetch, refused, wait_until
from harness.jobs import job_row, queue
from harness.plain import address_of
from harness.steps import ITEMS, items, queue_steps, result_of

PEOPLE = "CREATE TABLE person (id int PRIMARY KEY, email text, version int)"
TWO_PEOPLE = "INSERT INTO person VALUES (1, 'ada@example.org', 1), (2, 'bob@example.org', 1)"

PUBLIC_NAMES = """
    SELECT unnest(proname::text || proargnames) FROM pg_proc WHERE proname ^@ 'sync_'
    UNION SELECT unnest(ARRAY[relname, attname]) FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
          WHERE relname ^@ 'sync_' AND relkind = 'v'
    UNION SELECT name FROM pg_settings WHERE name ^@ 'peersync.'"""


@pytest.fixture
def old_pair(old_site):
    pair = Pair(old_site, old_site.server.create_database())
    pair.set_up(PEOPLE, sender=TWO_PEOPLE)
    pair.connect().pull()
    return pair


def upgrade(pair, installation):
    sender = restarted_with(installation, pair.sender)
    pair = Pair(sender, pair.receiver.session())
    pair.both(UPDATE)
    return pair


@pytest.fixture
def upgraded(old_pair, installation):
    return upgrade(old_pair, installation)


def test_every_new_name_is_used_in_this_file(old_pair, installation):
    before = set(old_pair.sender.column(PUBLIC_NAMES))
    added = set(upgrade(old_pair, installation).sender.column(PUBLIC_NAMES)) - before
    assert added
    assert added - set(re.findall(r"peersync\.\w+|\w+", Path(__file__).read_text())) == set()


def test_the_new_settings_of_old_connections_change_nothing(upgraded):
    settings = "SELECT new_columns, extra_references, share_code, auto_sync_options FROM sync_connections"
    assert upgraded.sender.rows(settings) == upgraded.receiver.rows(settings) == [("serve", [], False, {})]


def test_both_write_paths_are_taken_and_recorded(upgraded):
    upgraded.receiver.run("SET peersync.passive_libraries = ''")
    for setting in ("auto", "sql"):
        upgraded.sender.run("UPDATE person SET version = version + 1 WHERE id = 1")
        upgraded.receiver.run(f"SET peersync.write_path = {setting}")
        assert counts(upgraded.pull("person", "mirror", method="delta")) == {"person": (0, 1, 1, 0)}
    paths = upgraded.receiver.column("SELECT write_path FROM sync_transfers ORDER BY requested_at")
    assert paths == [None, "direct", "sql"]


def test_the_schema_and_its_code_are_compared_and_followed(upgraded):
    upgraded.sender.run("""ALTER TABLE person ADD born date; CREATE TABLE log ();
                           CREATE VIEW elder AS SELECT id FROM person WHERE born < '1950-01-01'""")
    (change,) = upgraded.receiver.call("sync_schema_diff", "src", "person")
    assert change.is_safe and "born" in change.object and change.difference and "ADD" in change.statement
    with refused(None, "share_code"):
        upgraded.pull(copy_code=True)

    upgraded.pull(alter_schema="safe", exclude="log")
    assert upgraded.receiver.value("SELECT to_regclass('log')") is None
    upgraded.assert_same("person")
    upgraded.sender.call("sync_update_connection", "dst", share_code=True)
    upgraded.sender.run("ALTER TABLE person RENAME email TO contact")
    upgraded.pull(alter_schema="all", copy_code=True)
    upgraded.assert_same_schema()


def test_what_a_pull_leaves_out_is_recorded(upgraded):
    upgraded.sender.run("CREATE TABLE note (id int PRIMARY KEY); ALTER TABLE note ENABLE ROW LEVEL SECURITY")
    job = queue(upgraded, "note", create_missing=True)
    upgraded.receiver.call("sync_wait", job)
    (entry,) = job_row(upgraded.receiver, job).left_out
    assert "row security" in entry


def test_columns_from_before_the_upgrade_count_as_reviewed(upgraded):
    sender = upgraded.sender
    sender.run("ALTER TABLE person ADD ssn text")
    for site in (sender, restored(sender.dump(), sender.server)):
        (new,) = site.rows("TABLE sync_unreviewed_columns")
        assert (new.column_name, new.data_type, new.suggested_mask) == ("ssn", "text", "hash")

    sender.call("sync_update_connection", "dst", new_columns="refuse")
    sender.run("ALTER TABLE person DROP ssn, ADD phone text")
    with refused("unreviewed_columns", "person"):
        upgraded.pull(create_missing=True)
    assert sender.call("sync_review_columns", "dst") == [("public.person", "phone", "text")]
    upgraded.pull(create_missing=True)
    upgraded.assert_same("person")


def test_masks_are_suggested_and_the_new_ones_apply(upgraded):
    (found,) = upgraded.sender.call("sync_suggest_masks", "dst")
    assert (found.column_name, found.mask) == ("email", "email")

    words = ["first_name", "last_name", "full_name", "street", "city", "company", "text"]
    samples = {word: ("'Real value'::text", word) for word in words} | {
        "card": ("'4111111111111111'::text", "card"),
        "address": ("'192.0.2.1'::inet", "ip"),
        "seen": ("'2020-01-01'::timestamp", {"shift": "90 days"}),
        "pay": ("1000.12345::float8", {"noise": 0.1}),
        "account": ("'DE1234567890'::text", {"partial": [0, 4]}),
        "contact": ("""'{"mail": "ada@example.org"}'::jsonb""", {"json": {"$.mail": "email"}}),
        "aliases": ("ARRAY['ada@example.org']", "email")}
    columns = ", ".join(f"{value} AS {column}" for column, (value, _) in samples.items())
    upgraded.sender.run(f"CREATE TABLE sample AS SELECT {columns}")
    upgraded.sender.call("sync_update_connection", "dst",
                         masks={f"sample.{column}": mask for column, (_, mask) in samples.items()})
    upgraded.pull("sample", create_missing=True)
    real, masked = (site.row("TABLE sample") for site in (upgraded.sender, upgraded.receiver))
    assert [column for column, a, b in zip(samples, real, masked, strict=True) if b in (a, None)] == []


def test_a_slice_follows_extra_references(upgraded):
    upgraded.set_up(sender="CREATE TABLE note AS SELECT 2 AS author", receiver="DROP TABLE person")
    upgraded.sender.call("sync_update_connection", "dst",
                         extra_references='[{"from": "note(author)", "to": "person(id)"}]')
    upgraded.pull("note", follow="parents", create_missing=True)
    assert upgraded.receiver.column("SELECT id FROM person") == [2]


def test_rows_are_compared_kept_by_version_and_gathered(upgraded):
    upgraded.set_up(sender="UPDATE person SET version = 2", receiver="""
        UPDATE person SET version = 3 WHERE id = 1; CREATE TABLE everyone (branch int, LIKE person)""")
    (row,) = upgraded.receiver.call("sync_diff", "src", "person", filter="id = 1", row_limit=5)
    assert (row.key, row.here["version"], row.there["version"]) == ({"id": 1}, 3, 2)
    assert counts(upgraded.pull("person", "overwrite", version_column="version")) == {"person": (0, 1, 1, 0)}
    upgraded.pull("person", target={"person": "everyone"}, set_columns={"branch": 7})
    assert upgraded.receiver.column("SELECT branch FROM everyone") == [7, 7]


def test_health_knows_old_pulls_and_labels_survive_a_dump(upgraded):
    site = upgraded.receiver
    upgraded.pull(label="nightly")
    site.call("sync_expect_label", "src", "weekly", due_every="7 days")
    site.call("sync_retire_label", "src", "nightly")
    for copy in (site, restored(site.dump(), site.server)):
        health = copy.rows("SELECT label, state, last_success IS NOT NULL, problem FROM sync_health")
        assert health == [("weekly", "ok", False, None), (None, "ok", True, None)]
        pulls = copy.rows("SELECT label, tables FROM sync_pulls WHERE duration > '0'")
        assert pulls == [("nightly", ["public.person"]), (None, ["public.person"])]


def test_auto_sync_keeps_its_runs_and_takes_options(old_pair, installation):
    old_pair.receiver.call("sync_update_connection", "src", auto_sync_enabled=True,
                           auto_sync_tables=["person"])
    wait_until(lambda: old_pair.receiver.column("SELECT status FROM sync_jobs") == ["completed"])
    pair = upgrade(old_pair, installation)
    site = pair.receiver
    assert site.value("SELECT last_success FROM sync_health WHERE label = 'auto_sync'")

    pair.sender.run("ALTER TABLE person ADD born date")
    site.run("UPDATE peersync.job SET created_at = created_at - interval '1 day', next_attempt_at = NULL;"
             """SELECT sync_update_connection('src', auto_sync_options => '{"alter_schema": "safe"}')""")
    wait_until(lambda: site.column("SELECT status FROM sync_jobs") == ["completed"] * 2)
    pair.assert_same("person")


def test_a_monitor_from_before_the_upgrade_opens_the_dashboard(old_pair, installation):
    old_pair.receiver.run("CREATE ROLE watcher LOGIN; SELECT sync_grant('watcher', 'monitor')")
    watcher = upgrade(old_pair, installation).receiver.session("watcher")
    link = watcher.value("SELECT sync_dashboard(valid_for => '1 hour')")
    cookie = fetch(link).headers["Set-Cookie"].split(";")[0]
    state = fetch(f"{link.rpartition('/')[0]}/state", headers={"Cookie": cookie})
    assert state.json["state"]["role"] == "watcher"
    watcher.server.restart({"peersync.dashboard": "off"})
    with refused("permission_denied", "peersync.dashboard"):
        watcher.session().run("SELECT sync_dashboard()")


def test_digests_are_remembered(upgraded):
    upgraded.sender.run("UPDATE person SET version = 2 WHERE id = 1")
    assert counts(upgraded.pull("person", "mirror", method="rescan")) == {"person": (0, 1, 1, 0)}
    assert upgraded.receiver.value("SHOW peersync.digest_cache_size") == "1GB"
    upgraded.pull("person", method="delta")
    assert upgraded.receiver.column(
        "SELECT table_name FROM sync_digest_cache WHERE size_bytes > 0 AND last_used_at <= now()"
        " AND (connection, direction) = ('src', 'receiver')") == ["public.person"]


def test_a_job_runs_in_steps(upgraded):
    upgraded.set_up(ITEMS, sender=items(3000))
    job = queue_steps(upgraded, "item", in_steps=True, workers=2, step_rows=1000)
    assert counts(result_of(upgraded, job)) == {"item": (3000, 0, 0, 0)}
    row = job_row(upgraded.receiver, job)
    assert row.steps_done == row.steps_total > 1 and row.snapshots == 1
    upgraded.assert_same("item")


def test_a_plain_server_is_pulled_from(upgraded, sender_server):
    plain = sender_server.create_database(extension=False)
    plain.run(f"{PEOPLE}; INSERT INTO person VALUES (3); CREATE ROLE reader LOGIN IN ROLE pg_read_all_data")
    upgraded.receiver.call("sync_connect", "plain", address_of(plain))
    assert counts(upgraded.receiver.call("sync_pull", "plain", "person")) == {"person": (1, 0, 0, 0)}


def test_a_receiver_sees_its_quota(upgraded):
    upgraded.sender.call("sync_update_connection", "dst", max_downloads=1000)
    left = upgraded.sender.value("SELECT sync_remaining_downloads('dst')")
    assert upgraded.receiver.row("SELECT status, downloads_left, records_left FROM sync_quota('src')") == (
        "active", left, None)
