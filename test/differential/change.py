"""The change that a pull stands for, as plain DELETE, UPDATE and INSERT statements."""

from types import SimpleNamespace

from random_pulls import model

from . import statements
from .schema import FIRST_NEW_KEY

KINDS = ("deleted", "updated", "created")


class Change:
    """`before` is what the receiver holds when the pull begins.

    A drawn key is FIRST_NEW_KEY + origin here.
    """

    def __init__(self, case, before):
        self.case, self.before = case, before
        self.tables = [table for table in case.tables if table in case.pulled]
        self.steps = {table.name: self._steps(table) for table in self.tables}
        self.statements = {(table.name, kind): statement for table in self.tables for kind in KINDS
                           if (statement := self._statement(table, kind))}

    def rows(self, table, *kinds):
        return [step.new or step.old for step in self.steps.get(table.name, []) if step.kind in kinds]

    def orders(self):
        """Ways in which a person might run the statements: deletes last, deletes first, and all as one."""
        deletes = [sql for (_, kind), sql in reversed(self.statements.items()) if kind == "deleted"]
        writes = [sql for (_, kind), sql in self.statements.items() if kind != "deleted"]
        orders = [writes + deletes] + [deletes + writes] * bool(deletes and writes)
        return orders + [["SET CONSTRAINTS ALL DEFERRED", statements.as_one(deletes + writes)]]

    def _local_key(self, table, sent_key):
        if sent_key is None or not self.case.draws_keys(table):
            return sent_key
        is_sent = any(row["id"] == sent_key for row in self.case.theirs[table.name])
        matches = [row["id"] for row in self.before[table.name] if row["origin"] == sent_key]
        return matches[
            0] if is_sent and matches and self.case.strategy != "append" else FIRST_NEW_KEY + sent_key

    def _steps(self, table):
        holders = {"id": table} | {key.columns[0]: self.case.table(key.parent)
                                   for key in table.foreign_keys if key.key == ["id"]}
        theirs = [row | {column: self._local_key(owner, row[column]) for column, owner in holders.items()}
                  for row in self.case.theirs[table.name]]
        if self.case.strategy == "append":
            return [model.Step("created", None, row) for row in theirs]
        ours = [{column: row[column] for column in table.columns} for row in self.before[table.name]]
        shape = SimpleNamespace(key=self.case.matched_by(table))
        return model.steps_for_matching(shape, theirs, ours, self.case.strategy)

    def _statement(self, table, kind):
        if not (rows := self.rows(table, kind)):
            return None
        if kind == "deleted":
            return statements.delete(table, rows, self.case.matched_by(table))
        return statements.update(table, rows) if kind == "updated" else statements.insert(table, rows)
