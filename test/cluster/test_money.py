"""Money keeps its amount between databases whose lc_monetary differs, or is refused."""

import json
import subprocess
from decimal import Decimal

import pytest

from harness import Pair, Server, counts, refused
from harness.plain import address_of

DOLLAR, YEN, EURO = "C", "ja_JP.UTF-8", "de_DE.UTF-8"
MENU = "CREATE TABLE menu (id int PRIMARY KEY, price money)"


@pytest.fixture(scope="module")
def server_with_locales(installation):
    folder = installation.new_folder("locales")
    for name in (YEN, EURO):
        subprocess.run(["localedef", "-i", name.removesuffix(".UTF-8"), "-f", "UTF-8", folder / name],
                       umask=0o022, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LOCPATH", str(folder))
        server = Server(installation, "money")
    with server:
        yield server


@pytest.fixture
def between(server_with_locales):
    """between(YEN, DOLLAR) connects a sender and a receiver with those currencies."""
    def database(locale):
        with server_with_locales.create_database(extension=False) as first:
            first.run(f"ALTER DATABASE {first.name} SET lc_monetary = '{locale}'")
        session = first.session()
        session.run("CREATE EXTENSION pg_peersync; SELECT sync_enable()")
        return session
    yield lambda there, here: Pair(database(there), database(here)).connect()
    try:
        server_with_locales.reset()
    finally:
        server_with_locales.check_log()


def prices(database):
    return database.column("SELECT price::numeric FROM menu ORDER BY id")


def rows_sent(pair):
    return pair.sender.value("SELECT records_transferred FROM sync_transfers"
                             " ORDER BY requested_at DESC LIMIT 1")


@pytest.mark.parametrize("there, here",
                         [(YEN, DOLLAR), (DOLLAR, YEN), (EURO, DOLLAR), (YEN, EURO), (EURO, EURO)])
def test_amounts_arrive_at_any_depth_and_digest_alike(between, there, here):
    pair = between(there, here)
    pair.set_up("""
        CREATE DOMAIN dear AS money CHECK (VALUE::numeric >= 1000);
        CREATE TYPE span AS RANGE (subtype = money, multirange_type_name = spans);
        CREATE TYPE entry AS (note text, net dear, parts money[], band span);
        CREATE TABLE bill (id int PRIMARY KEY, total money, dear dear, grid money[], dears dear[], band span,
                           bands spans, lines entry[])""", sender="""
        INSERT INTO bill SELECT 1, -1234567, 1500, array_fill(1500::money, '{2, 1}', '{0, 3}'),
            ARRAY[1000::money, NULL]::dear[], span(1500::money, NULL),
            spans(span(1::money, 2000::money, '(]')),
            ARRAY[('a "b", \\ $1,5', 2500, ARRAY[0::money, (-7)::money], span(1::money, 1000::money)),
                  (NULL, NULL, '{}', 'empty')]::entry[];
        INSERT INTO bill (id) VALUES (2)""")
    pair.pull("bill")
    pair.assert_same_rows("""
        SELECT id, total::numeric::float8, dear::numeric::float8, grid::numeric[]::float8[]::text,
               dears::numeric[]::float8[], lower(band)::numeric::float8, upper_inf(band),
               upper(bands)::numeric::float8, upper_inc(bands), lines[1].note, lines[1].net::numeric::float8,
               lines[1].parts::numeric[]::float8[], upper(lines[1].band)::numeric::float8,
               isempty(lines[2].band)
        FROM bill""")
    assert counts(pair.pull("bill", "mirror", method="delta")) == {"bill": (0, 0, 2, 0)}
    assert rows_sent(pair) == 0


def test_the_same_bytes_are_not_the_same_amount(between):
    pair = between(YEN, DOLLAR)
    pair.set_up(MENU, "INSERT INTO menu VALUES (1, 1500)", "INSERT INTO menu VALUES (1, 15)")
    assert counts(pair.pull("menu", "mirror", method="delta")) == {"menu": (0, 1, 0, 0)}
    assert prices(pair.receiver) == [1500]


@pytest.mark.parametrize("there, here, column, value", [
    (DOLLAR, YEN, "money", "15.25"), (DOLLAR, YEN, "money[]", "ARRAY[15.25]"),
    (YEN, DOLLAR, "money", "100000000000000000")])
def test_an_amount_that_does_not_fit_is_refused_by_name(between, there, here, column, value):
    pair = between(there, here)
    pair.set_up(f"CREATE TABLE menu (id int PRIMARY KEY, price {column})",
                f"INSERT INTO menu VALUES (7, {value})")
    with refused("inexact_value", "price", "menu", "(id)=(7)", "lc_monetary"):
        pair.pull("menu")


def test_a_numeric_column_gets_the_amount(between):
    pair = between(YEN, DOLLAR)
    pair.set_up(sender=f"{MENU}; INSERT INTO menu VALUES (1, 1500)",
                receiver="CREATE TABLE menu (id int PRIMARY KEY, price numeric(8, 2))")
    pair.pull("menu")
    assert prices(pair.receiver) == [1500]


@pytest.mark.parametrize("there, here, condition", [
    (EURO, DOLLAR, "price > 10.5"), (DOLLAR, EURO, "price > '10,50 €'"), (EURO, EURO, "price > 10.5"),
    (YEN, DOLLAR, "price > 10.5"),
    (YEN, DOLLAR, "price IN (SELECT n::money FROM generate_series(11, 200) n)")])
def test_a_filter_picks_by_amount_on_both_sides(between, there, here, condition):
    pair = between(there, here)
    pair.set_up(MENU, "INSERT INTO menu VALUES (1, 10), (2, 11), (3, 200)",
                "INSERT INTO menu VALUES (4, 9), (5, 12)")
    assert counts(pair.pull("menu", "mirror", filter=condition)) == {"menu": (2, 0, 0, 1)}
    assert prices(pair.receiver) == [11, 200, 9]


def test_records_from_a_peer_carry_amounts(between):
    pair = between(DOLLAR, EURO)
    pair.set_up(MENU, "INSERT INTO menu VALUES (1, 1234.5)")
    records = pair.receiver.column("SELECT sync_export_records('menu', connection => 'src')")
    assert records == [{"id": 1, "price": 1234.5}]
    pair.receiver.call("sync_import_records", "menu", json.dumps(records))
    assert prices(pair.receiver) == [Decimal("1234.5")]


@pytest.mark.parametrize("price", [10.5, "10.5"])
def test_a_record_is_not_rounded(between, price):
    pair = between(DOLLAR, YEN)
    pair.set_up(MENU)
    with refused("inexact_value", "price", "10.5"):
        pair.receiver.call("sync_import_records", "menu", {"id": 1, "price": price})


@pytest.mark.parametrize("there, here", [(YEN, DOLLAR), (EURO, DOLLAR), (YEN, YEN)])
def test_amounts_arrive_from_a_plain_server(between, there, here):
    pair = between(there, here)
    pair.receiver.call("sync_disconnect", "src")
    pair.receiver.call("sync_connect", "src", address_of(pair.sender, "postgres"))
    pair.set_up(f"""{MENU}; ALTER TABLE menu ADD extras money[];
                    CREATE TYPE entry AS (net money); CREATE TABLE book (entry entry)""",
                sender="INSERT INTO menu VALUES (1, 1500, ARRAY[(-20)::money]), (2, 7, NULL)")
    assert counts(pair.pull("menu", filter="price > 7.5")) == {"menu": (1, 0, 0, 0)}
    assert counts(pair.pull("menu", "mirror", method="delta")) == {"menu": (1, 0, 1, 0)}
    assert prices(pair.receiver) == [1500, 7]
    assert pair.receiver.value("SELECT extras[1]::numeric FROM menu WHERE id = 1") == -20
    if there != here:
        with refused("not_supported", "entry", "lc_monetary"):
            pair.pull("book")
