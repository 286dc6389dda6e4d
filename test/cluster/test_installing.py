"""Building, installing, dumping and upgrading the extension."""

import json
import os
import subprocess

import pytest
from psycopg import sql

from harness import PROJECT, Pair, counts, refused
from harness.routes import list_tables
from harness.state import assert_in_working_order, fill_with_state, visible_state


def test_a_missing_library_is_named_in_one_line(tmp_path):
    for name in ("Makefile", "control", "scripts", "src"):
        (tmp_path / name).symlink_to(PROJECT / name)
    compiler = tmp_path / "without-sodium"
    compiler.write_text('#!/bin/sh\nsed s/sodium.h/absent.h/ | g++ "$@"\n')
    compiler.chmod(0o755)
    done = subprocess.run(["make", "--silent", f"CXX={compiler}"], cwd=tmp_path, capture_output=True,
                          text=True, stdin=subprocess.DEVNULL, env=os.environ | {"MAKEFLAGS": ""})
    assert done.returncode != 0
    assert [line for line in done.stderr.splitlines() if not line.startswith("make")] == [
        "pg_peersync needs the headers of libsodium: install libsodium-dev"]


def test_the_metadata_has_the_extensions_version(receiver):
    meta = json.loads((PROJECT / "META.json").read_text())
    installed = receiver.value("SELECT extversion FROM pg_extension WHERE extname = 'pg_peersync'")
    assert meta["version"] == meta["provides"]["pg_peersync"]["version"] == installed


@pytest.mark.parametrize("schema", ["extensions", "O'Brien \"$ \\tools"])
def test_it_works_in_any_schema(sender_server, receiver_server, schema):
    pair = Pair(*(server.create_database(extension=False) for server in (sender_server, receiver_server)))
    pair.both(sql.SQL("""
        CREATE SCHEMA {0}; CREATE EXTENSION pg_peersync SCHEMA {0}; SET search_path = public, {0};
        CREATE TABLE note (id int PRIMARY KEY, body text); SELECT sync_enable()
    """).format(sql.Identifier(schema)))
    pair.sender.run("INSERT INTO note VALUES (1, 'secret')")
    pair.connect(masks={"note.body": "null"})
    pair.receiver.run(sql.SQL("""
        CREATE ROLE clerk LOGIN; GRANT USAGE ON SCHEMA {} TO clerk; GRANT ALL ON note TO clerk;
        SELECT sync_grant('clerk', 'admin')""").format(sql.Identifier(schema)))

    clerk = pair.receiver.session("clerk")

    def rows(query, *arguments):
        return clerk.rows(sql.SQL(query).format(sql.Identifier(schema)), *arguments)

    assert counts(rows("SELECT * FROM {}.sync_pull('src', '*')")) == {"note": (1, 0, 0, 0)}
    ((job,),) = rows("SELECT {}.sync_pull_async('src', '*')")
    assert counts(rows("SELECT * FROM {}.sync_wait(%s)", job)) == {"note": (0, 0, 1, 0)}
    assert rows("SELECT status FROM {}.sync_list_transfers()") == [("completed",)] * 2
    assert rows("SELECT name FROM {}.sync_list_connections()") == [("src",)]
    assert clerk.rows("TABLE note") == [(1, None)]


def restore(source, copy, folder, *options, reorder=list):
    pg_restore = copy.server.installation.program("pg_restore")
    source.dump("--format=custom", f"--file={folder}/dump")
    steps = subprocess.check_output([pg_restore, "--list", folder / "dump"], text=True).splitlines()
    data = reorder([step for step in steps if " TABLE DATA " in step])
    steps = [data.pop(0) if " TABLE DATA " in step else step for step in steps]
    (folder / "steps").write_text("\n".join(steps))
    subprocess.run([pg_restore, "--exit-on-error", *options, f"--use-list={folder}/steps",
                    f"--dbname={copy.conninfo}", folder / "dump"], check=True)


@pytest.mark.parametrize("jobs, reorder", [(3, list), (1, lambda tables: tables[::-1])],
                         ids=["in parallel", "children first"])
