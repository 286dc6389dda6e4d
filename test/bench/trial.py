"""One scenario, set up in new databases, and the timing of a contender on it."""

import sys
import time

from contenders import PULL, Contender
from harness.memory import peak_private_memory
from link import Link, wait_for_workers_to_exit
from scenarios import Scenario, fingerprint

# As durable as a real server, but with no checkpoint or vacuum starting in the middle of a measurement.
SETTINGS = {"shared_buffers": "1GB", "fsync": "on", "full_page_writes": "on", "max_wal_size": "16GB",
            "checkpoint_timeout": "1h", "autovacuum": "off", "max_locks_per_transaction": 256}


class Trial:
    def __init__(self, scenario: Scenario, link: Link) -> None:
        self.scenario = scenario
        self.link = link
        self.link.both("SET statement_timeout = 0")
        self.link.both(scenario.schema)
        self.link.sender.run(scenario.sender_rows)
        self.link.sender.run("VACUUM (FREEZE, ANALYZE)")
        PULL.sync(self.link, scenario.tables)
        self.expected = fingerprint(self.link.sender, scenario.tables)

    def time(self, contender: Contender) -> tuple[float, int | None]:
        """Seconds, and bytes on the wire."""
        self._reset_receiver()
        wait_for_workers_to_exit(self.link)
        started = time.perf_counter()
        wire_bytes = contender.sync(self.link, self.scenario.tables)
        seconds = time.perf_counter() - started
        if fingerprint(self.link.receiver, self.scenario.tables) != self.expected:
            sys.exit(f"{self.scenario.name}: the copy made by {contender.name} differs from its source")
        return seconds, wire_bytes

    def peak_memory(self) -> tuple[int, str]:
        """From a pull of its own, because sampling takes time. It also warms the caches."""
        self._reset_receiver()
        servers = [self.link.sender.server, self.link.receiver.server]
        return peak_private_memory(servers, lambda: PULL.sync(self.link, self.scenario.tables))

    def _reset_receiver(self) -> None:
        with self.link.receiver.session() as session:
            session.run("SET statement_timeout = 0")
            session.run(self.scenario.reset)
            session.run(f"VACUUM (FREEZE, ANALYZE) {', '.join(self.scenario.tables)}")
        self.link.both("CHECKPOINT")
