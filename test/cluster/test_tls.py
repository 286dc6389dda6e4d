"""TLS on the listener, and the client's checks of it."""

import re
import socket
import ssl
from contextlib import closing

import pytest
from phoenix_kit_sender import CODE, PhoenixKitSender

from harness import Pair, counts, fetch, refused, wait_until
from harness.certificates import Certificate

WRONG_PIN = "A" * 43


@pytest.fixture
def folder(installation):
    return installation.new_folder("certificates")


def serving(certificate, folder):
    certificate_file, key_file = certificate.write(folder)
    return {"peersync.tls": "on", "peersync.tls_cert_file": certificate_file,
            "peersync.tls_key_file": key_file}


@pytest.fixture
def websocket_over_tls(new_server, folder):
    """A receiver, and the PhoenixKit sender to which it has a WebSocket. The file ca.crt vouches for that."""
    authority = Certificate.make("authority")
    # The first heartbeat is due after 20 s.
    receiver = new_server({"peersync.ca_file": authority.write(folder, "ca")[0],
                           "peersync.stall_timeout": "1min"}).create_database()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*Certificate.make("site", authority).write(folder))
    notes = {"note": ({"id": "bigint", "body": "text"}, [{"id": n, "body": "x" * 5000} for n in range(300)])}
    with closing(PhoenixKitSender(notes, pages=False, tls=tls)) as sender:
        receiver.call("sync_connect", "kit", sender.url, code=CODE)
        yield receiver, sender
        receiver.server.stop()


def config(database):
    return database.value("SELECT sync_get_config()")


def url_and_token(sender):
    (created,) = sender.call("sync_create_connection", "dst", approve=True)
    return config(sender)["site_url"], created.token


def test_an_invite_carries_the_pin_of_a_certificate_that_is_made_once(new_server, receiver):
    server = new_server({"peersync.tls": "on"})
    pair = Pair(server.create_database(), receiver).connect()
    assert receiver.value("SELECT site_url FROM sync_connections").startswith("https://127.0.0.1:")
    assert (server.data_directory / "pg_peersync.pem").stat().st_mode & 0o777 == 0o600
    server.restart()
    server.wait_until_serving()
    assert receiver.call("sync_connect", "src", pair.invite)[0].status == "active"


def test_a_connection_takes_the_new_invite_of_a_site_that_has_turned_tls_on(new_server, receiver):
    sender = Pair(new_server().create_database(), receiver).connect().sender
    sender.server.reload({"peersync.tls": "on"})
    wait_until(lambda: config(sender)["certificate_pin"])
    (renewed,) = sender.call("sync_regenerate_token", "dst")
    assert receiver.call("sync_connect", "src", renewed.invite)[0].site_url.startswith("https://")


def test_beyond_loopback_the_default_is_tls(new_server, receiver):
    server = new_server({"peersync.listen_addresses": "*"})
    sender = server.create_database()
    assert config(sender)["site_url"].startswith("https://") and config(sender)["certificate_pin"]
    sender.call("sync_enable", f"https://127.0.0.1:{server.sync_port}/{sender.name}")
    Pair(sender, receiver).connect()
    assert fetch(f"{server.url}/{sender.name}/sync/api/status").status == 200


def test_a_table_larger_than_every_buffer_arrives_over_tls(new_server, receiver):
    pair = Pair(new_server({"peersync.tls": "on"}).create_database(), receiver).connect()
    pair.set_up("CREATE TABLE t (id int PRIMARY KEY, noise text)", sender="""
        INSERT INTO t SELECT i, (SELECT string_agg(md5(i || ' ' || j), '') FROM generate_series(1, 50) j)
        FROM generate_series(1, 10000) i""")
    pair.pull()
    pair.assert_same("t")


def test_tls_is_ended_properly_and_a_failed_handshake_is_told_why(new_server):
    server = new_server({"peersync.tls": "on"})
    server.wait_until_serving()
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    tls.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF

    def connect():
        connection = socket.create_connection((server.host, server.sync_port), timeout=30)
        return tls.wrap_socket(connection, suppress_ragged_eofs=False)

    with connect() as client:
        client.sendall(b"GET /nothing HTTP/1.0\r\n\r\n")
        assert b"unknown_route" in client.makefile("rb").read()

    # The certificate's key is no RSA key.
    tls.maximum_version = ssl.TLSVersion.TLSv1_2
    tls.set_ciphers("aRSA")
    with pytest.raises(ssl.SSLError, match="alert handshake failure"):
        connect()


def test_plain_http_is_told_to_use_tls(new_server):
    sender = new_server({"peersync.tls": "on"}).create_database()
    assert fetch(f"{sender.server.url}/{sender.name}/sync/api/status").refusal == (400, "tls_required")


