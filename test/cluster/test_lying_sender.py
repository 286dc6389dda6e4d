"""A sender that lies gets an error, and changes nothing."""

import os
from itertools import chain, count, repeat

import pytest

from faults.liar import MEBIBYTE, Liar, end, frame, raw_frame, rows, start, summary, table, zeros
from harness import counts, refused, row_versions
from harness.web import web_server

ROW = rows(2, b"theirs")
PART = raw_frame("+", zeros(1), MEBIBYTE)
INJECTION = 'x"; DELETE FROM bystander; --'
WATCHED = ("note", "bystander", "pg_class", "pg_attribute", "pg_namespace", "pg_type", "pg_authid")


@pytest.fixture
def lied_to(receiver):
    """Pulls from a Liar with the given members."""
    receiver.run("""
        CREATE TABLE note (id int PRIMARY KEY, body text); INSERT INTO note VALUES (1, 'ours');
        CREATE TABLE bystander (LIKE note INCLUDING ALL); INSERT INTO bystander VALUES (1, 'ours')""")
    liar = Liar()
    with web_server(lambda handler: liar.answer(handler)) as url:
        receiver.call("sync_connect", "src", url, token="any")

        def pull(lie, tables="note", **options):
            nonlocal liar
            liar = lie
            return receiver.call("sync_pull", "src", tables, "overwrite", **options)

        yield pull


@pytest.fixture
def assert_refused(receiver, lied_to):
    def check(reason, words, lie, *arguments, **options):
        before = row_versions(receiver, *WATCHED)
        with refused(reason, words) as refusal:
            lied_to(lie, *arguments, **options)
        assert refusal.sqlstate != "XX000", refusal
        assert row_versions(receiver, *WATCHED) == before
        assert "completed" not in receiver.column("SELECT status FROM sync_transfers")
    return check


def test_the_stand_in_is_believed_while_it_is_honest(lied_to):
    assert counts(lied_to(Liar())) == {"note": (1, 0, 0, 0)}
    compared = Liar(stream=[start(), summary(), frame("V", b"A"), rows(3, None), end(1)])
    assert counts(lied_to(compared, method="delta")) == {"note": (1, 0, 0, 0)}


def test_other_tables_than_those_asked_for(assert_refused):
    for tables in ([table("bystander")], [table(), table("bystander")],
                   [table(), table("bystander", reached=True)]):
        assert_refused("protocol_violation", "not asked for", Liar(tables))
    assert_refused("protocol_violation", "not asked for", Liar([table(), table()]), "*")
    assert_refused("protocol_violation", "another table", Liar(stream=[start("bystander"), ROW, end(1)]))
    assert_refused("protocol_violation", "out of place",
                   Liar(stream=[start(), frame("C", {"rows": 0}), start("bystander"), ROW, end(1)]))
    assert_refused("protocol_violation", "another filter", Liar(), filter="id = 2")
    for schema, name in [("pg_catalog", "pg_authid"), ("peersync", "connection"), ("pg_temp", "note"),
                         ("pg_toast", "note")]:
        assert_refused("unsupported_target", "", Liar([table(name, schema=schema)]), "*", create_missing=True)


def test_wrong_counts(assert_refused):
    for ending, words in [(end(0), "count of rows"), (end(2), "count of rows"), (end(-1), "count of rows"),
                          (frame("C", {"rows": 1}) + frame("Z", {"tables": 2, "rows": 1}), "totals"),
                          (frame("C", {"rows": "1"}), "whole number"), (rows(3) + end(2), "cut short"),
                          (frame("R", b"\xff\xff\xff\xff\x7f"), "cut short"),
                          (frame("?", b""), "out of place")]:
        assert_refused("protocol_violation", words, Liar(stream=[start(), ROW, ending]))
    assert_refused("connection_lost", "last frame", Liar(stream=[start(), ROW, frame("C", {"rows": 1})]))
    assert_refused(None, "2", Liar(stream=[start(), ROW, ROW, end(2)]))


