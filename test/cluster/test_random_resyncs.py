"""Pulls with remembered digests, between all that can happen to a table, each held against a full pull.

A failure names its seed. SEEDS=1234 runs that one alone, and SEEDS=0-99 a longer search.
"""

import os
import random
import signal

import psycopg
import pytest

from harness import Pair, counts, wait_until
from harness.seeds import chosen_seeds

STEPS = 100
ROWS = 600
SCHEMA = """
    CREATE TYPE mood AS ENUM ('calm');
    CREATE TABLE item (id int PRIMARY KEY, n int, note text, mood {mood} DEFAULT 'calm',
                       extra int DEFAULT 0)"""
# A few rows fill a page, so that the table has several segments.
STORAGE = "WITH (fillfactor = 10, autovacuum_enabled = off)"
PARTS = f"""PARTITION BY RANGE (id);
    CREATE TABLE high (extra int DEFAULT 0, mood {{mood}} DEFAULT 'calm', note text, n int, id int NOT NULL)
        {STORAGE};
    CREATE TABLE low PARTITION OF item FOR VALUES FROM (MINVALUE) TO ({ROWS // 2}) {STORAGE};
    ALTER TABLE item ATTACH PARTITION high DEFAULT"""


class Site:
    """One side, with a transaction that may stay open across steps."""

    def __init__(self, server, name):
        self.server, self.name = server, name
        self.main = server.session(name)
        self.other = None

    def settle(self, how="ROLLBACK"):
        if self.other is not None:
            self.other.run(how)
            self.other.close()
            self.other = None

    def come_back(self):
        self.other = None
        wait_until(self.server.accepts_sessions)
        self.server.wait_until_serving()
        self.main = self.server.session(self.name)


