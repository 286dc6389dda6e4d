"""Random rows that meet a schema's constraints. Contents are lists of rows by table; a row is a dict."""

from .schema import VALUES

KEY_NUMBERS = range(1, 13)


def _random_numbers(rng, table, tables):
    """Which keys a side has. Without a key, a number that comes twice makes a duplicate row."""
    is_needed = any(reference.required and reference.parent is table
                    for child in tables for reference in child.references)
    if not is_needed and rng.random() < 0.15:
        return []
    count = rng.randint(1, len(KEY_NUMBERS))
    return rng.sample(KEY_NUMBERS, count) if table.key else rng.choices(KEY_NUMBERS, k=count)


def _random_row(rng, table, number, numbers, like):
    """A row that tends to have the values of `like`, which is the other side's row or None."""
    def keeps_value():
        return like is not None and rng.random() < (0.85 if table.key else 0.98)

    row = dict(zip(table.key, table.nth_key(number))) | {"origin": str(number), "grade": "good"}
    for column, type_name in table.data.items():
        row[column] = like[column] if keeps_value() else rng.choice([None, *VALUES[type_name]])
    for reference in table.references:
        choices = [reference.parent.nth_key(n) for n in numbers[reference.parent.name]]
        if not reference.required:
            choices += [(None,) * len(reference.columns)] * 2
        theirs = like and tuple(like[column] for column in reference.columns)
        row |= zip(reference.columns, theirs if theirs in choices and keeps_value() else rng.choice(choices))
    return row


def _give_codes(rng, rows, others, offset):
    """Rows that both sides have mostly trade codes among themselves; now and then any code may clash."""
    shared = [row for row in rows if any(other["origin"] == row["origin"] for other in others)]
    for position, row in enumerate(rows):
        row["code"] = row["origin"] if row not in rows[:position] else None
    traders = rng.choice([[], shared, shared, rows])
    for row, code in zip(traders, rng.sample([row["code"] for row in traders], len(traders))):
        row["code"] = code
    taken = set()
    for row in rows:
        is_free = row["code"] is not None and row["code"] not in taken and rng.random() < 0.9
        taken.add(row["code"])
        row["code"] = str(int(row["code"]) + offset) if is_free else None


def random_contents(rng, tables, like=None, code_offset=0):
    numbers = {table.name: _random_numbers(rng, table, tables) for table in tables}
    for table in tables:
        if like and not table.key and rng.random() < 0.7:
            numbers[table.name] = [int(row["origin"]) for row in like[table.name] if rng.random() < 0.6]

    contents = {}
    for table in tables:
        others = like[table.name] if like else []
        by_number = {int(row["origin"]): row for row in others}
        made = {number: _random_row(rng, table, number, numbers, by_number.get(number))
                for number in numbers[table.name]}
        contents[table.name] = [dict(made[number]) for number in numbers[table.name]]
        if table.has_code:
            _give_codes(rng, contents[table.name], others, code_offset)
    return contents


def spoil_some(rng, contents):
    for rows in contents.values():
        for row in rows:
            if rng.random() < 0.1:
                row["grade"] = "bad"
