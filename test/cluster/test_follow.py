"""follow: the rows that a filter picks, with those that foreign keys lead to."""

import pytest

from harness import Pair, counts, refused, wait_until

SCHEMA = """
    CREATE TABLE region (id int PRIMARY KEY);
    CREATE TABLE customer (id int PRIMARY KEY, region_id int REFERENCES region);
    CREATE TABLE product (id int PRIMARY KEY);
    CREATE TABLE purchase (shop int, number int, customer_id int REFERENCES customer,
                           PRIMARY KEY (shop, number));
    CREATE TABLE line (id int PRIMARY KEY, number int, shop int, product_id int REFERENCES product,
                       FOREIGN KEY (shop, number) REFERENCES purchase)"""

ROWS = """
    INSERT INTO region VALUES (1), (2);
    INSERT INTO customer VALUES (1, 1), (2, 1), (3, 2), (4, NULL);
    INSERT INTO product VALUES (1), (2), (3);
    INSERT INTO purchase VALUES (1, 2, 1), (2, 1, 2), (1, 1, 3);
    INSERT INTO line VALUES (1, 2, 1, 1), (2, 2, 1, 2), (3, 1, 2, 1), (4, 1, 1, 3), (5, NULL, 1, NULL)"""


@pytest.fixture
def shop(pair):
    pair.both(SCHEMA)
    pair.sender.run(ROWS)
    return pair


def ids(pair, *tables):
    return [pair.receiver.column(f"SELECT id FROM {table} ORDER BY id") for table in tables]


def created(result):
    return {table: numbers[0] for table, numbers in counts(result).items()}


def test_parents_brings_what_the_rows_refer_to(shop):
    result = shop.pull("line", filter="id IN (1, 5)", follow="Parents")
    assert created(result) == {"line": 2, "purchase": 1, "product": 1, "customer": 1, "region": 1}
    assert shop.receiver.rows("TABLE purchase") == [(1, 2, 1)]
    assert shop.sender.value("SELECT sum(records_transferred) FROM sync_transfers") == 6


def test_related_goes_down_and_then_up_but_not_down_again(shop):
    shop.pull("customer", filter="id = 1", follow="related")
    assert ids(shop, "customer", "line", "product", "region") == [[1], [1, 2], [1, 2], [1]]


def test_a_table_without_a_filter_comes_whole(shop):
    shop.pull("purchase, product", filter='{"product": "id = 3"}', follow="parents")
    assert ids(shop, "customer", "product", "line") == [[1, 2, 3], [3], []]


def test_a_named_table_also_gets_the_rows_that_others_need(shop):
    shop.pull("line, product", filter='{"line": "id = 2", "product": "id = 3"}', follow="parents")
    assert ids(shop, "product") == [[2, 3]]


@pytest.mark.parametrize("follow, expected", [
    ("parents", [1, 2, 3, 8, 9]), ("related", [1, 2, 3, 4, 5, 8, 9])])
def test_self_references_and_cycles(pair, follow, expected):
    pair.both("""
        CREATE TABLE staff (id int PRIMARY KEY, boss int REFERENCES staff, team int);
        CREATE TABLE team (id int PRIMARY KEY, lead int REFERENCES staff);
        ALTER TABLE staff ADD FOREIGN KEY (team) REFERENCES team""")
    pair.sender.run("""
        INSERT INTO staff VALUES (1, 1), (2, 1), (3, 2), (4, 3), (5, 4), (6, 2), (8, 9), (9, 8);
        INSERT INTO team VALUES (1, 8), (2, 6);
        UPDATE staff SET team = 1 WHERE id IN (2, 8)""")
    pair.pull("staff", filter="id = 3", follow=follow)
    assert ids(pair, "staff", "team") == [expected, [1]]


def test_a_reference_on_one_partition_holds_for_the_whole_table(shop):
    shop.both("""
        CREATE TABLE visit (id int, customer_id int) PARTITION BY RANGE (id);
        CREATE TABLE visit_old PARTITION OF visit FOR VALUES FROM (0) TO (10);
        CREATE TABLE visit_new PARTITION OF visit DEFAULT;
        ALTER TABLE visit_old ADD FOREIGN KEY (customer_id) REFERENCES customer""")
    shop.sender.run("INSERT INTO visit VALUES (1, 4), (2, 3), (11, 4), (11, 4), (12, 3), (13, 99)")
    for expected in ((3, 0, 0, 0), (0, 0, 3, 0)):
        assert counts(shop.pull("customer", filter="id = 4", follow="related"))["visit"] == expected
    shop.pull("visit", filter="id >= 12", follow="parents")
    assert ids(shop, "visit", "customer") == [[1, 11, 11, 12, 13], [3, 4]]


def test_mirror_deletes_nothing_from_tables_that_only_follow_brought_in(shop):
    shop.receiver.run("INSERT INTO region VALUES (7); INSERT INTO customer VALUES (7, 7), (70, 7)")
    result = counts(shop.pull("customer", "mirror", filter="id BETWEEN 3 AND 9", follow="parents"))
    assert result == {"customer": (2, 0, 0, 1), "region": (1, 0, 0, 0)}
    assert ids(shop, "customer", "region") == [[3, 4, 70], [2, 7]]