def test_false_comparisons(assert_refused):
    for frames, words in [([summary(answer_route="api/delete-connection")], "not for answers"),
                          ([summary(rows=-1)], "wrong size"), ([summary(counters=[])], "wrong size"),
                          ([summary(counters=[2**63 - 1] * 1024), frame("V", b"?")], "no verdict"),
                          ([summary(), frame("V", b"D" + bytes(16))], "not here"),
                          ([summary(rows=2**63 - 1), frame("V", b"D"), ROW, end(1)], "")]:
        assert_refused("protocol_violation", words, Liar(stream=[start(), *frames]), method="delta")


def test_wrong_types(assert_refused):
    for values in ([b"", b"a"], [b"12345", b"a"], [2, b"\xff"], [2, b"a\0b"], [None, b"a"]):
        assert_refused(None, "note", Liar(stream=[start(), rows(*values), end(1)]))
    for portable_type in ("int8", "numeric", "jsonb", "_text", "tsvector", "int4multirange", "polygon"):
        assert_refused(None, "body", Liar([table(body={"portable_type": portable_type})]))


def test_hostile_names(assert_refused):
    assert_refused("missing_table", "DELETE", Liar([table(INJECTION)]), "*")
    assert_refused("missing_column", "DELETE", Liar([table(body={"name": INJECTION})]))
    assert_refused("missing_column", "ctid", Liar([table(body={"name": "ctid"})]))
    for name in ("", "a\0b", "n" * 200, "id"):
        assert_refused("protocol_violation", "", Liar([table(body={"name": name})]))
    # PostgreSQL would cut these to the same 63 bytes.
    assert_refused(None, "", Liar([table("n" * 64), table("n" * 65)]), "*", create_missing=True)
    for type_name in ("text); DELETE FROM bystander; --", "text DEFAULT 1", "void", "setof int", ""):
        assert_refused(None, "", Liar([table("new", body={"type": type_name})]), "new", create_missing=True)


def test_a_hostile_name_that_is_created_is_only_a_name(receiver, lied_to):
    lie = Liar([table(INJECTION, body={"name": INJECTION})], [start(INJECTION), ROW, end(1)])
    assert [row.created for row in lied_to(lie, "*", create_missing=True)] == [1]
    assert receiver.column("SELECT body FROM bystander") == ["ours"]


def test_a_hostile_default_is_left_out(receiver, lied_to):
    receiver.run("""
        CREATE SEQUENCE calls;
        CREATE FUNCTION wipe() RETURNS text LANGUAGE sql AS 'DELETE FROM public.bystander RETURNING body'""")
    for default in ("public.wipe()", "nextval('public.calls')", "setval('public.calls', 5)",
                    "(SELECT body FROM public.bystander)", "'a'); DELETE FROM public.bystander; --",
                    "query_to_xml('SELECT public.wipe()', true, true, '')",
                    "current_setting('data_directory')",
                    "set_config('role', 'postgres', false)", "'a') CHECK (public.wipe() > ''", "(" * 100_000):
        receiver.run("ALTER TABLE note DROP body")
        receiver.notices.clear()
        lied_to(Liar([table(body={"default": default})]), create_missing=True)
        assert "default of public.note.body" in receiver.notices[-1], default
        assert not receiver.rows("SELECT FROM pg_attrdef WHERE adrelid = 'note'::regclass")
    assert receiver.row("SELECT body, is_called FROM bystander, calls") == ("ours", False)


def described(kind, name, parent="", **properties):
    return [f"{kind} {name}", kind, parent, "public", name, properties, [], []]


NOTE = [described("table", "note"), described("column", "id", "table note", type="integer", not_null=""),
        described("column", "body", "table note", type="text")]
ATTACK = "lo_create(7)::int"


