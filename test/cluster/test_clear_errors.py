"""What goes wrong on a first try gets an error with a hint, and changes nothing."""

from contextlib import contextmanager

import pytest

from harness import Pair, counts, refused


def with_tables(pair):
    pair.both("CREATE TABLE memo (id int PRIMARY KEY, body text)")
    pair.sender.run("""
        INSERT INTO memo VALUES (1, 'theirs'), (2, 'theirs');
        CREATE TABLE payroll AS SELECT 1 AS id;
    """)
    pair.receiver.run("INSERT INTO memo VALUES (1, 'ours')")
    return pair


@contextmanager
def clearly_refused(receiver, reason, *words):
    with refused(reason, *words) as error:
        yield error
    assert error.hint, f"no hint in\n{error}"
    assert receiver.rows("TABLE memo") == [(1, "ours")]


def test_a_wrong_token_makes_no_connection(pair):
    with_tables(pair)
    url = pair.receiver.value("SELECT site_url FROM sync_connections")
    wrong = pair.token[::-1]
    with clearly_refused(pair.receiver, "invalid_token") as error:
        pair.receiver.call("sync_connect", "other", url, token=wrong)
    assert wrong not in str(error)
    assert pair.receiver.column("SELECT name FROM sync_connections") == ["src"]


def test_a_token_that_was_replaced(pair):
    with_tables(pair).sender.call("sync_regenerate_token", "dst")
    with clearly_refused(pair.receiver, "invalid_token", '"src"'):
        pair.pull("memo", "overwrite")


def test_a_peer_that_is_down_and_comes_back(new_server, receiver):
    server = new_server()
    pair = with_tables(Pair(server.create_database(), receiver).connect())
    server.stop()

    with clearly_refused(receiver, "peer_unreachable", f"{server.host}:{server.sync_port}"):
        pair.pull("memo", "overwrite")
    assert receiver.column("SELECT status FROM sync_transfers") == ["failed"]

    server.start()
    server.wait_until_serving()
    assert counts(pair.pull("memo", "overwrite")) == {"memo": (1, 1, 0, 0)}


@pytest.mark.parametrize("rule", [{"allowed_tables": ["memo"]}, {"excluded_tables": ["payroll"]}], ids=str)
def test_a_table_that_is_not_allowed(sender, receiver, rule):
    pair = with_tables(Pair(sender, receiver)).connect(**rule)
    receiver.run("CREATE TABLE payroll (id int)")
    with clearly_refused(receiver, "table_not_allowed", "payroll"):
        pair.pull("memo, payroll", "overwrite")
    assert receiver.column("SELECT table_name FROM sync_list_tables('src')") == ["public.memo"]
    assert list(counts(pair.pull("*"))) == ["memo"]


def test_a_table_that_is_missing_here(pair):
    with clearly_refused(with_tables(pair).receiver, "missing_table", "payroll"):
        pair.pull("*", "overwrite")


def test_a_table_that_the_peer_lacks(pair):
    with clearly_refused(with_tables(pair).receiver, "table_not_found", "memos"):
        pair.pull("memo, memos", "overwrite")


def test_a_connection_that_does_not_exist(pair):
    with clearly_refused(with_tables(pair).receiver, "connection_not_found", "prod"):
        pair.receiver.call("sync_pull", "prod", "memo")


@pytest.mark.parametrize("side", ["sender", "receiver"])
def test_a_site_that_is_disabled(pair, side):
    site = getattr(with_tables(pair), side)
    site.call("sync_disable")
    with clearly_refused(pair.receiver, "sync_disabled", "sync_enable"):
        pair.pull("memo", "overwrite")

    site.call("sync_enable")
    assert counts(pair.pull("memo", "overwrite")) == {"memo": (1, 1, 0, 0)}


def test_a_library_that_is_not_preloaded(sender, new_server):
    server = new_server()
    pair = with_tables(Pair(sender, server.create_database()).connect())
    server.restart({"shared_preload_libraries": ""})
    receiver = server.session(pair.receiver.name)

    for function, *arguments in [("sync_pull", "src", "memo"), ("sync_list_tables", "src"),
                                 ("sync_connect", "again", pair.invite)]:
        with clearly_refused(receiver, "not_preloaded", "shared_preload_libraries", "restart"):
            receiver.call(function, *arguments)
    assert receiver.column("SELECT table_name FROM sync_list_tables()") == ["public.memo"]
