"""What is measured. To add a scenario, add an entry to scenarios()."""

from dataclasses import dataclass, replace

from contenders import COPY_PIPE, DUMP_PIPE, FDW_MERGE, Contender


@dataclass(frozen=True)
class Scenario:
    name: str
    tables: list[str]  # Parents before their children.
    schema: str  # Run on both sides.
    sender_rows: str
    rivals: list[Contender]  # Ratios are given against the first.
    receiver_rows: str = ""  # Run on emptied tables before every measurement.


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


def order_rows(rows: int, stale: str = "false") -> str:
    """The same rows every time, but with another total where the condition `stale` holds."""
    return f"""
        INSERT INTO orders
        SELECT n, md5(n::text)::uuid, abs(hashint8(n) % 50000),
               ('{{open,paid,shipped,returned}}'::text[])[1 + abs(hashint8(-n) % 4)],
               n * 7919 % 100000 / 100.0 + ({stale})::int,
               '2025-01-01 00:00+00'::timestamptz + n * interval '13 s', 'note ' || md5((-n)::text),
               jsonb_build_object('channel', 'web', 'items', 1 + n % 9)
        FROM generate_series(1::bigint, {rows}) n;
    """


def scenarios(rows: int) -> list[Scenario]:
    first_load = Scenario("first_load", ["orders"], ORDERS, order_rows(rows), [COPY_PIPE, DUMP_PIPE])
    refresh = replace(first_load, rivals=[FDW_MERGE])
    small = [f"small_{number}" for number in range(1000)]
    return [
        first_load,
        replace(refresh, name="nothing_changed", receiver_rows=order_rows(rows)),
        replace(refresh, name="one_percent_changed", receiver_rows=order_rows(rows, "hashint8(n) % 100 = 0")),
        replace(refresh, name="every_row_changed", receiver_rows=order_rows(rows, "true")),
        Scenario("two_foreign_keys", ["customers", "statuses", "orders"], ORDERS + PARENTS,
                 PARENT_ROWS + order_rows(rows), [COPY_PIPE]),
        Scenario("small_tables", small,
                 "".join(f"CREATE TABLE {table} (id int PRIMARY KEY, name text);" for table in small),
                 "".join(f"INSERT INTO {table} SELECT n, md5(n::text) FROM generate_series(1, 20) n;"
                         for table in small),
                 [DUMP_PIPE]),
    ]
