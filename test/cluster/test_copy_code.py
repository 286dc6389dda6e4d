"""A whole copy: what create_missing and copy_code carry over, and what they list instead."""

from pathlib import Path

import pytest

from harness import Pair, counts, left_out, refused, row_versions

APPLICATION = Path(__file__).with_name("application.sql").read_text()
TABLES = ['"App".item', "scratch", "vehicle", "bike", "sale", "log"]


@pytest.fixture
def sharing(sender, receiver):
    return Pair(sender, receiver).connect(share_code=True, rate_limit_requests_per_minute=100_000)


def catalog_versions(database):
    return row_versions(database, "pg_class", "pg_attribute", "pg_constraint", "pg_proc", "pg_attrdef",
                        "pg_trigger")


def test_an_empty_database_becomes_what_a_restored_dump_would_be(sharing):
    sharing.sender.run(APPLICATION)
    sharing.pull("*", "mirror", copy_code=True)
    assert left_out(sharing.receiver) == ""
    sharing.assert_same(*TABLES, "api.a_report")
    sharing.assert_same_rows("SELECT last_value, is_called FROM receipt_number")
    assert sharing.receiver.call("sync_schema_diff", "src", copy_code=True) == []
    sharing.assert_same_schema()


def test_a_repeated_pull_changes_nothing_in_the_catalog(sharing):
    sharing.sender.run(APPLICATION + """; DROP MATERIALIZED VIEW api.tally CASCADE; DROP RULE kept ON log;
        ALTER TABLE vehicle ADD CHECK (id BETWEEN 0 AND 99 AND id <> 50 AND colour BETWEEN 'a' AND 'z')""")
    sharing.pull("*", "mirror", copy_code=True)
    before = catalog_versions(sharing.receiver)
    sharing.pull("*", "mirror", copy_code=True, alter_schema="all")
    assert catalog_versions(sharing.receiver) == before


def test_an_unchanged_schema_is_not_sent_again_but_any_change_is_seen(pair):
    pair.sender.run("".join(f"CREATE TABLE t{n} (id serial PRIMARY KEY);" for n in range(30))
                    + "CREATE VIEW v AS TABLE t0")

    def pull():
        return sum(row.bytes for row in pair.pull("*", "mirror",
                                                  create_missing=True)), left_out(pair.receiver)

    (first, listed), (second, listed_again) = pull(), pull()
    assert second < first - 10_000 and "view public.v" in listed == listed_again
    pair.receiver.run("ALTER TABLE t1 DROP CONSTRAINT t1_pkey")
    pull()
    pair.sender.run("CREATE INDEX ON t2 (id); DROP VIEW v")
    pull()
    pair.assert_same_schema()


def test_without_copy_code_all_code_is_listed(sharing):
    sharing.sender.run(APPLICATION)
    sharing.receiver.run(
        'CREATE EXTENSION "uuid-ossp"; CREATE EXTENSION pg_trgm; CREATE EXTENSION btree_gist')
    sharing.pull("*", "mirror", create_missing=True)
    listed = left_out(sharing.receiver)
    for name in ("function public.audit()", "view api.items", "materialized view api.tally",
                 "trigger audited",
                 "rule kept", "policy unsold", "row security of", "check shaped",
                 "default of public.scratch.label",
                 "aggregate api.joined", "operator api.##", "text search configuration api.words",
                 "procedure api.tidy"):
        assert name in listed
    assert "uuid_generate_v4" not in listed and "by_title" not in listed
    assert sharing.receiver.value("""INSERT INTO "App".item (kind) VALUES ('a') RETURNING ref IS NOT NULL""")

    sharing.pull("*", "mirror", copy_code=True)
    # PostgreSQL adds no check to a domain that a composite type in a table has.
    assert all("shaped" in line for line in left_out(sharing.receiver).splitlines()[1:])
    assert sharing.receiver.value("INSERT INTO scratch DEFAULT VALUES RETURNING label") == "L2"


def test_the_list_is_told_and_kept_when_a_job_fails(pair):
    pair.sender.run("CREATE TABLE a (id int); CREATE VIEW all_of_a AS TABLE a; INSERT INTO a VALUES (-1)")
    pair.receiver.run("CREATE TABLE a (id int CHECK (id > 0))")
    with refused("constraint_violation"):
        pair.pull(create_missing=True)
    assert "view public.all_of_a" in left_out(pair.receiver)
    job = pair.receiver.value("SELECT sync_pull_async('src', '*', create_missing => true)")
    with refused("constraint_violation"):
        pair.receiver.call("sync_wait", job)
    (line,) = pair.receiver.value("SELECT left_out FROM sync_jobs")
    assert line.startswith("view public.all_of_a") and "copy_code" in line
    assert pair.receiver.column("SELECT left_out FROM sync_transfers") == [[line], [line]]


