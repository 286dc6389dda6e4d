"""A sender that makes the receiver's connection, and keeps it in step."""

import pytest

from harness import credential_of, fetch, reserve_port, wait_until


def url_of(database):
    return database.value("SELECT sync_get_config()")["site_url"]


def register(sender, receiver, name="dst", **options):
    (created,) = sender.call("sync_create_connection", name, url_of(receiver), **options)
    return created


def statuses(database):
    return dict(database.rows("SELECT name, status FROM sync_connections"))


def post(database, route, **body):
    return fetch(f"{url_of(database)}/sync/api/{route}", body)


def all_told(*databases):
    for database in databases:
        wait_until(lambda: database.value("SELECT count(*) FROM peersync.notice") == 0)


def can_list(receiver, name):
    credential = receiver.value("SELECT credential FROM peersync.connection WHERE name = %s", name)
    url = receiver.value("SELECT site_url FROM sync_get_connection(%s::text)", name)
    request = {"auth_token_hash": credential, "version": 1, "tables": ["*"], "depth": "summary"}
    return fetch(f"{url}/sync/api/stream/tables", request).status == 200


@pytest.fixture
def accepting(receiver):
    receiver.call("sync_set_incoming_mode", "auto_accept")
    return receiver


@pytest.fixture
def stranger():
    """The URL of a site that notices whether it was called. Yields it, and fails the test if it was."""
    with reserve_port() as listener:
        listener.listen()
        listener.setblocking(False)
        yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_auto_accept_pairs_two_sites_in_one_statement(sender, accepting):
    sender.call("sync_enable", site_name="Head office")
    created = register(sender, accepting)
    assert (created.status, created.registration) == ("active", "active")
    assert accepting.rows("SELECT name, direction, status, site_url, run_as FROM sync_connections") == [
        ("Head office", "receiver", "active", url_of(sender), None)]
    assert can_list(accepting, "Head office")


def test_by_default_the_receivers_admin_must_approve(sender, receiver):
    created = register(sender, receiver)
    assert (created.status, created.registration, statuses(receiver)) == (
        "active", "pending", {sender.name: "pending"})
    receiver.call("sync_approve_connection", sender.name)
    assert can_list(receiver, sender.name)


def test_a_password_admits_whoever_knows_it(sender, receiver):
    receiver.call("sync_set_incoming_mode", "require_password", "open sesame")
    assert "missing registration password" in register(sender, receiver, "a").registration
    assert "wrong registration password" in register(sender, receiver, "b", remote_password="no").registration
    assert register(sender, receiver, "c", remote_password="open sesame").registration == "active"
    assert statuses(sender) == {"a": "pending", "b": "pending", "c": "active"}


def test_after_a_refusal_the_invite_still_works(sender, receiver):
    receiver.call("sync_set_incoming_mode", "deny_all")
    created = register(sender, receiver, approve=True)
    assert created.registration.startswith("failed: ") and "takes no registrations" in sender.notices[-1]
    assert receiver.call("sync_connect", "src", created.invite)[0].status == "active"


def test_self_signed_sites_register_by_pin(new_server):
    server = new_server({"peersync.tls": "on"})
    sender, receiver = server.create_database(), server.create_database()
    receiver.call("sync_set_incoming_mode", "auto_accept")
    pinned = f"{url_of(receiver)}#pin={receiver.value('SELECT sync_get_config()')['certificate_pin']}"
    assert "not trusted" in register(sender, receiver, "unpinned").registration
    assert pinned in sender.notices[-1]
    assert sender.call("sync_create_connection", "dst", pinned)[0].registration == "active"
    # The receiver follows only after it has asked the sender, for which it needs the sender's pin.
    sender.call("sync_suspend_connection", "dst")
    wait_until(lambda: statuses(receiver) == {sender.name: "suspended"})


@pytest.mark.parametrize("mode", ["auto_accept", "require_approval"])
def test_a_create_that_was_rolled_back_does_not_block_the_next(sender, receiver, mode):
    receiver.call("sync_set_incoming_mode", mode)
    sender.run("BEGIN")
    first = register(sender, receiver)
    sender.run("ROLLBACK")
    assert register(sender, receiver).registration == first.registration
    assert list(statuses(receiver)) == [sender.name] and can_list(receiver, sender.name)


