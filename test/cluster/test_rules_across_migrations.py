"""Once a rule has covered something, a migration either takes the rule along or stops the export."""

import pytest

from harness import Pair, counts, refused, wait_until

CUSTOMER = """
    CREATE TABLE customer (id int PRIMARY KEY, tenant int, region int, email text);
    INSERT INTO customer VALUES (1, 7, 8, 'MARKER'), (2, 8, 7, 'MARKER')"""
LINE = """
    CREATE TABLE line (id int PRIMARY KEY, customer_id int, tenant int);
    INSERT INTO line VALUES (1, 1, 7), (2, 2, 7)"""
HIDDEN = {"constant": "hidden"}
COMPATIBILITY_VIEW = """
    ALTER TABLE customer RENAME TO customer_v2; ALTER TABLE customer_v2 RENAME email TO address;
    CREATE VIEW customer AS SELECT *, address AS email FROM customer_v2"""


def rebuild(table, select="*"):
    return (f"CREATE TABLE rebuilt AS SELECT {select} FROM {table}; DROP TABLE {table};"
            f"ALTER TABLE rebuilt RENAME TO {table}")


def swap_columns(table, one, other):
    return "; ".join(f"ALTER TABLE {table} RENAME {old} TO {new}"
                     for old, new in ((one, "spare"), (other, one), ("spare", other)))


class Site:
    def __init__(self, database):
        self.database, self.run = database, database.run

    def serve(self, **rules):
        self.database.call("sync_create_connection", "dst", **rules)

    def update(self, **rules):
        self.database.call("sync_update_connection", "dst", **rules)

    def served(self, table, column):
        return self.database.column("SELECT sync_preview('dst', %s) -> %s", table, column)

    def shown(self):
        return self.database.row("SELECT excluded_tables, row_filters, masks FROM sync_connections")._asdict()


@pytest.fixture
def site(sender):
    sender.run(f"{CUSTOMER}; {LINE}")
    return Site(sender)


@pytest.mark.parametrize("entry", ["customer.email", "*.email"])
def test_rules_follow_renames_and_then_rebuilds(site, entry):
    site.serve(masks={entry: HIDDEN}, row_filters={"customer": "tenant = 7"}, excluded_tables=["line"])
    site.run(f"""ALTER TABLE customer RENAME TO client; ALTER TABLE client RENAME email TO contact;
                 ALTER TABLE line RENAME TO item; {rebuild("client")}; {rebuild("item")};
                 ALTER TABLE client RENAME TO buyer; {rebuild("buyer")}""")
    assert site.served("buyer", "contact") == ["hidden"]
    with refused("table_not_allowed"):
        site.served("item", "id")


def test_a_name_stays_covered_in_a_restored_dump_while_no_table_has_it(site):
    site.serve(excluded_tables=["line"])
    site.run("ALTER TABLE line RENAME TO item; DROP TABLE item")
    copy = Site(site.database.server.create_database(extension=False))
    copy.database.psql(site.database.dump())
    copy.run("CREATE TABLE item (id int)")
    with refused("table_not_allowed"):
        copy.served("item", "id")
    copy.update(excluded_tables=[])
    copy.update(excluded_tables=["line"])
    assert copy.served("item", "id") == []


def test_an_exception_to_a_wildcard_goes_along_with_it(site):
    site.serve(masks={"customer.*": "omit", "customer.id": "keep"})
    site.run(f"ALTER TABLE customer RENAME TO client; {rebuild('client')}")
    assert site.database.column("SELECT sync_preview('dst', 'client')") == [{"id": 1}, {"id": 2}]


def test_a_parent_with_a_keep_entry_does_not_uncover_its_new_partition(site):
    site.run("CREATE TABLE demo (LIKE customer) PARTITION BY RANGE (id)")
    site.serve(masks={"*.email": HIDDEN, "demo.email": "keep"})
    site.run("ALTER TABLE demo ATTACH PARTITION customer DEFAULT")
    assert site.served("demo", "email") == site.served("customer", "email") == ["hidden"] * 2


