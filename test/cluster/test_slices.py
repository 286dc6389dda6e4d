"""Row filters and masks: the real values never leave."""

import pytest

from harness import Pair, counts, credential_of, refused, wait_until
from harness.channel import Channel
from harness.routes import call_route, list_tables

SCHEMA = """
    CREATE TABLE customer (
        id int PRIMARY KEY, tenant int, email varchar(40) UNIQUE, code varchar(3) UNIQUE, name text,
        greeting text, pin text);
    CREATE TABLE purchase (id int PRIMARY KEY, tenant int, note text,
                           customer_id bigint REFERENCES customer)"""
FILTERS = {"customer": "tenant = 7", "purchase": "tenant = 7"}
MASKS = {"customer.id": "hash", "purchase.customer_id": "hash", "*.email": "email", "*.code": "hash",
         "*.name": "name", "*.pin": "omit"}


@pytest.fixture
def shop(sender, receiver):
    """Whatever must not leave has MARKER in it."""
    sender.run(SCHEMA.replace("greeting text", "greeting text GENERATED ALWAYS AS ('Dear ' || name) STORED"))
    receiver.run(SCHEMA)
    sender.run("""
        ALTER TABLE customer ALTER pin SET DEFAULT 'MARKER', ALTER name SET DEFAULT 'MARKER';
        INSERT INTO customer (id, tenant, email, code, name)
        SELECT n, 7 + n % 2, 'MARKER' || n || '@example.org', to_char(n, 'FM000'), 'MARKER ' || n
        FROM generate_series(0, 999) AS n;
        INSERT INTO purchase SELECT id, tenant, CASE tenant WHEN 8 THEN 'MARKER' END, id FROM customer""")
    return Pair(sender, receiver).connect(row_filters=FILTERS, masks=MASKS)


def test_a_slice_keeps_its_keys_and_joins_and_a_repeat_writes_nothing(shop):
    assert counts(shop.pull("*", "overwrite")) == {"customer": (500, 0, 0, 0), "purchase": (500, 0, 0, 0)}
    assert shop.receiver.row("""
        SELECT count(DISTINCT email), count(DISTINCT code), count(pin), bool_and(greeting = 'Dear ' || name),
               count(*) FILTER (WHERE purchase.id = customer.id)
        FROM customer JOIN purchase ON customer_id = customer.id""") == (500, 500, 0, True, 1)
    assert counts(shop.pull("*", "overwrite")) == {"customer": (0, 0, 500, 0), "purchase": (0, 0, 500, 0)}
    assert any("masked" in notice and "email" in notice for notice in shop.receiver.notices)


def test_no_route_lets_a_marker_out(shop):
    shop.pull()
    empty = shop.receiver.server.create_database()
    empty.call("sync_connect", "src", shop.invite)
    empty.call("sync_pull", "src", "*", create_missing=True)
    seen = [shop.receiver.dump(), empty.dump(), list_tables(shop.sender, shop.token).body.decode()]
    for table in ("customer", "purchase"):
        seen.append(str(shop.receiver.call("sync_get_schema", table, "src")))
        seen.append(str(shop.receiver.call("sync_export_records", table, connection="src")))
    assert all("tenant" in text or "row_count" in text for text in seen)
    assert [text[max(text.find("MARKER") - 80, 0):][:160] for text in seen if "MARKER" in text] == []
    assert "pin" not in empty.column("SELECT attname FROM pg_attribute WHERE attrelid = 'customer'::regclass")
    assert shop.receiver.rows("SELECT row_count, size_bytes FROM sync_list_tables('src')") == [(500, 0)] * 2


def post(pair, route, **members):
    return call_route(pair.sender, route, {"auth_token_hash": credential_of(pair.token), **members})


def test_no_json_route_and_no_websocket_lets_a_marker_out(shop):
    (connection,) = shop.sender.call("sync_update_connection", "dst", max_records_per_request=100)
    url = f"{shop.sender.server.url}/{shop.sender.name}/sync/websocket?token={shop.token}"
    with Channel.open(url) as channel:
        channel.join(f"transfer:conn:{connection.uuid}")
        for table in ("customer", "purchase"):
            answers = [post(shop, route, table_name=table)
                       for route in ("table-schema", "table-records", "pull-data")]
            assert [answer.status for answer in answers] == [200] * 3
            page = answers[-1].json
            assert page["next_after"] == {"id": str(page["data"][-1]["id"])}
            replies = [channel.request(event, table=table) for event in ("schema", "count", "records")]
            assert replies[1]["count"] == 500 and replies[2]["records"] == page["data"]
            assert "MARKER" not in str([answer.body for answer in answers]) + str(replies)


