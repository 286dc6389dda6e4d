"""Random schemas and contents: every pull must do what a plain model does.

A failure names its seed. SEEDS=1234 runs that one alone, and SEEDS=0-999 a longer search.
"""

import random
from collections import Counter

import pytest

from harness import Pair, refused, row_versions
from harness.plain import from_plain_server
from harness.seeds import chosen_seeds
from random_pulls import model
from random_pulls.contents import random_contents, spoil_some
from random_pulls.schema import KEYS, random_definition, random_tables

SEEDS = chosen_seeds(12)
FEWER_SEEDS = chosen_seeds(6)
OWN_BRANCH, OTHER_BRANCH = 7, 8


class Case:
    """`argument` is None, "set_columns" or "version_column"."""

    def __init__(self, seed, strategy, on_error, method, argument=None):
        self.rng = rng = random.Random(f"{seed} {strategy} {on_error}")
        self.strategy, self.on_error, self.method = strategy, on_error, method
        appends = strategy == "append"
        self.tables = random_tables(rng, ["serial"] * 4 + ["none"] if appends else list(KEYS))
        self.version_column = "version" if argument == "version_column" else None
        self.set_columns = {"branch": OWN_BRANCH} if argument == "set_columns" else None
        for table in self.tables if self.version_column else []:
            table.data[self.version_column] = "int"
        left_out = rng.choice([0, 0, rng.randrange(len(self.tables))])
        self.pulled = rng.sample(self.tables, len(self.tables) - left_out)
        self.theirs = random_contents(rng, self.tables)
        self.ours = random_contents(rng, self.tables, like=self.theirs, code_offset=100 * appends)
        if rng.random() < 0.1:
            self.ours = {table.name: [] for table in self.tables}
        if on_error == "skip" or rng.random() < 0.1:
            spoil_some(rng, self.theirs)
        self.fire_triggers = rng.choice([None, True])
        self.definitions = [random_definition(rng, self.tables),
                            random_definition(rng, self.tables, gathers_branches=bool(self.set_columns))]
        self.definitions[1] += "".join(f"ALTER TABLE {table.name} ADD CHECK (grade <> 'bad');"
                                       for table in self.tables)
        self.other_branch = self.set_columns and random_contents(rng, self.tables, like=self.theirs)

    def __str__(self):
        return (f"pulling {[table.name for table in self.pulled]} into\n{self.definitions[1]}\n"
                f"sender: {self.theirs}\nreceiver: {self.ours}".replace("x" * 3000, "x..."))

    def set_up(self, pair):
        for database, definition in zip((pair.sender, pair.receiver), self.definitions):
            database.run("DROP SCHEMA IF EXISTS trial CASCADE; CREATE SCHEMA trial;"
                         f"SET search_path = trial, public; {definition}")
        self._load(pair.sender, self.theirs, {})
        self._load(pair.receiver, self.ours, self.set_columns or {})
        if self.other_branch:
            self._load(pair.receiver, self.other_branch, {"branch": OTHER_BRANCH})

    def _load(self, database, contents, constants):
        """In one statement, so that references may form cycles."""
        inserts, values = ["nothing AS (SELECT)"], []
        for table in self.tables:
            if rows := contents[table.name]:
                columns = [*table.columns, *constants]
                placeholders = ", ".join([f"({', '.join(['%s'] * len(columns))})"] * len(rows))
                inserts.append(f"fill_{table.name} AS (INSERT INTO {table.name} ({', '.join(columns)})"
                               f" VALUES {placeholders})")
                values += [(row | constants)[column] for row in rows for column in columns]
        database.run(f"WITH {', '.join(inserts)} SELECT", *values)
        for table in self.tables:
            if table.key_kind == "serial":
                database.run(f"SELECT setval('{table.name}_k0_seq', max(k0)) FROM {table.name}")

    def pull(self, pair, **options):
        result = pair.pull([f"trial.{table.name}" for table in self.pulled], self.strategy,
                           on_error=self.on_error, fire_triggers=self.fire_triggers, method=self.method,
                           set_columns=self.set_columns, version_column=self.version_column, **options)
        return {row.table_name.removeprefix("trial."): tuple(getattr(row, kind) for kind in model.COUNTS)
                for row in result}

    def read(self, receiver, branch=OWN_BRANCH):
        scope = f"branch = {branch}" if self.set_columns else "true"
        contents = {}
        for table in self.tables:
            texts = ", ".join(f"{column}::text" for column in table.columns)
            rows = receiver.rows(f"SELECT {texts} FROM {table.name} WHERE {scope}")
            contents[table.name] = [row._asdict() for row in rows]
        if self.strategy == "append":
            self._name_appended_keys(contents)
        return contents

    def _name_appended_keys(self, contents):
        """Replaces the keys that appended rows were given by the model's names for them."""
        names = {}
        for table in self.pulled:
            old_keys = {row.get("k0") for row in self.ours[table.name]}
            names |= {(table.name, row["k0"]): model.appended_key(row["origin"])
                      for row in contents[table.name] if table.key and row["k0"] not in old_keys}
        for table in self.tables:
            holders = [(column, table) for column in table.key] + [
                (reference.columns[0], reference.parent) for reference in table.references]
            for row in contents[table.name]:
                row |= {column: names.get((owner.name, row[column]), row[column])
                        for column, owner in holders}