def test_a_restore_keeps_everything_and_is_disabled(sender, receiver, tmp_path, jobs, reorder):
    token = fill_with_state(receiver, sender)
    copy = sender.server.create_database(extension=False)
    copy.run("CREATE ROLE clerk LOGIN IN ROLE pg_read_all_data")
    restore(receiver, copy, tmp_path, f"--jobs={jobs}", reorder=reorder)
    assert visible_state(copy) == visible_state(receiver)
    with refused("sync_disabled"):
        copy.call("sync_pull", "src", "note")
    copy.run("SELECT sync_enable()")
    assert_in_working_order(copy, token)


def test_a_row_whose_parent_is_not_restored_yet_has_no_effect(pair):
    pair.set_up("CREATE TABLE note (id int PRIMARY KEY)")
    pair.pull("note")
    site = pair.receiver
    site.run("""
        CREATE ROLE clerk LOGIN; GRANT ALL ON note TO clerk;
        SELECT sync_grant('clerk', 'pull', 'src'), sync_create_code();
        SET session_replication_role = replica;
        DELETE FROM peersync.connection; DELETE FROM peersync.transfer;
        SELECT peersync.retire_history(now())""")
    with refused("permission_denied", "no pull access"):
        site.session("clerk").run("SELECT sync_import_records('note', '[]')")
    assert site.rows("TABLE peersync.code_end") == []
    assert site.value("SELECT count(*) FROM peersync.pull WHERE status = 'completed'") == 1


def test_a_restore_needs_none_of_the_roles(sender, receiver, tmp_path):
    fill_with_state(receiver, sender)
    copy = sender.server.create_database(extension=False)
    restore(receiver, copy, tmp_path, "--no-owner", "--no-privileges")
    for view in ("sync_connections", "sync_jobs", "sync_rejected_rows"):
        assert copy.rows(f"TABLE {view}") == receiver.rows(f"TABLE {view}")


def test_a_library_that_is_newer_than_the_sql_says_so(pair):
    pair.set_up("CREATE TABLE note (id int PRIMARY KEY)", sender="INSERT INTO note VALUES (1)")
    set_version = "UPDATE pg_extension SET extversion = %s WHERE extname = 'pg_peersync'"
    current = pair.sender.value("SELECT extversion FROM pg_extension WHERE extname = 'pg_peersync'")
    pair.sender.run(set_version, "0.0.1")

    with refused("sync_disabled", current, "0.0.1", "ALTER EXTENSION pg_peersync UPDATE"):
        pair.sender.call("sync_list_connections")
    with refused("sync_disabled", "0.0.1"):
        pair.pull("note")
    assert list_tables(pair.sender, pair.token).status == 503
    pair.sender.run("ALTER TABLE note RENAME id TO key; ALTER TABLE note RENAME key TO id")
    assert "COPY peersync.connection" in pair.sender.dump()

    pair.sender.run(set_version, current)
    assert counts(pair.pull("note")) == {"note": (1, 0, 0, 0)}


def test_it_can_be_managed_where_all_tables_are_published(pair):
    pair.set_up("CREATE TABLE note (id int PRIMARY KEY, body text); CREATE TABLE secret (id int PRIMARY KEY);"
                "CREATE PUBLICATION everything FOR ALL TABLES")
    pair.sender.run("""
        CREATE ROLE clerk; SELECT sync_grant('clerk', 'pull'), sync_grant('clerk', 'none');
        SELECT sync_update_connection('dst', excluded_tables => '{secret}', masks => '{"note.body": "null"}');
        ALTER TABLE secret RENAME TO plain; ALTER TABLE note RENAME body TO text""")
    pair.receiver.run("ALTER TABLE note RENAME body TO text")
    assert counts(pair.pull()) == {"note": (0, 0, 0, 0)}
    pair.sender.run("SELECT sync_delete_connection('dst')")

    # PostgreSQL checks the replica identity before it looks at any row.
    for table in pair.sender.column("SELECT tablename FROM pg_tables WHERE schemaname = 'peersync'"):
        pair.sender.run(f"DELETE FROM peersync.{table} WHERE false")
