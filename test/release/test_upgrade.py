"""From a released version to this one: the upgrade, the time before it, old dumps, and old peers."""

import pytest

from harness import PROJECT, Installation, Pair, counts, refused
from harness.catalog import extension_catalog
from harness.installation import make
from harness.jobs import job_row, job_when, queue
from harness.state import assert_in_working_order, fill_with_state, visible_state

UPDATE = "ALTER EXTENSION pg_peersync UPDATE"
CLERK = "CREATE ROLE clerk LOGIN IN ROLE pg_read_all_data"


def restarted_with(installation, site):
    """A new session, once the site's server has been restarted with the files of another version."""
    site.server.installation = installation
    site.server.restart()
    site.server.wait_until_serving()
    return site.session()


def assert_keeps(before, site):
    """A new version may add columns after the old ones."""
    after = visible_state(site)
    for name, rows in before.items():
        assert [row[:len(rows[0])] for row in after[name]] == rows, name


def restored(dump, server):
    copy = server.create_database(extension=False)
    copy.psql(dump)
    copy.run("SELECT sync_enable()")
    return copy


def assert_same_catalog_as_a_fresh_install(old_site, installation, schema):
    def install(server):
        database = server.create_database(extension=False)
        database.run(f"""
            ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO stranger;
            ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO stranger;
            CREATE SCHEMA IF NOT EXISTS {schema}; CREATE EXTENSION pg_peersync SCHEMA {schema};
            SELECT {schema}.sync_grant(access || '_role', access)
            FROM unnest('{{admin, pull, monitor}}'::text[]) AS access;
            GRANT SELECT ON {schema}.sync_transfers TO stranger""")
        return database

    old_site.run("CREATE ROLE stranger;"
                 "CREATE ROLE admin_role; CREATE ROLE pull_role; CREATE ROLE monitor_role")
    upgraded = restarted_with(installation, install(old_site.server))
    fresh = extension_catalog(install(old_site.server))
    assert extension_catalog(upgraded) != fresh
    upgraded.run(UPDATE)
    assert sorted(extension_catalog(upgraded) ^ fresh, key=str) == []


@pytest.mark.parametrize("schema", ["public", '"O\'Brien $ tools"'], ids=["public", "odd schema"])
def test_an_upgrade_gives_the_catalog_of_a_fresh_install(old_site, installation, schema):
    assert_same_catalog_as_a_fresh_install(old_site, installation, schema)


def test_an_upgrade_keeps_connections_history_jobs_and_grants(old_site, installation, sender):
    token = fill_with_state(old_site, sender)
    old_site.run("CREATE PUBLICATION everything FOR ALL TABLES")
    before = visible_state(old_site)

    site = restarted_with(installation, old_site)
    site.run(f"{UPDATE}; DROP PUBLICATION everything")
    assert site.value("SELECT sync_enabled()")
    assert_keeps(before, site)
    assert site.column("SELECT DISTINCT write_path FROM sync_transfers") == [None]
    dump = site.dump()
    assert_in_working_order(site, token)
    assert_in_working_order(restored(dump, site.server), token)


def test_a_dump_of_the_released_version_is_restored_whole(old_site, sender, receiver_server):
    token = fill_with_state(old_site, sender)
    receiver_server.session().run(CLERK)
    copy = receiver_server.create_database(extension=False)
    copy.psql(old_site.dump())
    assert_keeps(visible_state(old_site), copy)
    copy.run("SELECT sync_enable()")
    assert_in_working_order(copy, token)


