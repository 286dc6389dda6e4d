"""Repeated pulls through nginx, with none of the settings that the manual suggests."""

from contextlib import ExitStack, contextmanager

from harness import Pair, counts, reserve_port
from harness.nginx import needs_nginx, nginx

pytestmark = needs_nginx

ITEM = "CREATE TABLE item (id int PRIMARY KEY, v text)"
# Heartbeats and padding come several times a second, so the proxy's limit can be seconds instead of a minute.
LIVELY = {"peersync.stall_timeout": "1s"}
IMPATIENT = "proxy_read_timeout 3s; send_timeout 3s;"


@contextmanager
def behind_nginx(installation, server, settings=""):
    """Yields the proxy's URL, and a function that counts the requests of pulls so far."""
    log = installation.new_folder("requests") / "log"
    with ExitStack() as stack:
        port = stack.enter_context(reserve_port()).getsockname()[1]
        stack.enter_context(nginx(installation, f"""server {{
            listen 127.0.0.1:{port}; access_log {log}; {settings}
            location / {{ proxy_pass {server.url}/; }} }}"""))
        yield f"http://127.0.0.1:{port}", lambda: log.read_text().count("/sync/api/stream/")


def test_a_large_difference_passes_the_limit_on_bodies(installation, sender, receiver):
    pair = Pair(sender, receiver)
    pair.both(f"{ITEM}; INSERT INTO item SELECT generate_series(1, 200000)")
    sender.run("UPDATE item SET v = 'new' WHERE id % 4 = 0")
    with behind_nginx(installation, sender.server) as (url, _):
        assert counts(pair.connect(url).pull("item", "overwrite")) == {"item": (0, 50000, 150000, 0)}
    assert sender.value("SELECT records_transferred FROM sync_transfers") == 50000


def test_a_question_gets_through_a_proxy_that_buffers(installation, sender, receiver):
    pair = Pair(sender, receiver)
    pair.set_up(both=f"{ITEM}; INSERT INTO item SELECT generate_series(1, 100)",
                sender="DELETE FROM item WHERE id = 1")
    buffering = "proxy_ignore_headers X-Accel-Buffering; proxy_buffers 8 32k; proxy_buffer_size 32k;"
    with behind_nginx(installation, sender.server, buffering) as (url, _):
        assert counts(pair.connect(url).pull("item", "mirror", method="delta")) == {"item": (0, 0, 99, 1)}


def test_any_number_of_tables_is_compared_in_the_same_requests(installation, sender, receiver):
    pair = Pair(sender, receiver)
    tables = [f"t{number}" for number in range(30)]
    pair.both(";".join(f"CREATE TABLE {table} AS SELECT generate_series(1, 9) AS id" for table in tables))
    sender.run(";".join(f"INSERT INTO {table} VALUES (0)" for table in tables))
    with behind_nginx(installation, sender.server) as (url, requests):
        pair.connect(url)
        assert set(counts(pair.pull("*", method="delta")).values()) == {(1, 0, 9, 0)}
    assert requests() == 4


def test_a_receiver_that_is_slow_to_answer_outlasts_the_idle_limit(installation, new_server):
    server = new_server(LIVELY)
    pair = Pair(server.create_database(), server.create_database())
    pair.set_up(both=f"{ITEM}; INSERT INTO item VALUES (1)", receiver="""
        CREATE TABLE first (id int); CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_sleep(6); RETURN NEW; END';
        CREATE TRIGGER slow BEFORE INSERT ON first FOR EACH ROW EXECUTE FUNCTION slow()""",
                sender="CREATE TABLE first AS SELECT 1 AS id")
    with behind_nginx(installation, server, IMPATIENT) as (url, _):
        pulled = pair.connect(url).pull(["first", "item"], method="delta", fire_triggers=True)
    assert counts(pulled) == {"first": (1, 0, 0, 0), "item": (0, 0, 1, 0)}


def test_a_receiver_that_is_slow_to_read_outlasts_the_idle_limit(installation, new_server):
    server = new_server(LIVELY)
    pair = Pair(server.create_database(), server.create_database())
    pair.set_up(both=ITEM, receiver="ALTER TABLE item ADD CHECK (id > 1 OR pg_sleep(6) IS NOT NULL)",
                sender="""CREATE EXTENSION pgcrypto; INSERT INTO item
        SELECT g, encode(gen_random_bytes(1000), 'base64') FROM generate_series(1, 40000) g""")
    with behind_nginx(installation, server, IMPATIENT) as (url, _):
        assert counts(pair.connect(url).pull("item")) == {"item": (40000, 0, 0, 0)}
