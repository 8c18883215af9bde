"""The volumes of all runs so far if they fit the budget, or else their summary."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arguments.settings import Resources
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._core.summary import compress
from .._reading.masked_run import MaskedRun
from .._reading.reader import Reader
from .._reading.runs import Runs
from .budget import LEAST_RANK, Budget, Demand
from .cache import Cache
from .summaries import Summarizer
from .tasks import count_workers, map_runs


@dataclass(frozen=True)
class GroupData:
    """What parcels and components are learned from. Adding runs gives a new pool."""

    reader: Reader
    zscore: bool
    max_memory: int | str
    peak: float = 1  # what the fit takes at its height, in multiples of its input
    least_rank: int = LEAST_RANK
    rows: Array | None = None  # (features, volumes or axes)
    exact: bool = True  # false once the columns are a summary
    read: tuple[tuple[str, int], ...] = ()  # the name and length of each run
    skipped: tuple[str, ...] = ()
    confounds: bool = False  # whether any run had some
    # If it starts as zeros, this counts each feature's volumes that are not missing.
    n_present: Array | None = None

    @property
    def matrix(self) -> Array:
        """Fortran-ordered (volumes or axes, features)."""
        assert self.rows is not None
        return self.rows.T

    def add(
        self, runs: Runs, resources: Resources, keep: bool = False, parcels: Grouping | None = None
    ) -> "Pooled":
        """Read each run once. With ``keep``, hand back the masked runs if they can be held.

        With ``parcels``, a feature that a run lacks takes the mean of the rest of its parcel.
        """
        parts = [] if self.rows is None else [self.rows]
        demand = Demand(
            n_features=len(self.reader.sites),
            lengths=[run.n_volumes for run in runs.good],
            peak=self.peak,
            pooled=_width(parts),
            summarised=not self.exact,
            workers=count_workers(runs),
            keep=keep,
            least_rank=self.least_rank,
        )
        budget, stores = Budget.plan(self.max_memory, demand), []
        if budget.rank and _width(parts) > budget.rank:
            parts = [compress(parts, budget.rank)]
        progress = bool(resources.verbose) and len(runs.good) == 1
        cache = Cache.at(resources.cache_dir)
        n_present = self.n_present
        digest = Summarizer(
            self.reader, self.zscore, budget, cache, progress, n_present is not None
        )
        for run, (rows, store) in map_runs(digest, runs, budget.workers, resources.verbose):
            if n_present is not None:
                is_present = _is_present(rows)
                n_present = n_present + run.n_kept * is_present
                if parcels and not is_present.all():
                    rows = _filled_from(parcels, rows, is_present)
            parts.append(rows)
            stores += [store] if store else []
            del rows
            if budget.rank and _width(parts) >= 2 * budget.rank:
                parts = [compress(parts, budget.rank)]
        del digest  # and the room that it kept for another run
        if len(parts) > 1:
            parts = [compress(parts, budget.rank) if budget.rank else np.hstack(parts)]
        pool = replace(
            self,
            rows=parts[0],
            n_present=n_present,
            exact=budget.rank is None,
            read=self.read + tuple((run.name, run.n_kept) for run in runs.good),
            skipped=self.skipped + tuple(runs.skipped),
            confounds=self.confounds
            or any(run.timeline.confounds is not None for run in runs.good),
        )
        return Pooled(pool, stores if len(stores) == len(runs.good) else [])


class Pooled(NamedTuple):
    """A pool, and the masked volumes of each new run; of none unless all could be kept."""

    pool: GroupData
    stores: list[MaskedRun]


def _width(parts: list[Array]) -> int:
    return sum(part.shape[1] for part in parts)


def _is_present(rows: Array) -> Array:
    """Which rows are not zero throughout. The first column settles nearly all."""
    is_present: Array = rows[:, 0] != 0
    is_present[~is_present] = rows[~is_present].any(axis=1)
    return is_present


def _filled_from(parcels: Grouping, rows: Array, is_present: Array) -> Array:
    """Missing rows then neither pull a parcel's mean, nor blur into their neighbours."""
    rows = np.require(rows, requirements="W")  # what a remote worker sends may be read-only
    counts = np.bincount(parcels.labels, is_present).clip(1)
    means = parcels.reduce(rows.T).T * (parcels.sizes / counts)[:, None]
    rows[~is_present] = means[parcels.labels[~is_present]]
    return rows
