"""Tables whose rows an extension keeps somewhere else, as those for time series and sharding do."""

import pytest

import redirect
from harness import Pair, Server, counts, credential_of, fetch, refused, wait_until

ITEM = "CREATE TABLE item (id int PRIMARY KEY, name text, secret text)"
ROWS = "INSERT INTO item SELECT i, 'item ' || i, 'secret ' || i FROM generate_series(1, 3000) i"


@pytest.fixture(scope="module")
def hooked_server(installation):
    redirect.install_into(installation)
    with Server(installation, "hooked", redirect.SETTINGS) as server:
        yield server


@pytest.fixture
def hooked(hooked_server):
    """A new database in which `SELECT redirect('t')` moves the rows of a table to hidden storage."""
    database = hooked_server.create_database()
    database.run("CREATE EXTENSION redirect")
    yield database
    try:
        hooked_server.reset()
    finally:
        hooked_server.check_log()


@pytest.fixture
def from_hooked(hooked, receiver):
    """Not yet connected. The sender's `item` is redirected and has rows; the receiver's is empty."""
    pair = Pair(hooked, receiver)
    pair.set_up(ITEM, sender=f"SELECT redirect('item'); {ROWS}")
    return pair


def last_transfer(database):
    return database.row("SELECT * FROM sync_transfers ORDER BY requested_at DESC LIMIT 1")


def offered(pair):
    return {row.table_name: row.row_count for row in pair.receiver.call("sync_list_tables", "src")}


def test_a_repeated_pull_sends_only_what_changed(from_hooked):
    pair = from_hooked.connect()
    assert counts(pair.pull("item")) == {"item": (3000, 0, 0, 0)}
    pair.sender.run("UPDATE item SET name = NULL WHERE id % 1000 = 0; DELETE FROM item WHERE id = 1")
    assert counts(pair.pull("item", "mirror", method="delta")) == {"item": (0, 3, 2996, 1)}
    assert last_transfer(pair.sender).records_transferred == 3
    pair.assert_same("item")


def test_rows_that_come_in_another_order_each_time_are_found_again(sender, receiver):
    pair = Pair(sender, receiver)
    pair.set_up(f"{ITEM}; {ROWS}", sender="""UPDATE item SET name = NULL WHERE id < 3;
                                             CREATE VIEW shuffled AS TABLE item ORDER BY random()""",
                receiver="CREATE TABLE shuffled AS TABLE item")
    pair.connect(allowed_tables=["shuffled"])
    assert counts(pair.pull("shuffled", "mirror", method="delta")) == {"shuffled": (2, 0, 2998, 2)}
    assert last_transfer(sender).records_transferred == 2
    pair.assert_same("shuffled")


def test_the_table_is_offered_with_its_rows_and_its_storage_is_not(from_hooked):
    pair = from_hooked.connect()
    (listed,) = pair.receiver.call("sync_list_tables", "src")
    assert (listed.table_name, listed.row_count) == ("public.item", 3000) and listed.size_bytes > 30_000
    storage = pair.sender.value("SELECT 'redirect_storage.rows_' || 'item'::regclass::oid")
    pair.sender.call("sync_update_connection", "dst", allowed_tables=["item", "redirect_storage.*"])
    with refused("table_not_allowed"):
        pair.pull(storage, create_missing=True)


def test_rules_and_filters_apply(from_hooked):
    pair = from_hooked.connect(row_filters={"item": "id <= 20"}, masks={"item.secret": "null"})
    assert offered(pair) == {"public.item": 20}
    pair.pull("item", filter="name LIKE 'item 2%' AND secret IS NULL")
    assert pair.receiver.rows("TABLE item ORDER BY id") == [(2, "item 2", None), (20, "item 20", None)]


def test_rules_on_partitions_apply_without_tableoid(hooked, receiver):
    hooked.run("""
        CREATE TABLE sale (id int, year int) PARTITION BY RANGE (year);
        CREATE TABLE old PARTITION OF sale FOR VALUES FROM (2000) TO (2010);
        CREATE TABLE new PARTITION OF sale FOR VALUES FROM (2010) TO (2020);
        CREATE TABLE other PARTITION OF sale DEFAULT;
        INSERT INTO sale VALUES (1, 2005), (2, 2015), (3, 2015), (4, NULL);
        SELECT redirect('sale')""")
    receiver.run("CREATE TABLE sale (id int, year int)")
    Pair(hooked, receiver).connect(excluded_tables=["old"], row_filters={"new": "id = 3"}).pull("sale")
    assert receiver.column("SELECT id FROM sale ORDER BY id") == [3, 4]


def test_records_come_in_pages(from_hooked):
    pair = from_hooked.connect(max_records_per_request=2000)
    url = f"{pair.sender.server.url}/{pair.sender.name}/sync/api/pull-data"
    request = {"auth_token_hash": credential_of(pair.token), "table_name": "item", "paged": True}
    first = fetch(url, request).json
    second = fetch(url, request | {"after": first["next_after"], "cursor": first["cursor"]}).json
    assert [record["id"] for record in first["data"] + second["data"]] == list(range(1, 3001))
    assert not second["has_more"]