def test_a_rebuild_that_gives_a_masked_column_another_name_stops_the_export(site):
    site.serve(masks={"customer.email": HIDDEN})
    site.run("""ALTER TABLE customer RENAME TO old; CREATE TABLE customer AS SELECT email AS contact FROM old;
                CREATE SCHEMA hr; CREATE TABLE hr.customer AS SELECT 1 AS id""")
    with refused("invalid_mask", "no longer has the column"):
        site.served("customer", "contact")
    assert site.served("hr.customer", "id") == [1]


@pytest.mark.parametrize("migration",
                         ["ALTER TABLE customer ALTER shout DROP EXPRESSION", rebuild("customer")])
def test_a_column_that_is_no_longer_generated_needs_a_mask_of_its_own(site, migration):
    site.serve(masks={"customer.email": HIDDEN})
    site.run(f"ALTER TABLE customer ADD shout text GENERATED ALWAYS AS (upper(email)) STORED; {migration}")
    with refused("invalid_mask", '"shout"', "generated"):
        site.served("customer", "shout")
    site.update(masks={"customer.email": HIDDEN, "customer.shout": "null"})
    assert site.served("customer", "shout") == [None, None]


@pytest.mark.parametrize("migration, cause, undo", [
    ("ALTER TABLE customer DROP tenant", "lost or gained a column tenant",
     "ALTER TABLE customer ADD tenant int; UPDATE customer SET tenant = 6 + id"),
    ("ALTER TABLE customer RENAME tenant TO org", "renamed to public.customer.org",
     "ALTER TABLE customer RENAME org TO tenant"),
    ("ALTER TABLE customer ADD customer_id int; UPDATE customer SET customer_id = id", "column customer_id",
     "ALTER TABLE customer DROP customer_id"),
    (swap_columns("customer", "tenant", "region"), "renamed to public.customer.region",
     swap_columns("customer", "tenant", "region")),
    ("ALTER TABLE customer RENAME TO old; CREATE TABLE customer AS TABLE old", "renamed to public.old",
     "DROP TABLE old"),
], ids=["dropped", "renamed", "captured", "swapped", "replaced"])
def test_a_filter_stops_while_a_name_in_its_subquery_means_something_else(site, migration, cause, undo):
    site.serve(row_filters={
        "line": "EXISTS (SELECT FROM customer AS c WHERE c.id = customer_id AND tenant = 7)"})
    site.run(migration)
    with refused("invalid_row_filter", cause):
        site.served("line", "id")
    site.run(undo)
    assert site.served("line", "id") == [1]


def test_a_filter_goes_on_through_changes_to_what_it_does_not_read(site):
    site.serve(row_filters={
        "line": "EXISTS (SELECT FROM customer WHERE customer.id = customer_id AND region = 8)"})
    site.run(f"""ALTER TABLE line RENAME id TO number; ALTER TABLE customer RENAME tenant TO org;
                 ALTER TABLE customer ALTER region TYPE numeric; {rebuild("customer")}""")
    assert site.served("line", "number") == [1]


@pytest.mark.parametrize("reason, setting, rule, mended", [
    ("invalid_row_filter", "row_filters", {"customer": "tenant = 7"}, {"customer": "region = 7"}),
    ("invalid_mask", "masks", {"customer.email": {"sql": "tenant"}}, {"customer.email": {"sql": "region"}}),
])
def test_sql_whose_columns_have_traded_names_stops_until_it_is_mended(site, reason, setting, rule, mended):
    site.serve(**{setting: rule})
    before = site.served("customer", "email")
    site.run(f"{swap_columns('customer', 'tenant', 'region')}; {rebuild('customer')}")
    with refused(reason, "public.customer.tenant"):
        site.served("customer", "id")
    with refused(reason):
        site.update(**{setting: rule})
    site.update(**{setting: mended})
    assert site.served("customer", "email") == before


