"""Lists and JSON are taken in whichever form a caller has them."""

import asyncio
import ipaddress
import json

import asyncpg
import psycopg
import pytest

from harness import counts, refused

NOTES = """CREATE TABLE note (id int PRIMARY KEY, body text, secret text);
           CREATE TABLE "Odd, one" (id int PRIMARY KEY)"""


def test_no_function_takes_only_an_array_or_only_jsonb(sender):
    assert sender.rows("""
        SELECT proname, name FROM pg_proc, unnest(proargnames, proargtypes::oid[]) AS argument (name, type)
        JOIN pg_type ON pg_type.oid = type
        WHERE proname LIKE 'sync\\_%' AND name <> 'tables'
          AND (typcategory = 'A' OR typname LIKE 'json%')""") == []


def test_a_list_may_be_text_or_any_array(sender):
    sender.run(f"{NOTES}; SELECT sync_create_connection('dst')")
    for typed in ["""'note, "Odd, one"'""", """' note,"Odd, one", '::text""",
                  """'note, "Odd, one"'::varchar""",
                  r"""'{note, "\"Odd, one\""}'""", """ARRAY['note', '"Odd, one"']""",
                  """ARRAY['note', '"Odd, one"']::name[]""", r"""'[0:1]={note, "\"Odd, one\""}'::text[]""",
                  """ARRAY['note', '"Odd, one"']::information_schema.sql_identifier[]"""]:
        call = f"sync_update_connection('dst', reset => 'masks, metadata', allowed_tables => {typed})"
        assert sender.value(f"SELECT allowed_tables FROM {call}") == ["note", '"Odd, one"'], typed
    for typed in ["'10.0.0.0/8, ::1'", "'{10.0.0.0/8, ::1}'", "'{10.0.0.0/8, ::1}'::inet[]",
                  "'{10.0.0.0/8, ::1}'::cidr[]"]:
        assert sender.value("SELECT ip_whitelist::text FROM sync_update_connection('dst',"
                            f" ip_whitelist => {typed})") == "{10.0.0.0/8,::1}", typed
    sender.run("SELECT sync_create_code('note')")
    assert sender.value("SELECT allowed_tables FROM sync_connections WHERE name <> 'dst'") == ["note"]


def test_a_list_that_is_blank_or_malformed_changes_nothing(sender):
    sender.call("sync_create_connection", "dst", ip_whitelist="::1")
    for blank in ("", " , "):
        with refused("invalid_argument", "ip_whitelist is blank", "'{}'"):
            sender.call("sync_update_connection", "dst", ip_whitelist=blank)
    for typed, cause in [("::1, nowhere", "nowhere"), ("{::1", "malformed array"), ("{NULL}", "null")]:
        with pytest.raises(psycopg.Error, match=cause):
            sender.call("sync_update_connection", "dst", ip_whitelist=typed)
    assert sender.value("SELECT ip_whitelist::text FROM sync_connections") == "{::1}"


def test_a_pull_and_a_job_take_their_lists_in_either_form(pair):
    pair.set_up(NOTES, sender="INSERT INTO note VALUES (1, 'a', 'b')")
    for lists in ["""omit_columns => 'note.body, secret', exclude => ARRAY['"Odd, one"']""",
                  """omit_columns => ARRAY['note.body', 'secret'], exclude => '"Odd, one"'"""]:
        pulled = pair.receiver.rows(f"SELECT * FROM sync_pull('src', '*', {lists})")
        assert counts(pulled) == {"note": (1, 0, 0, 0)}
        assert pair.receiver.rows("DELETE FROM note RETURNING *") == [(1, None, None)]
        job = pair.receiver.value(f"SELECT sync_pull_async('src', '*', {lists})")
        assert counts(pair.receiver.call("sync_wait", job)) == {"note": (1, 0, 0, 0)}
        assert pair.receiver.rows("DELETE FROM note RETURNING *") == [(1, None, None)]


@pytest.mark.parametrize("cast", ["", "::json", "::jsonb", "::text", "::varchar"])
def test_json_may_be_json_jsonb_or_text(pair, cast):
    def typed(value):
        return f"'{json.dumps(value)}'{cast}"

    pair.set_up(NOTES, sender="INSERT INTO note VALUES (1, 'a'), (2, 'b')",
                receiver="CREATE TABLE copy (LIKE note INCLUDING ALL, branch numeric)")
    update = f"sync_update_connection('dst', metadata => {typed({'n': 10**30})})"
    assert pair.sender.value(f"SELECT metadata FROM {update}") == {"n": 10**30}

    scope = f"""'src', 'note', filter => {typed({"note": "id > 1"})}, target => {typed({"note": "copy"})},
                match_on => {typed({"note": "body"})}, set_columns => {typed({"branch": 7})}"""
    assert pair.receiver.column(f"SELECT difference FROM sync_diff({scope})") == ["only_there"]
    job = pair.receiver.value(f"SELECT sync_pull_async({scope})")
    assert counts(pair.receiver.call("sync_wait", job)) == {"copy": (1, 0, 0, 0)}
    assert pair.receiver.rows("TABLE copy") == [(2, "b", None, 7)]

    pair.receiver.run(f"SELECT sync_import_records('note', {typed([{'id': 3}])})")
    job = pair.receiver.value(f"SELECT sync_import_async('note', {typed([{'id': 4}])})")
    pair.receiver.call("sync_wait", job)
    assert pair.receiver.column("SELECT id FROM note ORDER BY id") == [3, 4]