def test_until_the_update_nothing_is_served_pulled_or_uncovered(old_site, installation, sender):
    token = fill_with_state(old_site, sender)
    sender.run("SELECT sync_update_connection('dst', approval_mode => 'require_approval')")
    job = queue(Pair(sender, old_site), filter="id < 3")
    job_when(old_site, job, "status = 'pending_approval'")

    site = restarted_with(installation, old_site)
    waiting = job_row(site, job)
    with refused("sync_disabled", "0.1.0", UPDATE):
        site.call("sync_pull", "src", "note")
    with refused("sync_disabled", "0.1.0"):
        sender.call("sync_pull", "site", "person")
    # The event trigger has to do its work with the old tables.
    site.run("""ALTER TABLE plain RENAME TO harmless; ALTER TABLE person RENAME contact TO phone;
                ALTER TABLE person RENAME TO people""")
    assert "COPY peersync.connection" in site.dump()
    sender.run("SELECT sync_approve_transfer(uuid) FROM sync_transfers WHERE status = 'pending_approval'")
    assert job_row(site, job) == waiting

    site.run(UPDATE)
    assert counts(site.call("sync_wait", job)) == {"note": (0, 0, 2, 0)}
    offered = sender.column("SELECT table_name FROM sync_list_tables('site')")
    assert offered == ["public.note", "public.people"]
    assert site.value("SELECT sync_preview('out', 'people') ->> 'phone'").endswith("@example.com")
    assert site.call("sync_validate_connection", token)[0].valid


@pytest.mark.parametrize("direction", ["from the released version", "to the released version"])
def test_pulls_work_with_a_peer_that_has_not_upgraded(old_site, sender, direction):
    pair = Pair(old_site, sender) if direction.startswith("from") else Pair(sender, old_site)
    for script in ("shop.sql", "shop_rows.sql"):
        pair.sender.run((PROJECT / "scripts" / script).read_text())
    pair.sender.run("""
        CREATE TABLE person (id int PRIMARY KEY, email text, secret text, cash money, tags text[], born date);
        INSERT INTO person
        SELECT i, i || '@example.org', 'hush', i / 4.0, ARRAY[sha512(int4send(i))::text], date 'epoch' + i
        FROM generate_series(1, 3000) AS i""")
    pair.connect(masks={"person.email": "email", "person.secret": "null"})

    def assert_masked_copy():
        pair.assert_same_rows("SELECT id, cash, tags, born FROM person")
        assert (pair.receiver.column("SELECT to_jsonb(p) ->> 'email' FROM person AS p ORDER BY id")
                == pair.sender.column("SELECT sync_preview('dst', 'person', 9999) ->> 'email'"))
        assert pair.receiver.rows("SELECT FROM person WHERE secret IS NOT NULL OR email LIKE '%.org'") == []

    first = {row.table_name: row for row in pair.pull("*", "mirror", create_missing=True, method="full")}
    pair.assert_same("customers", "products", "orders", "order_lines")
    assert_masked_copy()

    pair.sender.run("""UPDATE person SET email = 'new@example.org' WHERE id = 2;
                       UPDATE person SET cash = 0 WHERE id = 2000; DELETE FROM person WHERE id = 3;
                       INSERT INTO person (id) VALUES (9999)""")
    (second,) = pair.pull("person", "mirror", method="delta")
    assert counts([second]) == {"person": (1, 2, 2997, 1)}
    assert second.bytes < first["public.person"].bytes / 10
    assert_masked_copy()

    job = queue(pair, "person", "overwrite", filter="id < 3")
    assert counts(pair.receiver.call("sync_wait", job)) == {"person": (0, 0, 2, 0)}
    with refused("table_not_found", "nothing"):
        pair.pull("nothing")


# What a later change might add to both scripts, by the recipes in CONTRIBUTING.md.
ADDITIONS = """
    SELECT peersync.add_arguments('{sync_pull, sync_pull_async}', $$ extra text DEFAULT 'by default' $$);
    SELECT peersync.add_connection_setting('colour', 'text', 'blue');
    CREATE TABLE peersync.extra (connection_id bigint REFERENCES peersync.connection ON DELETE CASCADE);
    CREATE FUNCTION sync_extra() RETURNS integer RETURN 7;
"""

