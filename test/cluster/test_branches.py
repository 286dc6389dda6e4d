"""set_columns gathers branches into one table, and version_column lets two sites pull from each other."""

import pytest

from harness import Pair, counts, refused

SALE = "CREATE TABLE sale (id int PRIMARY KEY, total int)"
GATHERED = "CREATE TABLE sale (branch smallint, id int, total int, PRIMARY KEY (branch, id))"


def rows(database):
    return database.rows("TABLE sale ORDER BY sale")


@pytest.mark.parametrize("method", ["full", "delta"])
@pytest.mark.parametrize("target", [GATHERED, "CREATE TABLE sale (branch smallint, id int, total int)"],
                         ids=["key", "no key"])
def test_each_branch_keeps_its_rows_and_mirrors_only_those(either_path, target, method):
    either_path.set_up(sender=f"{SALE}; INSERT INTO sale VALUES (1, 10), (2, 20)", receiver=target)
    for constants in ({"Branch": 7}, {"branch": 0, "sale.branch": "8"}):
        assert counts(either_path.pull("sale", "mirror", set_columns=constants,
                                       method=method)) == {"sale": (2, 0, 0, 0)}
    either_path.sender.run("DELETE FROM sale WHERE id = 1; INSERT INTO sale VALUES (3, 30)")
    options = dict(set_columns={"branch": 7}, method=method)
    assert sorted(row.difference for row in either_path.receiver.call("sync_diff", "src", "sale",
                                                                      **options)) == [
        "only_here", "only_there"]
    assert counts(either_path.pull("sale", "mirror", **options)) == {"sale": (1, 0, 1, 1)}
    assert rows(either_path.receiver) == [(7, 2, 20), (7, 3, 30), (8, 1, 10), (8, 2, 20)]


@pytest.mark.parametrize("strategy", ["skip", "overwrite", "merge", "mirror"])
def test_a_constant_default_completes_the_key(either_path, strategy):
    either_path.set_up(sender=f"{SALE}; INSERT INTO sale VALUES (1, 20)", receiver=f"""{GATHERED};
        ALTER TABLE sale ALTER branch SET DEFAULT 2; INSERT INTO sale VALUES (1, 1, 20), (1, 2, 30)""")
    assert counts(either_path.pull("sale", strategy)) == {"sale": (1, 0, 0, 0)}
    assert counts(either_path.pull("sale", strategy)) == {"sale": (0, 0, 1, 0)}
    assert rows(either_path.receiver) == [(1, 1, 20), (1, 2, 30), (2, 1, 20)]


def test_a_key_column_that_nothing_completes_is_named(pair):
    pair.set_up(sender=f"{SALE}; INSERT INTO sale VALUES (1, 20)", receiver=f"""{GATHERED};
        ALTER TABLE sale ALTER branch SET DEFAULT current_setting('app.branch')::int;
        SET app.branch = 2; INSERT INTO sale VALUES (1, 2, 30)""")
    with refused("no_primary_key", "(branch)", "set_columns"):
        pair.pull("sale", "overwrite")
    pair.receiver.notices.clear()
    assert counts(pair.pull("sale", "skip")) == {"sale": (1, 0, 0, 0)}
    assert "matched by all their values, since its key has (branch)" in pair.receiver.notices[-1]


@pytest.mark.parametrize("column, value", [
    ("text DEFAULT true", "true"), ("int DEFAULT 1.6", 2),
    ("numeric(2, 1) DEFAULT 1.45", 1.5), ("char(2) DEFAULT 'n'", "n ")])
def test_a_default_in_the_key_has_the_value_that_sql_gives_it(pair, column, value):
    pair.set_up(sender=f"{SALE}; INSERT INTO sale VALUES (1, 20)",
                receiver=GATHERED.replace("smallint", column))
    pair.pull("sale", "mirror")
    assert rows(pair.receiver) == [(value, 1, 20)]


