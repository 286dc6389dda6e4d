"""Remembered digests: what they spare, and that nothing but time depends on them."""

import os

import pytest

from harness import Pair, counts, refused, wait_until

ROWS = 20000
ITEMS = f"""
    CREATE TABLE item (id int PRIMARY KEY, name text) WITH (fillfactor = 50, autovacuum_enabled = off);
    INSERT INTO item SELECT g, md5(g::text) FROM generate_series(1, {ROWS}) g"""
FEW = "CREATE TABLE item (id int PRIMARY KEY, name text); INSERT INTO item VALUES (1, 'a'), (2, 'b')"


def files_of(database):
    oid = database.value("SELECT oid FROM pg_database WHERE datname = current_database()")
    folder = database.server.data_directory / f"base/pgsql_tmp/pgsql_tmp.peersync_digests/{oid}"
    return [path for path in folder.rglob("*") if path.is_file()]


def remembered(database):
    return database.column("SELECT replace(table_name, 'public.', '') FROM sync_digest_cache ORDER BY 1")


def resync(pair, table="item", **options):
    """Returns the rows created, updated and deleted, and how many were sent."""
    created, updated, _, deleted = counts(pair.pull(table, "mirror", **{"method": "delta", **options}))[table]
    return created, updated, deleted, pair.sender.value(
        "SELECT records_transferred FROM sync_transfers ORDER BY requested_at DESC LIMIT 1")


def wait_for_new_workers(database):
    """A worker that has gone has reported its statistics, and the next one reads the settings anew."""
    wait_until(lambda: not database.rows("SELECT FROM pg_stat_activity WHERE backend_type ~ 'database worker'"
                                         " AND datname = current_database()"))


def tuples_read(pair, **options):
    """By one pull that finds no change, on the sender and on the receiver."""
    def so_far(database):
        wait_for_new_workers(database)
        database.run("SELECT pg_stat_force_next_flush()")
        return database.value("SELECT pg_stat_get_tuples_returned('item'::regclass)")

    before = so_far(pair.sender), so_far(pair.receiver)
    assert resync(pair, **options) == (0, 0, 0, 0)
    return so_far(pair.sender) - before[0], so_far(pair.receiver) - before[1]


def vacuum(pair):
    for side in (pair.sender, pair.receiver):
        wait_until(lambda: side.run("VACUUM item") or side.value(
            "SELECT relallvisible = relpages FROM pg_class WHERE relname = 'item'"))


@pytest.mark.parametrize("rules", [
    {}, {"masks": {"item.name": "hash"}, "row_filters": {"item": "name <> ''"}}], ids=["bare", "under rules"])
def test_only_pages_that_have_changed_are_read(sender, receiver, rules):
    pair = Pair(sender, receiver)
    pair.both(ITEMS)
    pair.connect(**rules).pull("item", "overwrite")
    vacuum(pair)
    whole = {"filter": "true"} if rules else {}
    assert min(tuples_read(pair, **whole)) >= ROWS
    assert max(tuples_read(pair, **whole)) < 10
    assert min(tuples_read(pair, method="rescan", **whole)) >= ROWS

    sender.run("UPDATE item SET name = 'new' WHERE id = 7; DELETE FROM item WHERE id = 9000")
    assert resync(pair, **whole) == (0, 1, 1, 1)
    # In PostgreSQL 18.6 the pull's own writes move the LSN of the visibility map.
    resync(pair, **whole)
    assert all(0 < tuples < 200 for tuples in tuples_read(pair, **whole))


def test_a_change_is_found_after_vacuum_has_hidden_its_traces(pair):
    pair.both(ITEMS)
    vacuum(pair)
    resync(pair)
    address = pair.sender.value("SELECT ctid::text FROM item WHERE id = 1")
    pair.sender.run("DELETE FROM item WHERE id <= 200")
    pair.sender.run("VACUUM (INDEX_CLEANUP on) item")
    with pair.sender.session() as session:
        session.run("INSERT INTO item VALUES (1, 'in the same place')")
    pair.sender.run("VACUUM (FREEZE) item")
    assert pair.sender.value("SELECT ctid::text FROM item WHERE id = 1") == address
    assert resync(pair) == (0, 1, 199, 1)


