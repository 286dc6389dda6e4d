"""A session in one database of a throwaway server."""

import subprocess
import threading
from collections import namedtuple
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Callable, TypeVar

import psycopg
from psycopg import sql
from psycopg.conninfo import make_conninfo
from psycopg.types.json import Jsonb

from .installation import clean_environment

if TYPE_CHECKING:
    from .server import Server

T = TypeVar("T")
Query = str | sql.Composed
Row = Any  # A named tuple of the query's columns.

# A statement that hangs fails its own test instead of stopping the run.
_STATEMENT_TIMEOUT = "-c statement_timeout=120s"


@cache
def _row_type(columns: tuple[str, ...]) -> Any:
    return namedtuple("Row", columns, rename=True)


class Database:
    """Statements commit one by one, unless they say BEGIN.

    Arguments replace the query's %s as literals, typed as if written in psql: a list is an array and
    a dict is jsonb. A query without arguments is sent as it is, and may hold several statements.
    """

    def __init__(self, server: "Server", name: str, user: str) -> None:
        self.server = server
        self.name = name
        self.user = user
        self.conninfo = make_conninfo(host=server.host, port=server.port, dbname=name, user=user)
        self.notices: list[str] = []
        self.connection = psycopg.connect(self.conninfo, autocommit=True, client_encoding="UTF8",
                                          options=_STATEMENT_TIMEOUT, sslmode="disable", gssencmode="disable")
        self.connection.add_notice_handler(self._record_notice)
        self.pid = self.connection.info.backend_pid
        self._thread: threading.Thread | None = None

    def __enter__(self) -> "Database":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._thread is not None and self._thread.is_alive():
            self.cancel()
            self._thread.join()
        self.connection.close()

    def session(self, user: str | None = None) -> "Database":
        """Another session in the same database."""
        return self.server.session(self.name, user or self.user)

    def run(self, query: Query, *arguments: object) -> None:
        self.rows(query, *arguments)

    def rows(self, query: Query, *arguments: object) -> list[Row]:
        """The rows of the query's last statement."""
        values = [Jsonb(value) if isinstance(value, dict) else value for value in arguments]
        with psycopg.ClientCursor(self.connection) as cursor:
            cursor.execute(query, values or None)
            while cursor.nextset():
                pass
            if cursor.description is None:
                return []
            row_type = _row_type(tuple(column.name for column in cursor.description))
            return [row_type(*row) for row in cursor.fetchall()]

    def row(self, query: Query, *arguments: object) -> Row:
        rows = self.rows(query, *arguments)
        assert len(rows) == 1, f"expected one row, got {rows}"
        return rows[0]

    def value(self, query: Query, *arguments: object) -> Any:
        (value,) = self.row(query, *arguments)
        return value

    def column(self, query: Query, *arguments: object) -> list[Any]:
        return [value for (value,) in self.rows(query, *arguments)]

    def call(self, function: str, /, *arguments: object, **named: object) -> list[Row]:
        """SELECT * FROM function(argument, ..., name => value, ...)"""
        placeholders = ["%s"] * len(arguments) + [f'"{name}" => %s' for name in named]
        return self.rows(f"SELECT * FROM {function}({', '.join(placeholders)})", *arguments, *named.values())

    def in_background(self, work: Callable[[], T]) -> "Future[T]":
        """Starts work that keeps this session busy. The future's result() returns or raises its outcome."""
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()
        return future

    def cancel(self) -> None:
        """What Ctrl-C does in psql."""
        self.connection.cancel()

    def psql_command(self, *arguments: str | Path) -> list[str | Path]:
        return [self.server.installation.program("psql"), "--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1",
                f"--dbname={self.conninfo} client_encoding=UTF8", *arguments]

    def psql(self, script: str) -> str:
        """Runs a script that needs psql, such as a dump, and returns what it printed."""
        return _output_of(self.psql_command(), script)

    def dump(self, *options: str) -> str:
        return _output_of([self.server.installation.program("pg_dump"), *options, self.conninfo])

    def _record_notice(self, notice: psycopg.errors.Diagnostic) -> None:
        parts = [f"{notice.severity}: {notice.message_primary}", notice.message_detail, notice.message_hint]
        self.notices.append("\n".join(filter(None, parts)))


def linguistic_collation(database: Database) -> str:
    """One that sorts 'a' before 'B', unless this PostgreSQL was built without ICU."""
    return "und-x-icu" if database.rows("SELECT FROM pg_collation WHERE collname = 'und-x-icu'") else "POSIX"


def _output_of(command: list[str | Path], stdin: str = "") -> str:
    done = subprocess.run(command, input=stdin, env=clean_environment(), capture_output=True,
                          encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout
