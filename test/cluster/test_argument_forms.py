"""Lists and JSON are taken in whichever form a caller has them."""

import json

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
