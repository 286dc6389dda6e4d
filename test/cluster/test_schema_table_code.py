"""A table's own code during a pull: checks, defaults, index expressions and triggers."""

import pytest

from harness import Pair, counts, refused

ARTICLE = "CREATE TABLE article (id int PRIMARY KEY, body text, edits int);"
THEIRS = "INSERT INTO article VALUES (1, 'new', 0), (2, 'added', 0);"
OURS = "INSERT INTO article VALUES (1, 'old', 0), (3, 'local', 0);"
COUNT_EDITS = """
    CREATE FUNCTION count_edit() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN NEW.edits = NEW.edits + 1; RETURN NEW; END';
    CREATE TRIGGER count_edit BEFORE INSERT OR UPDATE ON article FOR EACH ROW EXECUTE FUNCTION count_edit();
"""
KEEP_JOURNAL = """
    CREATE TABLE journal (entry text);
    CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN INSERT INTO journal VALUES (TG_OP || ' ' || coalesce(NEW.id, OLD.id)); RETURN NULL; END $$;
    CREATE TRIGGER note AFTER INSERT OR UPDATE OR DELETE ON article FOR EACH ROW EXECUTE FUNCTION note();
"""
JOURNAL = "SELECT entry FROM journal ORDER BY 1"


def test_functions_find_each_other_through_the_ordinary_search_path(owned):
    owned.set_up(sender=ARTICLE + THEIRS, receiver=ARTICLE + """
        CREATE FUNCTION longest() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT 10';
        CREATE FUNCTION room(body text) RETURNS int LANGUAGE plpgsql IMMUTABLE AS
        'BEGIN RETURN longest() - length(body); END';
        ALTER TABLE article ADD CHECK (room(body) >= 0), ADD spare int DEFAULT room(''),
                            ADD rest int GENERATED ALWAYS AS (room(body)) STORED""")
    owned.pull("article")
    assert owned.receiver.rows("SELECT spare, rest FROM article ORDER BY id") == [(10, 7), (10, 5)]


@pytest.mark.parametrize("row", ["(4711, '')", "(1, '')"], ids=["new", "changed"])
def test_a_check_refuses_a_row_by_its_key(owned, row):
    owned.set_up(ARTICLE, sender=f"INSERT INTO article VALUES (2, 'fine'), {row}",
                 receiver=OURS + "ALTER TABLE article ADD CONSTRAINT has_body CHECK (body <> '')")
    with refused(None, "23514", "article", "has_body", row[:row.index(",")]):
        owned.pull("article", "overwrite")
    assert owned.receiver.column("SELECT body FROM article ORDER BY id") == ["old", "local"]


def test_a_tables_code_runs_as_its_owner_when_a_superuser_pulls(owned):
    owned.set_up(ARTICLE, sender=THEIRS, receiver="""
        CREATE FUNCTION as_app() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS
        $$ BEGIN ASSERT current_user = 'app', current_user; RETURN true; END $$;
        CREATE DOMAIN watched AS text CHECK (as_app());
        CREATE FUNCTION watch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM as_app(); RETURN NEW; END';
        ALTER TABLE article ADD CHECK (as_app()), ADD local boolean DEFAULT as_app(), ALTER body TYPE watched;
        CREATE INDEX ON article ((id > 0 AND public.as_app()));
        CREATE TRIGGER first BEFORE INSERT OR UPDATE ON article FOR EACH ROW EXECUTE FUNCTION watch();
        CREATE TRIGGER last AFTER INSERT OR UPDATE OR DELETE ON article FOR EACH ROW EXECUTE FUNCTION watch();
    """ + OURS)
    as_superuser = Pair(owned.sender, owned.receiver.session("postgres"))
    assert counts(as_superuser.pull("article", "mirror", fire_triggers=True)) == {"article": (1, 1, 0, 1)}
    assert as_superuser.receiver.value("SELECT current_user") == "postgres"


def test_an_owners_pull_leaves_triggers_out_and_they_work_again_afterwards(owned):
    owned.set_up(ARTICLE, sender=THEIRS, receiver=OURS + COUNT_EDITS + KEEP_JOURNAL)
    owned.receiver.run("BEGIN")
    owned.pull("article", "mirror")
    owned.assert_same("article")
    assert any("trigger" in notice and "article" in notice for notice in owned.receiver.notices)

    assert owned.receiver.value("UPDATE article SET body = '' WHERE id = 1 RETURNING edits") == 1
    assert owned.receiver.column(JOURNAL) == ["UPDATE 1"]


@pytest.mark.parametrize("mode, fire_triggers, fires", [
    ("ENABLE", True, True), ("ENABLE ALWAYS", False, True), ("ENABLE REPLICA", False, True),
    ("ENABLE REPLICA", True, False), ("DISABLE", True, False)])
