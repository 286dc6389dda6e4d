"""Each rule of a connection refuses a real pull, which passes once the rule is lifted."""

import pytest

from harness import Pair, counts, refused, wait_until
from harness.routes import call_route, list_tables
from harness.web import credential_of


@pytest.fixture
def shop(pair):
    pair.both("CREATE TABLE item (id int PRIMARY KEY)")
    pair.sender.run("INSERT INTO item VALUES (1), (2), (3)")
    return pair


def update(settings):
    return f"SELECT sync_update_connection('dst', {settings})"


HOUR = "extract(hour FROM now() AT TIME ZONE 'Asia/Tokyo')::int"
REACTIVATE = """SELECT sync_reactivate_connection(name) FROM sync_connections WHERE status = 'expired'"""

RULES = {
    "disabled": ("sync_disabled", "SELECT sync_disable()", "SELECT sync_enable()"),
    "suspended": ("connection_not_active", "SELECT sync_suspend_connection('dst')",
                  "SELECT sync_reactivate_connection('dst')"),
    "date": ("connection_expired", update("expires_at => now()"), update("reset => '{expires_at}'")),
    "downloads": ("download_limit_reached", update("max_downloads => 0"), update("max_downloads => 1")),
    "no records left": ("record_limit_reached", update("max_records_total => 0"),
                        update("max_records_total => 3")),
    "too few records left": ("record_limit_reached", update("max_records_total => 2"),
                             update("max_records_total => 3")),
    "address": ("ip_not_allowed", update("ip_whitelist => '{192.0.2.0/24, ::1}'"),
                update("ip_whitelist => '{127.0.0.0/8}'")),
    "hours": ("outside_allowed_hours",
              update(f"allowed_hours_start => {HOUR}, allowed_hours_end => ({HOUR} + 2) % 24"),
              update("time_zone => 'Asia/Tokyo'")),
    "password": ("invalid_password", update("download_password => 'sesame'"),
                 update("reset => '{download_password}'")),
    "not allowed": ("table_not_allowed", update("allowed_tables => '{}'"),
                    update("allowed_tables => '{it*}'")),
    "excluded": ("table_not_allowed", update("excluded_tables => '{ITEM}'"),
                 update("excluded_tables => '{}'")),
    "run_as": ("table_not_allowed", "CREATE ROLE reader; " + update("run_as => 'reader'"),
               "GRANT SELECT ON item TO reader"),
    "approval": ("approval_required", update("approval_mode => 'require_approval'"),
                 "SELECT sync_approve_transfer(uuid) FROM sync_transfers"),
}


@pytest.mark.parametrize("reason, impose, lift", RULES.values(), ids=RULES.keys())
def test_a_rule_refuses_a_pull_until_it_is_lifted(shop, reason, impose, lift):
    shop.sender.run(impose)
    with refused(reason) as error:
        shop.pull("item")
    assert error.hint
    assert shop.receiver.value("SELECT count(*) FROM item") == 0
    assert shop.sender.row("SELECT downloads_used, records_downloaded FROM sync_connections") == (0, 0)
    assert shop.receiver.rows("SELECT status, error_reason FROM sync_transfers") == [("failed", reason)]

    shop.sender.run(f"{lift}; {REACTIVATE}")
    assert counts(shop.pull("item")) == {"item": (3, 0, 0, 0)}


def test_a_pending_connection_serves_once_it_is_approved(sender, receiver):
    pair = Pair(sender, receiver)
    pair.both("CREATE TABLE item (id int PRIMARY KEY)")
    (created,) = sender.call("sync_create_connection", "dst")
    receiver.call("sync_connect", "src", created.invite)
    assert "pending on the sender" in receiver.notices[-1]
    with refused("connection_not_active", "sync_approve_connection"):
        pair.pull("item")
    sender.call("sync_approve_connection", "dst")
    assert counts(pair.pull("item")) == {"item": (0, 0, 0, 0)}


def test_a_revoked_connection_serves_and_connects_no_more(shop):
    shop.sender.call("sync_revoke_connection", "dst")
    with refused("connection_not_active", "revoked"):
        shop.pull("item")
    with refused("connection_not_active", "revoked"):
        shop.receiver.call("sync_connect", "again", shop.invite)
    assert shop.receiver.column("SELECT name FROM sync_connections") == ["src"]


def test_connecting_again_takes_the_new_token(shop):
    (renewed,) = shop.sender.call("sync_regenerate_token", "dst")
    with refused("invalid_token"):
        shop.pull("item")
    url = shop.sender.value("SELECT sync_get_config() ->> 'site_url'")
    (connection,) = shop.receiver.call("sync_connect", "SRC", f" {url}/ ", token=f"{renewed.token}\n")
    assert (connection.id, connection.name, connection.status) == (1, "src", "active")
    assert counts(shop.pull("item")) == {"item": (3, 0, 0, 0)}


