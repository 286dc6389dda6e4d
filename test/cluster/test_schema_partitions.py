"""Partitioned and inherited tables on either side, and sources that are not tables."""

import pytest

from harness import Pair, counts, refused

COLUMNS = "(id int, year int, rain real, PRIMARY KEY (id, year))"
LAYOUTS = {
    "plain": f"CREATE TABLE weather {COLUMNS};",
    "by_range": f"""
        CREATE TABLE weather {COLUMNS} PARTITION BY RANGE (year);
        CREATE TABLE weather_past PARTITION OF weather FOR VALUES FROM (MINVALUE) TO (2020);
        CREATE TABLE weather_rest (gone int, rain real, year int NOT NULL, id int NOT NULL);
        ALTER TABLE weather_rest DROP gone;
        ALTER TABLE weather ATTACH PARTITION weather_rest DEFAULT;""",
    "two_levels": f"""
        CREATE TABLE weather {COLUMNS} PARTITION BY LIST (year);
        CREATE TABLE weather_2019 PARTITION OF weather FOR VALUES IN (2019);
        CREATE TABLE weather_2024 PARTITION OF weather FOR VALUES IN (2024) PARTITION BY HASH (id);
        CREATE TABLE weather_even PARTITION OF weather_2024 FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE weather_odd PARTITION OF weather_2024 FOR VALUES WITH (MODULUS 2, REMAINDER 1);""",
}
THEIRS = "INSERT INTO weather VALUES (1, 2019, 0.1), (1, 2024, 0.2), (2, 2024, 0.3), (3, 2024, 0.4);"
OURS = "INSERT INTO weather VALUES (1, 2019, 0.1), (1, 2024, 9), (7, 2019, 9), (7, 2024, 9);"


@pytest.mark.parametrize("theirs, ours", [
    ("plain", "by_range"), ("by_range", "plain"), ("by_range", "two_levels"), ("two_levels", "two_levels")])
def test_each_side_may_be_partitioned_in_its_own_way(owned, theirs, ours):
    owned.set_up(sender=LAYOUTS[theirs] + THEIRS, receiver=LAYOUTS[ours] + OURS)
    assert counts(owned.pull("*", "mirror")) == {"weather": (2, 1, 1, 2)}
    owned.assert_same("weather")


def test_one_partition_is_mirrored_without_its_siblings(owned):
    owned.set_up(LAYOUTS["by_range"], sender=THEIRS, receiver=OURS)
    assert counts(owned.pull("weather_rest", "mirror")) == {"weather_rest": (2, 1, 0, 1)}
    assert owned.receiver.column("SELECT id FROM weather_past ORDER BY id") == [1, 7]


def test_a_partition_named_beside_its_parent_is_copied_once(owned):
    owned.set_up(LAYOUTS["by_range"], sender=THEIRS)
    assert sum(table.created for table in owned.pull("weather, weather_rest", "overwrite")) == 4
    owned.assert_same("weather")


def test_a_row_that_fits_no_partition_is_refused(owned):
    owned.set_up(sender=LAYOUTS["plain"] + THEIRS + "INSERT INTO weather VALUES (4711, 1999)",
                 receiver=LAYOUTS["two_levels"])
    with refused(None, "weather", "1999", "4711"):
        owned.pull("weather")
    assert owned.receiver.rows("TABLE weather") == []


def test_a_partition_takes_no_row_outside_its_bounds(owned):
    owned.set_up(sender=f"CREATE TABLE weather_past {COLUMNS}; INSERT INTO weather_past VALUES (4711, 2024)",
                 receiver=LAYOUTS["by_range"])
    with refused(None, "weather_past", "4711"):
        owned.pull("weather_past")


def test_a_changed_row_moves_to_its_new_partition(owned):
    owned.set_up("""CREATE TABLE task (name text, done boolean) PARTITION BY LIST (done);
                    CREATE TABLE task_open PARTITION OF task FOR VALUES IN (false);
                    CREATE TABLE task_done PARTITION OF task FOR VALUES IN (true)""",
                 sender="INSERT INTO task VALUES ('paint', true)",
                 receiver="INSERT INTO task VALUES ('paint', false)")
    assert counts(owned.pull("task", "overwrite", match_on={"task": ["name"]})) == {"task": (0, 1, 0, 0)}
    owned.assert_same("task_open", "task_done")


