"""Random migrations on the sender: after each, no way out lets a hidden value leave.

A failure names its seed. SEEDS=1234 runs that one alone, and SEEDS=0-999 a longer search.
"""

import random
import re

import psycopg
import pytest
from random_migrations import LISTED, RULES, Migrations, relations

from harness import Pair, credential_of
from harness.channel import Channel
from harness.routes import call_route, list_tables
from harness.seeds import chosen_seeds

STEPS = 8
REFUSALS = {"invalid_mask", "invalid_row_filter", "table_not_allowed", "no_primary_key"}


class Peer:
    """Tries the ways out, and keeps all that it is told."""

    def __init__(self, pair, channel):
        self.pair, self.channel = pair, channel
        self.seen = []

    def note(self, answer):
        self.seen.append(str(answer))
        assert answer.get("error_code", "invalid_mask") in REFUSALS, answer

    def post(self, route, **members):
        self.note(call_route(self.pair.sender, route,
                             {"auth_token_hash": credential_of(self.pair.token), **members}).json)

    def try_lists(self):
        self.note(list_tables(self.pair.sender, self.pair.token).json)
        self.post("list-tables", include_checksums=True)
        self.note(self.channel.request("tables"))

    def try_table(self, table, every_way):
        name = table.name if table.schema == "public" else f"{table.schema}.{table.name}"
        self.post("table-records", table_name=name)
        if every_way:
            self.post("pull-data", table_name=name)
            self.post("table-schema", table_name=name)
            self.note(self.channel.request("records", table=name))
            self.pull(table.sql, "related" if table.oid % 2 else "none")

    def pull(self, table, follow):
        receiver = self.pair.receiver
        receiver.run("BEGIN")
        try:
            self.seen.append(str(receiver.call("sync_schema_diff", "src", table, copy_code=True)))
            for pulled in self.pair.pull(table, copy_code=True, follow=follow):
                self.seen.append(str(receiver.rows(f"TABLE {pulled.table_name}")))
                receiver.run(f"SAVEPOINT s; TRUNCATE {pulled.table_name} CASCADE")
                self.seen.append(str(receiver.call("sync_diff", "src", pulled.table_name)))
                receiver.run("ROLLBACK TO s")
        except psycopg.Error as error:
            self.seen.append(str(error))
            assert re.search(r"Reason: (\w+)", str(error))[1] not in ("internal_error", "peer_failed"), error
        finally:
            receiver.run("ROLLBACK")
            self.seen += receiver.notices
            receiver.notices.clear()

    def try_code(self):
        try:
            self.seen.append(str(self.pair.receiver.call("sync_schema_diff", "src", copy_code=True)))
        except psycopg.Error as error:
            self.seen.append(str(error))

    def told(self):
        told, self.seen = "\n".join(self.seen), []
        return told


def migrate(migrations, sender):
    while True:
        if script := migrations.propose():
            try:
                sender.run(script)
                return script
            except psycopg.Error as error:
                # Only PostgreSQL's own objections are expected.
                assert "peersync" not in str(error) and "Reason:" not in str(error), error


def set_rules_as_shown(sender):
    try:
        sender.run("SELECT sync_update_connection(name, excluded_tables => excluded_tables, masks => masks,"
                   " row_filters => row_filters) FROM sync_connections")
    except psycopg.Error as error:
        # The lists do not show a broken rule of a table that is held back.
        assert re.search("Reason: invalid_(mask|row_filter)", str(error)), error


@pytest.mark.parametrize("seed", chosen_seeds(4))
def test_no_migration_lets_a_marker_out(sender, receiver, seed):
    rng = random.Random(seed)
    omits_new_columns = seed % 4 >= 2
    migrations = Migrations(rng, sender, copies_values=omits_new_columns)
    pair = Pair(sender, receiver).connect(allowed_tables=LISTED if seed % 2 else ["*"],
                                          new_columns="omit" if omits_new_columns else "serve",
                                          share_code=True,
                                          rate_limit_requests_per_minute=1_000_000, **RULES)
    with Channel.open(f"{sender.server.url}/{sender.name}/sync/websocket?token={pair.token}") as channel:
        channel.join(f"transfer:conn:{sender.value('SELECT uuid FROM sync_connections')}")
        peer = Peer(pair, channel)
        history, known = [], relations(sender)
        for table in known:
            peer.try_table(table, every_way=False)
        assert peer.told().count("'open'") == 6

        for _ in range(STEPS):
            history.append(migrate(migrations, sender))
            peer.try_lists()
            lists = peer.told()
            peer.try_code()
            before, known = known, relations(sender)
            for table in known:
                peer.try_table(table, every_way=table not in before)
            told = lists + peer.told()
            leak = told.lower().find("marker")
            assert leak < 0, ";\n".join([*history, told[max(leak - 150, 0):leak + 50]])

            sender.run("TABLE sync_connections")
            if seed % 2 == 0 and "error_code" not in lists and rng.random() < 0.3:
                history.append("-- the rules are set as sync_connections shows them")
                set_rules_as_shown(sender)