def test_follow_is_refused_only_for_the_redirected_table(from_hooked):
    pair = from_hooked.connect()
    pair.set_up("""CREATE TABLE shop (id int PRIMARY KEY);
                   CREATE TABLE till (id int, shop int REFERENCES shop)""",
                sender="INSERT INTO shop VALUES (1), (2); INSERT INTO till VALUES (1, 1), (2, 2)")
    assert counts(pair.pull("till", filter="id = 1", follow="parents")) == {
        "shop": (1, 0, 0, 0), "till": (1, 0, 0, 0)}
    with refused("not_supported", "follow", "public.item"):
        pair.pull("item", filter="id = 1", follow="parents")


CHUNKED = """
    CREATE TABLE reading (at int);
    CREATE TABLE redirect_storage.chunk () INHERITS (reading);
    INSERT INTO redirect_storage.chunk VALUES (1), (2)"""


def test_children_in_an_extensions_schema_hold_the_parents_own_rows(hooked, receiver):
    hooked.run(f"""{CHUNKED};
        CREATE TABLE city (id int); CREATE TABLE capital () INHERITS (city); INSERT INTO capital VALUES (1);
        CREATE FUNCTION redirect_storage.block() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER blocker BEFORE INSERT ON reading
            FOR EACH ROW EXECUTE FUNCTION redirect_storage.block()""")
    pair = Pair(hooked, receiver).connect()
    assert offered(pair) == {"public.reading": 2, "public.city": 0, "public.capital": 1}
    assert counts(pair.pull("reading", create_missing=True)) == {"reading": (2, 0, 0, 0)}
    assert "blocker" not in str(receiver.notices)


@pytest.mark.parametrize("emptying", ["TRUNCATE", "DROP TABLE"])
def test_rows_that_move_in_storage_while_the_sender_waits_are_not_lost(hooked, receiver, emptying):
    # One move falls between each of the sender's snapshots and the locks that it takes next.
    chunks = ["redirect_storage.chunk"] + [f"redirect_storage.chunk_{n}" for n in range(4)]
    hooked.run(";".join([CHUNKED] + [f"CREATE TABLE {chunk} () INHERITS (reading)" for chunk in chunks[1:]]))
    receiver.run("CREATE TABLE reading (at int)")
    pair = Pair(hooked, receiver).connect()

    def wait_for_waiters(count):
        waiters = "SELECT count(*) FROM pg_locks WHERE relation = 'reading'::regclass AND NOT granted"
        wait_until(lambda: pulling.done() or hooked.value(waiters) == count)

    mover, successor = hooked.session(), hooked.session()
    mover.run("BEGIN; LOCK reading")
    pulling = receiver.in_background(lambda: pair.pull("reading"))
    for old, new in zip(chunks, chunks[1:]):
        wait_for_waiters(1)
        locking = successor.in_background(lambda: successor.run("BEGIN; LOCK reading"))
        wait_for_waiters(2)
        mover.run(f"INSERT INTO {new} TABLE {old}; {emptying} {old}; COMMIT")
        locking.result()
        mover, successor = successor, mover
    mover.run("COMMIT")
    assert counts(pulling.result()) == {"reading": (2, 0, 0, 0)}


@pytest.mark.parametrize("key", ["PRIMARY KEY", "NOT NULL"])
@pytest.mark.parametrize("strategy", ["skip", "overwrite", "merge", "append", "mirror"])
def test_a_redirected_target_ends_as_a_plain_one_does(sender, receiver, hooked, strategy, key):
    table = f"CREATE TABLE item (id int {key}, name text)"
    sender.run(f"{table}; INSERT INTO item VALUES (1, 'same'), (2, 'new name'), (3, NULL), (4, 'new row')")
    pair = Pair(sender, receiver).connect()
    hooked.call("sync_connect", "src", pair.invite)
    for target in (receiver, hooked):
        target.run(f"{table}; INSERT INTO item VALUES (1, 'same'), (2, 'old'), (3, 'kept'), (9, 'only here')")
    hooked.run("SELECT redirect('item')")
    if strategy == "append":
        sender.run("UPDATE item SET id = id + 100")

    for method in ("full", "delta"):
        options = {"method": method} | ({"max_delete_percent": 100} if strategy == "mirror" else {})
        if strategy in ("overwrite", "merge") and key == "NOT NULL":
            options["match_on"] = {"item": ["id"]}
        expected = counts(pair.pull("*", strategy, **options))
        assert counts(Pair(sender, hooked).pull("*", strategy, **options)) == expected
        Pair(receiver, hooked).assert_same("item")
        assert (last_transfer(receiver).write_path, last_transfer(hooked).write_path) == ("direct", "sql")
        sender.run("UPDATE item SET id = id + 10" if strategy == "append" else
                   "UPDATE item SET name = 'newer' WHERE id = 4; DELETE FROM item WHERE id = 2")
