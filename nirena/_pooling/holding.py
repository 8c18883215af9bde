"""Hold one masked run whole, for the steps that work on each run by itself."""

from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .budget import GRAPH, Budget


def bytes_to_hold(n_features: int, runs: Runs) -> int:
    """The longest of the runs, with what a budget sets aside."""
    return 4 * n_features * (GRAPH + max(run.n_volumes for run in runs.usable))


def hold(run: Run, reader: Reader, budget: Budget) -> MaskedRun:
    """The run as it is read, with its coverage and its cleaner."""
    if run.held and run.held.holds_exactly(reader.space, reader.sites):
        return run.held
    held = _empty(run, reader, budget)
    blocks, held.coverage = reader.read(run)
    for block in blocks:
        held.append(block)
    held.cleaner = reader.cleaner(run)
    return held


def hold_with_gaps(run: Run, reader: Reader, budget: Budget) -> MaskedRun:
    """The same, but no blank feature is smoothed into the others. Warns of a low coverage."""
    held = hold(run, reader, budget)
    coverage = held.coverage
    coverage.warn_if_low(run.name)
    if not (reader.cleaning.mixes_features and coverage.is_zero.any()):
        return held

    # Their zeros have spread to their neighbours, and are only now known to be gaps.
    cleaner = held.cleaner
    del held
    held = _empty(run, reader, budget)
    for block in reader.blocks(run, is_gap=coverage.is_zero):
        held.append(block)
    held.coverage = coverage
    held.cleaner = cleaner
    return held


def _empty(run: Run, reader: Reader, budget: Budget) -> MaskedRun:
    space, sites = reader.space, reader.sites
    return MaskedRun(space, sites, run.n_volumes, budget.chunk_bytes, budget.max_volumes)
