"""From runs to parcels: plan, pool, cluster."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._arguments.checks import check_choice
from .._arguments.settings import ClusteringOptions, Settings
from .._arguments.warning_log import collect_warnings
from .._core.kernels import threads
from .._pooling.group_data import GroupData
from .._reading.alignment import check_same_space, common_space
from .._reading.masked_run import MaskedRun
from .._reading.own_masks import fingerprints
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._reading.runs import Runs
from .._results.parcels import Parcellated, Provenance
from .clustering import Clustering
from .extraction import describe_confounds
from .mask_graph import MaskGraph, build_mask_graph


@dataclass(frozen=True)
class FitState:
    """What further runs can be added to."""

    plan: MaskGraph
    method: ClusteringOptions
    seen: GroupData | Runs  # the data so far, or only where they are


class Fit(NamedTuple):
    """The parcels, and what would otherwise have to be read again."""

    result: Parcellated
    progress: FitState
    stores: list[MaskedRun]  # the masked runs, if they were wanted and could be held


def fit(settings: Settings, runs: Runs, keep: bool = False) -> Fit:
    with (
        threads(settings.resources.n_jobs),
        collect_warnings(runs.notes) as notes,
        Preview() as preview,
    ):
        plan = build_mask_graph(settings, runs, preview)
        clustering = plan.clustering(settings.method)
        clustering.check_pieces(plan.graph.pieces().sizes)
        pool = empty_group(settings, plan.reader, runs, clustering.peak)
        pool, stores = pool.add(runs, settings.resources, keep)
        result = _learn(plan, clustering, pool, runs, notes)
        result.facts.fingerprints.extend(fingerprints(settings.domain.mask, runs))
    return Fit(result, FitState(plan, settings.method, pool), stores)


def fit_further(settings: Settings, runs: Runs, progress: FitState, notes: list[str]) -> Fit:
    """Add runs to an earlier fit, which drew ``notes``. Of its method, only the count changes."""
    plan, seen = progress.plan, progress.seen
    method = replace(progress.method, n_parcels=settings.method.n_parcels)
    with threads(settings.resources.n_jobs), collect_warnings([*notes, *runs.notes]) as notes:
        runs.optional = True
        common_space(runs.good)
        check_same_space("what was fitted so far", plan.space_name, runs.good)
        clustering = plan.clustering(method)
        if isinstance(seen, Runs):
            pool = empty_group(settings, plan.reader, seen, clustering.peak)
            seen = pool.add(seen, settings.resources).pool
        pool = seen.add(runs, settings.resources).pool
        return Fit(_learn(plan, clustering, pool, runs, notes), FitState(plan, method, pool), [])


def empty_group(settings: Settings, reader: Reader, runs: Runs, peak: float = 1) -> GroupData:
    check_choice("metric", settings.metric, ["correlation", "euclidean"])
    zscore = settings.metric == "correlation" and max(run.n_kept for run in runs.good) >= 3
    return GroupData(reader, zscore, settings.resources.max_memory, peak)


def _learn(
    plan: MaskGraph, clustering: Clustering, pool: GroupData, runs: Runs, notes: list[str]
) -> Parcellated:
    groups = clustering(pool.matrix)
    facts = replace(
        provenance_of(pool, runs, notes),
        explained=groups.explained(pool.matrix),
        atlas=plan.regions.name if plan.regions else None,
        advice=clustering.advice(groups),
        space_name=plan.space_name,
    )
    return Parcellated(plan.parcels(groups), facts)


def provenance_of(pool: GroupData, runs: Runs, notes: list[str]) -> Provenance:
    return Provenance(
        read=pool.read,
        skipped=list(pool.skipped),
        notes=notes,
        zscore=pool.zscore,
        n_axes=None if pool.exact else len(pool.matrix),
        confounds=pool.confounds,
        confounds_description=describe_confounds(runs.good),
    )
