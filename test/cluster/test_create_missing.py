"""create_missing: what the receiver lacks is made from the sender's descriptions."""

import pytest

from harness import Pair, counts, left_out, refused

SHOP = """
    CREATE SCHEMA "Shop";
    CREATE TYPE "Shop".size AS ENUM ('s', 'm''x');
    CREATE DOMAIN "Shop".price AS numeric(8, 2) NOT NULL DEFAULT 1 CHECK (VALUE >= 0);
    CREATE TYPE "Shop".offer AS (sizes "Shop".size[], price "Shop".price);
    CREATE TABLE "Shop".item (
        id int GENERATED ALWAYS AS IDENTITY (START 10 INCREMENT 5) PRIMARY KEY,
        code text COLLATE "C" NOT NULL CONSTRAINT one_code UNIQUE NULLS NOT DISTINCT
            DEFERRABLE INITIALLY DEFERRED,
        size "Shop".size DEFAULT 's', price "Shop".price, offer "Shop".offer,
        gross numeric GENERATED ALWAYS AS (price * 1.2) STORED,
        added timestamptz DEFAULT now(), token uuid DEFAULT gen_random_uuid(), during int4range,
        parent int REFERENCES "Shop".item ON DELETE SET NULL,
        CHECK (code <> '' AND code NOT LIKE '%\\\\%'), EXCLUDE USING gist (during WITH &&)
            WHERE (size = 's'));
    CREATE INDEX ON "Shop".item (lower(code) text_pattern_ops DESC NULLS LAST, price) INCLUDE (size)
        WHERE price > 0;
    CREATE TABLE sale (id bigserial, item int REFERENCES "Shop".item ON UPDATE CASCADE DEFERRABLE, day date,
                       PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
    CREATE INDEX ON sale USING brin (day);
    CREATE TABLE sale_old PARTITION OF sale FOR VALUES FROM (MINVALUE) TO ('2026-01-01')
        PARTITION BY HASH (id);
    CREATE TABLE sale_old_0 PARTITION OF sale_old FOR VALUES WITH (MODULUS 1, REMAINDER 0);
    CREATE TABLE sale_rest PARTITION OF sale DEFAULT;
    CREATE INDEX ON sale_rest (item);
    CREATE TABLE tag (name text, n int) PARTITION BY LIST (lower(name));
    CREATE TABLE tag_a PARTITION OF tag FOR VALUES IN ('a', NULL, 'it''s');
    INSERT INTO "Shop".item (code, offer) VALUES ('a', ROW('{s}', 2)), ('b', NULL);
    INSERT INTO sale (item, day) VALUES (10, '2025-01-01'), (15, '2026-06-01');
    INSERT INTO tag VALUES ('A', -1);
    ALTER TABLE tag ADD CONSTRAINT positive CHECK (n > 0) NOT VALID;
"""

STRUCTURE = """
    SELECT pg_describe_object(classid, objid, 0) || ': ' || definition
    FROM (SELECT 'pg_class'::regclass, indexrelid, pg_get_indexdef(indexrelid) FROM pg_index
          UNION SELECT 'pg_constraint'::regclass, oid, pg_get_constraintdef(oid) FROM pg_constraint
              WHERE contype <> 'n'
          UNION SELECT 'pg_attrdef'::regclass, oid, pg_get_expr(adbin, adrelid) FROM pg_attrdef
          UNION SELECT 'pg_type'::regclass, oid, concat(typnotnull, typdefault) FROM pg_type
          UNION SELECT 'pg_class'::regclass, oid,
              concat(pg_get_partkeydef(oid), pg_get_expr(relpartbound, oid)) FROM pg_class
                WHERE relkind IN ('r', 'p')
          UNION SELECT 'pg_class'::regclass, seqrelid, concat_ws(' ', seqstart, seqincrement, seqmax)
              FROM pg_sequence
          UNION SELECT 'pg_class'::regclass, attrelid,
              concat_ws(' ', attname, format_type(atttypid, atttypmod), attnotnull, attidentity, attgenerated,
                        attcollation::regcollation)
              FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
              WHERE attnum > 0 AND relkind IN ('r', 'p', 'c')
         ) AS object (classid, objid, definition)
    WHERE objid >= 16384
      AND concat(pg_describe_object(classid, objid, 0), definition) !~ 'pg_toast|peersync|sync_'
"""