def test_nobody_takes_over_a_connection_by_claiming_its_url(sender, accepting):
    register(sender, accepting)
    claim = {"sender_url": url_of(sender).upper().replace(sender.name.upper(), sender.name) + "/",
             "connection_name": sender.name, "auth_token": "mine", "replaces": True}
    for extra in ({}, {"sender_key": "a guess"}):
        assert post(accepting, "register-connection", **claim, **extra).refusal == (409, "connection_exists")
    assert "already" in register(sender, accepting, "twin").registration
    assert list(statuses(accepting)) == [sender.name] and can_list(accepting, sender.name)


def test_a_strangers_pending_claim_does_not_block_the_owner_of_the_url(sender, receiver):
    claim = {"sender_url": url_of(sender), "connection_name": "squatter", "auth_token": "mine"}
    assert [post(receiver, "register-connection", **claim).status for _ in range(2)] == [200, 409]
    assert register(sender, receiver).registration == "pending"
    assert statuses(receiver) == {"squatter": "pending", sender.name: "pending"}


def test_registering_over_and_over_is_throttled_and_leaves_little(receiver, stranger):
    claim = {"sender_url": stranger, "connection_name": "x", "sender_key": "mine", "replaces": True}
    tokens = (f"token{number}" for number in range(1000))
    assert any(post(receiver, "register-connection", **claim, auth_token=token).status == 429
               for token in tokens)
    assert len(statuses(receiver)) == 1
    assert receiver.value("SELECT count(*) FROM sync_audit WHERE actor = 'pg_peersync_peer'") == 50


def test_what_is_done_to_a_restored_copy_never_reaches_the_peer(sender, accepting):
    register(sender, accepting)
    copy = accepting.server.create_database(extension=False)
    copy.psql(accepting.dump())
    copy.call("sync_delete_connection", sender.name)
    copy.call("sync_enable", url_of(accepting))
    all_told(copy)
    assert statuses(sender) == {"dst": "active"}


def test_a_name_that_is_taken_or_unfit_is_changed(receiver, stranger):
    for number, name in enumerate(["shop", "Shop", "42", "two\nlines"]):
        answer = post(receiver, "register-connection", sender_url=f"{stranger}/{number}",
                      connection_name=name,
                      auth_token=f"token{number}")
        assert answer.json["connection_status"] == "pending"
    assert sorted(statuses(receiver)) == ["Shop_2", "shop", "site 42", "two?lines"]


def test_at_most_fifty_registrations_wait(receiver, stranger):
    answers = [post(receiver, "register-connection", sender_url=f"{stranger}/{number}", connection_name="x",
                    auth_token=f"token{number}") for number in range(51)]
    assert [answer.status for answer in answers] == [200] * 50 + [429]


def test_the_url_of_a_pending_registration_is_never_called(receiver, stranger):
    for name in ("a", "b", "c"):
        post(receiver, "register-connection", sender_url=f"{stranger}/{name}", connection_name=name,
             auth_token=name)
    hint = {"sender_url": stranger, "auth_token_hash": credential_of(credential_of("a"))}
    assert post(receiver, "update-status", **hint, status="active").refusal == (
        409, "status_change_not_allowed")
    assert post(receiver, "delete-connection", **hint).status == 200
    receiver.run("SELECT sync_delete_connection('b'); SELECT sync_revoke_connection('c')")
    receiver.call("sync_delete_connection", "c")
    all_told(receiver)
    assert statuses(receiver) == {}


def test_each_change_reaches_the_receiver_after_commit(sender, accepting):
    register(sender, accepting)
    sender.run("BEGIN; SELECT sync_revoke_connection('dst'); ROLLBACK")
    for function, status in [("suspend", "suspended"), ("reactivate", "active"), ("revoke", "revoked"),
                             ("delete", None)]:
        sender.call(f"sync_{function}_connection", "dst")
        wait_until(lambda: statuses(accepting).get(sender.name) == status)
    all_told(sender, accepting)


