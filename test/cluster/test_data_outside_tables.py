"""Large objects, sequences that no column owns, and users' rows in extensions' tables."""

import pytest

from harness import Pair, counts, left_out

SCANS = "CREATE EXTENSION lo; CREATE TABLE scan (id int PRIMARY KEY, content lo)"
CONTENTS = "SELECT id, md5(lo_get(content)) FROM scan"


def test_large_objects_arrive_and_only_changed_ones_travel_again(pair):
    pair.set_up(SCANS, sender="""
        INSERT INTO scan VALUES (1, lo_from_bytea(0, 'a page')), (2, lo_from_bytea(0, '')), (3, NULL),
            (4, lo_from_bytea(
            0, (SELECT string_agg(sha512(n::text::bytea), '') FROM generate_series(1, 20000) n)));
        SELECT lo_from_bytea(70001, 'that no row refers to')""")
    assert pair.pull("scan", "mirror")[0].bytes > 1_000_000
    pair.assert_same_rows(CONTENTS)
    pair.assert_same("scan")
    assert pair.receiver.value("SELECT count(*) FROM pg_largeobject_metadata") == 3

    pair.sender.run("SELECT lo_truncate(lo_open(content, 131072), 1) FROM scan WHERE id = 1")
    pair.pull("scan", "skip")
    assert pair.receiver.value("SELECT lo_get(content) FROM scan WHERE id = 1") == b"a page"
    assert pair.pull("scan", "mirror")[0].bytes < 10_000
    pair.assert_same_rows(CONTENTS)


@pytest.mark.parametrize("method", ["full", "delta"])
def test_an_unrelated_large_object_keeps_its_oid_and_its_content(pair, method):
    pair.set_up(SCANS + "; INSERT INTO scan VALUES (1, 70001)",
                sender="SELECT lo_from_bytea(70001, 'signed')",
                receiver="SELECT lo_from_bytea(70001, 'another file')")
    assert counts(pair.pull("scan", "mirror", method=method)) == {"scan": (0, 1, 0, 0)}
    assert counts(pair.pull("scan", "mirror", method=method)) == {"scan": (0, 0, 1, 0)}
    assert pair.receiver.row("SELECT lo_get(content), lo_get(70001) FROM scan") == (b"signed",
                                                                                    b"another file")
    assert pair.receiver.value("SELECT count(*) FROM pg_largeobject_metadata") == 2


def test_large_objects_stay_behind_filters_masks_and_privileges(sender, receiver):
    sender.run("""CREATE TABLE scan (id int, content oid, private oid);
                  CREATE ROLE reader IN ROLE pg_read_all_data;
                  INSERT INTO scan VALUES (1, 1001, 1002), (2, 1003, NULL), (3, 1004, NULL);
                  SELECT lo_from_bytea(n, 'x') FROM generate_series(1001, 1004) n;
                  GRANT SELECT ON LARGE OBJECT 1001, 1002, 1003 TO reader""")
    pair = Pair(sender, receiver).connect(run_as="reader", row_filters={"scan": "id <> 2"},
                                          masks={"scan.private": {"sql": "private"}})
    pair.pull(create_missing=True, dry_run=True)
    assert receiver.column("SELECT oid FROM pg_largeobject_metadata") == []
    pair.pull(create_missing=True)
    assert receiver.column("SELECT oid FROM pg_largeobject_metadata") == [1001]
    assert "a large object of public.scan.content" in left_out(receiver)


def test_a_free_sequence_moves_on_but_never_back(pair):
    pair.set_up("CREATE TABLE t (id int); CREATE SEQUENCE up; CREATE SEQUENCE down INCREMENT -1; "
                "CREATE SEQUENCE ahead;"
                " CREATE SEQUENCE taken",
                sender="SELECT setval('up', 5), setval('down', -5), setval('ahead', 5),"
                " setval('taken', 5)",
                receiver="SELECT setval('ahead', 9); CREATE TABLE ours (id int DEFAULT nextval('taken'))")
    pair.pull("t")
    assert not pair.receiver.value("SELECT is_called FROM up")
    pair.pull("*")
    assert pair.receiver.row("SELECT nextval('up'), nextval('down'), nextval('ahead'), nextval('taken')") == (
        6, -6, 10, 1)


@pytest.mark.parametrize("rules", [dict(excluded_tables=["numbers"]), dict(row_filters={"t": "id < 2"})])
def test_a_sequence_does_not_tell_what_the_rules_hide(sender, receiver, rules):
    pair = Pair(sender, receiver)
    pair.set_up("CREATE SEQUENCE numbers; CREATE TABLE t (id int DEFAULT nextval('numbers'))",
                sender="INSERT INTO t SELECT FROM generate_series(1, 1); SELECT setval('numbers', 500)")
    pair.connect(**rules).pull()
    assert receiver.value("SELECT nextval('numbers')") == 2


def test_a_sites_own_reference_systems_arrive_and_replace_none(pair):
    if not pair.sender.rows("SELECT FROM pg_available_extensions WHERE name = 'postgis'"):
        pytest.skip("this PostgreSQL has no PostGIS")
    add = """INSERT INTO spatial_ref_sys
             SELECT %d, '%s', 1, srtext, proj4text FROM spatial_ref_sys WHERE srid = 3857;"""
    pair.set_up("CREATE EXTENSION postgis", receiver=add % (990002, "ours"),
                sender=add % (990001, "a") + add % (990002, "b") + """
        CREATE TABLE well (id int PRIMARY KEY, place geometry(Point, 990001));
        INSERT INTO well VALUES (1, 'SRID=990001;POINT(1000 2000)')""")
    pair.pull("well", create_missing=True)
    pair.assert_same_rows("SELECT ST_Transform(place, 4326) FROM well")
    assert pair.receiver.value("SELECT auth_name FROM spatial_ref_sys WHERE srid = 990002") == "ours"
    assert "1 row(s) of public.spatial_ref_sys" in left_out(pair.receiver)


def test_an_equal_large_object_of_our_own_is_not_taken_for_a_copy(pair):
    pair.set_up(f"{SCANS}; SELECT lo_from_bytea(50000, '')", sender="INSERT INTO scan VALUES (1, 50000)")
    pair.pull("scan", "overwrite")
    pair.receiver.run("SELECT lo_put(50000, 0, 'ours')")
    pair.pull("scan", "overwrite")
    assert pair.receiver.value("SELECT lo_get(50000)") == b"ours"
    pair.assert_same_rows(CONTENTS)


def test_a_large_object_gets_the_owner_of_the_table_that_refers_to_it(pair):
    for name in ("one", "two"):
        pair.set_up(f"CREATE TABLE {name} (o oid)",
                    sender=f"INSERT INTO {name} SELECT lo_from_bytea(0, '{name}')",
                    receiver=f"CREATE ROLE {name}; ALTER TABLE {name} OWNER TO {name}")
    pair.pull()
    assert pair.receiver.rows("SELECT lo_get(oid), "
                              "lomowner::regrole::text FROM pg_largeobject_metadata ORDER BY 1") == [
        (b"one", "one"), (b"two", "two")]
