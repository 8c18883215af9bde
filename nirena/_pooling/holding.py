"""Hold one masked run whole, for the steps that work on each run by itself."""

from .._reading.coverage import check_coverage
from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run
from .budget import Budget, Demand


def hold(run: Run, reader: Reader, max_memory: int | str) -> MaskedRun:
    """The run, with its coverage and its cleaner. No blank feature is smoothed into the others."""
    n_features = len(reader.sites)
    budget = Budget.plan(max_memory, Demand(n_features, []))
    store = MaskedRun(run.n_volumes, n_features, budget.chunk_bytes, budget.max_volumes)
    store.coverage = reader.coverage(run)
    for block in reader.blocks(run, store.coverage):
        store.append(block)
    check_coverage(run, store.coverage)

    if reader.cleaning.mixes_features and store.coverage.zero.any():
        # Their zeros have spread to their neighbours, and are only now known to be gaps.
        store.filled = 0
        for block in reader.blocks(run, gaps=store.coverage.zero):
            store.append(block)
    store.cleaner = reader.cleaner(run)
    return store
