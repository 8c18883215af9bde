"""Hold one masked run whole, for the steps that work on each run by itself."""

import threading

from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .budget import GRAPH, Budget

_WORKING_ROOM = 1.35


def bytes_to_hold(n_features: int, runs: Runs) -> int:
    """The longest of the runs, with what a budget sets aside and room to work on it."""
    n_volumes = GRAPH + max(run.n_volumes for run in runs.usable)
    return int(_WORKING_ROOM * 4 * n_features * n_volumes)


def empty_run(reader: Reader, n_volumes: int, budget: Budget) -> MaskedRun:
    return MaskedRun(reader.space, reader.sites, n_volumes, budget.chunk_bytes, budget.max_volumes)


class SpareRun(threading.local):
    """The masked run that a thread is done with. Filling it again spares fresh, slow pages."""

    _held: MaskedRun | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return SpareRun, ()

    def keep(self, held: MaskedRun) -> None:
        self._held = held

    def or_new(self, reader: Reader, n_volumes: int, budget: Budget) -> MaskedRun:
        """An empty one."""
        held = self._held
        self._held = None
        if held and held.n_volumes == n_volumes and held.holds_exactly(reader.space, reader.sites):
            held.clear()
            return held
        del held  # before another is made
        return empty_run(reader, n_volumes, budget)


def hold(run: Run, reader: Reader, budget: Budget, spare: SpareRun | None = None) -> MaskedRun:
    """The run as it is read, with its coverage and its cleaner."""
    if run.held and run.held.holds_exactly(reader.space, reader.sites):
        return run.held
    make_empty = spare.or_new if spare else empty_run
    held = make_empty(reader, run.n_volumes, budget)
    blocks, held.coverage = reader.read(run)
    for block in blocks:
        held.append(block)
    held.cleaner = reader.cleaner(run)
    return held


def hold_with_gaps(
    run: Run, reader: Reader, budget: Budget, spare: SpareRun | None = None
) -> MaskedRun:
    """The same, but no blank feature is smoothed into the others. Warns of a low coverage."""
    held = hold(run, reader, budget, spare)
    coverage = held.coverage
    coverage.warn_if_low(run.name)
    if not (reader.cleaning.mixes_features and coverage.is_zero.any()):
        return held

    # Their zeros have spread to their neighbours, and are only now known to be gaps.
    cleaner = held.cleaner
    del held
    held = empty_run(reader, run.n_volumes, budget)
    for block in reader.blocks(run, is_gap=coverage.is_zero):
        held.append(block)
    held.coverage = coverage
    held.cleaner = cleaner
    return held
