"""Limits are exact, and a change of the rules reaches a transfer that is running."""

import psycopg
import pytest

from harness import Pair, counts, credential_of, refused, wait_until
from harness.held_transfer import HeldTransfers
from harness.routes import call_route

# The sender pays for a download after it has counted the rows, and before it takes its snapshot.
HOLD_UP_PAYING = "LOCK peersync.transfer IN SHARE MODE"


def wait_until_paying(sender):
    wait_until(lambda: sender.value("""
        SELECT count(*) FROM pg_locks AS awaited JOIN pg_locks AS of_pull USING (pid)
        WHERE NOT awaited.granted AND of_pull.locktype = 'advisory'"""))


def usage(sender):
    return sender.row("SELECT status, downloads_used, records_downloaded FROM sync_connections")


def pull_at_once(pair, receivers, table):
    """Each into a database of its own, since pulls into one table take turns."""
    databases = [pair.receiver.server.create_database() for _ in range(receivers)]
    for database in databases:
        database.run(f"CREATE TABLE {table} (id int PRIMARY KEY)")
        database.call("sync_connect", "src", pair.invite)

    def attempt(database):
        try:
            return database.call("sync_pull", "src", table)[0].created
        except psycopg.Error as error:
            return error.diag.message_detail.rpartition("Reason: ")[2].rstrip(".")

    return [database.in_background(lambda database=database: attempt(database)) for database in databases]


def test_eight_pulls_against_three_downloads_give_three_whole_pulls(new_server, receiver):
    # Three workers are held, one refuses the rest, and the last is not for this address.
    sender = new_server({"peersync.max_workers": 5}).create_database()
    pair = Pair(sender, receiver)
    held = HeldTransfers(pair, max_downloads=3)
    pulls = pull_at_once(pair, 8, "held")
    held.wait_for(exports=3)
    wait_until(lambda: sum(pull.done() for pull in pulls) == 5)
    held.release()

    assert sorted(str(pull.result()) for pull in pulls) == ["100"] * 3 + ["download_limit_reached"] * 5
    assert usage(sender) == ("expired", 3, 300)
    assert sender.rows("SELECT actor, reason FROM sync_audit WHERE action = 'connection_expired'") == [
        ("pg_peersync", "download_limit_reached")]


def test_pulls_at_once_never_pass_the_record_limit(sender, receiver):
    pair = Pair(sender, receiver)
    held = HeldTransfers(pair, max_records_total=250)
    pulls = pull_at_once(pair, 6, "held")
    held.wait_for(exports=2)
    wait_until(lambda: sum(pull.done() for pull in pulls) == 4)
    held.release()

    assert sorted(str(pull.result()) for pull in pulls) == ["100"] * 2 + ["record_limit_reached"] * 4
    assert usage(sender) == ("active", 2, 200)


@pytest.fixture
def items(sender, receiver):
    pair = Pair(sender, receiver)
    pair.both("CREATE TABLE item (id int PRIMARY KEY)")
    sender.run("INSERT INTO item SELECT generate_series(1, 10)")
    return pair


def test_the_record_limit_counts_the_rows_that_a_filter_picks(items):
    items.connect(max_records_total=7)
    assert counts(items.pull("item", filter="id <= 4")) == {"item": (4, 0, 0, 0)}
    with refused("record_limit_reached", "Rows left: 3"):
        items.pull("item", filter="id > 6")
    assert counts(items.pull("item", filter="id > 7")) == {"item": (3, 0, 0, 0)}
    assert usage(items.sender) == ("expired", 2, 7)
    assert items.sender.value("SELECT expired_reason FROM sync_connections") == "record_limit_reached"


@pytest.mark.parametrize("limit, outcome", [(15, ("expired", 1, 15)), (14, ("active", 0, 0))])
def test_a_table_that_grows_after_it_was_counted(items, limit, outcome):
    items.connect(max_records_total=limit)
    writer = items.sender.session()
    writer.run(f"BEGIN; {HOLD_UP_PAYING}; INSERT INTO item SELECT generate_series(11, 15)")
    pull = items.receiver.in_background(lambda: items.pull("item"))
    wait_until_paying(items.sender)
    writer.run("COMMIT")

    if limit == 15:
        assert counts(pull.result()) == {"item": (15, 0, 0, 0)}
    else:
        with refused("record_limit_reached"):
            pull.result()
    assert usage(items.sender) == outcome


