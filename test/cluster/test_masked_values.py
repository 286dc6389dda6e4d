"""What the masks give, and which of them are refused when they are set."""

import datetime
import ipaddress
import re
from decimal import Decimal

import pytest

from harness import Pair, counts, refused


def masked(sender, receiver, definition, values, mask):
    """Returns the pairs of a real value and its mask."""
    sender.run(f"CREATE TABLE t (id serial PRIMARY KEY, v {definition}); INSERT INTO t (v) {values}")
    pair = Pair(sender, receiver).connect(masks={"t.v": mask})
    pair.pull(create_missing=True)
    assert counts(pair.pull("t", "overwrite", method="full"))["t"][:2] == (0, 0)
    return list(zip(*(side.column("SELECT v FROM t ORDER BY id") for side in (sender, receiver))))


@pytest.mark.parametrize("mask, shape", [
    ("first_name", r"[A-Z][a-z]+"), ("Last_Name", r"[A-Z][a-z]+"), ("full_name", r"[A-Z][a-z]+ [A-Z][a-z]+"),
    ("street", r"\d+ [A-Z][a-z]+ [A-Z][a-z]+"), ("city", r"[A-Z][a-z]+( [A-Z][a-z]+)?"),
    ("company", r"[A-Z][A-Za-z .&]+"), ("text", r"[A-Z][A-Za-z .]+")])
def test_words_read_as_words(sender, receiver, mask, shape):
    pairs = masked(sender, receiver, "text", "SELECT 'Zoë Müller ' || n FROM generate_series(1, 200) n", mask)
    assert all(re.fullmatch(shape, fake) for _, fake in pairs)
    assert len({fake for _, fake in pairs}) > 50


def test_a_card_number_keeps_its_layout_and_has_a_valid_check_digit(sender, receiver):
    for real, fake in masked(sender, receiver, "varchar(19) UNIQUE",
                             "VALUES ('4111 1111 1111 1111'), ('378282246310005')", "card"):
        digits = [int(digit) for digit in reversed(fake.replace(" ", ""))]
        assert sum(sum(divmod(digit * (1 + i % 2), 10)) for i, digit in enumerate(digits)) % 10 == 0
        assert fake != real and re.sub(r"\d", "9", fake) == re.sub(r"\d", "9", real)


@pytest.mark.parametrize("definition", ["inet UNIQUE", "text"])
def test_an_address_stays_one_of_its_family(sender, receiver, definition):
    for real, fake in masked(sender, receiver, definition, "VALUES ('192.0.2.7'), ('2001:db8::1')", "ip"):
        assert fake != real and ipaddress.ip_address(fake).version == ipaddress.ip_address(real).version


@pytest.mark.parametrize("definition", ["date UNIQUE", "timestamp", "timestamptz UNIQUE"])
def test_a_shift_stays_within_its_span(sender, receiver, definition):
    pairs = masked(sender, receiver, definition,
                   "SELECT date '2024-01-01' + n FROM generate_series(1, 300) n",
                   {"shift": "3 months"})
    assert all(datetime.timedelta(0) < abs(fake - real) <= datetime.timedelta(days=90) for real,
               fake in pairs)
    assert any(fake < real for real, fake in pairs) and any(fake > real for real, fake in pairs)


@pytest.mark.parametrize("definition", ["smallint", "numeric(7, 2)", "float8"])
def test_noise_stays_within_its_fraction_and_the_type(sender, receiver, definition):
    pairs = masked(sender, receiver, definition, "SELECT n * 151 FROM generate_series(-217, 217) n",
                   {"noise": "10%"})
    assert all(abs(Decimal(fake) - Decimal(real)) <= abs(Decimal(real)) / 10 for real, fake in pairs)
    assert sum(fake != real for real, fake in pairs) > 400
    assert sender.value("SELECT masks::text FROM sync_connections") == '{"t.v": {"noise": 0.1}}'


def test_partial_keeps_the_ends_unless_they_are_all(sender, receiver):
    assert [fake for _, fake in masked(sender, receiver, "text", "VALUES ('Zürich-1234'), ('12345'), (NULL)",
                                       {"partial": [1, 4]})] == ["Z******1234", "*****", None]


def test_a_value_gets_one_mask_in_a_column_an_array_and_a_document(sender, receiver):
    sender.run("""CREATE TABLE t (a text, b varchar(40)[], c jsonb, d json, e int[]);
                  INSERT INTO t VALUES ('ada@corp.test',
        '[0:0][1:2]={{ada@corp.test,NULL}}',
            '{"contacts": [{"mail": "ada@corp.test", "n": 1.50}], "pin": 1, "x": 2}',
        '{"contacts": {"Mail": "ada@corp.test"}}', '{1,2}')""")
    paths = {"json": {"$.contacts[*].mail": "email", "$.pin": "omit"}}
    Pair(sender, receiver).connect(masks={"t.a": "email", "t.b": "email", "t.c": paths, "t.d": paths,
                                          "t.e": 0}).pull(
        create_missing=True)
    row = receiver.row("SELECT a, b::text, c::text, d, e FROM t")
    assert row.a.endswith("@example.com")
    assert row[1:] == (f"[0:0][1:2]={{{{{row.a},NULL}}}}",
                       f'{{"x": 2, "contacts": [{{"n": 1.50, "mail": "{row.a}"}}]}}',
                       {"contacts": {"Mail": row.a}}, [0, 0])


