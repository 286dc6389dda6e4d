"""Pulling from a PhoenixKitSync site, which is a stand-in here."""

from base64 import b64encode
from contextlib import ExitStack, closing

import pytest
from phoenix_kit_sender import CODE, TOKEN, PhoenixKitSender

from harness import counts, refused, wait_until
from harness.routes import call_route

WAYS = {"paging": (True, {"token": TOKEN}), "truncating": (False, {"token": TOKEN}),
        "websocket": (False, {"code": CODE}), "paging_websocket": (True, {"code": CODE})}
every_way = pytest.mark.parametrize("way", WAYS)


def binary(data):
    return {"__phoenix_kit_binary__": b64encode(data).decode()}


def items(count):
    return {"item": ({"id": "bigint", "name": "text"}, [{"id": n, "name": f"item {n}"}
                                                        for n in range(count)])}


@pytest.fixture
def connect(receiver):
    receiver.run("CREATE TABLE item (id bigint PRIMARY KEY, name text)")
    with ExitStack() as senders:
        def start(way, tables, **options):
            pages, secret = WAYS[way]
            sender = senders.enter_context(closing(PhoenixKitSender(tables, pages=pages, **options)))
            receiver.call("sync_connect", "kit", sender.url, **secret)
            return sender
        yield start


def pull(receiver, *arguments, **options):
    return counts(receiver.call("sync_pull", "kit", *arguments, **options))


@every_way
@pytest.mark.parametrize("count", [0, 120, 350])
def test_a_table_arrives_whole_whatever_the_senders_limit(receiver, connect, way, count):
    connect(way, items(count))
    assert pull(receiver, "Item") == {"item": (count, 0, 0, 0)}
    assert receiver.value("SELECT count(*) FROM item WHERE name = 'item ' || id") == count


@every_way
def test_values_are_read_by_type_and_lose_nothing(receiver, connect, way):
    cases = [("bigint", 9007199254740993, "9007199254740993"),
             ("numeric", "12345678901234567890.10", "12345678901234567890.10"),
             ("numeric", {"__type__": "decimal", "value": "1.50"}, "1.50"),
             ("double precision", 0.1, "0.1"),
             ("boolean", False, "false"),
             ("text", 'a "b"\\u0000 \n\U0001F600', 'a "b"\\u0000 \n\U0001F600'),
             ("text", None, None),
             ("bytea", binary(b"\xff\x00"), "\\xff00"),
             ("bytea", "\\x\0é", "\\x5c7800c3a9"),
             ("uuid", binary(b"\xff" * 16), "ffffffff-ffff-ffff-ffff-ffffffffffff"),
             ("uuid", "\0" * 15 + "\1", "00000000-0000-0000-0000-000000000001"),
             ("uuid", "00000000-0000-0000-0000-000000000002", "00000000-0000-0000-0000-000000000002"),
             ("timestamp with time zone", "2026-01-02T03:04:05.678901Z", "2026-01-02 03:04:05.678901+00"),
             ("timestamp without time zone", {"__type__": "datetime", "value": "2026-01-02T03:04:05"},
              "2026-01-02 03:04:05"),
             ("date", "-0043-03-15", "0044-03-15 BC"),
             ("date", {"__type__": "date", "value": "0000-02-29"}, "0001-02-29 BC"),
             ("timestamp with time zone", "-0001-01-02T03:04:05Z", "0002-01-02 03:04:05+00 BC"),
             ("timestamp without time zone", "-infinity", "-infinity"),
             ("bit varying", "01", "0011000000110001"),
             ("bit varying", binary(b"\xff\x01"), "1111111100000001"),
             ("interval", "14 mons 3 days 14706000007 microseconds", "1 year 2 mons 3 days 04:05:06.000007"),
             ("jsonb", {"n": 10**30, "__type__": "mine"}, '{"n": 1' + "0" * 30 + ', "__type__": "mine"}'),
             ("jsonb", "123", '"123"'),
             ("text[]", [["a,b", None], ['"', "NULL"]], '{{"a,b",NULL},{"\\"","NULL"}}'),
             ("bytea[]", [binary(b"\xff"), "a"], '{"\\\\xff","\\\\x61"}')]
    columns = {f"c{n}": kind for n, (kind, _, _) in enumerate(cases)}
    connect(way, {"odd": (columns, [dict(zip(columns, (sent for _, sent, _ in cases)))])})
    pull(receiver, "odd", create_missing=True)
    arrived = receiver.row(f"SELECT {', '.join(f'{name}::text' for name in columns)} FROM odd")
    assert list(arrived) == [expected for _, _, expected in cases]
    has_key = receiver.value("SELECT relhasindex FROM pg_class WHERE relname = 'odd'")
    assert has_key == (way != "truncating")


