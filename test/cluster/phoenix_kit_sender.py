"""A stand-in for a PhoenixKitSync sender, written from the description of its protocol."""

import json
import threading
from base64 import b64encode
from hashlib import sha1
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from wsproto.connection import ConnectionType

from harness import credential_of
from harness.channel import Channel

TOKEN = "a-token-from-phoenix-kit"
CODE = "AB23CD45"


class PhoenixKitSender:
    """Its tables are {name: (columns, records)}: columns as {name: data_type}, the first of them the key, and
    records as they go on the wire. Unless it `pages`, it cuts pull-data off at `row_limit` without a word.
    With an ssl.SSLContext as `tls`, it speaks https. Release 0.1.0 hangs up at request:schema."""

    def __init__(self, tables, *, pages, row_limit=120, tls=None, release="0.2.1"):
        self.tables = tables
        self.pages = pages
        self.row_limit = row_limit
        self.release = release
        # It serves no table then, until the receiver has asked for the connection's status.
        self.is_pending = False
        self.times_listed = 1
        self.requests = []
        self.open_sockets = 0
        self.before_page = lambda offset: None
        self.after_rows = lambda: None
        # The statuses with which a proxy answers the next requests for rows.
        self.outages = []
        self._code = CODE
        sender = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                sender._serve(self)

            do_POST = do_GET

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,)).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    def _serve(self, handler):
        url = urlsplit(handler.path)
        body = json.loads(handler.rfile.read(int(handler.headers["Content-Length"] or 0)) or "{}")
        route = url.path.removeprefix("/phoenix_kit/sync/")
        if route == "websocket":
            return self._open_socket(handler, parse_qs(url.query)["code"][0])
        self.requests.append(route)
        if route == "api/status":
            answer = {"enabled": True, "incoming_mode": "auto_accept", "password_required": False}
        elif not route.startswith("api/"):
            return self._reply(handler, 404, "<h1>Not Found</h1>", "text/html")
        elif route == "api/pull-data" and self.outages:
            return self._reply(handler, self.outages.pop(0), "<h1>Try later</h1>", "text/html")
        elif body.get("auth_token_hash") != credential_of(TOKEN):
            return self._reply(handler, 401, json.dumps({"success": False, "error": "Invalid connection"}))
        elif self.is_pending and route != "api/get-connection-status":
            return self._reply(handler, 403, json.dumps({"success": False, "error": "Not active"}))
        else:
            answer = {"success": True} | self._answer(route.removeprefix("api/"), body)
        self._reply(handler, 200, json.dumps(answer))

    @staticmethod
    def _reply(handler, status, text, content_type="application/json; charset=utf-8"):
        handler.send_response(status)
        handler.send_header("Content-Type", content_type)
        handler.end_headers()
        handler.wfile.write(text.encode())

    def _answer(self, route, body):
        columns, records = self.tables.get(body.get("table_name"), ({}, []))
        if route == "get-connection-status":
            self.is_pending = False
            return {"status": "active", "name": body["receiver_url"]}
        if route == "list-tables":
            return {"tables": [{"name": name, "row_count": len(records), "size_bytes": 8192, "depends_on": []}
                               for name, (_, records) in self.tables.items()] * self.times_listed}
        if route == "table-schema":
            return {"schema": self._schema(columns, "column_name", "data_type", self.pages)}
        if route == "table-records":
            return {"records": self._page(records, body["offset"], min(body["limit"], 100))}
        return self._pull_data(next(iter(columns)), records, body) if route == "pull-data" else {}

    @staticmethod
    def _schema(columns, name_member, type_member, with_key):
        described = [{name_member: name, type_member: "ARRAY" if kind.endswith("[]") else kind,
                      "element_type": kind[:-2] if kind.endswith("[]") else None}
                     for name, kind in columns.items()]
        return {"columns": described} | ({"primary_key": list(columns)[:1]} if with_key else {})

    def _page(self, records, offset, limit):
        self.before_page(offset)
        return records[offset:offset + limit]

    def _pull_data(self, key, records, body):
        if not self.pages:
            data = records[:self.row_limit]
            self.after_rows()
            return {"data": data}
        wanted = [record for record in records
                  if record[key] in body.get("ids", [record[key]])
                  and ("id_start" not in body or record[key] >= body["id_start"])
                  and ("id_end" not in body or record[key] <= body["id_end"])
                  and ("after" not in body or record[key] > int(body["after"][key]))]
        assert ("after" in body) == (body.get("cursor") == "signed")
        data = wanted[:self.row_limit]
        answer = {"data": data, "has_more": data != wanted,
                  "filtered": bool(body.keys() & {"ids", "id_start", "id_end"})}
        if answer["has_more"]:
            answer |= {"truncated": True, "next_after": {key: str(data[-1][key])}, "cursor": "signed"}
        return answer

    def _open_socket(self, handler, code):
        if code != self._code:
            return self._reply(handler, 403, "Invalid code", "text/plain")
        self._code = None
        key = handler.headers["Sec-WebSocket-Key"] + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
        handler.wfile.write(b"HTTP/1.1 101 Switching Protocols\r\nupgrade: websocket\r\n"
                            b"connection: Upgrade\r\n"
                            b"sec-websocket-accept: %s\r\n\r\n" % b64encode(sha1(key.encode()).digest()))
        channel = Channel(handler.connection, ConnectionType.SERVER)
        self.open_sockets += 1
        while frame := channel.receive():
            _, ref, topic, event, payload = frame
            self.requests.append(event)
            if (event, self.release) == ("request:schema", "0.1.0"):
                break
            if event.startswith("request:") and topic == f"transfer:{CODE}":
                what = event.removeprefix("request:")
                channel.send(None, None, topic, f"response:{what}",
                             {"ref": payload["ref"]} | self._response(what, payload))
            else:
                status = "ok" if topic in (f"transfer:{CODE}", "phoenix") else "error"
                channel.send(None, ref, topic, "phx_reply", {"status": status, "response": {}})
        self.open_sockets -= 1

    def _response(self, what, payload):
        columns, records = self.tables.get(payload.get("table"), ({}, []))
        if what == "tables":
            return {"tables": [{"name": name, "estimated_count": 0} for name in self.tables]}
        if what == "schema":
            return {"schema": self._schema(columns, "name", "type", True)}
        if what == "count":
            return {"count": len(records)}
        if what == "records" and self.pages:
            key = next(iter(columns))
            rest = ([record for record in records if record[key] > int(payload["after"][key])]
                    if "after" in payload else records[payload["offset"]:])
            page = rest[:payload["limit"]]
            return {"records": page, "has_more": len(page) == payload["limit"]} | (
                {"next_after": {key: str(page[-1][key])}} if page else {})
        if what == "records":
            page = self._page(records, payload["offset"], min(payload["limit"], self.row_limit))
            return {"records": page, "offset": payload["offset"], "has_more": len(page) == payload["limit"]}
        return {"capabilities": {"version": "1.0.0", "phoenix_kit_version": self.release}}
