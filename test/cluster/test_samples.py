"""Two public sample databases, pulled whole. They are read from beside the checkout."""

import pytest

from harness import PROJECT, Pair, counts, left_out, row_versions

SAMPLES = PROJECT.parent / "shared/samples"

pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="there are no samples in ../shared/samples")

USERS_TABLES = """
    SELECT oid::regclass::text FROM pg_class
    WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p')
"""


def sample(path):
    return (SAMPLES / path).read_text(encoding="utf-8-sig")


@pytest.fixture
def pagila(pair):
    pair.sender.psql(sample("pagila/schema.sql") + sample("pagila/data.sql"))
    return pair


@pytest.fixture
def chinook(pair):
    # The script begins by making a database of its own and connecting to it.
    pair.sender.psql(sample("chinook/chinook.sql").partition("\\c chinook_auto_increment;")[2])
    return pair


def copy_schema(pair):
    dump = pair.sender.dump("--schema-only", "--schema=public")
    pair.receiver.psql(dump.replace("CREATE SCHEMA public;", ""))


@pytest.mark.parametrize("name, table_count, row_count", [("pagila", 15, 49636), ("chinook", 11, 15607)])
def test_every_table_arrives_and_a_second_pull_writes_no_row(request, name, table_count, row_count):
    pair = request.getfixturevalue(name)
    copy_schema(pair)
    tables = pair.sender.column(USERS_TABLES)

    first = pair.pull("*", "overwrite")

    assert (len(first), sum(table.created for table in first)) == (table_count, row_count)
    pair.assert_same(*tables)

    before = row_versions(pair.receiver, *tables)
    for strategy in ("overwrite", "mirror"):
        assert counts(pair.pull("*", strategy)) == {
            table: (0, 0, created, 0) for table, (created, *_) in counts(first).items()}
    assert row_versions(pair.receiver, *tables) == before


@pytest.mark.parametrize("name", ["pagila", "chinook"])
def test_an_empty_database_becomes_a_copy_in_one_call(request, name):
    pair = request.getfixturevalue(name)

    pair.pull("*", create_missing=True)

    pair.assert_same(*pair.sender.column(USERS_TABLES))
    # From PostgreSQL 18 on NOT NULL is a constraint too, whose name is not copied.
    pair.assert_same_rows(f"""
        SELECT conrelid::regclass::text, CASE WHEN contype <> 'n' THEN conname END, pg_get_constraintdef(oid)
        FROM pg_constraint WHERE conrelid::regclass::text IN ({USERS_TABLES})""")
    pair.assert_same_rows(f"""
        SELECT pg_get_indexdef(indexrelid) FROM pg_index
        WHERE indrelid::regclass::text IN ({USERS_TABLES})""")


def test_pagila_arrives_through_sql_with_its_cycle_and_without_its_triggers(pagila):
    copy_schema(pagila)
    pagila.receiver.run("SET peersync.write_path = sql")
    pagila.pull("*")
    pagila.sender.run("UPDATE film SET title = lower(title); DELETE FROM film_actor WHERE actor_id = 1")
    pagila.pull("*", "mirror")
    pagila.assert_same(*pagila.sender.column(USERS_TABLES))


def test_pagila_follows_changes_and_takes_the_applications_next_insert(pagila):
    copy_schema(pagila)
    pagila.pull("*")
    pagila.sender.run("""
        UPDATE film SET rating = 'R', special_features = '{Trailers,"Deleted Scenes"}', title = title || ' II'
        WHERE film_id <= 10;
        UPDATE payment SET amount = amount + 1 WHERE payment_id IN (16051, 32098);
        INSERT INTO actor (first_name, last_name) VALUES ('NEW', 'FACE');
    """)

    changed = {table: (created, updated) for table, (created, updated, *_)
               in counts(pagila.pull("*", "overwrite")).items() if created or updated}

    assert changed == {"film": (0, 10), "payment": (0, 2), "actor": (1, 0)}
    pagila.assert_same("film", "payment", "actor")
    assert pagila.receiver.value(
        "INSERT INTO actor (first_name, last_name) VALUES ('LOCAL', 'FACE') RETURNING actor_id") == 202


