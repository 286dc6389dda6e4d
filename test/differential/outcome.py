"""How a transaction ended, in a form that does not depend on the order of the rows or on the keys drawn."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import groupby, product

from .constraints import FOREIGN_KEY
from .schema import FIRST_NEW_KEY
from .triggers import OPERATIONS


@dataclass
class Refused:
    sqlstate: str
    message: str

    @classmethod
    def by(cls, error):
        # PostgreSQL 18 gave RESTRICT a code of its own.
        return cls(FOREIGN_KEY if error.sqlstate == "23001" else error.sqlstate, str(error))


class Written:
    """What statements.read() found: `contents`, and the triggers' `log`."""

    def __init__(self, case, found):
        self.case = case
        self.log = found.pop("log")
        self.contents = found

    def differences(self, other, split_tables=()):
        """Lines that tell what only this outcome has, and what only the other has. It does not matter
        how often statement triggers fired on the tables named in `split_tables`."""
        ours, theirs = self._facts(split_tables), other._facts(split_tables)
        return [f"{sign} {fact}".replace("x" * 3000, "x...")
                for sign, facts in (("+", ours - theirs), ("-", theirs - ours)) for fact in facts.elements()]

    def _facts(self, split_tables):
        # The manual gives no order among statements, so that of a moving row's events is unknown.
        ordered = [table for table in self.case.tables
                   if table.name not in split_tables and table.partition_by != "LIST (part)"]
        return Counter([*self._rows(), *self._events(split_tables), *self._phases(ordered)])

    def _rows(self):
        names = {table.name: {row["id"]: FIRST_NEW_KEY + row["origin"] for row in self.contents[table.name]
                              if row["id"] >= FIRST_NEW_KEY} for table in self.case.tables}
        for table in self.case.tables:
            holders = {"id": table.name} | {key.columns[0]: key.parent for key in table.foreign_keys}
            for row in self.contents[table.name]:
                renamed = {column: names[owner].get(row[column], row[column]) for column,
                           owner in holders.items()}
                yield str(row | renamed | {"number": None})
                yield f"{table.name} has the number {row['number']}"

    def _events(self, split_tables):
        return [re.sub(r'(?<=id": )\d{4}', "new", event["entry"]) for event in self.log
                if not (event["root"] in split_tables and "STATEMENT" in event["phase"])]

    def _phases(self, tables):
        """The order in which the BEFORE and AFTER triggers of each statement fired."""
        for table, operation in product(tables, OPERATIONS):
            phases = [event["phase"] for event in self.log if event["phase"].startswith(("BEFORE", "AFTER"))
                      and (event["root"], event["operation"]) == (table.name, operation)]
            yield f"{operation} on {table.name}: {[phase for phase, _ in groupby(phases)]}"