def test_tls_to_a_plain_listener_says_what_to_check(sender, receiver):
    url, token = url_and_token(sender)
    with refused("peer_unreachable", "speaks TLS"):
        receiver.call("sync_connect", "src", url.replace("http:", "https:"), token=token)


def test_a_failed_check_prints_how_to_pass_the_pin(new_server, receiver):
    sender = new_server({"peersync.tls": "on"}).create_database()
    url, token = url_and_token(sender)
    with refused("certificate_refused", "not trusted") as refusal:
        receiver.call("sync_connect", "src", url, token=token)
    pinned = re.search(r"https://\S+", refusal.hint)[0]
    assert pinned == f"{url}#pin={config(sender)['certificate_pin']}"
    assert receiver.call("sync_connect", "src", pinned, token=token)[0].status == "active"

    # The connection that the right pin opened is still there, and must not be lent to these.
    with refused("certificate_refused", "does not match its pin"):
        receiver.call("sync_connect", "other", f"{url}#pin={WRONG_PIN}", token=token)
    with refused("certificate_refused", "not trusted"):
        receiver.call("sync_connect", "other", url, token=token)


def test_an_expired_certificate_is_refused_even_with_its_pin(new_server, receiver, folder):
    sender = new_server(serving(Certificate.make("old", days_left=-1), folder)).create_database()
    (created,) = sender.call("sync_create_connection", "dst", approve=True)
    for _ in range(2):
        with refused("certificate_refused", "has expired"):
            receiver.call("sync_connect", "src", created.invite)


def test_a_ca_vouches_for_a_certificate_that_a_reload_renews(new_server, folder):
    authority = Certificate.make("authority")
    receiver = new_server({"peersync.ca_file": authority.write(folder, "ca")[0]}).create_database()
    server = new_server(serving(Certificate.make("old", authority, days_left=-1), folder))
    sender = server.create_database()
    url, token = url_and_token(sender)
    assert config(sender)["certificate_pin"] is None

    def outcome():
        try:
            return receiver.call("sync_connect", "src", url, token=token)[0].status
        except Exception as error:
            return str(error)

    assert "has expired" in outcome()
    server.reload(serving(Certificate.make("another host's", authority, address="127.0.0.2"), folder))
    wait_until(lambda: "not trusted" in outcome())
    server.reload(serving(Certificate.make("new", authority), folder))
    wait_until(lambda: outcome() == "active")
    with refused("certificate_refused", "does not match its pin"):
        receiver.call("sync_connect", "other", f"{url}#pin={WRONG_PIN}", token=token)


def test_a_reload_ends_the_trust_in_a_removed_ca_on_open_connections(new_server, folder):
    authority = Certificate.make("authority")
    receiver = new_server({"peersync.ca_file": authority.write(folder, "ca")[0]}).create_database()
    sender = new_server(serving(Certificate.make("site", authority), folder)).create_database()
    Pair(sender, receiver).connect()
    receiver.call("sync_list_tables", "src")

    Certificate.make("another authority").write(folder, "ca")
    receiver.server.reload({})
    with refused("certificate_refused", "not trusted"):
        wait_until(lambda: receiver.call("sync_list_tables", "src") is None, timeout=10)


def test_a_large_answer_on_a_websocket_waits_for_no_heartbeat(websocket_over_tls):
    receiver, _ = websocket_over_tls
    receiver.run("SET statement_timeout = '15s'")
    assert counts(receiver.call("sync_pull", "kit", "note", create_missing=True)) == {"note": (300, 0, 0, 0)}


def test_a_reload_ends_a_websocket_only_if_its_ca_was_removed(websocket_over_tls, folder):
    receiver, sender = websocket_over_tls
    port = f":{receiver.server.sync_port}"
    receiver.server.reload({"peersync.listen_addresses": "localhost"})
    wait_until(lambda: f"localhost{port}" in receiver.server.log())
    assert len(receiver.call("sync_list_tables", "kit")) == 1

    Certificate.make("another authority").write(folder, "ca")
    receiver.server.reload({})
    wait_until(lambda: sender.open_sockets == 0)


def test_a_certificate_that_cannot_be_read_leaves_the_last_one_serving(new_server, receiver, folder):
    server = new_server(serving(Certificate.make("good"), folder))
    sender = server.create_database()
    server.reload({"peersync.tls_key_file": Certificate.make("other").write(folder, "other")[1]})
    wait_until(lambda: "could not load the certificate's key" in server.log())
    Pair(sender, receiver).connect()


def test_without_its_certificate_nothing_is_served(new_server):
    database = new_server({"peersync.tls": "on", "peersync.tls_cert_file": "missing.crt"}).create_database()
    assert config(database)["listener"]["problem"] == (
        'could not load the certificate "missing.crt": No such file or directory')
    with pytest.raises(ConnectionRefusedError):
        fetch(database.server.url)
