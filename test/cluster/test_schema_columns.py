"""Columns match by name, whatever they are called; generated ones are computed; sequences keep up."""

import pytest

from harness import counts, refused


def test_order_and_dropped_columns_do_not_matter_and_local_ones_are_kept(owned):
    owned.set_up(sender="CREATE TABLE peak (gone int, id int PRIMARY KEY, name varchar(20), metres int);"
                        "ALTER TABLE peak DROP gone;"
                        "INSERT INTO peak VALUES (1, 'Eiger', 3967), (2, 'K2', 8611)",
                 receiver="CREATE TABLE peak (metres bigint, note text NOT NULL DEFAULT 'unseen', gone int,"
                          " name text, id bigint PRIMARY KEY, visit serial);"
                          "ALTER TABLE peak DROP gone; INSERT INTO peak VALUES (0, 'climbed', '?', 1)")
    assert counts(owned.pull("peak", "overwrite")) == {"peak": (1, 1, 0, 0)}
    assert counts(owned.pull("peak", "overwrite")) == {"peak": (0, 0, 2, 0)}
    owned.assert_same_rows("SELECT id, name, metres FROM peak")
    assert owned.receiver.rows("SELECT note, visit FROM peak ORDER BY id") == [("climbed", 1), ("unseen", 2)]


def test_a_column_added_with_a_default_reads_as_that_default_in_old_rows(owned):
    owned.set_up("CREATE TABLE peak (id int PRIMARY KEY); INSERT INTO peak VALUES (1), (2);"
                 "ALTER TABLE peak ADD open boolean DEFAULT true",
                 sender="UPDATE peak SET open = NULL WHERE id = 2")
    assert counts(owned.pull("peak", "overwrite")) == {"peak": (0, 1, 1, 0)}
    owned.assert_same("peak")


def test_null_is_not_replaced_by_a_default(owned):
    owned.set_up("CREATE TABLE peak (id int PRIMARY KEY, metres int DEFAULT 1)",
                 sender="INSERT INTO peak VALUES (1, NULL)")
    owned.pull("peak", "merge")
    owned.assert_same("peak")


@pytest.mark.parametrize("rows", ["", "INSERT INTO peak VALUES (1, 'north')"], ids=["empty", "filled"])
def test_a_column_that_is_missing_here_is_not_dropped_in_silence(owned, rows):
    owned.set_up(sender=f"CREATE TABLE peak (id int PRIMARY KEY, route text); {rows}",
                 receiver="CREATE TABLE peak (id int PRIMARY KEY)")
    with refused("missing_column", "peak", "route", "omit_columns"):
        owned.pull("peak")


def test_a_required_local_column_without_a_default_stops_only_new_rows(owned):
    owned.set_up(sender="CREATE TABLE peak AS SELECT 1 AS id, 3967 AS metres",
                 receiver="CREATE TABLE peak (id int PRIMARY KEY, metres int, guide text NOT NULL);"
                          "INSERT INTO peak VALUES (1, 0, 'local')")
    assert counts(owned.pull("peak", "overwrite")) == {"peak": (0, 1, 0, 0)}
    owned.sender.run("INSERT INTO peak VALUES (77, 1)")
    with refused(None, "23502", "peak", "guide", "77"):
        owned.pull("peak", "overwrite")


def test_a_table_without_columns(owned):
    owned.set_up("CREATE TABLE tally ()", sender="INSERT INTO tally SELECT FROM generate_series(1, 3)",
                 receiver="INSERT INTO tally DEFAULT VALUES")
    assert counts(owned.pull("tally", "mirror")) == {"tally": (2, 0, 1, 0)}


def test_a_table_with_as_many_columns_as_postgres_allows(owned):
    columns = ", ".join(f"c{number} smallint DEFAULT {number}" for number in range(1599))
    owned.set_up(f"CREATE TABLE wide (id int PRIMARY KEY, {columns}); INSERT INTO wide VALUES (1)",
                 sender="INSERT INTO wide VALUES (2); UPDATE wide SET c1598 = 0")
    assert counts(owned.pull("wide", "mirror")) == {"wide": (1, 1, 0, 0)}
    owned.assert_same("wide")


@pytest.mark.parametrize("strategy", ["overwrite", "merge", "mirror"])
def test_odd_names_stay_names(owned, strategy):
    table = '"Back Office"."o\'clock ""x"", a.b*"'
    owned.set_up(f'''CREATE SCHEMA "Back Office";
                     CREATE TABLE "Order" ("from" serial PRIMARY KEY);
                     CREATE TABLE {table} ("Key %s {{}}" int PRIMARY KEY REFERENCES "Order", "$1; --" text,
                                           "ctid " int UNIQUE, "名前\\" text);
                     INSERT INTO "Order" VALUES (1); INSERT INTO {table} VALUES (1)''',
                 sender=f'''INSERT INTO "Order" VALUES (2); INSERT INTO {table} VALUES (2);
                            UPDATE {table} SET "$1; --" = $$'); DROP TABLE "Order"; --$$''')
    result = owned.pull(f"order, {table}", strategy)
    assert counts(result) == {'"Order"': (1, 0, 1, 0), table: (1, 1, 0, 0)}
    owned.assert_same('"Order"', table)


