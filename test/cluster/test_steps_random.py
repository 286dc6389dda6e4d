"""A job in steps gives the rows and the counts of a pull at once, and fails only where that does.

A failure names its seed. SEEDS=1234 runs that case alone, and SEEDS=0-999 a longer search.
"""

import random
from collections import Counter
from dataclasses import dataclass

import psycopg
import pytest

from harness import counts
from harness.jobs import job_row
from harness.pair import rows_as_text
from harness.plain import from_plain_server
from harness.seeds import chosen_seeds
from harness.steps import queue_steps, result_of


@dataclass
class Table:
    name: str
    rows: int
    partitioning: str | None
    has_key: bool
    has_unique_code: bool

    def definition(self):
        bounds = {"RANGE": [f"FOR VALUES FROM ({n * self.rows // 3}) TO ({(n + 1) * self.rows // 3})"
                            for n in range(3)] + ["DEFAULT"],
                  "LIST": ["FOR VALUES IN (1, 3, 5)", "FOR VALUES IN (2, 4)", "DEFAULT"],
                  "HASH": [f"FOR VALUES WITH (MODULUS 2, REMAINDER {n})" for n in range(2)], None: []}
        return (f"CREATE TABLE {self.name} (id int {'PRIMARY KEY' * self.has_key},"
                f" code int {'UNIQUE' * self.has_unique_code}, body text, version int, ref int)"
                + (f" PARTITION BY {self.partitioning} (id);" if self.partitioning else ";")
                + "".join(f"CREATE TABLE {self.name}_{n} PARTITION OF {self.name} {bound};"
                          for n, bound in enumerate(bounds[self.partitioning])))


class Case:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.strategy = rng.choice(["skip", "overwrite", "merge", "mirror", "mirror", "mirror"])
        self.tables = [self.random_table(f"t{n}") for n in range(rng.randint(2, 4))]
        keyed = [table for table in self.tables if table.has_key]
        # Mostly to an earlier table, but also in circles.
        self.parents = {table.name: rng.choice(keyed[:n] if keyed[:n] and rng.random() < 0.8 else keyed)
                        for n, table in enumerate(self.tables)
                        if keyed and rng.random() < (0.8 if n else 0.2)}
        self.options = {"max_delete_percent": 100, "method": rng.choice(["auto", "full", "delta"])}
        if rng.random() < 0.2:
            self.options["filter"] = rng.choice(["id > 2", "version < 9 OR id < 0"])
        if self.strategy in ("overwrite", "merge") and rng.random() < 0.3:
            self.options["version_column"] = "version"
        self.workers = rng.choice([1, 3])
        self.write_path = rng.choice(["auto", "auto", "sql"])

    def __str__(self):
        parents = {child: parent.name for child, parent in self.parents.items()}
        return f"{self.strategy} {self.options} on {self.workers}, {self.write_path}: {self.tables} {parents}"

    def random_table(self, name):
        rng = self.rng
        partitioning = rng.choice([None, None, None, "RANGE", "LIST", "HASH"])
        return Table(name, rng.choice([9, 2300, 2300]), partitioning,
                     has_key=self.strategy in ("overwrite", "merge") or rng.random() < 0.85,
                     has_unique_code=not partitioning and rng.random() < 0.4)

    def site(self, may_be_empty):
        """Statements that make the tables anew, with rows that the other site has in part."""
        rng = self.rng
        sql = ["DROP SCHEMA IF EXISTS play CASCADE; CREATE SCHEMA play; SET search_path = play, public"]
        for table in self.tables:
            share = rng.choice([0, 99, 99, 80, 100] if may_be_empty else [99, 99, 80, 100])
            salt = rng.randrange(1000)
            # Codes are traded between the two ends of a table, and so between steps.
            code = f"CASE WHEN least(id, {table.rows + 1} - id) <= {rng.choice([0, 0, 2])}" \
                   f" THEN {table.rows + 1} - id ELSE id END"
            sql += [table.definition(), f"""
                INSERT INTO {table.name}
                SELECT id, {code}, CASE WHEN (id + {salt}) % 50 > 0 THEN md5(id::text) END,
                       (id + {salt}) % 40 / 38
                FROM generate_series(1, {table.rows}) id WHERE abs(hashint4(id + {salt}) % 100) < {share}"""]
        for child, parent in self.parents.items():
            sql += [f"UPDATE {child} AS c SET ref = p.id FROM {parent.name} AS p"
                    f" WHERE p.id = 1 + c.id * 7 % {parent.rows}",
                    f"ALTER TABLE {child} ADD FOREIGN KEY (ref) REFERENCES {parent.name}"]
        return ";".join([*sql, "ANALYZE " + ", ".join(table.name for table in self.tables)])

    def outcome(self, pair, pull):
        try:
            result = counts(pull())
        except psycopg.Error as error:
            assert error.sqlstate.startswith("23"), error
            return "refused"
        return result, [rows_as_text(pair.receiver, f"TABLE {table.name}") for table in self.tables]

    def check(self, pair):
        """Returns what kind of case it was."""
        pair.sender.run(self.site(may_be_empty=False))
        pair.receiver.run(f"{self.site(may_be_empty=True)}; SET peersync.write_path = {self.write_path}")
        pair.receiver.run("BEGIN")
        expected = self.outcome(pair, lambda: pair.pull("play.*", self.strategy, **self.options))
        pair.receiver.run("ROLLBACK")
        job = queue_steps(pair, "play.*", self.strategy, workers=self.workers, **self.options)
        assert self.outcome(pair, lambda: result_of(pair, job)) == expected
        is_cut = job_row(pair.receiver, job).steps_total > len(self.tables)
        return "refused" if expected == "refused" else "cut" if is_cut else "by tables"


@pytest.mark.parametrize("source", ["site", "plain server"])
def test_a_job_in_steps_ends_as_a_pull_at_once_does(owned, source):
    pair = owned if source == "site" else from_plain_server(owned)
    seeds = chosen_seeds(12 if source == "site" else 6)
    kinds = Counter()
    for seed in seeds:
        case = Case(seed)
        try:
            kinds[case.check(pair)] += 1
        except Exception as failure:
            raise AssertionError(f"SEEDS={seed}: {case}") from failure
    print(dict(kinds))
    assert kinds["cut"] >= len(seeds) // 3, "too few cases have ranges to prove much"
