"""All that a seed decides: the tables, both sides' rows, the transaction, and the pull."""

import json
import random
from functools import lru_cache

from . import statements
from .contents import LOCAL_VALUES, changed_contents, spoil_one, valid_contents
from .earlier import earlier_statements
from .schema import random_tables, receiver_definition

# Making tables costs more than a case does, so this many seeds in a row share theirs.
SEEDS_PER_SCHEMA = 8


@lru_cache(maxsize=1)
def _tables_of(schema_number):
    return random_tables(random.Random(f"schema {schema_number}"))


class Case:
    def __init__(self, seed):
        self.seed = seed
        self.tables = _tables_of(seed // SEEDS_PER_SCHEMA)
        rng = random.Random(seed)
        self.caller = rng.choice(["owner", "superuser"])
        self.isolation = rng.choice(["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"])
        self.strategy = rng.choice(["skip", "append", "merge"] + ["overwrite"] * 2 + ["mirror"] * 4)
        self.fire_triggers = rng.random() < 0.6
        self.method = rng.choice(["full", "full", "delta"])
        self.pulled = rng.sample(self.tables, max(1, len(self.tables) - (rng.random() < 0.25)))
        self.match_on = [table.name for table in self.pulled if self._needs_match_on(rng, table)]
        # An import writes as a pull does, and costs a third as much.
        self.imports_records = len(self.pulled) == 1 and rng.random() < 0.8
        self._choose_rows(rng)
        self.earlier = earlier_statements(rng, self) if rng.random() < 0.5 else []

    def __str__(self):
        lines = [*receiver_definition(self.tables), statements.fill(self.tables, self.ours),
                 f"-- On the sender: {statements.fill(self.pulled, self.theirs)}",
                 f"-- As the {self.caller}:\nBEGIN ISOLATION LEVEL {self.isolation}", *self.earlier,
                 f"SELECT * FROM {self.call}"]
        return ";\n".join(lines).replace("x" * 3000, "x...")

    @property
    def call(self):
        names = ", ".join(f"trial.{table.name}" for table in self.pulled)
        if self.imports_records:
            records = json.dumps([self._record(row) for row in self.theirs[self.pulled[0].name]])
            return (f"sync_import_records('{names}', {statements.literal(records)}, '{self.strategy}',"
                    f" fire_triggers => "
                    f"{self.fire_triggers}{', match_on => $$origin$$::text' * len(self.match_on)})")
        match_on = json.dumps({f"trial.{name}": ["origin"] for name in self.match_on})
        return (f"sync_pull('src', '{names}', '{self.strategy}', method => '{self.method}',"
                f" fire_triggers => {self.fire_triggers or 'NULL'}, match_on => '{match_on}')")

    def table(self, name):
        return next(table for table in self.tables if table.name == name)

    def matches_whole_rows(self, table):
        return not table.has_key and table.name not in self.match_on

    def matched_by(self, table):
        return list(table.columns) if self.matches_whole_rows(table) else ["id"]

    def draws_keys(self, table):
        return bool(table in self.pulled and table.key_default
                    and (self.strategy == "append" or table.name in self.match_on))

    def fires_triggers(self, table):
        """The stand-in of a REPLICA trigger is an ordinary trigger, which a pull sees like any other."""
        return any(trigger.fires(left_out=not self.fire_triggers) or trigger.enabled == "REPLICA"
                   for trigger in table.triggers)

    def _record(self, row):
        is_json = self.pulled[0].payload_type.startswith("json") and row["payload"] is not None
        return row | {"payload": {"__text__": row["payload"]}} if is_json else row

    def _needs_match_on(self, rng, table):
        if self.strategy == "append":
            return False
        if table.has_key:
            return bool(table.key_default) and rng.random() < 0.15
        return rng.random() < (0.9 if self.strategy in ("overwrite", "merge") else 0.5)

    def _choose_rows(self, rng):
        allows_copies = [table.name for table in self.tables if self.matches_whole_rows(table)]
        ours = valid_contents(rng, self.tables, allows_copies)
        self.theirs = changed_contents(rng, self.tables, self.pulled, ours)
        if self.strategy == "merge":
            for rows in self.theirs.values():
                for row in rng.sample(rows, len(rows) // 3):
                    row[rng.choice(["amount", "size", "slot", "payload", "payload"])] = None
        if rng.random() < 0.15:
            table = rng.choice(self.pulled)
            spoil_one(rng, table, self.theirs[table.name])
        if self.strategy == "append" and rng.random() < 0.85:
            self._make_room_for_append()
        starts_empty = len(self.pulled) == len(self.tables) and rng.random() < 0.08
        self.ours = {name: [] if starts_empty else [row | LOCAL_VALUES for row in rows]
                     for name, rows in ours.items()}

    def _make_room_for_append(self):
        """Moves the sender's unique values, and the references to them, out of the way of the receiver's."""
        def moves(table, column):
            return table in self.pulled and column != "part" and not (column == "id" and table.key_default)

        for table in self.pulled:
            columns = [column for column in ("id", "code", "slot") if moves(table, column)]
            columns += [key.columns[0] for key in table.foreign_keys
                        if moves(self.table(key.parent), key.key[0])]
            for row in self.theirs[table.name]:
                row |= {column: row[column] + 100 for column in columns if row[column] is not None}
