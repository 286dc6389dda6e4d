"""Foreign keys hold at the end of a pull, whatever order that takes, and nothing cascades out of it."""

import pytest

from harness import counts, refused

ACTIONS = ["NO ACTION", "RESTRICT", "CASCADE", "SET NULL", "SET DEFAULT"]
FLEET = """
    CREATE TABLE ship (id serial PRIMARY KEY, name text);
    CREATE TABLE sailor (id serial PRIMARY KEY, name text, ship int REFERENCES ship {});
"""
CREWS = "SELECT sailor.name, ship.name FROM sailor LEFT JOIN ship ON ship.id = sailor.ship"


def test_tables_that_need_each_other(owned):
    owned.set_up(FLEET.format("NOT NULL") + "ALTER TABLE ship ADD captain int NOT NULL REFERENCES sailor",
                 sender="WITH ships AS (INSERT INTO ship VALUES (1, 'Ark', 7), (2, 'Bark', 8))"
                        "INSERT INTO sailor VALUES (7, 'a', 1), (8, 'b', 2), (9, 'c', 2)")
    owned.pull("sailor, ship")
    owned.assert_same("ship", "sailor")

    owned.sender.run("WITH ships AS (DELETE FROM ship WHERE id = 2) DELETE FROM sailor WHERE ship = 2")
    assert counts(owned.pull("*", "mirror")) == {"ship": (0, 0, 1, 1), "sailor": (0, 0, 1, 2)}


def test_rows_that_refer_to_later_batches(owned):
    owned.sender.call("sync_update_connection", "dst", max_records_per_request=7)
    owned.set_up("CREATE TABLE link (id int PRIMARY KEY, successor int NOT NULL REFERENCES link)",
                 sender="INSERT INTO link SELECT n, n % 3000 + 1 FROM generate_series(1, 3000) n")
    owned.pull("link")
    owned.assert_same("link")


@pytest.mark.parametrize("action", ACTIONS)
def test_mirror_removes_a_parent_whose_children_go_or_move(owned, action):
    owned.set_up(FLEET.format(f"ON DELETE {action}"),
                 sender="INSERT INTO ship VALUES (2, 'new'); INSERT INTO sailor VALUES (1, 'moves', 2)",
                 receiver="INSERT INTO ship VALUES (1, 'old');"
                          "INSERT INTO sailor VALUES (1, 'moves', 1), (2, 'goes', 1)")
    assert counts(owned.pull("*", "mirror")) == {"ship": (1, 0, 0, 1), "sailor": (0, 1, 0, 1)}
    owned.assert_same("ship", "sailor")


@pytest.mark.parametrize("action", ACTIONS)
def test_mirror_refuses_to_reach_into_a_table_that_is_not_pulled(owned, action):
    owned.set_up(FLEET.format(f"ON DELETE {action}") + "INSERT INTO ship VALUES (1, 'stays')",
                 receiver="INSERT INTO ship VALUES (2, 'local'); INSERT INTO sailor VALUES (1, 'a', 2)")
    with refused("reference_violation", "sailor", "ship", "(2)"):
        owned.pull("ship", "mirror")
    assert owned.receiver.rows(CREWS) == [("a", "local")]

    owned.receiver.run("UPDATE sailor SET ship = 1")
    assert counts(owned.pull("ship", "mirror")) == {"ship": (0, 0, 1, 1)}


def test_a_referring_table_that_the_caller_cannot_read_is_still_protected(owned):
    owned.set_up("CREATE TABLE ship (id int PRIMARY KEY)", receiver="INSERT INTO ship VALUES (1), (2)")
    admin = owned.receiver.session("postgres")
    admin.run("CREATE TABLE lien (ship int REFERENCES ship ON DELETE CASCADE); INSERT INTO lien VALUES (2);"
              "ALTER TABLE lien ENABLE ROW LEVEL SECURITY")
    with refused("reference_violation", "lien"):
        owned.pull("ship", "mirror")

    owned.sender.run("INSERT INTO ship VALUES (2)")
    assert counts(owned.pull("ship", "mirror")) == {"ship": (0, 0, 1, 1)}


