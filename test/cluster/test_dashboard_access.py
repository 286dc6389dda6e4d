"""Who gets into the dashboard, for how long, and with what rights."""

import pytest

from harness import fetch, refused, wait_until


class Visitor:
    def __init__(self, database, valid_for="1 hour", **headers):
        database.server.wait_until_serving()
        self.link = database.value("SELECT sync_dashboard(%s)", valid_for)
        self.folder = self.link.rpartition("/")[0]
        self.welcome = fetch(self.link, headers=headers)
        self.headers = {"Cookie": f"other=1; {self.welcome.headers['Set-Cookie'].split(';')[0]}", **headers}

    def get(self, name="state"):
        return fetch(f"{self.folder}/{name}", headers=self.headers)

    def act(self, action, proof=None, **members):
        proof = self.get().json["proof"] if proof is None else proof
        return fetch(f"{self.folder}/act", {"action": action, **members},
                     self.headers | {"Peersync-Proof": proof})


def as_role(database, access):
    database.run(f"CREATE ROLE visitor LOGIN; SELECT sync_grant('visitor', '{access}')")
    return database.session("visitor")


def test_the_routes_exist_only_after_a_link_and_serve_no_data_without_a_session(pair):
    folder = f"{pair.sender.server.url}/{pair.sender.name}/sync/dashboard"
    for name in ("home", "state", "open?key=x", "app.js"):
        assert fetch(f"{folder}/{name}").refusal == (404, "unknown_route")
    key = pair.sender.value("SELECT sync_dashboard()").partition("=")[2]
    assert fetch(f"{folder}/open?key=x").status == 401
    for cookie in ("", f"peersync_session={key}"):
        assert fetch(f"{folder}/state", headers={"Cookie": cookie}).refusal == (401, "invalid_token")
    assert "default-src 'none'" in fetch(f"{folder}/home").headers["Content-Security-Policy"]
    assert key not in str(pair.sender.rows("TABLE peersync.dashboard_session")) + pair.sender.dump()


def test_a_link_works_once_and_ends_with_its_time(sender):
    visitor = Visitor(sender)
    assert (visitor.welcome.status, visitor.get().status, fetch(visitor.link).status) == (303, 200, 401)
    unused = sender.value("SELECT sync_dashboard('1 ms')")
    sender.run("UPDATE peersync.dashboard_session SET expires_at = now()")
    assert (visitor.get().status, fetch(unused).status) == (401, 401)
    with refused("invalid_argument", "valid_for"):
        sender.value("SELECT sync_dashboard('-1 hour')")


@pytest.mark.parametrize("loss", ["SELECT sync_grant('visitor', 'pull')", "ALTER ROLE visitor NOLOGIN",
                                  "REVOKE CONNECT ON DATABASE {} FROM PUBLIC",
                                  "SELECT sync_grant('visitor', 'none'), sync_grant('visitor', 'admin')",
                                  "SELECT sync_grant('visitor', 'none'); DROP ROLE visitor; "
                                  "CREATE ROLE visitor"])
def test_a_session_ends_when_its_role_loses_access(sender, loss):
    visitor = Visitor(as_role(sender, "monitor"))
    assert visitor.get().json["state"]["role"] == "visitor"
    sender.run(loss.format(sender.name))
    assert visitor.get().refusal == (401, "invalid_token")
    sender.run("ALTER ROLE visitor LOGIN SUPERUSER")
    assert visitor.get().refusal == (401, "invalid_token")


def test_a_session_ends_when_its_maker_leaves_the_group(sender):
    sender.run(
        "CREATE ROLE admins; SELECT sync_grant('admins', 'admin'); CREATE ROLE member LOGIN IN ROLE admins")
    member = sender.session("member")
    member.run("SET ROLE admins")
    visitor = Visitor(member)
    assert visitor.get().status == 200
    sender.run("REVOKE admins FROM member")
    assert visitor.get().status == 401


def test_a_monitor_cannot_act_and_a_puller_gets_no_link(pair):
    session = as_role(pair.sender, "monitor")
    visitor = Visitor(session)
    uuid = "00000000-0000-0000-0000-000000000000"
    for action in ("approve", "suspend", "reactivate", "revoke", "approve_request", "deny_request", "cancel"):
        assert visitor.act(action, target=uuid).refusal == (403, "permission_denied")
    assert visitor.act("create", name="n", tables="*").refusal == (403, "permission_denied")
    pair.sender.call("sync_grant", "visitor", "pull")
    with refused(None, "permission denied"):
        session.value("SELECT sync_dashboard()")


def test_an_admin_acts_under_its_own_name_and_rules(pair):
    visitor = Visitor(as_role(pair.sender, "admin"))
    assert visitor.act("suspend", target="dst").refusal == (403, "permission_denied")
    assert visitor.act("create", name="n", tables="*").json["invite"].startswith("peersync1_")
    assert pair.sender.row("SELECT actor, "
                           "details ->> 'run_as' FROM sync_audit WHERE connection = 'n' LIMIT 1") == (
        "visitor", "visitor")
    # The worker is its own self again.
    assert pair.receiver.call("sync_list_tables", "src") == []


def test_a_forged_or_malformed_request_changes_nothing(pair):
    visitor, other = Visitor(pair.sender), Visitor(pair.sender)
    for proof in ("", other.get().json["proof"]):
        assert visitor.act("revoke", proof, target="dst").refusal == (403, "permission_denied")
    assert visitor.get("act?action=revoke&target=dst").status == 405
    for action, members in [("drop", {}), (1, {}), ("revoke", {}), ("revoke", {"target": "dst\0"}),
                            ("create", {"name": "n"}), ("create", {"name": "n", "tables": "*", "days": "x"})]:
        assert visitor.act(action, **members).status == 400
    assert visitor.act("revoke", target="dst", reason="x" * 70_000).status == 413
    assert visitor.get("state?connection=x").status == 400
    assert pair.sender.rows("SELECT name, status FROM sync_connections") == [("dst", "active")]


def test_beyond_loopback_it_takes_tls_and_the_setting_forbids_it(new_server):
    server = new_server({"peersync.trusted_proxies": "127.0.0.1"})
    site = server.create_database()
    far = {"X-Forwarded-For": "192.0.2.1"}
    visitor = Visitor(site, **far, **{"X-Forwarded-Proto": "https"})
    assert visitor.get().status == 200 and "; Secure" in visitor.welcome.headers["Set-Cookie"]
    assert fetch(f"{visitor.folder}/state", headers=far).refusal == (400, "tls_required")

    server.reload({"peersync.dashboard": "off"})
    wait_until(lambda: visitor.get().refusal == (404, "unknown_route"))
    with refused("permission_denied", "peersync.dashboard"):
        site.session().value("SELECT sync_dashboard()")