def as_bags(contents):
    return {name: Counter(tuple(sorted(row.items())) for row in rows) for name, rows in contents.items()}


def check_diff(pair, case):
    """sync_diff agrees with a FULL JOIN of both sides' values as text, in which copies pair off."""
    for table in case.pulled:
        texts = ", ".join(f"'{column}', {column}::text" for column in table.columns)
        rows = f"SELECT jsonb_build_object({texts})::text FROM {table.name}"
        key = ", ".join(f"r -> '{column}'" for column in table.key) or "r"
        side = (f"(SELECT r, jsonb_build_array({key}, row_number() OVER (PARTITION BY {key})) AS k"
                " FROM unnest(%s::jsonb[]) AS r)")
        expected = pair.receiver.rows(f"""
            SELECT CASE WHEN a.r IS NULL THEN 'only_there' WHEN b.r IS NULL THEN 'only_here' ELSE 'changed'
                END,
                   a.r ->> 'origin', b.r ->> 'origin',
                   (SELECT array_agg(key ORDER BY key)::text FROM jsonb_each(a.r) WHERE value <> b.r -> key)
            FROM {side} AS a FULL JOIN {side} AS b USING (k) WHERE a.r IS DISTINCT FROM b.r
            """, pair.receiver.column(rows), pair.sender.column(rows))
        found = pair.receiver.rows(f"""
            SELECT difference, here ->> 'origin', there ->> 'origin',
                   (SELECT array_agg(name ORDER BY name)::text FROM unnest(columns) AS name)
            FROM sync_diff('src', 'trial.{table.name}', method => '{case.method}')""")
        assert Counter(map(tuple, found)) == Counter(map(tuple, expected)), table.name


def check(pair, case):
    case.set_up(pair)
    if case.strategy == "mirror" and not case.set_columns:
        check_diff(pair, case)
    names = [table.name for table in case.tables]
    untouched = row_versions(pair.receiver, *names)
    try:
        contents, counts = model.pull(case.tables, case.pulled, case.theirs, case.ours, case.strategy,
                                      case.on_error, case.version_column)
    except model.Refused as why:
        print("the model refuses:", why)
        with refused(None, "Reason: ") as error:
            case.pull(pair)
        assert error.sqlstate[:2] in ("23", "42"), str(error)
        assert row_versions(pair.receiver, *names) == untouched
        return "refused"

    assert case.pull(pair, dry_run=True) == counts, "the dry run"
    assert row_versions(pair.receiver, *names) == untouched

    assert case.pull(pair) == counts
    assert as_bags(case.read(pair.receiver)) == as_bags(contents)
    if case.other_branch:
        assert as_bags(case.read(pair.receiver, OTHER_BRANCH)) == as_bags(case.other_branch)

    if case.strategy != "append":
        written = row_versions(pair.receiver, *names)
        assert case.pull(pair) == {name: (0, 0, created + updated + skipped, 0, failed)
                                   for name, (created, updated, skipped, _, failed) in counts.items()}
        assert row_versions(pair.receiver, *names) == written
    return "pulled"


def check_seeds(pair, seeds, case_for):
    as_superuser = Pair(pair.sender, pair.receiver.session("postgres"))
    outcomes = Counter()
    for seed in seeds:
        case = case_for(seed)
        try:
            outcomes[check(as_superuser if seed % 4 == 3 else pair, case)] += 1
        except Exception as failure:
            raise AssertionError(f"SEEDS={seed}, {case}") from failure
        finally:
            as_superuser.receiver.run("DROP SCHEMA IF EXISTS trial CASCADE")
    assert outcomes["pulled"] >= len(seeds) // 3, "too few cases get past the constraints to prove much"


def varied(seed):
    """`on_error` and `method`, which come in every combination as the seeds go on."""
    return ["stop", "skip"][seed % 2], ["delta", "delta", "full"][seed % 3]


@pytest.mark.parametrize("method", ["full", "delta"])
@pytest.mark.parametrize("on_error", ["stop", "skip"])
@pytest.mark.parametrize("strategy", ["skip", "overwrite", "merge", "mirror", "append"])
def test_a_pull_does_what_the_model_does(owned, strategy, on_error, method):
    check_seeds(owned, SEEDS, lambda seed: Case(seed, strategy, on_error, method))


@pytest.mark.parametrize("strategy", ["skip", "overwrite", "merge", "mirror", "append"])
def test_a_pull_from_a_plain_server_does_what_the_model_does(either_path, strategy):
    check_seeds(from_plain_server(either_path), FEWER_SEEDS, lambda seed: Case(seed, strategy, *varied(seed)))


@pytest.mark.parametrize("source", ["site", "plain server"])
@pytest.mark.parametrize("argument, strategy", [
    ("set_columns", "skip"), ("set_columns", "overwrite"), ("set_columns", "merge"),
    ("set_columns", "mirror"), ("version_column", "overwrite"), ("version_column", "merge")])
def test_branches_and_versions_do_what_the_model_does(owned, argument, strategy, source):
    pair = owned if source == "site" else from_plain_server(owned)
    check_seeds(pair, FEWER_SEEDS, lambda seed: Case(seed, strategy, *varied(seed), argument))
