"""All tables of a pull come from one snapshot of the sender."""

import threading

from harness import Pair, wait_until

TOTAL = "SELECT (SELECT sum(amount) FROM checking) + (SELECT sum(amount) FROM savings)"


def test_every_pull_sees_the_same_total_while_a_writer_moves_amounts(sender, receiver):
    pair = Pair(sender, receiver).connect(max_records_per_request=100, rate_limit_requests_per_minute=10000)
    for table in ("checking", "savings"):
        pair.both(f"CREATE TABLE {table} (id int PRIMARY KEY, amount int)")
        sender.run(f"INSERT INTO {table} SELECT n, 100 FROM generate_series(1, 5000) n")
    writer, finished = sender.session(), threading.Event()

    def move_amounts():
        account = 0
        while not finished.is_set():
            account = (account + 996) % 5000 + 1
            writer.run("UPDATE checking SET amount = amount - 1 WHERE id = %s;"
                       "UPDATE savings SET amount = amount + 1 WHERE id = %s", account, 5001 - account)

    moving = writer.in_background(move_amounts)
    try:
        for _ in range(12):
            pulled = receiver.value("SELECT sum(amount) FROM savings")
            wait_until(lambda: sender.value("SELECT sum(amount) FROM savings") != pulled)
            pair.pull("checking, savings", "overwrite")
            assert receiver.value(TOTAL) == 1_000_000
    finally:
        finished.set()
    moving.result()
