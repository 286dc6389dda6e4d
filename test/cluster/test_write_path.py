"""Which way a table is written, and what statements can and cannot do."""

from contextlib import nullcontext
from pathlib import Path

import pytest

from harness import Pair, counts, refused, row_versions
from harness.installation import pg_config

NOTE = "CREATE TABLE note (id int PRIMARY KEY, body text)"
TOUCH = """
    CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.body = NEW.body || TG_NAME;
    RETURN NEW; END $$
"""
SEATS = "CREATE TABLE seat (id int PRIMARY KEY, place int UNIQUE, body text DEFAULT '')"


@pytest.fixture
def through_sql(owned):
    owned.receiver.run("SET peersync.write_path = sql")
    return owned


def paths(database):
    rows = database.rows("SELECT table_name, write_path FROM sync_transfers ORDER BY started_at")
    return {name.removeprefix("public."): path for name, path in rows}


def test_only_plain_tables_are_written_directly(pair):
    tables = "plain ruled other_method parted parent child".split()
    pair.set_up(sender=";".join(f"CREATE TABLE {name} (id int PRIMARY KEY); INSERT INTO {name} VALUES (1)"
                                for name in tables), receiver="""
        CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler;
        CREATE TABLE plain (id int PRIMARY KEY);
        CREATE TABLE log (id int);
        CREATE TABLE ruled (id int PRIMARY KEY);
        CREATE RULE log AS ON INSERT TO ruled DO ALSO INSERT INTO log VALUES (NEW.id);
        CREATE TABLE other_method (id int PRIMARY KEY) USING other;
        CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY LIST (id);
        CREATE TABLE parted_rest PARTITION OF parted DEFAULT USING other;
        CREATE TABLE parent (id int PRIMARY KEY);
        CREATE TABLE child (id int PRIMARY KEY REFERENCES parent) USING other""")
    pair.pull()
    assert paths(pair.receiver) == {name: "direct" if name == "plain" else "sql" for name in tables}
    assert pair.sender.column("SELECT DISTINCT write_path FROM sync_transfers") == [None]
    pair.assert_same(*tables)
    assert pair.receiver.column("TABLE log") == [1]


def test_libraries_that_only_watch_leave_the_direct_path_open(sender, new_server):
    watchers = [name for name in ("pg_stat_statements", "auto_explain", "pg_cron", "postgis-3")
                if Path(pg_config("--pkglibdir"), f"{name}.so").exists()]
    server = new_server({"shared_preload_libraries": ",".join([*watchers, "pg_peersync"])})
    pair = Pair(sender, server.create_database()).connect()
    pair.set_up(NOTE, sender="INSERT INTO note VALUES (1)")
    pair.pull()
    assert paths(pair.receiver) == {"note": "direct"}

    pair.receiver.run("SET peersync.passive_libraries = ''; DELETE FROM note;"
                      "CREATE EXTENSION pg_stat_statements;"
                      "SET pg_stat_statements.track = 'all'")
    pair.pull()
    assert paths(pair.receiver) == {"note": "sql"}
    assert pair.receiver.column(
        "SELECT rows FROM pg_stat_statements WHERE query ^@ 'INSERT INTO public.note'") == [1]


def test_a_failed_pull_shows_its_path_and_names_the_row(through_sql):
    through_sql.set_up(NOTE, sender="INSERT INTO note SELECT g, g FROM generate_series(1, 300) g",
                       receiver="ALTER TABLE note ADD CHECK (body <> '217')")
    with refused("constraint_violation", "row (id)=(217)", "note_body_check"):
        through_sql.pull()
    assert (paths(through_sql.receiver), through_sql.receiver.rows("TABLE note")) == ({"note": "sql"}, [])


def test_rows_are_written_in_batches(through_sql):
    through_sql.set_up(NOTE, sender="INSERT INTO note SELECT generate_series(1, 25000)", receiver="""
        CREATE TABLE statement (rows bigint);
        CREATE FUNCTION count_rows() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO statement SELECT count(*) FROM new; RETURN NULL; END';
        CREATE TRIGGER count_rows AFTER INSERT ON note REFERENCING NEW TABLE new
            EXECUTE FUNCTION count_rows()""")
    through_sql.pull("note", fire_triggers=True)
    assert through_sql.receiver.column("TABLE statement") == [10000, 10000, 5000]


