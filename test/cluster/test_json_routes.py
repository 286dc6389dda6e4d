"""The JSON routes that read tables, as a plain HTTP client finds them."""

import json
import re
import subprocess
from base64 import b64encode

import pytest

from harness import PROJECT, credential_of, fetch
from harness.database import linguistic_collation


class Site:
    def __init__(self, database, **settings):
        (created,) = database.call("sync_create_connection", "dst", approve=True, **settings)
        self.token = created.token
        self.url = database.value("SELECT sync_get_config()")["site_url"]

    def post(self, route, table="item", **members):
        return fetch(f"{self.url}/phoenix_kit/sync/api/{route}",
                     {"auth_token_hash": credential_of(self.token), "table_name": table} | members)

    def pages(self, table="item", **members):
        position = {}
        while True:
            page = self.post("pull-data", table, paged=True, **members, **position).json
            yield page["data"]
            if not page["has_more"]:
                return
            position = {"after": page["next_after"], "cursor": page["cursor"]}


@pytest.fixture
def shop(sender):
    sender.run(f"""
        CREATE TABLE item (id int PRIMARY KEY, name varchar(20) NOT NULL DEFAULT 'new');
        INSERT INTO item SELECT n, 'item ' || n FROM generate_series(1, 25) n;
        CREATE SCHEMA sales;
        CREATE TABLE sales.line (item_id int REFERENCES item,
                                 note text COLLATE "{linguistic_collation(sender)}",
                                 PRIMARY KEY (note, item_id));
        CREATE TABLE log (at date)""")
    return sender


def ids(records):
    return [record["id"] for record in records]


def usage(database):
    return tuple(database.row("SELECT downloads_used, records_downloaded FROM sync_connections"))


def test_a_list_is_free_and_checksums_that_are_asked_for_cost_a_download(shop):
    shop.run("CREATE TABLE large AS SELECT generate_series(0, 10000) AS n")
    site = Site(shop, max_downloads=5)
    assert [(table["name"], table["row_count"], table["depends_on"], table["checksum"])
            for table in site.post("list-tables").json["tables"]] == [
        ("item", 25, [], None), ("large", 10001, [], None), ("log", 0, [], None), ("sales.line", 0, ["item"],
                                                                                   None)]
    assert usage(shop) == (0, 0)
    tables = site.post("list-tables", include_checksums=True).json["tables"]
    assert [table["checksum"] for table in tables] == [
        shop.value("SELECT md5(string_agg(t::text, '' ORDER BY t::text)) FROM item t"), None, "empty",
        "empty"]
    assert usage(shop) == (1, 0)


def test_a_list_has_by_default_the_checksums_that_cost_nothing(shop):
    site = Site(shop)

    def checksums(**members):
        tables = site.post("list-tables", **members).json["tables"]
        return {table["name"]: table["checksum"] for table in tables}

    item = shop.value("SELECT md5(string_agg(t::text, '' ORDER BY t::text)) FROM item t")
    assert checksums() == {"item": item, "log": "empty", "sales.line": "empty"}
    assert set(checksums(include_checksums=False).values()) == {None}

    shop.run("""INSERT INTO log VALUES (NULL);
                CREATE FUNCTION fails(date) RETURNS date STABLE STRICT LANGUAGE plpgsql
                AS 'BEGIN RETURN 1 / 0; END'""")
    shop.call("sync_update_connection", "dst", approval_mode="per_table", auto_approve_tables="item, log")
    assert checksums() == {"item": item, "log": shop.value("SELECT md5('()')"), "sales.line": None}
    shop.run("DELETE FROM log")
    shop.call("sync_update_connection", "dst", masks={"log.at": {"sql": "public.fails(at)"}})
    shop.run("INSERT INTO log VALUES (now())")
    assert checksums() == {"item": item, "log": None, "sales.line": None}
    assert usage(shop) == (0, 0)
    assert shop.rows("TABLE sync_transfers") == []


def test_a_phoenix_kit_receiver_that_reads_one_page_gets_the_whole_table_or_an_error(shop):
    site = Site(shop, max_records_per_request=24)

    def pull(**members):
        return fetch(f"{site.url}/phoenix_kit/sync/api/pull-data",
                     {"auth_token_hash": credential_of(site.token), "table_name": "item"} | members,
                     {"User-Agent": "PhoenixKit-Sync/1.0"})

    assert pull().refusal == (409, "incomplete_table")
    assert shop.column("SELECT error_reason FROM sync_transfers") == ["incomplete_table"]
    assert pull(paged=True).json["has_more"]
    assert site.post("pull-data").json["has_more"]
    shop.call("sync_update_connection", "dst", max_records_per_request=25)
    assert len(pull().json["data"]) == 25


