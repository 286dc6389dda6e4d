"""Random rows. Contents are lists of rows by table, and a row is a dict."""

from random_pulls.schema import VALUES

from .constraints import key_of
from .triggers import CHANGE_MARK, RAISE_MARK, VETO_MARK

NUMBERS = range(1, 7)
MISSING_KEY = 99
# What the receiver's own column holds in rows that no pull has made.
LOCAL_VALUES = {"local": 7, "number": None}

_MARKS = [0] * 16 + [VETO_MARK, CHANGE_MARK] * 3 + [RAISE_MARK]


def random_row(rng, table, number):
    """The row refers to nothing yet, and clashes with no row of another number."""
    return dict.fromkeys(table.columns) | {
        "id": number, "origin": number, "code": number * 10,
        "slot": rng.choice([None, number * 10, number * 10]),
        "part": rng.randrange(2), "amount": rng.randrange(3), "size": rng.randrange(3),
        "mark": rng.choice(_MARKS), "payload": rng.choice([None, *VALUES[table.payload_type]])}


def _choose_parents(rng, key, contents, stays):
    offered = key.offered_keys(contents)
    for row in contents[key.table]:
        current = key_of(row, key.columns)
        is_valid = current in offered or not (current or key.required)
        if not (is_valid and rng.random() < stays):
            row |= zip(key.columns, rng.choice(offered + [(None, None)] * (not key.required)))


def valid_contents(rng, tables, allows_copies):
    """Rows that meet all constraints. The tables named in `allows_copies` may get identical rows."""
    contents = {table.name: [random_row(rng, table, number)
                             for number in rng.sample(NUMBERS, rng.randint(2, 5))]
                for table in tables}
    for table in tables:
        for key in table.foreign_keys:
            _choose_parents(rng, key, contents, stays=0)
    for table in tables:
        if table.name in allows_copies and rng.random() < 0.6:
            row = rng.choice(contents[table.name]) | {"code": None, "slot": None}
            contents[table.name] += [dict(row) for _ in range(rng.randint(1, 3))]
    return contents


def _pass_values_on(rng, rows, dropped):
    """Rows trade a value, move up in a chain, or take the value of a row that is gone."""
    column = rng.choice(["code", "code", "code", "slot"])
    takers = rng.sample(rows, min(len(rows), rng.randint(2, 3)))
    values = [row[column] for row in takers]
    last = rng.choice([values[0], values[0], 80, *(row[column] for row in dropped)])
    for row, value in zip(takers, values[1:] + [last]):
        row[column] = value


def _changed_rows(rng, table, ours, drops):
    kept = [dict(row) for row in ours if rng.random() >= drops]
    for row in kept:
        other = random_row(rng, table, row["origin"])
        for column in rng.sample(["part", "part", "amount", "size", "mark", "payload"],
                                 rng.choice([0, 1, 2])):
            row[column] = other[column]
    free = [number for number in NUMBERS if all(row["origin"] != number for row in ours)]
    rows = kept + [random_row(rng, table, number)
                   for number in rng.sample(free, rng.randint(not kept, len(free)))]
    if rng.random() < 0.5:
        _pass_values_on(rng, rng.choice([kept or rows, rows]),
                        [row for row in ours if all(row["id"] != each["id"] for each in kept)])
    rng.shuffle(rows)
    return rows


def changed_contents(rng, tables, pulled, ours):
    """The sender's rows: the receiver's after some changes, with references that hold among them."""
    drops = rng.choice([0, 0.15, 0.3])
    theirs = {table.name: _changed_rows(rng, table, ours[table.name], drops) if table in pulled
              else ours[table.name] for table in tables}
    for table in pulled:
        for key in table.foreign_keys:
            if key.offered_keys(theirs):
                _choose_parents(rng, key, theirs, stays=0.9)
    return {table.name: theirs[table.name] for table in pulled}


def spoil_one(rng, table, rows):
    """Gives a row a value that some constraint may forbid."""
    other = rng.choice(rows)
    faults = [{"amount": None}, {"amount": -1}, {"size": None}, {"size": -1}, {"part": 9},
              {"code": other["code"]}, {"slot": (other["slot"] or 0) + 1}]
    faults += [{key.columns[0]: value} for key in table.foreign_keys for value in (None, MISSING_KEY)]
    rng.choice(rows).update(rng.choice(faults))
