"""How rows are matched: by primary key, by unique index or whole, and what that means for unique values."""

import pytest

from harness import counts, refused


def test_a_table_that_is_all_key_has_nothing_to_update(owned):
    owned.set_up("CREATE TABLE follows (who int, whom text, PRIMARY KEY (whom, who));"
                 "INSERT INTO follows VALUES (1, 'a')",
                 sender="INSERT INTO follows VALUES (1, 'b'), (2, 'a')")
    assert counts(owned.pull("follows", "overwrite")) == {"follows": (2, 0, 1, 0)}
    owned.assert_same("follows")


def test_a_unique_index_over_required_columns_is_a_key(owned):
    owned.set_up("CREATE TABLE port (code text NOT NULL, depth int); CREATE UNIQUE INDEX ON port (code)",
                 sender="INSERT INTO port VALUES ('RTM', 24)", receiver="INSERT INTO port VALUES ('RTM', 1)")
    assert counts(owned.pull("port", "overwrite")) == {"port": (0, 1, 0, 0)}
    owned.assert_same("port")


@pytest.mark.parametrize("columns, index", [
    ("code text", "(code)"), ("code text NOT NULL", "(code) WHERE depth > 5"),
    ("code text NOT NULL", "(lower(code))")], ids=["nullable", "partial", "expression"])
def test_a_weaker_unique_index_is_no_key(owned, columns, index):
    owned.set_up(f"CREATE TABLE port ({columns}, depth int); CREATE UNIQUE INDEX ON port {index}",
                 sender="INSERT INTO port VALUES ('RTM', 24)", receiver="INSERT INTO port VALUES ('RTM', 1)")
    with refused("no_primary_key", "port"):
        owned.pull("port", "overwrite")


def test_columns_that_a_key_only_includes_are_not_part_of_it(owned):
    owned.set_up("CREATE TABLE port (id int, depth int, PRIMARY KEY (id) INCLUDE (depth))",
                 sender="INSERT INTO port VALUES (1, 24)", receiver="INSERT INTO port VALUES (1, 1)")
    assert counts(owned.pull("port", "overwrite")) == {"port": (0, 1, 0, 0)}


@pytest.mark.parametrize("key_type, ours, theirs", [
    ("numeric", "1.0", "1.00"), ("float8", "0", "-0"), ("citext", "Oslo", "OSLO"),
    ("interval", "1 day", "24 hours"), ("jsonb", "[1.0]", "[1.00]")])
def test_keys_match_by_their_types_equality_and_take_the_senders_spelling(owned, key_type, ours, theirs):
    owned.set_up(f"CREATE EXTENSION citext; CREATE TABLE entry (id {key_type} PRIMARY KEY)",
                 sender=f"INSERT INTO entry VALUES ('{theirs}')",
                 receiver=f"INSERT INTO entry VALUES ('{ours}')")
    assert counts(owned.pull("entry", "skip")) == {"entry": (0, 0, 1, 0)}
    assert counts(owned.pull("entry", "mirror")) == {"entry": (0, 1, 0, 0)}
    owned.assert_same("entry")


def test_an_enum_in_a_key_matches_by_label(owned):
    table = "CREATE TABLE shirt (model int, size size, also size[], PRIMARY KEY (size, model));"
    owned.set_up(sender=f"CREATE TYPE size AS ENUM ('s', 'm', 'l'); {table}"
                        "INSERT INTO shirt VALUES (1, 's', '{l,NULL}'), (1, 'm', '{}'), (1, 'l', NULL)",
                 receiver=f"CREATE TYPE size AS ENUM ('l', 'xl', 'm', 's'); {table}"
                          "INSERT INTO shirt VALUES (1, 's', '{s}'), (1, 'xl', NULL), (1, 'l', NULL)")
    assert counts(owned.pull("shirt", "mirror")) == {"shirt": (1, 1, 1, 1)}
    owned.assert_same("shirt")