@pytest.mark.parametrize("rules", [{"masks": {"customer.email": HIDDEN}}, {"masks": {"*.email": HIDDEN}},
                                   {"row_filters": {"customer": "tenant = 7"}}], ids=str)
def test_a_view_in_the_place_of_a_listed_table_is_served_only_once_it_is_listed_anew(site, rules):
    site.serve(allowed_tables=["customer"], **rules)
    site.run(COMPATIBILITY_VIEW)
    site.update(allowed_tables=["customer", "line"], **rules)
    assert any("has become a view" in notice for notice in site.database.notices)
    with refused("table_not_allowed", "view"):
        site.served("customer", "address")
    site.update(allowed_tables=[])
    site.update(allowed_tables=["customer"])
    assert "MARKER" in site.served("customer", "address")


@pytest.mark.parametrize("migration", [
    "CREATE OR REPLACE VIEW report AS SELECT id FROM line UNION ALL SELECT id FROM customer",
    "ALTER TABLE customer ADD customer_id int; ALTER TABLE customer ALTER id SET NOT NULL, INHERIT line"])
def test_a_listed_view_stops_when_it_comes_to_read_a_hidden_table(site, migration):
    site.run("CREATE VIEW report AS SELECT id FROM line")
    site.serve(allowed_tables=["report"], excluded_tables=["customer", "line"])
    site.run("ALTER TABLE line RENAME TO item; ALTER TABLE item RENAME TO line")
    assert site.served("report", "id") == [1, 2]
    site.run(migration)
    with refused("table_not_allowed", "view"):
        site.served("report", "id")


def test_a_partition_or_a_child_does_not_get_round_its_parents_row_security(sender):
    site = Site(sender)
    site.run("""
        CREATE TABLE sale (id int) PARTITION BY LIST (id); CREATE TABLE sale_rest PARTITION OF sale DEFAULT;
        CREATE TABLE note (id int); CREATE TABLE old_note () INHERITS (note);
        INSERT INTO sale VALUES (1), (2); INSERT INTO old_note VALUES (1), (2);
        ALTER TABLE sale ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON sale USING (id = 1);
        ALTER TABLE note ENABLE ROW LEVEL SECURITY; CREATE ROLE reader IN ROLE pg_read_all_data""")
    site.serve(run_as="reader", masks={"*.id": "keep"})
    assert site.served("sale", "id") == [1]
    for table in ("sale_rest", "old_note"):
        assert not sender.value("SELECT sync_table_allowed('dst', %s)", table)
        with refused("table_not_allowed", "row security"):
            site.served(table, "id")

    site.run("ALTER TABLE old_note ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON old_note USING (id = 2)")
    site.update(allowed_tables=["*", "sale_rest"])
    assert (site.served("old_note", "id"), site.served("sale_rest", "id")) == ([2], [1, 2])

    site.update(allowed_tables=["sale"])
    site.run("ALTER TABLE sale RENAME TO whole; ALTER TABLE sale_rest RENAME TO sale")
    with refused("table_not_allowed", "row security"):
        site.served("sale", "id")


def test_rules_are_shown_under_todays_names_and_can_be_set_as_shown(site):
    site.run("CREATE SCHEMA hr; CREATE TABLE secret (); CREATE TABLE hr.plain ();"
             "CREATE TABLE staff (ssn text)")
    site.serve(excluded_tables=["secret", "later"],
               row_filters={"customer": 'Customer.id > 0 AND "customer".id < 2'},
               masks={"customer.email": HIDDEN, "*.ssn": "null", "line.ten*": "null"})
    site.run(f"""ALTER TABLE secret RENAME TO plain; ALTER TABLE customer RENAME TO "Buyer";
                 ALTER TABLE "Buyer" RENAME email TO contact; ALTER TABLE staff RENAME ssn TO code;
                 ALTER TABLE line RENAME TO item; {rebuild("item")}""")
    today = {"excluded_tables": ["public.plain", "later"],
             "row_filters": {'"Buyer"': '"Buyer".id > 0 AND "Buyer".id < 2'},
             "masks": {'"Buyer".contact': HIDDEN, "*.ssn": "null", "staff.code": "null", "item.ten*": "null"}}
    assert site.shown() == today
    site.update(**today)
    assert site.shown() == today and site.served("Buyer", "contact") == ["hidden"]

    today["masks"]["staff.code"] = "omit"
    site.update(**today)
    site.run("CREATE ROLE watcher LOGIN; SELECT sync_grant('watcher', 'monitor')")
    assert Site(site.database.session("watcher")).shown() == today


