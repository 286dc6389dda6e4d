"""What a pull should do, worked out on lists of rows from the documented rules alone."""

from collections import Counter
from dataclasses import dataclass

COUNTS = ("created", "updated", "skipped", "deleted", "failed")


class Refused(Exception):
    pass


@dataclass
class Step:
    """What becomes of one row: `old` is the receiver's before the pull, `new` the one after it."""

    kind: str
    old: dict | None
    new: dict | None

    def reject(self):
        self.kind, self.new = "failed", self.old


def values_of(row, columns):
    return tuple(row[column] for column in columns)


def appended_key(key):
    """Stands for the key that an appended row is given, which the model cannot know."""
    return f"new {key}"


def _steps_for_append(table, theirs, ours, pulled):
    renewed = table.key + [column for reference in table.references if reference.parent in pulled
                           for column in reference.columns]
    return [Step("kept", row, row) for row in ours] + [
        Step("created", None, row | {column: appended_key(row[column]) for column in renewed if row[column]})
        for row in theirs]


def _is_newer(row, old, column):
    """A row without a version is older than any with one."""
    return row[column] is not None and (old[column] is None or int(row[column]) > int(old[column]))


def steps_for_matching(table, theirs, ours, strategy, version_column=None):
    key = table.key or list(table.columns)
    unmatched, steps = list(ours), []
    for row in theirs:
        old = next((local for local in unmatched if values_of(local, key) == values_of(row, key)), None)
        if old is None:
            steps.append(Step("created", None, row))
            continue
        unmatched.remove(old)
        merged = old | {column: value for column, value in row.items() if value is not None}
        new = {"skip": old, "merge": merged}.get(strategy, row)
        if version_column and not _is_newer(row, old, version_column):
            new = old
        steps.append(Step("skipped" if new == old else "updated", old, new))

    if unmatched and not table.key and strategy in ("overwrite", "merge"):
        raise Refused(f"{table.name} has no key, and a row that the sender lacks")
    return steps + [Step("deleted", row, None) if strategy == "mirror" else Step("kept", row, row)
                    for row in unmatched]


def _contents(steps):
    return {name: [step.new for step in table_steps if step.new] for name, table_steps in steps.items()}


def _fault(table, step, contents):
    """The constraint that the row breaks. Of two rows with one code, the one that brings it is at fault."""
    row = step.new
    if row["grade"] == "bad":
        return "check"
    brings_code = row.get("code") is not None and (step.old is None or step.old["code"] != row["code"])
    if brings_code and sum(other["code"] == row["code"] for other in contents[table.name]) > 1:
        return "unique"
    for reference in table.references:
        wanted = values_of(row, reference.columns)
        parents = [values_of(parent, reference.parent.key) for parent in contents[reference.parent.name]]
        if None not in wanted and wanted not in parents:
            return "reference"
    return None


def _faulty_steps(tables, steps):
    contents = _contents(steps)
    return [(table, step, fault) for table in tables for step in steps[table.name]
            if step.new and (fault := _fault(table, step, contents))]


def pull(tables, pulled, theirs, ours, strategy, on_error, version_column=None):
    """The receiver's contents afterwards, and the COUNTS of each pulled table. May raise Refused."""
    steps = {table.name: [Step("kept", row, row) for row in ours[table.name]] for table in tables}
    for table in pulled:
        sides = theirs[table.name], ours[table.name]
        steps[table.name] = (_steps_for_append(table, *sides, pulled) if strategy == "append"
                             else steps_for_matching(table, *sides, strategy, version_column))

    # A rejected row can make others bad: its children, and a row that takes the code which it now keeps.
    while faults := _faulty_steps(tables, steps):
        written = [step for _, step, _ in faults if step.kind in ("created", "updated")]
        if on_error == "stop" or not written:
            table, step, fault = faults[0]
            raise Refused(f"{table.name} breaks a {fault} constraint: {step}")
        for step in written:
            step.reject()

    kinds = {table.name: Counter(step.kind for step in steps[table.name]) for table in pulled}
    return _contents(steps), {name: tuple(kinds[name][kind] for kind in COUNTS) for name in kinds}
