"""Two major versions of PostgreSQL: that of PG_CONFIG, and that of NEWER_PG_CONFIG."""

import os

import pytest

from harness import PROJECT, Installation, Pair, Server, counts, refused
from harness.installation import SUPERUSER, make
from harness.state import assert_in_working_order, fill_with_state, visible_state

NEWER = os.environ.get("NEWER_PG_CONFIG")
pytestmark = pytest.mark.skipif(not NEWER, reason="NEWER_PG_CONFIG is not set")

ROWS = 3000
SHOP = ["customers", "products", "orders", "order_lines"]
SAMPLE = f"""
    CREATE TYPE mood AS ENUM ('sad', 'glad');
    CREATE TYPE place AS (name text, mood mood);
    CREATE DOMAIN positive AS int CHECK (VALUE > 0);
    CREATE TABLE sample (
        id positive PRIMARY KEY, twice int GENERATED ALWAYS AS (id * 2) STORED, amount numeric, ratio float8,
        at timestamptz NOT NULL DEFAULT now(), span interval, document jsonb, words tsvector, data bytea,
        address inet, spans int4multirange, moods mood[], place place, spot point, key uuid, cash money
    ) PARTITION BY RANGE (id);
    CREATE TABLE sample_low PARTITION OF sample FOR VALUES FROM (1) TO (1000);
    CREATE TABLE sample_high PARTITION OF sample DEFAULT;
    INSERT INTO sample (id, amount, ratio, span, document, words, data, address, spans, moods, place, spot,
                        key, cash)
    SELECT i, i / 7.0, i / 3.0, i * interval '1 mon -1 day 1.000001 s', jsonb_build_object('n', i / 9.0),
           to_tsvector('simple', 'größe ' || i), sha256(i::text::bytea), '10.0.0.0/8'::inet + i,
           int4multirange(int4range(0, i)), '{{glad,NULL}}', ('here', 'sad')::place, point(i / 7.0, 0),
           gen_random_uuid(), i
    FROM generate_series(1, {ROWS}) i;
    UPDATE sample SET amount = 'Infinity', ratio = 'NaN', at = '-infinity' WHERE id = 1"""


@pytest.fixture(scope="module")
def newer_installation():
    def install(root):
        make("install", f"PG_CONFIG={NEWER}", "OPTIMIZE=-O0", f"DESTDIR={root}")

    with Installation.create_with(install, NEWER) as made:
        yield made


@pytest.fixture
def newer_server(newer_installation):
    with Server(newer_installation, "newer") as server:
        yield server
        server.stop()
        server.check_log()


@pytest.fixture(params=["to_newer", "to_older"])
def across(request, sender, newer_server):
    older, newer = sender, newer_server.create_database()
    assert older.connection.info.server_version // 10000 < newer.connection.info.server_version // 10000
    return (Pair(older, newer) if request.param == "to_newer" else Pair(newer, older)).connect()


def test_tables_are_created_filled_and_kept_up_by_delta(across):
    for script in ("shop.sql", "shop_rows.sql"):
        across.sender.run((PROJECT / "scripts" / script).read_text())
    across.sender.run(SAMPLE)
    first = {row.table_name: row for row in across.pull("*", "mirror", create_missing=True)}
    across.assert_same("sample", *SHOP)
    columns = "SELECT * FROM sync_get_schema('{}')"
    for table in ("sample", *SHOP):
        across.assert_same_rows(columns.format(table))

    across.sender.run("""UPDATE sample SET span = -span WHERE id IN (2, 2000);
                         DELETE FROM sample WHERE id = 3;
                         INSERT INTO sample (id) VALUES (9999)""")
    (second,) = result = across.pull("sample", "mirror", method="delta")
    assert counts(result) == {"sample": (1, 2, ROWS - 3, 1)}
    assert second.bytes < first["public.sample"].bytes / 10
    across.assert_same("sample")


@pytest.fixture
def eighteen(newer_server):
    database = newer_server.create_database()
    if database.connection.info.server_version < 180000:
        pytest.skip("it takes PostgreSQL 18")
    return database