@pytest.mark.parametrize("before, change", [
    ("CREATE TYPE mood AS ENUM ('ok'); ALTER TABLE item ADD v mood[] DEFAULT '{ok}'",
     "ALTER TYPE mood RENAME VALUE 'ok' TO 'fine'"),
    ("CREATE TYPE duo AS (a int); ALTER TABLE item ADD v duo; UPDATE item SET v = ROW(1)",
     "ALTER TYPE duo ADD ATTRIBUTE b int"),
    ("CREATE TABLE named (); ALTER TABLE item ADD v regclass DEFAULT 'named'",
     "ALTER TABLE named RENAME TO other"),
    ("ALTER TABLE item ADD v text DEFAULT 'x'", "ALTER TABLE item DROP v, ADD v text DEFAULT 'y'"),
], ids=["enum label", "composite field", "regclass", "default of a new column"])
def test_values_that_change_without_a_write_are_differences(pair, before, change):
    pair.set_up(both=FEW, sender=before, receiver="ALTER TABLE item ADD v text")
    pair.pull("item", "overwrite")
    vacuum(pair)
    assert resync(pair) == (0, 0, 0, 0)
    pair.sender.run(change)
    assert resync(pair)[:3] == (0, 2, 0)


def test_a_column_that_was_rolled_back_leaves_no_trace(pair):
    pair.set_up(both=FEW, sender="ALTER TABLE item ADD v text DEFAULT 'x'")
    vacuum(pair)
    for default, updated in (("x", 0), ("y", 2)):
        pair.receiver.run(f"BEGIN; ALTER TABLE item ADD v text DEFAULT '{default}'")
        assert resync(pair) == (0, updated, 0, updated)
        pair.receiver.run("ROLLBACK")


@pytest.mark.parametrize("rules, change", [
    ({"row_filters": {"item": "id IN (TABLE shown)"}}, "DELETE FROM shown WHERE id = 1"),
    ({"row_filters": {"item": "is_shown(id)"}},
     "CREATE OR REPLACE FUNCTION is_shown(id int) RETURNS bool IMMUTABLE RETURN id > 1"),
    ({"row_filters": {"item": "id > 0"}},
     """SELECT sync_update_connection('dst', row_filters => '{"item": "id > 1"}')"""),
    ({"run_as": "reader"},
     "ALTER TABLE item ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON item USING (id > 1)"),
    ({"row_filters": {"item": "id > 1 OR to_tsvector('public.words', name) <> ''"}},
     "ALTER TEXT SEARCH CONFIGURATION words DROP MAPPING FOR asciiword"),
    ({"row_filters": {"item": "id > 1 OR name::bytea::text <> 'a'"}},
     "DO $$BEGIN EXECUTE format('ALTER DATABASE %I SET bytea_output = escape', current_database()); END$$"),
], ids=["another table", "a function", "a row filter", "a policy", "text search", "a setting"])
def test_rows_that_are_hidden_without_a_write_are_differences(sender, receiver, rules, change):
    pair = Pair(sender, receiver)
    pair.set_up(both=FEW, sender="""
        CREATE TABLE shown AS SELECT id FROM item; CREATE ROLE reader IN ROLE pg_read_all_data;
        CREATE TEXT SEARCH CONFIGURATION words (COPY = simple);
        CREATE FUNCTION is_shown(id int) RETURNS bool IMMUTABLE RETURN true""")
    vacuum(pair.connect(**rules))
    assert resync(pair, filter="true") == (0, 0, 0, 0)
    sender.run(change)
    if "ALTER DATABASE" in change:
        wait_for_new_workers(sender)
    assert resync(pair, filter="true") == (0, 0, 1, 0)


def test_remembered_digests_need_the_privilege_that_the_rows_do(sender, receiver):
    pair = Pair(sender, receiver)
    pair.set_up(both=FEW, sender="CREATE ROLE reader; GRANT SELECT ON item TO reader")
    vacuum(pair.connect(run_as="reader"))
    resync(pair)
    sender.run("REVOKE SELECT ON item FROM reader")
    with refused(None, "item"):
        resync(pair)