@pytest.mark.parametrize("key", ["PRIMARY KEY", ""])
@pytest.mark.parametrize("method", ["full", "delta"])
def test_values_of_every_shape_arrive_whatever_the_sessions_settings(through_sql, key, method):
    through_sql.set_up(f"""
        CREATE TYPE mood AS ENUM ('up', 'down'); CREATE DOMAIN feeling AS mood;
        CREATE TYPE spot AS (x float8, tags text[]); CREATE DOMAIN list AS int[] NOT NULL;
        CREATE TABLE t (gone int, id int {key}, f feeling, s spot, l list, words text[], spans interval[],
            j json,
                        n numeric, r float8, twice int GENERATED ALWAYS
                            AS (id * 2) STORED, "Odd ""name" text);
        ALTER TABLE t DROP gone""", sender="""
        INSERT INTO t
            SELECT g, 'up', (0.1 + 0.2, '{NULL,"NULL"}')::spot, '[0:1][1:1]={{1},{2}}', '{NULL,"a b"}',
                             '{"-1 day +2 hours"}', '{ "a" : 1 }', 1.0, 0.1::float8 + 0.2
        FROM generate_series(1, 4) g""")
    through_sql.receiver.run("SET array_nulls = off; SET extra_float_digits = -5;"
                             "SET IntervalStyle = sql_standard;"
                             "SET search_path = public")
    through_sql.pull("t", "mirror", method=method)
    through_sql.sender.run("""UPDATE t SET n = 1.00, words = NULL WHERE id = 1;
                              UPDATE t SET r = 0.3, f = 'down', l = '{}' WHERE id = 2;
                              DELETE FROM t WHERE id = 3""")
    expected = (0, 2, 1, 1) if key else (2, 0, 1, 3)
    assert counts(through_sql.pull("t", "mirror", method=method)) == {"t": expected}
    through_sql.receiver.run("RESET array_nulls")
    through_sql.assert_same("t")


def test_the_callers_own_operators_and_functions_are_not_used(through_sql):
    through_sql.set_up(NOTE, sender="INSERT INTO note VALUES (1, 'new')", receiver="""
        INSERT INTO note VALUES (1, 'old'), (2, 'old');
        CREATE FUNCTION never(int, int) RETURNS boolean RETURN false;
        CREATE OPERATOR = (LEFTARG = int, RIGHTARG = int, FUNCTION = never);
        CREATE OPERATOR >= (LEFTARG = int, RIGHTARG = int, FUNCTION = never);
        CREATE FUNCTION unnest(int[]) RETURNS int RETURN 0;
        SET search_path = public, pg_catalog""")
    assert counts(through_sql.pull("note", "mirror")) == {"note": (0, 1, 0, 1)}


def test_a_cycle_and_a_tree_in_any_order_are_written(through_sql):
    through_sql.set_up("""
        CREATE TABLE shop (id int PRIMARY KEY, boss int NOT NULL);
        CREATE TABLE staff (id int PRIMARY KEY, shop int NOT NULL REFERENCES shop,
            mentor int REFERENCES staff);
        ALTER TABLE shop ADD FOREIGN KEY (boss) REFERENCES staff ON DELETE CASCADE""", sender="""
        WITH shops AS (INSERT INTO shop VALUES (1, 1), (2, 12000))
        INSERT INTO staff SELECT g, 1 + g / 12000, CASE WHEN g < 12000 THEN 1 + g * 7919 % 11999 END
        FROM generate_series(1, 12000) g""")
    through_sql.pull()
    through_sql.assert_same("shop", "staff")
    through_sql.sender.run("DELETE FROM staff WHERE id = 12000")
    assert counts(through_sql.pull("*", "mirror")) == {"shop": (0, 0, 1, 1), "staff": (0, 0, 11999, 1)}


