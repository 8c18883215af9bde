"""From runs to parcels: find the mask and its graph, pool the runs, cluster."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from .._arguments.checks import check_choice
from .._arguments.settings import ClusteringOptions, Settings
from .._arguments.warning_log import collect_warnings
from .._kernels.threads import threads
from .._masks.per_run import fingerprints
from .._pooling.group_data import GroupData
from .._reading.alignment import check_same_space, common_space
from .._reading.preview import Preview
from .._reading.reader import Reader
from .._reading.runs import Runs
from .._results.parcels import Parcels
from .._results.provenance import Provenance
from .clustering import Clustering
from .mask_graph import MaskGraph, build_mask_graph
from .midline import MirroredClustering, left_first


@dataclass(frozen=True)
class FitState:
    """What further runs can be added to."""

    mask_graph: MaskGraph
    options: ClusteringOptions
    data: GroupData | Runs  # the data so far, or only where they are


class Fit(NamedTuple):
    """The parcels, and what would otherwise have to be read again."""

    parcels: Parcels
    state: FitState
    runs: Runs  # without any that failed, with their own masks, and held if that was asked for


def fit(settings: Settings, runs: Runs, keep: bool = False, drops_islands: bool = False) -> Fit:
    """With ``keep``, the runs come back with their voxels, if those can be held."""
    with (
        threads(settings.resources.n_jobs),
        collect_warnings(runs.warnings) as warnings,
        Preview() as preview,
    ):
        mask_graph, runs = build_mask_graph(settings, runs, preview, drops_islands)
        parcels, state, runs = fit_within(mask_graph, settings, runs, keep)

    provenance = replace(parcels.provenance, fingerprints=fingerprints(settings.masking.mask, runs))
    return Fit(replace(parcels, provenance=provenance).with_warnings(warnings), state, runs)


def fit_within(mask_graph: MaskGraph, settings: Settings, runs: Runs, keep: bool = False) -> Fit:
    """The rest of a fit, once the mask is settled."""
    clustering = mask_graph.parcellation(settings.clustering)
    clustering.check_pieces()
    group = empty_group(settings, mask_graph.reader, runs, clustering.peak)
    group, runs = group.add(runs, settings.resources, keep)
    parcels = _learn(mask_graph, clustering, group)
    return Fit(parcels, FitState(mask_graph, settings.clustering, group), runs)


def fit_further(settings: Settings, runs: Runs, state: FitState, earlier: Provenance) -> Fit:
    """Add runs to an earlier fit. Of its method, only the count changes."""
    mask_graph = state.mask_graph
    options = replace(state.options, n_parcels=settings.clustering.n_parcels)
    with (
        threads(settings.resources.n_jobs),
        collect_warnings([*earlier.warnings, *runs.warnings]) as warnings,
    ):
        common_space(runs.usable)
        check_same_space("what was fitted so far", mask_graph.space_name, runs.usable)
        clustering = mask_graph.parcellation(options)
        group = state.data
        if isinstance(group, Runs):
            empty = empty_group(settings, mask_graph.reader, group, clustering.peak)
            group, _ = empty.add(group, settings.resources)
        group, runs = group.add(runs, settings.resources)
        parcels = _learn(mask_graph, clustering, group)
    return Fit(parcels.with_warnings(warnings), FitState(mask_graph, options, group), runs)


def empty_group(settings: Settings, reader: Reader, runs: Runs, peak: float = 1) -> GroupData:
    """What ``runs`` are to be added to. ``peak`` is as for ``GroupData``."""
    check_choice("metric", settings.metric, ["correlation", "euclidean"])
    has_correlations = max(run.n_kept for run in runs.usable) >= 3
    zscore = settings.metric == "correlation" and has_correlations
    return GroupData(reader, zscore, settings.resources.max_memory, peak)


def provenance_of(group: GroupData, purpose: str) -> Provenance:
    """What is known of anything that is learned from these data. ``purpose`` begins its steps."""
    return Provenance(
        inputs=group.inputs,
        skipped=group.skipped,
        left_out=group.left_out,
        n_axes=None if group.is_exact else len(group.matrix),
        had_confounds=group.had_confounds,
        steps=group.steps(purpose),
        preparation=group.preparation,
    )


def _learn(
    mask_graph: MaskGraph, clustering: Clustering | MirroredClustering, group: GroupData
) -> Parcels:
    groups = clustering(group.matrix)
    if mask_graph.sides is not None:
        groups = left_first(groups, mask_graph.sides)

    provenance = provenance_of(group, "Parcels were learned")
    provenance = replace(
        provenance.with_steps(*mask_graph.steps, *clustering.steps(groups.count)),
        explained=groups.explained(group.matrix),
        advice=clustering.advice(groups),
        space_name=mask_graph.space_name,
    )
    return Parcels(mask_graph.reader, groups, mask_graph.lut(groups), provenance)