def test_checksums_do_not_move_with_what_is_hidden(shop):
    def checksums():
        listed = post(shop, "list-tables", include_checksums=True).json["tables"]
        return [table["checksum"] for table in listed]

    before = checksums()
    shop.sender.run("UPDATE customer SET pin = 'other'; UPDATE purchase SET note = 'other' WHERE tenant = 8")
    assert checksums() == before
    shop.sender.run("UPDATE purchase SET note = 'other'")
    assert checksums() != before


@pytest.mark.parametrize("table, probe", [
    ("customer", "email LIKE 'MARKER%'"),
    ("customer", "name = 'MARKER 2'"),
    ("customer", "greeting = 'Dear MARKER 2'"),
    ("customer", "pin = 'MARKER'"),
    ("purchase", "tenant = 8"),
    # Comparing these arrays raises an error, but only the hidden rows have one.
    ("purchase", "docs = '{1}'"),
])
def test_a_peers_filter_sees_only_what_the_peer_gets(shop, table, probe):
    shop.both("ALTER TABLE purchase ADD docs json[]")
    shop.sender.run("UPDATE purchase SET docs = '{2}' WHERE tenant = 8")
    costly = "tenant = 7 AND id >= (SELECT min(id) FROM purchase AS other WHERE other.id = purchase.id)"
    shop.sender.call("sync_update_connection", "dst", row_filters={**FILTERS, "purchase": costly})
    if "pin" in probe:
        with refused("invalid_filter"):
            shop.pull(table, filter=probe)
    else:
        assert counts(shop.pull(table, filter=probe)) == {table: (0, 0, 0, 0)}


def test_pages_are_in_the_order_of_the_masked_key_and_as_the_preview_shows(shop):
    page = shop.receiver.column("SELECT sync_export_records('customer', 20, 0, 'src')")
    assert [record["id"] for record in page] == sorted(record["id"] for record in page)
    assert page == shop.sender.column("SELECT sync_preview('dst', 'customer', 20)")


def test_an_error_does_not_quote_a_hidden_value(shop):
    shop.sender.call("sync_update_connection", "dst", row_filters={"purchase": "note::int IS NULL"})
    with refused("peer_failed", "22P02") as error:
        shop.pull("purchase")
    assert "MARKER" not in str(error) + str(shop.sender.rows("TABLE sync_transfers"))
    assert "MARKER" in shop.sender.server.unchecked_log()


def test_a_mask_that_stops_fitting_stops_the_export(shop):
    shop.sender.run("ALTER TABLE customer ALTER code TYPE numeric USING code::numeric")
    with refused("invalid_mask", '"*.code"'):
        shop.pull("customer")
    assert shop.receiver.value("SELECT count(*) FROM customer") == 0


def test_each_connection_has_masks_of_its_own_which_outlast_its_token(shop):
    def emails(connection):
        return set(shop.sender.column("SELECT sync_preview(%s, 'customer', NULL) ->> 'email'", connection))

    before = emails("dst")
    shop.sender.call("sync_create_connection", "other", masks=MASKS)
    shop.sender.call("sync_regenerate_token", "dst")
    assert emails("dst") == before and len(before) == 500
    assert emails("other").isdisjoint(before)


def test_a_mask_on_a_partition_holds_in_its_parent(sender, receiver):
    sender.run("""
        CREATE TABLE event (id int PRIMARY KEY, who text) PARTITION BY RANGE (id);
        CREATE TABLE recent (who text, id int NOT NULL);
        ALTER TABLE event ATTACH PARTITION recent DEFAULT;
        INSERT INTO event VALUES (1, 'MARKER')""")
    receiver.run("CREATE TABLE event (id int PRIMARY KEY, who text)")
    Pair(sender, receiver).connect(masks={"recent.who": {"constant": "someone"}}).pull("event")
    assert receiver.rows("TABLE event") == [(1, "someone")]


def test_a_column_that_only_a_partition_generates_gives_nothing_away(sender):
    # Since PostgreSQL 16 a partition can differ from its parent only in the expression.
    is_new = sender.connection.info.server_version >= 160000
    in_parent = "GENERATED ALWAYS AS (id::text) STORED" if is_new else ""
    sender.run(f"""
        CREATE TABLE event (id int, who text, label text {in_parent}) PARTITION BY LIST (id);
        CREATE TABLE recent (id int, who text, label text GENERATED ALWAYS AS (upper(who)) STORED);
        ALTER TABLE event ATTACH PARTITION recent DEFAULT;
        INSERT INTO recent VALUES (1, 'marker')""")
    sender.call("sync_create_connection", "dst", masks={"event.who": {"constant": "someone"}})
    assert sender.value("SELECT sync_preview('dst', 'event')") == {"id": 1, "who": "someone"}
    assert sender.value("SELECT sync_preview('dst', 'recent') ->> 'label'") == "SOMEONE"


