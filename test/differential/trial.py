"""Runs a case with a pull on each write path, and holds each outcome to the judge's verdict."""

from collections import Counter

import psycopg

from . import statements
from .change import KINDS
from .judge import judge
from .manual import (LIMITS, rows_lost_on_the_move, tables_retried_in_parts, tables_that_actions_visit,
                     tables_written_in_more_batches)
from .outcome import Refused, Written

WRITTEN, REFUSED, BEYOND_PLAIN_SQL = "written", "refused", "written where no order of plain SQL works"
_SETTINGS = {"direct": "auto", "sql": "sql"}


def _check_refusal(verdict, path, refusal):
    """Returns the name of the manual's limit that explains it, or None if SQL has that fault too."""
    if refusal.sqlstate in verdict.faults:
        return None
    for limit in LIMITS:
        if path in limit.paths and refusal.sqlstate in limit.sqlstates and limit.applies(verdict):
            return limit.applies.__name__
    raise AssertionError(f"the pull fails with {refusal.sqlstate}, SQL with {verdict.faults or 'nothing'}:"
                         f" {refusal.message}")


def _check_rows(session, verdict, path, result):
    case = verdict.case
    assert not verdict.faults, f"the pull succeeds, but SQL fails with {verdict.faults}"
    written = Written(case, session.run(statements.read(case.tables)))
    split = tables_written_in_more_batches(verdict) + tables_that_actions_visit(verdict)
    differences = written.differences(verdict.intended,
                                      split + (tables_retried_in_parts(verdict) if path == "sql" else []))
    assert not differences, "the pull (+) and SQL (-) differ:\n" + "\n".join(differences)

    counts = Counter({(row["table_name"].removeprefix("trial."), kind): row[kind]
                      for row in result for kind in KINDS})
    assert counts in (Counter(verdict.counts), Counter(verdict.counts) + rows_lost_on_the_move(verdict)), \
        f"the pull counts {+counts}, SQL {verdict.counts}"
    session.check_storage(case)
    session.validate_afresh(case, written.contents)


def _check_path(session, case, path, result):
    """An import leaves no history that could tell."""
    if case.call.startswith("sync_pull"):
        uuid = result[0]["transfer_uuid"]
        taken = session.run(f"SELECT to_json(write_path) FROM sync_transfers WHERE uuid = '{uuid}'")
        assert taken == path, f"the pull took the path {taken}"


def _check_pull(session, verdict, path, commits):
    """Deferred checks count as a part of the pull. Returns the name of a limit, if it has met one."""
    case = verdict.case
    with session.transaction(case.isolation):
        session.run(*case.earlier, "DELETE FROM log", f"SET LOCAL peersync.write_path = {_SETTINGS[path]}")
        try:
            result = session.run(f"SELECT json_agg(result) FROM {case.call} result")
            timings = session.timings(case)
            session.run("COMMIT; BEGIN" if commits else statements.SETTLE)
        except psycopg.Error as error:
            return _check_refusal(verdict, path, Refused.by(error))
        _check_rows(session, verdict, path, result)
        _check_path(session, case, path, result)
        assert timings == verdict.timings, "the pull has changed which constraints are deferred"
        return None


def check(site, case):
    """Returns how the case was decided. The second pull is committed, and the paths take turns at that."""
    site.set_up(case)
    session = site.callers[case.caller]
    verdict = judge(session, case)
    paths = ["direct", "sql"] if case.seed % 2 else ["sql", "direct"]
    limits = []
    for path in paths:
        try:
            limits.append(_check_pull(session, verdict, path, commits=path == paths[-1]))
        except AssertionError as failure:
            raise AssertionError(f"on the {path} path, {failure}") from None
    if limit := limits[0] or limits[1]:
        return limit
    return REFUSED if verdict.faults else WRITTEN if verdict.plain_sql_does_it else BEYOND_PLAIN_SQL
