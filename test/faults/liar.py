"""A stand-in sender that speaks the stream protocol, and says whatever a test wants. See docs/stream.md."""

import json
import struct
from base64 import b64encode
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler
from typing import Any, Iterable

from harness.web import respond

MEBIBYTE = 1 << 20
_ZSTD_HEADER = b"\x28\xb5\x2f\xfd\x00\x50"
_ZSTD_BLOCK_BYTES = 128 << 10


def _block_header(size: int, *, repeats: bool, is_last: bool) -> bytes:
    return (size << 3 | repeats << 1 | is_last).to_bytes(3, "little")


def raw_frame(kind: str, packed: bytes, unpacked_size: int) -> bytes:
    return kind.encode() + struct.pack(">II", len(packed), unpacked_size) + packed


def frame(kind: str, content: bytes | dict[str, Any]) -> bytes:
    """In one zstd block, which is not compressed."""
    data = content if isinstance(content, bytes) else json.dumps(content).encode()
    block = _block_header(len(data), repeats=False, is_last=True) + data
    return raw_frame(kind, _ZSTD_HEADER + block, len(data))


def zeros(mebibytes: int) -> bytes:
    """A zstd frame of 32 bytes for each MiB that it unpacks to."""
    blocks = mebibytes * MEBIBYTE // _ZSTD_BLOCK_BYTES
    return _ZSTD_HEADER + b"".join(
        _block_header(_ZSTD_BLOCK_BYTES, repeats=True, is_last=number == blocks - 1) + b"\0"
        for number in range(blocks))


def rows(*values: bytes | int | None) -> bytes:
    """A frame of short values. A number is an integer in binary."""
    forms = [struct.pack(">i", value) if isinstance(value, int) else value for value in values]
    return frame("R", b"".join(b"\0" if form is None else bytes([len(form) + 1]) + form for form in forms))


def start(name: str = "note", **members: Any) -> bytes:
    return frame("T", {"schema": "public", "name": name, **members})


def end(count: int) -> bytes:
    return frame("C", {"rows": count}) + frame("Z", {"tables": 1, "rows": count})


def summary(**members: Any) -> bytes:
    return frame("S", {"rows": 1, "sum": b64encode(bytes(16)).decode(), "counters": [0] * 1024,
                       "answer_route": "api/stream/answer/0", **members})


def table(name: str = "note", body: dict[str, Any] | None = None, **members: Any) -> dict[str, Any]:
    """The description of (id int PRIMARY KEY, body text), with the given changes."""
    columns = [{"name": "id", "type": "integer", "portable_type": "int4"},
               {"name": "body", "type": "text", "portable_type": "text", "nullable": True, **(body or {})}]
    return {"schema": "public", "name": name, "columns": columns, "primary_key": ["id"], "depends_on": [],
            "row_count": 1, "size_bytes": 1, "definition": {"parts": [{}]}, **members}


@dataclass
class Liar:
    """Until it is changed, it is honest: it has the table `note`, with one row."""

    tables: list[dict[str, Any]] = field(default_factory=lambda: [table()])
    stream: Iterable[bytes] = (start(), rows(2, b"theirs"), end(1))
    #: In place of the description of `tables`.
    description: Iterable[bytes] | None = None
    #: The objects of its schema, all of which it claims to have dropped when it is asked.
    objects: list[list[Any]] | None = None

    def answer(self, handler: BaseHTTPRequestHandler) -> None:
        request = json.loads(handler.rfile.read(int(handler.headers.get("Content-Length", 0))) or "{}")
        if handler.path.endswith("/stream/rows"):
            self._send(handler, b"PEERSYNC", self.stream)
        elif handler.path.endswith("/stream/tables") and self.description is not None:
            self._send(handler, b"", self.description)
        else:
            respond(handler, 200, json.dumps({
                "success": True, "enabled": True, "stream_versions": [1], "status": "active", "name": "liar",
                "version": 1, "encoding": "UTF8", "tables": self.tables, "dropped": request.get("ids"),
                "schema": self.objects and {"epoch": "one", "objects": self.objects}}).encode())

    @staticmethod
    def _send(handler: BaseHTTPRequestHandler, first: bytes, pieces: Iterable[bytes]) -> None:
        handler.send_response(200)
        handler.end_headers()
        with suppress(ConnectionError):
            handler.wfile.write(first)
            for piece in pieces:
                handler.wfile.write(piece)
