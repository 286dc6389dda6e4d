"""A pull leaves what SQL could have left, also after earlier statements and beside the table's own code."""

from contextlib import suppress

import psycopg
import pytest

from harness import Pair, counts, refused

PEOPLE = "CREATE TABLE person (id int PRIMARY KEY, login text UNIQUE)"
LOG = """
    CREATE TABLE log (n serial, entry text);
    CREATE FUNCTION log() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO log (entry) VALUES (concat_ws(' ', TG_WHEN, TG_OP, TG_TABLE_NAME));
        RETURN CASE WHEN TG_OP = TG_ARGV[0] THEN NULL ELSE coalesce(NEW, OLD) END; END $$"""


def on_insert(table, body):
    return f"""CREATE FUNCTION act() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NULL; END $$;
               CREATE TRIGGER act AFTER INSERT ON {table} EXECUTE FUNCTION act()"""


@pytest.mark.parametrize("theirs", ["(1, 5, 1), (2, NULL, 2)", "(1, 5, 2), (2, NULL, 1)"],
                         ids=["plain", "trade"])
def test_an_orphan_of_an_earlier_statement_is_not_committed_because_a_pull_updated_it(either_path, theirs):
    either_path.set_up("CREATE TABLE line (id int PRIMARY KEY, head int, place int UNIQUE)",
                       sender=f"INSERT INTO line VALUES {theirs};"
                              "ALTER TABLE line ADD note text DEFAULT 'sent'",
                       receiver="""CREATE TABLE head (id int PRIMARY KEY);
                                   INSERT INTO line VALUES (1, NULL, 1), (2, NULL, 2);
            ALTER TABLE line ADD note text, ADD FOREIGN KEY (head) REFERENCES head INITIALLY DEFERRED""")
    with refused(None, "23503"):
        either_path.receiver.run("""BEGIN; SAVEPOINT s; UPDATE line SET head = 5 WHERE id = 1; RELEASE s;
                                    SELECT sync_pull('src', 'line', 'overwrite'); COMMIT""")


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("event, theirs", [("DELETE", "(2, 'kim')"), ("UPDATE", "(1, 'lee'), (2, 'kim')")])
def test_restrict_does_not_let_a_child_pass_to_another_parent(either_path, event, theirs, dry_run):
    either_path.set_up(f"""{PEOPLE};
        CREATE TABLE post (id int PRIMARY KEY, login text REFERENCES person (login) ON {event} RESTRICT,
            body text)""",
                       sender=f"INSERT INTO person VALUES {theirs};"
                              "INSERT INTO post VALUES (1, 'kim', 'new'), (2, 'kim', '')",
                       receiver="INSERT INTO person VALUES (1, 'kim');"
                                "INSERT INTO post VALUES (1, 'kim', 'old')")
    with refused(None, "Reason: ", "post"):
        either_path.pull("*", "mirror", dry_run=dry_run)

    # The old child goes, and only a new one refers to the new holder.
    either_path.sender.run("DELETE FROM post WHERE id = 1")
    either_path.receiver.run("SET peersync.write_path = auto")
    assert counts(either_path.pull("*", "mirror", dry_run=dry_run))["post"] == (1, 0, 0, 1)


def test_restrict_on_one_event_leaves_the_other_free(either_path):
    either_path.set_up(PEOPLE, sender="INSERT INTO person VALUES (2, 'kim')", receiver="""
        INSERT INTO person VALUES (1, 'kim');
        CREATE TABLE post (login text REFERENCES person (login) ON UPDATE RESTRICT);
        INSERT INTO post VALUES ('kim')""")
    assert counts(either_path.pull("person", "mirror")) == {"person": (1, 0, 0, 1)}


@pytest.mark.parametrize("veto", ["nothing", "DELETE", "INSERT"])
def test_a_row_that_changes_partition_meets_the_triggers_that_update_would(either_path, veto):
    either_path.set_up(sender="CREATE TABLE t (id int PRIMARY KEY, zone int); INSERT INTO t VALUES (1, 2)",
                       receiver=f"""
        CREATE TABLE t (id int, zone int) PARTITION BY LIST (zone); {LOG};
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1); CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2);
        INSERT INTO t VALUES (1, 1);
        CREATE TRIGGER b BEFORE INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION log('{veto}');
        CREATE TRIGGER a AFTER INSERT OR UPDATE OR DELETE ON t FOR EACH ROW EXECUTE FUNCTION log()""")
    outcome = "SELECT ARRAY(SELECT entry FROM log ORDER BY n), ARRAY(SELECT t::text FROM t)"
    by_sql = either_path.receiver.rows(f"BEGIN; UPDATE t SET zone = 2; {outcome}")
    either_path.receiver.run("ROLLBACK")
    either_path.pull("t", "overwrite", match_on={"t": ["id"]}, fire_triggers=True)
    assert either_path.receiver.rows(outcome) == by_sql


