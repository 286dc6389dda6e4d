"""Who may make a connection to a plain server, what it may use to log in, and where its password shows."""

import socket
from contextlib import ExitStack

import pytest

from harness import Pair, Server, counts, refused
from harness.certificates import Certificate
from harness.jobs import NOTES, THREE_NOTES
from harness.plain import address_of

PASSWORD = "s3cr/t@pass"
RULES = """
    host all postgres,trusted 127.0.0.1/32 trust
    hostssl all certified 127.0.0.1/32 cert
    host all all 127.0.0.1/32 scram-sha-256"""


@pytest.fixture(scope="module")
def authority(installation):
    certificate = Certificate.make("authority")
    return certificate, certificate.write(installation.new_folder("authority"))[0]


def write_private(installation, certificate):
    files = certificate.write(installation.new_folder("keys"))
    installation.run_as_server("install", "-m", "600", files[1], files[1].with_name("private.key"))
    return files[0], files[1].with_name("private.key")


@pytest.fixture(scope="module")
def managed(installation, authority):
    """A database on a server without the extension, which speaks TLS and asks for passwords."""
    certificate, key = write_private(installation, Certificate.make("managed", authority[0]))
    rules = installation.new_folder("rules") / "pg_hba.conf"
    rules.write_text(RULES)
    rules.chmod(0o644)
    with Server(installation, "managed", {"shared_preload_libraries": "", "ssl": "on", "hba_file": rules,
                                          "ssl_cert_file": certificate, "ssl_key_file": key,
                                          "ssl_ca_file": authority[1]}) as server:
        database = server.create_database(extension=False)
        database.run(f"""{NOTES}; {THREE_NOTES}; GRANT SELECT ON note TO PUBLIC;
                         CREATE ROLE reader LOGIN PASSWORD '{PASSWORD}';
                         CREATE ROLE trusted LOGIN; CREATE ROLE certified LOGIN""")
        yield database


def admin_of(receiver):
    receiver.run(f"""{NOTES}; CREATE ROLE dba LOGIN; ALTER TABLE note OWNER TO dba;
                     SELECT sync_grant('dba', 'admin')""")
    return receiver.session("dba")


@pytest.fixture
def dba(receiver):
    """A session of an admin who is no superuser."""
    return admin_of(receiver)


def pulls(receiver):
    return sum(counts(receiver.call("sync_pull", "src", "note"))["note"]) == 3


def test_only_an_admin_connects_and_others_pull_if_they_are_let(managed, receiver, dba):
    receiver.run("CREATE ROLE app LOGIN; GRANT ALL ON note TO app; SELECT sync_grant('app', 'pull')")
    app = receiver.session("app")
    with refused(None, "permission denied"):
        app.call("sync_connect", "src", address_of(managed, password=PASSWORD))
    dba.call("sync_connect", "src", address_of(managed), password=PASSWORD)
    assert pulls(app)


def test_the_password_is_in_no_view_message_or_log(managed, receiver, dba):
    with_password = address_of(managed, password=PASSWORD)
    said = []
    for reason, function, *arguments in [
            ("invalid_argument", "sync_connect", "src", address_of(managed).replace("@", f":{PASSWORD}@")),
            ("invalid_argument", "sync_connect", "src", with_password + "?colour=red"),
            ("invalid_argument", "sync_connect", with_password, with_password),
            ("invalid_argument", "sync_create_connection", "src", with_password),
            ("connection_not_found", "sync_pull", with_password, "note"),
            ("site_not_found", "sync_connect", "src", with_password + "_gone"),
            ("invalid_password", "sync_connect", "src", address_of(managed, password=PASSWORD + "!"))]:
        with refused(reason) as refusal:
            dba.call(function, *arguments)
        said.append(refusal)
    (made,) = dba.call("sync_connect", "src", f"{managed.conninfo} user=reader password='{PASSWORD}'")
    assert (made.site_url, made.status, made.has_download_password) == (address_of(managed), "active", True)
    dba.call("sync_update_connection", "src", site_url=address_of(managed, password=PASSWORD + "!"))
    with refused("invalid_password") as refusal:
        pulls(dba)
    dba.call("sync_connect", "src", with_password)
    assert pulls(dba)

    for view in receiver.column("SELECT viewname FROM pg_views WHERE viewname ^@ 'sync_'"):
        said += receiver.rows(f"TABLE {view}")
    assert "s3cr" not in f"{said} {refusal} {dba.notices} {receiver.server.unchecked_log()}"


