"""The databases in which cases run, and a caller's session in the receiver's."""

import json
from contextlib import contextmanager
from pathlib import Path

import psycopg
from psycopg import pq

from random_pulls.schema import TYPES

from . import statements
from .contents import LOCAL_VALUES, MISSING_KEY
from .outcome import Refused
from .schema import receiver_definition, sender_definition, twin_definition


class Session:
    """Statements go together, and straight to libpq, since the driver would take most of a case's time."""

    def __init__(self, database):
        self.database = database
        self.run("SET search_path = trial, public", "SET trial.triggers = 'declared'",
                 "SET trial.lenient = off",
                 "SET client_min_messages = warning", "SET jit = off")

    def run(self, *sql):
        """Returns the first value of the last statement, if it has one, read as JSON."""
        result = self.database.connection.pgconn.exec_(";\n".join(sql).encode())
        if result.status == pq.ExecStatus.FATAL_ERROR:
            raise psycopg.errors.error_from_result(result)
        return json.loads(result.get_value(0, 0) or "null") if result.ntuples and result.nfields else None

    def undone(self, *sql):
        """Like run(), but takes the statements back, and returns an error as Refused."""
        try:
            return self.run("SAVEPOINT attempt", *sql)
        except psycopg.Error as error:
            return Refused.by(error)
        finally:
            self.run("ROLLBACK TO attempt", "RELEASE attempt")

    @contextmanager
    def transaction(self, isolation):
        self.run(f"BEGIN ISOLATION LEVEL {isolation}")
        try:
            yield
        finally:
            if self.database.connection.pgconn.transaction_status != pq.TransactionStatus.IDLE:
                self.run("ROLLBACK")

    def outcomes(self, sql):
        listed = ", ".join(map(statements.literal, sql))
        return self.run(f"SELECT json_agg(code) FROM outcomes(ARRAY[{listed}]) code") if sql else []

    def timings(self, case):
        """Tells whether deferrable foreign keys are deferred just now, by trying to insert orphans."""
        def orphan(table):
            row = dict.fromkeys(table.columns, MISSING_KEY) | LOCAL_VALUES
            return statements.insert(table, [row | {"id": 900, "code": None, "slot": None, "part": 0,
                                                    "payload": None}])
        return self.outcomes([orphan(table) for table in case.tables
                              if any(key.timing for key in table.foreign_keys)])

    def check_storage(self, case):
        heaps = [name for table in case.tables for name in table.partitions or [table.name]]
        self.run(f"SELECT check_storage('{{{','.join(heaps)}}}')")

    def validate_afresh(self, case, contents):
        """Empties the tables and inserts these rows, so that each of them meets each constraint anew."""
        outcome = self.undone("SET LOCAL trial.lenient = on", "SET LOCAL trial.triggers = 'none'",
                              statements.empty(case.tables), statements.SETTLE,
                              statements.fill(case.tables, contents))
        assert not isinstance(outcome, Refused), f"the end state is not valid: {outcome}"


class Site:
    """Both sides of the fixture `owned`. The receiver's tables belong to the role that is no superuser."""

    def __init__(self, pair):
        self.sender = Session(pair.sender)
        self.callers = {"owner": Session(pair.receiver),
                        "superuser": Session(pair.receiver.session("postgres"))}
        self._tables = None
        self.callers["superuser"].run(
            "CREATE EXTENSION amcheck SCHEMA public",
            "GRANT EXECUTE ON FUNCTION verify_heapam, "
            "bt_index_parent_check(regclass, boolean, boolean) TO app")
        self.sender.run(TYPES)
        self.callers["owner"].run(TYPES, Path(__file__).with_name("functions.sql").read_text())

    def set_up(self, case):
        owner = self.callers["owner"]
        if case.tables is not self._tables:
            self._tables = case.tables
            self._create(self.sender, "trial", sender_definition(case.tables))
            self._create(owner, "trial", receiver_definition(case.tables))
            self._create(owner, "twin", twin_definition(case.tables))
        if not case.imports_records:
            self.sender.run(statements.empty(case.pulled), statements.fill(case.pulled, case.theirs))
        owner.run("SET LOCAL trial.triggers = 'none'", statements.empty(case.tables),
                  statements.fill(case.tables, case.ours))

    @staticmethod
    def _create(session, schema, definition):
        session.run(f"DROP SCHEMA IF EXISTS {schema} CASCADE", f"CREATE SCHEMA {schema}",
                    f"SET LOCAL search_path = {schema}, public", *definition)
