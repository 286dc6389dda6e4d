"""Random faults during pulls and jobs. After each, the target is wholly old or wholly new, the history is
true, the quotas are right, nothing is left running, and the next pull works. A job in steps may instead
leave a mixture if it fails, in which each row is old or new.

A failure names its seed. SEEDS=1234 runs that round alone, and SEEDS=0-199 a longer search.
"""

import random
from collections import Counter
from contextlib import closing

import psycopg
import pytest

from faults.proxy import Proxy, Trap
from faults.site import Site
from harness import Database, Pair, wait_until
from harness.jobs import job_row
from harness.seeds import chosen_seeds

SETTINGS = {"peersync.stall_timeout": "2s", "peersync.max_pause": "3s", "peersync.job_retry_delay": "50ms",
            "work_mem": "64kB", "maintenance_work_mem": "1MB"}
ROWS = 2000
TABLES = ("item", "note")

LINK_FAULTS = {"cut": "cut", "stall": "hold", "corrupt": "corrupt"}
SITE_FAULTS = ["terminate_network_worker", "terminate_database_workers", "terminate_transfer", "cancel",
               "stop_hard", "alter_table", "drop_table", "limit_temp_files"]
FAULTS = [(fault, side) for fault in [*LINK_FAULTS, *SITE_FAULTS] for side in ("sender", "receiver")]
# The receiver's worker may end before it has written that a pull began.
MAY_LEAVE_NO_HISTORY = {(fault, "receiver") for fault in
                        ("terminate_network_worker", "terminate_database_workers", "stop_hard")}


def contents(site):
    return {table: dict(site.database.rows(f"SELECT id, body FROM {table}"))
            for table in TABLES if site.has_table(table)}


def changes(old, new):
    """The rows created and deleted, as the history is to count them."""
    return len(new.keys() - old.keys()), len(old.keys() - new.keys())


def fill(table, first, last, changed_every=ROWS * 2):
    return f"""
        INSERT INTO {table}
        SELECT id, repeat(md5((id, id % {changed_every} = 0)::text), 6)
        FROM generate_series({first}, {last}) id"""


