"""A pull does what plain SQL does, on both write paths, except where the manual says otherwise.

A failure names its seed. SEEDS=1234 runs that one alone, and SEEDS=0-9999 a longer search.
"""

from collections import Counter

import pytest

from differential.case import Case
from differential.session import Site
from differential.trial import REFUSED, WRITTEN, check
from harness.seeds import chosen_seeds

SEEDS = chosen_seeds(160)
# Each batch is a test with its own databases, so that batches can run side by side.
BATCH_SIZE = 80
BATCHES = [SEEDS[start:start + BATCH_SIZE] for start in range(0, len(SEEDS), BATCH_SIZE)]


@pytest.mark.parametrize("seeds", BATCHES, ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")
def test_a_pull_does_what_sql_does(owned, seeds):
    site = Site(owned)
    tally = Counter()
    for seed in seeds:
        case = Case(seed)
        try:
            tally[check(site, case)] += 1
        except Exception as failure:
            raise AssertionError(f"SEEDS={seed}: {failure}\n{case}") from failure

    print(dict(tally))
    if len(seeds) == BATCH_SIZE:
        assert tally[WRITTEN] + tally[REFUSED] >= 0.7 * BATCH_SIZE, "too few cases are compared in full"
        assert tally[WRITTEN] >= 0.3 * BATCH_SIZE and tally[REFUSED] >= 0.05 * BATCH_SIZE
