"""The volumes of all runs so far if they fit the budget, or else their summary."""

from dataclasses import dataclass, replace

import numpy as np

from .._arguments.sentences import Steps, counted, merged, program
from .._arguments.settings import Resources
from .._core.grouping import Grouping
from .._core.principal_axes import compress
from .._kernels.compiling import Array
from .._kernels.rows import aligned
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .budget import LEAST_RANK, Budget, Demand
from .cache import Cache
from .run_rows import Summarizer
from .tasks import attempt_runs
from .workers import are_remote, count_workers

_Z_SCORED = "For learning, each signal was z-scored within its run."


@dataclass(frozen=True)
class GroupData:
    """What parcels and components are learned from. Adding runs gives a new one."""

    reader: Reader
    zscore: bool
    max_memory: int | str
    peak: float = 1  # what the fit takes at its height, in multiples of its input
    least_rank: int = LEAST_RANK
    rows: Array | None = None  # (features, volumes or axes)
    is_exact: bool = True  # false once the columns are a summary
    inputs: tuple[tuple[str, int], ...] = ()  # the name and length of each run
    skipped: tuple[str, ...] = ()
    had_confounds: bool = False  # whether any run had some
    # If it starts as zeros, this counts each feature's volumes that are not missing.
    n_present: Array | None = None
    preparations: tuple[Steps, ...] = ()  # how each run was read and cleaned
    scalings: tuple[Steps, ...] = ()  # and then standardised
    left_out: tuple[tuple[str, str], ...] = ()
    omissions: Steps = ()

    @property
    def matrix(self) -> Array:
        """Fortran-ordered (volumes or axes, features)."""
        assert self.rows is not None
        return self.rows.T

    @property
    def preparation(self) -> Steps:
        return merged(self.preparations)

    def steps(self, purpose: str) -> Steps:
        """``purpose`` is a clause such as "Parcels were learned"."""
        volumes = counted(sum(n_kept for _, n_kept in self.inputs), "volume")
        runs = counted(len(self.inputs), "run")
        steps = [f"{purpose} from {volumes} in {runs}, with {program()}."]
        if self.skipped:
            steps.append(f"We left out {counted(len(self.skipped), 'further run')} as unusable.")

        steps += self.omissions + self.preparation + merged(self.scalings)
        if not self.is_exact:
            steps.append(f"Time was summarised by {len(self.matrix)} principal axes.")
        return tuple(steps)

    def add(
        self, runs: Runs, resources: Resources, keep: bool = False, parcels: Grouping | None = None
    ) -> tuple["GroupData", Runs]:
        """The data with these runs, each read once, and the runs without any that failed.

        With ``keep``, the runs that come back hold their voxels, if there is room. With
        ``parcels``, a feature that a run lacks takes the mean of the rest of its parcel.
        """
        parts = [] if self.rows is None else [self.rows]
        budget = self._budget(runs, keep)
        if budget.rank and _count_columns(parts) > budget.rank:
            parts = [compress(parts, budget.rank)]
        n_present = self.n_present
        joined, places = self._room_for(runs, budget)
        summarizer = Summarizer(
            self.reader,
            self.zscore,
            budget,
            Cache.at(resources.cache_dir),
            verbose=bool(resources.verbose) and len(runs.usable) == 1,
            marks_missing=n_present is not None,
            places=places,
        )

        holding = []
        n_in_place = 0
        workers = budget.workers, budget.n_waiting
        for run, summary in attempt_runs(summarizer, runs, *workers, resources.verbose):
            if isinstance(summary, Exception):
                runs = runs.without(run, summary)
                continue
            parts.append(summary.rows)
            n_in_place += summary.is_in_place
            if summary.held:
                holding.append(replace(run, held=summary.held))
            del summary  # so that compressing frees its rows
            if n_present is not None:
                is_present = _is_present(parts[-1])
                n_present = n_present + run.n_kept * is_present
                if parcels and not is_present.all():
                    parts[-1] = _filled_from(parcels, parts[-1], is_present)
            if budget.rank and _count_columns(parts) >= 2 * budget.rank:
                parts = [compress(parts, budget.rank)]
        del summarizer  # and the room that it kept for another run

        if not parts:
            runs.require_any()
        if places and n_in_place == len(places):
            parts = [joined]  # as no run has failed, or come from the cache
        if len(parts) > 1:
            parts = [compress(parts, budget.rank) if budget.rank else np.hstack(parts)]
        has_confounds = any(run.timeline.confounds is not None for run in runs.usable)
        steps = list(map(self._steps_of, runs.usable))
        group = replace(
            self,
            rows=np.ascontiguousarray(parts[0]),
            is_exact=budget.rank is None,
            inputs=self.inputs + tuple((run.name, run.n_kept) for run in runs.usable),
            skipped=self.skipped + runs.skipped,
            had_confounds=self.had_confounds or has_confounds,
            n_present=n_present,
            preparations=self.preparations + tuple(preparation for preparation, _ in steps),
            scalings=self.scalings + tuple(scaling for _, scaling in steps),
            left_out=self.left_out + runs.left_out,
            omissions=self.omissions + runs.omissions,
        )
        return group, runs.with_runs(holding)

    def _steps_of(self, run: Run) -> tuple[Steps, Steps]:
        """Its preparation and its scaling, whether it was read now or came from the cache."""
        cleaner = self.reader.planned_cleaner(run)
        scaling = (_Z_SCORED,) if self.zscore else cleaner.standardizing
        return self.reader.steps(run) + cleaner.steps, scaling

    def _room_for(self, runs: Runs, budget: Budget) -> tuple[Array, dict[int, Array]]:
        """One matrix, and each run's columns in it, to spare joining them. It may have none."""
        is_of_use = not (budget.rank or are_remote()) and self.rows is None and len(runs.usable) > 1
        lengths = {run.index: run.n_kept for run in runs.usable if is_of_use}
        joined = aligned((len(self.reader.sites), sum(lengths.values())), np.float32)
        columns = np.hsplit(joined, np.cumsum([*lengths.values()], dtype=int))
        return joined, dict(zip(lengths, columns, strict=False))

    def _budget(self, runs: Runs, keep: bool) -> Budget:
        demand = Demand(
            n_features=len(self.reader.sites),
            lengths=[run.n_volumes for run in runs.usable],
            peak=self.peak,
            pooled=0 if self.rows is None else self.rows.shape[1],
            summarised=not self.is_exact,
            workers=count_workers(len(runs.usable)),
            keep=keep,
            least_rank=self.least_rank,
        )
        return Budget.plan(self.max_memory, demand)


def _count_columns(parts: list[Array]) -> int:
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