def test_a_schema_reads_as_information_schema_has_it(shop):
    shop.run("""
        CREATE TYPE mood AS ENUM ('fine'); CREATE DOMAIN zip AS varchar(5);
        ALTER TABLE item ADD price numeric(8, 2), ADD at timestamptz(3), ADD tags varchar(9)[], ADD mood mood,
                         ADD zip zip, ADD moods mood[]""")
    members = ["column_name", "data_type", "is_nullable", "column_default", "character_maximum_length"]
    columns = Site(shop).post("table-schema").json["schema"]["columns"]
    assert [tuple(column[member] for member in members) for column in columns] == shop.rows(
        f"SELECT {', '.join(members)} FROM information_schema.columns WHERE table_name = 'item'"
        " ORDER BY ordinal_position")
    assert [column["element_type"] for column in columns if column["data_type"] == "ARRAY"] == [
        "character varying", "USER-DEFINED"]


def test_values_take_the_protocols_forms(sender):
    sender.run("""
        CREATE TABLE item AS SELECT 1 AS id, 1.50 AS price, '\\xff00'::bytea AS raw,
            '{"a": null}'::jsonb AS doc, 'ffffffff-ffff-ffff-ffff-ffffffffffff'::uuid AS ref,
            '2026-01-02 03:04:05.5+01'::timestamptz AS at, '2026-01-02'::date AS day,
            '1 year 00:00:01'::interval AS span, ARRAY[1.0, NULL] AS prices""")
    assert Site(sender).post("table-records").json["records"] == [{
        "id": 1, "price": "1.50", "raw": {"__phoenix_kit_binary__": "/wA="}, "doc": {"a": None},
        "ref": {"__phoenix_kit_binary__": b64encode(b"\xff" * 16).decode()},
        "at": "2026-01-02T02:04:05.5+00:00",
        "day": "2026-01-02", "span": "12 mons 0 days 1000000 microseconds", "prices": ["1.0", None]}]


def test_previews_share_one_download(shop):
    shop.run("INSERT INTO item SELECT generate_series(26, 200)")
    site = Site(shop, max_downloads=1)
    assert ids(site.post("table-records").json["records"]) == list(range(1, 11))
    assert ids(site.post("table-records", limit=999, offset="5").json["records"]) == list(range(6, 106))
    assert ids(site.post("table-records", ids=[7, "3", 999]).json["records"]) == [3, 7]
    assert ids(site.post("table-records", id_start=199).json["records"]) == [199, 200]
    assert usage(shop) == (1, 114)
    assert site.post("pull-data").refusal == (403, "download_limit_reached")


def test_the_pages_of_a_table_are_one_download(shop):
    site = Site(shop, max_records_per_request=10, max_downloads=2, max_records_total=100)
    assert [ids(page) for page in site.pages(id_start=3, id_end=22)] == [list(range(3, 13)),
                                                                         list(range(13, 23))]
    assert [len(page) for page in site.pages()] == [10, 10, 5]
    assert usage(shop) == (2, 45)
    assert shop.value("SELECT sum(records_transferred) FROM sync_transfers WHERE status = 'completed'") == 45


def test_paging_misses_no_row_of_a_composite_text_key(shop):
    shop.run("INSERT INTO sales.line SELECT n, note"
             " FROM generate_series(1, 3) n, unnest('{a,B,ä,Z,_}'::text[]) note")
    pages = Site(shop, max_records_per_request=2).pages("sales.line")
    assert sorted((record["item_id"], record["note"]) for page in pages for record in page) == sorted(
        shop.rows("TABLE sales.line"))


def test_paging_misses_no_row_whatever_the_keys_type(sender):
    keys = {"date": ["0044-03-15 BC", "2020-01-01", "infinity"], "float8": ["1e-320", "0.1", "NaN"],
            "bigint": ["-9223372036854775808", "9223372036854775806", "9223372036854775807"],
            "bytea": ["", "\\x00", "\\xff"], "text": ["", " 7", "007"], "mood": ["z", "a", "m"]}
    sender.run("CREATE TYPE mood AS ENUM ('z', 'a', 'm')")
    site = Site(sender, max_records_per_request=1)
    for kind, values in keys.items():
        sender.run(f"CREATE TABLE by_{kind} (id {kind} PRIMARY KEY);"
                   f"INSERT INTO by_{kind} SELECT unnest(%s::{kind}[])", values)
        assert [len(page) for page in site.pages(f"by_{kind}")] == [1, 1, 1], kind