@pytest.mark.parametrize("action", ["NO ACTION", "CASCADE", "SET NULL"])
def test_a_changed_value_that_another_table_refers_to_is_refused(owned, action):
    owned.set_up("CREATE TABLE ship (id int PRIMARY KEY, sign text UNIQUE)",
                 sender="INSERT INTO ship VALUES (1, 'NEW')",
                 receiver=f"CREATE TABLE radio (sign text REFERENCES ship (sign) ON UPDATE {action});"
                          "INSERT INTO ship VALUES (1, 'OLD'); INSERT INTO radio VALUES ('OLD')")
    with refused("reference_violation", "radio", "OLD"):
        owned.pull("ship", "overwrite")
    assert owned.receiver.rows("TABLE radio") == [("OLD",)]


@pytest.mark.parametrize("fire_triggers", [False, True])
@pytest.mark.parametrize("timing", ["", "DEFERRABLE INITIALLY DEFERRED"])
def test_an_orphan_fails_the_whole_pull(owned, timing, fire_triggers):
    owned.set_up(FLEET.format(timing) + "INSERT INTO ship VALUES (1, 'both')",
                 sender="INSERT INTO ship VALUES (42, 'theirs');"
                        "INSERT INTO sailor VALUES (1, 'good', 1), (2, 'orphan', 42), (3, 'ashore', NULL)")
    with refused(None, "23503", "sailor", "ship", "(42)"):
        owned.pull("sailor", fire_triggers=fire_triggers)
    assert owned.receiver.rows("TABLE sailor") == []


def test_an_update_can_make_an_orphan_too(owned):
    owned.set_up(FLEET.format("") + "INSERT INTO ship VALUES (1); INSERT INTO sailor VALUES (1, 'a', 1)",
                 sender="INSERT INTO ship VALUES (42); UPDATE sailor SET ship = 42")
    with refused("reference_violation", "(42)"):
        owned.pull("sailor", "merge")


def test_an_old_orphan_under_a_not_valid_constraint_is_left_alone(owned):
    owned.set_up("CREATE TABLE ship (id int PRIMARY KEY); CREATE TABLE sailor (id int PRIMARY KEY, ship int);"
                 "INSERT INTO ship VALUES (1); INSERT INTO sailor VALUES (1, 99)",
                 sender="INSERT INTO sailor VALUES (2, 1)",
                 receiver="ALTER TABLE sailor ADD FOREIGN KEY (ship) REFERENCES ship NOT VALID")
    assert counts(owned.pull("sailor", "overwrite")) == {"sailor": (1, 0, 1, 0)}


def test_a_partly_null_reference_passes_unless_it_must_match_in_full(owned):
    owned.set_up("CREATE TABLE berth (pier int, place int, PRIMARY KEY (pier, place));"
                 "CREATE TABLE loose (id int PRIMARY KEY, pier int, place int);"
                 "CREATE TABLE tight (LIKE loose INCLUDING ALL)",
                 sender="INSERT INTO loose VALUES (1, 5, NULL); INSERT INTO tight VALUES (1, 5, NULL)",
                 receiver="ALTER TABLE loose ADD FOREIGN KEY (pier, place) REFERENCES berth;"
                          "ALTER TABLE tight ADD FOREIGN KEY (pier, place) REFERENCES berth MATCH FULL")
    assert counts(owned.pull("loose")) == {"loose": (1, 0, 0, 0)}
    with refused("reference_violation", "tight"):
        owned.pull("tight")


