"""Fixtures for tests that begin with a released version."""

from contextlib import ExitStack

import pytest

from harness import Installation, Server
from harness.release import COMMITS, install_release


@pytest.fixture(scope="session", params=COMMITS)
def released(request):
    with Installation.create_with(lambda root: install_release(request.param, root)) as made:
        yield made


@pytest.fixture
def start_server():
    with ExitStack() as cleanup:
        def start(installation):
            server = cleanup.enter_context(Server(installation, "versioned"))
            cleanup.callback(server.check_log)
            cleanup.callback(server.stop)
            return server
        yield start


@pytest.fixture
def old_site(released, start_server):
    return start_server(released).create_database()