def test_a_failed_connect_keeps_the_old_token(shop):
    url = shop.receiver.value("SELECT site_url FROM sync_connections")
    with refused("invalid_token"):
        shop.receiver.call("sync_connect", "src", url, token="a-guess")
    assert counts(shop.pull("item")) == {"item": (3, 0, 0, 0)}


def test_a_password_is_given_with_the_pull_or_kept_from_the_connect(shop):
    shop.sender.call("sync_update_connection", "dst", download_password="sésame")
    with refused("invalid_password", "wrong password"):
        shop.pull("item", password="sesame")
    assert counts(shop.pull("item", password="sésame")) == {"item": (3, 0, 0, 0)}

    with refused("invalid_password"):
        shop.receiver.call("sync_connect", "src", shop.invite, password="sesame")
    shop.receiver.call("sync_connect", "src", shop.invite, password="sésame")
    assert counts(shop.pull("item")) == {"item": (0, 0, 3, 0)}


def test_the_receiver_can_suspend_its_own_end(shop):
    shop.receiver.call("sync_suspend_connection", "src")
    with refused("connection_not_active", '"src" is suspended'):
        shop.pull("item")
    assert shop.sender.value("SELECT count(*) FROM sync_transfers") == 0


def test_a_forged_forwarding_header_does_not_pass_the_address_rule(shop):
    shop.sender.call("sync_update_connection", "dst", ip_whitelist="{192.0.2.7}")
    answer = list_tables(shop.sender, shop.token, headers={"X-Forwarded-For": "192.0.2.7"})
    assert answer.refusal == (403, "ip_not_allowed")
    assert "127.0.0.1" in answer.json["error"]


def test_a_peer_cannot_tell_which_forbidden_tables_exist(shop):
    shop.sender.run("CREATE TABLE salary (id int)")
    shop.sender.call("sync_update_connection", "dst", allowed_tables=["item*"])
    with refused("table_not_allowed") as existing:
        shop.pull("salary")
    with refused("table_not_allowed") as missing:
        shop.pull("wages")
    assert str(existing).replace("salary", "wages") == str(missing)
    with refused("table_not_found"):
        shop.pull("item_price")
    assert [table.table_name for table in shop.receiver.call("sync_list_tables", "src")] == ["public.item"]


def test_the_rate_limit_answers_429_and_a_pull_waits_it_out(shop):
    wait_until(lambda: (answer := list_tables(shop.sender, shop.token)).status == 429
               and answer.headers["Retry-After"] == "1" and answer.json["error_code"] == "rate_limited")
    assert counts(shop.pull("item")) == {"item": (3, 0, 0, 0)}
    assert any("waiting 1 s" in notice for notice in shop.receiver.notices)
    assert shop.sender.value("SELECT downloads_used FROM sync_connections") == 1


def test_a_pull_that_waits_for_the_rate_limit_can_be_cancelled(shop):
    shop.sender.call("sync_update_connection", "dst", rate_limit_requests_per_minute=1)
    pull = shop.receiver.in_background(lambda: shop.pull("item"))
    wait_until(lambda: any("waiting" in notice for notice in shop.receiver.notices))
    shop.receiver.cancel()
    with refused(None, "57014"):
        pull.result(timeout=5)
    wait_until(lambda: shop.receiver.column("SELECT status FROM sync_transfers") == ["cancelled"])


@pytest.mark.parametrize("route, body, status, code", [
    ("stream/tables", b"{", 400, "protocol_violation"),
    ("stream/tables", b"[]", 400, "missing_fields"),
    ("stream/rows", {"auth_token_hash": 7}, 400, "protocol_violation"),
    ("stream/rows", {"auth_token_hash": "0" * 64}, 401, "invalid_token"),
    ("stream/rows", None, 405, "wrong_method"),
    ("nothing", None, 404, "unknown_route"),
])
def test_a_bad_request_gets_its_status_and_reason(pair, route, body, status, code):
    answer = call_route(pair.sender, route, body)
    assert (answer.status, answer.json["success"], answer.json["error_code"]) == (status, False, code)


def test_the_status_routes(pair):
    assert call_route(pair.sender, "status").json == {
        "success": True, "enabled": True, "incoming_mode": "require_approval", "password_required": False,
        "stream_versions": [1], "steps": True}
    pair.sender.call("sync_suspend_connection", "dst")
    answer = call_route(pair.sender, "get-connection-status", {"auth_token_hash": credential_of(pair.token)})
    assert answer.json == {"success": True, "status": "suspended", "name": "dst"}
    pair.sender.call("sync_disable")
    assert call_route(pair.sender, "status").json["enabled"] is False
