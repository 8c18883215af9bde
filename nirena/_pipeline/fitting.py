"""From runs to parcels: plan, pool, cluster."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._checks import check_choice, noting
from .._clustering import Clustering
from .._core.kernels import threads
from .._pooling.pool import Pool
from .._reading.alignment import check_same_space, common_space
from .._reading.own_masks import fingerprints
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._reading.runs import Runs
from .._reading.store import Store
from .._results.parcels import Facts, Parcellated
from .._settings import Method, Settings
from .extraction import describe_confounds
from .plan import Plan, make_plan


@dataclass(frozen=True)
class Progress:
    """What further runs can be added to."""

    plan: Plan
    method: Method
    seen: Pool | Runs  # the data so far, or only where they are


class Fit(NamedTuple):
    """The parcels, and what would otherwise have to be read again."""

    result: Parcellated
    progress: Progress
    stores: list[Store]  # the masked runs, if they were wanted and could be held


def fit(settings: Settings, runs: Runs, keep: bool = False) -> Fit:
    with (
        threads(settings.resources.n_jobs),
        noting(list(runs.notes)) as notes,
        Preview() as preview,
    ):
        plan = make_plan(settings, runs, preview)
        clustering = plan.clustering(settings.method)
        clustering.check_pieces(plan.graph.pieces().sizes)
        pool = empty_pool(settings, plan.reader, runs, clustering.peak)
        pool, stores = pool.add(runs, settings.resources, keep)
        result = _learn(plan, clustering, pool, runs, notes)
        result.facts.fingerprints.extend(fingerprints(settings.domain.mask, runs))
    return Fit(result, Progress(plan, settings.method, pool), stores)


def fit_further(settings: Settings, runs: Runs, progress: Progress, notes: list[str]) -> Fit:
    """Add runs to an earlier fit, which drew ``notes``. Of its method, only the count changes."""
    plan, seen = progress.plan, progress.seen
    method = replace(progress.method, n_parcels=settings.method.n_parcels)
    with threads(settings.resources.n_jobs), noting([*notes, *runs.notes]) as notes:
        runs.optional = True
        common_space(runs.good)
        check_same_space("what was fitted so far", plan.space_name, runs.good)
        clustering = plan.clustering(method)
        if isinstance(seen, Runs):
            pool = empty_pool(settings, plan.reader, seen, clustering.peak)
            seen = pool.add(seen, settings.resources).pool
        pool = seen.add(runs, settings.resources).pool
        return Fit(_learn(plan, clustering, pool, runs, notes), Progress(plan, method, pool), [])


def empty_pool(settings: Settings, reader: Reader, runs: Runs, peak: float = 1) -> Pool:
    check_choice("metric", settings.metric, ["correlation", "euclidean"])
    zscore = settings.metric == "correlation" and max(run.n_kept for run in runs.good) >= 3
    return Pool(reader, zscore, settings.resources.max_memory, peak)


def _learn(
    plan: Plan, clustering: Clustering, pool: Pool, runs: Runs, notes: list[str]
) -> Parcellated:
    groups = clustering(pool.matrix)
    facts = replace(
        facts_of(pool, runs, notes),
        explained=groups.explained(pool.matrix),
        atlas=plan.regions.name if plan.regions else None,
        advice=clustering.advice(groups),
        space_name=plan.space_name,
    )
    return Parcellated(plan.parcels(groups), facts)


def facts_of(pool: Pool, runs: Runs, notes: list[str]) -> Facts:
    return Facts(
        read=pool.read,
        skipped=list(pool.skipped),
        notes=notes,
        zscore=pool.zscore,
        n_axes=None if pool.exact else len(pool.matrix),
        confounds=pool.confounds,
        confounds_told=describe_confounds(runs.good),
    )