@pytest.mark.parametrize("local_rows", ["", "INSERT INTO port VALUES (1, 0)"], ids=["empty", "filled"])
def test_two_of_the_senders_rows_cannot_share_one_key_here(owned, local_rows):
    owned.set_up(sender="CREATE TABLE port (id int, depth int); INSERT INTO port VALUES (1, 10), (1, 20)",
                 receiver=f"CREATE TABLE port (id int PRIMARY KEY, depth int); {local_rows}")
    with refused(None, "port", "(id)=(1)"):
        owned.pull("port", "overwrite")


def test_merge_keeps_a_local_value_only_against_null(owned):
    owned.set_up("CREATE TABLE pet (id int PRIMARY KEY, name text, age int, tame bool, tags int[], x jsonb)",
                 sender="INSERT INTO pet VALUES (1, '', 0, false, '{}', 'null');"
                        "INSERT INTO pet (id) VALUES (2), (3)",
                 receiver="INSERT INTO pet SELECT n, 'Rex', 7, true, '{1}', '1' FROM generate_series(1, 2) n")
    assert counts(owned.pull("pet", "merge")) == {"pet": (1, 1, 1, 0)}
    assert owned.receiver.column("SELECT pet::text FROM pet ORDER BY id") == [
        '(1,"",0,f,{},null)', "(2,Rex,7,t,{1},1)", "(3,,,,,)"]


def test_merge_may_bring_null_for_a_column_that_is_required_here(owned):
    owned.set_up(sender="CREATE TABLE pet AS SELECT 1 AS id, NULL::text AS name, 2 AS age",
                 receiver="CREATE DOMAIN required AS text NOT NULL;"
                          "CREATE TABLE pet (id int PRIMARY KEY, name required, age int NOT NULL);"
                          "INSERT INTO pet VALUES (1, 'Rex', 1)")
    owned.pull("pet", "merge")
    assert owned.receiver.rows("TABLE pet") == [(1, "Rex", 2)]


class TestWithoutAKey:
    @pytest.fixture
    def log(self, owned):
        # Neither json nor point has an equality operator.
        owned.set_up("CREATE TABLE log (line text, extra json, at point)",
                     sender="INSERT INTO log VALUES ('up', '{}', '1,1'), ('up', '{}', '1,1'),"
                            " ('up', '{ }', '1,1'), ('', NULL, NULL), (NULL, NULL, NULL)",
                     receiver="INSERT INTO log VALUES ('up', '{}', '1,1'), (NULL, NULL, NULL)")
        return owned

    @pytest.mark.parametrize("strategy", ["skip", "overwrite", "merge", "mirror"])
    def test_duplicates_are_counted(self, log, strategy):
        assert counts(log.pull("log", strategy)) == {"log": (3, 0, 2, 0)}
        assert counts(log.pull("log", strategy)) == {"log": (0, 0, 5, 0)}
        log.assert_same("log")

    def test_mirror_deletes_only_the_surplus(self, log):
        log.receiver.run("INSERT INTO log (line) VALUES (NULL), (NULL), ('down')")
        assert counts(log.pull("log", "mirror")) == {"log": (3, 0, 2, 3)}
        log.assert_same("log")

    @pytest.mark.parametrize("strategy", ["overwrite", "merge"])
    def test_a_row_that_may_be_an_old_version_is_refused(self, log, strategy):
        log.receiver.run("INSERT INTO log (line) VALUES ('down')")
        with refused("no_primary_key", "log", "match_on", "mirror"):
            log.pull("log", strategy)
        assert log.receiver.value("SELECT count(*) FROM log") == 3

    def test_match_on_supplies_a_key(self, owned):
        owned.set_up("CREATE TABLE fare (zone text, cents int)", sender="INSERT INTO fare VALUES ('A', 290)",
                     receiver="INSERT INTO fare VALUES ('A', 250)")
        assert counts(owned.pull("fare", "overwrite", match_on={"fare": ["zone"]})) == {"fare": (0, 1, 0, 0)}
        owned.assert_same("fare")

    def test_match_on_must_single_out_one_row(self, owned):
        owned.set_up("CREATE TABLE fare (zone text, cents int)", sender="INSERT INTO fare VALUES ('A', 290)",
                     receiver="INSERT INTO fare VALUES ('A', 250), ('A', 125)")
        with refused("ambiguous_match", "fare", "zone"):
            owned.pull("fare", "overwrite", match_on={"fare": ["zone"]})