def test_an_update_of_trigger_fires_on_every_update(either_path):
    either_path.set_up("CREATE TABLE t (id int PRIMARY KEY, a int, b int); INSERT INTO t VALUES (1, 1, 1)",
                       sender="UPDATE t SET a = 2",
                       receiver=f"{LOG};"
                                "CREATE TRIGGER l AFTER UPDATE OF b ON t FOR EACH ROW EXECUTE FUNCTION log()")
    either_path.pull("t", "overwrite", fire_triggers=True)
    assert either_path.receiver.column("SELECT entry FROM log") == ["AFTER UPDATE t"]


@pytest.mark.parametrize("where", ["t", "t_rest"])
def test_a_check_finds_the_earlier_rows_of_a_large_load_through_an_index(either_path, where):
    either_path.set_up(sender="CREATE TABLE t (id int PRIMARY KEY);"
                              "INSERT INTO t SELECT generate_series(1, 8000)",
                       receiver=f"""
        CREATE TABLE t (id int PRIMARY KEY) PARTITION BY RANGE (id);
        CREATE TABLE t_rest PARTITION OF t DEFAULT;
        CREATE FUNCTION follows(n int) RETURNS boolean LANGUAGE plpgsql SET enable_seqscan = off
            AS 'BEGIN RETURN EXISTS (SELECT FROM t WHERE id = n - 1); END';
        ALTER TABLE {where} ADD CHECK (id % 1500 <> 0 OR follows(id))""")
    assert counts(either_path.pull("t")) == {"t": (8000, 0, 0, 0)}


@pytest.mark.parametrize("ddl", [
    "ALTER TABLE item ALTER size TYPE text", "TRUNCATE item", "DROP TABLE item",
    "CREATE INDEX ON item (size)",
    "ALTER TABLE unit ALTER id TYPE bigint", "CREATE TABLE item_new PARTITION OF item FOR VALUES IN (2)"])
def test_a_trigger_cannot_change_the_definition_of_a_table_that_the_pull_relies_on(either_path, ddl):
    either_path.set_up("CREATE TABLE first (id int PRIMARY KEY)", sender="""
        CREATE TABLE item (id int, size int, unit int); INSERT INTO first VALUES (1);
        INSERT INTO item VALUES (1, 42)""",
                       receiver=f"""CREATE TABLE unit (id int PRIMARY KEY);
        CREATE TABLE item (id int PRIMARY KEY, size int, unit int REFERENCES unit) PARTITION BY LIST (id);
        CREATE TABLE item_old PARTITION OF item FOR VALUES IN (1); {on_insert("first", ddl)}""")
    with refused(None, "55006"):
        either_path.pull("first, item", fire_triggers=True)


def test_a_foreign_key_that_a_trigger_adds_on_the_way_is_not_missed(either_path):
    either_path.set_up("CREATE TABLE first (id int PRIMARY KEY); CREATE TABLE item (id int PRIMARY KEY)",
                       sender="INSERT INTO first VALUES (1)", receiver=f"""INSERT INTO item VALUES (1);
        {on_insert("first", "CREATE TABLE tag (item int REFERENCES item); INSERT INTO tag VALUES (1)")}""")
    with refused(None, "Reason: "):
        either_path.pull("first, item", "mirror", fire_triggers=True)


@pytest.mark.parametrize("change", ["UPDATE total SET shop = 'other'",
                                    "DELETE FROM total; INSERT INTO total VALUES ('other', 1)"])
def test_a_row_that_a_trigger_has_made_another_is_not_overwritten(either_path, change):
    either_path.set_up("CREATE TABLE sale (id int PRIMARY KEY);"
                       "CREATE TABLE total (shop text PRIMARY KEY, n int)",
                       sender="INSERT INTO sale VALUES (1); INSERT INTO total VALUES ('main', 5)",
                       receiver=f"INSERT INTO total VALUES ('main', 0); {on_insert('sale', change)}")
    with refused(None, "public.total", "No rows were changed"):
        either_path.pull("sale, total", "overwrite", fire_triggers=True, on_error="skip")


def test_a_reference_that_follows_a_new_key_must_fit_its_domain(either_path):
    either_path.set_up("""CREATE DOMAIN odd AS int CHECK (VALUE % 2 = 1);
                          CREATE TABLE parent (id serial PRIMARY KEY);
                          CREATE TABLE child (parent odd REFERENCES parent)""",
                       sender="INSERT INTO parent VALUES (1), (3); INSERT INTO child TABLE parent")
    with refused("constraint_violation", "odd"):
        either_path.pull("*", "append")
    assert [table.failed for table in either_path.pull("*", "append", on_error="skip")] == [0, 1]


