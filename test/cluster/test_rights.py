"""No role gains a right through the extension, and what is hidden stays hidden."""

import pytest

from harness import Pair, counts, refused
from harness.routes import call_route
from harness.web import credential_of


@pytest.fixture
def tables(sender, receiver):
    pair = Pair(sender, receiver)
    pair.both("CREATE TABLE item (id int PRIMARY KEY); CREATE TABLE salary (id int PRIMARY KEY)")
    sender.run("INSERT INTO item VALUES (1), (2); INSERT INTO salary VALUES (9000)")
    return pair


def session_with(database, role, access, *connection):
    database.run(f"CREATE ROLE {role} LOGIN")
    database.call("sync_grant", role, access, *connection)
    return database.session(role)


def offered(pair):
    return [table.table_name for table in pair.receiver.call("sync_list_tables", "src")]


def test_an_admin_cannot_export_a_table_that_it_cannot_read(tables):
    admin = session_with(tables.sender, "clerk", "admin")
    tables.sender.run("GRANT SELECT ON item TO clerk")
    pair = Pair(admin, tables.receiver).connect(allowed_tables=["*", "salary"])
    assert offered(pair) == ["public.item"]
    with refused("table_not_allowed"):
        pair.pull("salary")
    with refused("permission_denied"):
        admin.call("sync_update_connection", "dst", run_as=tables.sender.user)
    assert counts(pair.pull()) == {"item": (2, 0, 0, 0)}


@pytest.mark.parametrize("change", [
    "sync_update_connection('dst', allowed_tables => '{*}')",
    "sync_update_connection('dst', reset => '{allowed_tables}')",
    "sync_update_connection('dst', run_as => 'clerk')",
    "sync_regenerate_token('dst')",
    "sync_approve_transfer(uuid) FROM sync_transfers",
])
def test_an_admin_cannot_change_a_superusers_connection(tables, change):
    tables.connect(allowed_tables=["item"], approval_mode="require_approval")
    with refused("approval_required"):
        tables.pull("item")
    admin = session_with(tables.sender, "clerk", "admin")
    with refused("permission_denied", "permission denied to change connection"):
        admin.run(f"SELECT {change}")
    assert offered(tables) == ["public.item"]


def test_an_admin_cannot_divert_a_superusers_invite(sender):
    admin = session_with(sender, "clerk", "admin")
    admin.call("sync_enable", f"{sender.server.url}/first")
    sender.call("sync_create_connection", "dst")
    assert f'leads to {sender.server.url}/first, as role "clerk"' in sender.notices[-1]
    with refused("permission_denied", '"dst"'):
        admin.call("sync_enable", f"{sender.server.url}/second")


def test_row_security_applies_to_run_as(tables):
    tables.sender.run("""
        CREATE ROLE tenant; GRANT SELECT ON item TO tenant;
        ALTER TABLE item ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON item USING (id = 2 AND current_user = 'tenant')""")
    tables.connect(run_as="tenant")
    assert tables.receiver.value("SELECT row_count FROM sync_list_tables('src')") == 1
    tables.pull("item")
    assert tables.receiver.column("TABLE item") == [2]


@pytest.mark.parametrize("body", [
    "INSERT INTO salary VALUES (1)", "RESET ROLE", "RESET SESSION AUTHORIZATION"])
def test_code_that_an_export_runs_can_neither_write_nor_leave_its_role(tables, body):
    tables.sender.run(f"""
        CREATE ROLE reader; GRANT INSERT ON salary TO reader;
        CREATE FUNCTION escape() RETURNS int LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN 1; END $$;
        CREATE VIEW report AS SELECT escape() AS id; GRANT SELECT ON report TO reader""")
    tables.receiver.run("CREATE TABLE report (id int)")
    tables.connect(run_as="reader", allowed_tables=["report"])
    with refused(None, "cannot"):
        tables.pull("report")
    assert tables.sender.column("TABLE salary") == [9000]


