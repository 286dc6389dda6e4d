"""method => 'delta': the result of a full pull, with only the rows that differ on the wire."""

import pytest

from harness import Pair, counts, refused, row_versions

ITEMS = "CREATE TABLE item (id int PRIMARY KEY, name text, price numeric, attrs jsonb)"
ROWS = """INSERT INTO item SELECT g, md5(g::text), g / 7.0, jsonb_build_object('n', g)
          FROM generate_series(1, 5000) g"""


def rows_sent(pair):
    """By the last pull."""
    return pair.sender.value("SELECT sum(records_transferred) FROM sync_transfers WHERE pull_uuid = "
                             "(SELECT pull_uuid FROM sync_transfers ORDER BY requested_at DESC LIMIT 1)")


def test_only_what_changed_travels(pair):
    pair.set_up(both=f"{ITEMS}; {ROWS}")
    before = row_versions(pair.receiver, "item")
    (same,) = pair.pull("item", "mirror")
    assert (same.skipped, rows_sent(pair)) == (5000, 0) and same.bytes < 8000
    assert row_versions(pair.receiver, "item") == before
    assert pair.receiver.column("SELECT DISTINCT xmax::text FROM item") == ["0"]

    pair.sender.run("UPDATE item SET price = 0 WHERE id % 100 = 0; DELETE FROM item WHERE id < 4;"
                    "INSERT INTO item (id) VALUES (-1)")
    assert counts(pair.pull("item", "mirror")) == {"item": (1, 50, 4947, 3)}
    assert rows_sent(pair) == 51
    pair.assert_same("item")

    assert counts(pair.pull("item", "mirror", method="full")) == {"item": (0, 0, 4998, 0)}
    assert rows_sent(pair) == 4998


def test_all_rows_travel_when_most_have_changed(pair):
    pair.set_up(both=f"{ITEMS}; {ROWS}", sender="UPDATE item SET name = '' WHERE id > 100")
    assert counts(pair.pull("item", "overwrite", method="delta")) == {"item": (0, 4900, 100, 0)}
    assert rows_sent(pair) == 5000


def test_how_and_where_values_are_stored_is_no_difference(sender_server, receiver):
    pair = Pair(sender_server.create_database(encoding="LATIN1"), receiver).connect()
    values = """INSERT INTO t (id, note, mood, doc, tags, span)
                VALUES (1, repeat('é', 9000), 'ok', '{"é": 1}', '{é}', '1 day'), (2, 'Ã©', NULL, NULL, NULL,
                    NULL)"""
    pair.set_up(sender=f"""CREATE TYPE mood AS ENUM ('ok', 'sad');
                    CREATE TABLE t (id int PRIMARY KEY, note text, mood mood, doc jsonb, tags text[],
                        span interval,
                                    secret text DEFAULT 'x'); {values}""",
                receiver=f"""CREATE TYPE mood AS ENUM ('sad', 'ok');
                    CREATE TABLE t (mine int, span interval, tags text[], doc jsonb, mood mood,
                        note varchar, id bigint PRIMARY KEY);
                    ALTER TABLE t ALTER note SET STORAGE EXTERNAL; {values}; SET IntervalStyle = iso_8601;
                    UPDATE t SET note = 'é' WHERE id = 2""")
    # The bytes of the second note are the same on both sides, but not the text.
    assert counts(pair.pull("t", "mirror", method="delta", omit_columns=["t.secret"])) == {"t": (0, 1, 1, 0)}
    assert rows_sent(pair) == 1


def test_a_value_that_cannot_be_digested_is_named(sender_server, receiver_server):
    pair = Pair(sender_server.create_database(encoding="SQL_ASCII"),
                receiver_server.create_database(encoding="WIN1252")).connect()
    pair.set_up(both=f"{ITEMS}; INSERT INTO item VALUES (4711, 'tea', 1, '1')",
                sender=r"UPDATE item SET name = E'caf\xE9'")
    with refused("inexact_value", '"public.item"', '"name"', "4711"):
        pair.pull("item", "overwrite", method="delta")

    pair.sender.run("UPDATE item SET name = 'tea'")
    pair.receiver.run(r"UPDATE item SET name = E'\x81'")
    with refused("inexact_value", '"public.item" here', '"name"', "method => 'full'"):
        pair.pull("item", "overwrite", method="delta")
    assert counts(pair.pull("item", "overwrite", method="full")) == {"item": (0, 1, 0, 0)}


