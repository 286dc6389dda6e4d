"""Where the manual says that a pull differs from plain SQL: see docs/writing.md and docs/pulling.md."""

from collections import Counter
from dataclasses import dataclass
from itertools import permutations
from typing import Callable

from .constraints import CHECK, EXCLUSION, FOREIGN_KEY, NOT_NULL, UNIQUE, key_of


def _versions(verdict, table):
    """Each row that the table had, and what became of it, or None."""
    columns = verdict.case.matched_by(table)
    after = list(verdict.intended.contents[table.name])
    for old in verdict.change.before[table.name]:
        new = next((row for row in after if all(row[column] == old[column] for column in columns)), None)
        if new:
            after.remove(new)
        yield old, new


def _removed_keys(verdict):
    """For each referenced value that a row gives up: the foreign key, the value, and the key's action."""
    for table in verdict.case.tables:
        for key in table.foreign_keys:
            for old, new in _versions(verdict, verdict.case.table(key.parent)):
                if (value := key_of(old, key.key)) and not (new and key_of(new, key.key) == value):
                    yield key, value, key.on_update if new else key.on_delete


def _is_referred_to_throughout(verdict, key, value):
    return any(new and key_of(old, key.columns) == key_of(new, key.columns) == value
               for old, new in _versions(verdict, verdict.case.table(key.table)))


def overwrites_without_a_key(verdict):
    """A table without a key has a row that the sender lacks, which may or may not be a changed one."""
    case = verdict.case
    return case.strategy in ("overwrite", "merge") and any(
        case.matches_whole_rows(table) and verdict.change.rows(table, "kept") for table in case.pulled)


def removes_a_restricted_key(verdict):
    """A row that referred to a removed value still does, even if another row has taken the value over."""
    return any(action == "RESTRICT" and _is_referred_to_throughout(verdict, key, value)
               for key, value, action in _removed_keys(verdict))


def hands_on_a_referenced_value(verdict):
    """Another row takes over a value that is referred to under an action other than NO ACTION."""
    return any(action != "NO ACTION" and value in key.offered_keys(verdict.intended.contents)
               and _is_referred_to_throughout(verdict, key, value)
               for key, value, action in _removed_keys(verdict))


def needs_an_order_of_single_rows(verdict):
    """Other rows than before refer to a value that is handed on, and no order of whole statements works."""
    return not verdict.plain_sql_does_it and any(
        action != "NO ACTION" and value in key.offered_keys(verdict.intended.contents)
        and any(key_of(row, key.columns) == value for row in verdict.intended.contents[key.table])
        for key, value, action in _removed_keys(verdict))


def trusts_no_trigger_with_an_action(verdict):
    """Rows refer to a key that is to go, under an action, and a BEFORE ROW trigger fires at either end."""
    case = verdict.case

    def fires_before_rows(name):
        return any(trigger.phase == "BEFORE ROW"
                   and (trigger.fires(not case.fire_triggers) or trigger.enabled == "REPLICA")
                   for trigger in case.table(name).triggers)

    return any({key.on_delete, key.on_update} - {"NO ACTION", "RESTRICT"}
               and (fires_before_rows(key.table) or fires_before_rows(key.parent))
               and any(key_of(row, key.columns) for row in verdict.change.before[key.table])
               and verdict.change.rows(case.table(key.parent), "deleted", "updated")
               for table in case.tables for key in table.foreign_keys
               if case.table(key.parent) in case.pulled)


def _trades(verdict, table, constraints):
    """One updated row takes a value that another gives up."""
    updates = [(old, new) for old, new in _versions(verdict, table) if new and new != old]
    return any(constraint.clash(old, new)
               for constraint in constraints for (old, _), (_, new) in permutations(updates, 2))


def tables_written_in_more_batches(verdict):
    """Rows that trade a value or change partition are a batch of their own, which is one more statement."""
    def moves_rows(table):
        return any(new and new["partition"] != old["partition"] for old, new in _versions(verdict, table))

    return [table.name for table in verdict.case.pulled
            if moves_rows(table) or _trades(verdict, table, table.exclusives)]


