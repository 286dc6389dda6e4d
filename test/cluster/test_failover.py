"""A promoted standby serves under the primary's pin, however old the standby is."""

import re
import shutil

from harness import Pair, counts, refused, wait_until

PEM = "pg_peersync.pem"


def pin(database):
    return database.value("SELECT sync_get_config() ->> 'certificate_pin'")


def kept_copy(database):
    return database.column("SELECT sealed FROM peersync.certificate_copy")


def standby_of(primary, new_server):
    standby = new_server(name="standby")
    standby.stop()
    shutil.rmtree(standby.data_directory)
    standby.data_directory = primary.installation.new_folder("standby")
    primary.installation.run_as_server(
        primary.installation.program("pg_basebackup"), f"--pgdata={standby.data_directory}", "--no-sync",
        "--checkpoint=fast", "--write-recovery-conf", f"--dbname={primary.session().conninfo}")
    standby.start({"port": standby.port, "peersync.tls": "on"})
    return standby


def fail_over(site, standby):
    """The standby has the primary's peersync.port, so it takes over its address."""
    site.server.stop()
    promoted = standby.session(site.name)
    assert promoted.value("SELECT pg_promote()")
    return promoted


def new_certificate(site):
    before = kept_copy(site)
    (site.server.data_directory / PEM).unlink(missing_ok=True)
    site.server.reload({"peersync.tls": "on"})
    wait_until(lambda: kept_copy(site) not in (before, []) and pin(site))
    return pin(site)


def test_the_pin_survives_promotion_of_a_standby_that_is_older_than_the_certificate(new_server, receiver):
    primary = new_server()
    for other in ("a", "z"):
        primary.create_database(other)
    site = primary.create_database("shop")
    standby = standby_of(primary, new_server)
    first = new_certificate(site)
    pair = Pair(site, receiver).connect()
    pair.set_up("CREATE TABLE note (id int PRIMARY KEY)", sender="INSERT INTO note VALUES (1)")
    assert b"PRIVATE KEY" not in kept_copy(site)[0]
    assert "certificate_copy" not in site.dump()

    site = fail_over(site, standby)
    assert pin(site) == first
    assert counts(pair.pull("note")) == {"note": (1, 0, 0, 0)}
    assert (standby.data_directory / PEM).stat().st_mode & 0o777 == 0o600
    assert standby.log().count("is listening at https") == 1

    # From now on the file counts again, so deleting it replaces the key for good.
    for name in ("a", "shop", "z"):
        database = standby.session(name)
        wait_until(lambda: database.column("SELECT timeline FROM peersync.certificate_copy") == [2])
    standby.stop()
    (standby.data_directory / PEM).unlink()
    standby.start()
    assert pin(standby.session("shop")) not in (first, None)


def test_a_standby_does_not_bring_back_a_certificate_that_was_replaced(new_server):
    site = new_server().create_database()
    first = new_certificate(site)
    standby = standby_of(site.server, new_server)
    second = new_certificate(site)
    assert second != first

    site = fail_over(site, standby)
    wait_until(lambda: pin(site) == second)


def test_the_hint_for_a_replaced_certificate_can_be_followed(new_server, receiver):
    site = new_server().create_database()
    new_certificate(site)
    Pair(site, receiver).connect()
    new_certificate(site)
    # A connection that is still open has passed the old pin.
    site.server.restart()
    site.server.wait_until_serving()
    with refused("certificate_refused", "does not match its pin") as refusal:
        receiver.call("sync_list_tables", "src")
    advice = re.search(r"sync_update_connection\(.*\)", refusal.hint)[0]
    receiver.run("SELECT " + advice.replace("<name>", "src"))
    assert receiver.call("sync_list_tables", "src") == []