def test_ten_customers_arrive_masked_in_an_empty_database_with_all_that_they_need(pagila):
    pagila.sender.call("sync_update_connection", "dst", masks={
        "*.first_name": "name", "*.last_name": "name", "*.email": "email", "address.address*": "hash",
        "address.address_id": "keep", "address.phone": "phone", "staff.password": "omit"})
    options = {"filter": "customer_id <= 10", "follow": "related", "create_missing": True}

    first = counts(pagila.pull("customer", "overwrite", **options))

    assert set(first) == {"customer", "rental", "payment", "inventory", "film", "language", "store", "staff",
                          "address", "city", "country"}
    for table in ("rental", "payment"):
        pagila.assert_same_rows(f"SELECT * FROM {table} WHERE customer_id <= 10")
        assert pagila.receiver.value(f"SELECT max(customer_id) FROM {table}") == 10 < first[table][0]
    keys = """SELECT count(*) FROM pg_constraint
              WHERE contype = 'f' AND convalidated AND conrelid::regclass::text ~ %s"""
    pulled = f"^({'|'.join(first)}|payment_.*)$"
    assert pagila.receiver.value(keys, pulled) == pagila.sender.value(keys, pulled)
    for query in ("SELECT last_name FROM customer", "SELECT address FROM address WHERE address <> ''"):
        assert set(pagila.receiver.column(query)).isdisjoint(pagila.sender.column(query))
    assert counts(pagila.pull("customer", "overwrite", **options)) == {
        table: (0, 0, created, 0) for table, (created, *_) in first.items()}


def test_pagila_arrives_over_tls_with_a_pinned_certificate(new_server, receiver):
    pair = Pair(new_server({"peersync.tls": "on"}).create_database(), receiver).connect()
    pair.sender.psql(sample("pagila/schema.sql") + sample("pagila/data.sql"))
    copy_schema(pair)
    pair.pull("*", "overwrite")
    pair.assert_same(*pair.sender.column(USERS_TABLES))


@pytest.mark.parametrize("name", ["pagila", "chinook"])
def test_a_copy_with_code_has_the_same_dump(request, name):
    pair = request.getfixturevalue(name)
    pair.sender.call("sync_update_connection", "dst", share_code=True)

    pair.pull("*", copy_code=True)

    assert left_out(pair.receiver) == ""
    pair.assert_same_schema()


def test_suggested_masks_leave_no_real_person_in_pagila(pagila):
    pagila.sender.run("""
        SELECT sync_update_connection('dst', masks => jsonb_object_agg(format('%s.%I', table_name,
            column_name), mask))
        FROM sync_suggest_masks('dst')""")
    assert pagila.sender.call("sync_suggest_masks", "dst") == []

    pagila.pull("*", create_missing=True)

    assert not any(kind in left_out(pagila.receiver) for kind in ("foreign key", "index", "check"))
    for table, columns in {"customer": "first_name, last_name, email", "actor": "first_name, last_name",
                           "staff": "first_name, last_name, email, username, password, "
                                    "encode(picture, 'hex')",
                           "address": "address, address2, district, postal_code, phone",
                           "city": "city"}.items():
        query = f"""SELECT {table}_id, n, lower(v)
                    FROM {table}, unnest(ARRAY[{columns}]) WITH ORDINALITY AS u (v, n) WHERE v <> ''"""
        real, masked = set(pagila.sender.rows(query)), set(pagila.receiver.rows(query))
        assert masked and not real & masked
    for query in ("SELECT lower(first_name || ' ' || last_name) FROM customer",
                  "SELECT lower(email) FROM customer",
                  "SELECT lower(address) FROM address", "SELECT phone FROM address WHERE phone <> ''"):
        assert not set(pagila.sender.column(query)) & set(pagila.receiver.column(query))
