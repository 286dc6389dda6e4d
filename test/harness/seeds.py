"""Which cases a seeded test runs."""

import os


def chosen_seeds(default_count: int) -> range:
    """SEEDS=1234 is that one alone, and SEEDS=0-999 a longer search."""
    first, _, last = os.environ.get("SEEDS", f"0-{default_count - 1}").partition("-")
    return range(int(first), int(last or first) + 1)