@pytest.mark.parametrize("column", ["int GENERATED ALWAYS AS IDENTITY",
                                    "int GENERATED BY DEFAULT AS IDENTITY (CACHE 50)"])
@pytest.mark.parametrize("target", ["t", "t_rest"])
def test_the_callers_next_insert_gets_a_free_key(either_path, column, target):
    either_path.set_up(sender="CREATE TABLE t (id int PRIMARY KEY);"
                              "INSERT INTO t SELECT generate_series(1, 20)",
                       receiver=f"""CREATE TABLE t (id {column} PRIMARY KEY) PARTITION BY RANGE (id);
                                    CREATE TABLE t_rest PARTITION OF t DEFAULT;
                                    INSERT INTO t DEFAULT VALUES""")
    either_path.pull("t", target={"t": target})
    assert either_path.receiver.value("INSERT INTO t DEFAULT VALUES RETURNING id") in (21, 22)


@pytest.mark.parametrize("strategy", ["overwrite", "mirror"])
def test_a_dry_run_foresees_a_missing_replica_identity(sender, new_server, strategy):
    pair = Pair(sender, new_server({"wal_level": "logical"}).create_database()).connect()
    pair.set_up("CREATE TABLE t (id int NOT NULL UNIQUE, v int); INSERT INTO t VALUES (1, 1), (2, 2)",
                sender="DELETE FROM t WHERE id = 2; UPDATE t SET v = 0",
                receiver="CREATE PUBLICATION p FOR TABLE t")
    with refused(None, "replica identity"):
        pair.pull("t", strategy, dry_run=True)


@pytest.mark.parametrize("slug",
                         ["slug text UNIQUE", "slug text GENERATED ALWAYS AS (lower(name)) STORED UNIQUE"])
@pytest.mark.parametrize("action", ["CASCADE", "SET NULL"])
def test_a_key_that_the_table_itself_changes_sets_off_no_action(either_path, slug, action):
    trigger = "CREATE TRIGGER slug BEFORE INSERT OR UPDATE ON page FOR EACH ROW EXECUTE FUNCTION slug();"
    either_path.set_up(sender="""CREATE TABLE page (id int PRIMARY KEY, name text);
                                 INSERT INTO page VALUES (1, 'HOME'), (2, 'Other')""", receiver=f"""
        CREATE TABLE page (id int PRIMARY KEY, name text, {slug});
        CREATE FUNCTION slug() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN NEW.slug = lower(NEW.name); RETURN NEW; END';
        {"" if "GENERATED" in slug else trigger}
        CREATE TABLE link (slug text REFERENCES page (slug) ON UPDATE {action});
        INSERT INTO page (id, name) VALUES (1, 'Home'), (2, 'Unlinked'); INSERT INTO link VALUES ('home')""")
    assert counts(either_path.pull("page", "overwrite", fire_triggers=True)) == {"page": (0, 2, 0, 0)}
    either_path.sender.run("UPDATE page SET name = 'Start' WHERE id = 1")
    with refused("reference_violation", "link"):
        either_path.pull("page", "overwrite", fire_triggers=True)
    assert either_path.receiver.column("TABLE link") == ["home"]


def test_a_row_that_a_rule_keeps_is_not_acted_on(pair):
    pair.set_up("CREATE TABLE t (id int PRIMARY KEY, parent int REFERENCES t ON DELETE SET NULL)",
                receiver="""
        INSERT INTO t VALUES (1, NULL), (2, 1);
        CREATE RULE keep AS ON DELETE TO t WHERE old.id = 2 DO INSTEAD NOTHING""")
    with suppress(psycopg.errors.ForeignKeyViolation):
        pair.pull("t", "mirror")
    assert pair.receiver.value("SELECT parent FROM t WHERE id = 2") == 1


def test_what_a_restricted_operation_forbids_is_no_fault_of_a_row(either_path):
    either_path.set_up("CREATE TABLE t (id int PRIMARY KEY)", sender="INSERT INTO t VALUES (1)", receiver="""
        CREATE TABLE trail (id int REFERENCES t INITIALLY DEFERRED);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO trail VALUES (NEW.id); RETURN NEW; END';
        CREATE TRIGGER note AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION note()""")
    with refused("permission_denied", "SET ROLE"):
        either_path.receiver.session("postgres").call("sync_pull", "src", "t", fire_triggers=True,
                                                      on_error="skip")
    assert counts(either_path.pull("t", fire_triggers=True)) == {"t": (1, 0, 0, 0)}


def test_some_of_very_many_identical_rows_are_deleted(either_path):
    rows = "INSERT INTO t SELECT n % 3 FROM generate_series(1, {}) n"
    either_path.set_up("CREATE TABLE t (n int)", sender=rows.format(62_000), receiver=rows.format(66_000))
    assert counts(either_path.pull("t", "mirror")) == {"t": (0, 0, 62_000, 4000)}
    either_path.assert_same("t")