def test_a_bad_row_among_a_cycle_is_the_one_that_is_blamed(through_sql):
    through_sql.set_up("CREATE TABLE t (id int PRIMARY KEY, next int)",
                       sender="INSERT INTO t VALUES (1, 2), (2, 1), (3, 99), (4, 3)",
                       receiver="ALTER TABLE t ADD FOREIGN KEY (next) REFERENCES t")
    with refused("reference_violation", "row (id)=(3)"):
        through_sql.pull()
    (result,) = through_sql.pull(on_error="skip")
    assert (result.failed, through_sql.receiver.column("SELECT id FROM t ORDER BY 1")) == (2, [1, 2])


def test_rows_trade_unique_values_and_keep_their_other_columns(through_sql):
    through_sql.set_up(SEATS, sender="INSERT INTO seat VALUES (1, 2), (2, 1)", receiver="""
        INSERT INTO seat VALUES (1, 1), (2, 2); ALTER TABLE seat ADD own int GENERATED ALWAYS AS IDENTITY;
        CREATE TABLE ticket (seat int REFERENCES seat); INSERT INTO ticket VALUES (1)""")
    assert counts(through_sql.pull("seat", "overwrite")) == {"seat": (0, 2, 0, 0)}
    assert through_sql.receiver.rows("SELECT id, place, own FROM seat ORDER BY 1") == [(1, 2, 1), (2, 1, 2)]


def test_rows_that_each_take_the_next_ones_value_are_updated_in_turn(through_sql):
    through_sql.set_up(SEATS,
                       sender="INSERT INTO seat SELECT g, g + 1, 'touch' FROM generate_series(1, 300) g",
                       receiver=f"""INSERT INTO seat SELECT g, g FROM generate_series(1, 300) g; {TOUCH};
                           CREATE TRIGGER touch BEFORE UPDATE ON seat FOR EACH ROW
                               EXECUTE FUNCTION touch()""")
    assert counts(through_sql.pull("seat", "overwrite", fire_triggers=True)) == {"seat": (0, 300, 0, 0)}
    through_sql.assert_same_rows("SELECT id, place FROM seat")


@pytest.mark.parametrize("obstacle", [
    f"{TOUCH}; CREATE TRIGGER touch BEFORE UPDATE ON seat FOR EACH ROW EXECUTE FUNCTION touch()",
    "CREATE TABLE ticket (seat int REFERENCES seat ON DELETE CASCADE); INSERT INTO ticket VALUES (1)",
    "ALTER TABLE seat ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;"
    "CREATE POLICY al ON seat USING (true)",
], ids=["trigger", "cascade", "policy"])
def test_a_trade_that_statements_cannot_make_is_refused(through_sql, obstacle):
    through_sql.set_up(SEATS, sender="INSERT INTO seat VALUES (1, 2), (2, 1)",
                       receiver=f"INSERT INTO seat VALUES (1, 1), (2, 2); {obstacle}")
    with refused("constraint_violation", "seat_place_key", "written through SQL, since peersync.write_path"):
        through_sql.pull("seat", "overwrite", fire_triggers=True)


@pytest.mark.parametrize("action", ["CASCADE", "SET NULL", "SET DEFAULT"])
@pytest.mark.parametrize("theirs", ["(2, 'kim')", "(1, 'lee')", "(1, 'lee'), (2, 'kim')"])
def test_no_referential_action_runs(through_sql, action, theirs):
    through_sql.set_up("CREATE TABLE person (id int PRIMARY KEY, login text UNIQUE)",
                       sender=f"INSERT INTO person VALUES {theirs}", receiver=f"""
        INSERT INTO person VALUES (1, 'kim');
        CREATE TABLE post (login text REFERENCES person (login) ON DELETE {action} ON UPDATE {action});
        INSERT INTO post VALUES ('kim')""")
    with refused(None, "Reason: ", "post"):
        through_sql.pull("person", "mirror")
    assert through_sql.receiver.rows("TABLE post") == [("kim",)]


