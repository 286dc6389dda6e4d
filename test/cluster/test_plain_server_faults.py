"""A link to a plain server that breaks at any byte leaves the target as it was, and the history true.

SEEDS=0-999 runs a longer search.
"""

import random
from collections import Counter

import psycopg

from faults.proxy import Proxy, Trap
from harness import row_versions, wait_until
from harness.plain import address_of, plain_pair
from harness.seeds import chosen_seeds

TABLES = ["shelf", "item"]


class PostgresProxy(Proxy):
    def __init__(self, server):
        super().__init__(server)
        self._server_address = (server.host, server.port)
        self.port = self._listener.getsockname()[1]


def pull_after_a_change(plain, rng):
    """Returns whether the pull succeeded."""
    plain.sender.run(f"""
        UPDATE shelf SET name = '{rng.random()}' WHERE id = {rng.randint(1, 10)};
        DELETE FROM item WHERE id = {rng.randint(1, 2000)};
        UPDATE item SET body = md5(body) WHERE id % 100 = {rng.randrange(100)}""")
    try:
        plain.pull("*", "mirror", method=rng.choice(["full", "delta"]))
    except psycopg.Error as error:
        assert error.diag.message_detail.endswith(("connection_lost.", "peer_unreachable.")), error
        return False
    return True


def test_a_broken_link_changes_nothing(sender_server, receiver, request):
    plain = plain_pair(sender_server, receiver)
    plain.set_up("""CREATE TABLE shelf (id int PRIMARY KEY, name text);
                    CREATE TABLE item (id int PRIMARY KEY, shelf int REFERENCES shelf, body text)""",
                 sender="""
        INSERT INTO shelf SELECT generate_series(1, 10);
        INSERT INTO item SELECT n, 1 + n % 10, n FROM generate_series(1, 2000) n""")
    proxy = PostgresProxy(sender_server)
    request.addfinalizer(proxy.close)
    receiver.call("sync_update_connection", "src", site_url=address_of(plain.sender, port=proxy.port))
    plain.pull()
    whole, successes, failures = proxy.passed.copy(), 1, 0

    for seed in chosen_seeds(15):
        rng = random.Random(seed)
        direction = rng.choice(["to sender", "to receiver"])
        proxy.reset(Trap(direction, int(whole[direction] * rng.uniform(0, 1.1) ** 2), "cut"))
        before = row_versions(receiver, *TABLES)
        if pull_after_a_change(plain, rng):
            successes += 1
            plain.assert_same(*TABLES)
        else:
            failures += 1
            assert row_versions(receiver, *TABLES) == before, f"SEEDS={seed}"

    proxy.reset()
    plain.pull("*", "mirror")
    plain.assert_same(*TABLES)
    assert Counter(receiver.column("SELECT current_status FROM peersync.current_pull")) == Counter(
        completed=successes + 1, failed=failures)
    wait_until(lambda: not plain.sender.rows("SELECT FROM pg_stat_activity WHERE usename = 'reader'"))