def test_what_only_18_has_arrives_exactly_or_is_named(eighteen, receiver):
    pair = Pair(eighteen, receiver).connect()
    pair.set_up("CREATE EXTENSION btree_gist", sender="""
        CREATE TABLE room (id int, during int4range, PRIMARY KEY (id, during WITHOUT OVERLAPS));
        CREATE TABLE term (
            id int PRIMARY KEY, span interval, next int GENERATED ALWAYS AS (id + 1) VIRTUAL,
            key uuid DEFAULT uuidv7(), room int, during int4range, follows int DEFAULT 99,
            CONSTRAINT wish CHECK (id < 0) NOT ENFORCED,
            CONSTRAINT hint FOREIGN KEY (follows) REFERENCES term NOT ENFORCED,
            CONSTRAINT stay FOREIGN KEY (room, PERIOD during) REFERENCES room);
        INSERT INTO room VALUES (1, '[1,9)'); INSERT INTO term (id, span) VALUES (1, '1 day')""")
    pair.pull(create_missing=True)
    assert all(name in str(receiver.notices) for name in ("wish", "hint", "stay"))
    with refused(None, "room_pkey"):
        receiver.run("INSERT INTO room VALUES (1, '[2,3)')")

    eighteen.run("INSERT INTO term (id, room, during) VALUES (2, 1, '[2,3)')")
    pair.pull()
    pair.assert_same("room", "term")

    eighteen.run("INSERT INTO term (id, span) VALUES (3, 'infinity')")
    with refused(None, "span"):
        pair.pull()


def test_a_target_with_what_only_18_has(sender, eighteen):
    pair = Pair(sender, eighteen).connect()
    pair.set_up(
        sender="CREATE TABLE term (id int PRIMARY KEY, size int); INSERT INTO term VALUES (1, 1), (2, 2)",
        receiver="""CREATE TABLE term (
            id int PRIMARY KEY, size int REFERENCES term NOT ENFORCED CHECK (size < 0) NOT ENFORCED,
            twice int GENERATED ALWAYS AS (size * 2) VIRTUAL NOT NULL CHECK (twice < 100))""")
    pair.pull()
    sender.run("UPDATE term SET size = 7 WHERE id = 1; INSERT INTO term VALUES (3, NULL), (4, 50)")
    (result,) = pair.pull("term", "overwrite", on_error="skip", method="delta")
    assert (result.updated, result.failed) == (1, 2)
    assert eighteen.column("SELECT twice FROM term ORDER BY id") == [14, 4]


def test_pg_upgrade_keeps_everything(new_server, newer_server, sender):
    old = new_server(name="older")
    site = old.create_database("site")
    token = fill_with_state(site, sender)
    before = visible_state(site)
    # Late minor releases of 15 put this option on every table's columns, and 18.0 refuses to restore it.
    site.run("UPDATE pg_attribute SET attoptions = NULL WHERE attoptions[1] ^@ 'pg_attver='")
    for server in (old, newer_server):
        server.stop()

    newer = newer_server.installation
    # The default of initdb has changed, and the two clusters must agree.
    for server in (old, newer_server):
        server.installation.run_as_server("sh", "-c", '"$0" --no-sync --enable "$1" 2>&1 || true',
                                          server.installation.program("pg_checksums"), server.data_directory)
    work = newer.new_folder("upgrade")
    try:
        newer.run_as_server(
            "env", "-C", work, newer.program("pg_upgrade"), "--no-sync", f"--username={SUPERUSER}",
            f"--old-bindir={old.installation.program('postgres').resolve().parent}",
            f"--old-datadir={old.data_directory}", f"--new-datadir={newer_server.data_directory}",
            f"--old-port={old.port}", f"--new-port={newer_server.port}")
    finally:
        # They are left only after a failure, and go with the server.
        for log in newer_server.data_directory.rglob("pg_upgrade_dump_*.log"):
            print(log.read_text()[-3000:])

    newer_server.start()
    upgraded = newer_server.session("site")
    assert upgraded.value("SELECT sync_enabled()")
    assert visible_state(upgraded) == before
    assert_in_working_order(upgraded, token)