@pytest.mark.parametrize("move, new_name", [
    ("ALTER TABLE crm.person RENAME TO demo_person", "crm.demo_person"),
    ("ALTER TABLE crm.person SET SCHEMA public", "public.person"),
    ("ALTER SCHEMA crm RENAME TO demo", "demo.person"),
])
def test_a_table_that_takes_a_kept_name_stays_masked(sender, move, new_name):
    sender.run("CREATE SCHEMA crm; CREATE TABLE crm.person AS SELECT 'MARKER' AS email")
    kept = {entry: "keep" for entry in ("demo_*.email", "public.*.email", "demo.*.email")}
    sender.call("sync_create_connection", "dst", masks={"*.email": "null", **kept})
    sender.run(move)
    assert sender.value("SELECT sync_preview('dst', %s)", new_name) == {"email": None}

    for masks in (kept, {"*.email": "null", **kept}):
        sender.call("sync_update_connection", "dst", masks=masks)
    assert sender.value("SELECT sync_preview('dst', %s)", new_name) == {"email": "MARKER"}


def test_a_request_that_waits_for_a_rename_does_not_go_by_the_old_names(shop):
    migration = shop.sender.session()
    migration.run("BEGIN; ALTER TABLE customer RENAME pin TO hint")
    schema = shop.receiver.in_background(lambda: shop.receiver.call("sync_get_schema", "customer", "src"))
    wait_until(lambda: shop.sender.value(
        "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'customer'::regclass"))
    migration.run("COMMIT")
    with refused("schema_changed"):
        schema.result()
    assert "hint" not in shop.receiver.column("SELECT column_name FROM sync_get_schema('customer', 'src')")


def test_a_restored_dump_masks_as_the_original_does(shop):
    shop.sender.run("ALTER TABLE customer RENAME email TO contact")
    copy = shop.receiver.server.create_database(extension=False)
    copy.psql(shop.sender.dump())
    preview = "SELECT sync_preview('dst', 'customer')"
    assert copy.column(preview) == shop.sender.column(preview)
    assert "MARKER" not in str(copy.column(preview))


def test_a_masked_column_keeps_a_default_that_holds_no_value(pair):
    pair.sender.run("CREATE TABLE account (id uuid PRIMARY KEY DEFAULT gen_random_uuid())")
    pair.sender.call("sync_update_connection", "dst", masks={"account.id": "hash"})
    pair.pull(create_missing=True)
    assert pair.receiver.value("INSERT INTO account DEFAULT VALUES RETURNING id")


def test_values_that_differ_only_in_case_still_join_as_citext(sender, receiver):
    pair = Pair(sender, receiver)
    pair.set_up(both="""CREATE EXTENSION citext; CREATE TABLE login (email citext PRIMARY KEY);
                        CREATE TABLE visit (email citext REFERENCES login)""",
                sender="INSERT INTO login VALUES ('Ada@x.org'); INSERT INTO visit VALUES ('ada@X.org')")
    pair.connect(masks={"*.email": "email"}).pull()
    assert receiver.value("SELECT email FROM login JOIN visit USING (email)").endswith("@example.com")


def test_rules_run_with_the_rights_of_run_as(shop):
    shop.sender.run("""
        CREATE ROLE clerk LOGIN; GRANT SELECT ON customer TO clerk; SELECT sync_grant('clerk', 'admin')""")
    clerk = shop.sender.session("clerk")
    with refused("invalid_mask", "permission denied"):
        clerk.call("sync_create_connection", "own",
                   masks={"customer.name": {"sql": "(SELECT max(note) FROM purchase)"}})
    with refused("invalid_row_filter", "permission denied"):
        clerk.call("sync_create_connection", "own", row_filters={"customer": "EXISTS (TABLE purchase)"})
    with refused("permission_denied"):
        clerk.call("sync_preview", "dst", "purchase")

    shop.sender.call("sync_update_connection", "dst", run_as="clerk")
    assert counts(shop.pull()) == {"customer": (500, 0, 0, 0)}
    shop.sender.run("""
        SELECT sync_delete_connection('dst'), sync_grant('clerk', 'none'); REVOKE ALL ON customer FROM clerk;
        DROP ROLE clerk""")


def test_mirror_needs_a_scope_where_rows_are_hidden(shop):
    with refused("scope_required"):
        shop.pull("*", "mirror")
    assert counts(shop.pull("*", "mirror", filter="true"))["customer"] == (500, 0, 0, 0)