class History:
    def __init__(self, rng, sender, receiver):
        self.rng, self.sender, self.receiver = rng, sender, receiver
        self.label = "calm"
        self.log = []
        self.filter = "true"

    @property
    def pair(self):
        return Pair(self.sender.main, self.receiver.main)

    def step(self):
        kinds = {self.write: 12, self.roll_back: 2, self.leave_open: 3, self.end_open: 2, self.vacuum: 10,
                 self.rewrite: 1, self.alter: 2, self.change_rules: 1, self.crash: 0.15, self.promote: 0.1,
                 self.pull: 14}
        (kind,) = self.rng.choices(list(kinds), list(kinds.values()))
        site = self.rng.choice([self.sender, self.receiver])
        self.log.append(f"-- {kind.__name__} on the {site.server.name}")
        kind(site)

    def run(self, session, sql):
        self.log.append(sql)
        session.run(sql)

    def some_change(self):
        first = self.rng.randrange(ROWS)
        some = self.rng.choice([f"id = {first}", f"id BETWEEN {first} AND {first + 25}",
                                f"id % 97 = {first % 97}"])
        last = f"id > {ROWS - 60}"
        # An open transaction may hold some of the rows.
        free = f"id IN (SELECT id FROM item WHERE {some} FOR UPDATE SKIP LOCKED)"
        return self.rng.choice([
            f"UPDATE item SET n = {first} WHERE {free}", f"UPDATE item SET n = n WHERE {free}",
            f"UPDATE item SET note = repeat(md5('{first}'), {first}) WHERE {free}",
            f"DELETE FROM item WHERE {free}", f"DELETE FROM item WHERE {free.replace(some, last)}",
            f"SELECT FROM item WHERE {free}"])

    def write(self, site):
        if site.other is None and self.rng.random() < 0.4:
            self.run(site.main, f"""INSERT INTO item (id, n) SELECT g, {self.rng.randrange(9)} FROM
                generate_series({self.rng.randrange(ROWS)}, {ROWS}) g LIMIT 80 ON CONFLICT DO NOTHING""")
        else:
            self.run(site.main, self.some_change())

    def roll_back(self, site):
        self.run(site.main, f"BEGIN; {self.some_change()}; ROLLBACK")

    def leave_open(self, site):
        site.settle()
        site.other = site.main.session()
        writes = site is self.sender and self.rng.random() < 0.6
        self.run(site.other, f"BEGIN; {self.some_change()}" if writes else
                 "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")

    def end_open(self, site):
        if site is self.receiver and site.other is not None:
            # This comparison has an older snapshot than the cache was last brought up to.
            by_digests, by_rows = (self.differences(site.other, method) for method in ("delta", "full"))
            assert by_rows is None or by_digests == by_rows
        site.settle(self.rng.choice(["COMMIT", "ROLLBACK"]))

    def differences(self, session, method):
        """Returns None if the snapshot is too old for the rows that the comparison goes by."""
        session.run("SAVEPOINT trial")
        try:
            return session.rows("SELECT * FROM sync_diff('src', 'item', filter => %s, method => %s,"
                                " row_limit => NULL) AS d ORDER BY d::text", self.filter, method)
        except psycopg.errors.SerializationFailure:
            session.run("ROLLBACK TO trial")
            return None

    def vacuum(self, site):
        truncates = "on" if site.other is None else "off"
        self.run(site.main, f"VACUUM (INDEX_CLEANUP on, FREEZE {self.rng.choice(['on', 'off'])},"
                            f" TRUNCATE {truncates}) item")

    def rewrite(self, site):
        site.settle()
        self.run(site.main, self.rng.choice([
            "VACUUM FULL item", "BEGIN; TRUNCATE item; ROLLBACK",
            "ALTER TABLE item ALTER n TYPE int USING n + id % 2",
            "CREATE TEMP TABLE kept ON COMMIT DROP AS TABLE item; TRUNCATE item;"
            " INSERT INTO item TABLE kept ORDER BY id DESC"]))

    def alter(self, site):
        site.settle()
        if site is self.sender and self.rng.random() < 0.5:
            old, self.label = self.label, self.rng.choice(sorted({"calm", "glad", "sad"} - {self.label}))
            self.run(site.main, f"ALTER TYPE mood RENAME VALUE '{old}' TO '{self.label}'")
        else:
            self.run(site.main, f"ALTER TABLE item DROP extra, ADD extra int DEFAULT {self.rng.randrange(2)}")

    def change_rules(self, _):
        rules = self.rng.choice([
            {"masks": self.rng.choice([{}, {"item.note": "hash"}, {"item.n": {"sql": "n % 2"}}])},
            {"row_filters": self.rng.choice([{}, {"item": "n % 5 > 0"}, {"item": "n % 7 > 0"}])}])
        self.filter = self.rng.choice(["true", "true", "n < 500"])
        self.log.append(f"-- {rules}, filter {self.filter}")
        self.sender.settle()
        self.sender.main.call("sync_update_connection", "dst", **rules)

    def crash(self, site):
        # Recovery loses what was not yet flushed, while the cache's files stay.
        self.run(site.main, f"SET synchronous_commit = off; {self.some_change()}")
        site.server.may_crash = True
        restarts = site.server.log().count("reinitializing")
        os.kill(site.main.pid, signal.SIGKILL)
        wait_until(lambda: site.server.log().count("reinitializing") > restarts)
        site.come_back()

    def promote(self, site):
        site.server.stop()
        (site.server.data_directory / "standby.signal").touch()
        site.server.start()
        site.server.session().run("SELECT pg_promote()")
        site.come_back()

    def pull(self, _):
        strategy = self.rng.choice(["mirror", "mirror", "overwrite"])
        own_change = self.some_change() if self.rng.random() < 0.2 else ""
        self.log.append(f"-- {strategy} after: {own_change}")
        receiver, results = self.receiver.main, []
        receiver.run(f"BEGIN; {own_change}")
        # The pull by digests comes first, or it would find pages that the other has just written to.
        for method in ("delta", "full"):
            receiver.run("SAVEPOINT trial")
            pulled = counts(self.pair.pull("item", strategy, filter=self.filter, method=method))["item"]
            results.append((pulled, receiver.value("SELECT md5(array_agg(t ORDER BY id)::text) FROM item t")))
            if method == "delta":
                self.assert_few_were_sent(*pulled)
            receiver.run("ROLLBACK TO trial" if method == "delta" else "RELEASE trial")
        assert results[0] == results[1]
        receiver.run(self.rng.choice(["COMMIT", "COMMIT", "ROLLBACK"]))

    def assert_few_were_sent(self, created, updated, skipped, deleted):
        """A wrong digest might otherwise hide behind the fallback to all rows."""
        sent = self.sender.main.value(
            "SELECT records_transferred FROM sync_transfers ORDER BY requested_at DESC LIMIT 1")
        assert sent == created + updated or updated > ROWS // 3


@pytest.mark.parametrize("seed", chosen_seeds(2))
def test_remembered_digests_give_what_a_full_pull_gives(new_server, seed):
    rng = random.Random(seed)
    settings = {"remove_temp_files_after_crash": "off"}
    pair = Pair(*(new_server(settings, name).create_database() for name in ("sender", "receiver")))
    for side, mood, is_partitioned in ((pair.sender, "mood", seed & 1), (pair.receiver, "text", seed & 2)):
        side.run(f"{SCHEMA} {PARTS if is_partitioned else STORAGE}".format(mood=mood))
        side.run(f"INSERT INTO item (id, n) SELECT g, g FROM generate_series(1, {ROWS}) g")
    pair.connect(rate_limit_requests_per_minute=1_000_000)
    history = History(rng, *(Site(side.server, side.name) for side in (pair.sender, pair.receiver)))
    try:
        for _ in range(STEPS):
            history.step()
        history.pull(None)
    finally:
        print(";\n".join(history.log))
    for site in (history.sender, history.receiver):
        assert site.main.rows("TABLE sync_digest_cache")