def test_a_key_changes_along_with_the_pulled_rows_that_refer_to_it(through_sql):
    through_sql.set_up("""
        CREATE TABLE person (id int PRIMARY KEY, login text UNIQUE);
        CREATE TABLE post (id int PRIMARY KEY, login text REFERENCES person (login) ON UPDATE CASCADE);
        INSERT INTO person VALUES (1, 'kim'); INSERT INTO post VALUES (1, 'kim')""",
                       sender="UPDATE person SET login = 'lee'")
    assert counts(through_sql.pull("*", "overwrite")) == {"person": (0, 1, 0, 0), "post": (0, 1, 0, 0)}
    through_sql.assert_same("person", "post")


def test_one_of_several_identical_rows_is_deleted_unless_triggers_fire(through_sql):
    through_sql.set_up("CREATE TABLE note (body text)", sender="INSERT INTO note VALUES ('a'), (NULL)",
                       receiver=f"""INSERT INTO note VALUES ('a'), ('a'), ('a'), (NULL), (NULL); {TOUCH};
                           CREATE TRIGGER touch BEFORE INSERT ON note FOR EACH ROW
                               EXECUTE FUNCTION touch()""")
    with refused("unsupported_target", "identical rows", "fire_triggers"):
        through_sql.pull("note", "mirror", fire_triggers=True)
    assert counts(through_sql.pull("note", "mirror")) == {"note": (0, 0, 2, 3)}
    through_sql.assert_same("note")


def test_triggers_are_left_out_and_then_are_as_before(through_sql):
    modes = "SELECT tgrelid, tgname, tgenabled FROM pg_trigger WHERE NOT tgisinternal ORDER BY 1, 2"
    through_sql.set_up(sender=f"{NOTE}; INSERT INTO note VALUES (1, '')", receiver=f"""
        {NOTE} PARTITION BY LIST (id); CREATE TABLE rest PARTITION OF note DEFAULT; {TOUCH};
        ALTER TABLE note ADD FOREIGN KEY (id) REFERENCES note INITIALLY DEFERRED;
        {";".join(f"CREATE TRIGGER {name} BEFORE INSERT ON note FOR EACH ROW EXECUTE FUNCTION touch()"
                  for name in ("always", "off", "replica", "usual"))};
        ALTER TABLE rest ENABLE ALWAYS TRIGGER always, DISABLE TRIGGER off, ENABLE REPLICA TRIGGER replica""")
    before = through_sql.receiver.rows(modes)
    through_sql.receiver.run("BEGIN")
    through_sql.pull()
    assert through_sql.receiver.rows("TABLE note") == [(1, "alwaysreplica")]
    assert through_sql.receiver.rows(modes) == before
    assert "triggers did not fire on public.note" in through_sql.receiver.notices[-1]


def test_a_table_that_the_calling_query_reads_cannot_have_its_triggers_left_out(through_sql):
    through_sql.set_up(NOTE, sender="INSERT INTO note VALUES (1, '')",
                       receiver=f"""INSERT INTO note VALUES (2); {TOUCH};
        CREATE TRIGGER touch BEFORE INSERT ON note FOR EACH ROW EXECUTE FUNCTION touch()""")
    with refused("unsupported_target", "cannot leave out the triggers", "fire_triggers => true"):
        through_sql.receiver.run("SELECT sync_pull('src', 'note') FROM note")


def test_a_superusers_pull_runs_the_tables_code_as_its_owner(receiver, owned):
    owned.set_up("CREATE TABLE head (id int PRIMARY KEY);"
                 "CREATE TABLE line (head int REFERENCES head INITIALLY DEFERRED)",
                 sender="INSERT INTO head VALUES (1); INSERT INTO line VALUES (1)", receiver="""
        ALTER TABLE line ADD who text DEFAULT current_user, ENABLE ROW LEVEL SECURITY,
            FORCE ROW LEVEL SECURITY;
        CREATE FUNCTION has_lines() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF NOT EXISTS (SELECT FROM line) THEN RAISE 'no lines'; END IF; RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER has_lines AFTER INSERT ON head INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION has_lines();
        CREATE POLICY reading ON line FOR SELECT USING (true)""")
    receiver.run("BEGIN; SET LOCAL peersync.write_path = sql")
    receiver.call("sync_pull", "src", "*", fire_triggers=True)
    # The foreign key is deferred again.
    receiver.run("INSERT INTO line VALUES (2, NULL); DELETE FROM line WHERE head = 2; COMMIT")
    assert receiver.rows("TABLE line") == [(1, "app")]


