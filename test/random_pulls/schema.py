"""Random schemas. Values are kept as PostgreSQL prints them, so the model compares nothing but text."""

from dataclasses import dataclass, field

TYPES = """
    CREATE TYPE colour AS ENUM ('red', 'green');
    CREATE TYPE swatch AS (colour colour, share numeric);
    CREATE DOMAIN small AS int CHECK (VALUE < 100);
"""

# Where a type has values that are equal yet differ, they are here.
VALUES = {
    "int": ["0", "-2147483648", "7"],
    "numeric": ["1.0", "1.00", "NaN"],
    "float8": ["0", "-0", "0.30000000000000004"],
    "boolean": ["true", "false"],
    "text": ["", " ", "é'\\\n", "x" * 3000],
    "bytea": ["\\x", "\\x00"],
    "timestamptz": ["infinity", "2025-01-02 03:04:05.000006+00"],
    "interval": ["1 day", "24:00:00"],
    "json": ["{}", "{ }", "null"],
    "jsonb": ["[1.0]", "[1.00]", "null"],
    "point": ["(0,0)", "(0,1)"],
    "int4range": ["empty", "[1,3)"],
    "int[]": ["{}", "{NULL}", "{1}", "[0:0]={1}"],
    "colour": ["red", "green"],
    "colour[]": ["{}", "{green,red}"],
    "swatch": ["(,)", "(red,1.0)", "(red,1.00)"],
    "small": ["1", "2"],
}

# For each kind of key: the types of its columns, and the values of the nth key.
KEYS = {
    "serial": (["int"], lambda n: (str(n),)),
    "text": (["text"], lambda n: ("kK"[n % 2] + str(n // 2),)),
    "uuid": (["uuid"], lambda n: (f"00000000-0000-0000-0000-{n:012}",)),
    "pair": (["colour", "bigint"], lambda n: (VALUES["colour"][n % 2], str(n // 2))),
    "none": ([], lambda n: ()),
}


@dataclass
class Reference:
    parent: "Table" = field(repr=False)
    columns: list[str]
    required: bool
    options: str


@dataclass
class Table:
    """Besides its key and data, each has `origin`, the number of its key, and `grade`, which the receiver
    does not allow to be 'bad'. Some have `code`, which is unique."""

    name: str
    key_kind: str
    data: dict[str, str]
    has_code: bool
    references: list[Reference] = field(default_factory=list)

    @property
    def key_types(self):
        return KEYS[self.key_kind][0]

    @property
    def key(self):
        return [f"k{position}" for position in range(len(self.key_types))]

    def nth_key(self, number):
        return KEYS[self.key_kind][1](number)

    @property
    def columns(self):
        """Their types by name."""
        columns = dict(zip(self.key, self.key_types)) | self.data | {"origin": "int", "grade": "text"}
        for reference in self.references:
            columns |= zip(reference.columns, reference.parent.key_types)
        return columns | ({"code": "int"} if self.has_code else {})


def random_tables(rng, key_kinds):
    tables = [Table(name=f"t{number}", key_kind=rng.choice(key_kinds), has_code=rng.random() < 0.4,
                    data={f"d{n}": rng.choice(list(VALUES)) for n in range(rng.randint(0, 3))})
              for number in range(rng.randint(1, 4))]
    parents = [table for table in tables if table.key]
    for table in tables:
        for number in range(rng.randint(0, 2) if parents else 0):
            parent = rng.choice(parents)
            action = rng.choice(["NO ACTION", "RESTRICT", "CASCADE", "SET NULL"])
            timing = rng.choice(["", "", "DEFERRABLE INITIALLY DEFERRED"])
            table.references.append(Reference(
                parent, columns=[f"r{number}_{column}" for column in parent.key],
                required=rng.random() < 0.3, options=f"ON DELETE {action} {timing}"))
    return tables


def _create_table(rng, table, shared):
    required = table.key + [column for reference in table.references if reference.required
                            for column in reference.columns]
    definitions = [f"{name} {type_name}" + " NOT NULL" * (name in required)
                   for name, type_name in table.columns.items()]
    if table.key_kind == "serial":
        definitions[0] = "k0 serial"
    definitions += [f"{name} smallint NOT NULL" for name in shared]
    rng.shuffle(definitions)
    if table.key:
        kind = rng.choice(["PRIMARY KEY"] * 3 + ["UNIQUE"])
        definitions.append(f"{kind} ({', '.join(shared + table.key)})")
    if table.has_code:
        definitions.append(f"UNIQUE ({', '.join(shared + ['code'])})" + rng.choice(["", "", " DEFERRABLE"]))

    create = f"CREATE TABLE {table.name} ({', '.join(definitions)})"
    if table.has_code or rng.random() < 0.6:
        return [create]
    return [f"{create} PARTITION BY HASH ({(table.key or ['origin'])[-1]})"] + [
        f"CREATE TABLE {table.name}_{part} PARTITION OF {table.name}"
        f" FOR VALUES WITH (MODULUS 2, REMAINDER {part})" for part in range(2)]


def random_definition(rng, tables, gathers_branches=False):
    """SQL for one side, which has its own order of columns and its own partitions.

    A side that gathers branches has the column `branch` in every table, key and reference.
    """
    shared = ["branch"] if gathers_branches else []
    statements = [TYPES]
    for table in tables:
        statements += _create_table(rng, table, shared)
    statements += [
        f"ALTER TABLE {table.name} ADD FOREIGN KEY ({', '.join(shared + reference.columns)})"
        f" REFERENCES {reference.parent.name} ({', '.join(shared + reference.parent.key)})"
        f" {reference.options}"
        for table in tables for reference in table.references]
    return ";\n".join(statements) + ";\n"
