"""One throwaway server, on loopback ports of its own."""

import itertools
import os
import re
import shutil
import signal
import socket
import subprocess
from typing import Mapping

from psycopg import pq, sql

from .database import Database
from .installation import SUPERUSER, Installation
from .waiting import wait_until

HOST = "127.0.0.1"

Settings = Mapping[str, object]

_DEFAULTS: Settings = {
    "shared_preload_libraries": "pg_peersync",
    "listen_addresses": HOST,
    "unix_socket_directories": "",
    "fsync": "off",
    "full_page_writes": "off",
    "shared_buffers": "64MB",
    "max_worker_processes": 16,
    "timezone": "UTC",
    "log_checkpoints": "off",
    "log_line_prefix": "%m [%p] %b: ",
}

_CRASH = re.compile(r"was terminated by signal|PANIC:|^TRAP:|^terminate called|Sanitizer|runtime error:")
_LEAK = re.compile(r"WARNING: .*(\bleak|was not closed|still active|non-empty SPI stack|don't own a lock)")


def reserve_port() -> socket.socket:
    """A socket that keeps a loopback port from other processes, yet lets one of our servers listen on it.

    While nothing listens, connections to the port are refused.
    """
    reservation = socket.socket()
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind((HOST, 0))
    return reservation


class Server:
    """Runs from its construction until close(). `port` is PostgreSQL's, `sync_port` the extension's."""

    def __init__(self, installation: Installation, name: str, settings: Settings | None = None) -> None:
        self.installation = installation
        self.name = name
        self.host = HOST
        self._reservations = [reserve_port(), reserve_port()]
        self.port, self.sync_port = (int(held.getsockname()[1]) for held in self._reservations)
        self.data_directory = installation.new_data_directory(name)
        self.log_file = self.data_directory.with_suffix(".log")
        self.may_crash = False
        self._log_checked = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._sessions: list[Database] = []
        self._template = "template0"
        self._database_numbers = itertools.count(1)
        self._write_settings({**_DEFAULTS, "port": self.port, "peersync.port": self.sync_port})
        self.start(settings)

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.sync_port}"

    @property
    def pid(self) -> int:
        assert self._process is not None, f"{self.name} is not running"
        return self._process.pid

    def start(self, settings: Settings | None = None) -> None:
        self._write_settings(settings or {})
        with self.log_file.open("ab") as log:
            self._process = self.installation.start_as_server(
                self.installation.program("postgres"), "-D", self.data_directory,
                stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True)
        try:
            wait_until(self._is_ready)
        except BaseException:
            self.stop("immediate")
            raise

    def stop(self, mode: str = "fast") -> None:
        """Stops the server as pg_ctl does, in the mode `smart`, `fast` or `immediate`."""
        if self._process is not None:
            signals = {"smart": signal.SIGTERM, "fast": signal.SIGINT, "immediate": signal.SIGQUIT}
            self._process.send_signal(signals[mode])
            self._process.wait(timeout=60)
            self._process = None
        self._close_sessions()

    def restart(self, settings: Settings | None = None, mode: str = "fast") -> None:
        self.stop(mode)
        self.start(settings)

    def reload(self, settings: Settings) -> None:
        """Changes settings and tells the server, whose processes take them up soon after."""
        self._write_settings(settings)
        os.kill(self.pid, signal.SIGHUP)

    def close(self) -> None:
        self.stop("immediate")
        for reservation in self._reservations:
            reservation.close()
        shutil.rmtree(self.data_directory)

    def accepts_sessions(self) -> bool:
        """False while the server is down, and while it recovers from a crash."""
        return pq.PGconn.ping(f"host={HOST} port={self.port} user={SUPERUSER}".encode()) == pq.Ping.OK

    def wait_until_serving(self) -> None:
        """Waits for the extension's listener, which starts a moment after PostgreSQL is ready."""
        def accepts() -> bool:
            with socket.socket() as probe:
                return probe.connect_ex((HOST, self.sync_port)) == 0
        wait_until(accepts)

    def session(self, database: str = "postgres", user: str = SUPERUSER) -> Database:
        self._sessions.append(Database(self, database, user))
        return self._sessions[-1]

    def create_database(self, name: str | None = None, *, encoding: str = "UTF8", extension: bool = True,
                        enabled: bool = True) -> Database:
        name = name or f"{self.name}_{next(self._database_numbers)}"
        template = self._template if extension and encoding == "UTF8" else "template0"
        with self.session() as admin:
            admin.run(sql.SQL("CREATE DATABASE {} TEMPLATE {} ENCODING {} STRATEGY file_copy")
                      .format(sql.Identifier(name), sql.Identifier(template), encoding))
        database = self.session(name)
        if extension and template == "template0":
            database.run("CREATE EXTENSION pg_peersync")
        if extension and enabled:
            database.run("SELECT sync_enable()")
        return database

    def make_template(self) -> None:
        """Speeds up a server that will make many databases: they are copied with the extension in them."""
        self.create_database("with_extension", enabled=False).close()
        with self.session() as admin:
            admin.run("ALTER DATABASE with_extension IS_TEMPLATE true ALLOW_CONNECTIONS false")
        self._template = "with_extension"

    def reset(self) -> None:
        """Drops every database and role that was added, so that the next test can use the same names."""
        self._close_sessions()
        wait_until(self.accepts_sessions)
        with self.session() as admin:
            for name in admin.column("SELECT quote_ident(datname) FROM pg_database"
                                     " WHERE oid >= 16384 AND NOT datistemplate"):
                admin.run(f"DROP DATABASE {name} WITH (FORCE)")
            if roles := ", ".join(admin.column("SELECT oid::regrole::text FROM pg_roles WHERE oid >= 16384")):
                admin.run(f"DROP OWNED BY {roles}; DROP ROLE {roles}")

    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def unchecked_log(self) -> str:
        """What was logged since the last check_log()."""
        with self.log_file.open("rb") as log:
            log.seek(self._log_checked)
            return log.read().decode(errors="replace")

    def check_log(self) -> None:
        """Fails if the server logged a leak, or a crash unless `may_crash` is set, since the last check."""
        size = self.log_file.stat().st_size
        faults = [line for line in self.unchecked_log().splitlines()
                  if _LEAK.search(line) or (_CRASH.search(line) and not self.may_crash)]
        self._log_checked = size
        assert not faults, f"the log of {self.name} shows a fault:\n" + "\n".join(faults)

    def _is_ready(self) -> bool:
        assert self._process is not None
        if self._process.poll() is not None:
            raise RuntimeError(f"{self.name} did not start:\n{self.log()}")
        try:
            lines = (self.data_directory / "postmaster.pid").read_text().splitlines()
        except FileNotFoundError:
            return False
        return lines[:1] == [str(self._process.pid)] and lines[-1].strip() in ("ready", "standby")

    def _write_settings(self, settings: Settings) -> None:
        with (self.data_directory / "postgresql.conf").open("a") as conf:
            for name, value in settings.items():
                quoted = str(value).replace("\\", "\\\\").replace("'", "''")
                conf.write(f"{name} = '{quoted}'\n")

    def _close_sessions(self) -> None:
        while self._sessions:
            self._sessions.pop().close()
