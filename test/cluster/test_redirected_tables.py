"""Tables whose rows an extension keeps somewhere else, as those for time series and sharding do."""

import pytest

import redirect
from harness import Pair, Server, counts

ITEM = "CREATE TABLE item (id int PRIMARY KEY, name text, secret text)"
ROWS = "INSERT INTO item SELECT i, 'item ' || i, 'secret ' || i FROM generate_series(1, 3000) i"


@pytest.fixture(scope="module")
def hooked_server(installation):
    redirect.install_into(installation)
    with Server(installation, "hooked", redirect.SETTINGS) as server:
        yield server


@pytest.fixture
def hooked(hooked_server):
    """A new database in which `SELECT redirect('t')` moves the rows of a table to hidden storage."""
    database = hooked_server.create_database()
    database.run("CREATE EXTENSION redirect")
    yield database
    try:
        hooked_server.reset()
    finally:
        hooked_server.check_log()


def test_rows_are_read_through_the_hooks(hooked, receiver):
    pair = Pair(hooked, receiver).connect()
    pair.set_up(ITEM, sender=f"SELECT redirect('item'); {ROWS}")
    assert counts(pair.pull("item")) == {"item": (3000, 0, 0, 0)}
    pair.assert_same("item")