def test_a_table_that_a_trigger_changes_is_compared_afterwards(pair):
    pair.set_up(both=f"{FEW}; CREATE TABLE first (id int PRIMARY KEY)",
                sender="INSERT INTO first VALUES (1)", receiver="""
        CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql
            AS $$BEGIN UPDATE public.item SET name = '' WHERE id = 1; RETURN NEW; END$$;
        CREATE TRIGGER meddle BEFORE INSERT ON first FOR EACH ROW EXECUTE FUNCTION meddle()""")
    pulled = pair.pull(["first", "item"], "overwrite", method="delta", fire_triggers=True)
    assert counts(pulled)["item"] == (0, 1, 1, 0)


def scribble(path, offsets):
    with path.open("r+b") as file:
        for offset in offsets:
            file.seek(offset)
            file.write(b"damage")


@pytest.mark.parametrize("side", ["sender", "receiver"])
@pytest.mark.parametrize("damage", [
    lambda path: path.unlink(),
    lambda path: os.truncate(path, path.stat().st_size // 2),
    lambda path: scribble(path, [path.stat().st_size - 100]),
    lambda path: scribble(path, range(0, path.stat().st_size - 20000, 4096)),
], ids=["missing", "cut short", "its trailer", "its digests"])
def test_a_damaged_cache_costs_only_time(pair, side, damage):
    pair.both(ITEMS)
    vacuum(pair)
    resync(pair)
    (path,) = files_of(getattr(pair, side))
    damage(path)
    (pair.receiver if side == "sender" else pair.sender).run("UPDATE item SET name = '' WHERE id = 5")
    assert resync(pair)[:3] == (0, 1, 0)
    pair.sender.run("DELETE FROM item WHERE id = 6")
    assert resync(pair) == (0, 0, 1, 0)
    pair.assert_same("item")


def test_the_cache_is_in_a_view_and_goes_with_its_table(pair):
    pair.both(f"""{FEW}; CREATE TABLE whole (id int PRIMARY KEY) PARTITION BY LIST (id);
                  CREATE TABLE part PARTITION OF whole DEFAULT; INSERT INTO whole VALUES (1)""")
    pair.pull("*", method="rescan")
    assert remembered(pair.sender) == remembered(pair.receiver) == []
    pair.pull("*", method="delta")
    assert pair.sender.rows("SELECT connection, direction, table_name, size_bytes > 0 AS has_size"
                            " FROM sync_digest_cache ORDER BY 3") == [
        ("dst", "sender", "public.item", True), ("dst", "sender", "public.part", True)]
    pair.both("DROP TABLE whole")
    assert remembered(pair.receiver) == ["item"] and len(files_of(pair.sender)) == 1

    (path,) = files_of(pair.receiver)
    pair.receiver.server.session().run(f"DROP DATABASE {pair.receiver.name} WITH (FORCE)")
    assert not path.parent.parent.exists()


def test_the_cache_stays_within_its_size_and_evicts_only_what_is_old(new_server, sender):
    receiver = new_server({"peersync.digest_cache_size": "700kB"}).create_database()
    pair = Pair(sender, receiver).connect(rate_limit_requests_per_minute=100_000)
    pair.both(f"{ITEMS}; CREATE TABLE other AS TABLE item; ANALYZE")
    assert resync(pair) == resync(pair, "other") == (0, 0, 0, 0)
    assert remembered(receiver) == ["item"]

    (path,) = files_of(receiver)
    os.utime(path, (0, 0))
    wait_until(lambda: resync(pair, "other") and remembered(receiver) == ["other"])
    assert receiver.value("SELECT sum(size_bytes) FROM sync_digest_cache") < 700 * 1024

    receiver.server.reload({"peersync.digest_cache_size": 0})
    wait_until(lambda: resync(pair) and not files_of(receiver))


def test_a_filter_that_moves_on_does_not_fill_the_cache(pair):
    pair.both(FEW)
    for number in range(10):
        resync(pair, filter=f"name > '{number}'")
    assert len(files_of(pair.sender)) == len(files_of(pair.receiver)) == 8
