"""Queueing jobs, holding them up and looking at them."""

from uuid import UUID

from .database import Database, Row
from .pair import Pair
from .waiting import wait_until

NOTES = "CREATE TABLE note (id serial PRIMARY KEY, body text)"
THREE_NOTES = "INSERT INTO note (body) VALUES ('a'), ('b'), ('c')"


def queue(pair: Pair, tables: str | list[str] = "note", strategy: str | None = None,
          **options: object) -> UUID:
    job: UUID = pair.receiver.call("sync_pull_async", "src", tables, strategy, **options)[0][0]
    return job


def job_row(database: Database, job: UUID) -> Row:
    return database.row("SELECT * FROM sync_jobs WHERE uuid = %s", job)


def job_when(database: Database, job: UUID, condition: str) -> Row:
    """The job's row of sync_jobs, as soon as it meets the SQL condition."""
    query = f"SELECT * FROM sync_jobs WHERE uuid = %s AND {condition}"
    return wait_until(lambda: database.rows(query, job))[0]


class Gate:
    """Until it is opened, whoever writes a row that meets the condition waits, with earlier rows written."""

    def __init__(self, database: Database, table: str = "note", condition: str = "body = 'c'") -> None:
        database.run(f"""
            CREATE FUNCTION gate() RETURNS boolean LANGUAGE sql AS
            'SELECT true FROM pg_advisory_xact_lock_shared(1)';
            ALTER TABLE {table} ADD CHECK (CASE WHEN {condition} THEN gate() END) NOT VALID""")
        self.keeper = database.session()
        self.keeper.run("SELECT pg_advisory_lock(1)")

    def waiting(self) -> list[int]:
        return self.keeper.column("SELECT pid FROM pg_stat_activity"
                                  " WHERE wait_event = 'advisory' AND datname = current_database()")

    def wait_for_one(self) -> int:
        """The pid of a process that waits here."""
        return wait_until(self.waiting)[0]

    def open(self) -> None:
        self.keeper.run("SELECT pg_advisory_unlock(1)")
