"""Secrets stay put, guessing is throttled, and a copy of a database comes up disabled."""

from harness import Pair, counts, refused
from harness.routes import call_route, list_tables
from harness.web import credential_of

VIEWS = ["sync_connections", "sync_overview", "sync_transfers", "sync_audit", "sync_get_config()"]


def test_no_view_log_or_dump_of_the_sender_holds_a_secret(sender, receiver):
    pair = Pair(sender, receiver)
    pair.both("CREATE TABLE item (id int PRIMARY KEY)")
    sender.call("sync_set_incoming_mode", "require_password", "incoming-password")
    pair.connect(download_password="first-password")
    pair.pull("item", password="first-password")
    (renewed,) = sender.call("sync_regenerate_token", "dst")
    sender.call("sync_update_connection", "dst", download_password="second-password")
    receiver.call("sync_connect", "src", renewed.invite, password="second-password")

    # PostgreSQL logs a statement that fails.
    with refused("invalid_password"):
        pair.pull("item", password="wrong-password")
    with refused("connection_exists"):
        sender.call("sync_create_connection", "twin", token=renewed.token)
    with refused("connection_exists"):
        sender.run(f"DO $$ BEGIN PERFORM sync_connect('dst', '{renewed.invite}'); END $$")
    with refused("connection_not_found"):
        receiver.call("sync_pull", renewed.invite, "item")
    with refused("invalid_argument"):
        receiver.call("sync_create_connection", "misplaced", renewed.invite)
    with refused("invalid_argument"):
        receiver.call("sync_create_connection", renewed.invite)
    with refused("invalid_token"):
        receiver.call("sync_connect", "old", pair.invite)

    tokens = [pair.token, renewed.token]
    secrets = [*tokens, *map(credential_of, tokens), pair.invite, renewed.invite,
               "incoming-password", "first-password", "second-password", "wrong-password"]
    places = {"dump": sender.dump(), "sender's log": sender.server.log(),
              "receiver's log": receiver.server.log()}
    for database in (sender, receiver):
        for view in VIEWS:
            places[f"{view} of {database.name}"] = str(database.rows(f"SELECT * FROM {view}"))
    assert "$argon2id$" in places["dump"] and "already exists" in places["sender's log"]
    assert [(place, secret) for place, text in places.items() for secret in secrets if secret in text] == []
    assert not any(token in receiver.dump() for token in tokens)


def test_what_the_sender_stores_lets_nobody_pull(pair):
    verifier = pair.sender.value("SELECT verifier FROM peersync.connection")
    assert call_route(pair.sender, "get-connection-status", {"auth_token_hash": verifier}).refusal == (
        404, "invalid_token")


def test_wrong_tokens_are_throttled_by_address(pair):
    def statuses(token, source, times=1):
        return [list_tables(pair.sender, token, source=source).status for _ in range(times)]

    assert statuses("a-guess", "127.0.0.2", 12) == [401] * 10 + [429] * 2
    assert statuses(pair.token, "127.0.0.2") == [429]
    assert statuses("a-guess", "127.0.0.3") == [401]

    # The peer's own address goes on working with the right token.
    assert statuses("a-guess", "127.0.0.1", 11)[-1] == 429
    assert statuses(pair.token, "127.0.0.1") == [200]


def test_wrong_passwords_are_throttled_by_address(sender, receiver):
    token = Pair(sender, receiver).connect(download_password="sesame").token
    guesses = [list_tables(sender, token, "a-guess", source="127.0.0.2").status for _ in range(11)]
    assert guesses == [403] * 10 + [429]
    throttled = list_tables(sender, token, "sesame", source="127.0.0.2")
    assert throttled.status == 429 and 1 <= int(throttled.headers["Retry-After"]) <= 6
    assert list_tables(sender, token, "sesame", source="127.0.0.3").status == 200


def test_a_flood_of_refusals_is_one_row_of_the_audit_trail(sender, receiver):
    token = Pair(sender, receiver).connect(ip_whitelist="{127.0.0.1}").token
    for host in range(2, 42):
        assert list_tables(sender, token, source=f"127.0.0.{host}").status == 403
    refusals = sender.rows("SELECT * FROM sync_audit WHERE action = 'request_refused'")
    assert len(refusals) <= 2, "one, or two if the hour has just turned"
    assert {(row.connection, row.reason) for row in refusals} == {("dst", "ip_not_allowed")}
    assert sum(row.details["count"] for row in refusals) == 40
    assert max(len(row.details["addresses"]) for row in refusals) == 10


def test_a_restored_dump_comes_up_whole_but_disabled(sender, receiver):
    pair = Pair(sender, receiver)
    pair.both("CREATE TABLE item (id int PRIMARY KEY)")
    sender.run("""
        CREATE TABLE secret (id int); CREATE TABLE gone (id int); INSERT INTO item VALUES (1);
        CREATE ROLE reader IN ROLE pg_read_all_data""")
    pair.connect(excluded_tables=["secret", "gone"], max_downloads=5, run_as="reader")
    sender.run("ALTER TABLE secret RENAME TO plain; DROP TABLE gone")
    pair.pull("item")

    laptop = receiver.server.create_database(extension=False)
    laptop.psql(sender.dump())
    for view in ("sync_connections", "sync_transfers", "sync_audit"):
        assert laptop.rows(f"TABLE {view}") == sender.rows(f"TABLE {view}")
    assert list_tables(laptop, pair.token).json["error_code"] == "sync_disabled"

    laptop.run("SELECT sync_enable(); CREATE ROLE reader IN ROLE pg_read_all_data")
    assert [table["name"] for table in list_tables(laptop, pair.token).json["tables"]] == ["item"]
    laptop.call("sync_connect", "prod", pair.invite)
    assert counts(laptop.call("sync_pull", "prod", "item")) == {"item": (0, 0, 1, 0)}


def test_an_owner_who_is_no_superuser_can_dump_without_the_extensions_tables(sender):
    sender.run("CREATE ROLE shop LOGIN; CREATE TABLE item (id int); ALTER TABLE item OWNER TO shop")
    assert "COPY public.item" in sender.session("shop").dump("--exclude-schema=peersync")


def test_a_database_made_from_a_template_is_disabled(sender):
    sender.close()
    sender.server.session().run(f"CREATE DATABASE clone TEMPLATE {sender.name}")
    assert sender.server.session("clone").value("SELECT sync_enabled()") is False