def test_named_tables_bring_only_the_code_that_they_need(sharing):
    sharing.sender.run(APPLICATION)
    sharing.pull("vehicle, log", copy_code=True)
    assert sharing.receiver.column(
        "SELECT proname FROM pg_proc WHERE pronamespace = 'public'::regnamespace AND proname !~ '^sync_' "
        "ORDER BY 1"
    ) == ["audit", "note"]
    sharing.assert_same("log")
    assert sharing.receiver.value("SELECT to_regnamespace('api')") is None


def test_code_is_kept_up_to_date_and_dropped_only_by_all(sharing):
    sharing.sender.run("""
        CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 1);
        CREATE FUNCTION f(int) RETURNS int IMMUTABLE RETURN $1; CREATE INDEX ON t (f(n));
        CREATE VIEW v AS SELECT id, f(n) FROM t; CREATE MATERIALIZED VIEW m AS SELECT sum(f) FROM v;
        CREATE VIEW obsolete AS SELECT 1; CREATE RULE kept AS ON DELETE TO t DO INSTEAD NOTHING""")
    sharing.pull("*", "mirror", copy_code=True)
    sharing.sender.run("""
        DROP FUNCTION f CASCADE; CREATE FUNCTION f(int) RETURNS bigint IMMUTABLE RETURN 2 * $1;
        CREATE INDEX ON t (f(n));
        CREATE VIEW v AS SELECT f(n), id FROM t;
        CREATE MATERIALIZED VIEW m AS SELECT sum(f) FROM v WITH NO DATA;
        DROP VIEW obsolete; TRUNCATE t; INSERT INTO t VALUES (2, 5); REFRESH MATERIALIZED VIEW m""")
    assert counts(sharing.pull("*", "mirror", copy_code=True, alter_schema="safe")) == {"t": (1, 0, 0, 1)}
    assert sharing.receiver.value("TABLE m") == 10
    assert sharing.receiver.value("TABLE obsolete") == 1
    sharing.pull("*", "mirror", copy_code=True, alter_schema="all")
    sharing.assert_same_schema()


def test_code_needs_the_senders_consent(pair):
    pair.sender.run("CREATE TABLE t (id int); CREATE FUNCTION f() RETURNS text RETURN 'a secret'")
    with refused("code_not_shared", "share_code"):
        pair.pull(copy_code=True)
    with refused("code_not_shared"):
        pair.receiver.call("sync_schema_diff", "src", copy_code=True)
    assert "a secret" not in str(pair.receiver.call("sync_schema_diff", "src"))


def test_code_that_names_what_is_hidden_stays_on_the_sender(sender, receiver):
    sender.run("""
        CREATE TABLE staff (id int, ssn text DEFAULT 'MARKER' CHECK (ssn <> 'MARKER2'));
        CREATE TABLE salary (n int);
        COMMENT ON COLUMN staff.ssn IS 'MARKER';
        CREATE VIEW open AS SELECT id FROM staff; CREATE VIEW a AS SELECT ssn, 'MARKER' FROM staff;
        CREATE VIEW b AS SELECT 'MARKER' FROM salary; CREATE VIEW c AS SELECT 'MARKER' FROM b;
        CREATE VIEW marker AS SELECT 1;
        CREATE FUNCTION d() RETURNS text LANGUAGE plpgsql AS $$BEGIN RETURN 'MARKER' FROM Salary; END$$;
        CREATE FUNCTION e() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN NEW.ssn = 'MARKER'; RETURN NEW; END$$;
        CREATE TRIGGER f BEFORE INSERT ON staff FOR EACH ROW EXECUTE FUNCTION e()""")
    pair = Pair(sender, receiver).connect(share_code=True, excluded_tables=["salary", "marker"],
                                          masks={"staff.ssn": "omit"})
    differences = str(receiver.call("sync_schema_diff", "src", copy_code=True))
    pair.pull(copy_code=True)
    listed = left_out(receiver)
    assert "marker" not in (differences + listed + receiver.dump("--schema=public")).lower()
    assert all(name in listed for name in ("public.a", "public.b", "public.c", "public.d()", "trigger f"))
    assert receiver.rows("TABLE open") == []


def test_a_connection_for_some_tables_names_no_other_code(sender, receiver):
    sender.run(
        "CREATE TABLE t (id int); CREATE VIEW private_view AS TABLE t; CREATE SEQUENCE private_numbers")
    Pair(sender, receiver).connect(allowed_tables=["t"]).pull(create_missing=True)
    assert left_out(receiver) == "" and receiver.value("SELECT to_regclass('private_numbers')") is None


