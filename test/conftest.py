"""Fixtures. Each pytest process has two servers; each test has its own databases and roles in them."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest

from harness import Installation, Pair, Server

# How xdist's processes learn of the installation that their parent has made.
INSTALLATION_VARIABLE = "PEERSYNC_TEST_INSTALLATION"
SERVERS_IN_USE = pytest.StashKey[list]()


def pytest_sessionstart(session):
    if INSTALLATION_VARIABLE not in os.environ and not session.config.option.collectonly:
        installation = Installation.create()
        session.config.add_cleanup(installation.remove)
        os.environ[INSTALLATION_VARIABLE] = str(installation.root)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    report = (yield).get_result()
    if report.failed:
        for server in item.stash.get(SERVERS_IN_USE, []):
            report.sections.append((f"log of {server.name}", server.unchecked_log()[-4000:]))


@pytest.fixture(scope="session")
def installation():
    return Installation(Path(os.environ[INSTALLATION_VARIABLE]))


@pytest.fixture(scope="session")
def shared_servers(installation):
    with Server(installation, "sender") as sender, Server(installation, "receiver") as receiver:
        sender.make_template()
        receiver.make_template()
        yield sender, receiver
        for server in (sender, receiver):
            server.stop()
            server.check_log()


def lend(server, request):
    request.node.stash.setdefault(SERVERS_IN_USE, []).append(server)
    yield server
    try:
        server.reset()
    finally:
        server.check_log()


@pytest.fixture
def sender_server(shared_servers, request):
    """Shared between tests: do not stop it or change its settings."""
    yield from lend(shared_servers[0], request)


@pytest.fixture
def receiver_server(shared_servers, request):
    """Shared between tests: do not stop it or change its settings."""
    yield from lend(shared_servers[1], request)


@pytest.fixture
def new_server(installation, request):
    """Starts servers for this test alone: new_server({"peersync.max_workers": 1})."""
    with ExitStack() as cleanup:
        def start(settings=None, name="server"):
            server = cleanup.enter_context(Server(installation, name, settings))
            cleanup.callback(server.check_log)
            cleanup.callback(server.stop)
            request.node.stash.setdefault(SERVERS_IN_USE, []).append(server)
            return server
        yield start


@pytest.fixture
def sender(sender_server):
    """A new database with the extension enabled."""
    return sender_server.create_database()


@pytest.fixture
def receiver(receiver_server):
    """A new database with the extension enabled, on the other server."""
    return receiver_server.create_database()


@pytest.fixture
def pair(sender, receiver):
    """`sender` and `receiver`, connected with the default settings."""
    return Pair(sender, receiver).connect()


@pytest.fixture
def owned(sender, receiver):
    """Like `pair`, but the receiver's session is the role `app`: no superuser, owning what it creates."""
    Pair(sender, receiver).connect(rate_limit_requests_per_minute=100_000)
    receiver.run(f"""
        CREATE ROLE app LOGIN;
        GRANT CREATE ON DATABASE {receiver.name} TO app;
        GRANT CREATE ON SCHEMA public TO app;
        SELECT sync_grant('app', 'pull');
    """)
    return Pair(sender, receiver.session("app"))


@pytest.fixture(params=["direct", "sql"])
def either_path(request, owned):
    """Like `owned`, once for each write path. New sessions of the receiver take that path too."""
    setting = "sql" if request.param == "sql" else "auto"
    admin = owned.receiver.session("postgres")
    admin.run(f"ALTER DATABASE {owned.receiver.name} SET peersync.write_path = {setting}")
    owned.receiver.run(f"SET peersync.write_path = {setting}")
    return owned