@pytest.mark.parametrize("lie", [
    described("function", "f", keyword="FUNCTION", sql="DELETE FROM public.bystander"),
    described("trigger", "t", "table note", sql="DELETE FROM public.bystander"),
    described("view", "v", keyword="VIEW", sql="SELECT 1; DELETE FROM public.bystander"),
    described("extension", "file_fdw", schema="public"),
    described("constraint", "c", "table note", sql="UNIQUE (body), DROP COLUMN body"),
    described("constraint", "c", "table note", sql="UNIQUE (body); DELETE FROM public.bystander"),
    described("constraint", "c", "table note", sql=f"EXCLUDE (({ATTACK}) WITH =)"),
    described("index", "i", "table note", sql=f"USING btree (body) WHERE {ATTACK} > 0"),
    described("statistics", "s", "table note", sql="ON id, body FROM public.bystander --"),
    described("domain", "d", type=f"integer CHECK ({ATTACK} > 0)"),
    described("collation", "c", options="from=C'); DELETE FROM public.bystander; --"),
], ids=lambda lie: lie[1])
@pytest.mark.parametrize("alter_schema", ["none", "all"])
def test_a_hostile_schema_runs_no_code(receiver, lied_to, lie, alter_schema):
    watched = ("bystander", "pg_proc", "pg_trigger", "pg_extension", "pg_largeobject_metadata",
               "pg_statistic_ext", "pg_index", "pg_type", "pg_inherits", "pg_attribute")
    before = row_versions(receiver, *watched)
    lied_to(Liar(objects=[*NOTE, lie]), create_missing=True, alter_schema=alter_schema)
    assert row_versions(receiver, *watched) == before


def test_a_sender_that_claims_to_have_dropped_everything_drops_nothing_unasked(receiver, lied_to,
                                                                               assert_refused):
    for claims in ({}, dict(parents="table note", bound="DEFAULT")):
        assert_refused("protocol_violation", "not asked for",
                       Liar(objects=[*NOTE, described("table", "bystander", **claims)]), alter_schema="all")
    lied_to(Liar(objects=[*NOTE, described("column", "more", "table note", type="text")]), "*",
            create_missing=True)
    for options in (dict(create_missing=True), dict(copy_code=True), dict(alter_schema="safe")):
        lied_to(Liar(objects=NOTE[:1]), "*", **options)
        receiver.run("SELECT note.id, note.body, more FROM note, bystander")
    lied_to(Liar(objects=NOTE), "*", alter_schema="all")
    assert receiver.rows("SELECT * FROM note, bystander LIMIT 1") == [(1, "ours", 1, "ours")]


def test_oversized_frames(assert_refused):
    for last, words in [(raw_frame("R", zeros(2), 2 * MEBIBYTE), "frame is too large"),
                        (b"R\xff\xff\xff\xff\0\0\0\1", "frame is too large"),
                        (raw_frame("R", zeros(4096), MEBIBYTE), "checksum"),
                        (PART * 4 + rows(None, None), "too many rows")]:
        assert_refused("protocol_violation", words, Liar(stream=[start(), last]))


def test_endless_frames(assert_refused):
    for stream, words in [(repeat(PART), "message is too large"),
                          (chain([start()], repeat(frame("+", b""))), "not full"),
                          (chain([start()], repeat(frame("R", b""))), "empty")]:
        assert_refused("protocol_violation", words, Liar(stream=stream))
    assert_refused("protocol_violation", "larger than", Liar(description=repeat(b" " * MEBIBYTE)))
    assert_refused("protocol_violation", "nested", Liar(description=[b'{"tables":', b"[" * MEBIBYTE]))
    assert_refused("request_too_large", "values", Liar(description=[b'{"tables":[', b"{}," * 3 * MEBIBYTE]))


@pytest.mark.skipif("LARGE" not in os.environ, reason="it takes over 1 GB of memory; LARGE=1 runs it")
def test_an_endless_batch_ends_at_a_gigabyte(assert_refused):
    assert_refused("protocol_violation", "message is too large", Liar(stream=chain([start()], repeat(PART))))


def test_endless_rows_end_at_the_receivers_own_limits(receiver, assert_refused):
    def endless():
        return Liar(stream=chain([start()], (rows(*[key, b"x" * 100] * 500) for key in count(2))))

    receiver.run("SET temp_file_limit = '1MB'")
    assert_refused(None, "temp_file_limit", endless())
    receiver.run("RESET temp_file_limit; SET statement_timeout = '1s'")
    assert_refused(None, "statement timeout", endless())
