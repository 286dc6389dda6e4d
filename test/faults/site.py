"""One side of a fault test, with what can happen to it. It outlives a restart of its server."""

import random
from concurrent.futures import Future

from harness import Database, Server, wait_until

# Whoever reads or writes the chosen row waits while the gate is shut.
_GATE = """
    CREATE OR REPLACE FUNCTION pass(id bigint) RETURNS int LANGUAGE plpgsql STABLE AS $$
    BEGIN
        IF id = {row} THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
        RETURN id;
    END $$"""

_LEFTOVERS = """
    SELECT backend_type || ': ' || query FROM pg_stat_activity
    WHERE pid <> pg_backend_pid() AND backend_type NOT LIKE 'autovacuum%'
      AND (xact_start IS NOT NULL OR backend_xmin IS NOT NULL OR state = 'active')
    UNION ALL SELECT 'an advisory lock' FROM pg_locks WHERE locktype = 'advisory'
    UNION ALL SELECT 'a temporary file' FROM pg_ls_tmpdir()
    UNION ALL SELECT 'progress' FROM sync_progress
    UNION ALL SELECT 'a transfer in progress' FROM sync_transfers WHERE status = 'in_progress'"""


class Site:
    def __init__(self, server: Server) -> None:
        self.server = server
        with server.create_database() as database:
            self._open(database.name)
        self._changes: list[tuple[Database, Future[None]]] = []
        self._has_temp_file_limit = False

    def put_gate_at(self, row: int) -> None:
        self.database.run(_GATE.format(row=row))

    def shut_gate(self) -> None:
        self.database.run("SELECT pg_advisory_lock(1)")

    def has_someone_at_gate(self) -> bool:
        return bool(self.database.rows("SELECT FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"))

    def open_gate(self) -> None:
        self.database.run("SELECT pg_advisory_unlock_all()")

    def terminate_network_worker(self) -> None:
        self._terminate("pg_peersync network worker")

    def terminate_database_workers(self) -> None:
        for kind in ("database worker", "step worker", "snapshot holder"):
            self._terminate(f"pg_peersync {kind}")

    def terminate_transfer(self) -> None:
        self.database.run("SELECT pg_terminate_backend(pid) FROM sync_progress")

    def cancel(self) -> None:
        self.database.run("SELECT sync_cancel(pull_uuid) FROM sync_progress")

    def stop_hard(self) -> None:
        self.server.restart(mode="immediate")
        self._open(self.database.name)

    def alter_table(self, rng: random.Random) -> None:
        self._change("ALTER TABLE note " + rng.choice(["ALTER id TYPE bigint", "ALTER body TYPE varchar(999)",
                                                       "ADD extra float8 DEFAULT random()"]))

    def drop_table(self) -> None:
        self._change("DROP TABLE note")

    def limit_temp_files(self, kilobytes: int) -> None:
        """-1 is no limit."""
        self._has_temp_file_limit = kilobytes >= 0
        self.server.reload({"temp_file_limit": kilobytes})
        in_force = "SELECT setting::int FROM pg_settings WHERE name = 'temp_file_limit'"
        wait_until(lambda: self.database.column(in_force) == [kilobytes])

    def recover(self) -> None:
        """Takes back what lasts, and fails if anything stays running."""
        while self._changes:
            session, change = self._changes.pop()
            change.result()
            session.close()
        if self._has_temp_file_limit:
            self.limit_temp_files(-1)
        self.server.wait_until_serving()
        try:
            wait_until(lambda: not self.database.rows(_LEFTOVERS))
        except TimeoutError as error:
            raise AssertionError(f"on {self.server.name}: {self.database.column(_LEFTOVERS)}") from error

    def has_table(self, name: str) -> bool:
        return self.database.value("SELECT to_regclass(%s)", name) is not None

    def _open(self, name: str) -> None:
        self.database = self.server.session(name)
        # The test's own queries must need no temporary file.
        self.database.run("SET work_mem = '4MB'")

    def _terminate(self, kind: str) -> None:
        self.database.run("SELECT pg_terminate_backend(pid, 20000) FROM pg_stat_activity"
                          " WHERE backend_type = %s", kind)

    def _change(self, statement: str) -> None:
        """Returns once it is done, or waits behind the pull's lock."""
        session = self.database.session()
        change = session.in_background(lambda: session.run(statement))
        self._changes.append((session, change))
        wait_until(lambda: change.done() or self.database.value("SELECT pg_blocking_pids(%s)", session.pid))
