"""What is measured. To add a scenario, add an entry to scenarios()."""

from dataclasses import dataclass, replace

from contenders import (BARE_SCAN, COMPARATOR, COPY_PIPE, DELTA_PULL, DUMP_PIPE, FDW_MERGE, FULL_PULL,
                        PGCOPYDB, SQL_PULL, Contender)
from harness import Database


@dataclass(frozen=True)
class Scenario:
    name: str
    tables: list[str]  # Parents before their children.
    schema: str  # Run on both sides.
    sender_rows: str
    rivals: list[Contender]  # Ratios are given against the first.
    reset: str  # Run on the receiver before every measurement, when its tables are equal to the sender's.
    round_trip: float = 0  # Seconds added to the link.
    has_tls: bool = False  # For the pull alone.


ORDERS = """
    CREATE TABLE orders (id bigint PRIMARY KEY, ref uuid, customer_id int, status text, total numeric(12,2),
                         placed_at timestamptz, note text, attrs jsonb);
    CREATE INDEX ON orders (customer_id);
"""

PARENTS = """
    CREATE TABLE customers (id int PRIMARY KEY);
    CREATE TABLE statuses (name text PRIMARY KEY);
    ALTER TABLE orders ADD FOREIGN KEY (customer_id) REFERENCES customers,
                       ADD FOREIGN KEY (status) REFERENCES statuses;
"""

PARENT_ROWS = """
    INSERT INTO customers SELECT generate_series(0, 49999);
    INSERT INTO statuses VALUES ('open'), ('paid'), ('shipped'), ('returned');
"""

# Each has 6,400 characters that compress too little to stay in the row, and 40 further columns.
DOCUMENTS = f"""
    CREATE TABLE documents (id bigint PRIMARY KEY, body text, {", ".join(f"n{n} int" for n in range(40))});
"""

ONE_PERCENT = "hashtext(id::text) % 100 = 0"
CHANGE_ONE_PERCENT = f"UPDATE orders SET total = total + 1 WHERE {ONE_PERCENT}"


def document_rows(rows: int) -> str:
    return f"""
        INSERT INTO documents
        SELECT n, (SELECT string_agg(md5(n || ' ' || part), '') FROM generate_series(1, 200) part),
               {", ".join(f"n + {n}" for n in range(40))}
        FROM generate_series(1::bigint, {rows}) n;
    """


def order_rows(rows: int, key: str = "n", surcharge: int = 0) -> str:
    return f"""
        INSERT INTO orders
        SELECT {key}, md5(n::text)::uuid, abs(hashint8(n) % 50000),
               ('{{open,paid,shipped,returned}}'::text[])[1 + abs(hashint8(-n) % 4)],
               n * 7919 % 100000 / 100.0 + {surcharge},
               '2025-01-01 00:00+00'::timestamptz + n * interval '13 s', 'note ' || md5((-n)::text),
               jsonb_build_object('channel', 'web', 'items', 1 + n % 9)
        FROM generate_series(1::bigint, {rows}) n;
    """


def fingerprint(database: Database, tables: list[str]) -> list[object]:
    return [database.row(f"SELECT count(*), sum(hashtextextended(t::text, 0)) FROM {table} t")
            for table in tables]


def scenarios(rows: int) -> list[Scenario]:
    first_load = Scenario("first_load", ["orders"], ORDERS, order_rows(rows),
                          [COPY_PIPE, DUMP_PIPE, PGCOPYDB], reset="TRUNCATE orders")
    changed = replace(first_load, name="one_percent_changed", rivals=[COMPARATOR, FDW_MERGE],
                      reset=CHANGE_ONE_PERCENT)
    every_row = replace(changed, name="every_row_changed", rivals=[FDW_MERGE, FULL_PULL, DELTA_PULL],
                        reset="TRUNCATE orders;" + order_rows(rows, surcharge=1))
    small = [f"small_{number}" for number in range(1000)]
    return [
        first_load,
        replace(changed, name="nothing_changed", rivals=[COMPARATOR, FDW_MERGE, BARE_SCAN], reset=""),
        changed,
        replace(first_load, name="tls_first_load", rivals=[COPY_PIPE], has_tls=True),
        replace(changed, name="tls_one_percent_changed", rivals=[FDW_MERGE], has_tls=True),
        every_row,
        replace(changed, name="uuid_key", schema=ORDERS.replace("id bigint", "id uuid"),
                sender_rows=order_rows(rows, key="md5('key ' || n)::uuid")),
        replace(changed, name="wide_toasted", tables=["documents"], schema=DOCUMENTS,
                sender_rows=document_rows(rows // 50),
                reset=f"UPDATE documents SET body = body || '!' WHERE {ONE_PERCENT}"),
        # pg_comparator takes a round trip for each row that differs, which would be minutes here.
        replace(changed, name="slow_link", round_trip=0.050, rivals=[FDW_MERGE]),
        replace(first_load, name="sql_first_load", rivals=[FDW_MERGE, SQL_PULL]),
        replace(changed, name="sql_nothing_changed", rivals=[FDW_MERGE, SQL_PULL], reset=""),
        replace(changed, name="sql_one_percent_changed", rivals=[FDW_MERGE, SQL_PULL]),
        replace(every_row, name="sql_every_row_changed", rivals=[FDW_MERGE, SQL_PULL]),
        Scenario("two_foreign_keys", ["customers", "statuses", "orders"], ORDERS + PARENTS,
                 PARENT_ROWS + order_rows(rows), [COPY_PIPE], reset="TRUNCATE customers, statuses, orders"),
        Scenario("small_tables", small,
                 "".join(f"CREATE TABLE {table} (id int PRIMARY KEY, name text);" for table in small),
                 "".join(f"INSERT INTO {table} SELECT n, md5(n::text) FROM generate_series(1, 20) n;"
                         for table in small),
                 [DUMP_PIPE], reset=f"TRUNCATE {', '.join(small)}"),
    ]
