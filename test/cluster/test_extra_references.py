"""follow goes along references that have no foreign key."""

import pytest

from harness import Pair, refused

BLOG = """
    CREATE TABLE post (id bigint PRIMARY KEY); CREATE TABLE photo (id int PRIMARY KEY);
    CREATE TABLE comment (id int PRIMARY KEY, subject_type text, subject_id int);
    CREATE TABLE tag (id int PRIMARY KEY, object_id text)"""
ROWS = """
    INSERT INTO post VALUES (1), (2), (3); INSERT INTO photo VALUES (1), (2);
    INSERT INTO comment VALUES (1, 'Post', 1), (2, 'Photo', 2), (3, 'Post', 99), (4, 'Photo', 1);
    INSERT INTO tag VALUES (1, '1'), (2, 'not a number')"""
REFERENCES = """[{"from": "comment(subject_id)", "to": "post(id)", "where": "subject_type = 'Post'"},
                 {"From": " Comment ( subject_id ) ", "to": "photo",
                  "where": "comment.subject_type = 'Photo'"},
                 {"from": "tag(object_id)", "to": "public.post(id)"}]"""


def connect(sender, receiver, **settings):
    sender.run(f"{BLOG}; {ROWS}")
    return Pair(sender, receiver).connect(extra_references=REFERENCES, **settings)


def ids(database, *tables):
    return [database.column(f"SELECT id FROM {table} ORDER BY 1") for table in tables]


def test_parents_are_those_that_the_condition_picks(sender, receiver):
    pair = connect(sender, receiver)
    for _ in range(2):
        pair.pull("comment", filter="id <= 3", follow="parents", create_missing=True)
        assert ids(receiver, "comment", "post", "photo") == [[1, 2, 3], [1], [2]]


def test_children_come_also_by_a_key_that_is_kept_as_text(sender, receiver):
    connect(sender, receiver).pull("post", filter="id = 1", follow="related", create_missing=True)
    assert ids(receiver, "post", "comment", "tag", "photo") == [[1], [1], [1], []]


def test_hidden_parents_are_passed_over(sender, receiver):
    pair = connect(sender, receiver, excluded_tables=["photo"], row_filters={"post": "id > 1"})
    assert [row.table_name for row in pair.pull("comment", follow="parents", create_missing=True)] == [
        "public.comment", "public.post"]
    assert ids(receiver, "post") == [[]]


def test_a_table_of_our_own_is_written_only_if_it_is_named(sender, receiver):
    pair = connect(sender, receiver)
    receiver.run(BLOG)
    with refused("unsupported_target", "'false'"):
        pair.pull("tag", follow="parents")
    pair.pull("tag, post", filter='{"post": "false"}', follow="parents")
    assert ids(receiver, "post") == [[1]]


def test_an_entry_that_a_migration_breaks_stops_only_follow(sender, receiver):
    pair = connect(sender, receiver)
    sender.run("ALTER TABLE comment RENAME subject_type TO kind")
    with refused("invalid_reference", "entry 1") as refusal:
        pair.pull("post", follow="related", create_missing=True)
    assert "subject_type" not in str(refusal)
    pair.pull("post", create_missing=True)


@pytest.mark.parametrize("entry, words", [
    ({"from": "comment", "to": "post"}, "which columns"), ({"from": "comment(nope)", "to": "post"}, '"nope"'),
    ({"from": "comment(id)"}, '"to"'),
    ({"from": "comment(id, subject_id)", "to": "post"}, "numbers of columns"),
    ({"from": "comment(id)", "to": "post", "were": "true"}, '"were"'),
    ({"from": "comment(id)", "to": "p*"}, "not a table"),
    ({"from": "comment(id)", "to": "post", "where": "true; SELECT 1"}, "not an SQL expression")])
def test_a_wrong_entry_is_refused(sender, entry, words):
    sender.run(BLOG)
    with refused("invalid_reference", words):
        sender.call("sync_create_connection", "c", extra_references=entry)


def test_a_mask_on_one_end_warns(sender, receiver):
    connect(sender, receiver)
    sender.call("sync_update_connection", "dst", masks={"post.id": "hash"})
    assert any("public.comment (subject_id)" in notice for notice in sender.notices)
