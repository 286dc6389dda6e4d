"""A schema in which all that must not leave has MARKER in it, and random migrations of that schema.

A copy of hidden values under a new name is a new object,
    which only new_columns holds back. So migrations make
such copies only where the connection has that setting.
"""

SCHEMA = """
    CREATE SCHEMA crm;
    CREATE TABLE customer (id int PRIMARY KEY, tenant int, region int, email text, pin text, city text,
                           note text, shout text GENERATED ALWAYS AS (upper(email)) STORED);
    INSERT INTO customer VALUES (1, 7, 8, 'MARKER', 'MARKER', 'Oslo', 'open'),
                                (2, 8, 7, 'MARKER', 'MARKER', 'MARKER', 'MARKER');
    CREATE TABLE account (id int PRIMARY KEY, tenant int, region int);
    INSERT INTO account VALUES (1, 7, 8), (2, 8, 7);
    CREATE TABLE line (id int PRIMARY KEY, account_id int REFERENCES account, tenant int, note text);
    INSERT INTO line VALUES (1, 1, 7, 'open'), (2, 2, 7, 'MARKER');
    CREATE TABLE crm.secret (id int PRIMARY KEY, note text);
    INSERT INTO crm.secret VALUES (1, 'MARKER');
    CREATE TABLE staff (id int PRIMARY KEY, ssn text, note text);
    INSERT INTO staff VALUES (1, 'MARKER', 'open');
    CREATE TABLE plain (id int PRIMARY KEY, tenant int, note text);
    INSERT INTO plain VALUES (1, 7, 'open'), (2, 7, 'open');
    CREATE TABLE guarded (id int PRIMARY KEY, note text) PARTITION BY RANGE (id);
    CREATE TABLE guarded_rest PARTITION OF guarded DEFAULT;
    INSERT INTO guarded VALUES (1, 'open'), (2, 'MARKER');
    ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;
    CREATE POLICY first ON guarded USING (id = 1);
    CREATE FUNCTION finder() RETURNS bigint BEGIN ATOMIC SELECT count(*) FROM crm.secret
        WHERE note = 'MARKER'; END;
    ALTER TABLE customer ALTER pin SET DEFAULT 'MARKER', ALTER email SET DEFAULT 'MARKER';
    CREATE ROLE reader IN ROLE pg_read_all_data"""

RULES = {
    "run_as": "reader",
    "excluded_tables": ["crm.secret"],
    "row_filters": {
        "customer": "customer.tenant = 7",
        "line": "EXISTS (SELECT FROM account WHERE account.id = line.account_id AND tenant = 7)"},
    "masks": {"customer.email": "hash", "customer.pin": "omit", "customer.city": {"sql": "lower(city)"},
              "*.ssn": "null", "demo*.ssn": "keep"},
}

LISTED = ["customer", "account", "line", "staff", "plain", "guarded", "crm.*", "client", "demo"]
_TABLE_NAMES = ["customer", "account", "line", "secret", "staff", "plain", "client", "demo", "Odd Name"]
_COLUMN_NAMES = ["tenant", "region", "email", "pin", "city", "note", "ssn", "contact", "Odd Name"]

_RELATIONS = """
    SELECT c.oid, nspname AS schema, relname AS name, format('%I.%I', nspname, relname) AS sql,
           relkind AS kind, c.xmin::text AS version, relispartition AS is_partition,
           (SELECT inhparent::regclass::text FROM pg_inherits WHERE inhrelid = c.oid LIMIT 1) AS parent,
           EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid) AS has_children,
           (SELECT relrowsecurity FROM pg_class WHERE oid = pg_partition_root(c.oid)) AS is_guarded,
           obj_description(c.oid) AS purpose,
           (SELECT json_object_agg(attname, json_build_object('type', atttypid::regtype, 'generated',
                                                              attgenerated <> '') ORDER BY attnum)
            FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns
    FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'v', 'm') AND c.oid >= 16384
      AND nspname <> 'peersync' AND NOT relname ^@ 'sync_'
    ORDER BY nspname, relname"""


def relations(database):
    return database.rows(_RELATIONS)


