"""Requests that the sender's admin approves or denies."""

import json

import pytest

from harness import Pair, counts, refused, wait_until


@pytest.fixture
def shop(sender, receiver):
    pair = Pair(sender, receiver)
    pair.both("CREATE TABLE item (id int PRIMARY KEY, added timestamptz)")
    pair.both("CREATE TABLE tag (id int PRIMARY KEY)")
    sender.run("INSERT INTO item SELECT n, now() FROM generate_series(1, 10) AS n")
    sender.run("INSERT INTO tag VALUES (1)")
    return pair.connect(approval_mode="require_approval", rate_limit_requests_per_minute=1000)


def ask(pair, tables, **options):
    with refused("approval_required") as error:
        pair.pull(tables, **options)
    return error


def statuses(sender):
    return sender.column("SELECT status FROM sync_transfers ORDER BY requested_at, table_name")


def approve_all(sender):
    sender.run("SELECT sync_approve_transfer(uuid) FROM sync_transfers WHERE status = 'pending_approval'")


def test_the_admin_is_told_who_asks_for_what(shop):
    told = []
    shop.sender.connection.add_notify_handler(lambda notice: told.append(json.loads(notice.payload)))
    shop.sender.run("LISTEN peersync_approval")
    error = ask(shop, "item, tag", filter='{"item": "id IN (1, 2) /* says the peer */"}')

    item, tag = shop.sender.rows("SELECT * FROM sync_transfers ORDER BY table_name")
    assert (item.connection, str(item.requester_ip), item.status) == ("dst", "127.0.0.1", "pending_approval")
    assert (item.table_name, item.filter, item.records_requested) == ("public.item", "id in ('1', '2')", 2)
    assert (tag.table_name, tag.filter, tag.records_requested) == ("public.tag", None, 1)
    assert f"sync_approve_transfer('{item.uuid}')" in error.hint
    assert shop.sender.value("SELECT approvals_waiting FROM sync_overview") == 1
    assert told == [{"connection": "dst", "transfer": str(item.uuid), "requester_ip": "127.0.0.1",
                     "tables": ["public.item", "public.tag"], "table_count": 2, "records_requested": 3}]


def test_asking_again_does_not_pile_up_requests(shop):
    for tables in ("item, tag", "tag, item", "*"):
        ask(shop, tables)
    assert statuses(shop.sender) == ["pending_approval"] * 2
    assert shop.sender.value("SELECT count(*) FROM sync_audit WHERE action LIKE '%request%'") == 1


def test_an_approval_covers_that_request_once(shop):
    ask(shop, "item", filter="id <= 2")
    approve_all(shop.sender)
    ask(shop, "item")
    ask(shop, "item", filter="id <= 3")
    assert counts(shop.pull("item", filter="id <= 2")) == {"item": (2, 0, 0, 0)}
    ask(shop, "item", filter="id <= 2")

    assert statuses(shop.sender) == ["completed"] + ["pending_approval"] * 3
    assert shop.sender.row("""
        SELECT approved_by = current_user, records_transferred FROM sync_transfers WHERE status = 'completed'
    """) == (True, 2)
    assert shop.sender.value("SELECT downloads_used FROM sync_connections") == 1


def test_an_approved_filter_keeps_the_values_that_the_admin_saw(shop):
    ask(shop, "item", filter="added <= now()")
    shop.sender.run("INSERT INTO item VALUES (11, now())")
    approve_all(shop.sender)
    assert counts(shop.pull("item", filter="added <= now()")) == {"item": (10, 0, 0, 0)}


def test_a_denial_reaches_the_receiver_with_its_reason(shop):
    ask(shop, "item")
    shop.sender.run("SELECT sync_deny_transfer(uuid, 'not before the audit') FROM sync_transfers")
    with refused("approval_denied", "not before the audit"):
        shop.pull("item")
    ask(shop, "item")
    assert statuses(shop.sender) == ["denied", "pending_approval"]
    assert shop.receiver.value("SELECT count(*) FROM item") == 0


