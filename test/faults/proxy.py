"""A TCP proxy on loopback that damages, or holds up, the link at one byte."""

import socket
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from harness import Server

Direction = Literal["to sender", "to receiver"]


@dataclass
class Trap:
    """`position` counts the bytes in one direction, over all connections. A trap works once."""

    direction: Direction
    position: int
    effect: Literal["cut", "hold", "corrupt"]
    flipped_bits: int = 0
    reached: threading.Event = field(default_factory=threading.Event, repr=False)
    released: threading.Event = field(default_factory=threading.Event, repr=False)


class Proxy:
    def __init__(self, server: Server) -> None:
        self._server_address = (server.host, server.sync_port)
        self._listener = socket.create_server((server.host, 0))
        self.url = f"http://{server.host}:{self._listener.getsockname()[1]}"
        self.passed: Counter[Direction] = Counter()
        self._trap: Trap | None = None
        self._lock = threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        self.reset()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def reset(self, trap: Trap | None = None) -> None:
        """Lets go what is held, and counts from zero."""
        with self._lock:
            if self._trap is not None:
                self._trap.released.set()
            self._trap = trap
            self.passed = Counter()

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._relay, args=(client,), daemon=True).start()

    def _relay(self, client: socket.socket) -> None:
        with client, suppress(OSError), socket.create_connection(self._server_address) as server:
            answers = threading.Thread(target=self._pump, args=(server, client, "to receiver"), daemon=True)
            answers.start()
            self._pump(client, server, "to sender")
            answers.join()

    def _pump(self, source: socket.socket, sink: socket.socket, direction: Direction) -> None:
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                self._pass_on(data, sink, direction)
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _pass_on(self, data: bytes, sink: socket.socket, direction: Direction) -> None:
        with self._lock:
            trap, start = self._trap, self.passed[direction]
            self.passed[direction] += len(data)
        if trap is None or trap.direction != direction or not 0 <= (at := trap.position - start) < len(data):
            sink.sendall(data)
            return
        sink.sendall(data[:at])
        trap.reached.set()
        if trap.effect == "cut":
            raise ConnectionAbortedError
        if trap.effect == "hold":
            trap.released.wait()
        sink.sendall(bytes([data[at] ^ trap.flipped_bits]) + data[at + 1:])