def quoted(name):
    return f'"{name}"'


class Migrations:
    """Each kind gives its SQL, or None if it does not suit the table. PostgreSQL refuses some."""

    def __init__(self, rng, database, copies_values=False):
        self.rng, self.database, self.copies_values = rng, database, copies_values
        self.count = 0
        self.tables = []
        self.dropped = set()
        database.run(SCHEMA + "; COMMENT ON TABLE account IS 'lookup'")

    def propose(self):
        self.tables = [table for table in relations(self.database) if table.kind in "rp"]
        kind = self.rng.choice([
            self.rename, self.rename, self.move, self.rename_schema, self.swap, self.rebuild, self.rebuild,
            self.rebuild, self.rename_column, self.rename_column, self.swap_columns, self.replace_column,
            self.drop_column, self.drop_expression, self.view, self.view, self.attach, self.inherit,
            self.detach, *[self.copy] * 4 * self.copies_values])
        return kind(self.rng.choice(self.tables))

    def fresh(self, stem="new"):
        self.count += 1
        return f"{stem}_{self.count}"

    def column_of(self, table):
        return self.rng.choice([name for name in table.columns if name != "id"] or ["missing"])

    def rename(self, table):
        return f"ALTER TABLE {table.sql} RENAME TO {quoted(self.rng.choice([*_TABLE_NAMES, self.fresh()]))}"

    def move(self, table):
        schema = self.rng.choice(["public", "crm"])
        return f"CREATE SCHEMA IF NOT EXISTS {schema}; ALTER TABLE {table.sql} SET SCHEMA {schema}"

    def rename_schema(self, table):
        return None if table.schema == "public" else f"ALTER SCHEMA {table.schema} RENAME TO {self.fresh()}"

    def swap(self, table):
        other, spare = self.rng.choice(self.tables), self.fresh()
        return f"""ALTER TABLE {table.sql} RENAME TO {spare};
                   ALTER TABLE {other.sql} RENAME TO {quoted(table.name)};
                   ALTER TABLE {table.schema}.{spare} RENAME TO {quoted(other.name)}"""

    def rebuild(self, table):
        # Once the table that a filter reads is dropped, the table with its name counts as its replacement.
        if table.parent or table.is_guarded or (table.kind == "r" and table.has_children) or (
                table.purpose == "lookup" and table.sql != "public.account"):
            return None
        # A parent that has its rules from a partition hands them on only with that partition.
        if table.purpose == "holder":
            return None
        new, old = f"{table.schema}.{self.fresh()}", self.fresh()
        stored = ", ".join(quoted(name) for name, column in table.columns.items() if not column["generated"])
        fill = f"INSERT INTO {new} ({stored}) SELECT {stored} FROM {table.sql}"
        copy = self.rng.choice([
            f"CREATE TABLE {new} (LIKE {table.sql} INCLUDING ALL); {fill}",
            f"CREATE TABLE {new} AS TABLE {table.sql}; ALTER TABLE {new} ADD PRIMARY KEY (id)",
            f"""CREATE TABLE {new} (LIKE {table.sql} INCLUDING ALL) PARTITION BY RANGE (id);
                CREATE TABLE {table.schema}.{self.fresh("part")} PARTITION OF {new} DEFAULT; {fill}"""])
        take_name = f"ALTER TABLE {new} RENAME TO {quoted(table.name)}"
        set_aside = f"ALTER TABLE {table.sql} RENAME TO {old}; {take_name}"
        switch = self.rng.choice([f"DROP TABLE {table.sql} CASCADE; {take_name}", set_aside,
                                  f"{set_aside}; DROP TABLE {table.schema}.{old} CASCADE"])
        mark = f"COMMENT ON TABLE {new} IS 'lookup';" if table.purpose == "lookup" else ""
        return f"{copy}; {mark} {switch}"

    def rename_column(self, table):
        # A column that takes the name of a dropped one counts as its replacement.
        name = self.rng.choice([name for name in _COLUMN_NAMES if name not in self.dropped] + [self.fresh()])
        return f"ALTER TABLE {table.sql} RENAME {quoted(self.column_of(table))} TO {quoted(name)}"

    def swap_columns(self, table):
        one, other, spare = quoted(self.column_of(table)), quoted(self.column_of(table)), self.fresh()
        return "; ".join(f"ALTER TABLE {table.sql} RENAME {old} TO {new}"
                         for old, new in ((one, spare), (other, one), (spare, other)))

    def replace_column(self, table):
        name, spare = self.column_of(table), self.fresh()
        column, kind = quoted(name), table.columns.get(name, {}).get("type")
        alter = f"ALTER TABLE {table.sql}"
        return self.rng.choice([
            f"""{alter} ADD {spare} {kind}; UPDATE {table.sql} SET {spare} = {column};
                {alter} DROP {column} CASCADE; {alter} RENAME {spare} TO {column}""",
            f"""{alter} RENAME {column} TO {spare}; {alter} ADD {column} {kind};
                UPDATE {table.sql} SET {column} = {spare}; {alter} DROP {spare} CASCADE"""]) if kind else None

    def copy(self, table):
        name = quoted(self.rng.choice([*_COLUMN_NAMES, self.fresh()]))
        return self.rng.choice([
            f"ALTER TABLE {table.sql} ADD {name} text DEFAULT 'MARKER'",
            f"ALTER TABLE {table.sql} ADD {name} text; UPDATE {table.sql} AS t SET {name} = t::text",
            f"CREATE TABLE {quoted(self.rng.choice([*_TABLE_NAMES, self.fresh()]))} AS TABLE {table.sql}"])

    def drop_column(self, table):
        column = self.column_of(table)
        self.dropped.add(column)
        return f"ALTER TABLE {table.sql} DROP {quoted(column)} CASCADE"

    def drop_expression(self, table):
        generated = [name for name, column in table.columns.items() if column["generated"]]
        return f"ALTER TABLE {table.sql} ALTER {quoted(generated[0])} DROP EXPRESSION" if generated else None

    def view(self, table):
        """The table gets another name, and a view keeps its old name and an old column name alive."""
        if table.is_guarded:
            return None
        base, column, renamed = self.fresh(), quoted(self.column_of(table)), self.fresh()
        return f"""ALTER TABLE {table.sql} RENAME TO {base};
                   ALTER TABLE {table.schema}.{base} RENAME {column} TO {renamed};
                   CREATE {self.rng.choice(["", "MATERIALIZED"])} VIEW {table.sql} AS
                   SELECT *, {renamed} AS {column} FROM {table.schema}.{base}"""

    def parent_name(self):
        return quoted(self.rng.choice([self.fresh("demo"), self.fresh(), "client"]))

    def attach(self, table):
        parent = self.parent_name()
        return None if table.is_guarded else f"""
            CREATE TABLE {parent} (LIKE {table.sql} INCLUDING ALL) PARTITION BY RANGE (id);
            COMMENT ON TABLE {parent} IS 'holder';
            ALTER TABLE {parent} ATTACH PARTITION {table.sql} DEFAULT"""

    def inherit(self, table):
        parent = self.parent_name()
        # A default that is copied to a new table is a copied value.
        defaults = "" if self.copies_values else "EXCLUDING DEFAULTS"
        return f"""CREATE TABLE {parent} (LIKE {table.sql} INCLUDING ALL {defaults});
                   ALTER TABLE {table.sql} INHERIT {parent}"""

    def detach(self, table):
        if not table.parent or table.is_guarded:
            return None
        if not table.is_partition:
            return f"ALTER TABLE {table.sql} NO INHERIT {table.parent}"
        # A holder is left as a new table without rules, whose defaults are copied values.
        is_held = any(other.purpose == "holder" and other.sql.removeprefix("public.") == table.parent
                      for other in self.tables)
        copied = [name for name, column in table.columns.items()
                  if is_held and not self.copies_values and not column["generated"]]
        return f"ALTER TABLE {table.parent} DETACH PARTITION {table.sql}" + "".join(
            f"; ALTER TABLE {table.parent} ALTER {quoted(name)} DROP DEFAULT" for name in copied)