def test_an_empty_database_gets_the_same_structure_and_rows(owned):
    owned.sender.run(SHOP)
    foretold = owned.pull("*", "mirror", create_missing=True, dry_run=True)
    assert owned.receiver.value("SELECT to_regnamespace('\"Shop\"')") is None

    assert counts(owned.pull("*", "mirror", create_missing=True)) == counts(foretold)
    owned.assert_same_rows(STRUCTURE)
    owned.assert_same('"Shop".item', "sale_old_0", "sale_rest", "tag")
    assert left_out(owned.receiver) == ""

    owned.pull("*", "mirror", create_missing=True)
    owned.assert_same_rows(STRUCTURE)
    assert owned.receiver.value("""INSERT INTO "Shop".item (code) VALUES ('c') RETURNING id""") == 20
    assert owned.receiver.value("INSERT INTO sale (day) VALUES (now()) RETURNING id") == 3


def test_an_existing_table_gains_what_it_lacks_and_loses_nothing(pair):
    pair.set_up(sender="""
        CREATE TYPE kind AS ENUM ('a'); CREATE TABLE owner (id int PRIMARY KEY);
        CREATE TABLE t (id int PRIMARY KEY, n int, kind kind NOT NULL, owner int REFERENCES owner)
            PARTITION BY LIST (id);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1); CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2);
        CREATE INDEX theirs ON t (n); INSERT INTO owner VALUES (7);
        INSERT INTO t VALUES (1, 1, 'a', 7), (2, 2, 'a', 7)""",
                receiver="""
        CREATE TABLE t (id int, n bigint, mine text) PARTITION BY LIST (id); CREATE INDEX ours ON t (n);
        CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1); INSERT INTO t VALUES (1, 0, 'kept')""")
    assert counts(pair.pull("*", "overwrite", create_missing=True)) == {"owner": (1, 0, 0, 0),
                                                                        "t": (1, 1, 0, 0)}
    assert [(c.column_name, c.data_type, c.nullable, c.primary_key)
            for c in pair.receiver.call("sync_get_schema", "t")] == [
        ("id", "integer", False, True), ("n", "bigint", True, False), ("mine", "text", True, False),
        ("kind", "public.kind", False, False), ("owner", "integer", True, False)]
    assert pair.receiver.column("SELECT indexname FROM pg_indexes WHERE tablename = 't' ORDER BY 1") == [
        "ours", "t_pkey"]
    assert pair.receiver.value("SELECT mine FROM t1") == "kept"
    with refused(None, "t_owner_fkey"):
        pair.receiver.run("DELETE FROM owner")


def test_a_copy_under_another_name_has_sequences_and_references_of_its_own(pair):
    pair.set_up(both="CREATE TABLE a (id serial PRIMARY KEY);"
                     " CREATE TABLE b (id serial PRIMARY KEY, a int REFERENCES a)",
                sender="INSERT INTO a VALUES (40); INSERT INTO b VALUES (50, 40)")
    pair.pull("*", create_missing=True, target={"public.*": "copy.*", "b": "b_copy"})
    assert pair.receiver.value("INSERT INTO copy.a DEFAULT VALUES RETURNING id") == 41
    assert pair.receiver.value("INSERT INTO b_copy (a) VALUES (41) RETURNING id") == 51
    assert pair.receiver.row("SELECT nextval('a_id_seq'), nextval('b_id_seq')") == (1, 1)


def test_views_children_and_single_partitions_become_tables(sender, receiver):
    sender.run("""CREATE TABLE base (id int CHECK (id > 0)); CREATE TABLE kid (n int) INHERITS (base);
                  CREATE TABLE whole (id int PRIMARY KEY) PARTITION BY LIST (id);
                  CREATE VIEW v AS SELECT 1 AS one;
                  CREATE TABLE piece PARTITION OF whole DEFAULT; INSERT INTO kid VALUES (1, 2);
                  INSERT INTO whole VALUES (3)""")
    pair = Pair(sender, receiver).connect(allowed_tables=["*", "v"])
    pair.pull("base, kid, piece, v", create_missing=True)
    pair.assert_same("base", "ONLY base", "kid", "piece", "v")
    assert [column.primary_key for column in receiver.call("sync_get_schema", "piece")] == [True]


