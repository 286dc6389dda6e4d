"""Ways to make the receiver's tables equal to the sender's."""

import subprocess
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Callable

from harness.installation import clean_environment
from link import Link

COLUMNS = "SELECT attname FROM pg_attribute WHERE attrelid = %s::regclass AND attnum > 0 ORDER BY attnum"


@dataclass(frozen=True)
class Contender:
    name: str
    # Does the work, and returns the bytes that crossed the network if it knows them.
    sync: Callable[[Link, list[str]], int | None]


def _pipe(source: list[str | Path], sink: list[str | Path]) -> None:
    with subprocess.Popen(source, stdout=subprocess.PIPE, env=clean_environment()) as writer:
        subprocess.run(sink, stdin=writer.stdout, stdout=subprocess.DEVNULL, env=clean_environment(),
                       check=True)
    assert writer.returncode == 0


def _pull(link: Link, tables: list[str], method: str, write_path: str = "auto") -> int:
    # A new session each time, as the others have.
    with link.receiver.session() as session:
        if write_path != "auto":
            session.run(f"SET peersync.write_path = {write_path}")
        result = session.call("sync_pull", "src", tables, "overwrite", method=method)
    return sum(row.bytes for row in result)


def _bare_scan(link: Link, tables: list[str]) -> None:
    """No way to sync, but the least that one must do: one process reads every value on one side."""
    with link.receiver.session() as session:
        session.run("SET max_parallel_workers_per_gather = 0")
        for table in tables:
            last = session.column(COLUMNS, table)[-1]
            session.run(f"SELECT count({last}) FROM {table}")


def _copy_pipe(link: Link, tables: list[str]) -> None:
    for table in tables:
        _pipe(link.sender.psql_command(f"--dbname={link.sender_uri}",
                                       f"--command=COPY {table} TO STDOUT (FORMAT binary)"),
              link.receiver.psql_command(f"--command=COPY {table} FROM STDIN (FORMAT binary)"))


def _dump_pipe(link: Link, _tables: list[str]) -> None:
    pg_dump = link.sender.server.installation.program("pg_dump")
    _pipe([pg_dump, "--data-only", "--schema=public", link.sender_uri],
          link.receiver.psql_command("--single-transaction", "--file=-"))


def _merge_over_fdw(link: Link, tables: list[str]) -> None:
    with link.receiver.session() as session:
        session.run(f"""
            BEGIN;
            SET LOCAL work_mem = '512MB';
            CREATE EXTENSION postgres_fdw;
            CREATE SERVER src FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
                host '{link.sender.server.host}', port '{link.sender_port}', dbname '{link.sender.name}',
                fetch_size '10000', use_remote_estimate 'true');
            CREATE USER MAPPING FOR CURRENT_USER SERVER src OPTIONS (user '{link.sender.user}');
            CREATE SCHEMA remote;
            IMPORT FOREIGN SCHEMA public LIMIT TO ({", ".join(tables)}) FROM SERVER src INTO remote""")
        for table in tables:
            columns = session.column(COLUMNS, table)
            changes = ", ".join(f"{column} = theirs.{column}" for column in columns if column != "id")
            session.run(f"""
                MERGE INTO {table} ours USING remote.{table} theirs ON ours.id = theirs.id
                WHEN MATCHED AND ROW(ours.*) IS DISTINCT FROM ROW(theirs.*) THEN UPDATE SET {changes}
                WHEN NOT MATCHED THEN INSERT VALUES (theirs.*)""")
        session.run("DROP EXTENSION postgres_fdw CASCADE; DROP SCHEMA remote; COMMIT")


def _pgcopydb(link: Link, _tables: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        filters = Path(scratch, "filters.ini")
        filters.write_text("[exclude-schema]\npeersync\n")
        _run_quietly("pgcopydb", "copy", "table-data", "--source", link.sender_uri,
                     "--target", link.receiver_uri, "--dir", f"{scratch}/work", "--filters", str(filters))


def _pg_comparator(link: Link, tables: list[str]) -> None:
    """With the checksums of its own extension, which are written in C."""
    link.both("CREATE EXTENSION IF NOT EXISTS pgcmp")
    for table in tables:
        _run_quietly("pg_comparator", "--synchronize", "--do-it", "--no-report",
                     *(f"{uri.replace('postgresql:', 'pgsql:')}/{table}"
                       for uri in (link.sender_uri, link.receiver_uri)))


def _run_quietly(*command: str) -> None:
    done = subprocess.run(command, env=clean_environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


PULL = Contender("sync_pull", partial(_pull, method="auto"))
FULL_PULL = Contender("sync_pull, full", partial(_pull, method="full"))
DELTA_PULL = Contender("sync_pull, delta", partial(_pull, method="delta"))
SQL_PULL = Contender("sync_pull, through SQL", partial(_pull, method="auto", write_path="sql"))
BARE_SCAN = Contender("a bare scan of one side", _bare_scan)
PGCOPYDB = Contender("pgcopydb", _pgcopydb)
COMPARATOR = Contender("pg_comparator", _pg_comparator)
COPY_PIPE = Contender("binary COPY pipe", _copy_pipe)
DUMP_PIPE = Contender("pg_dump into psql", _dump_pipe)
FDW_MERGE = Contender("MERGE over postgres_fdw", _merge_over_fdw)