def test_bound_parameters_need_no_cast(sender):
    sender.run(f"""{NOTES}; PREPARE create_one AS
                   SELECT sync_create_connection($1, allowed_tables => $2, metadata => $3);
                   EXECUTE create_one('literals', '{{note}}', '{{"a": 1}}')""")
    sender.connection.execute("SELECT sync_create_connection('bound', allowed_tables => %s, metadata => %s)",
                              [["note"], '{"a": 1}'])
    assert sender.rows("SELECT allowed_tables, metadata FROM sync_connections") == [(["note"], {"a": 1})] * 2


def test_a_parameter_has_the_type_that_the_argument_stands_for(sender):
    call = "sync_create_connection('a', metadata => $1, ip_whitelist => $2, allowed_tables => $3)"
    for statement, types in [
            (f"SELECT {call}", "{jsonb,inet[],text[]}"),
            (f"WITH made AS (SELECT * FROM {call}) SELECT (SELECT 1 FROM made)", "{jsonb,inet[],text[]}"),
            ("SELECT sync_create_code($1) WHERE $1 IS NOT NULL", "{text[]}"),
            ("SELECT sync_import_records($1, $2)", "{text,jsonb}"),
            ("SELECT sync_pull($1, $2, filter => $3, exclude => $4)", "{text,text,text,text[]}")]:
        assert sender.value(f"DEALLOCATE ALL; PREPARE it AS {statement};"
                            "SELECT parameter_types::text FROM pg_prepared_statements") == types, statement
    with refused(None, "could not determine data type of parameter $1"):
        sender.run("PREPARE not_ours AS SELECT concat($1)")


def test_a_driver_that_encodes_by_the_named_type_needs_no_cast(sender):
    network = ipaddress.ip_network("10.0.0.0/8")
    update = """SELECT allowed_tables, ip_whitelist, metadata
                FROM sync_update_connection('dst', allowed_tables => $1,
                                            ip_whitelist => $2, metadata => $3)"""
    arguments = (["note", '"Odd, one"'], [network], {"a": 1})

    async def use_driver():
        driver = await asyncpg.connect(host=str(sender.server.host), port=sender.server.port, ssl=False,
                                       database=sender.name, user=sender.user)
        try:
            await driver.set_type_codec("jsonb", schema="pg_catalog", encoder=json.dumps, decoder=json.loads)
            statement = await driver.prepare(update)
            # The later runs use a generic plan, and the last follows a new analysis.
            for before in ["SELECT", "SET plan_cache_mode = force_generic_plan", "DISCARD PLANS"]:
                await driver.execute(before)
                tables, (address,), metadata = await statement.fetchrow(*arguments)
                assert (tables, [ipaddress.ip_network(address)], metadata) == arguments
            await driver.execute(f"CREATE TABLE kept AS {update}", *arguments)
            await driver.execute("CALL take(sync_import_async('note', $1))", [{"id": 1}])
            assert await driver.fetchval("SELECT allowed_tables FROM sync_update_connection('dst',"
                                         " allowed_tables => $1::text)", "note, kept") == ["note", "kept"]
        finally:
            await driver.close()

    sender.run(f"{NOTES}; SELECT sync_create_connection('dst'); CREATE PROCEDURE take(uuid) BEGIN ATOMIC END")
    asyncio.run(use_driver())
    assert sender.value("SELECT metadata FROM kept") == {"a": 1}


def test_whatever_postgresql_casts_to_an_array_of_text_is_a_list(sender):
    sender.run(f"""{NOTES}; SELECT sync_create_connection('dst'); CREATE EXTENSION citext;
                   CREATE DOMAIN word AS text; CREATE DOMAIN words AS text[];
                   CREATE DOMAIN document AS jsonb""")
    for typed, expected in [("ARRAY['note']::citext[]", ["note"]), ("NULL::text[]", ["note"]),
                            ("NULL", ["note"]), ("ARRAY[]::text[]", []), ("ARRAY['note'::word]", ["note"]),
                            ("'{}'::word[]", []), ("'{note}'::words", ["note"])]:
        assert sender.row(f"""SELECT excluded_tables, metadata FROM sync_update_connection('dst',
                              excluded_tables => {typed}, metadata => '{{"a": 1}}'::document)""") == (
            expected, {"a": 1}), typed
    sender.run("""DO $$ DECLARE names word[] := '{note}'; hosts inet[] := '{::1}'; BEGIN
                      PERFORM sync_update_connection('dst', allowed_tables => names, ip_whitelist => hosts);
                  END $$""")
    assert sender.row("SELECT allowed_tables, ip_whitelist::text FROM sync_connections") == (
        ["note"], "{::1}")


def test_a_value_of_another_type_is_refused(sender):
    with refused("invalid_argument", "allowed_tables cannot be of type integer", "commas"):
        sender.run("SELECT sync_create_connection('dst', allowed_tables => 7)")
    with refused("invalid_argument", "metadata cannot be of type text[]", "jsonb"):
        sender.run("SELECT sync_create_connection('dst', metadata => '{}'::text[])")


def test_a_stored_call_keeps_its_literals_through_a_dump(sender):
    sender.run(f"""{NOTES}; CREATE VIEW made AS SELECT FROM sync_create_connection(
                       'dst', allowed_tables => 'note, "Odd, one"', masks => NULL,
                       metadata => '{{"a": 1}}')""")
    copy = sender.server.create_database(extension=False)
    copy.psql(sender.dump())
    copy.run("SELECT sync_enable(); TABLE made")
    assert copy.row("SELECT allowed_tables, metadata FROM sync_connections") == (
        ["note", '"Odd, one"'], {"a": 1})
