"""A table that is partitioned over two postgres_fdw shard servers, as a source and as a target."""

import pytest

from harness import Server, counts, refused, row_versions

COLUMNS = "id int NOT NULL, region int NOT NULL, note text, amounts numeric[]"
PLAIN = f"CREATE TABLE sale ({COLUMNS}, PRIMARY KEY (id))"
BY_ID = {"sale": ["id"]}


def sales(count):
    return (f"INSERT INTO sale SELECT i, i % 2, 'note ' || i, ARRAY[i / 7.0]"
            f" FROM generate_series(1, {count}) i")


@pytest.fixture(scope="module")
def shard_servers(installation):
    plain = {"shared_preload_libraries": ""}
    with Server(installation, "even", plain) as even, Server(installation, "odd", plain) as odd:
        yield even, odd


@pytest.fixture
def shards(shard_servers):
    databases = [server.create_database(extension=False) for server in shard_servers]
    for database in databases:
        database.run(PLAIN)
    return databases


def shard(database, shards):
    """Gives `database` a table `sale`, whose regions 0 and 1 are on the shards and whose others are local."""
    admin = database.session("postgres")
    admin.run("CREATE EXTENSION postgres_fdw")
    database.run(f"""CREATE TABLE sale (gone int, {COLUMNS}) PARTITION BY LIST (region);
                     ALTER TABLE sale DROP gone; CREATE TABLE sale_here PARTITION OF sale DEFAULT""")
    for region, remote in enumerate(shards):
        admin.run(f"""
            CREATE SERVER shard{region} FOREIGN DATA WRAPPER postgres_fdw OPTIONS
                (host '{remote.server.host}', port '{remote.server.port}', dbname '{remote.name}',
                 batch_size '100');
            CREATE USER MAPPING FOR {database.user} SERVER shard{region}
                OPTIONS (user 'postgres', password_required 'false');
            GRANT USAGE ON FOREIGN SERVER shard{region} TO {database.user}""")
        database.run(f"""CREATE FOREIGN TABLE sale{region} PARTITION OF sale FOR VALUES IN ({region})
                         SERVER shard{region} OPTIONS (table_name 'sale')""")


@pytest.fixture
def into_shards(owned, shards):
    owned.sender.run(f"{PLAIN}; {sales(20)}")
    shard(owned.receiver, shards)
    return owned


def versions(shards):
    return [row_versions(remote, "sale") for remote in shards]


@pytest.mark.parametrize("method", ["full", "delta"])
def test_a_pull_from_shards(pair, shards, method):
    shard(pair.sender, shards)
    pair.set_up(sender=sales(20), receiver=PLAIN)
    assert counts(pair.pull("sale", "mirror", method=method)) == {"sale": (20, 0, 0, 0)}
    shards[0].run("DELETE FROM sale WHERE id = 2")
    shards[1].run("UPDATE sale SET note = 'new' WHERE id = 3")
    assert counts(pair.pull("sale", "mirror", method=method)) == {"sale": (0, 1, 18, 1)}
    pair.assert_same("sale")


def test_a_pull_into_shards_writes_only_what_differs(into_shards, shards):
    pair = into_shards
    pair.sender.run(f"TRUNCATE sale; {sales(12000)}")
    assert counts(pair.pull("sale", "mirror")) == {"sale": (12000, 0, 0, 0)}
    assert [remote.value("SELECT count(*) FROM sale") for remote in shards] == [6000, 6000]
    before = versions(shards)
    assert counts(pair.pull("sale", "mirror", match_on=BY_ID)) == {"sale": (0, 0, 12000, 0)}

    pair.sender.run("""
        UPDATE sale SET note = NULL, amounts = '{NaN,1e-30}' WHERE id IN (1, 2);
        UPDATE sale SET region = 9 WHERE id IN (4, 5);
        UPDATE sale SET region = 1 WHERE id = 6;
        DELETE FROM sale WHERE id IN (7, 8);
        INSERT INTO sale VALUES (-1, 0), (-2, 1), (-3, 9)""")
    expected = {"sale": (3, 5, 11993, 2)}
    assert counts(pair.pull("sale", "mirror", match_on=BY_ID, dry_run=True)) == expected
    assert versions(shards) == before
    assert counts(pair.pull("sale", "mirror", match_on=BY_ID)) == expected
    pair.assert_same("sale")


