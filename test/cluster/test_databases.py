"""One cluster serves all its databases, each with connections of its own."""

from harness import Pair, refused

NOTE = "CREATE TABLE note (id int PRIMARY KEY, origin text)"


def test_several_databases_are_served_at_once(sender_server, receiver_server):
    pairs = [Pair(sender_server.create_database(name), receiver_server.create_database()).connect()
             for name in ("shop", "Shop", "a b/c?ü%41", "sync", "x" * 63)]
    for pair in pairs:
        pair.both(NOTE)
        pair.sender.run("INSERT INTO note SELECT n, current_database() FROM generate_series(1, 5000) n")

    for pull in [pair.receiver.in_background(pair.pull) for pair in pairs]:
        pull.result()

    for pair in pairs:
        assert pair.receiver.row("SELECT origin, count(*) FROM note GROUP BY 1") == (pair.sender.name, 5000)


def test_two_databases_of_one_cluster_sync_both_ways(sender_server):
    east, west = sender_server.create_database(), sender_server.create_database()
    eastward, westward = Pair(west, east).connect(), Pair(east, west).connect()
    eastward.both(NOTE)
    east.run("INSERT INTO note VALUES (1, 'east')")
    west.run("INSERT INTO note VALUES (2, 'west')")

    for pull in [pair.receiver.in_background(pair.pull) for pair in (eastward, westward)]:
        pull.result()

    assert east.rows("TABLE note ORDER BY id") == [(1, "east"), (2, "west")]
    eastward.assert_same("note")


def test_a_token_opens_only_its_own_database(pair, sender_server):
    other = sender_server.create_database()
    with refused("invalid_token"):
        pair.receiver.call("sync_connect", "other", f"{sender_server.url}/{other.name}", token=pair.token)