@pytest.mark.parametrize("constraint", [
    "CHECK (rain < 0.35)", "UNIQUE (year)", "FOREIGN KEY (id) REFERENCES site"])
def test_a_constraint_on_one_partition_holds(owned, constraint):
    owned.set_up(LAYOUTS["by_range"], sender=THEIRS,
                 receiver="CREATE TABLE site (id int PRIMARY KEY); INSERT INTO site VALUES (1), (2);"
                          f"ALTER TABLE weather_rest ADD CONSTRAINT local_rule {constraint}")
    with refused(None, "local_rule"):
        owned.pull("weather")


@pytest.mark.parametrize("parent, pulled", [
    ("weather", "weather"), ("weather", "weather_rest"), ("weather_rest", "weather")])
def test_a_reference_into_a_partition_tree_is_protected(owned, parent, pulled):
    owned.set_up(LAYOUTS["by_range"], sender=THEIRS, receiver=OURS + f"""
        CREATE TABLE claim (id int, year int, FOREIGN KEY (id, year) REFERENCES {parent} ON DELETE CASCADE);
        INSERT INTO claim VALUES (7, 2024)""")
    with refused("reference_violation", "claim"):
        owned.pull(pulled, "mirror")


class TestInheritance:
    ANIMALS = """
        CREATE TABLE animal (id int PRIMARY KEY, name text);
        CREATE TABLE bird (wingspan int, PRIMARY KEY (id)) INHERITS (animal);
        CREATE TABLE owl () INHERITS (bird);
    """

    def test_each_row_is_copied_once_into_its_own_table(self, owned):
        owned.set_up(self.ANIMALS, sender="INSERT INTO animal VALUES (1, 'fox');"
                     "INSERT INTO bird VALUES (1, 'wren', 15); INSERT INTO owl VALUES (1, 'barn owl', 90)")
        assert counts(owned.pull("*", "mirror")) == dict.fromkeys(["animal", "bird", "owl"], (1, 0, 0, 0))
        owned.assert_same("ONLY animal", "ONLY bird", "owl")

    def test_mirroring_a_parent_leaves_its_children_alone(self, owned):
        owned.set_up(self.ANIMALS, sender="INSERT INTO animal VALUES (1, 'fox')",
                     receiver="INSERT INTO bird VALUES (1, 'wren', 15), (2, 'tit', 18)")
        assert counts(owned.pull("animal", "mirror")) == {"animal": (1, 0, 0, 0)}
        assert owned.receiver.column("SELECT name FROM bird ORDER BY id") == ["wren", "tit"]

    def test_a_childs_row_is_no_parent_for_a_reference(self, owned):
        owned.set_up(sender="CREATE TABLE sighting AS SELECT 1 AS animal", receiver=self.ANIMALS +
                     "INSERT INTO bird VALUES (1); CREATE TABLE sighting (animal int REFERENCES animal)")
        with refused("reference_violation", "sighting"):
            owned.pull("sighting")


@pytest.mark.parametrize("source", [
    "CREATE VIEW total AS SELECT 1 AS id, 5 AS amount",
    "CREATE MATERIALIZED VIEW total AS SELECT 1 AS id, 5 AS amount",
    """CREATE EXTENSION file_fdw; CREATE SERVER programs FOREIGN DATA WRAPPER file_fdw;
       CREATE FOREIGN TABLE total (id int, amount int) SERVER programs
       OPTIONS (program 'echo 1,5', format 'csv')""",
], ids=["view", "materialized_view", "foreign_table"])
def test_a_source_that_is_no_table_is_pulled_once_it_is_listed(sender, receiver, source):
    pair = Pair(sender, receiver).connect()
    pair.set_up(sender=source, receiver="CREATE TABLE total (id int PRIMARY KEY, amount int)")
    with refused("table_not_allowed", "total"):
        pair.pull("total")

    sender.call("sync_update_connection", "dst", allowed_tables=["total"])
    pair.pull("total")
    assert receiver.rows("TABLE total") == [(1, 5)]


@pytest.mark.parametrize("kind", ["VIEW", "MATERIALIZED VIEW"])
def test_a_target_that_is_no_table_is_refused(owned, kind):
    owned.set_up(sender="CREATE TABLE total AS SELECT 1 AS id",
                 receiver=f"CREATE {kind} total AS SELECT 2 AS id")
    with refused("unsupported_target", "total"):
        owned.pull("total")
