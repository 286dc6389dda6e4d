"""Pulls at REPEATABLE READ and SERIALIZABLE. test/isolation has the interleavings that need waits."""

import pytest

from harness import counts, refused

NOTES = "CREATE TABLE note (id int {}, body text); INSERT INTO note VALUES (1, 'old'), (2, 'old')"


def pull_after_snapshot(pair, change, *arguments, level="REPEATABLE READ", **options):
    pair.receiver.run(f"BEGIN ISOLATION LEVEL {level}; SELECT")
    pair.receiver.session().run(change)
    return pair.pull(*arguments, **options)


@pytest.mark.parametrize("key, strategy, method", [
    ("PRIMARY KEY", "overwrite", "full"), ("PRIMARY KEY", "skip", "delta"), ("", "mirror", "full")])
def test_a_change_after_the_snapshot_to_a_row_that_the_pull_goes_by_fails_it(either_path, key, strategy,
                                                                             method):
    either_path.set_up(NOTES.format(key),
                       sender="UPDATE note SET body = 'theirs'; INSERT INTO note VALUES (3)")
    for change in ("UPDATE note SET body = 'theirs' WHERE id = 1", "DELETE FROM note",
                   "INSERT INTO note VALUES (3)"):
        with refused("concurrent_change", "40001", "public.note"):
            pull_after_snapshot(either_path, change, "note", strategy, method=method)
        either_path.receiver.run("ROLLBACK")


@pytest.mark.parametrize("level", ["REPEATABLE READ", "SERIALIZABLE"])
def test_a_change_to_another_row_does_not(either_path, level):
    either_path.set_up(NOTES.format("PRIMARY KEY"),
                       sender="DELETE FROM note WHERE id = 2; UPDATE note SET body = 'new'")
    result = pull_after_snapshot(either_path, "UPDATE note SET body = 'ours' WHERE id = 2", "note",
                                 "overwrite", level=level)
    assert counts(result) == {"note": (0, 1, 0, 0)}
    assert either_path.receiver.rows("COMMIT; TABLE note ORDER BY 1") == [(1, "new"), (2, "ours")]


@pytest.mark.parametrize("tables", ["tag", "note, tag"])
def test_a_parent_that_was_deleted_after_the_snapshot_takes_no_child(either_path, tables):
    either_path.set_up(NOTES.format("PRIMARY KEY") + "; CREATE TABLE tag (note int)",
                       sender="DELETE FROM note; INSERT INTO tag VALUES (1)",
                       receiver="ALTER TABLE tag ADD FOREIGN KEY (note) REFERENCES note")
    with refused(None) as error:
        pull_after_snapshot(either_path, "DELETE FROM note WHERE id = 1", tables, "overwrite", method="full")
    assert error.sqlstate in ("40001", "23503")


def test_a_first_load_takes_part_in_serializable_checks(either_path):
    either_path.set_up("CREATE TABLE note (id int PRIMARY KEY); CREATE TABLE total (n bigint)",
                       sender="INSERT INTO note SELECT generate_series(1, 6000)")
    other = either_path.receiver.session()
    other.run("BEGIN ISOLATION LEVEL SERIALIZABLE; SET LOCAL enable_seqscan = off;"
              "INSERT INTO total SELECT count(*) FROM note WHERE id = 5999")
    either_path.receiver.run("BEGIN ISOLATION LEVEL SERIALIZABLE; TABLE total")
    either_path.pull("note")
    other.run("COMMIT")
    with refused(None, "40001"):
        either_path.receiver.run("COMMIT")