@pytest.mark.parametrize("rule", [
    "ALTER TABLE runner ADD UNIQUE (lane)",
    "ALTER TABLE runner ADD UNIQUE (lane) DEFERRABLE",
    "ALTER TABLE runner ADD UNIQUE (lane) DEFERRABLE INITIALLY DEFERRED",
    "CREATE UNIQUE INDEX ON runner ((lane * 2)) WHERE lane > 0",
    "ALTER TABLE runner ADD EXCLUDE USING gist (int4range(lane, lane + 1) WITH &&)",
    "ALTER TABLE runner ADD EXCLUDE (lane WITH =) DEFERRABLE INITIALLY DEFERRED",
])
class TestUniqueValues:
    @pytest.fixture
    def race(self, owned, rule):
        owned.set_up(f"CREATE TABLE runner (id int PRIMARY KEY, lane int); {rule}",
                     receiver="INSERT INTO runner VALUES (1, 1), (2, 2), (3, 3)")
        return owned

    def test_may_move_in_a_circle_while_local_references_stay(self, race):
        race.set_up(sender="INSERT INTO runner VALUES (1, 2), (2, 3), (3, 1)",
                    receiver="CREATE TABLE bet (runner int REFERENCES runner ON DELETE CASCADE);"
                             "INSERT INTO bet VALUES (1), (2), (3)")
        assert counts(race.pull("runner", "overwrite")) == {"runner": (0, 3, 0, 0)}
        race.assert_same("runner")
        assert race.receiver.value("SELECT count(*) FROM bet") == 3

    def test_may_pass_from_a_changed_or_deleted_row_to_a_new_one(self, race):
        race.sender.run("INSERT INTO runner VALUES (4, 1), (5, 2), (3, 9), (1, 3)")
        assert counts(race.pull("runner", "mirror")) == {"runner": (2, 2, 0, 1)}
        race.assert_same("runner")

    @pytest.mark.parametrize("row", ["(4, 1)", "(2, 1)"], ids=["new", "changed"])
    def test_still_hold_against_a_row_that_stays(self, race, row):
        race.sender.run(f"INSERT INTO runner VALUES {row}")
        constraint = race.receiver.value("SELECT indexrelid::regclass::text FROM pg_index"
                                         " WHERE indrelid = 'runner'::regclass AND NOT indisprimary")
        with refused(None, constraint):
            race.pull("runner", "overwrite")
        assert race.receiver.rows("TABLE runner ORDER BY id") == [(1, 1), (2, 2), (3, 3)]


def test_a_first_load_checks_unique_values_too(owned):
    owned.set_up("CREATE TABLE runner (id int PRIMARY KEY, lane int)",
                 sender="INSERT INTO runner SELECT n, n % 29999 FROM generate_series(1, 30000) n",
                 receiver="ALTER TABLE runner ADD CONSTRAINT own_lane UNIQUE (lane) DEFERRABLE")
    with refused(None, "own_lane", "(lane)=(1)"):
        owned.pull("runner")
    assert owned.receiver.rows("TABLE runner") == []


@pytest.mark.parametrize("table", [
    "CREATE DOMAIN counted AS int DEFAULT nextval('counter'); CREATE TABLE item (id counted PRIMARY KEY)",
    "CREATE TABLE item (id int PRIMARY KEY); ALTER SEQUENCE counter OWNED BY item.id",
], ids=["default of a domain", "owned"])
def test_a_sequence_moves_although_it_is_not_the_columns_own_default(pair, table):
    pair.set_up(f"CREATE SEQUENCE counter; {table}", sender="INSERT INTO item VALUES (41)")
    pair.pull("item")
    assert pair.receiver.value("SELECT nextval('counter')") == 42


def test_a_sequence_that_cannot_be_moved_is_warned_of(pair):
    pair.set_up("CREATE SEQUENCE counter;"
                "CREATE TABLE bill (id text PRIMARY KEY DEFAULT 'B' || nextval('counter'))",
                sender="INSERT INTO bill DEFAULT VALUES")
    pair.pull("bill")
    assert 'column "id" of table "public.bill" was not moved' in "".join(pair.receiver.notices)