@pytest.mark.parametrize("types, theirs, ours", [
    ("text, text", "'ab', 'c'", "'a', 'bc'"), ("text, text", "NULL, ''", "'', NULL"),
    ("int, int", "NULL, 0", "0, NULL"),
    ("numeric, int", "1.0, 1", "1.00, 1"), ("float8, int", "'-0', 1", "0, 1"),
    ("json, int", "'[1, 2]', 1", "'[1,2]', 1"),
])
def test_near_misses_are_differences(pair, types, theirs, ours):
    first, second = types.split(", ")
    pair.set_up(both=f"CREATE TABLE t (id int PRIMARY KEY, a {first}, b {second})",
                sender=f"INSERT INTO t VALUES (1, {theirs})", receiver=f"INSERT INTO t VALUES (1, {ours})")
    assert counts(pair.pull("t", "overwrite", method="delta")) == {"t": (0, 1, 0, 0)}


def test_the_same_bits_in_another_type_are_no_equal_value(pair):
    pair.set_up(sender="CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 1065353216)",
                receiver="CREATE TABLE t (id int PRIMARY KEY, v real); INSERT INTO t VALUES (1, 1)")
    assert counts(pair.pull("t", "overwrite", method="delta")) == {"t": (0, 1, 0, 0)}


def test_without_a_key_copies_are_counted_and_converted_values_still_match(pair):
    pair.set_up(sender="CREATE TABLE t (n numeric);"
                       " INSERT INTO t VALUES (1.00), (1.00), (2.00), (3.5), (5.00)",
                receiver="CREATE TABLE t (n numeric(4, 2));"
                         " INSERT INTO t VALUES (1), (2), (2), (3.5), (4), (5)")
    assert counts(pair.pull("t", "mirror", method="delta")) == {"t": (1, 0, 4, 2)}
    assert rows_sent(pair) == 2


def test_a_filter_and_row_security_bound_the_comparison(sender, receiver):
    sender.run(f"""{ITEMS}; {ROWS}; CREATE ROLE shop; GRANT SELECT ON item TO shop;
                   ALTER TABLE item ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON item USING (id <> 7)""")
    receiver.run(f"{ITEMS}; {ROWS}")
    pair = Pair(sender, receiver).connect(run_as="shop")
    assert counts(pair.pull("item", "mirror", filter="id <= 10")) == {"item": (0, 0, 9, 1)}
    assert rows_sent(pair) == 0


@pytest.fixture
def guarded(sender, receiver):
    """A receiver that has pulled the 2,400 rows that row security and a row filter leave, with masks."""
    sender.run(f"""
        {ITEMS}; {ROWS}; ALTER TABLE item ADD owner text DEFAULT 'Ada', ADD pin text;
        CREATE ROLE shop; GRANT SELECT ON item TO shop;
        ALTER TABLE item ENABLE ROW LEVEL SECURITY; CREATE POLICY even ON item USING (id % 2 = 0)""")
    receiver.run(f"{ITEMS}; ALTER TABLE item ADD owner text")
    pair = Pair(sender, receiver).connect(run_as="shop", row_filters={"item": "id <= 4800"}, masks={
        "item.name": "hash", "item.owner": "null", "item.pin": "omit", "item.price": {"sql": "round(price)"}})
    assert counts(pair.pull("item")) == {"item": (2400, 0, 0, 0)}
    return pair


def test_digests_are_of_the_visible_values_only(guarded):
    guarded.sender.run("""UPDATE item SET owner = 'Bob', pin = '1', price = price + 0.001;
                          UPDATE item SET name = 'hidden' WHERE id % 2 = 1 OR id > 4800""")
    assert counts(guarded.pull("item", "overwrite", method="delta")) == {"item": (0, 0, 2400, 0)}
    assert rows_sent(guarded) == 0

    # Nor can a receiver confirm a guess by holding the real value.
    guarded.receiver.run("UPDATE item SET name = md5('2') WHERE id = 2")
    assert counts(guarded.pull("item", "overwrite", method="delta")) == {"item": (0, 1, 2399, 0)}
    assert rows_sent(guarded) == 1


def test_under_masks_filters_and_row_security_both_methods_agree(guarded):
    guarded.sender.run("""
        UPDATE item SET name = 'new' WHERE id <= 20; DELETE FROM item WHERE id = 22;
        UPDATE item SET id = 6000 WHERE id = 24; UPDATE item SET id = -2 WHERE id = 4802""")
    guarded.receiver.run("UPDATE item SET owner = 'mine' WHERE id = 30")
    for strategy, expected in {"skip": (1, 0, 2398, 0), "overwrite": (1, 11, 2387, 0),
                               "merge": (1, 10, 2388, 0), "mirror": (1, 11, 2387, 2)}.items():
        contents = []
        for method, sent in (("full", 2399), ("delta", 12)):
            guarded.receiver.run("BEGIN")
            assert counts(guarded.pull("item", strategy, filter="true", method=method)) == {"item": expected}
            assert rows_sent(guarded) == sent
            contents.append(guarded.receiver.rows("TABLE item ORDER BY id"))
            guarded.receiver.run("ROLLBACK")
        assert contents[0] == contents[1]