def test_an_extension_is_used_in_whichever_schema_it_is_here(pair):
    pair.set_up(sender="""
        CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext; CREATE EXTENSION pg_trgm SCHEMA ext;
        CREATE TABLE member (mail ext.citext PRIMARY KEY CHECK (mail OPERATOR(ext.<>) 'x'),
            mails ext.citext[], bio text);
        CREATE INDEX ON member USING gin (bio ext.gin_trgm_ops);
        INSERT INTO member VALUES ('Ada@example.org')""",
                receiver="CREATE EXTENSION citext; CREATE EXTENSION pg_trgm")
    pair.pull("member", create_missing=True)
    assert left_out(pair.receiver) == ""
    assert pair.receiver.value("SELECT count(*) FROM member WHERE mail = 'ada@example.org'") == 1
    assert pair.receiver.call("sync_schema_diff", "src", "member") == []


def test_a_missing_extension_is_named_with_the_table_that_needs_it(pair):
    pair.sender.run("CREATE EXTENSION isn; CREATE TABLE edition (code isbn13); CREATE TABLE other (id int)")
    with refused("type_mismatch", "public.edition", "extension isn", "copy_code", "exclude"):
        pair.pull(create_missing=True)
    assert counts(pair.pull(create_missing=True, exclude="edition")) == {"other": (0, 0, 0, 0)}


def test_an_event_trigger_sees_the_statements_under_the_callers_search_path(pair):
    pair.set_up(sender="CREATE TABLE city (id int)", receiver="""
        CREATE TABLE ddl_log (tag text);
        CREATE FUNCTION log_ddl() RETURNS event_trigger LANGUAGE plpgsql
            AS 'BEGIN INSERT INTO ddl_log VALUES (tg_tag); END';
        CREATE EVENT TRIGGER log_ddl ON ddl_command_end EXECUTE FUNCTION log_ddl()""")
    pair.pull(create_missing=True)
    assert pair.receiver.column("TABLE ddl_log") == ["CREATE TABLE"]


def test_partitions_of_a_target_with_a_long_name_stay_apart(pair):
    pair.sender.run("""CREATE TABLE try (month int) PARTITION BY LIST (month);
                       CREATE TABLE try_2024_01 PARTITION OF try FOR VALUES IN (1);
                       CREATE TABLE try_2024_02 PARTITION OF try FOR VALUES IN (2);
                       INSERT INTO try VALUES (1), (2)""")
    assert counts(pair.pull("try", create_missing=True, target={"try": "x" * 60})) == {"x" * 60: (2, 0, 0, 0)}


def test_a_new_body_renews_the_indexes_and_columns_that_store_its_results(sharing):
    body = "CREATE OR REPLACE FUNCTION f(text) RETURNS text LANGUAGE sql IMMUTABLE AS 'SELECT {}($1)';"
    sharing.sender.run(body.format("lower") + """
        CREATE TABLE t (n text PRIMARY KEY, g text GENERATED ALWAYS AS (f(n)) STORED);
        CREATE INDEX ON t (f(n)); INSERT INTO t VALUES ('Ab')""")
    sharing.pull(copy_code=True)
    sharing.sender.run(body.format("upper") + "UPDATE t SET n = n; REINDEX TABLE t")
    sharing.pull(copy_code=True)
    sharing.assert_same_schema()
    assert sharing.receiver.rows("SET enable_seqscan = off; SELECT g FROM t WHERE f(n) = 'AB'") == [("AB",)]


def test_rare_settings_are_copied_and_a_definer_function_stays_private(sharing):
    sharing.sender.run("""
        CREATE TABLE t (id int, n int) PARTITION BY LIST (id); CREATE TABLE t_1 PARTITION OF t DEFAULT;
        CREATE TRIGGER quiet BEFORE UPDATE ON t FOR EACH ROW
            EXECUTE FUNCTION suppress_redundant_updates_trigger();
        ALTER TABLE t_1 DISABLE TRIGGER quiet;
        CREATE INDEX by_sum ON t_1 ((id + n)); ALTER INDEX by_sum ALTER 1 SET STATISTICS 5;
        CLUSTER t_1 USING by_sum;
        CREATE STATISTICS s ON id, n FROM t_1; ALTER STATISTICS s SET STATISTICS 6;
        CREATE MATERIALIZED VIEW m AS TABLE t; ALTER MATERIALIZED VIEW m ALTER n SET STATISTICS 7;
        CREATE UNLOGGED SEQUENCE counter;
        CREATE FUNCTION wipe() RETURNS void LANGUAGE sql SECURITY DEFINER AS 'DELETE FROM t';
        REVOKE ALL ON FUNCTION wipe FROM PUBLIC""")
    sharing.pull(copy_code=True)
    sharing.assert_same_schema()
    assert not sharing.receiver.value("SELECT has_function_privilege('public', 'wipe()', 'EXECUTE')")
    sharing.sender.run("""ALTER TABLE t_1 ENABLE TRIGGER quiet, SET WITHOUT CLUSTER;
                          ALTER SEQUENCE counter SET LOGGED""")
    sharing.pull(copy_code=True, alter_schema="safe")
    sharing.assert_same_schema()
