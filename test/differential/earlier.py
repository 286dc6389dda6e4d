"""Random statements that a transaction runs before its pull."""

from . import statements
from .contents import LOCAL_VALUES, MISSING_KEY, NUMBERS, random_row

_SAVEPOINTS = ["{}"] * 5 + ["SAVEPOINT s; {}", "SAVEPOINT s; {}; RELEASE s", "SAVEPOINT s; {}; ROLLBACK TO s"]


def _write(rng, case, table, row):
    """Gives the receiver this row with another amount, so that the pull has to update it."""
    row = row | {"amount": rng.randrange(3, 6)}
    if any(local["id"] == row["id"] for local in case.ours[table.name]):
        return statements.update(table, [row])
    # An earlier statement may have inserted it, and match_on needs distinct rows.
    insert = statements.insert(table, [row | LOCAL_VALUES])
    return f"DELETE FROM {table.name} WHERE id = {row['id']}; {insert}"


def _leave_an_orphan(rng, case, key):
    """The pull may bring the parent back, mend the reference, or update the row and leave it an orphan."""
    table = case.table(key.table)
    sent = rng.choice(case.theirs[table.name])
    missing = dict.fromkeys(key.columns, MISSING_KEY)
    kind = rng.choice(["parent", "mended", "left"])
    if kind == "parent":
        return f"DELETE FROM {key.parent} WHERE id = {rng.choice(NUMBERS)} OR id = {rng.choice(NUMBERS)}"
    if kind == "left":
        sent |= missing
    return _write(rng, case, table, sent | missing)


def _random_statement(rng, case):
    table = rng.choice(case.tables)
    where = f"WHERE id = {rng.choice([row['id'] for row in case.ours[table.name]] or NUMBERS)}"
    mode = rng.choice(["IMMEDIATE", "DEFERRED"])
    some_row = rng.choice(case.theirs.get(table.name) or [random_row(rng, table, rng.choice(NUMBERS))])
    return rng.choice([
        f"UPDATE {table.name} SET amount = amount + 1",
        f"UPDATE {table.name} SET amount = amount + 1 {where}",
        f"UPDATE {table.name} SET part = 1 - part {where}",
        f"UPDATE {table.name} SET {rng.choice(['code', 'slot'])} = {rng.choice(NUMBERS) * 10} {where}",
        f"DELETE FROM {table.name} {where}",
        f"SELECT FROM {table.name} FOR {rng.choice(['UPDATE', 'KEY SHARE'])}",
        f"SET CONSTRAINTS ALL {mode}",
        *(f"SET CONSTRAINTS {table.name}_{key.name} {mode}" for key in table.foreign_keys if key.timing),
        *[_write(rng, case, table, some_row)] * 3])


def earlier_statements(rng, case):
    """Some may fail; the judge finds those by trying. An orphan may also be put among the sender's rows."""
    chosen = [_random_statement(rng, case) for _ in range(rng.randint(1, 3))]
    deferrable = [key for table in case.pulled for key in table.foreign_keys if key.timing]
    if leaves_orphan := bool(deferrable) and rng.random() < 0.6:
        chosen.insert(rng.randint(0, len(chosen)), _leave_an_orphan(rng, case, rng.choice(deferrable)))
    defers = rng.random() < (0.8 if leaves_orphan else 0.3)
    return ["SET CONSTRAINTS ALL DEFERRED"] * defers + [rng.choice(_SAVEPOINTS).format(each)
                                                        for each in chosen]