def test_a_receivers_deletion_reaches_the_sender_that_knows_it_by_url(sender, accepting):
    register(sender, accepting)
    (by_invite,) = sender.call("sync_create_connection", "by invite", approve=True)
    accepting.call("sync_connect", "other", by_invite.invite)
    accepting.run("SELECT sync_delete_connection(name) FROM sync_connections")
    all_told(accepting)
    assert statuses(sender) == {"dst": "revoked", "by invite": "active"}


def test_a_change_waits_for_a_peer_that_is_down_even_over_a_restart(new_server):
    ours, theirs = new_server({"peersync.max_workers": 1}), new_server({"peersync.max_workers": 1})
    sender, receiver = ours.create_database("sender"), theirs.create_database("receiver")
    receiver.call("sync_set_incoming_mode", "auto_accept")
    register(sender, receiver)
    theirs.stop()
    sender.call("sync_suspend_connection", "dst")
    wait_until(lambda: "will try again" in ours.log())
    ours.restart()
    theirs.start()
    receiver = theirs.session("receiver")
    wait_until(lambda: statuses(receiver) == {"sender": "suspended"})


def test_what_a_senders_dump_holds_changes_nothing_on_the_receiver(sender, accepting):
    register(sender, accepting)
    forged = {"sender_url": url_of(sender),
              "auth_token_hash": sender.value("SELECT verifier FROM peersync.connection")}
    assert post(accepting, "update-status", **forged, status="revoked").status == 200
    assert post(accepting, "delete-connection", **forged).status == 200
    assert post(sender, "delete-connection", **forged | {"sender_url": url_of(accepting)}).status == 404
    all_told(accepting)
    assert statuses(accepting) == {sender.name: "active"}


def test_a_peer_cannot_undo_what_the_local_admin_did(sender, accepting):
    proven = {"sender_url": url_of(sender),
              "auth_token_hash": credential_of(register(sender, accepting).token)}

    def make(status):
        return post(accepting, "update-status", **proven, status=status).status

    assert [make("suspended"), make("suspended"), make("active")] == [200] * 3
    accepting.call("sync_suspend_connection", sender.name)
    assert [make("active"), make("revoked"), make("active"), make("pending")] == [409, 200, 409, 400]
    to_sender = proven | {"sender_url": url_of(accepting)}
    assert post(sender, "update-status", **to_sender, status="revoked").status == 404


def test_verify_connection_needs_both_url_and_token(sender, accepting):
    credential = credential_of(register(sender, accepting).token)
    answers = [post(accepting, "verify-connection", sender_url=url, auth_token_hash=hash)
               for url, hash in [(url_of(sender) + "/", credential), (url_of(accepting), credential),
                                 (url_of(sender), "0" * 64)]]
    assert [answer.json for answer in answers] == [
        {"success": True, "exists": exists} for exists in (True, False, False)]
    # A PhoenixKit sender deletes its end at a 404, so that is only for a token that no connection has.
    assert [answer.status for answer in answers] == [200, 200, 404]


def test_a_receiver_that_asks_after_a_deleted_connection_gets_404(pair):
    pair.sender.call("sync_delete_connection", "dst")
    answer = post(pair.sender, "get-connection-status", auth_token_hash=credential_of(pair.token))
    assert (answer.refusal, answer.json["success"]) == ((404, "invalid_token"), False)


@pytest.mark.parametrize("route, fields", [
    ("register-connection", ["sender_url", "connection_name", "auth_token"]),
    ("delete-connection", ["sender_url", "auth_token_hash"]),
    ("verify-connection", ["sender_url", "auth_token_hash"]),
    ("update-status", ["sender_url", "auth_token_hash", "status"]),
    ("get-connection-status", ["auth_token_hash"]),
    ("redeem-code", ["code", "auth_token_hash"]),
])
def test_a_route_names_its_missing_fields_and_needs_sync_enabled(receiver, stranger, route, fields):
    answer = post(receiver, route)
    assert (answer.status, answer.json["fields"]) == (400, fields)
    receiver.call("sync_disable")
    body = dict.fromkeys(fields, "active") | {"sender_url": stranger}
    assert post(receiver, route, **body).refusal == (503, "sync_disabled")
