"""Hold one masked run whole, for the steps that work on each run by itself."""

from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run
from .budget import Budget, Demand


def hold(run: Run, reader: Reader, max_memory: int | str) -> MaskedRun:
    """The run, with its coverage and its cleaner. No blank feature is smoothed into the others."""
    budget = Budget.plan(max_memory, Demand(len(reader.sites), []))
    held = MaskedRun(
        reader.space, reader.sites, run.n_volumes, budget.chunk_bytes, budget.max_volumes
    )
    blocks, held.coverage = reader.read(run)
    for block in blocks:
        held.append(block)
    held.coverage.warn_if_low(run.name)

    if reader.cleaning.mixes_features and held.coverage.is_zero.any():
        # Their zeros have spread to their neighbours, and are only now known to be gaps.
        held.clear()
        for block in reader.blocks(run, is_gap=held.coverage.is_zero):
            held.append(block)
    held.cleaner = reader.cleaner(run)
    return held
