"""From runs to spatial components, and from those back to each run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._checks import check_choice, check_count, noting
from .._core.kernels import Array, threads
from .._core.summary import single_blas_thread
from .._pooling.budget import LEAST_RANK, Budget, Demand
from .._pooling.pool import Pool
from .._pooling.tasks import map_runs
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._reading.runs import Run, Runs
from .._reading.store import Store
from .._results.components import Components
from .._settings import Settings
from .fitting import facts_of
from .inspection import mean_image
from .plan import make_plan
from .unmixing import Unmixing


def fit(settings: Settings, unmixing: Unmixing, runs: Runs) -> Components:
    n, ratio = unmixing.n_components, _check(unmixing, runs)
    with (
        threads(settings.resources.n_jobs),
        noting(list(runs.notes)) as notes,
        Preview() as preview,
    ):
        plan = make_plan(settings, runs, preview)
        p, wish = plan.graph.n_nodes, settings.method.n_parcels
        count = min(p, max(p // 20, 10 * n)) if wish is None else wish
        clustering = plan.clustering(replace(settings.method, n_parcels=count, random_state=0))
        if clustering.count <= n:
            raise ValueError(
                f"n_parcels={clustering.count} must exceed n_components={n}. Raise it."
            )
        zscore = settings.cleaning.standardize == "zscore_sample"
        budget = settings.resources.max_memory
        pool = Pool(plan.reader, zscore, budget, clustering.peak, max(LEAST_RANK, 2 * n))
        pool = pool.add(runs, settings.resources).pool
        maps, stability = unmixing(pool.matrix, clustering(pool.matrix))
    if ratio is not None:
        maps[np.abs(maps) < np.quantile(np.abs(maps), 1 - ratio / n)] = 0
    background = None
    if (space := plan.reader.space).kind == "volume":
        native, mean = mean_image(runs.good[:1])
        background = space.take(mean.astype(np.float32), native, "the mean image")
    facts, reader = facts_of(pool, runs, notes), plan.reader.in_mask_order()
    return Components(reader, maps[:, plan.reader.order], stability, facts, background=background)


def _check(unmixing: Unmixing, runs: Runs) -> float | None:
    """Returns the threshold as a number."""
    n, ratio = unmixing.n_components, 1 if unmixing.threshold == "auto" else unmixing.threshold
    check_count("n_components", n)
    check_count("n_init", unmixing.n_init)
    check_choice("unmix", unmixing.unmix, ["voxels", "parcels"])
    if isinstance(ratio, str) or (ratio is not None and not 0 < ratio <= n):
        raise ValueError(f"threshold must be None, 'auto' or a number up to {n}, not {ratio!r}.")
    if n > (n_volumes := sum(run.n_kept for run in runs.good)):
        raise ValueError(
            f"n_components={n} exceeds the {n_volumes} volumes. Lower it, or add runs."
        )
    return ratio


class Regressed(NamedTuple):
    """The two stages of dual regression."""

    courses: Array  # (volumes, components)
    maps: Array | None  # (components, features), if they were asked for


def regress(
    components: Components, settings: Settings, runs: Runs, dual: bool = False
) -> Iterator[tuple[Run, Regressed]]:
    """Each volume gets a level of its own beside the maps, so a global signal enters no course."""
    maps = components.maps.astype(float)
    if not components.offset:
        maps -= maps.mean(axis=1, keepdims=True)
    weights = (maps.T @ np.linalg.pinv(maps @ maps.T)).astype(np.float32)
    task = _Regression(components.reader, weights, settings.resources.max_memory, dual)
    with threads(settings.resources.n_jobs), single_blas_thread():
        yield from map_runs(task, runs, 1, settings.resources.verbose)


@dataclass(frozen=True)
class _Regression:
    """Least squares of one run on the maps, a chunk of features at a time."""

    reader: Reader
    weights: Array
    max_memory: int | str
    dual: bool

    def __call__(self, run: Run) -> Regressed:
        reader, zscore = self.reader, self.reader.cleaning.standardize == "zscore_sample"
        if zscore and run.n_kept < 2:
            raise ValueError(
                f"{run.name} is a single volume, which cannot be z-scored. Pass a run, or fit "
                "with standardize=None."
            )
        if self.dual and run.n_kept <= (n := self.weights.shape[1]) + 2:
            raise ValueError(
                f"{run.name} has {run.n_kept} volumes, too few for {n} maps of its own. Pass a "
                "longer run, or fit fewer components."
            )
        budget = Budget.plan(self.max_memory, Demand(len(reader.sites), []))
        store = Store(run.n_volumes, len(reader.sites), budget.chunk_bytes, budget.max_volumes)
        for block in reader.blocks(run):
            store.append(block)
        cleaner = reader.cleaner(run)

        def chunks() -> Iterator[tuple[slice, Array]]:
            for c in range(store.n_chunks):
                yield store.span(c), cleaner.features(store.chunk(c), zscore)

        courses = np.asarray(sum(signals @ self.weights[span] for span, signals in chunks()))
        if not self.dual:
            return Regressed(courses, None)
        # Courses of unit variance put each person's amplitude into their map.
        design = (courses - courses.mean(axis=0, dtype=float)) / courses.std(axis=0).clip(1e-30)
        back = np.linalg.pinv(design).astype(np.float32)
        own = np.hstack([back @ (signals - signals.mean(axis=0)) for _, signals in chunks()])
        return Regressed(courses, own)