def test_names_that_differ_only_in_case_or_schema_stay_apart(owned):
    tables = ["item", '"Item"', "archive.item"]
    owned.both("CREATE SCHEMA archive")
    for number, table in enumerate(tables):
        owned.set_up(f'CREATE TABLE {table} (id int PRIMARY KEY, a int, "A" int)',
                     sender=f"INSERT INTO {table} VALUES ({number}, 1, 2)")
    owned.receiver.run("CREATE TEMPORARY TABLE item (id int); SET search_path = archive, public")
    owned.pull("*")
    owned.assert_same("public.item", '"Item"', "archive.item")


class TestGeneratedColumns:
    BOX = "CREATE TABLE box (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, side int, volume int {});"
    COMPUTED = BOX.format("GENERATED ALWAYS AS (side * side * side) STORED UNIQUE")

    def test_are_computed_while_identity_values_arrive_as_they_are(self, owned):
        owned.set_up(self.COMPUTED, sender="INSERT INTO box OVERRIDING SYSTEM VALUE VALUES (1, 2), (70, 3)",
                     receiver="INSERT INTO box (side) VALUES (3)")
        assert counts(owned.pull("box", "overwrite")) == {"box": (1, 1, 0, 0)}
        assert counts(owned.pull("box", "overwrite")) == {"box": (0, 0, 2, 0)}
        owned.assert_same("box")
        assert owned.receiver.value("INSERT INTO box (side) VALUES (4) RETURNING id") == 71

    def test_arrive_as_values_where_the_column_is_plain_here(self, owned):
        owned.set_up(sender=self.COMPUTED + "INSERT INTO box (side) VALUES (2)", receiver=self.BOX.format(""))
        owned.pull("box")
        owned.assert_same("box")

    def test_may_be_the_key(self, owned):
        owned.set_up("CREATE TABLE tag (name text, slug text GENERATED ALWAYS AS (lower(name)) STORED"
                     " PRIMARY KEY)",
                     sender="INSERT INTO tag VALUES ('SQL'), ('C')",
                     receiver="INSERT INTO tag VALUES ('Sql')")
        assert counts(owned.pull("tag", "overwrite")) == {"tag": (1, 1, 0, 0)}
        owned.assert_same("tag")


class TestSequences:
    def pull_and_insert(self, pair, column, pulled, prepare=""):
        pair.set_up(sender=f"CREATE TABLE ticket AS SELECT unnest('{pulled}'::bigint[]) AS id",
                    receiver=f"CREATE SEQUENCE shared; CREATE TABLE ticket (id {column}); {prepare}")
        pair.pull("ticket")
        return pair.receiver.value("INSERT INTO ticket DEFAULT VALUES RETURNING id")

    @pytest.mark.parametrize("column", [
        "serial PRIMARY KEY", "bigserial", "int GENERATED BY DEFAULT AS IDENTITY",
        "int PRIMARY KEY DEFAULT nextval('shared')"])
    def test_move_past_the_pulled_values(self, owned, column):
        assert self.pull_and_insert(owned, column, "{3,12,-4}") == 13

    def test_an_unused_one_moves_past_its_own_first_value(self, owned):
        assert self.pull_and_insert(owned, "serial PRIMARY KEY", "{1}") == 2

    @pytest.mark.parametrize("called, expected", [("true", 901), ("false", 900)])
    def test_never_move_back(self, owned, called, expected):
        prepare = f"SELECT setval('ticket_id_seq', 900, {called})"
        assert self.pull_and_insert(owned, "serial PRIMARY KEY", "{1,2}", prepare) == expected

    def test_one_that_counts_down_moves_down(self, owned):
        column = "int GENERATED ALWAYS AS IDENTITY (INCREMENT -1)"
        assert self.pull_and_insert(owned, column, "{-1,-8,5}") == -9

    def test_one_with_a_step_keeps_to_its_own_values(self, owned):
        column = "int GENERATED ALWAYS AS IDENTITY (START 2 INCREMENT 10)"
        assert self.pull_and_insert(owned, column, "{1,11,21}") == 22

    def test_values_that_it_cannot_reach_do_not_exhaust_it(self, owned):
        column = "int GENERATED ALWAYS AS IDENTITY (MAXVALUE 100)"
        assert self.pull_and_insert(owned, column, "{7,5000}") == 8