USERS_OBJECTS = """
    CREATE VIEW by_name AS SELECT table_name, skipped FROM sync_pull('src', 'note', filter => 'id < 3');
    CREATE VIEW by_position AS
    SELECT table_name, skipped
    FROM sync_pull('src', ARRAY['note'], 'skip', 'id < 3', false, false, 'stop', NULL,
                   NULL, NULL, 'none', NULL, 50, 'auto', NULL, '0');
    CREATE FUNCTION nightly() RETURNS uuid
    BEGIN ATOMIC SELECT sync_pull_async('src', 'note', 'skip', 'id < 3'); END;
    CREATE FUNCTION slow_down() RETURNS integer
    BEGIN ATOMIC
        SELECT max_records_per_request FROM sync_update_connection('out', max_records_per_request => 5);
    END;
    CREATE VIEW coded AS SELECT length(code) FROM sync_create_code(ARRAY['note'], '1 min');
    CREATE VIEW imported AS
    SELECT failed FROM sync_import_records('note', '[{"id": 1}]'::jsonb, 'skip', 'stop', 'id', true);
    CREATE FUNCTION fence() RETURNS text
    BEGIN ATOMIC
        SELECT ip_whitelist::text || metadata::text
        FROM sync_update_connection('out', ip_whitelist => '{::1}', metadata => '{}');
    END;
    CREATE VIEW history AS SELECT * FROM sync_list_transfers();
    GRANT SELECT ON by_name, by_position, history TO clerk"""


@pytest.fixture(scope="module")
def with_additions():
    def install(root):
        make("install", f"DESTDIR={root}")
        for script in root.rglob("pg_peersync--*.sql"):
            body, last_step, rest = script.read_text().rpartition("SELECT peersync.finish_script(")
            script.write_text(body + ADDITIONS + last_step + rest)

    with Installation.create_with(install) as made:
        yield made


def test_additions_give_the_catalog_of_a_fresh_install(old_site, with_additions):
    assert_same_catalog_as_a_fresh_install(old_site, with_additions, "public")


def test_users_views_and_functions_survive_new_arguments_and_a_dump(old_site, with_additions, sender):
    fill_with_state(old_site, sender)
    old_site.run(f"{USERS_OBJECTS}; CREATE ROLE chief LOGIN; SELECT sync_grant('chief', 'admin')")
    upgraded = restarted_with(with_additions, old_site)
    upgraded.run(UPDATE)

    for site in (upgraded, restored(upgraded.dump(), upgraded.server)):
        clerk = site.session("clerk")
        assert clerk.rows("TABLE by_name") == clerk.rows("TABLE by_position") == [("public.note", 2)]
        assert clerk.rows("TABLE history")
        direct = "sync_pull_async('src', 'note', filter => 'id < 3', extra => 'given')"
        for call, extra in [("nightly()", "by default"), (direct, "given")]:
            job = clerk.value(f"SELECT {call}")
            assert job_row(clerk, job).arguments["extra"] == extra
            assert counts(clerk.call("sync_wait", job)) == {"note": (0, 0, 2, 0)}

        assert site.value("SELECT slow_down()") == 5
        assert site.row("SELECT fence(), * FROM coded, imported") == ("{::1}{}", 8, 0)
        assert site.value("SELECT colour FROM sync_update_connection('out', colour => NULL)") == "blue"
        assert site.session("chief").value("SELECT sync_extra()") == 7
        with refused(None, "permission denied for function sync_extra"):
            clerk.run("SELECT sync_extra()")


def test_a_plan_from_before_the_new_arguments_is_made_again_or_refused(old_site, with_additions, sender):
    Pair(sender, old_site).connect().set_up("CREATE TABLE note (id int PRIMARY KEY)")
    site = restarted_with(with_additions, old_site)
    pull = "SELECT table_name FROM sync_pull('src', 'note')"
    site.run(f"PREPARE pull AS {pull}; EXPLAIN EXECUTE pull; BEGIN; DECLARE pending CURSOR FOR {pull}")
    site.session().run(UPDATE)
    with refused("sync_disabled", "again"):
        site.run("SELECT count(*) FROM pg_proc; FETCH pending")
    site.run("ROLLBACK")
    assert site.column("EXECUTE pull") == ["public.note"]