@pytest.mark.parametrize("definition, mask, words", [
    ("text UNIQUE", "first_name", "unique"), ("int", "city", "integer"), ("jsonb", "email", '"json"'),
    ("date", {"shift": "1 hour"}, "day"), ("date", {"shift": 90}, "90 days"),
    ("int", {"noise": 5}, "fraction"),
    ("text", {"partial": [4]}, "[0, 4]"), ("jsonb", {"json": {"$.mail[": "email"}}, "path"),
    ("jsonb", {"json": {"$.a": {"sql": "1"}}}, "under a path"), ("text", "shift", "unknown mask")])
def test_a_mask_that_cannot_work_is_refused(sender, definition, mask, words):
    sender.run(f"CREATE TABLE t (v {definition})")
    with refused("invalid_mask", words):
        sender.call("sync_create_connection", "c", masks={"t.v": mask})


def test_masked_rows_must_fit_a_partition_however_far_down_they_are(sender):
    sender.run("""CREATE TABLE t (day date) PARTITION BY RANGE (day);
                  CREATE TABLE t_1 PARTITION OF t FOR VALUES FROM ('2024-01-01') TO ('2025-01-01');
                  INSERT INTO t SELECT '2024-06-01' FROM generate_series(1, 500);
                  INSERT INTO t SELECT date '2024-01-01' + n FROM generate_series(0, 365) n""")
    masks = {"t.day": {"shift": "100 days"}}
    with refused("invalid_mask", "no partition", "default partition"):
        sender.call("sync_create_connection", "c", masks=masks)
    sender.run("CREATE TABLE t_rest PARTITION OF t DEFAULT")
    sender.call("sync_create_connection", "c", masks=masks)


def test_a_hash_that_depends_on_the_length_warns_of_its_foreign_key(sender):
    sender.run(
        "CREATE TABLE city (name text PRIMARY KEY); CREATE TABLE shop (city varchar(12) REFERENCES city)")
    sender.call("sync_create_connection", "c", masks={"city.name": "hash", "shop.city": "hash"})
    assert any("public.shop (city)" in notice for notice in sender.notices)


def test_a_repeated_pull_with_a_masked_key_sends_only_what_changed(sender, receiver):
    sender.run("""CREATE TABLE t (mail text PRIMARY KEY, name text, n int);
                  INSERT INTO t SELECT n || '@corp.test', 'name ' || n, n FROM generate_series(1, 20000) n""")
    pair = Pair(sender, receiver).connect(masks={"t.mail": "email", "t.name": "full_name"})
    (first,) = pair.pull("t", "mirror", create_missing=True)
    sender.run("UPDATE t SET n = 0 WHERE n = 5; DELETE FROM t WHERE n = 6")
    (second,) = pair.pull("t", "mirror")
    assert counts([second]) == {"t": (0, 1, 19998, 1)} and second.bytes < first.bytes / 20


@pytest.mark.parametrize("constraint, masks", [
    ("CREATE UNIQUE INDEX ON t ((n % 2)) WHERE b IS NULL AND n > 200", {"t.b": "null"}),
    ("CREATE UNIQUE INDEX ON t ((a::date))", {"t.a": {"shift": "9 days"}}),
    ("ALTER TABLE t ADD EXCLUDE USING gist (tsrange(a, a + '20 hours') WITH &&)",
     {"t.a": {"shift": "9 days"}}),
    ("ALTER TABLE t ADD CHECK (a <= b)", {"t.a": {"shift": "9 days"}, "t.b": {"shift": "9 days"}}),
    ("CREATE INDEX ON t (((j ->> 'age')::int))", {"t.j": {"json": {"$.age": "text"}}})])
def test_masked_rows_must_fit_checks_and_indexes(sender, constraint, masks):
    sender.run(f"""CREATE TABLE t AS SELECT n, a, CASE WHEN n > 200 THEN a + '1 hour' END AS b,
                                            jsonb_build_object('age', n) AS j
                   FROM generate_series(1, 400) n, make_interval(days => n) AS d,
                       coalesce(date '2024-1-1' + d) a;
                   {constraint}""")
    with refused("invalid_mask", "public.t"):
        sender.call("sync_create_connection", "c", masks=masks)
    harmless = {"t.a": {"sql": "a - interval '1 day'"}, "t.j": {"json": {"$.age": {"noise": 0.5}}}}
    sender.call("sync_create_connection", "c", masks=harmless)


def test_a_path_that_leads_nowhere_is_not_passed_over_in_silence(sender):
    sender.run("""CREATE TABLE t AS SELECT jsonb '{"contacts": [{"mail": "a"}]}' AS j""")
    for path in ("contacts->mail", "{contacts,mail}", "/contacts/0/mail"):
        with refused("invalid_mask", "JSON path"):
            sender.call("sync_create_connection", "c", masks={"t.j": {"json": {path: "email"}}})
    paths = {"$.contacts[*].mial": "email", "contacts.mail": "email"}
    sender.call("sync_create_connection", "c", masks={"t.j": {"json": paths}})
    assert [notice.split()[2] for notice in sender.notices if "no value" in notice] == ["$.contacts[*].mial"]


def test_a_timestamp_is_shifted_as_its_text_is(sender, receiver):
    sender.run("""CREATE TABLE t AS SELECT v, v::text AS printed
                  FROM unnest('{1969-12-31 23:59:59.5, 2024-02-29 12:00:00.25, 0900-01-01}'::timestamp[])
                      AS v""")
    Pair(sender, receiver).connect(masks={"t.*": {"shift": "30 days"}}).pull(create_missing=True)
    assert receiver.column("SELECT v::text = printed FROM t") == [True] * 3