def test_a_reference_may_differ_from_its_key_in_type_and_collation(owned):
    owned.set_up('CREATE TABLE flag (id bigint, code text COLLATE "POSIX", PRIMARY KEY (id, code));'
                 'CREATE TABLE mast (id int PRIMARY KEY, flag smallint, code varchar(3) COLLATE "C",'
                 " FOREIGN KEY (code, flag) REFERENCES flag (code, id))",
                 sender="INSERT INTO flag VALUES (1, 'NO'); INSERT INTO mast VALUES (1, 1, 'NO')")
    owned.pull("*")
    owned.assert_same("flag", "mast")


class TestNewKeys:
    THEIRS = "INSERT INTO ship (name) VALUES ('their first'), ('their second');"
    OURS = "INSERT INTO ship (name) VALUES ('ours'); INSERT INTO sailor (name, ship) VALUES ('local', 1);"

    def test_appended_children_follow_their_parents(self, owned):
        owned.set_up(FLEET.format(""), receiver=self.OURS, sender=self.THEIRS +
                     "INSERT INTO sailor (name, ship) VALUES ('a', 1), ('b', 2), ('c', NULL)")
        assert counts(owned.pull("sailor, ship", "append")) == {"ship": (2, 0, 0, 0), "sailor": (3, 0, 0, 0)}
        assert sorted(owned.receiver.rows(CREWS)) == [
            ("a", "their first"), ("b", "their second"), ("c", None), ("local", "ours")]

    def test_a_reference_to_a_table_that_is_not_pulled_keeps_its_value(self, owned):
        owned.set_up(FLEET.format(""), receiver=self.OURS,
                     sender=self.THEIRS + "INSERT INTO sailor (name, ship) VALUES ('a', 1)")
        owned.pull("sailor", "append")
        assert sorted(owned.receiver.rows(CREWS)) == [("a", "ours"), ("local", "ours")]

    def test_a_key_made_of_references_follows_them(self, owned):
        owned.set_up(FLEET.format("") + "CREATE TABLE cabin (ship int REFERENCES ship, number int,"
                                        " PRIMARY KEY (ship, number))",
                     sender=self.THEIRS + "INSERT INTO cabin VALUES (1, 7)",
                     receiver=self.OURS + "INSERT INTO cabin VALUES (1, 7)")
        owned.pull("ship, cabin", "append")
        assert owned.receiver.rows("SELECT name, number FROM cabin JOIN ship ON id = ship ORDER BY 1") == [
            ("ours", 7), ("their first", 7)]

    @pytest.mark.parametrize("key", ["uuid DEFAULT gen_random_uuid()", "bigint GENERATED ALWAYS AS IDENTITY"])
    def test_a_tree_that_is_appended_twice_gives_two_trees(self, owned, key):
        owned.set_up(f"CREATE TABLE node (id {key} PRIMARY KEY, parent {key.split()[0]} REFERENCES node)",
                     sender="INSERT INTO node DEFAULT VALUES; INSERT INTO node (parent) SELECT id FROM node")
        owned.pull("node", "append")
        owned.pull("node", "append")
        assert owned.receiver.row("SELECT count(*), count(DISTINCT parent) FROM node") == (4, 2)

    def test_a_key_without_a_default_cannot_be_renewed(self, owned):
        owned.set_up("CREATE TABLE port (code text PRIMARY KEY); INSERT INTO port VALUES ('RTM')")
        with refused(None, "port", "code"):
            owned.pull("port", "append")

    def test_match_on_keeps_local_keys_and_points_references_at_them(self, owned):
        owned.set_up(FLEET.format(""), receiver=self.OURS,
                     sender="INSERT INTO ship (name) VALUES ('only theirs'), ('ours');"
                            "INSERT INTO sailor VALUES (5, 'a', 1), (6, 'b', 2)")
        for ships in [(1, 0, 1, 0), (0, 0, 2, 0)]:
            assert counts(owned.pull("*", "overwrite", match_on={"ship": ["name"]}))["ship"] == ships
            assert owned.receiver.value("SELECT id FROM ship WHERE name = 'ours'") == 1
            assert sorted(owned.receiver.rows(CREWS)) == [
                ("a", "only theirs"), ("b", "ours"), ("local", "ours")]
