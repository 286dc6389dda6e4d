"""The WebSocket channel as a server."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from wsproto.events import CloseConnection, Ping, Pong, TextMessage

from harness import PROJECT, fetch, wait_until
from harness.channel import Channel, Refused

NODE_MODULES = PROJECT / "build/node/node_modules"


@pytest.fixture
def url(sender):
    sender.run("""
        CREATE TABLE item (id int PRIMARY KEY, ref uuid, price numeric(8, 2));
        INSERT INTO item SELECT n, md5(n::text)::uuid, n FROM generate_series(1, 2500) n""")
    return sender.value("SELECT sync_get_config()")["site_url"] + "/phoenix_kit/sync/websocket"


def joined_by_token(sender, url, **settings):
    (created,) = sender.call("sync_create_connection", "dst", approve=True, **settings)
    channel = Channel.open(f"{url}?vsn=2.0.0&token={created.token}")
    assert channel.join(f"transfer:conn:{created.uuid}") == {"status": "ok", "response": {}}
    return channel


def page_sizes(channel):
    sizes = []
    while True:
        page = channel.request("records", table="item", offset=sum(sizes), limit=5000)
        sizes.append(len(page["records"]))
        if not page["has_more"]:
            return sizes


@pytest.mark.parametrize("settings, limit, sent",
                         [({"max_records_per_request": 100}, 500, 100), ({}, 2000, 1000)])
def test_a_client_that_steps_over_the_end_of_a_short_page_is_told(sender, url, settings, limit, sent):
    sender.run("CREATE TABLE other (id int)")
    with joined_by_token(sender, url, **settings) as channel:
        assert len(channel.request("records", table="item", limit=limit)["records"]) == sent
        assert channel.request("records", table="other", offset=limit)["records"] == []
        for _attempt in range(2):
            refusal = channel.request("records", table="item", offset=limit, limit=limit)
            assert refusal["error_code"] == "incomplete_table"
            assert f"skip {limit - sent} rows" in refusal["error"]
        for offset in (sent, limit):
            (record,) = channel.request("records", table="item", offset=offset, limit=1)["records"]
            assert record["id"] == offset + 1


def test_every_event_has_its_response(sender, url):
    with joined_by_token(sender, url) as channel:
        assert channel.request("capabilities")["capabilities"] == {
            "version": "1.0.0", "features": ["list_tables", "get_schema", "fetch_records"]}
        assert channel.request("tables") == {"tables": [{"name": "item", "estimated_count": 2500}]}
        assert channel.request("count", table="item") == {"count": 2500}
        schema = channel.request("schema", table="item")["schema"]
        assert (schema["table"], schema["schema"], schema["primary_key"]) == ("item", "public", ["id"])
        assert [(column["name"], column["type"], column["primary_key"], column["precision"], column["scale"])
                for column in schema["columns"]][::2] == [("id", "integer", True, None, None),
                                                          ("price", "numeric", False, 8, 2)]
        assert channel.request("records", table="item", offset=1, limit=1) == {
            "offset": 1, "has_more": True,
            "records": [{"id": 2, "ref": "c81e728d-9d4c-2f63-6f06-7f89cc14862c", "price": "2.00"}]}
        assert len(channel.request("records", table="item")["records"]) == 100
        assert [channel.request(what, **payload)["error_code"]
                for what, payload in [("count", {"table": "nowhere"}), ("count", {}), ("magic", {})]] == [
            "table_not_found", "missing_fields", "unknown_route"]


def test_a_table_is_read_to_its_end_on_one_approval_and_the_last_download(sender, url):
    with joined_by_token(sender, url, max_downloads=1, approval_mode="require_approval") as channel:
        assert channel.request("records", table="item")["error_code"] == "approval_required"
        sender.run("SELECT sync_approve_transfer(uuid) FROM sync_transfers")
        assert page_sizes(channel) == [1000, 1000, 500]
        assert channel.request("records", table="item", offset=2500)["records"] == []
        assert channel.request("records", table="item")["error_code"] == "approval_required"


def test_a_key_that_its_mask_makes_null_loses_no_row(sender, url):
    sender.run("ALTER TABLE item ALTER id TYPE text")
    mask = {"sql": "CASE WHEN price IS NOT NULL THEN id END"}
    with joined_by_token(sender, url, masks={"item.id": mask}) as channel:
        sender.run("UPDATE item SET price = NULL")
        assert page_sizes(channel) == [1000, 1000, 500]


def test_a_revocation_stops_a_socket_that_is_open(sender, url):
    with joined_by_token(sender, url) as channel:
        assert channel.request("records", table="item")["has_more"]
        sender.call("sync_revoke_connection", "dst")
        assert channel.request("records", table="item", offset=100)["error_code"] == "connection_not_active"


def test_a_code_opens_one_socket_and_its_connection_ends_with_that(sender, url):
    (made,) = sender.call("sync_create_code")
    assert fetch(f"{url}?code={made.code}").refusal == (400, "protocol_violation")
    with Channel.open(f"{url}?vsn=2.0.0&code={made.code}") as channel:
        channel.send(None, "1", f"transfer:{made.code}", "request:tables", {"ref": "early"})
        assert channel.receive()[4]["status"] == "error"
        assert channel.join("transfer:AAAAAAAA") == {"status": "error",
                                                     "response": {"reason": "code_mismatch"}}
        assert channel.join(f"transfer:{made.code}")["status"] == "ok"
        assert page_sizes(channel) == [1000, 1000, 500]
        with pytest.raises(Refused, match="403.*invalid_code"):
            Channel.open(f"{url}?vsn=2.0.0&code={made.code}")
    wait_until(lambda: not sender.rows("TABLE sync_connections"))


@pytest.mark.parametrize("rows", [0, 3, 1000])
def test_a_page_of_any_size_is_one_frame(sender, url, rows):
    sender.run(f"CREATE TABLE wide AS SELECT n AS id, repeat('x', 4000) FROM generate_series(1, {rows}) n;"
               "ALTER TABLE wide ADD PRIMARY KEY (id)")
    with joined_by_token(sender, url) as channel, channel.socket.makefile("rb") as frames:
        channel.send("1", "2", channel.topic, "request:records", {"table": "wide", "limit": 1000, "ref": "r"})
        kind, length = frames.read(2)
        if length >= 126:
            length = int.from_bytes(frames.read(2 if length == 126 else 8), "big")
        assert (kind, len(json.loads(frames.read(length))[4]["records"])) == (0x81, rows)


def test_pings_fragments_and_closing_follow_the_standard(sender, url):
    with joined_by_token(sender, url) as channel:
        heartbeat = json.dumps([None, "7", "phoenix", "heartbeat", {}])
        channel.send_event(TextMessage(heartbeat[:9], message_finished=False))
        channel.send_event(Ping(b"there?"))
        assert channel.next_event() == Pong(b"there?")
        channel.send_event(TextMessage(heartbeat[9:]))
        assert channel.receive() == [None, "7", "phoenix", "phx_reply", {"status": "ok", "response": {}}]
        channel.send_event(CloseConnection(1000))
        assert channel.next_event().code == 1000


@pytest.mark.parametrize("message", ["not json", "[1, 2]", "x" * 40_000], ids=["text", "shape", "size"])
def test_a_message_that_is_no_frame_closes_the_socket(sender, url, message):
    with joined_by_token(sender, url) as channel:
        channel.send_event(TextMessage(message))
        assert channel.next_event().code == 1011


@pytest.mark.skipif(not NODE_MODULES.is_dir(), reason="scripts/install-packages ci has not fetched phoenix")
def test_phoenixs_own_client_reads_a_table(sender, url):
    (made,) = sender.call("sync_create_code")
    output = subprocess.check_output(
        ["node", Path(__file__).with_name("phoenix_client.js"),
         url.replace("http:", "ws:").removesuffix("/websocket"), made.code, "item"],
        env=os.environ | {"NODE_PATH": str(NODE_MODULES)}, timeout=60)
    assert json.loads(output) == {"ids": list(range(1, 2501)), "heartbeat": "ok"}
