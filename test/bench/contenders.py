"""Ways to make the receiver's tables equal to the sender's."""

import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from harness import Pair
from harness.installation import clean_environment


@dataclass(frozen=True)
class Contender:
    name: str
    # Does the work, and returns the bytes that crossed the network if it knows them.
    sync: Callable[[Pair, list[str]], int | None]


def _pipe(source: list[str | Path], sink: list[str | Path]) -> None:
    with subprocess.Popen(source, stdout=subprocess.PIPE, env=clean_environment()) as writer:
        subprocess.run(sink, stdin=writer.stdout, stdout=subprocess.DEVNULL, env=clean_environment(),
                       check=True)
    assert writer.returncode == 0


def _pull(pair: Pair, tables: list[str]) -> int:
    # A new session each time, as the others have.
    with pair.receiver.session() as session:
        return sum(row.bytes for row in session.call("sync_pull", "src", tables, "overwrite"))


def _copy_pipe(pair: Pair, tables: list[str]) -> None:
    for table in tables:
        _pipe(pair.sender.psql_command(f"--command=COPY {table} TO STDOUT (FORMAT binary)"),
              pair.receiver.psql_command(f"--command=COPY {table} FROM STDIN (FORMAT binary)"))


def _dump_pipe(pair: Pair, _tables: list[str]) -> None:
    pg_dump = pair.sender.server.installation.program("pg_dump")
    _pipe([pg_dump, "--data-only", "--schema=public", pair.sender.conninfo],
          pair.receiver.psql_command("--single-transaction", "--file=-"))


def _merge_over_fdw(pair: Pair, tables: list[str]) -> None:
    server = pair.sender.server
    with pair.receiver.session() as session:
        session.run(f"""
            BEGIN;
            SET LOCAL work_mem = '512MB';
            CREATE EXTENSION postgres_fdw;
            CREATE SERVER src FOREIGN DATA WRAPPER postgres_fdw OPTIONS (
                host '{server.host}', port '{server.port}', dbname '{pair.sender.name}',
                fetch_size '10000', use_remote_estimate 'true');
            CREATE USER MAPPING FOR CURRENT_USER SERVER src;
            CREATE SCHEMA remote;
            IMPORT FOREIGN SCHEMA public LIMIT TO ({", ".join(tables)}) FROM SERVER src INTO remote""")
        for table in tables:
            columns = session.column("SELECT attname FROM pg_attribute"
                                     " WHERE attrelid = %s::regclass AND attnum > 0 ORDER BY attnum", table)
            changes = ", ".join(f"{column} = theirs.{column}" for column in columns if column != "id")
            session.run(f"""
                MERGE INTO {table} ours USING remote.{table} theirs ON ours.id = theirs.id
                WHEN MATCHED AND ROW(ours.*) IS DISTINCT FROM ROW(theirs.*) THEN UPDATE SET {changes}
                WHEN NOT MATCHED THEN INSERT VALUES (theirs.*)""")
        session.run("DROP EXTENSION postgres_fdw CASCADE; DROP SCHEMA remote; COMMIT")


PULL = Contender("sync_pull", _pull)
COPY_PIPE = Contender("binary COPY pipe", _copy_pipe)
DUMP_PIPE = Contender("pg_dump into psql", _dump_pipe)
FDW_MERGE = Contender("MERGE over postgres_fdw", _merge_over_fdw)