class Round:
    def __init__(self, seed, sender, receiver, proxy):
        self.rng = rng = random.Random(seed)
        self.sender, self.receiver, self.proxy = sender, receiver, proxy
        self.fault, self.side = FAULTS[seed % len(FAULTS)]
        self.site = sender if self.side == "sender" else receiver
        self.is_job = rng.random() < 0.5
        self.method = rng.choice(["full", "delta"])
        self.moment = "byte" if self.fault in LINK_FAULTS else rng.choice(["byte", "sender", "receiver"])
        self.trap = None

    @property
    def kind(self):
        return "job" if self.is_job else "pull"

    def __str__(self):
        return (f"{self.fault} ({self.side}) in a {self.kind} by {self.method},"
                f" at {self.trap or 'a row of the ' + self.moment}")

    def play(self):
        """Returns how it ended."""
        self.make_tables()
        old, new = contents(self.receiver), contents(self.sender)
        self.set_trap()
        since, used_before = self.sender.database.value("SELECT clock_timestamp()"), self.quota_used()

        outcome = self.pull_with_fault()
        self.proxy.reset()
        self.sender.recover()
        self.receiver.recover()

        self.check_outcome(outcome, since, old, new)
        self.check_quotas(since, used_before)
        self.pull(self.receiver.database, "sync_pull", create_missing=True)
        assert contents(self.receiver).items() >= contents(self.sender).items()
        return outcome

    def check_outcome(self, outcome, since, old, new):
        now = contents(self.receiver)
        is_new = now["item"] == new["item"]
        assert now == {table: (new if is_new else old)[table] for table in now}, "the target is a mixture"
        assert outcome == "unknown" or is_new == outcome.startswith("completed"), outcome
        self.check_history(since, old, new if is_new else None)

    def make_tables(self):
        step = self.rng.choice([2, 10, 100])
        for site in (self.sender, self.receiver):
            site.put_gate_at(step * self.rng.randrange(1 + 20 // step, ROWS // step))
        self.sender.database.run(f"""
            DROP TABLE IF EXISTS note, item_row CASCADE;
            CREATE TABLE item_row (id int PRIMARY KEY, body text); {fill("item_row", 10, ROWS + 9, step)};
            CREATE TABLE note (id int PRIMARY KEY, body text); {fill("note", 10, ROWS + 9, step)};
            CREATE VIEW item AS SELECT pass(id) AS id, body FROM item_row""")
        for table in TABLES:
            self.receiver.database.run(f"""
                DROP TABLE IF EXISTS {table};
                CREATE TABLE {table} (id int PRIMARY KEY CHECK (pass(id) > 0), body text);
                {fill(table, 1, self.rng.choice([0, ROWS, ROWS, ROWS]))}""")

    def set_trap(self):
        if self.moment != "byte":
            return
        # A rehearsal tells how many bytes there will be.
        self.proxy.reset()
        self.pull(self.receiver.database, "sync_pull", dry_run=True)
        direction = f"to {self.side if self.fault in LINK_FAULTS else 'receiver'}"
        total = self.proxy.passed[direction]
        # Half of the time early, among the headers and the descriptions.
        position = self.rng.randrange(self.rng.choice([total, min(total, 2500)]))
        flipped_bits = 1 << self.rng.randrange(8) if self.fault == "corrupt" else 0
        self.trap = Trap(direction, position, LINK_FAULTS.get(self.fault, "hold"), flipped_bits)
        self.proxy.reset(self.trap)

    def pull(self, session, function, tables="*", **options):
        return session.call(function, "src", tables, "mirror", filter="true", method=self.method, **options)

    def pull_with_fault(self):
        if self.fault == "limit_temp_files":
            self.site.limit_temp_files(self.rng.randrange(100))
        gated = {"sender": self.sender, "receiver": self.receiver}.get(self.moment)
        if gated:
            gated.shut_gate()
        # Not one of the server's own sessions, which a restart closes.
        with Database(self.receiver.server, self.receiver.database.name, "postgres") as session:
            outcome = self.start_job(session) if self.is_job else self.start_pull(session)
            is_time = gated.has_someone_at_gate if gated else self.trap.reached.is_set
            wait_until(lambda: outcome() or is_time())
            if self.fault == "alter_table":
                self.site.alter_table(self.rng)
            elif self.fault in SITE_FAULTS and self.fault != "limit_temp_files":
                getattr(self.site, self.fault)()
            if gated:
                gated.open_gate()
            elif self.fault != "stall":
                self.trap.released.set()
            return wait_until(outcome)

    def start_pull(self, session):
        def run():
            try:
                self.pull(session, "sync_pull", list(TABLES))
                return "completed"
            except psycopg.Error as error:
                assert error.sqlstate != "XX000", error
                return "unknown" if session.connection.broken else "failed"

        pull = session.in_background(run)
        return lambda: pull.done() and pull.result()

    def start_job(self, session):
        ((job,),) = self.pull(session, "sync_pull_async", list(TABLES))

        def outcome():
            row = job_row(self.receiver.database, job)
            assert row.error_reason not in ("internal_error", "XX000"), row
            if row.status == "completed":
                return "completed" if row.attempts == 1 else "completed when tried again"
            return row.status in ("failed", "cancelled") and "failed"

        return outcome

    def check_history(self, since, old, new):
        received, sent = (site.database.rows("SELECT * FROM sync_transfers WHERE requested_at > %s", since)
                          for site in (self.receiver, self.sender))
        completed = [(row.table_name, row.created, row.deleted)
                     for row in received if row.status == "completed"]
        if new:
            assert sorted(completed) == [(f"public.{table}", *changes(old[table], new[table]))
                                         for table in TABLES]
            assert len({row.table_name for row in sent if row.status == "completed"}) == len(TABLES)
        else:
            assert not completed and (received or (self.fault, self.side) in MAY_LEAVE_NO_HISTORY)
        assert all(row.error_message for row in received + sent if row.status != "completed")

    def quota_used(self):
        return self.sender.database.row("SELECT downloads_used, records_downloaded FROM sync_connections")

    def check_quotas(self, since, before):
        sent = self.sender.database.row("""
            SELECT count(DISTINCT pull_uuid) AS downloads, coalesce(sum(records_transferred), 0) AS records,
                   count(*) - count(records_transferred) AS unsettled
            FROM sync_transfers WHERE requested_at > %s""", since)
        downloads, records = (now - then for now, then in zip(self.quota_used(), before))
        # What a worker had reserved when it died stays charged.
        assert (downloads, records) == (sent.downloads, sent.records + sent.unsettled * ROWS)


class RoundInSteps(Round):
    """The view `item` is one step, and the table `note` has two."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.is_job = True
        self.workers = self.rng.choice([1, 3])

    @property
    def kind(self):
        return f"job in steps on {self.workers} workers"

    def pull(self, session, function, tables="*", **options):
        if function == "sync_pull_async":
            self.sender.database.run("ANALYZE note")
            options.update(in_steps=True, workers=self.workers, step_rows=ROWS // 2)
        return super().pull(session, function, tables, **options)

    def check_outcome(self, outcome, since, old, new):
        now = contents(self.receiver)
        completed = self.receiver.database.rows("""
            SELECT table_name, created, deleted FROM sync_transfers
            WHERE requested_at > %s AND status = 'completed' ORDER BY 1""", since)
        if outcome.startswith("completed"):
            assert now == {table: new[table] for table in now}
            assert completed == [(f"public.{table}", *changes(old[table], new[table])) for table in TABLES]
            return
        assert not completed and now["item"] in (old["item"], new["item"])
        for id in old["note"].keys() | new["note"].keys() if "note" in now else ():
            assert now["note"].get(id) in (old["note"].get(id), new["note"].get(id))

    def check_quotas(self, since, before):
        downloads, records = (now - then for now, then in zip(self.quota_used(), before))
        entered = self.sender.database.value("SELECT count(*) FROM sync_pulls WHERE requested_at > %s", since)
        # A table that has gained a column makes it another request.
        assert downloads == entered <= 1 + (self.fault == "alter_table")
        # No more is fetched, or stays reserved, than one fault can cost.
        assert 0 <= records <= 2 * len(TABLES) * ROWS + 2


@pytest.mark.parametrize("round_class", [Round, RoundInSteps], ids=["at once", "in steps"])
def test_no_fault_leaves_a_mark(new_server, round_class):
    sender, receiver = Site(new_server(SETTINGS, "sender")), Site(new_server(SETTINGS, "receiver"))
    seeds = chosen_seeds(len(FAULTS))
    outcomes = Counter()
    with closing(Proxy(sender.server)) as proxy:
        Pair(sender.database, receiver.database).connect(
            proxy.url, allowed_tables=list(TABLES), max_records_per_request=200,
            max_records_total=10**12, rate_limit_requests_per_minute=100_000)
        for seed in seeds:
            case = round_class(seed, sender, receiver, proxy)
            try:
                outcomes[case.play()] += 1
            except Exception as failure:
                raise AssertionError(f"SEEDS={seed}: {case}") from failure
    print(dict(outcomes))
    assert outcomes["completed"] <= len(seeds) * 2 // 3 + 1, "too few faults hit a pull to prove much"
