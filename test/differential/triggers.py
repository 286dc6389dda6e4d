"""Random triggers. They all run observe() of functions.sql."""

import json
from dataclasses import dataclass

from .constraints import TIMINGS

OPERATIONS = ["INSERT", "UPDATE", "DELETE"]
RAISED = "P0001"

# A trigger has its effect on the rows whose column `mark` has its mark.
VETO_MARK, CHANGE_MARK, RAISE_MARK = 1, 2, 3

_TRANSITIONS = {"INSERT": "NEW TABLE new_rows", "DELETE": "OLD TABLE old_rows",
                "UPDATE": "OLD TABLE old_rows NEW TABLE new_rows"}


@dataclass
class Trigger:
    name: str
    table: str
    relation: str
    phase: str
    events: str
    enabled: str = "ORIGIN"
    clauses: str = ""
    mark: object = ""
    effect: str = ""

    def fires(self, left_out):
        return self.enabled in (("ALWAYS", "REPLICA") if left_out else ("ALWAYS", "ORIGIN"))

    @property
    def statements(self):
        create = self._create(self.name, self.enabled)
        alter = f"ALTER TABLE {self.relation} %s TRIGGER {self.name}"
        return {"ORIGIN": [create],
                "DISABLED": [create, alter % "DISABLE"],
                "ALWAYS": [create, alter % "ENABLE ALWAYS"],
                "REPLICA": [create, alter % "ENABLE REPLICA", self._create(f"{self.name}_", "STAND-IN")],
                }[self.enabled]

    def _create(self, name, enabled):
        call = f"observe('{self.table}', '{enabled}', '{self.phase}', '{self.mark}', '{self.effect}')"
        if self.phase == "CONSTRAINT":
            return (f"CREATE CONSTRAINT TRIGGER {name} AFTER {self.events} ON {self.relation} {self.clauses}"
                    f" FOR EACH ROW WHEN (acts('{enabled}')) EXECUTE FUNCTION {call}")
        timing, level = self.phase.split()
        return (f"CREATE TRIGGER {name} {timing} {self.events} ON {self.relation} {self.clauses}"
                f" FOR EACH {level} EXECUTE FUNCTION {call}")


def _random_change(rng, table, operations):
    """New values that may mend a row or break it. No trigger may move a row that is being inserted."""
    changes = [{"amount": 1}, {"amount": 1}, {"amount": -1}, {"code": 10}, {"code": None}]
    changes += [{key.columns[0]: rng.choice([None, 99])} for key in table.foreign_keys]
    if operations == ["UPDATE"]:
        changes += [{"part": 1}] * 3
    return json.dumps(rng.choice(changes))


def random_trigger(rng, table, name):
    phase = rng.choice(["BEFORE ROW"] * 4 + ["AFTER ROW"] * 2
                       + ["CONSTRAINT", "BEFORE STATEMENT", "AFTER STATEMENT", "AFTER STATEMENT"])
    operations = rng.sample(OPERATIONS, rng.randint(1, 3))
    update = rng.choice(["UPDATE", "UPDATE", "UPDATE OF " + rng.choice(["amount", "code", "local"])])
    trigger = Trigger(name, table.name, table.name, phase, " OR ".join(operations).replace("UPDATE", update),
                      enabled=rng.choice(["ORIGIN"] * 8 + ["ALWAYS", "REPLICA", "DISABLED"]))

    if phase == "AFTER STATEMENT" and rng.random() < 0.7:
        trigger.events, trigger.effect = operations[0], "transition"
        trigger.clauses = "REFERENCING " + _TRANSITIONS[operations[0]]
    if "STATEMENT" in phase:
        return trigger

    trigger.relation = rng.choice([table.name, *table.partitions])
    if phase == "CONSTRAINT":
        trigger.clauses = rng.choice(TIMINGS[1:] + TIMINGS[-1:])
    effects = [("", ""), (RAISE_MARK, RAISED)]
    if phase == "BEFORE ROW":
        effects += [(VETO_MARK, "veto")] * 2
        if "DELETE" not in operations:
            effects += [(CHANGE_MARK, _random_change(rng, table, operations))] * 4
    trigger.mark, trigger.effect = rng.choice(effects)
    return trigger
