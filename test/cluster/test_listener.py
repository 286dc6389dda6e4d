"""The listener as any HTTP client finds it: paths, bodies, limits and settings."""

import json
import resource
import select
import socket
from contextlib import ExitStack
from http.client import HTTPConnection
from itertools import chain, repeat

import pytest

from harness import Pair, counts, credential_of, fetch, reserve_port, wait_until
from harness.memory import figure_of, footprint_of, network_worker, peak_private_memory

MEBIBYTE = 1 << 20


def status_of(database):
    return fetch(f"{database.server.url}/{database.name}/sync/api/status")


def connect(server, source="127.0.0.1"):
    return socket.create_connection((server.host, server.sync_port), timeout=30, source_address=(source, 0))


def exchange(server, request: bytes) -> bytes:
    """All that the server says before it closes."""
    with connect(server) as client:
        client.sendall(request)
        return client.makefile("rb").read()


def closed_among(clients):
    poll = select.poll()
    for client in clients:
        poll.register(client, select.POLLIN)
    return len(poll.poll(0))


@pytest.fixture
def many_sockets():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (limits[1], limits[1]))
    with ExitStack() as sockets:
        yield sockets
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.fixture
def served(sender):
    sender.server.wait_until_serving()
    return sender


def test_each_database_is_served_under_its_name(sender_server):
    sender_server.create_database("Größe und/mehr")
    sender_server.create_database("sync", enabled=False)
    for path, enabled in [("/Gr%C3%B6%C3%9Fe%20und%2Fmehr", True), ("/sync", False),
                          ("/sync/phoenix_kit", False)]:
        assert fetch(f"{sender_server.url}{path}/sync/api/status").json["enabled"] is enabled


def test_a_missing_database_reads_like_one_without_the_extension(served):
    missing, bare, template = (fetch(f"{served.server.url}/{name}/sync/api/status")
                               for name in ("nowhere", "postgres", "template1"))
    assert missing.refusal == (404, "site_not_found")
    assert missing.body == bare.body == template.body


def test_a_url_without_a_database_reaches_the_default_one(new_server):
    server = new_server({"peersync.database": "shop"})
    server.create_database("shop")
    for prefix in ("", "/phoenix_kit"):
        assert fetch(f"{server.url}{prefix}/sync/api/status").json["enabled"]


def test_a_body_may_have_a_byte_order_mark_and_come_in_chunks(pair):
    body = b"\xef\xbb\xbf" + json.dumps({"auth_token_hash": credential_of(pair.token)}).encode()
    url = f"{pair.sender.server.url}/{pair.sender.name}/sync/api/get-connection-status"
    assert fetch(url, iter([body[:2], body[2:40], body[40:]])).json["status"] == "active"


def test_a_target_may_be_in_absolute_form(served):
    request = f"GET {served.server.url}/{served.name}/sync/api/status HTTP/1.0\r\n\r\n"
    assert exchange(served.server, request.encode()).startswith(b"HTTP/1.1 200")


def test_requests_sent_ahead_are_answered_in_order(served):
    requests = (f"GET /{served.name}/sync/api/status HTTP/1.1\r\n\r\n"
                "GET /nowhere/sync/api/status HTTP/1.1\r\n\r\n"
                f"GET /{served.name}/sync/api/status HTTP/1.0\r\n\r\n")
    answers = exchange(served.server, requests.encode()).split(b"HTTP/1.1 ")[1:]
    assert [answer[:3] for answer in answers] == [b"200", b"404", b"200"]


def test_a_client_that_asks_first_is_told_to_continue(served):
    with connect(served.server) as client:
        client.sendall(b"POST /sync/api/x HTTP/1.1\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n")
        assert client.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"


