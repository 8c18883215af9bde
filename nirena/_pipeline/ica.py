"""From runs to spatial components."""

from dataclasses import replace

import numpy as np

from .._arguments.checks import check_choice, check_count
from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings
from .._core.kernels import threads
from .._pooling.budget import LEAST_RANK
from .._pooling.group_data import GroupData
from .._reading.own_masks import fingerprints
from .._reading.preview import Preview
from .._reading.runs import Runs
from .._results.components import Components
from .fitting import provenance_of
from .mask_graph import build_mask_graph
from .quality_check import mean_image
from .unmixing import Unmixing


def fit(settings: Settings, unmixing: Unmixing, runs: Runs) -> Components:
    n, ratio = unmixing.n_components, _check(unmixing, runs)
    with (
        threads(settings.resources.n_jobs),
        collect_warnings(runs.notes) as notes,
        Preview() as preview,
    ):
        plan = build_mask_graph(settings, runs, preview)
        p, wish = plan.graph.n_nodes, settings.method.n_parcels
        count = min(p, max(p // 20, 10 * n)) if wish is None else wish
        clustering = plan.clustering(replace(settings.method, n_parcels=count, random_state=0))
        if clustering.count <= n:
            raise ValueError(
                f"n_parcels={clustering.count} must exceed n_components={n}. Raise it."
            )
        zscore = settings.cleaning.standardize == "zscore_sample"
        budget = settings.resources.max_memory
        pool = GroupData(plan.reader, zscore, budget, clustering.peak, max(LEAST_RANK, 2 * n))
        pool = replace(pool, n_present=np.zeros(p)).add(runs, settings.resources).pool
        coverage = np.asarray(pool.n_present) / sum(length for _, length in pool.read)
        maps, stability = unmixing(pool.matrix, clustering(pool.matrix), coverage)
    if ratio is not None:
        maps[np.abs(maps) < np.quantile(np.abs(maps), 1 - ratio / n)] = 0
    background = None
    if (space := plan.reader.space).kind == "volume":
        native, mean = mean_image(runs.good[:1])
        background = space.take(mean.astype(np.float32), native, "the mean image")
    facts = replace(
        provenance_of(pool, runs, notes),
        space_name=plan.space_name,
        fingerprints=fingerprints(settings.domain.mask, runs),
    )
    reader = plan.reader.in_mask_order()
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