@pytest.mark.parametrize("rule", [{"excluded_tables": ["'line'"]}, {"row_filters": {"`line`": "false"}},
                                  {"masks": {"'*.email'": "null"}}], ids=str)
def test_an_entry_in_the_quotes_of_a_string_is_refused(site, rule):
    with refused("invalid_argument", "quotes"):
        site.serve(**rule)


@pytest.mark.parametrize("migration, reason", [
    ("ALTER TABLE customer DROP email", "invalid_mask"),
    ("ALTER TABLE customer DROP tenant", "invalid_row_filter"),
    ("UPDATE customer SET tenant = 0", "peer_failed"),
    (COMPATIBILITY_VIEW, "table_not_allowed"),
], ids=["mask", "filter", "error in a row", "view"])
def test_the_sender_sees_a_request_that_a_rule_has_stopped(site, receiver, migration, reason):
    Pair(site.database, receiver).connect(allowed_tables=["customer"], masks={"customer.email": "email"},
                                          row_filters={"customer": "7 / tenant = 1"})
    site.run(migration)
    with refused(reason):
        receiver.call("sync_list_tables", "src")
    refusals = "SELECT connection, reason FROM sync_audit WHERE action = 'request_refused'"
    assert site.database.rows(refusals) == [("dst", reason)]


@pytest.mark.parametrize("isolation", ["READ COMMITTED", "REPEATABLE READ"])
def test_a_migration_that_waits_for_another_goes_by_the_new_names(site, isolation):
    site.serve(masks={"*.email": HIDDEN})
    first, second = site.database.session(), site.database.session()
    first.run("BEGIN; ALTER TABLE customer RENAME email TO contact")
    waiting = second.in_background(lambda: second.run(
        f"BEGIN ISOLATION LEVEL {isolation}; ALTER TABLE customer RENAME contact TO address; COMMIT"))
    wait_until(lambda: site.database.value("SELECT pg_blocking_pids(%s) <> '{}'", second.pid))
    first.run("COMMIT")
    waiting.result()
    assert site.served("customer", "address") == ["hidden"] * 2


def test_a_migration_with_an_old_snapshot_sees_new_rules_and_tables(site):
    migration = site.database.session()
    migration.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    site.serve(excluded_tables=["secret"])
    site.run("CREATE TABLE secret (id int)")
    migration.run("ALTER TABLE secret RENAME TO plain; COMMIT")
    with refused("table_not_allowed"):
        site.served("plain", "id")


def test_a_request_that_waits_for_a_swap_does_not_serve_the_table_that_had_the_name(site, receiver):
    pair = Pair(site.database, receiver).connect(allowed_tables=["line"])
    migration = site.database.session()
    migration.run("BEGIN; ALTER TABLE line RENAME TO old; CREATE TABLE line AS SELECT 1 AS id")
    pull = receiver.in_background(lambda: pair.pull("line", create_missing=True))
    wait_until(lambda: site.database.value(
        "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'line'::regclass"))
    migration.run("COMMIT")
    with refused("schema_changed", "renamed"):
        pull.result()
    assert counts(pair.pull("line", create_missing=True)) == {"line": (1, 0, 0, 0)}