def test_one_download_covers_any_number_of_tables_and_lists_are_free(items):
    items.both("CREATE TABLE tag (id int PRIMARY KEY)")
    items.connect(max_downloads=1, max_records_per_request=3)
    items.receiver.call("sync_list_tables", "src")
    items.receiver.call("sync_get_schema", "item", "src")
    assert counts(items.pull()) == {"item": (10, 0, 0, 0), "tag": (0, 0, 0, 0)}
    assert usage(items.sender) == ("expired", 1, 10)


@pytest.mark.parametrize("column", [{"type": "text"}, {"type": "interval", "binary": True}])
def test_a_request_for_a_column_as_it_cannot_be_sent_is_free(sender, column):
    sender.run("CREATE TABLE stay (length interval)")
    (created,) = sender.call("sync_create_connection", "dst", approve=True)
    answer = call_route(sender, "stream/rows", {
        "auth_token_hash": credential_of(created.token), "version": 1, "encoding": "UTF8", "purpose": "pull",
        "strategy": "skip",
        "tables": [{"schema": "public", "name": "stay", "columns": [{"name": "length", **column}]}]})
    assert answer.refusal[1] == "schema_changed"
    assert sender.value("SELECT downloads_used FROM sync_connections") == 0


def test_a_dry_run_spends_a_download_but_not_the_last(items):
    items.connect(max_downloads=2)
    items.pull("item", dry_run=True)
    with refused("download_limit_reached", "kept for a pull"):
        items.pull("item", dry_run=True)
    assert counts(items.pull("item")) == {"item": (10, 0, 0, 0)}


def test_previews_within_an_hour_share_a_download(items):
    items.connect(max_downloads=3)
    for offset in (0, 4, 8):
        items.receiver.call("sync_export_records", "item", 4, offset, "src")
    assert usage(items.sender) == ("active", 1, 10)
    items.sender.run("UPDATE peersync.usage SET previews_paid_until = previews_paid_until - interval '1 h'")
    items.receiver.call("sync_export_records", "item", 1, 0, "src")
    assert usage(items.sender) == ("active", 2, 11)


def test_a_connection_expires_by_itself_when_its_date_passes(sender):
    sender.run("SELECT sync_create_connection('dst', approve => true, expires_at => now() + '500 ms')")
    wait_until(lambda: usage(sender).status == "expired")
    assert sender.row("SELECT actor, action, reason FROM sync_audit ORDER BY id DESC LIMIT 1") == (
        "pg_peersync", "connection_expired", "connection_expired")


def test_an_admins_open_transaction_holds_up_no_pull(items):
    items.connect(max_downloads=1)
    admin = items.sender.session()
    admin.run("BEGIN; SELECT sync_update_connection('dst', metadata => '{\"note\": 1}')")
    admin.call("sync_touch_connected", "dst")
    assert counts(items.pull("item")) == {"item": (10, 0, 0, 0)}
    admin.run("COMMIT")
    wait_until(lambda: usage(items.sender).status == "expired")


STOPS = {
    "suspend": ("connection_not_active", "SELECT sync_suspend_connection('dst')"),
    "revoke": ("connection_not_active", "SELECT sync_revoke_connection('dst')"),
    "new token": ("invalid_token", "SELECT sync_regenerate_token('dst')"),
    "delete": ("invalid_token", "SELECT sync_delete_connection('dst')"),
    "disable": ("sync_disabled", "SELECT sync_disable()"),
    "date": ("connection_expired", "SELECT sync_update_connection('dst', expires_at => now())"),
    "address": ("ip_not_allowed", "SELECT sync_update_connection('dst', ip_whitelist => '{192.0.2.1}')"),
    "password": ("invalid_password", "SELECT sync_update_connection('dst', download_password => 'new')"),
    "exclusion": ("table_not_allowed", "SELECT sync_update_connection('dst', excluded_tables => '{held}')"),
    "record limit": ("record_limit_reached", "SELECT sync_update_connection('dst', max_records_total => 45)"),
    "approval": ("policy_changed",
                 "SELECT sync_update_connection('dst', approval_mode => 'require_approval')"),
    "row filter": ("policy_changed",
                   """SELECT sync_update_connection('dst', row_filters => '{"held": false}')"""),
    "mask": ("policy_changed", """SELECT sync_update_connection('dst', masks => '{"held.id": "null"}')"""),
    "role": ("policy_changed", "SELECT sync_update_connection('dst', run_as => 'pg_read_all_data')"),
}


