"""Two new databases and the way between them, which may be made slow."""

import socket
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from queue import Queue
from typing import Callable, Iterator

from harness import Database, Pair, Server, wait_until


@dataclass
class Link(Pair):
    """Whatever runs on the receiver's side must reach the sender's PostgreSQL at `sender_port`."""

    sender_port: int = 0

    @property
    def sender_uri(self) -> str:
        return _uri(self.sender, self.sender_port)

    @property
    def receiver_uri(self) -> str:
        return _uri(self.receiver, self.receiver.server.port)


def wait_for_workers_to_exit(pair: Pair) -> None:
    """A pull on a schedule finds none running, so one that is measured must not either."""
    workers = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'pg_peersync database worker'"
    wait_until(lambda: not pair.sender.rows(workers) and not pair.receiver.rows(workers))


def _uri(database: Database, port: int) -> str:
    return f"postgresql://{database.user}@{database.server.host}:{port}/{database.name}"


def _in_thread(work: Callable[[], None]) -> None:
    def until_closed() -> None:
        with suppress(OSError):
            work()
    threading.Thread(target=until_closed, daemon=True).start()


def _relay(source: socket.socket, sink: socket.socket, delay: float) -> None:
    """Delays every byte by the same time, without limiting how many are on their way."""
    in_flight: Queue[tuple[float, bytes]] = Queue()

    def read() -> None:
        try:
            while chunk := source.recv(1 << 20):
                in_flight.put((time.monotonic() + delay, chunk))
        finally:
            in_flight.put((0, b""))

    def write() -> None:
        for due, chunk in iter(in_flight.get, (0, b"")):
            time.sleep(max(0, due - time.monotonic()))
            sink.sendall(chunk)
        sink.shutdown(socket.SHUT_WR)

    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    _in_thread(read)
    _in_thread(write)


@contextmanager
def _slow_port(host: str, port: int, round_trip: float) -> Iterator[int]:
    def accept() -> None:
        while True:
            client, _ = listener.accept()
            server = socket.create_connection((host, port))
            _relay(client, server, round_trip / 2)
            _relay(server, client, round_trip / 2)

    with socket.create_server((host, 0)) as listener:
        _in_thread(accept)
        yield listener.getsockname()[1]
        listener.shutdown(socket.SHUT_RDWR)


@contextmanager
def linked(sender: Server, receiver: Server, round_trip: float, has_tls: bool = False) -> Iterator[Link]:
    with ExitStack() as relays:
        port, sync_port = (
            relays.enter_context(_slow_port(sender.host, own, round_trip)) if round_trip else own
            for own in (sender.port, sender.sync_port))
        link = Link(sender.create_database(), receiver.create_database(), sender_port=port)
        if has_tls:
            sender.reload({"peersync.tls": "on"})
            relays.callback(sender.reload, {"peersync.tls": "auto"})
            wait_until(lambda: link.sender.call("sync_enable") and link.sender.value(
                "SELECT sync_get_config()::text LIKE '%https://%'"))
        else:
            link.sender.call("sync_enable", f"http://{sender.host}:{sync_port}/{link.sender.name}")
        link.connect(rate_limit_requests_per_minute=10_000)
        yield link
