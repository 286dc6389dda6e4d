"""A plain HTTP client, to talk to a listener as any program could, and a server to stand in for a peer."""

import hashlib
import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from email.message import Message
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Callable, Iterator, Mapping
from urllib.parse import urlsplit


@dataclass
class Answer:
    status: int
    headers: Message
    body: bytes

    @classmethod
    def read(cls, connection: HTTPConnection) -> "Answer":
        """Waits for the whole answer, and closes the connection."""
        try:
            response = connection.getresponse()
            return cls(response.status, response.headers, response.read())
        finally:
            connection.close()

    @property
    def json(self) -> Any:
        return json.loads(self.body)

    @property
    def refusal(self) -> tuple[int, str | None]:
        return self.status, self.json.get("error_code")


def credential_of(token: str) -> str:
    """What requests carry as auth_token_hash."""
    return hashlib.sha256(token.encode()).hexdigest()


def send(url: str, body: Any = None, headers: Mapping[str, str] | None = None,
         source: str = "127.0.0.1") -> HTTPConnection:
    """Sends a GET, or a POST if there is a body, and reads nothing yet. A dict is sent as JSON.

    `source` is the loopback address that the request comes from.
    """
    parts = urlsplit(url)
    connection = HTTPConnection(parts.netloc, timeout=60, source_address=(source, 0))
    connection.request("GET" if body is None else "POST", parts._replace(scheme="", netloc="").geturl(),
                       json.dumps(body).encode() if isinstance(body, dict) else body, dict(headers or {}))
    return connection


def fetch(url: str, body: Any = None, headers: Mapping[str, str] | None = None,
          source: str = "127.0.0.1") -> Answer:
    return Answer.read(send(url, body, headers, source))


@contextmanager
def web_server(answer: Callable[[BaseHTTPRequestHandler], None]) -> Iterator[str]:
    """Yields the URL of a server that calls answer(handler) for every request."""
    class Handler(BaseHTTPRequestHandler):
        do_GET = do_POST = answer

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def respond(handler: BaseHTTPRequestHandler, status: int, body: bytes = b"", **headers: object) -> None:
    handler.send_response(status)
    headers.setdefault("Content_Length", len(body))
    for name, value in headers.items():
        handler.send_header(name.replace("_", "-"), str(value))
    handler.end_headers()
    handler.wfile.write(body)
