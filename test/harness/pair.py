"""A sender and a receiver database, and the connection between them."""

import difflib
from collections import Counter
from dataclasses import dataclass

from .database import Database, Row
from .installation import SUPERUSER

# Under these settings a value has one text form, which loses nothing.
_EXACT_OUTPUT = """
    SET LOCAL DateStyle = 'ISO, MDY'; SET LOCAL IntervalStyle = postgres; SET LOCAL TimeZone = UTC;
    SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex; SET LOCAL client_encoding = UTF8;
"""


def counts(result: list[Row]) -> dict[str, tuple[int, ...]]:
    """A pull's result as (created, updated, skipped, deleted) by table, without the prefix "public."."""
    return {row.table_name.removeprefix("public."): (row.created, row.updated, row.skipped, row.deleted)
            for row in result}


def rows_as_text(database: Database, query: str) -> Counter[str]:
    return Counter(database.column(f"{_EXACT_OUTPUT} SELECT ROW(whole.*)::text FROM ({query}) whole"))


def row_versions(database: Database, *tables: str) -> list[list[str]]:
    """Equal before and after a statement only if it wrote no row of these tables."""
    return [database.column(f"SELECT (tableoid, ctid, xmin)::text FROM {table} ORDER BY 1")
            for table in tables]


def schema_of(database: Database) -> list[str]:
    with database.session(SUPERUSER) as admin:
        dump = admin.dump("--schema-only", "--no-owner", "--no-privileges")
    return [line for line in dump.splitlines() if line and not line.startswith(("--", "\\"))]


def left_out(database: Database) -> str:
    """What the session's pulls have listed as left out since the last call."""
    lists = [notice for notice in database.notices if "left out:" in notice]
    database.notices.clear()
    return "\n".join(lists)


@dataclass
class Pair:
    """The sender knows the connection as 'dst', the receiver as 'src'."""

    sender: Database
    receiver: Database
    token: str = ""
    invite: str = ""

    def connect(self, through: str | None = None, /, **settings: object) -> "Pair":
        """Makes the connection; `settings` are further arguments of sync_create_connection.

        `through` is the URL of a proxy in front of the sender.
        """
        self.sender.server.wait_until_serving()
        self.receiver.server.wait_until_serving()
        (created,) = self.sender.call("sync_create_connection", "dst", approve=True, **settings)
        self.token, self.invite = created.token, created.invite
        if through is None:
            self.receiver.call("sync_connect", "src", self.invite)
        else:
            self.receiver.call("sync_connect", "src", f"{through}/{self.sender.name}", token=self.token)
        return self

    def both(self, query: str, *arguments: object) -> None:
        self.sender.run(query, *arguments)
        self.receiver.run(query, *arguments)

    def set_up(self, both: str = "", sender: str = "", receiver: str = "") -> None:
        self.sender.run(f"{both}; {sender}")
        self.receiver.run(f"{both}; {receiver}")

    def pull(self, tables: str | list[str] = "*", strategy: str | None = None,
             **options: object) -> list[Row]:
        return self.receiver.call("sync_pull", "src", tables, strategy, **options)

    def assert_same(self, *tables: str) -> None:
        for table in tables:
            self.assert_same_rows(f"TABLE {table}")

    def assert_same_schema(self, in_any_order: bool = False) -> None:
        """pg_dump prints the same on both sides, but for owners, grants and perhaps the order of columns."""
        dumps = [schema_of(self.sender), schema_of(self.receiver)]
        if in_any_order:
            dumps = [sorted(line.rstrip(",") for line in dump) for dump in dumps]
        difference = "\n".join(difflib.unified_diff(dumps[0], dumps[1], "sender", "receiver", lineterm="",
                                                    n=2))
        assert not difference, difference[:6000]

    def assert_same_rows(self, query: str) -> None:
        """The query gives the same rows on both sides, in any order, with duplicates counted."""
        theirs, ours = rows_as_text(self.sender, query), rows_as_text(self.receiver, query)
        if theirs != ours:
            raise AssertionError(f"{query}\n  only on the sender:   {_some(theirs - ours)}"
                                 f"\n  only on the receiver: {_some(ours - theirs)}")


def _some(rows: Counter[str]) -> str:
    return f"{rows.total()} rows {[row[:200] for row in sorted(rows.elements())[:5]]}"