def test_bits_that_the_sender_could_only_print_are_refused(receiver, connect):
    connect("websocket", {"odd": ({"id": "integer", "v": "bit varying"}, [{"id": 1, "v": "<<5::size(3)>>"}])})
    with refused("inexact_value", "bit string"):
        pull(receiver, "odd", create_missing=True)


def test_a_type_that_the_sender_does_not_name_is_the_targets_or_else_text(receiver, connect):
    columns = {"id": "integer", "mood": "USER-DEFINED", "docs": "ARRAY", "refs": "ARRAY", "raws": "ARRAY"}
    connect("truncating", {"odd": (columns, [
        {"id": 1, "mood": "fine", "docs": ["123"], "refs": [binary(b"\xff" * 16)], "raws": ["\\x41"]}])})
    receiver.run("CREATE TABLE odd (docs jsonb[], refs uuid[], raws bytea[])")
    pull(receiver, "odd", create_missing=True)
    assert receiver.row("SELECT mood, docs[1], refs[1]::text, raws[1] FROM odd") == (
        "fine", "123", "ffffffff-ffff-ffff-ffff-ffffffffffff", b"\\x41")
    assert "type of public.odd.mood: the sender does not name it, so it is text" in receiver.notices[-1]


def test_a_full_page_of_a_wide_table_arrives(receiver, connect):
    columns = {f"c{n}": "text" for n in range(110)}
    records = [dict.fromkeys(columns) | {"c0": str(n)} for n in range(10_000)]
    connect("paging", {"wide": (columns, records)}, row_limit=10_000)
    assert pull(receiver, "wide", create_missing=True) == {"wide": (10_000, 0, 0, 0)}


def test_a_value_that_the_sender_cannot_send_stops_the_pull(receiver, connect):
    tables = items(2)
    tables["item"][1][1]["name"] = {"__phoenix_kit_unsupported__": "Postgrex.Range"}
    connect("paging", tables)
    with refused("inexact_value", "Postgrex.Range", 'column "name"'):
        pull(receiver, "item")
    assert pull(receiver, "item", omit_columns=["item.name"]) == {"item": (2, 0, 0, 0)}


@every_way
def test_tables_can_be_listed_and_previewed(receiver, connect, way):
    connect(way, items(350))
    assert [table.table_name for table in receiver.call("sync_list_tables", "kit")] == ["public.item"]
    assert receiver.column("SELECT data_type FROM sync_get_schema('item', 'kit')") == ["bigint", "text"]
    assert receiver.column("SELECT sync_export_records('item', 150, 7, 'kit')") == items(157)["item"][1][7:]
    with refused("table_not_found", "nowhere"):
        pull(receiver, "nowhere")


@every_way
def test_mirror_deletes_only_by_a_listing_that_is_sure_to_be_whole(receiver, connect, way):
    sender = connect(way, items(50))
    receiver.run("INSERT INTO item VALUES (-1, 'only here')")
    assert pull(receiver, "item", "mirror") == {"item": (50, 0, 0, 1)}
    sender.tables = items(2000)
    if sender.pages:
        assert pull(receiver, "item", "mirror") == {"item": (1950, 0, 50, 0)}
    else:
        with refused("incomplete_table", "mirror"):
            pull(receiver, "item", "mirror")


def test_a_cut_table_that_shrinks_to_the_cut_is_not_taken_for_whole(receiver, connect):
    sender = connect("truncating", items(121))
    receiver.run("INSERT INTO item VALUES (120, 'item 120')")
    sender.after_rows = lambda: sender.tables.update(item=(items(0)["item"][0], items(121)["item"][1][1:]))
    assert pull(receiver, "item", "mirror") == {"item": (119, 0, 1, 0)}


def test_a_job_outlasts_a_rate_limit_and_a_proxy_that_is_down(receiver, connect):
    receiver.run(f"ALTER DATABASE {receiver.name} SET peersync.job_retry_delay = '50ms'")
    connect("paging", items(5)).outages = [429, 502]
    job = receiver.value("SELECT sync_pull_async('kit', 'item')")
    assert counts(receiver.call("sync_wait", job)) == {"item": (5, 0, 0, 0)}
    assert receiver.value("SELECT attempts FROM sync_jobs") == 2


@pytest.mark.parametrize("way", ["truncating", "websocket"])
@pytest.mark.parametrize("change", [lambda records: records.pop(0),
                                    lambda records: records.insert(0, records.pop())],
                         ids=["skips", "repeats"])
def test_a_table_that_shifts_between_pages_is_never_reported_whole(receiver, connect, way, change):
    sender = connect(way, items(350))
    sender.before_page = lambda offset: 0 < offset <= 120 and change(sender.tables["item"][1])
    with refused("incomplete_table"):
        pull(receiver, "item")
    assert receiver.value("SELECT count(*) FROM item") == 0


def test_a_filter_on_the_key_is_sent_and_any_other_refused(receiver, connect):
    connect("paging", items(350))
    assert pull(receiver, "item", filter="id IN (1, 2, 999)") == {"item": (2, 0, 0, 0)}
    assert pull(receiver, "item", "mirror", filter="id > 1 AND id <= 300") == {"item": (298, 0, 1, 0)}
    for condition in ("name = 'item 1'", "id = 1 OR id > 5", "id > 1.5"):
        with refused("invalid_filter", "PhoenixKit"):
            pull(receiver, "item", filter=condition)


def test_a_sender_that_ignores_filters_is_found_out(receiver, connect):
    connect("websocket", items(5))
    with refused("invalid_filter", "does not apply filters"):
        pull(receiver, "item", filter="id = 1")


def test_a_sender_that_registered_is_asked_to_activate_its_end(receiver):
    with closing(PhoenixKitSender(items(2), pages=False)) as sender:
        sender.is_pending = True
        call_route(receiver, "register-connection",
                   {"sender_url": sender.url, "connection_name": "kit", "auth_token": TOKEN})
        assert sender.requests == []
        receiver.call("sync_approve_connection", "kit")
        assert pull(receiver, "item", create_missing=True) == {"item": (2, 0, 0, 0)}


def test_a_table_that_is_listed_twice_is_one_table(receiver, connect):
    connect("truncating", items(2)).times_listed = 2
    assert pull(receiver, "item") == {"item": (2, 0, 0, 0)}


def test_the_sender_lists_its_tables_again_only_if_one_has_changed(receiver, connect):
    tables = {f"t{count}": items(count)["item"] for count in (0, 1, 110, 120, 250)}
    sender = connect("truncating", tables)
    assert pull(receiver, "*", create_missing=True) == {
        name: (len(records), 0, 0, 0) for name, (_, records) in tables.items()}
    assert sender.requests.count("api/list-tables") == 1

    sender.after_rows = lambda: tables.update(t120=items(121)["item"])
    assert pull(receiver, "t120") == {"t120": (1, 0, 120, 0)}
    assert sender.requests.count("api/list-tables") == 3


def test_a_release_that_crashes_on_request_schema_is_never_asked(receiver, connect):
    row = {"id": 1, "tags": ["a", None], "doc": {"n": 10**30}, "born": "-0043-03-15"}
    sender = connect("websocket", items(350) | {"odd": ({}, [row]), "empty": ({}, [])}, release="0.1.0")
    with refused("not_supported", "public.odd", "crashes", "without create_missing"):
        pull(receiver, "odd", create_missing=True)

    receiver.run("""CREATE TABLE odd (id int PRIMARY KEY, tags text[], doc jsonb, born date);
                    CREATE TABLE empty (id int PRIMARY KEY); INSERT INTO empty VALUES (1)""")
    assert pull(receiver, "*", "overwrite") == {
        "item": (350, 0, 0, 0), "odd": (1, 0, 0, 0), "empty": (0, 0, 0, 0)}
    assert receiver.row("SELECT tags, doc, born::text FROM odd") == (row["tags"], row["doc"], "0044-03-15 BC")
    assert pull(receiver, "odd, empty", "mirror", create_missing=True, max_delete_percent=100) == {
        "odd": (0, 0, 1, 0), "empty": (0, 0, 0, 1)}
    assert "request:schema" not in sender.requests


def test_a_sender_that_does_not_tell_its_quota_is_not_said_to_have_none(receiver, connect):
    connect("paging", {})
    with refused("not_supported", "does not tell its quota"):
        receiver.call("sync_quota", "kit")


def test_a_wrong_token_or_code_is_named(receiver, connect):
    sender = connect("websocket", {})
    with refused("invalid_token", "Invalid connection", "new token or code"):
        receiver.call("sync_connect", "other", sender.url + "/phoenix_kit/", token="wrong")
    with refused("invalid_code", "used"):
        receiver.call("sync_connect", "other", sender.url, code=CODE)


def test_a_codes_socket_serves_every_session_until_disconnect(new_server):
    receiver = new_server({"peersync.stall_timeout": "600ms"}).create_database()
    with closing(PhoenixKitSender(items(5), pages=False)) as sender:
        receiver.call("sync_connect", "kit", sender.url, code=CODE)
        wait_until(lambda: sender.requests.count("heartbeat") > 5)
        assert pull(receiver.session(), "*", create_missing=True) == {"item": (5, 0, 0, 0)}
        assert sender.open_sockets == 1
        receiver.call("sync_disconnect", "kit")
        wait_until(lambda: sender.open_sockets == 0)