def test_a_dropped_run_as_role_stops_the_exports(tables):
    tables.sender.run("CREATE ROLE reader IN ROLE pg_read_all_data")
    tables.connect(run_as="reader")
    tables.sender.run("ALTER ROLE reader RENAME TO viewer")
    assert counts(tables.pull("item")) == {"item": (2, 0, 0, 0)}
    tables.sender.run("DROP ROLE viewer; CREATE ROLE reader SUPERUSER")
    with refused("permission_denied", "does not exist"):
        tables.pull("salary")


def test_a_pull_role_writes_only_where_it_may(tables):
    tables.connect()
    tables.receiver.call("sync_connect", "other", tables.invite)
    loader = session_with(tables.receiver, "loader", "pull", "src")
    tables.receiver.run("GRANT ALL ON item TO loader; GRANT SELECT ON salary TO loader")

    with refused(None, "42501", "salary"):
        loader.call("sync_pull", "src", "item, salary")
    with refused("permission_denied", '"other"'):
        loader.call("sync_pull", "other", "item")
    with refused("permission_denied", '"other"'):
        loader.call("sync_list_tables", "other")
    assert tables.receiver.value("SELECT (SELECT count(*) FROM item) + (SELECT count(*) FROM salary)") == 0

    assert counts(loader.call("sync_pull", "src", "item")) == {"item": (2, 0, 0, 0)}
    assert set(loader.rows("SELECT connection, initiated_by FROM sync_transfers")) == {("src", "loader")}


@pytest.mark.parametrize("schema, name", [
    ("pg_catalog", "pg_authid"), ("information_schema", "sql_features"), ("peersync", "connection"),
    ("public", "sync_audit"),
])
def test_catalogs_and_the_extensions_tables_are_never_served(tables, schema, name):
    tables.connect(allowed_tables=["*", f"{schema}.*", f"{schema}.{name}"])
    assert offered(tables) == ["public.item", "public.salary"]
    with refused("table_not_allowed"):
        tables.pull(f"{schema}.{name}")
    answer = call_route(tables.sender, "stream/rows", {
        "auth_token_hash": credential_of(tables.token), "version": 1, "encoding": "UTF8", "purpose": "pull",
        "strategy": "skip", "tables": [{"schema": schema, "name": name, "columns": []}]})
    assert answer.refusal == (403, "table_not_allowed")


@pytest.mark.parametrize("move", [
    "ALTER TABLE vault.secret RENAME TO plain",
    "ALTER TABLE vault.secret SET SCHEMA public",
    "ALTER SCHEMA vault RENAME TO lobby",
    "SET session_replication_role = replica; ALTER TABLE vault.secret RENAME TO plain",
])
def test_renaming_an_excluded_table_does_not_uncover_it(tables, move):
    tables.connect(excluded_tables=["vault.secret"])
    tables.sender.run("""
        CREATE ROLE developer LOGIN; CREATE SCHEMA vault AUTHORIZATION developer;
        GRANT CREATE ON SCHEMA public TO developer;
        GRANT SET ON PARAMETER session_replication_role TO developer""")
    tables.sender.run(f"GRANT CREATE ON DATABASE {tables.sender.name} TO developer")
    developer = tables.sender.session("developer")
    developer.run("CREATE TABLE vault.secret (id int)")
    developer.run(move)
    assert offered(tables) == ["public.item", "public.salary"]


def test_an_excluded_partition_is_left_out_of_its_parent(tables):
    tables.sender.run("""
        CREATE TABLE event (id int PRIMARY KEY) PARTITION BY RANGE (id);
        CREATE TABLE event_open PARTITION OF event FOR VALUES FROM (0) TO (10);
        CREATE TABLE event_sealed PARTITION OF event FOR VALUES FROM (10) TO (30) PARTITION BY RANGE (id);
        CREATE TABLE deep PARTITION OF event_sealed DEFAULT;
        INSERT INTO event VALUES (1), (11)""")
    tables.receiver.run("CREATE TABLE event (id int PRIMARY KEY)")
    tables.connect(excluded_tables=["event_sealed"])
    assert offered(tables) == ["public.event", "public.item", "public.salary"]
    tables.pull("event")
    assert tables.receiver.column("TABLE event") == [1]
    with refused("table_not_allowed"):
        tables.pull("deep")
