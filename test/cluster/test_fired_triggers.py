"""What triggers see when they do fire."""

import pytest

from harness import counts, refused

LOG = """
    CREATE TABLE log (n serial, entry text);
    CREATE FUNCTION log_row() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN INSERT INTO log (entry) VALUES (concat_ws(' ', TG_OP, OLD, NEW)); RETURN NULL; END $$;
"""


def entries(database):
    return sorted(database.column("SELECT entry FROM log"))


def test_rows_that_trade_a_value_are_updates_to_triggers(owned):
    owned.set_up(both="CREATE TABLE t (id int PRIMARY KEY, v int UNIQUE)",
                 sender="INSERT INTO t VALUES (1, 2), (2, 1), (4, 4)",
                 receiver=f"""{LOG} INSERT INTO t VALUES (1, 1), (2, 2), (3, 3);
                    CREATE TRIGGER l AFTER INSERT OR UPDATE OR DELETE ON t
                        FOR EACH ROW EXECUTE FUNCTION log_row()""")
    owned.pull("t", "mirror", fire_triggers=True)
    assert entries(owned.receiver) == ["DELETE (3,3)", "INSERT (4,4)", "UPDATE (1,1) (1,2)",
                                       "UPDATE (2,2) (2,1)"]


def test_a_statement_trigger_gets_the_rows_of_all_partitions(pair):
    pair.set_up(sender="CREATE TABLE t (id int, zone int); INSERT INTO t VALUES (1, 2), (2, 2), (3, 1)",
                receiver=f"""{LOG}
        CREATE TABLE t (id int, zone int) PARTITION BY LIST (zone);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
        CREATE TABLE t2 (zone int, id int); ALTER TABLE t ATTACH PARTITION t2 FOR VALUES IN (2);
        INSERT INTO t VALUES (1, 1);
        CREATE FUNCTION log_all() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN INSERT INTO log (entry) SELECT TG_OP || fresh::text FROM fresh; RETURN NULL; END $$;
        CREATE TRIGGER i AFTER INSERT ON t REFERENCING NEW TABLE fresh EXECUTE FUNCTION log_all();
        CREATE TRIGGER u AFTER UPDATE ON t REFERENCING NEW TABLE fresh EXECUTE FUNCTION log_all()""")
    pair.pull("t", "overwrite", match_on={"t": ["id"]}, fire_triggers=True)
    assert entries(pair.receiver) == ["INSERT(2,2)", "INSERT(3,1)", "UPDATE(1,2)"]


def test_a_row_that_a_trigger_vetoes_counts_as_skipped(pair):
    pair.set_up(both="CREATE TABLE t (id int PRIMARY KEY)", sender="INSERT INTO t VALUES (1), (2)",
                receiver=f"""{LOG}
        CREATE TRIGGER veto BEFORE INSERT ON t FOR EACH ROW WHEN (NEW.id = 2) EXECUTE FUNCTION log_row()""")
    assert counts(pair.pull("t", fire_triggers=True)) == {"t": (1, 0, 1, 0)}


def test_a_row_that_a_trigger_has_changed_meanwhile_is_still_updated(pair):
    pair.set_up(both="CREATE TABLE t (id int PRIMARY KEY, v int)", sender="INSERT INTO t VALUES (1, 7)",
                receiver="""
        INSERT INTO t VALUES (1, 0), (2, 0);
        CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN UPDATE t SET v = v + 1; RETURN NULL; END';
        CREATE TRIGGER bump AFTER DELETE ON t FOR EACH ROW EXECUTE FUNCTION bump()""")
    pair.pull("t", "mirror", fire_triggers=True)
    pair.assert_same("t")


def test_a_deferred_trigger_sees_all_tables_and_runs_as_the_owner_when_a_superuser_pulls(receiver, owned):
    owned.set_up(both="CREATE TABLE head (id int PRIMARY KEY); CREATE TABLE line (head int REFERENCES head)",
                 sender="INSERT INTO head VALUES (1); INSERT INTO line VALUES (1)", receiver=f"""{LOG}
        CREATE FUNCTION has_lines() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF NOT EXISTS (SELECT FROM line WHERE head = NEW.id) THEN RAISE 'no lines'; END IF;
            INSERT INTO log (entry) VALUES (current_user); RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER has_lines AFTER INSERT ON head INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION has_lines()""")
    receiver.call("sync_pull", "src", "*", fire_triggers=True)
    assert entries(receiver) == ["app"]

    owned.sender.run("INSERT INTO head VALUES (2)")
    with refused(None, "no lines"):
        receiver.call("sync_pull", "src", "*", fire_triggers=True)


@pytest.mark.parametrize("on_error", ["stop", "skip"])
@pytest.mark.parametrize("theirs", ["(1, 0, 2), (2, 0, 3)", "(1, 0, 2), (2, 0, 1)", "(1, 1, 1), (2, 0, 5)",
                                    "(1, 1, 9), (2, 0, 2)"], ids=["shift", "swap", "move", "move and wait"])
def test_no_trigger_finds_a_row_missing(pair, theirs, on_error):
    pair.set_up(sender=f"""CREATE TABLE t (id int PRIMARY KEY, part int, place int);
                           INSERT INTO t VALUES {theirs}, (3, 1, 8)""", receiver="""
        CREATE TABLE t (id int NOT NULL, part int, place int, UNIQUE (part, place)) PARTITION BY LIST (part);
        CREATE TABLE t0 PARTITION OF t FOR VALUES IN (0); CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1);
        INSERT INTO t VALUES (1, 0, 1), (2, 0, 2), (3, 1, 9);
        CREATE TABLE seen (count bigint);
        CREATE FUNCTION look() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO seen SELECT count(*) FROM t; RETURN NEW; END';
        CREATE TRIGGER a BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION look();
        CREATE TRIGGER b AFTER INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION look();
        CREATE TRIGGER c AFTER UPDATE ON t EXECUTE FUNCTION look()""")
    pair.pull("t", "overwrite", fire_triggers=True, match_on={"t": ["id"]}, on_error=on_error)
    pair.assert_same("t")
    assert pair.receiver.column("SELECT DISTINCT count FROM seen") == [3]


def test_held_triggers_fire_beside_a_transition_table_on_a_partition_of_another_layout(owned):
    owned.set_up("CREATE TABLE t (id int PRIMARY KEY, body text) PARTITION BY RANGE (id)", sender="""
        CREATE TABLE t_1 PARTITION OF t DEFAULT; INSERT INTO t SELECT generate_series(1, 50), 'b'""",
                 receiver=LOG + """
        CREATE TABLE t_1 (body text, id int NOT NULL); ALTER TABLE t ATTACH PARTITION t_1 DEFAULT;
        CREATE CONSTRAINT TRIGGER late AFTER INSERT ON t INITIALLY DEFERRED FOR EACH ROW
            EXECUTE FUNCTION log_row();
        CREATE TRIGGER whole AFTER INSERT ON t REFERENCING NEW TABLE added EXECUTE FUNCTION log_row()""")
    owned.receiver.session("postgres").call("sync_pull", "src", "t", fire_triggers=True)
    assert sorted(entries(owned.receiver)) == sorted(["INSERT", *(f"INSERT (b,{n})" for n in range(1, 51))])