def test_a_masked_key_is_paged_by_only_if_it_stays_a_key(shop):
    site = Site(shop, max_records_per_request=10, masks={"item.id": "hash"})
    assert len({key for page in site.pages() for key in ids(page)}) == 25
    # The mask is tried when it is set, so the rows that it makes equal come later.
    shop.run("DELETE FROM item WHERE id > 1")
    shop.call("sync_update_connection", "dst", masks={"item.id": {"sql": "id / 3"}})
    shop.run("INSERT INTO item SELECT n, 'item ' || n FROM generate_series(2, 25) n")
    assert site.post("pull-data").refusal == (400, "no_primary_key")
    assert len({record["name"] for offset in (0, 10, 20)
                for record in site.post("table-records", offset=offset).json["records"]}) == 25


def test_a_preview_too_large_for_memory_is_refused(sender):
    sender.run("CREATE TABLE item AS SELECT id, jsonb_build_array(repeat('x', 4 << 20)) AS doc"
               " FROM generate_series(1, 10) id")
    site = Site(sender)
    assert site.post("table-records").refusal == (413, "request_too_large")
    assert ids(site.post("table-records", limit=1).json["records"]) == [1]


def test_a_cursor_holds_only_for_its_own_table_place_and_filter(shop):
    site = Site(shop, max_records_per_request=10)
    first = site.post("pull-data").json
    assert (first["truncated"], first["filtered"], first["next_after"]) == (True, False, {"id": "10"})
    cursor = first["cursor"]
    for table, members in [("item", {"cursor": cursor,
                                     "after": {"id": "0"}}), ("item", {"cursor": "x" + cursor}),
                           ("item", {"cursor": cursor, "id_start": 1}), ("sales.line", {"cursor": cursor}),
                           ("item", {"after": {"name": "x"}}), ("item", {"after": {"id": "ten"}})]:
        assert site.post("pull-data", table, **members).refusal == (400, "invalid_cursor"), members
    assert ids(site.post("pull-data", after={"id": "20"}).json["data"]) == list(range(21, 26))
    assert usage(shop)[0] == 2


def test_each_fault_of_a_request_has_its_status_and_code(shop):
    shop.run("CREATE TABLE day (day date PRIMARY KEY); CREATE TABLE ref (id uuid PRIMARY KEY)")
    site = Site(shop, excluded_tables=["secret*"])
    for table, members, refusal in [
            (None, {}, (400, "missing_fields")),
            ("item", {"ids": []}, (400, "invalid_filter")),
            ("item", {"ids": list(range(1001))}, (400, "invalid_filter")),
            ("item", {"ids": ["1 OR true"]}, (400, "invalid_filter")),
            ("item", {"ids": [1], "id_end": 5}, (400, "invalid_filter")),
            ("ref", {"ids": ["no uuid"]}, (400, "invalid_filter")),
            ("ref", {"id_start": 1}, (400, "invalid_filter")),
            ("day", {"ids": ["2026-01-02"]}, (400, "unsupported_key_type")),
            ("sales.line", {"ids": [1]}, (400, "filter_needs_single_key")),
            ("log", {"ids": [1]}, (400, "no_primary_key")),
            ("item", {"auth_token_hash": site.token}, (401, "invalid_token")),
            ("secrets", {}, (403, "table_not_allowed")),
            ("peersync.connection", {}, (403, "table_not_allowed")),
            ('item"; --', {}, (404, "table_not_found"))]:
        for route in ("pull-data", "table-records"):
            assert site.post(route, table, **members).refusal == refusal, (route, table, members)
    assert site.post("pull-data", "log").refusal == (400, "no_primary_key")
    assert usage(shop) == (0, 0)


def test_one_approval_covers_all_pages_of_a_table_once(shop):
    site = Site(shop, approval_mode="require_approval", max_records_per_request=10)
    assert site.post("pull-data").refusal == (403, "approval_required")
    assert shop.column("SELECT records_requested FROM sync_transfers") == [25]
    shop.run("SELECT sync_approve_transfer(uuid) FROM sync_transfers")
    assert sum(map(len, site.pages())) == 25
    assert site.post("pull-data").refusal == (403, "approval_required")


def test_the_curl_examples_of_the_docs_work(shop):
    site = Site(shop, max_records_per_request=2)
    page = (PROJECT / "docs/http-api.md").read_text()
    blocks = re.findall(r"```(sh|json)\n(.*?)```", page, re.DOTALL)
    set_up = blocks[0][1].replace("https://db.example.com:7432/shop", site.url).replace("<token>", site.token)
    assert site.url in set_up and len(blocks) >= 7

    def without_changing_parts(text):
        return json.loads(re.sub(r'"cursor": ?"[^"]*"', '"cursor": ""', text))

    for (_, command), (_, shown) in zip(blocks[1::2], blocks[2::2], strict=True):
        output = subprocess.check_output(["sh", "-ec", set_up + command], text=True)
        assert without_changing_parts(output) == without_changing_parts(shown)