def test_only_a_superusers_connection_gets_in_without_a_password(managed, receiver, dba):
    trusted = address_of(managed, "trusted")
    with refused("permission_denied", "must log in with a password"):
        dba.call("sync_connect", "src", trusted)
    with refused("permission_denied", "did not ask for the password"):
        dba.call("sync_connect", "src", trusted, password="unused")

    receiver.call("sync_connect", "src", trusted)
    assert pulls(dba)
    with refused("permission_denied", "to change connection"):
        dba.call("sync_update_connection", "src", site_url=address_of(managed, "postgres"))
    receiver.call("sync_update_connection", "src", run_as="dba")
    with refused("permission_denied", "must log in with a password"):
        pulls(receiver)


def test_only_a_superusers_connection_names_files(installation, authority, managed, receiver, dba):
    certificate, key = write_private(installation, Certificate.make("certified", authority[0]))
    certified = f"{address_of(managed, 'certified')}?sslcert={certificate}&sslkey={key}"
    for address, words in [(certified, "sslcert"), (f"{address_of(managed)}?passfile={key}", "passfile"),
                           (f"postgresql://reader@/db?host={key.parent}", "Unix socket"),
                           (address_of(managed).replace("reader@", ""), "user")]:
        with refused("permission_denied", "only a superuser's", words):
            dba.call("sync_connect", "src", address, password=PASSWORD)
    dba.call("sync_connect", "own", address_of(managed), password=PASSWORD)
    with refused("permission_denied", "sslcert"):
        dba.call("sync_update_connection", "own", site_url=certified)

    receiver.call("sync_connect", "src", certified)
    assert pulls(receiver)


@pytest.mark.parametrize("option", ["service=x", "replication=database", "sslpassword=x"])
def test_some_options_are_for_nobody(managed, receiver, option):
    with refused("invalid_argument", option.partition("=")[0]):
        receiver.call("sync_connect", "src", f"{address_of(managed, 'trusted')}?{option}")


def test_the_servers_environment_is_not_used(authority, managed, new_server, monkeypatch):
    variables = {"PGPASSWORD": PASSWORD, "PGOPTIONS": "-c no_such_setting=1", "LC_ALL": "C"}
    with monkeypatch.context() as patch:
        patch.setattr("harness.installation.clean_environment", lambda: variables | {"PATH": "/usr/bin:/bin"})
        receiver = new_server({"peersync.ca_file": authority[1]}).create_database()
    dba = admin_of(receiver)
    with refused("invalid_password"):
        receiver.call("sync_connect", "src", address_of(managed))
    dba.call("sync_connect", "src", address_of(managed) + "?sslmode=verify-full", password=PASSWORD)
    assert pulls(dba)
    with refused("certificate_refused", "localhost"):
        dba.call("sync_connect", "other", f"{address_of(managed)}?sslmode=verify-full&host=localhost"
                 f"&hostaddr={managed.server.host}", password=PASSWORD)


def test_a_silent_host_is_given_up_or_passed_over(managed, receiver):
    host = managed.server.host
    with ExitStack() as cleanup:
        silent = cleanup.enter_context(socket.create_server((host, 0), backlog=0))
        port = silent.getsockname()[1]
        connecting = receiver.in_background(
            lambda: receiver.call("sync_connect", "src", address_of(managed, "trusted", port=port)))
        cleanup.enter_context(silent.accept()[0])
        receiver.cancel()
        with refused(None, "user request"):
            connecting.result()

        # Once its queue is full, the socket answers no further connection.
        cleanup.enter_context(socket.create_connection((host, port)))
        with refused("peer_unreachable", "in time"):
            receiver.call("sync_connect", "src",
                          address_of(managed, "trusted", port=port) + "?connect_timeout=1")
        both = address_of(managed, "trusted").replace("@", f"@{host}:{port},") + "?connect_timeout=1"
        assert receiver.call("sync_connect", "src", both)[0].site_url == both


def test_a_site_moves_in_one_statement_but_never_becomes_a_plain_server(managed, new_server, receiver):
    server = new_server({"peersync.tls": "on"})
    pair = Pair(server.create_database(), receiver).connect()
    pair.set_up(NOTES, sender=THREE_NOTES)
    pin = pair.sender.value("SELECT sync_get_config() ->> 'certificate_pin'")
    moved = f"https://localhost:{server.sync_port}/{pair.sender.name}"
    with refused("connection_exists", "sync_update_connection"):
        receiver.call("sync_connect", "src", moved, token=pair.token)
    receiver.call("sync_update_connection", "src", site_url=moved)
    assert f"{moved}#pin={pin}" in receiver.notices[-1]
    receiver.call("sync_update_connection", "src", site_url=f"{moved}#pin={pin}")
    assert pulls(receiver)

    with refused("invalid_argument", "sync_connect"):
        receiver.call("sync_update_connection", "src", site_url=address_of(managed))
    receiver.call("sync_connect", "plain", address_of(managed, "trusted"))
    with refused("invalid_argument", "plain PostgreSQL server"):
        receiver.call("sync_update_connection", "plain", site_url=moved)