def test_a_mirror_that_forgets_set_columns_deletes_no_branch(pair):
    pair.set_up(sender=f"{SALE}; INSERT INTO sale VALUES (1, 20)",
                receiver=f"{GATHERED}; INSERT INTO sale VALUES (1, 1, 20), (2, 5, 50)")
    with refused("no_primary_key", "(branch)", "would delete", "set_columns"):
        pair.pull("sale", "mirror")


def test_references_hold_within_a_branch_and_a_table_without_the_column_is_shared(either_path):
    either_path.set_up("CREATE TABLE product (id int PRIMARY KEY)", sender=f"""{SALE};
        CREATE TABLE line (id int PRIMARY KEY, sale int);
        INSERT INTO product VALUES (1); INSERT INTO sale VALUES (1, 10); INSERT INTO line VALUES (1, 1)""",
                       receiver=f"""{GATHERED};
        CREATE TABLE line (branch int, id int, sale int, PRIMARY KEY (id, branch),
                           FOREIGN KEY (branch, sale) REFERENCES sale)""")
    either_path.pull(set_columns={"branch": 1})
    assert counts(either_path.pull("*", "mirror", set_columns={"branch": 2})) == {
        "product": (0, 0, 1, 0), "sale": (1, 0, 0, 0), "line": (1, 0, 0, 0)}


def test_a_key_without_the_constant_never_lets_one_branch_overwrite_another(pair):
    pair.set_up("CREATE TABLE sale (id int PRIMARY KEY, branch int)", sender="INSERT INTO sale VALUES (1, 0)")
    pair.pull("sale", "overwrite", set_columns={"branch": 7})
    with refused("constraint_violation", "sale_pkey"):
        pair.pull("sale", "overwrite", set_columns={"branch": 8})
    assert rows(pair.receiver) == [(1, 7)]


@pytest.mark.parametrize("constants, words", [
    ({"brunch": 7}, "brunch"), ({"branch": 7.5}, "does not fit"), ({"branch": 70000}, "smallint"),
    ({"branch": None}, "null"), ("[7]", "JSON object"), ({"other.branch": 7}, "other.branch")])
def test_a_wrong_constant_is_refused(pair, constants, words):
    pair.set_up(sender=SALE, receiver=GATHERED)
    with refused("invalid_argument", words):
        pair.pull("sale", set_columns=constants)


@pytest.mark.parametrize("method", ["full", "delta"])
def test_two_sites_converge_on_the_newer_rows(either_path, method):
    either_path.set_up("CREATE TABLE sale (id int PRIMARY KEY, note text, version numeric)", sender="""
        INSERT INTO sale VALUES (1, 'new', 10), (2, 'old', 9), (3, 'old', NULL), (4, 'new', 1),
            (5, 'new', 1)""",
                       receiver="""
        INSERT INTO sale VALUES (1, 'old', 9), (2, 'new', 10), (3, 'new', 1), (4, 'old', NULL),
            (6, 'new', 1)""")
    options = dict(version_column="Version", method=method)
    assert counts(either_path.pull("sale", "overwrite", **options)) == {"sale": (1, 2, 2, 0)}
    (back,) = either_path.receiver.session("postgres").call("sync_create_connection", "back", approve=True)
    either_path.sender.call("sync_connect", "src", back.invite)
    Pair(either_path.receiver, either_path.sender).pull("sale", "merge", **options)
    either_path.assert_same("sale")
    assert either_path.sender.column("SELECT DISTINCT note FROM sale") == ["new"]

    either_path.sender.run("UPDATE sale SET note = 'a tie'")
    assert counts(either_path.pull("sale", "overwrite", **options)) == {"sale": (0, 0, 6, 0)}


@pytest.mark.parametrize("strategy, column, words", [
    ("mirror", "total", "overwrite"), ("merge", "totl", "totl"), ("merge", "doc", "no order")])
def test_a_version_column_that_cannot_work_is_refused(pair, strategy, column, words):
    pair.set_up(f"{SALE}; ALTER TABLE sale ADD doc json")
    with refused(None, "version_column", words):
        pair.pull("sale", strategy, version_column=column)
