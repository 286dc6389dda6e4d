"""sync_diff shows the rows that differ, and changes nothing."""

import pytest

from harness import Pair, refused, row_versions

NOTES = dict(both="CREATE TABLE note (id int PRIMARY KEY, body text, n numeric); "
                  "INSERT INTO note VALUES (1, 'same', 1)",
             sender="INSERT INTO note VALUES (2, 'theirs', 1.0), (3, 'new', NULL)",
             receiver="INSERT INTO note VALUES (2, 'ours', 1.00), (4, 'old', NULL)")


def diff(database, tables="note", **options):
    return sorted(database.call("sync_diff", "src", tables, **options), key=lambda row: str(row.key))


@pytest.mark.parametrize("method", ["full", "delta"])
def test_each_kind_of_difference_has_its_key_columns_and_versions(either_path, method):
    either_path.set_up(**NOTES)
    before = row_versions(either_path.receiver, "note")
    assert diff(either_path.receiver, method=method) == [
        ("public.note", {"id": 2}, "changed", ["body", "n"], {"id": 2, "body": "ours", "n": 1.0},
         {"id": 2, "body": "theirs", "n": 1.0}),
        ("public.note", {"id": 3}, "only_there", None, None, {"id": 3, "body": "new", "n": None}),
        ("public.note", {"id": 4}, "only_here", None, {"id": 4, "body": "old", "n": None}, None)]
    assert row_versions(either_path.receiver, "note") == before


def test_the_arguments_of_a_pull_set_its_scope(pair):
    pair.set_up(**NOTES)
    pair.receiver.run("ALTER TABLE note RENAME TO copy; UPDATE copy SET id = id + 10 WHERE id < 3")
    rows = diff(pair.receiver, "*", target={"note": "copy"}, match_on='["body"]', omit_columns=["n"],
                filter="body <> 'old'")
    assert [(row.key["body"], row.difference) for row in rows] == [
        ("new", "only_there"), ("ours", "only_here"), ("theirs", "only_there")]


def test_copies_of_a_row_without_a_key_are_counted(pair):
    pair.set_up("CREATE TABLE note (n int); INSERT INTO note VALUES (1), (2)",
                sender="INSERT INTO note VALUES (1)",
                receiver="INSERT INTO note VALUES (2), (2)")
    assert [(row.key, row.here, row.there) for row in diff(pair.receiver)] == [
        (None, None, {"n": 1}), (None, {"n": 2}, None), (None, {"n": 2}, None)]


def test_it_costs_what_a_repeated_pull_does_and_says_when_there_are_more(pair):
    pair.set_up("CREATE TABLE note AS SELECT id, md5(id::text) FROM generate_series(1, 50000) id;"
                " ALTER TABLE note ADD PRIMARY KEY (id)", sender="UPDATE note SET md5 = '' WHERE id <= 5")
    assert len(diff(pair.receiver, row_limit=3)) == 3
    assert any("5 rows of public.note differ" in notice for notice in pair.receiver.notices)
    assert pair.sender.value("SELECT records_downloaded FROM sync_connections") == 5
    pair.receiver.run("SET work_mem = '64kB'; DELETE FROM note")
    assert len(diff(pair.receiver, row_limit=None)) == 50000


def test_it_takes_only_select_and_holds_up_no_writer(pair):
    pair.set_up(**NOTES)
    pair.receiver.run(
        "CREATE ROLE looker LOGIN; GRANT SELECT ON note TO looker; SELECT sync_grant('looker', 'pull')")
    looker = pair.receiver.session("looker")
    pair.receiver.run("BEGIN; UPDATE note SET body = 'uncommitted'")
    looker.run("BEGIN READ ONLY")
    assert len(diff(looker)) == 3
    pair.receiver.run("SET lock_timeout = '1s'; DELETE FROM note; COMMIT")


def test_it_passes_the_gate(sender, receiver):
    pair = Pair(sender, receiver)
    pair.set_up(**NOTES)
    pair.connect(masks={"note.body": "null"}, row_filters={"note": "id < 3"})
    assert "theirs" not in str(diff(receiver)) and "new" not in str(diff(receiver))
    assert any("only_here" in notice for notice in receiver.notices)
    sender.call("sync_suspend_connection", "dst")
    with refused("connection_not_active"):
        diff(receiver)