def tables_retried_in_parts(verdict):
    """On the sql path a new row may have to wait for a value that another gives up, while others go ahead."""
    def waits(table):
        before = verdict.change.before[table.name]
        added = [row for row in verdict.intended.contents[table.name]
                 if not any(new is row for _, new in _versions(verdict, table))]
        return any(constraint.clash(old, new) for constraint in table.exclusives for old in before
                   for new in added)

    return [table.name for table in verdict.case.pulled if waits(table)]


def tables_that_actions_visit(verdict):
    """Under SQL, CASCADE and its like run a statement on the referring table even if it finds no row."""
    return [key.table for key, _, action in _removed_keys(verdict) if action not in ("NO ACTION", "RESTRICT")]


def rows_lost_on_the_move(verdict):
    """A row that leaves its partition is gone if a trigger keeps it out of the next, and is not counted."""
    counts = Counter(verdict.counts)
    return +Counter({
        (table.name, "deleted"): len(verdict.change.before[table.name]) + counts[table.name, "created"]
        - counts[table.name, "deleted"] - len(verdict.intended.contents[table.name])
        for table in verdict.case.pulled})


def trades_values_in_sight(verdict):
    """Rows trade a value that is not deferrable, and a trigger or an action would notice their deletion."""
    def is_watched(table):
        return verdict.case.fires_triggers(table) or any(
            key.parent == table.name and {key.on_delete, key.on_update} != {"NO ACTION"}
            for child in verdict.case.tables for key in child.foreign_keys)

    return any(_trades(verdict, table, [each for each in table.exclusives if not each.is_deferrable])
               for table in filter(is_watched, verdict.case.pulled))


def deletes_one_of_identical_rows_in_sight(verdict):
    return any(verdict.case.fires_triggers(table) and row in verdict.change.rows(table, "skipped")
               for table in verdict.case.pulled for row in verdict.change.rows(table, "deleted"))


def checks_earlier_statements_first(verdict):
    """An earlier statement has broken a deferred constraint, and the check runs before the pull can mend it,
    since the tables' code runs as a lesser role, or a table with pending checks is altered."""
    case = verdict.case
    return (case.caller == "superuser" or verdict.alters_pending_tables) and any(
        constraint.is_broken(verdict.change.before) for table in case.tables
        for constraint in table.constraints)


def sends_a_value_outside_its_domain(verdict):
    """A value must fit its column's type, even in a row that is not written."""
    return any(not table.fits_size(row["size"])
               for table in verdict.case.pulled for row in verdict.case.theirs[table.name])


def sends_a_child_without_its_parent(verdict):
    """Where keys are drawn, a row that refers to a pulled table needs its parent row in the same pull."""
    case = verdict.case
    return any(key.is_broken(case.theirs) for table in case.pulled for key in table.foreign_keys
               if key.key == ["id"] and case.draws_keys(case.table(key.parent)))


@dataclass
class Limit:
    """A case in which these write paths may refuse, with these codes, although the end state is valid."""

    applies: Callable
    paths: tuple[str, ...]
    sqlstates: tuple[str, ...]


LIMITS = [
    Limit(sends_a_value_outside_its_domain, ("direct", "sql"), (CHECK, NOT_NULL)),
    Limit(sends_a_child_without_its_parent, ("direct", "sql"), (FOREIGN_KEY,)),
    Limit(hands_on_a_referenced_value, ("sql",), (FOREIGN_KEY, UNIQUE)),
    Limit(needs_an_order_of_single_rows, ("sql",), (FOREIGN_KEY, UNIQUE)),
    Limit(trusts_no_trigger_with_an_action, ("sql",), (FOREIGN_KEY,)),
    Limit(trades_values_in_sight, ("sql",), (UNIQUE, EXCLUSION, FOREIGN_KEY)),
    Limit(deletes_one_of_identical_rows_in_sight, ("sql",), ("42809",)),
    Limit(checks_earlier_statements_first, ("sql",), (FOREIGN_KEY, UNIQUE, EXCLUSION)),
]