@pytest.mark.parametrize("request_text, status, reason", [
    (b"SELECT 1;\r\n\r\n", 400, "protocol_violation"),
    (b"GET /favicon.ico HTTP/1.1\r\n\r\n", 404, "unknown_route"),
    (b"DELETE /sync/api/status HTTP/1.1\r\n\r\n", 405, "wrong_method"),
    (b"GET /sync/api/status HTTP/1.1\r\nX: " + b"x" * 20_000, 413, "request_too_large"),
    (b"POST /sync/api/x HTTP/1.1\r\nContent-Length: 17000000\r\n\r\n" + b"x" * MEBIBYTE, 413,
     "request_too_large"),
    (b"POST /sync/api/x HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nX: %s\r\n\r\n" % (b"x" * 70_000),
     413, "request_too_large"),
], ids=["not http", "path", "method", "header", "body", "trailer"])
def test_a_bad_request_is_refused_with_its_reason(served, request_text, status, reason):
    head, body = exchange(served.server, request_text).split(b"\r\n\r\n")
    assert (int(head.split()[1]), json.loads(body)["error_code"]) == (status, reason)


def test_a_bad_message_on_the_local_channel_ends_only_its_connection(new_server):
    server = new_server()
    database = server.create_database()
    worker = network_worker(database)
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(30)
        client.connect(str(server.data_directory / "pg_stat_tmp/pg_peersync.sock"))
        client.sendall(bytes(5))  # A call whose payload is missing.
        assert client.recv(1) == b""
    wait_until(lambda: "ended a connection after an error" in server.log())
    assert status_of(database).status == 200
    assert network_worker(database) == worker


def test_json_has_limits_that_hold_before_the_token_is_known(served):
    url = f"{served.server.url}/{served.name}/sync/api/stream/tables"

    def refuse_each():
        assert fetch(url, b"[" * 64 + b"]" * 64).refusal == (400, "missing_fields")
        assert "64 levels" in fetch(url, b"[" * 65 + b"]" * 65).json["error"]
        assert fetch(url, b"[" + b"0," * 499_999 + b"0]").refusal == (400, "missing_fields")
        assert fetch(url, b"[" + b"{}," * 5_000_000 + b"0]").refusal == (413, "request_too_large")

    assert peak_private_memory([served.server], refuse_each)[0] < 300 * MEBIBYTE


def test_a_length_that_is_only_claimed_takes_no_memory(served, many_sockets):
    def address_space():
        return figure_of(network_worker(served), "VmSize") * 1024

    before = address_space()
    for _ in range(100):
        client = many_sockets.enter_context(connect(served.server))
        client.sendall(b"POST /sync/api/x HTTP/1.1\r\nContent-Length: %d\r\n\r\n{" % (16 * MEBIBYTE))
    assert status_of(served).status == 200
    assert address_space() - before < 100 * MEBIBYTE


