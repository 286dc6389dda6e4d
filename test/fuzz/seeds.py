"""For each fuzz target, sound inputs to start from."""

import json
import struct


def as_json(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode()


def local_message(*fields: bytes) -> bytes:
    payload = b"".join(struct.pack("Q", len(field)) + field for field in fields)
    return struct.pack("=BI", 4, len(payload)) + payload


TABLE = {"schema": "s", "name": "t"}
FILTER = {"op": "in", "column": "c", "values": [{"text": "1", "computed": True}]}
CONDITION = {"op": "not", "operands": [{"op": "or", "operands": [FILTER, FILTER | {"op": "like"}]}]}
COLUMN = {"name": "c", "type": "numeric", "modifier": 4, "portable_type": "int4", "default": "1"}
SUMMARY = {"rows": 1, "sum": "A" * 22, "counters": [0] * 1024, "answer_route": "api/stream/answer/0"}
SCHEMA = {"epoch": "e", "stamp": "s", "objects": [
    ["1", "table", "", "s", "t", {"comment": "c"}, [], []],
    ["2", "column", "1", "", "c", {"type": "integer"}, ["1"], ["3"]],
    ["3", "function", "", "s", "f", {"sql": "CREATE FUNCTION s.f()"}, [], []],
    ["4", "of a later release", "1", "s", "x", {}, [], []]]}
PIN = "pin=" + "A" * 43

SEEDS: dict[str, list[bytes]] = {
    "sockets": [
        b"GET /d%62/phoenix_kit/sync/api/status?code=1 HTTP/1.1\r\n"
        b"X-Forwarded-For: [::1]:8, 10.0.0.1\r\n\r\n",
        b"GET http://host:1/db/sync/dashboard/open?key=k HTTP/1.1\r\nCookie: a=b; peersync_session=s\r\n\r\n",
        b"POST /sync/a HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n|{}",
        b"POST /sync/a HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;a=b\r\n{}\r\n|0\r\nA: b\r\n\r\n",
        b"POST /sync/a HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n|0\r\n|\r|\n",
        b"POST /sync/a HTTP/1.1\r\nA: b~n\r\nTransfer-Encoding: chunked\r\n\r\n1;a~m\r\nc\r\n0\r\nA: "
        b"b~q\r\n\r\n",
        b"GET /sync/websocket HTTP/1.1\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n"
        b"Sec-WebSocket-Key: k\r\n\r\n\x01\x81maska\x89\x80mask|\x80\xfe\x00\x01maskb\x88\x80mask",
        b"\x01\x01a\x89\x01p|\x80\x01b\x82\x7f\0\0\0\0\0\x01\0\0b~q",
        b"HTTP/1.1 101 A\r\nUpgrade: websocket\r\nConnection: upgrade\r\nSec-WebSocket-Accept: a~l\r\n\r\n",
        local_message(b"GET", b"route", b"", b"{}", b"::1", b""),
    ],
    "stream": [
        b"\n".join([b"T" + as_json(TABLE), b"R\x02a\0", b'C{"rows":2}',
                    b"T" + as_json(TABLE | {"filter": FILTER}), b'C{"rows":0}',
                    b"T" + as_json(TABLE), b"S" + as_json(SUMMARY), b"VD" + bytes(16), b'C{"rows":0}',
                    b'Z{"tables":3,"rows":2}']),
        b"T" + as_json(TABLE) + b'\nR\x81\x01a\nE{"error":"no","error_code":"cancelled","hint":"h"}',
        b"PEERSYNCE" + struct.pack(">II", 11, 2) + b"\x28\xb5\x2f\xfd\x20\x02\x11\0\0{}",
        bytes(192),
        b"PGCOPY\n\xff\r\n" + bytes(9)
        + b"|".join([struct.pack(">hici", 2, 1, b"a", -1)] * 2 + [b"\xff\xff"]),
        as_json(TABLE | {"kind": "content", "number": 1}) + b"\nbytes",
    ],
    "json": [as_json(value) for value in [
        {"version": 1, "tables": ["a*"], "depth": "columns", "follow": "parents"},
        {"version": 1, "encoding": "UTF8", "tables": [TABLE | {
            "columns": [COLUMN], "primary_key": ["c"], "row_count": 1, "size_bytes": 1,
            "depends_on": [TABLE]}]},
        {"version": 1, "encoding": "UTF8", "purpose": "pull", "strategy": "skip", "tables": [
            TABLE | {"columns": [COLUMN], "filter": FILTER, "compare": {"key": "k"}},
            TABLE | {"columns": [], "reached": True, "page": {"limit": 1, "offset": 0}}]},
        {"version": 1, "tables": ["*"], "depth": "definition", "exclude": ["a, b"], "objects": True,
         "code": True, "known_stamp": "s"},
        {"version": 1, "encoding": "UTF8", "tables": [], "schema": SCHEMA, "attachments": True},
        {"version": 1, "encoding": "UTF8", "purpose": "dry_run", "strategy": "mirror", "tables": [],
         "attachments": {"tables": ["*"], "exclude": ["a"], "extension_tables": ["e.t"], "copy": True}},
        SCHEMA | {"ids": ["1259.16384.0"]},
        CONDITION | {"checksum": "0" * 16},
        CONDITION,
        {"same": False, "sketch": "A" * 128},
        {"sender_url": "https://a:1/b", "sender_pin": PIN, "connection_name": "n", "auth_token": "t"},
        {"error": "no", "error_code": "rate_limited", "detail": "d"},
        {"primary_key": ["c"], "columns": [
            COLUMN | {"precision": 1, "scale": 2},
            {"column_name": "d", "data_type": "ARRAY", "element_type": "text", "is_nullable": "NO"}]},
        {"uuid": {"__phoenix_kit_binary__": "A" * 22}, "text(3)[]": [["a\0\"", None]], "jsonb": {"a": 1},
         "date": {"__type__": "date", "value": "1"}, "point": {"__phoenix_kit_unsupported__": "p"}},
        ["1", None, "transfer:a", "phx_reply", {"response": {"a": [1.5]}}],
    ]],
    "text": [text.encode() for text in [
        f"HTTPS://Example.com:443/a%20b/phoenix_kit/sync/api/status#{PIN}", "[fe80::1%eth0]:7432/db",
        "169.254.0.1", "peersync1_dHMKYQ", "10.0.0.0/8, ::ffff:1.2.3.4/120", '{crm."Us""ers", a*a*.*, users}',
        "*.users.email", "ABCD-2345", "a=1&code=%41+", "\ufeff keep\u00a0", "-922337203685477580",
        'comment(subject_id, "a b")',
    ]],
    "masks": [text.encode() for text in [
        "mail\nann@example.com", "phone\n+1 (555) 010-0000", "card\n4111 1111 1111 1111",
        "ip\n::ffff:1.2.3.4/120",
        "at\n0001-02-28T23:59:59.5+01:00 BC", "born\n2024-02-29", "sum\n-92233720368547758079.50", "n\n1e308",
        '$.contacts[*]."a b"\n{"contacts": [{"a b": "x", "a": [1.5, null, true]}]}',
        "$..k[0]['q'].**\n" '[{"k": {"q": {"mail": "\\u00e9@example.com"}}}]',
    ]],
}