@pytest.mark.parametrize("reason, change", STOPS.values(), ids=STOPS.keys())
def test_a_change_of_the_rules_stops_a_running_transfer(sender, receiver, reason, change):
    pair = Pair(sender, receiver)
    held = HeldTransfers(pair)
    pull = receiver.in_background(lambda: pair.pull("held"))
    held.wait_for()
    assert sender.column("SELECT status FROM sync_transfers") == ["in_progress"]
    sender.run(change)
    held.release()

    with refused(reason):
        pull.result()
    assert receiver.value("SELECT count(*) FROM held") == 0
    assert sender.rows("SELECT status, error_reason, records_transferred FROM sync_transfers") == [
        ("failed", reason, 40)]


def test_a_change_that_forbids_nothing_lets_it_go_on(sender, receiver):
    pair = Pair(sender, receiver)
    held = HeldTransfers(pair)
    pull = receiver.in_background(lambda: pair.pull("held"))
    held.wait_for()
    sender.call("sync_update_connection", "dst", name="renamed", max_downloads=1, excluded_tables=["other"])
    held.release()
    assert counts(pull.result()) == {"held": (100, 0, 0, 0)}


def test_a_stopped_transfer_gives_back_the_rows_that_it_did_not_send(sender, receiver):
    pair = Pair(sender, receiver)
    held = HeldTransfers(pair, max_records_total=100)
    pull = receiver.in_background(lambda: pair.pull("held"))
    held.wait_for()
    assert sender.value("SELECT sync_remaining_records('dst')") == 0
    receiver.cancel()
    with refused(None, "57014"):
        pull.result()
    wait_until(lambda: sender.column("SELECT status FROM sync_transfers") == ["cancelled"])
    assert usage(sender) == ("active", 1, 40)


def test_a_table_that_is_truncated_and_refilled_never_arrives_empty(items):
    items.connect()
    holder, loader = items.sender.session(), items.sender.session()
    waiting_for = "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = %s::regclass"
    holder.run(f"BEGIN; {HOLD_UP_PAYING}")
    pull = items.receiver.in_background(lambda: items.pull("item"))
    wait_until_paying(items.sender)
    loader.run("BEGIN; TRUNCATE item; INSERT INTO item VALUES (77)")
    holder.run("COMMIT")
    wait_until(lambda: items.sender.value(waiting_for, "item"))
    loader.run("COMMIT")
    assert counts(pull.result()) == {"item": (1, 0, 0, 0)}


def test_a_receiver_can_ask_for_the_quota_that_it_has_left(owned):
    owned.set_up("CREATE TABLE memo (id int PRIMARY KEY)", sender="INSERT INTO memo VALUES (1), (2)")
    assert owned.receiver.call("sync_quota", "src") == [("active", None, None)]
    owned.sender.call("sync_update_connection", "dst", max_downloads=3, max_records_total=10)
    owned.pull("memo")
    wait_until(lambda: owned.receiver.call("sync_quota", "src") == [("active", 2, 8)])

    admin = owned.receiver.session("postgres")
    remaining = "SELECT sync_remaining_downloads('src'), sync_remaining_records('src')"
    assert admin.row(remaining) == (2, 8)
    owned.sender.call("sync_disable")
    assert admin.row(remaining) == (None, None)
    assert "the quota is not known" in admin.notices[-1]
    with refused("sync_disabled"):
        owned.receiver.call("sync_quota", "src")