@pytest.mark.parametrize("rule, reason", [
    ({"excluded_tables": ["region"]}, "table_not_allowed"),
    ({"row_filters": {"region": "id <> 1"}}, "row_not_allowed"),
    ({"masks": {"region.id": "hash"}}, "row_not_allowed"),
])
def test_a_needed_row_that_the_peer_may_not_have_is_an_error(shop, rule, reason):
    shop.sender.call("sync_update_connection", "dst", **rule)
    with refused(reason, "public.customer", "public.region", "region_id"):
        shop.pull("customer", filter="id = 1", follow="parents")
    assert ids(shop, "customer") == [[]]
    assert created(shop.pull("customer", filter="id = 4", follow="parents"))["customer"] == 1


def test_a_parent_that_row_security_hides_is_an_error(shop):
    shop.sender.run("""
        CREATE ROLE reader IN ROLE pg_read_all_data;
        ALTER TABLE region ENABLE ROW LEVEL SECURITY; CREATE POLICY two ON region USING (id = 2)""")
    shop.sender.call("sync_update_connection", "dst", run_as="reader")
    with refused("row_not_allowed"):
        shop.pull("customer", filter="id = 1", follow="parents")
    assert created(shop.pull("customer", filter="id = 3", follow="parents")) == {"customer": 1, "region": 1}


def test_rows_without_addresses_are_not_sliced(pair):
    pair.both("CREATE TABLE visit (id int) PARTITION BY LIST (id)")
    pair.sender.run("""
        CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
        CREATE FOREIGN TABLE archive PARTITION OF visit DEFAULT SERVER files OPTIONS (program 'seq 3')""")
    with refused("not_supported", "public.archive"):
        pair.pull("visit", filter="id = 2", follow="parents")


def test_hidden_children_are_passed_over(shop):
    shop.sender.call("sync_update_connection", "dst", excluded_tables=["line"],
                     row_filters={"purchase": "shop = 2"})
    result = shop.pull("customer", filter="id <= 2", follow="related")
    assert created(result) == {"customer": 2, "purchase": 1, "region": 1}


def test_follow_goes_by_the_masked_values(shop):
    shop.sender.call("sync_update_connection", "dst", masks={
        "customer.region_id": "null", "customer.id": "hash", "purchase.customer_id": "hash"})
    result = shop.pull("purchase", filter="shop = 1", follow="parents")
    assert created(result) == {"purchase": 2, "customer": 2, "region": 0}


def test_limits_and_approvals_cover_the_whole_slice(shop):
    shop.sender.call("sync_update_connection", "dst", approval_mode="per_table",
                     auto_approve_tables=["customer"], max_records_total=2)
    with refused("approval_required"):
        shop.pull("customer", filter="id <= 2", follow="parents")
    assert shop.sender.rows("SELECT filter, records_requested FROM sync_transfers ORDER BY table_name") == [
        ("id <= '2' (follow parents)", 2), ("(reached by follow parents)", 1)]
    shop.sender.run("SELECT sync_approve_transfer(uuid) FROM sync_transfers")
    with refused("record_limit_reached"):
        shop.pull("customer", filter="id <= 2", follow="parents")
    shop.sender.call("sync_update_connection", "dst", max_records_total=3)
    assert created(shop.pull("customer", filter="id <= 2", follow="parents")) == {"customer": 2, "region": 1}


def test_the_senders_foreign_keys_cannot_choose_what_is_written_here(shop):
    shop.receiver.run("ALTER TABLE customer DROP CONSTRAINT customer_region_id_fkey")
    with refused("unsupported_target", "public.region"):
        shop.pull("customer", filter="id = 1", follow="parents")
    shop.pull("customer, region", filter='{"customer": "id = 1", "region": "false"}', follow="parents")
    assert ids(shop, "region") == [[1]]


def test_a_filter_on_a_table_that_was_not_named_is_refused(shop):
    with refused("invalid_argument", "only follow brings in"):
        shop.pull("customer", filter='{"region": "id = 1"}', follow="parents")


def test_a_small_slice_reads_no_table_whole(sender, receiver):
    pair = Pair(sender, receiver)
    pair.both(f"{SCHEMA}; CREATE INDEX ON purchase (customer_id); CREATE INDEX ON line (shop, number)")
    sender.run("""
        INSERT INTO customer SELECT generate_series(1, 20000);
        INSERT INTO purchase SELECT 1, id, id FROM customer;
        INSERT INTO line SELECT number, number, shop FROM purchase;
        ANALYZE; SELECT pg_stat_force_next_flush()""")
    pair.connect(row_filters={"purchase": "shop = 1"})
    scans = """SELECT sum(seq_tup_read), sum(idx_scan) FROM pg_stat_user_tables
               WHERE relname IN ('customer', 'purchase', 'line')"""
    read_before, lookups_before = sender.row(scans)

    assert created(pair.pull("customer", filter="id <= 5", follow="related"))["line"] == 5
    wait_until(lambda: sender.row(scans)[1] >= lookups_before + 20)
    assert sender.row(scans)[0] == read_before