def test_which_triggers_fire(owned, mode, fire_triggers, fires):
    owned.set_up(ARTICLE, sender=THEIRS, receiver=OURS + COUNT_EDITS + KEEP_JOURNAL +
                 f"ALTER TABLE article {mode} TRIGGER count_edit, {mode} TRIGGER note")
    owned.pull("article", "mirror", fire_triggers=fire_triggers)
    assert owned.receiver.column("SELECT edits FROM article") == [int(fires)] * 2
    assert owned.receiver.column(JOURNAL) == (["DELETE 3", "INSERT 2", "UPDATE 1"] if fires else [])


def test_a_dry_run_leaves_no_trace_of_triggers_or_defaults(owned):
    owned.set_up(ARTICLE, sender=THEIRS, receiver=OURS + KEEP_JOURNAL + "ALTER TABLE article ADD n serial")
    result = owned.pull("article", "mirror", fire_triggers=True, dry_run=True)
    assert (result[0].status, counts(result)) == ("dry_run", {"article": (1, 1, 0, 1)})
    assert owned.receiver.column(JOURNAL) == []
    assert owned.receiver.value("SELECT nextval('article_n_seq')") == 3


class TestACallerWhoOwnsNothing:
    def prepare(self, pair, privileges):
        pair.sender.run(ARTICLE + THEIRS)
        admin = pair.receiver.session("postgres")
        admin.run(ARTICLE + OURS + COUNT_EDITS + f"GRANT {privileges} ON article TO app")
        return admin

    def test_cannot_leave_triggers_out(self, owned):
        self.prepare(owned, "ALL")
        with refused("permission_denied", "article"):
            owned.pull("article", "mirror", fire_triggers=False)
        owned.pull("article", "mirror")
        assert owned.receiver.column("SELECT edits FROM article") == [1, 1]

    @pytest.mark.parametrize("privileges, strategy", [
        ("SELECT", "skip"), ("SELECT, INSERT", "overwrite"), ("SELECT, INSERT, UPDATE (edits)", "merge"),
        ("SELECT, INSERT, UPDATE", "mirror")])
    def test_needs_the_privilege_for_each_kind_of_change(self, owned, privileges, strategy):
        self.prepare(owned, privileges)
        with refused(None, "42501", "article"):
            owned.pull("article", strategy)

    def test_cannot_write_past_row_security(self, owned):
        admin = self.prepare(owned, "ALL")
        admin.run("ALTER TABLE article ENABLE ROW LEVEL SECURITY;"
                  "CREATE POLICY few ON article USING (id = 3)")
        with refused(None, "article"):
            owned.pull("article", "mirror")
        assert admin.column("SELECT body FROM article ORDER BY id") == ["old", "local"]


AS_APP = """
    CREATE FUNCTION as_app() RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS
    $$ BEGIN ASSERT current_user = 'app', current_user; RETURN true; END $$;
"""
PARTITIONED = "CREATE TABLE article (id int PRIMARY KEY, body text, edits int) PARTITION BY LIST (id);"


def test_a_partitions_code_runs_as_the_partitions_owner(owned):
    owned.set_up(sender=ARTICLE + THEIRS, receiver=AS_APP)
    superuser = owned.receiver.session("postgres")
    superuser.run(PARTITIONED + """
        CREATE TABLE rest PARTITION OF article (CHECK (as_app())) DEFAULT; ALTER TABLE rest OWNER TO app""")
    assert counts(Pair(owned.sender, superuser).pull("article")) == {"article": (2, 0, 0, 0)}


def test_create_missing_alters_a_table_as_its_owner(owned):
    owned.set_up(PARTITIONED, receiver=AS_APP + "CREATE DOMAIN watched AS int CHECK (as_app())", sender="""
        CREATE DOMAIN watched AS int; ALTER TABLE article ADD mark watched DEFAULT 1, ADD number serial;
        CREATE TABLE first PARTITION OF article FOR VALUES IN (1, 2);""" + THEIRS)
    owned.receiver.run("CREATE TABLE rest PARTITION OF article DEFAULT; INSERT INTO article VALUES (9)")
    superuser = owned.receiver.session("postgres")
    Pair(owned.sender, superuser).pull("article", create_missing=True)
    assert superuser.column("SELECT DISTINCT relowner::regrole::text FROM pg_class"
                            " WHERE relname IN ('first', 'article_number_seq')") == ["app"]
    assert owned.receiver.column("SELECT mark FROM article") == [1, 1, 1]


def test_an_update_is_not_lost_to_a_trigger_that_changes_a_later_row(owned):
    owned.set_up(ARTICLE, sender=THEIRS, receiver="""
        INSERT INTO article VALUES (1, 'old', 0), (2, 'old', 0);
        CREATE FUNCTION touch_next() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN UPDATE article SET edits = 7 WHERE id = NEW.id + 1; RETURN NEW; END';
        CREATE TRIGGER touch_next BEFORE UPDATE ON article FOR EACH ROW EXECUTE FUNCTION touch_next()""")
    with refused(None, "already modified"):
        owned.pull("article", "overwrite", fire_triggers=True)
    assert owned.receiver.column("SELECT body FROM article") == ["old", "old"]
