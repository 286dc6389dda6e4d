"""What PostgreSQL says about a case, with no pull involved.

The change is first made in the twin tables, which have the triggers but no constraints. That gives the end
state that is intended. Then the same statements run on the real tables, in several orders. A pull may succeed
where none of them does, as when two rows trade a unique value; PostgreSQL then judges the end state alone,
which is loaded into the emptied tables.
"""

from dataclasses import dataclass, field

from . import statements
from .case import Case
from .change import Change
from .constraints import CHECK, FOREIGN_KEY, NOT_NULL
from .manual import overwrites_without_a_key, removes_a_restricted_key, tables_that_actions_visit
from .outcome import Refused, Written

NEEDS_A_KEY, OBJECT_IN_USE = "42P10", "55006"


@dataclass
class Verdict:
    """A pull must fail with one of `faults`. If there is none, it must leave what is `intended`."""

    case: Case
    change: Change
    alters_pending_tables: bool
    timings: list[str]
    faults: set[str] = field(default_factory=set)
    intended: Written | None = None
    counts: dict = field(default_factory=dict)
    plain_sql_does_it: bool = False


def _keep_working_statements(session, case):
    for statement in list(case.earlier):
        if isinstance(session.undone(statement), Refused):
            case.earlier.remove(statement)
        else:
            session.run(statement)


def _alters_pending_tables(session, case):
    """Whether triggers are to be left out of a table that has deferred checks or triggers pending."""
    names = [name for table in case.pulled if table.triggers and case.earlier and not case.fire_triggers
             for name in [table.name, *table.partitions]]
    return OBJECT_IN_USE in session.outcomes([f"ALTER TABLE {name} DISABLE TRIGGER USER" for name in names])


def _triggers_as_in_the_pull(case):
    return f"SET LOCAL trial.triggers = '{'declared' if case.fire_triggers else 'left out'}'"


def _make_in_twin(session, verdict):
    """The real tables are emptied, so that the triggers which earlier statements deferred can fire too."""
    case, change = verdict.case, verdict.change
    session.run("SAVEPOINT twin", "SET LOCAL trial.lenient = on", "SET LOCAL trial.triggers = 'none'",
                statements.empty(case.tables), "SET LOCAL search_path = twin, public",
                statements.fill(case.tables, change.before), _triggers_as_in_the_pull(case))
    for subject, statement in change.statements.items():
        verdict.counts[subject] = session.run(statements.as_one([statement]))
    verdict.intended = Written(case, session.run(statements.SETTLE, statements.read(case.tables)))
    session.run("ROLLBACK TO twin")


def _faults(verdict):
    case, intended = verdict.case, verdict.intended
    faults = {event["raised"] for event in intended.log if event["raised"]}
    for table in case.tables:
        faults |= {each.sqlstate for each in table.constraints if each.is_broken(intended.contents)}
        faults |= {NOT_NULL if row["size"] is None else CHECK
                   for row in verdict.change.rows(table, "created", "updated")
                   if not table.fits_size(row["size"])}
    return faults | ({FOREIGN_KEY} if removes_a_restricted_key(verdict) else set())


def _plain_sql_does_it(session, verdict):
    """An order that leaves other rows than intended has set off a referential action, and does not count."""
    case, visited = verdict.case, tables_that_actions_visit(verdict)
    for order in verdict.change.orders():
        found = session.undone(_triggers_as_in_the_pull(case), *order, statements.SETTLE,
                               statements.read(case.tables))
        if not isinstance(found, Refused) and not Written(case, found).differences(verdict.intended, visited):
            return True
    return False


def judge(session, case):
    """Also drops those of the case's earlier statements that fail."""
    with session.transaction(case.isolation):
        _keep_working_statements(session, case)
        before = Written(case, session.run("DELETE FROM log", statements.read(case.tables))).contents
        verdict = Verdict(case, Change(case, before), _alters_pending_tables(session, case),
                          session.timings(case))
        _make_in_twin(session, verdict)
        verdict.faults = _faults(verdict)
        verdict.plain_sql_does_it = _plain_sql_does_it(session, verdict)
        assert not (verdict.faults and verdict.plain_sql_does_it), f"PostgreSQL allows {verdict.faults}"
        if not verdict.faults and not verdict.plain_sql_does_it:
            session.validate_afresh(case, verdict.intended.contents)
        if overwrites_without_a_key(verdict):
            verdict.faults.add(NEEDS_A_KEY)
        return verdict
