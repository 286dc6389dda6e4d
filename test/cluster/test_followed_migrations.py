"""Random migrations on the sender, with a pull after each: the copy follows with no hand-written DDL.

A failure names its seed. SEEDS=1234 runs that one alone, and SEEDS=0-999 a longer search.
"""

import random
from collections import Counter

import psycopg
import pytest
from followed_migrations import TABLES, Migrations

from harness import Pair, left_out
from harness.seeds import chosen_seeds

STEPS = 12


def migrate(migrations, sender):
    while True:
        if script := migrations.propose():
            try:
                sender.run(script)
                return script
            except psycopg.Error as error:
                assert "peersync" not in str(error), error


def values_by_identity(database):
    """The values of each column, by the OID of its table and its number, which no rename changes."""
    values = {}
    for table in database.rows(TABLES):
        for number, name in database.rows("SELECT attnum, quote_ident(attname) FROM pg_attribute"
                                          " WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped",
                                          table.oid):
            values[table.oid, number] = Counter(database.column(
                f"SELECT {name}::text FROM ONLY {table.sql} WHERE {name} IS NOT NULL"))
    return values


def assert_same_rows(pair):
    for table in pair.sender.rows(TABLES):
        pair.assert_same_rows(f"SELECT {', '.join(['id', *(table.columns or [])])} FROM {table.sql}")


@pytest.mark.parametrize("seed", chosen_seeds(4))
def test_a_copy_follows_random_migrations(sender, receiver, seed):
    rng = random.Random(seed)
    with_code = seed % 2 == 1
    migrations = Migrations(rng, sender, with_code)
    pair = Pair(sender, receiver).connect(share_code=True, rate_limit_requests_per_minute=1_000_000)
    pair.pull("*", "mirror", create_missing=True)
    history = []
    try:
        for _ in range(STEPS):
            history += [migrate(migrations, sender) for _ in range(rng.choice([1, 1, 3]))]
            if rng.random() < 0.5:
                history.append("-- safe")
                before = values_by_identity(receiver)
                pair.pull("*", alter_schema="safe", copy_code=with_code, filter="false")
                after = values_by_identity(receiver)
                assert all(after[column].total() >= values.total() for column, values in before.items())
                pair.pull("*", "mirror", alter_schema="safe", copy_code=with_code)
                assert_same_rows(pair)
                left_out(receiver)
            history.append("-- all")
            pair.pull("*", "mirror", alter_schema="all", copy_code=with_code)
            assert left_out(receiver) == ""
            assert_same_rows(pair)
            pair.assert_same_schema(in_any_order=True)
    except (AssertionError, psycopg.Error) as failure:
        raise AssertionError(f"SEEDS={seed}: {failure}\n" + ";\n".join(history)) from None