def test_large_bodies_share_a_budget_that_small_ones_pass(served, many_sockets):
    clients = [many_sockets.enter_context(connect(served.server)) for _ in range(5)]
    for client in clients:
        client.sendall(b"POST /sync/api/x HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % (16 * MEBIBYTE))
        client.sendall(bytes(15 * MEBIBYTE))
    (refused,), _, _ = select.select(clients, [], [], 30)
    assert refused.recv(12) == b"HTTP/1.1 503"
    assert status_of(served).status == 200


def test_idle_sockets_give_way_at_the_limit_for_an_address(served, many_sockets):
    clients = [many_sockets.enter_context(connect(served.server)) for _ in range(500)]
    for client in clients[250:]:
        client.sendall(b"GET /syn")
    assert status_of(served).status == 200
    assert closed_among(clients) == 251


def test_status_and_a_pull_pass_500_idle_and_trickling_sockets(pair, many_sockets):
    pair.set_up("CREATE TABLE t (id int PRIMARY KEY)", sender="INSERT INTO t SELECT generate_series(1, 5000)")
    clients = [many_sockets.enter_context(connect(pair.sender.server, f"127.0.0.{2 + n % 4}"))
               for n in range(500)]
    pull = pair.receiver.in_background(pair.pull)
    request = chain(b"GET /sync/api/status HTTP/1.1\r\nX: ", repeat(ord("x")))

    def trickle():
        byte = bytes([next(request)])
        for client in clients[250:]:
            client.sendall(byte)
        assert status_of(pair.sender).status == 200
        return pull.done()

    wait_until(trickle)
    assert counts(pull.result()) == {"t": (5000, 0, 0, 0)}
    assert closed_among(clients) == 0


def test_idle_sockets_give_way_at_the_limit_for_all(new_server, many_sockets):
    database = new_server().create_database()
    clients = [many_sockets.enter_context(connect(database.server, f"127.0.0.{2 + n % 10}"))
               for n in range(1100)]
    assert status_of(database).status == 200
    assert closed_among(clients) == 101


def test_a_request_that_never_ends_is_cut_off(new_server):
    server = new_server({"peersync.stall_timeout": "200ms"})
    server.wait_until_serving()
    assert exchange(server, b"") == b""
    assert exchange(server, b"POST /sync/api/x HTTP/1.1\r\nContent-Length: 9\r\n\r\n{") == b""


def test_a_trickle_earns_no_time(new_server):
    server = new_server({"peersync.stall_timeout": "500ms"})
    server.wait_until_serving()
    with connect(server) as client, pytest.raises(ConnectionError):
        client.sendall(b"POST /sync/api/x HTTP/1.1\r\nContent-Length: 9999\r\n\r\n")
        wait_until(lambda: client.sendall(b" "), timeout=10)


def test_memory_and_descriptors_stay_flat(new_server):
    database = new_server().create_database()
    process = network_worker(database)

    def footprint_after(connections):
        for _ in range(connections):
            client = HTTPConnection(database.server.host, database.server.sync_port)
            for _ in range(10):
                client.request("GET", f"/{database.name}/sync/api/status")
                assert client.getresponse().read().startswith(b'{"success":true')
            client.close()
        return footprint_of(process)

    memory, descriptors = footprint_after(20)
    memory_later, descriptors_later = footprint_after(200)
    assert memory_later - memory < 200
    assert descriptors_later - descriptors < 5


def test_with_the_port_taken_the_site_says_why_and_still_calls_peers(new_server, sender):
    with reserve_port() as squatter:
        squatter.listen()
        port = squatter.getsockname()[1]
        server = new_server({"peersync.port": port})
        receiver = server.create_database()
        assert "Address already in use" in json.dumps(receiver.value("SELECT sync_get_config()"))
        wait_until(lambda: f"could not listen on 127.0.0.1 port {port}" in server.log())
        (created,) = sender.call("sync_create_connection", "dst", approve=True)
        assert receiver.call("sync_connect", "src", created.invite)[0].status == "active"

    server.reload({})
    wait_until(lambda: f"listening at http://127.0.0.1:{port}" in server.log())
    assert fetch(f"http://127.0.0.1:{port}/{receiver.name}/sync/api/status").status == 200


def test_an_empty_listen_addresses_serves_nothing_until_a_reload(new_server):
    server = new_server({"peersync.listen_addresses": ""})
    database = server.create_database()
    assert "listen_addresses is empty" in json.dumps(database.value("SELECT sync_get_config()"))
    with pytest.raises(ConnectionRefusedError):
        status_of(database)
    server.reload({"peersync.listen_addresses": " LocalHost , 127.0.0.1"})
    server.wait_until_serving()
    assert status_of(database).status == 200


def test_only_a_trusted_proxy_may_name_the_client(new_server, receiver):
    server = new_server()
    pair = Pair(server.create_database(), receiver).connect()
    pair.sender.call("sync_update_connection", "dst", ip_whitelist=["192.0.2.7"])

    def status_as(forwarded_for):
        return fetch(f"{server.url}/{pair.sender.name}/sync/api/get-connection-status",
                     {"auth_token_hash": credential_of(pair.token)},
                     {"X-Forwarded-For": forwarded_for}).status

    assert status_as("192.0.2.7") == 403
    server.reload({"peersync.trusted_proxies": "127.0.0.0/8"})
    wait_until(lambda: status_as("192.0.2.7") == 200)
    assert status_as("192.0.2.7, 198.51.100.1") == 403
