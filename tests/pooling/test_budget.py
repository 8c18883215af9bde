"""The memory budget, by itself."""

import numpy as np
import pytest

from nirena._pooling.budget import Budget, Demand, parse_bytes


@pytest.mark.parametrize(
    ("size", "count"), [("2GB", 2e9), ("1.5 MiB", 1.5 * 2**20), (4096, 4096), (1e9, 1e9)]
)
def test_sizes_are_read(size, count):
    assert parse_bytes(size) == count


def test_a_run_is_used_exactly_up_to_the_last_volume_that_fits():
    # 4 MB hold 1,000 volumes of 1,000 features, of which the graph takes 50.
    ranks = [Budget.plan("4MB", Demand(1000, [n], peak=2)).rank for n in (475, 476)]
    assert ranks == [None, 128]


def test_runs_share_the_summary_by_length():
    budget = Budget.plan("4MB", Demand(1000, [3000, 1500, 300]))
    assert [budget.share(n) for n in (3000, 1500, 300)] == [128, 80, 64]


def test_what_is_held_at_once_never_exceeds_the_budget():
    rng = np.random.default_rng(0)
    for _ in range(500):
        room, lengths = rng.integers(250, 5000), rng.integers(1, 1500, rng.integers(1, 9)).tolist()
        demand = Demand(1000, lengths, peak=1.5, workers=int(rng.integers(1, 30)))
        budget = Budget.plan(4000 * int(room), demand)
        pooled = (
            (budget.workers + budget.n_waiting + 3) * budget.rank if budget.rank else sum(lengths)
        )
        assert 1 <= budget.workers <= demand.workers
        assert pooled + budget.workers * budget.max_volumes <= room
