"""The constraints of random tables. Each has its SQL, and can tell which rows break it.

PostgreSQL decides whether rows are valid. It stops at the first fault, though, and a pull may meet another
one first. So these classes serve to list all faults, and to recognise the cases that the manual sets apart.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Callable

NOT_NULL, FOREIGN_KEY, UNIQUE, CHECK, EXCLUSION = "23502", "23503", "23505", "23514", "23P01"

TIMINGS = ["", "", "DEFERRABLE", "DEFERRABLE INITIALLY DEFERRED"]
ACTIONS = ["NO ACTION"] * 3 + ["RESTRICT", "RESTRICT", "CASCADE", "SET NULL", "SET DEFAULT"]


def key_of(row, columns):
    """The row's values in these columns, or None if one of them is NULL."""
    values = tuple(row[column] for column in columns)
    return None if None in values else values


@dataclass
class RowRule:
    """NOT NULL or CHECK."""

    table: str
    sql: str
    sqlstate: str
    allows: Callable

    def is_broken(self, contents):
        return not all(map(self.allows, contents[self.table]))


def not_null(table, column):
    return RowRule(table, f"ALTER TABLE {table} ALTER {column} SET NOT NULL", NOT_NULL,
                   lambda row: row[column] is not None)


def not_negative(table, column):
    return RowRule(table, f"ALTER TABLE {table} ADD CHECK ({column} >= 0)", CHECK,
                   lambda row: (row[column] or 0) >= 0)


@dataclass
class Exclusive:
    """A unique or exclusion constraint, on a table or on one of its partitions."""

    table: str
    sql: str
    sqlstate: str
    clash: Callable

    @property
    def is_deferrable(self):
        return "DEFERRABLE" in self.sql

    def is_broken(self, contents):
        return any(self.clash(*rows) for rows in combinations(contents[self.table], 2))


def unique(table, sql, columns, covers=lambda row: True):
    def clash(one, other):
        return covers(one) and covers(other) and key_of(one, columns) == key_of(other, columns) is not None
    return Exclusive(table, sql, UNIQUE, clash)


def slots_apart(table, relation, timing, covers):
    """Slots clash if they are equal or next to each other."""
    def clash(*rows):
        slots = [row["slot"] for row in rows if covers(row) and row["slot"] is not None]
        return len(slots) == 2 and abs(slots[0] - slots[1]) < 2
    return Exclusive(table,
                     f"ALTER TABLE {relation} ADD EXCLUDE USING gist (int4range(slot, slot + 2) WITH &&)"
                     f" WHERE (slot IS NOT NULL) {timing}", EXCLUSION, clash)


@dataclass
class ForeignKey:
    table: str
    name: str
    parent: str
    key: list[str]
    required: bool
    match: str
    on_delete: str
    on_update: str
    timing: str
    sqlstate = FOREIGN_KEY

    @property
    def columns(self):
        return [f"{self.name}_{column}" for column in self.key]

    @property
    def sql(self):
        return (f"ALTER TABLE {self.table} ADD CONSTRAINT {self.table}_{self.name}"
                f" FOREIGN KEY ({', '.join(self.columns)}) REFERENCES {self.parent} ({', '.join(self.key)})"
                f" MATCH {self.match} ON DELETE {self.on_delete} ON UPDATE {self.on_update} {self.timing}")

    def offered_keys(self, contents):
        return sorted({key_of(row, self.key) for row in contents[self.parent]} - {None})

    def is_broken(self, contents):
        def is_orphan(row):
            if wanted := key_of(row, self.columns):
                return wanted not in self.offered_keys(contents)
            return self.match == "FULL" and any(row[column] is not None for column in self.columns)
        return any(map(is_orphan, contents[self.table]))
