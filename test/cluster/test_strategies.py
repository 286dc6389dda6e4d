"""What each strategy does to rows that are new, changed, equal, or only on the receiver."""

import pytest

from harness import Pair, counts, refused, row_versions

EQUAL = (1, "equal", 10)
OURS, THEIRS = (2, "old", 20), (2, "new", None)
OURS_FILLED, THEIRS_NULL = (3, "filled", 30), (3, None, 30)
ONLY_OURS, ONLY_THEIRS = (4, "local", 40), (5, "added", 50)

# The counts (created, updated, skipped, deleted), and the rows afterwards.
OUTCOMES = {
    "skip": ((1, 0, 3, 0), [EQUAL, OURS, OURS_FILLED, ONLY_OURS, ONLY_THEIRS]),
    "overwrite": ((1, 2, 1, 0), [EQUAL, THEIRS, THEIRS_NULL, ONLY_OURS, ONLY_THEIRS]),
    "merge": ((1, 1, 2, 0), [EQUAL, (2, "new", 20), OURS_FILLED, ONLY_OURS, ONLY_THEIRS]),
    "mirror": ((1, 2, 1, 1), [EQUAL, THEIRS, THEIRS_NULL, ONLY_THEIRS]),
}
UNTOUCHED = [EQUAL, OURS, OURS_FILLED, ONLY_OURS]


@pytest.fixture
def stock(pair):
    pair.both("CREATE TABLE stock (id int PRIMARY KEY, name text, amount int)")
    for row in (EQUAL, THEIRS, THEIRS_NULL, ONLY_THEIRS):
        pair.sender.run("INSERT INTO stock VALUES (%s, %s, %s)", *row)
    for row in UNTOUCHED:
        pair.receiver.run("INSERT INTO stock VALUES (%s, %s, %s)", *row)
    return pair


def local_rows(pair):
    return pair.receiver.rows("TABLE stock ORDER BY id")


@pytest.mark.parametrize("strategy", OUTCOMES)
def test_rows_and_counts(stock, strategy):
    expected_counts, expected_rows = OUTCOMES[strategy]
    assert counts(stock.pull("stock", strategy)) == {"stock": expected_counts}
    assert local_rows(stock) == expected_rows

    before = row_versions(stock.receiver, "stock")
    assert counts(stock.pull("stock", strategy)) == {"stock": (0, 0, 4, 0)}
    assert row_versions(stock.receiver, "stock") == before


def test_the_connection_supplies_the_default_strategy(stock):
    assert counts(stock.pull("stock", dry_run=True)) == {"stock": OUTCOMES["skip"][0]}
    stock.receiver.call("sync_update_connection", "src", default_conflict_strategy="mirror")
    assert counts(stock.pull("stock")) == {"stock": OUTCOMES["mirror"][0]}


def test_an_unknown_strategy_gets_the_valid_ones(stock):
    with refused("invalid_argument", "upsert", "skip, overwrite, merge, append, mirror"):
        stock.pull("stock", "upsert")


def test_the_result_and_both_histories_agree(stock):
    (result,) = stock.pull(["STOCK"], " Overwrite ")

    assert (result.table_name, result.status, result.failed) == ("public.stock", "completed", 0)
    assert result.bytes > 0
    history = "SELECT connection, direction, table_name, status, records_transferred FROM sync_transfers"
    assert stock.sender.rows(history) == [("dst", "send", "public.stock", "completed", 4)]
    assert stock.receiver.rows(history + " WHERE uuid = %s", result.transfer_uuid) == [
        ("src", "receive", "public.stock", "completed", 4)]


def test_a_pull_belongs_to_the_callers_transaction(stock):
    onlooker = Pair(stock.sender, stock.receiver.session())
    stock.receiver.run("BEGIN")
    stock.pull("stock", "mirror")
    assert local_rows(stock) == OUTCOMES["mirror"][1]
    assert local_rows(onlooker) == UNTOUCHED

    stock.receiver.run("ROLLBACK")
    assert local_rows(stock) == UNTOUCHED
    assert stock.receiver.column("SELECT status FROM sync_transfers") == ["failed"]


def test_a_pull_sees_what_its_transaction_has_written(stock):
    stock.receiver.run("BEGIN; INSERT INTO stock VALUES (5, 'ours', 0); DELETE FROM stock WHERE id = 1")
    assert counts(stock.pull("stock", "overwrite")) == {"stock": (1, 3, 0, 0)}
    assert counts(stock.pull("stock", "overwrite")) == {"stock": (0, 0, 4, 0)}
    stock.receiver.run("COMMIT")
    assert local_rows(stock) == OUTCOMES["overwrite"][1]