@pytest.mark.parametrize("declared, mode, is_deferred", [
    ("IMMEDIATE", "SET CONSTRAINTS ALL DEFERRED", True), ("DEFERRED", "SET CONSTRAINTS ALL IMMEDIATE", False),
    ("IMMEDIATE", "SET CONSTRAINTS link DEFERRED", True), ("IMMEDIATE", "SELECT", False)])
def test_a_constraint_keeps_the_mode_that_the_caller_gave_it(through_sql, declared, mode, is_deferred):
    through_sql.set_up(NOTE, sender="INSERT INTO note VALUES (1)", receiver=f"""ALTER TABLE note
        ADD next int CONSTRAINT link REFERENCES note DEFERRABLE INITIALLY {declared}""")
    through_sql.receiver.run(f"BEGIN; {mode}")
    through_sql.pull(on_error="skip")
    with nullcontext() if is_deferred else refused(None, "23503"):
        through_sql.receiver.run("INSERT INTO note VALUES (2, NULL, 99)")


def test_a_pull_brings_the_parent_that_an_earlier_statement_left_for_later(receiver, owned):
    owned.set_up(NOTE, sender="INSERT INTO note VALUES (5)",
                 receiver="CREATE TABLE tag (note int REFERENCES note INITIALLY DEFERRED)")
    receiver.run("BEGIN; SET LOCAL peersync.write_path = sql; INSERT INTO tag VALUES (5);"
                 "SELECT sync_pull('src', 'note'); COMMIT")
    owned.assert_same("note")


def test_a_row_that_a_policy_hides_from_update_is_an_error(either_path):
    either_path.set_up(NOTE, sender="INSERT INTO note VALUES (1, 'new'), (2, 'new')", receiver="""
        INSERT INTO note VALUES (1, 'old'), (2, 'old');
        ALTER TABLE note ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
        CREATE POLICY reading ON note FOR SELECT USING (true);
        CREATE POLICY writing ON note FOR UPDATE USING (id = 1)""")
    with refused("permission_denied", "row-level security", "(id)=(2)"):
        either_path.pull("note", "overwrite")
    (result,) = either_path.pull("note", "overwrite", on_error="skip")
    assert (result.updated, result.failed) == (1, 1)


def test_records_take_defaults_for_what_they_lack(either_path):
    either_path.receiver.run("CREATE TABLE t (id serial PRIMARY KEY, a int DEFAULT 7, b int DEFAULT 8);"
                             "INSERT INTO t VALUES (9, 0, 0)")
    either_path.receiver.run("""SELECT sync_import_records('t',
        '[{"a": 1}, {"id": 20, "b": null}, {"id": 9, "b": 2}, {}]', 'overwrite')""")
    assert either_path.receiver.rows("TABLE t ORDER BY 1") == [(9, 0, 2), (20, 7, None), (21, 1, 8),
                                                               (22, 7, 8)]


def test_a_dry_run_of_a_table_that_is_not_plain_only_counts_and_says_so(pair):
    pair.set_up(sender=f"{NOTE}; INSERT INTO note VALUES (1, 'new'), (2, 'new')", receiver=f"""
        CREATE ACCESS METHOD other TYPE TABLE HANDLER heap_tableam_handler;
        {NOTE} USING other; INSERT INTO note VALUES (1, 'old'), (3, 'old')""")
    before = row_versions(pair.receiver, "note")
    pair.receiver.run("SET default_transaction_read_only = on")
    assert counts(pair.pull("note", "mirror", dry_run=True)) == {"note": (1, 1, 0, 1)}
    assert "did not check the constraints of public.note" in pair.receiver.notices[-1]
    assert row_versions(pair.receiver, "note") == before