@pytest.mark.parametrize("method", ["full", "delta"])
def test_without_match_on_whole_rows_match(into_shards, method):
    into_shards.pull("sale")
    into_shards.sender.run("UPDATE sale SET note = 'new' WHERE id = 1")
    with refused("no_primary_key", "match_on"):
        into_shards.pull("sale", "overwrite", method=method)
    assert counts(into_shards.pull("sale", "mirror", method=method)) == {"sale": (1, 0, 19, 1)}
    into_shards.assert_same("sale")


def test_an_error_on_one_shard_rolls_back_both(into_shards, shards):
    into_shards.pull("sale")
    into_shards.sender.run("UPDATE sale SET note = 'new';"
                           " INSERT INTO sale VALUES (21, 1, 'bad'), (23, 1, '')")
    shards[1].run("ALTER TABLE sale ADD CONSTRAINT no_bad_note CHECK (note <> 'bad')")
    before = versions(shards)
    with refused(None, "no_bad_note"):
        into_shards.pull("sale", "overwrite", match_on=BY_ID)
    assert versions(shards) == before

    (result,) = into_shards.pull("sale", "overwrite", match_on=BY_ID, on_error="skip")
    assert (result.created, result.updated, result.failed) == (1, 20, 1)
    into_shards.assert_same_rows("SELECT * FROM sale WHERE id <> 21")


def test_the_shards_commit_one_after_the_other(into_shards, shards):
    """The limit that the manual states: postgres_fdw has no two-phase commit."""
    def rows_left_if_the_commit_fails_on(failing):
        failing.run("""
            CREATE TABLE nothing (id int PRIMARY KEY);
            ALTER TABLE sale ADD FOREIGN KEY (id) REFERENCES nothing INITIALLY DEFERRED""")
        with refused(None, "nothing"):
            into_shards.pull("sale")
        left = into_shards.receiver.rows("DELETE FROM sale RETURNING id")
        failing.run("DROP TABLE nothing CASCADE")
        return len(left)

    assert sorted(map(rows_left_if_the_commit_fails_on, shards)) == [0, 10]
    assert into_shards.receiver.column("SELECT status FROM sync_transfers") == ["failed", "failed"]


def test_a_row_that_changes_on_a_shard_meanwhile_fails_the_pull(into_shards, shards):
    into_shards.pull("sale")
    into_shards.sender.run("UPDATE sale SET note = 'theirs'")
    into_shards.receiver.run("BEGIN; TABLE sale")
    shards[0].run("UPDATE sale SET note = 'ours' WHERE id = 2")
    with refused(None, "could not serialize"):
        into_shards.pull("sale", "overwrite", match_on=BY_ID)
    into_shards.receiver.run("ROLLBACK")
    assert into_shards.receiver.value("SELECT count(*) FROM sale WHERE note = 'theirs'") == 0


def test_a_shards_own_lock_timeout_ends_a_wait_there(into_shards, shards):
    into_shards.receiver.session("postgres").run("ALTER SERVER shard1 OPTIONS (options '-c lock_timeout=50')")
    shards[1].run("BEGIN; LOCK sale")
    with refused("lock_timeout"):
        into_shards.pull("sale")
    shards[1].run("ROLLBACK")


def test_a_shard_that_is_itself_partitioned_is_refused(into_shards, shards):
    shards[0].run(f"""
        DROP TABLE sale; CREATE TABLE sale ({COLUMNS}) PARTITION BY RANGE (id);
        CREATE TABLE low PARTITION OF sale FOR VALUES FROM (0) TO (10);
        CREATE TABLE high PARTITION OF sale DEFAULT""")
    into_shards.pull("sale")
    with refused("unsupported_target", "sale0", "told apart"):
        into_shards.pull("sale", "mirror", match_on=BY_ID)


def test_what_could_not_be_kept_exact_is_refused(into_shards):
    admin = into_shards.receiver.session("postgres")
    admin.run("CREATE ROLE clerk LOGIN; GRANT ALL ON sale TO clerk; SELECT sync_grant('clerk', 'pull')")
    with refused("permission_denied", "user mappings"):
        admin.session("clerk").call("sync_pull", "src", "sale")

    admin.run("CREATE TRIGGER quiet BEFORE UPDATE ON sale1 FOR EACH ROW"
              " EXECUTE FUNCTION suppress_redundant_updates_trigger()")
    with refused("unsupported_target", "triggers"):
        into_shards.pull("sale")

    admin.run("""DROP TRIGGER quiet ON sale1; CREATE EXTENSION file_fdw;
                 CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
                 CREATE FOREIGN TABLE sale2 PARTITION OF sale FOR VALUES IN (2)
                 SERVER files OPTIONS (filename '/dev/null')""")
    with refused("unsupported_target", "sale2", "postgres_fdw"):
        into_shards.pull("sale")
