"""Each rule of a connection, tried on each way that rows can leave."""

import pytest

from harness import credential_of, fetch
from harness.channel import Channel, Refused

STATUSES = {None: 200, "invalid_token": 401, "rate_limited": 429, "sync_disabled": 503}


class Peer:
    """Each way returns the reason that it was refused for, or None if it got what it asked for."""

    def __init__(self, sender):
        (created,) = sender.call("sync_create_connection", "dst", approve=True)
        self.url = sender.value("SELECT sync_get_config()")["site_url"]
        self.token = created.token
        self.uuid = created.uuid
        self.password = "none"

    def post(self, route, **members):
        answer = fetch(f"{self.url}/sync/api/{route}",
                       {"auth_token_hash": credential_of(self.token), "password": self.password} | members)
        assert ("Retry-After" in answer.headers) == (answer.status == 429)
        reason = None if answer.status == 200 else answer.json["error_code"]
        assert answer.status == STATUSES.get(reason, 403), reason
        return reason

    def stream(self):
        table = {"schema": "public", "name": "item", "columns": [{"name": "id", "type": "integer"}]}
        return self.post("stream/rows", version=1, encoding="UTF8", purpose="pull", strategy="skip",
                         tables=[table])

    def pull_data(self):
        return self.post("pull-data", table_name="item")

    def table_records(self):
        return self.post("table-records", table_name="item")

    def checksums(self):
        return self.post("list-tables", include_checksums=True)

    def websocket(self):
        try:
            channel = Channel.open(f"{self.url}/sync/websocket?token={self.token}&password={self.password}")
        except Refused as refusal:
            status, text = refusal.args
            assert status == 403
            return text[text.rindex("(") + 1:text.rindex(")")]
        with channel:
            channel.join(f"transfer:conn:{self.uuid}")
            return channel.request("records", table="item").get("error_code")


def update(settings):
    return f"SELECT sync_update_connection('dst', {settings})"


HOUR = "extract(hour FROM now() + '{} hours')::int"
# The statement that sets a rule, the reason that it gives, and the statement that lifts it.
RULES = [
    ("SELECT sync_disable()", "sync_disabled", "SELECT sync_enable()"),
    ("SELECT sync_suspend_connection('dst')", "connection_not_active",
     "SELECT sync_reactivate_connection('dst')"),
    (update("ip_whitelist => '{192.0.2.0/24}'"), "ip_not_allowed", update("reset => '{ip_whitelist}'")),
    (update(f"allowed_hours_start => {HOUR.format(2)}, allowed_hours_end => {HOUR.format(3)}"),
     "outside_allowed_hours", update("reset => '{allowed_hours_start,allowed_hours_end}'")),
    (update("download_password => 'secret'"), "invalid_password", update("download_password => 'none'")),
    (update("approval_mode => 'require_approval'"), "approval_required",
     update("reset => '{approval_mode}'")),
]
ROW_RULES = [
    (update("excluded_tables => '{item}'"), "table_not_allowed", update("reset => '{excluded_tables}'")),
    (update("allowed_tables => '{}'"), "table_not_allowed", update("allowed_tables => '{*}'")),
    ("CREATE ROLE idle; " + update("run_as => 'idle'"), "table_not_allowed", "GRANT SELECT ON item TO idle"),
    (update("max_records_total => (SELECT records_downloaded + 2 FROM sync_connections)"),
     "record_limit_reached", update("reset => '{max_records_total}'")),
]
WAYS = [Peer.stream, Peer.pull_data, Peer.table_records, Peer.checksums, Peer.websocket]
every_way = pytest.mark.parametrize("way", WAYS, ids=lambda way: way.__name__)


@pytest.fixture
def peer(sender):
    sender.run("CREATE TABLE item (id int PRIMARY KEY); INSERT INTO item VALUES (1), (2), (3)")
    return Peer(sender)


@every_way
def test_a_rule_refuses_until_it_is_lifted(sender, peer, way):
    for setting, reason, lifting in RULES + (ROW_RULES if way is not Peer.checksums else []):
        sender.run(setting)
        assert way(peer) == reason, setting
        sender.run(lifting)
        assert way(peer) is None, lifting


@every_way
def test_a_download_is_counted_and_recorded_and_the_last_one_ends_it(sender, peer, way):
    assert way(peer) is None
    rows = 0 if way is Peer.checksums else 3
    assert sender.rows("SELECT downloads_used, records_downloaded FROM sync_connections") == [(1, rows)]
    assert sender.rows("SELECT table_name, status, records_transferred, host(requester_ip)"
                       " FROM sync_transfers") == [
        ("public.item", "completed", rows, "127.0.0.1")]
    sender.run("UPDATE peersync.usage SET previews_paid_until = now(); " + update("max_downloads => 1"))
    assert way(peer) == "download_limit_reached"


@every_way
def test_rate_date_token_and_revocation_hold(sender, peer, way):
    sender.run(update("rate_limit_requests_per_minute => 2"))
    assert [way(peer) for _ in range(3)][::2] == [None, "rate_limited"]
    sender.run("UPDATE peersync.connection SET expires_at = now()")
    assert way(peer) == "connection_expired"
    (renewed,) = sender.call("sync_regenerate_token", "dst")
    assert way(peer) == "invalid_token"
    peer.token = renewed.token
    sender.call("sync_revoke_connection", "dst")
    assert way(peer) == "connection_not_active"


def test_row_filters_and_masks_hold_on_every_way(sender, peer):
    sender.run("ALTER TABLE item ADD note text DEFAULT 'private', ADD pin text DEFAULT '1234'")
    sender.call("sync_update_connection", "dst", row_filters={"item": "id < 3"},
                masks={"item.note": "null", "item.pin": "omit"})
    visible = [{"id": 1, "note": None}, {"id": 2, "note": None}]

    def post(route, **members):
        return fetch(f"{peer.url}/sync/api/{route}",
                     {"auth_token_hash": credential_of(peer.token), "table_name": "item"} | members).json

    assert post("pull-data")["data"] == post("table-records")["records"] == visible
    assert post("table-records", ids=[3])["records"] == []
    assert [column["name"] for column in post("table-schema")["schema"]["columns"]] == ["id", "note"]
    (listed,) = post("list-tables", include_checksums=True)["tables"]
    assert (listed["row_count"], listed["checksum"]) == (2, sender.value("SELECT md5('(1,)(2,)')"))
    with Channel.open(f"{peer.url}/sync/websocket?token={peer.token}") as channel:
        channel.join(f"transfer:conn:{peer.uuid}")
        assert channel.request("records", table="item")["records"] == visible
        assert channel.request("count", table="item") == {"count": 2}
