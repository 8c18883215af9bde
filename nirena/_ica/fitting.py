"""From runs to spatial components."""

from dataclasses import replace

import numpy as np

from .._arguments.checks import check_choice, check_count
from .._arguments.sentences import Steps
from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._masks.per_run import fingerprints
from .._parcels.clustering import Clustering
from .._parcels.fitting import provenance_of
from .._parcels.mask_graph import MaskGraph, build_mask_graph
from .._pooling.budget import LEAST_RANK
from .._pooling.group_data import GroupData
from .._reading.preview import Preview
from .._reading.runs import Runs
from .._signals.quality_check import background_of_runs
from .components import Components
from .solvers import SOLVERS
from .unmixing import IcaOptions


def fit_ica(settings: Settings, unmixing: IcaOptions, runs: Runs) -> tuple[Components, Runs]:
    """The components, and the runs without any that failed."""
    _check(unmixing, runs)
    with (
        threads(settings.resources.n_jobs),
        collect_warnings(runs.warnings) as warnings,
        Preview() as preview,
    ):
        mask_graph, runs = build_mask_graph(settings, runs, preview)
        clustering = _clustering(mask_graph, settings, unmixing.n_components)
        group = GroupData(
            mask_graph.reader,
            zscore=settings.cleaning.standardize == "zscore_sample",
            max_memory=settings.resources.max_memory,
            peak=clustering.peak,
            least_rank=max(LEAST_RANK, 2 * unmixing.n_components),
            n_present=np.zeros(mask_graph.graph.n_nodes),
        )
        group, runs = group.add(runs, settings.resources)
        provenance = provenance_of(group, "Spatial maps were learned")
        coverage = np.asarray(group.n_present) / provenance.n_volumes
        parcels = clustering(group.matrix)
        maps, stability = unmixing(group.matrix, parcels, coverage)

    maps, thresholding = _thresholded(maps, unmixing.threshold)
    steps = *mask_graph.steps, *clustering.steps(parcels.count), *unmixing.steps, *thresholding

    provenance = replace(
        provenance.with_steps(*steps),
        warnings=tuple(warnings),
        space_name=mask_graph.space_name,
        fingerprints=fingerprints(settings.masking.mask, runs),
    )
    reader = mask_graph.reader
    components = Components(
        reader.in_mask_order(),
        maps[:, reader.order],
        stability,
        provenance,
        background=background_of_runs(reader.space, runs.usable),
    )
    return components, runs


def _check(unmixing: IcaOptions, runs: Runs) -> None:
    n_components = unmixing.n_components
    threshold = unmixing.threshold
    check_count("n_components", n_components)
    check_count("n_init", unmixing.n_init)
    check_choice("solver", unmixing.solver, SOLVERS)
    check_choice("unmix", unmixing.unmix, ["voxels", "parcels"])
    if threshold is not None and threshold != "auto":  # noqa: SIM102
        if isinstance(threshold, str) or not 0 < threshold <= n_components:
            raise ValueError(
                f"threshold must be None, 'auto' or a number up to {n_components}, "
                f"not {threshold!r}."
            )
    n_volumes = sum(run.n_kept for run in runs.usable)
    if n_components > n_volumes:
        raise ValueError(
            f"n_components={n_components} exceeds the {n_volumes} volumes. Lower it, or add runs."
        )


def _clustering(mask_graph: MaskGraph, settings: Settings, n_components: int) -> Clustering:
    """By default into a twentieth of the features, and at least ten parcels to a component."""
    n_features = mask_graph.graph.n_nodes
    count = settings.clustering.n_parcels
    if count is None:
        count = min(n_features, max(n_features // 20, 10 * n_components))
    clustering = mask_graph.clustering(
        replace(settings.clustering, n_parcels=count, random_state=0)
    )
    if clustering.count <= n_components:
        raise ValueError(
            f"n_parcels={clustering.count} must exceed n_components={n_components}. Raise it."
        )
    return clustering


def _thresholded(maps: Array, threshold: float | str | None) -> tuple[Array, Steps]:
    """The largest values of all maps, ``threshold`` times as many as one map has."""
    if threshold is None:
        return maps, ()
    n_maps_worth = 1 if isinstance(threshold, str) else threshold
    heights = np.abs(maps)
    share = n_maps_worth / len(maps)
    step = f"The maps were thresholded, keeping the largest {100 * share:.3g}% of all their values."
    return np.where(heights < np.quantile(heights, 1 - share), 0, maps), (step,)