@pytest.mark.parametrize("mask, sent", [("hash", 0), ({"sql": "-id"}, 5000)])
def test_a_masked_key_is_compared_unless_its_values_may_repeat(sender, receiver, mask, sent):
    pair = Pair(sender, receiver)
    pair.set_up(both=ITEMS, sender=ROWS)
    pair.connect(masks={"item.id": mask}).pull("item")
    assert counts(pair.pull("item", "mirror", method="delta")) == {"item": (0, 0, 5000, 0)}
    assert rows_sent(pair) == sent


def test_a_view_that_never_gives_the_same_rows_is_sent_whole(sender, receiver):
    sender.run("CREATE VIEW dice AS SELECT random() AS roll FROM generate_series(1, 3)")
    receiver.run("CREATE TABLE dice (roll float8); INSERT INTO dice VALUES (2)")
    pair = Pair(sender, receiver).connect(allowed_tables=["dice"])
    assert counts(pair.pull("dice", "mirror", method="delta")) == {"dice": (3, 0, 0, 1)}


def test_a_policy_that_never_gives_the_same_rows_has_them_all_sent(sender, receiver):
    sender.run(f"""{ITEMS}; {ROWS}; CREATE ROLE shop; GRANT SELECT ON item TO shop;
        ALTER TABLE item ENABLE ROW LEVEL SECURITY; CREATE POLICY some_rows ON item USING (random() < 0.1)""")
    receiver.run(f"{ITEMS}; INSERT INTO item VALUES (0)")
    pair = Pair(sender, receiver).connect(run_as="shop")
    (pulled,) = pair.pull("item", "overwrite", method="delta")
    assert 300 < pulled.created == rows_sent(pair) and pulled.skipped == 0


def test_partitions_and_compression_may_differ(pair):
    columns = "id int PRIMARY KEY, body text, doc jsonb"
    pair.set_up(sender=f"""
        CREATE TABLE t ({columns}) PARTITION BY HASH (id);
        CREATE TABLE t0 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE t1 PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO t SELECT g, repeat(md5(g::text), g * 99), to_jsonb(repeat('xy', g * 99))
        FROM generate_series(1, 99) g""", receiver=f"""
        CREATE TABLE t ({columns}) PARTITION BY RANGE (id); CREATE TABLE high PARTITION OF t DEFAULT;
        CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (50);
        ALTER TABLE high ALTER body SET STORAGE EXTERNAL, ALTER doc SET STORAGE EXTERNAL""")
    pair.pull("t")
    pair.sender.run("UPDATE t SET body = body || '.' WHERE id IN (3, 98); DELETE FROM t WHERE id = 50")
    assert counts(pair.pull("t", "mirror", method="delta")) == {"t": (0, 2, 96, 1)}
    assert rows_sent(pair) == 2
    pair.assert_same("t")


def test_a_record_limit_counts_the_rows_that_are_sent(sender, receiver):
    pair = Pair(sender, receiver).connect(max_records_total=15, max_records_per_request=2)
    pair.set_up(both=f"{ITEMS}; {ROWS}", sender="UPDATE item SET name = 'a' WHERE id <= 10")
    assert counts(pair.pull("item", "overwrite")) == {"item": (0, 10, 4990, 0)}
    assert sender.value("SELECT sync_remaining_records('dst')") == 5

    sender.run("UPDATE item SET name = 'b' WHERE id <= 10")
    with refused("record_limit_reached"):
        pair.pull("item", "overwrite")
    assert sender.value("SELECT sync_remaining_records('dst')") == 5


def test_the_answer_needs_no_second_worker_and_no_share_of_the_rate_limit(new_server):
    server = new_server({"peersync.max_workers": 1})
    pair = Pair(server.create_database(), server.create_database()).connect(rate_limit_requests_per_minute=4)
    pair.both("; ".join(f"CREATE TABLE t{n} AS SELECT {n} AS id" for n in range(12)))
    assert sum(table.skipped for table in pair.pull("*", method="delta")) == 12
    assert rows_sent(pair) == 0 and not any("rate" in notice for notice in pair.receiver.notices)
