"""Phoenix channel frames over a WebSocket, for either end."""

import json
import socket
from base64 import b64encode
from typing import Any
from urllib.parse import urlsplit

from wsproto.connection import Connection, ConnectionType
from wsproto.events import CloseConnection, Event, TextMessage


class Refused(Exception):
    """The answer to a handshake that was not accepted: its status and its body."""


class Channel:
    def __init__(self, connected: socket.socket, side: ConnectionType) -> None:
        self.socket = connected
        self._protocol = Connection(side)
        self.topic = ""

    @classmethod
    def open(cls, url: str) -> "Channel":
        parts = urlsplit(url)
        connected = socket.create_connection((parts.hostname, parts.port or 80), timeout=30)
        connected.sendall(f"GET {parts.path}?{parts.query} HTTP/1.1\r\nHost: {parts.netloc}\r\n"
                          "Upgrade: websocket\r\nConnection: Upgrade, close\r\nSec-WebSocket-Version: 13\r\n"
                          f"Sec-WebSocket-Key: {b64encode(bytes(16)).decode()}\r\n\r\n".encode())
        answer = connected.makefile("rb", buffering=0)
        status = int(answer.readline().split()[1])
        while answer.readline().strip():
            pass
        if status != 101:
            with connected:
                raise Refused(status, (answer.read() or b"").decode())
        return cls(connected, ConnectionType.CLIENT)

    def __enter__(self) -> "Channel":
        return self

    def __exit__(self, *_: object) -> None:
        self.socket.shutdown(socket.SHUT_RDWR)
        self.socket.close()

    def send_event(self, event: Event) -> None:
        self.socket.sendall(self._protocol.send(event))

    def next_event(self) -> Event:
        while not (event := next(iter(self._protocol.events()), None)):
            self._protocol.receive_data(self.socket.recv(1 << 16) or None)
        return event

    def send(self, *frame: Any) -> None:
        self.send_event(TextMessage(json.dumps(frame)))

    def receive(self) -> Any:
        """The next frame, or None once the other end has closed."""
        text = ""
        while not isinstance(event := self.next_event(), CloseConnection):
            if isinstance(event, TextMessage):
                text += event.data
                if event.message_finished:
                    return json.loads(text)
        return None

    def join(self, topic: str) -> Any:
        self.topic = topic
        self.send("1", "1", topic, "phx_join", {"receiver_info": {}})
        return self.receive()[4]

    def request(self, what: str, **payload: Any) -> Any:
        """The payload of the response, or of the error."""
        self.send("1", "2", self.topic, f"request:{what}", payload | {"ref": "r"})
        _, _, _, event, response = self.receive()
        assert event == ("response:error" if "error" in response else f"response:{what}")
        assert response.pop("ref") == "r"
        return response
