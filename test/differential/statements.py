"""The SQL that reads and writes random tables. It names them without a schema, so it serves each version."""

from collections import Counter

SETTLE = "SET CONSTRAINTS ALL IMMEDIATE"


def literal(value):
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    return "NULL" if value is None else str(value)


def _values(rows, columns):
    return "VALUES " + ", ".join(f"({', '.join(literal(row[column]) for column in columns)})" for row in rows)


def insert(table, rows):
    columns = [column for column in table.stored_columns if column in rows[0]]
    return f"INSERT INTO {table.name} ({', '.join(columns)}) OVERRIDING SYSTEM VALUE {_values(rows, columns)}"


def update(table, rows):
    """It names every column that a trigger may watch, since `UPDATE OF` triggers fire on each update."""
    settings = [f"{column} = sent.{column}::{type_name}" for column, type_name in table.columns.items()
                if column != "id"]
    return (f"UPDATE {table.name} SET {', '.join(settings)}, local = local"
            f" FROM ({_values(rows, table.columns)}) sent ({', '.join(table.columns)})"
            f" WHERE {table.name}.id = sent.id")


def delete(table, rows, matched_by):
    """Of identical rows, it deletes as many as are listed."""
    def condition(row):
        return " AND ".join(f"{column}::text IS NOT DISTINCT FROM {literal(row[column])}::text"
                            for column in matched_by)
    places = [f"(SELECT tableoid, ctid FROM {table.name} WHERE {which} LIMIT {copies})"
              for which, copies in Counter(map(condition, rows)).items()]
    return f"DELETE FROM {table.name} WHERE (tableoid, ctid) IN ({' UNION ALL '.join(places)})"


def as_one(statements):
    """One statement that runs these in their order, so that foreign keys are checked after the last."""
    steps = [f"step_{number} AS ({statement} RETURNING 1)" for number, statement in enumerate(statements)]
    counts = [f"(SELECT count(*) FROM step_{number})" for number in range(len(steps))]
    return f"WITH {', '.join(steps)} SELECT {', '.join(counts)}" if steps else "SELECT"


def empty(tables):
    return as_one([f"DELETE FROM {table.name}" for table in tables])


def fill(tables, contents):
    return as_one([insert(table, contents[table.name]) for table in tables if contents.get(table.name)])


def read(tables):
    """One JSON object with the rows of each table, and the triggers' log."""
    def rows(table):
        columns = ", ".join(table.stored_columns).replace("payload", "payload::text")
        return f"SELECT {columns}, twice, tableoid::regclass AS partition FROM {table.name}"
    queries = {table.name: rows(table) for table in tables} | {"log": "SELECT * FROM log ORDER BY position"}
    return "SELECT json_build_object({})".format(
        ", ".join(f"'{name}', array(SELECT to_json(r) FROM ({query}) r)" for name, query in queries.items()))
