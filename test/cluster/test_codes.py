"""Connecting with a short code."""

import pytest

from harness import refused, wait_until


def url_of(database):
    return database.value("SELECT sync_get_config()")["site_url"]


def connections(database):
    return database.column("SELECT status FROM sync_connections")


def test_a_code_connects_once_and_its_connection_ends_on_disconnect(sender, receiver):
    (made,) = sender.call("sync_create_code")
    assert made.code not in sender.dump()
    typed = f" {made.code[:4].lower()}-{made.code[4:]} "
    assert receiver.call("sync_connect", "src", url_of(sender), code=typed)[0].status == "active"
    assert connections(sender) == ["active"]
    with refused("invalid_code", "used"):
        receiver.call("sync_connect", "again", made.invite)
    receiver.call("sync_disconnect", "src")
    wait_until(lambda: connections(sender) == [])


def test_a_codes_invite_carries_the_pin(new_server, receiver):
    (made,) = new_server({"peersync.tls": "on"}).create_database().call("sync_create_code")
    assert receiver.call("sync_connect", "src", made.invite)[0].status == "active"


def test_a_code_expires_and_leaves_nothing_behind(sender, receiver):
    (made,) = sender.call("sync_create_code", valid_for="200 ms")
    wait_until(lambda: connections(sender) == [])
    with refused("invalid_code", "expired"):
        receiver.call("sync_connect", "src", made.invite)


def test_an_admin_can_withdraw_a_code(sender, receiver):
    (made,) = sender.call("sync_create_code")
    sender.run("SELECT sync_revoke_connection(name) FROM sync_connections")
    with refused("invalid_code"):
        receiver.call("sync_connect", "src", made.invite)


def test_a_codes_connection_ends_after_an_idle_hour(sender, receiver):
    for name, idle in [("recent", "59 min"), ("idle", "61 min")]:
        receiver.call("sync_connect", name, sender.call("sync_create_code")[0].invite)
        sender.run("UPDATE peersync.usage SET last_connected_at = now() - %s::interval"
                   " WHERE connection_id = (SELECT max(id) FROM sync_connections)", idle)
    sender.call("sync_enable")  # Has maintenance run.
    wait_until(lambda: sender.column("SELECT id FROM sync_connections") == [1])


def test_guessing_is_throttled(sender, receiver):
    (made,) = sender.call("sync_create_code")
    for _ in range(10):
        with refused("invalid_code"):
            receiver.call("sync_connect", "src", url_of(sender), code="AAAAAAAA")
    with refused("rate_limited", "too many wrong codes"):
        receiver.call("sync_connect", "src", made.invite)


@pytest.mark.parametrize("valid_for", ["0", "-1 min", "8 days"])
def test_a_code_is_valid_for_a_short_while(sender, valid_for):
    with refused("invalid_argument", "valid_for"):
        sender.call("sync_create_code", valid_for=valid_for)
