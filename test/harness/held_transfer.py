"""A sender whose export waits in the middle until the test lets it go on."""

from .pair import Pair
from .waiting import wait_until


class HeldTransfers:
    """Connects the pair with one table, `held`, of 100 rows, whose exports stop at row 50 until release()."""

    ROWS = 100
    HELD_AT = 50

    def __init__(self, pair: Pair, **settings: object) -> None:
        self._sender = pair.sender
        pair.sender.run(f"""
            CREATE FUNCTION pass(id int) RETURNS int LANGUAGE plpgsql STABLE AS $$
            BEGIN
                IF id = {self.HELD_AT} THEN PERFORM pg_advisory_xact_lock_shared(1); END IF;
                RETURN id;
            END $$;
            CREATE VIEW held AS SELECT pass(n) AS id FROM generate_series(1, {self.ROWS}) AS n""")
        pair.receiver.run("CREATE TABLE held (id int PRIMARY KEY)")
        pair.connect(allowed_tables=["held"], max_records_per_request=10, **settings)
        self._holder = pair.sender.session()
        self._holder.run("SELECT pg_advisory_lock(1)")

    def wait_for(self, exports: int = 1) -> None:
        waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
        wait_until(lambda: bool(self._sender.value(waiting) == exports))

    def release(self) -> None:
        self._holder.run("SELECT pg_advisory_unlock(1)")
