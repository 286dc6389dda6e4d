"""A large load into an empty table, whose indexes are built afterwards."""

from harness import Pair, counts, refused, wait_until

PARTS = """
    CREATE TABLE part (id int PRIMARY KEY, parent int REFERENCES part, code text, tags int[], note text)
        PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF part FOR VALUES FROM (0) TO (8000);
    CREATE TABLE high PARTITION OF part DEFAULT;
    CREATE UNIQUE INDEX high_code ON high (lower(code)) WHERE id > 0; CREATE INDEX ON part USING gin (tags)"""
ROWS = """
    INSERT INTO part SELECT g, 20001 - g, 'P' || g, ARRAY[g % 100],
        CASE WHEN g % 5000 = 0 THEN (SELECT string_agg(md5(n::text), '') FROM generate_series(1, 999) n) END
    FROM generate_series(1, 20000) g"""


def index_file(database):
    return database.value("SELECT pg_relation_filenode('high_code')")


def assert_indexes_have_all_rows(database):
    database.run("SET enable_seqscan = off")
    assert database.value("SELECT count(*) FROM part WHERE id > 0") == 20000
    assert database.value("SELECT count(*) FROM part WHERE tags @> '{7}'") == 200
    assert database.column("SELECT id FROM high WHERE lower(code) = 'p19999' AND id > 0") == [19999]


def make_standby(standby, primary):
    standby.stop()
    own_settings = (standby.data_directory / "postgresql.conf").read_text()
    standby.installation.run_as_server("find", standby.data_directory, "-mindepth", "1", "-delete")
    standby.installation.run_as_server("cp", "-a", f"{primary.data_directory}/.", standby.data_directory)
    (standby.data_directory / "postgresql.conf").write_text(own_settings)
    (standby.data_directory / "standby.signal").touch()


def test_a_standby_and_a_subscriber_get_the_rows(sender, new_server):
    primary, standby = new_server({"wal_level": "logical"}, "primary"), new_server(name="standby")
    primary.stop()
    make_standby(standby, primary)
    primary.start()
    standby.start({"primary_conninfo": primary.session().conninfo})

    pair = Pair(sender, primary.create_database()).connect()
    pair.set_up(both=PARTS, sender=ROWS, receiver="CREATE PUBLICATION parts FOR TABLE part")
    subscriber = sender.server.create_database(extension=False)
    subscriber.run(PARTS)
    subscriber.run("CREATE SUBSCRIPTION parts CONNECTION %s PUBLICATION parts WITH (copy_data = false)",
                   pair.receiver.conninfo)
    try:
        before = index_file(pair.receiver)
        assert counts(pair.pull("part")) == {"part": (20000, 0, 0, 0)}
        assert index_file(pair.receiver) != before
        written = pair.receiver.value("SELECT pg_current_wal_flush_lsn()")
        replay = standby.session()
        wait_until(lambda: replay.value("SELECT pg_last_wal_replay_lsn() >= %s", written))
        wait_until(lambda: subscriber.rows("SELECT FROM part LIMIT 1"))
    finally:
        subscriber.run("DROP SUBSCRIPTION parts")
    for copy in (pair.receiver, standby.session(pair.receiver.name), subscriber):
        Pair(sender, copy).assert_same("part")
        assert_indexes_have_all_rows(copy)


def test_a_late_bad_row_undoes_the_load(owned):
    owned.set_up(both=PARTS, sender=f"""
        DROP INDEX high_code; ALTER TABLE part DROP CONSTRAINT part_parent_fkey;
        {ROWS}; UPDATE part SET code = 'p9000' WHERE id = 19999""")
    before = index_file(owned.receiver)
    with refused(None, "high_code", '"public.part"'):
        owned.pull("part")
    owned.sender.run("UPDATE part SET code = 'P19999', parent = -1 WHERE id = 19999")
    with refused("reference_violation", "19999"):
        owned.pull("part")
    assert (index_file(owned.receiver), owned.receiver.rows("TABLE part")) == (before, [])

    owned.sender.run("UPDATE part SET parent = NULL WHERE id = 19999")
    owned.pull("part")
    assert index_file(owned.receiver) != before
    assert_indexes_have_all_rows(owned.receiver)


def test_a_large_load_leaves_fresh_statistics(owned):
    owned.set_up(both="CREATE TABLE t (id int PRIMARY KEY)",
                 sender="INSERT INTO t SELECT generate_series(1, 10000)")
    owned.pull("t")
    assert owned.receiver.value("SELECT n_distinct FROM pg_stats WHERE tablename = 't'") == -1
