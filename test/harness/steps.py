"""Jobs in steps, as small as steps can be."""

from uuid import UUID

from .database import Database, Row
from .jobs import queue
from .pair import Pair
from .waiting import wait_until

STEP_ROWS = 1000
ITEMS = "CREATE TABLE item (id int PRIMARY KEY, body text)"
HOLDER = "pg_peersync snapshot holder"
STEP_WORKER = "pg_peersync step worker"


def items(last: int, first: int = 1, body: str = "md5(id::text)") -> str:
    return f"INSERT INTO item SELECT id, {body} FROM generate_series({first}, {last}) id; ANALYZE item"


def queue_steps(pair: Pair, tables: str = "*", strategy: str | None = None, **options: object) -> UUID:
    defaults: dict[str, object] = {"in_steps": True, "step_rows": STEP_ROWS}
    return queue(pair, tables, strategy, **(defaults | options))


def result_of(pair: Pair, job: UUID) -> list[Row]:
    return pair.receiver.rows("SELECT * FROM sync_wait(%s)", job)


def pull_in_steps(pair: Pair, tables: str = "*", strategy: str | None = None, **options: object) -> list[Row]:
    return result_of(pair, queue_steps(pair, tables, strategy, **options))


def processes(database: Database, kind: str) -> list[int]:
    return database.column("SELECT pid FROM pg_stat_activity"
                           " WHERE backend_type = %s AND datname = current_database()", kind)


def end_processes(database: Database, kind: str) -> None:
    for pid in wait_until(lambda: processes(database, kind)):
        database.run("SELECT pg_terminate_backend(%s, 20000)", pid)


def quota_used(sender: Database) -> tuple[int, ...]:
    return tuple(sender.row("SELECT downloads_used, records_downloaded FROM sync_connections"))
