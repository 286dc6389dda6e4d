"""Calls to peers: where they may go, by which way, and how long they wait."""

import re
import time

from harness import PROJECT, Pair, fetch, refused, reserve_port
from harness.certificates import Certificate
from harness.nginx import needs_nginx, nginx
from harness.web import respond, web_server


def not_loopback_by_name(sender):
    """0.0.0.0 reaches this machine, so nothing is sent elsewhere even if a guard fails."""
    return f"http://0.0.0.0:{sender.server.sync_port}/{sender.name}"


def test_a_url_is_taken_as_people_type_it(pair):
    port, name = pair.sender.server.sync_port, pair.sender.name
    for typed in (f" HTTP://LocalHost:{port}/{name}/\n", f"localhost:{port}/{name}/phoenix_kit",
                  f"http://localhost:{port}//{name}/sync/api/status"):
        (connection,) = pair.receiver.call("sync_connect", "typed", typed, token=pair.token)
        assert connection.site_url == f"http://localhost:{port}/{name}"


def test_a_redirect_is_not_followed(pair):
    target = f"{pair.sender.server.url}/{pair.sender.name}/sync/api/status"
    with web_server(lambda handler: respond(handler, 307, Location=target)) as url:
        with refused("protocol_violation", "307", "Redirects are not followed"):
            pair.receiver.call("sync_connect", "moved", url, token=pair.token)


def test_an_answer_that_is_cut_short_is_a_lost_connection(receiver):
    with web_server(lambda handler: respond(handler, 200, b"{", Content_Length=100)) as url:
        with refused("connection_lost", url):
            receiver.call("sync_connect", "cut", url, token="any")


def test_a_post_whose_answer_is_lost_is_not_sent_again(sender, receiver):
    losses = ["/api/stream/rows"]

    def forward(handler):
        body = handler.rfile.read(int(handler.headers["Content-Length"] or 0))
        answer = fetch(sender.server.url + handler.path, body or None)
        if losses and handler.path.endswith(losses[0]):
            losses.clear()
            handler.close_connection = True
        else:
            handler.protocol_version, handler.close_connection = "HTTP/1.1", False
            respond(handler, answer.status, answer.body, Content_Type=answer.headers["Content-Type"])

    with web_server(forward) as proxy:
        sender.call("sync_enable", f"{proxy}/{sender.name}")
        pair = Pair(sender, receiver).connect(max_downloads=5)
        pair.set_up("CREATE TABLE t (id int PRIMARY KEY)", sender="INSERT INTO t VALUES (1)")
        with refused("connection_lost", "closed before the answer"):
            pair.pull()
        assert sender.value("SELECT downloads_used FROM sync_connections") == 1
        pair.pull()
        assert sender.value("SELECT downloads_used FROM sync_connections") == 2
    pair.assert_same("t")


def test_a_peer_that_says_nothing_is_given_up(new_server):
    server = new_server({"peersync.stall_timeout": "1s", "peersync.connect_timeout": "200ms"})
    receiver = server.create_database()
    with reserve_port() as silent:
        silent.listen()
        place = f"127.0.0.1:{silent.getsockname()[1]}"
        with refused("peer_unreachable", "peersync.stall_timeout"):
            receiver.call("sync_connect", "silent", f"http://{place}", token="any")
        with refused("peer_unreachable", "peersync.connect_timeout"):
            receiver.call("sync_connect", "silent", f"https://{place}", token="any")


def test_statement_timeout_ends_a_call_and_hangs_up(receiver):
    with reserve_port() as silent:
        silent.listen()
        receiver.run("SET statement_timeout = '300ms'")
        asked = time.monotonic()
        with refused(None, "statement timeout"):
            receiver.call("sync_connect", "silent", f"http://127.0.0.1:{silent.getsockname()[1]}",
                          token="any")
        with silent.accept()[0] as call:
            assert call.makefile("rb").read().startswith(b"GET /sync/api/status")
        assert time.monotonic() - asked < 3


def test_plain_http_beyond_loopback_needs_the_setting(new_server, pair):
    with refused("destination_refused", "peersync.allow_plain_http"):
        pair.receiver.call("sync_connect", "plain", not_loopback_by_name(pair.sender), token=pair.token)
    trusting = new_server({"peersync.allow_plain_http": "on"}).create_database()
    trusting.call("sync_connect", "plain", not_loopback_by_name(pair.sender), token=pair.token)


def test_the_proxy_variables_are_honoured_except_for_loopback(new_server, pair, monkeypatch):
    seen = []

    def forward(handler):
        seen.append(handler.path)
        answer = fetch(handler.path, handler.rfile.read(int(handler.headers["Content-Length"] or 0)) or None)
        respond(handler, answer.status, answer.body)

    with web_server(forward) as proxy:
        monkeypatch.setenv("http_proxy", proxy)
        monkeypatch.setenv("no_proxy", "")
        receiver = new_server({"peersync.allow_plain_http": "on"}).create_database()
        receiver.call("sync_connect", "direct", pair.invite)
        assert seen == []
        receiver.call("sync_connect", "proxied", not_loopback_by_name(pair.sender), token=pair.token)
        assert seen[0] == f"{not_loopback_by_name(pair.sender)}/sync/api/status"


@needs_nginx
def test_a_pull_through_nginx_as_the_docs_set_it_up(new_server, installation):
    folder = installation.new_folder("certificates")
    certificate, key = Certificate.make("proxy").write(folder)
    server = new_server({"peersync.tls": "off", "peersync.trusted_proxies": "127.0.0.2"})
    receiver = new_server({"peersync.ca_file": certificate}).create_database()
    pair = Pair(server.create_database("shop"), receiver)
    pair.both("CREATE TABLE t (id int PRIMARY KEY, note text)")
    pair.sender.run("INSERT INTO t SELECT i, md5(i::text) FROM generate_series(1, 100000) i")

    with reserve_port() as reservation:
        port = reservation.getsockname()[1]
        block = re.search(r"```nginx\n(.*?)```", (PROJECT / "docs/network.md").read_text(), re.DOTALL)[1]
        for theirs, ours in [("listen 443", f"listen 127.0.0.1:{port}"), (":7432", f":{server.sync_port}"),
                             ("/etc/ssl/example.crt", str(certificate)), ("/etc/ssl/example.key", str(key)),
                             # So that the proxy's address differs from the client's.
                             ("proxy_pass", "proxy_bind 127.0.0.2; proxy_pass")]:
            assert theirs in block
            block = block.replace(theirs, ours)
        with nginx(installation, block):
            pair.sender.call("sync_enable", f"https://127.0.0.1:{port}/data/shop")
            pair.connect().pull()

    pair.assert_same("t")
    assert pair.sender.column("SELECT host(requester_ip) FROM sync_transfers") == ["127.0.0.1"]