@pytest.mark.parametrize("approved", [False, True])
def test_requests_and_approvals_lapse_after_24_hours(shop, approved):
    ask(shop, "item")
    if approved:
        approve_all(shop.sender)
    shop.sender.run("UPDATE peersync.pull SET approval_expires_at = approval_expires_at - interval '24 h'")
    with refused("illegal_status_change", "expired"):
        shop.sender.run("SELECT sync_approve_transfer(uuid) FROM sync_transfers")
    ask(shop, "item")
    assert statuses(shop.sender) == ["expired", "pending_approval"]
    wait_until(lambda: shop.sender.value("SELECT count(*) FROM peersync.pull WHERE status = 'expired'"))


def test_a_new_token_cancels_what_the_old_one_was_granted(shop):
    ask(shop, "item")
    approve_all(shop.sender)
    (renewed,) = shop.sender.call("sync_regenerate_token", "dst")
    shop.receiver.call("sync_connect", "src", renewed.invite)
    ask(shop, "item")
    assert statuses(shop.sender) == ["cancelled", "pending_approval"]


def test_a_pull_that_does_not_fit_keeps_its_approval(shop):
    shop.sender.call("sync_update_connection", "dst", max_records_total=5)
    ask(shop, "item")
    approve_all(shop.sender)
    with refused("record_limit_reached"):
        shop.pull("item")
    shop.sender.call("sync_update_connection", "dst", max_records_total=50)
    assert counts(shop.pull("item")) == {"item": (10, 0, 0, 0)}


def test_per_table_asks_only_for_the_tables_that_are_not_listed(shop):
    shop.sender.call("sync_update_connection", "dst", approval_mode="per_table", auto_approve_tables=["tag"])
    assert shop.receiver.rows("SELECT table_name, requires_approval FROM sync_list_tables('src')") == [
        ("public.item", True), ("public.tag", False)]
    assert counts(shop.pull("tag")) == {"tag": (1, 0, 0, 0)}
    ask(shop, "tag, item")


def test_an_approved_dry_run_pays_for_no_pull(shop):
    ask(shop, "item", dry_run=True, omit_columns=["item.added"])
    assert shop.sender.value("SELECT columns FROM sync_transfers") == ["id"]
    approve_all(shop.sender)
    ask(shop, "item", omit_columns=["item.added"])


def test_an_error_that_a_row_causes_waits_for_the_approval(shop):
    shop.sender.call("sync_update_connection", "dst", row_filters={"item": "1 / (id - 5) = 0"})
    ask(shop, "item")
    assert shop.sender.value("SELECT records_requested FROM sync_transfers") is None


def test_dry_runs_and_previews_need_approval_too(shop):
    ask(shop, "item", dry_run=True)
    with refused("approval_required"):
        shop.receiver.call("sync_export_records", "tag", 5, 1, "src")
    assert shop.sender.rows("SELECT purpose, filter FROM sync_transfers ORDER BY requested_at") == [
        ("dry_run", None), ("preview", "limit 5 offset 1")]


def test_a_peer_cannot_bury_the_admin_in_requests(shop):
    for bound in range(50):
        ask(shop, "item", filter=f"id > {bound}")
    with refused("too_many_pending"):
        shop.pull("item")
    ask(shop, "item", filter="id > 0")


def test_wait_goes_on_when_the_admin_approves(shop):
    pull = shop.receiver.in_background(lambda: shop.pull("item", wait="1 min"))
    wait_until(lambda: statuses(shop.sender))
    approve_all(shop.sender)
    assert counts(pull.result()) == {"item": (10, 0, 0, 0)}
    assert statuses(shop.sender) == ["completed"]


def test_wait_ends_when_the_admin_denies_or_time_is_up(shop):
    ask(shop, "item", wait="100 ms")
    pull = shop.receiver.in_background(lambda: shop.pull("item", wait="1 min"))
    shop.sender.run("SELECT sync_deny_transfer(uuid, 'no') FROM sync_transfers")
    with refused("approval_denied"):
        pull.result()