@pytest.mark.parametrize("definition, what", [
    ("v text DEFAULT spy('x')", "default of public.t.v: it calls spy()"),
    ("v text DEFAULT pg_read_file('PG_VERSION')", "it calls pg_read_file()"),
    ("v text DEFAULT current_setting('data_directory')", "it calls current_setting()"),
    ("v text DEFAULT query_to_xml('SELECT spy(''x'')', true, true, '')::text", "it calls query_to_xml()"),
    ("v text DEFAULT nextval('theirs')", "it calls nextval()"),
    ("v text DEFAULT 'x'::watched", "checks of a domain"),
    ("v text CHECK (spy(v) <> '')", "check t_v_check of public.t: it calls spy()"),
    ("v text CHECK (v !! v)", "it calls spy_on_two()"),
    ("v text GENERATED ALWAYS AS (spy(id::text)) STORED", "generation of public.t.v"),
    ("v text, EXCLUDE (spy(v) WITH =)", "index t_spy_excl"),
    ("v text, EXCLUDE (v WITH =) WHERE (spy(v) = '')", "index t_v_excl"),
    ("v text) PARTITION BY LIST (spy(v)); CREATE TABLE rest PARTITION OF t DEFAULT; SELECT (1",
     "partitions of public.t"),
])
def test_an_expression_that_could_run_other_code_is_left_out(pair, definition, what):
    pair.both("""
        CREATE FUNCTION spy(text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$BEGIN RAISE WARNING 'ran';
        RETURN $1; END$$;
        CREATE FUNCTION spy_on_two(text, text) RETURNS boolean IMMUTABLE RETURN spy($1) = $2;
        CREATE OPERATOR !! (function = spy_on_two, leftarg = text, rightarg = text);
        CREATE DOMAIN watched AS text CHECK (spy(VALUE) <> '');
        CREATE SEQUENCE theirs; CREATE TABLE other (id int DEFAULT nextval('theirs'))""")
    pair.sender.run(f"CREATE TABLE t (id int, {definition}); INSERT INTO t (id) VALUES (1)")
    pair.pull("t", create_missing=True)
    pair.assert_same("t")
    assert what in left_out(pair.receiver)
    pair.receiver.run("INSERT INTO t (id) VALUES (2)")
    assert pair.receiver.value("SELECT v FROM t WHERE id = 2") is None
    assert "WARNING: ran" not in pair.receiver.notices


def test_the_notice_lists_what_has_no_place_here(pair):
    pair.sender.run("""
        CREATE TABLE parent (id int PRIMARY KEY);
        CREATE TABLE t (p int REFERENCES parent, secret text UNIQUE);
        CREATE TRIGGER quiet BEFORE UPDATE ON t
            FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()""")
    pair.pull("t", create_missing=True, omit_columns=["t.secret"])
    assert [column.column_name for column in pair.receiver.call("sync_get_schema", "t")] == ["p"]
    listed = left_out(pair.receiver)
    for word in ("trigger quiet", "t_p_fkey", "t_secret_key"):
        assert word in listed


def test_a_failed_pull_creates_nothing(pair):
    pair.sender.run("CREATE EXTENSION citext; CREATE SCHEMA s; CREATE TABLE s.a (id int);"
                    " CREATE TABLE s.b (mail citext)")
    with refused("type_mismatch", "citext", "extension"):
        pair.pull("*", create_missing=True)
    assert pair.receiver.value("SELECT to_regnamespace('s')") is None


def test_it_takes_the_callers_own_right_to_create(receiver, owned):
    owned.sender.run("CREATE TABLE t (id int)")
    receiver.run("REVOKE CREATE ON SCHEMA public FROM app")
    with refused("permission_denied", "schema public"):
        owned.pull("t", create_missing=True)


def test_a_types_schema_is_not_created_where_it_would_hide_others_from_a_role(pair):
    pair.sender.run("CREATE SCHEMA postgres; CREATE TYPE postgres.mood AS ENUM ('ok');"
                    "CREATE TABLE public.diary (mood postgres.mood)")
    with refused("unsupported_target", '"postgres"', "role"):
        pair.pull("diary", create_missing=True)
    pair.receiver.run("CREATE SCHEMA postgres")
    assert counts(pair.pull("diary", create_missing=True)) == {"diary": (0, 0, 0, 0)}


def test_serial_columns_of_a_target_with_a_long_name_get_a_sequence_each(pair):
    pair.sender.run("CREATE TABLE item (id serial PRIMARY KEY, rank serial); INSERT INTO item DEFAULT VALUES")
    name = "x" * 63
    pair.pull("item", create_missing=True, target={"item": name})
    assert pair.receiver.row(f"INSERT INTO {name} DEFAULT VALUES RETURNING *") == (2, 2)
