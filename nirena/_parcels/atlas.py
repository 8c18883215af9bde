"""A fit with the defaults of an atlas, and its networks, from one read of the runs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arguments.checks import resolve_count
from .._arguments.settings import Params, Settings
from .._core.grouping import Grouping
from .._core.scores import quality
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._masks.grey_matter import knows_grey_matter
from .._pooling.group_data import GroupData
from .._pooling.progress import doing
from .._reading.anatomy import alignment_of, has_midline
from .._reading.runs import Run, Runs
from .._results.atlases.opening import Atlas
from .._results.parcels import Parcels
from .._signals.quality_check import QualityCheck, RunQuality, sampled_features
from .._spaces import mask_image_of, open_sources
from . import fitting, networks
from .overlap import regions_on

N_PARCELS = 400


class LearnedAtlas(NamedTuple):
    """The fit has the parcels with their networks."""

    fit: fitting.Fit
    params: Params  # all that were given or chosen
    summary: str  # of those, for the user


def learn_atlas(given: Params, runs: Runs, by: int | Atlas | None) -> LearnedAtlas:
    """``by`` is a number of networks or an atlas of them. What is not ``given`` is chosen."""
    params = _defaults(given, runs) | given
    settings = Settings.of(params)
    space = runs.typical.sources[0].space
    if isinstance(by, Atlas):
        regions_on(space, by)  # which fails now if they do not overlap
    elif by is not None:
        n_parcels = resolve_count("n_parcels", params["n_parcels"], space.size)
        networks.check_networks(by, n_parcels, sum(run.n_kept for run in runs.usable))

    with doing("Learning the atlas"):
        fit = fitting.fit(settings, runs, drops_islands="min_component_size" not in given)
    params["min_component_size"] = fit.state.mask_graph.min_component_size
    parcels = fit.parcels
    if isinstance(by, Atlas):
        parcels = networks.by_atlas(parcels, by)
    elif by is not None:
        with threads(settings.resources.n_jobs):
            parcels = networks.by_connectivity(parcels, _signals(parcels, _data_of(fit)), by)
    return LearnedAtlas(fit._replace(parcels=parcels), params, _summary(params, parcels, by))


def check_quality(fit: fitting.Fit) -> QualityCheck:
    """From the data of the fit. A summary has no volumes, and gives only the connectome."""
    group = _data_of(fit)
    signals = _signals(fit.parcels, group)
    runs = fit.runs.usable
    if not group.is_exact:
        # With their negatives, the axes have no mean, which the correlation would remove.
        check = QualityCheck().with_run(RunQuality(""), np.vstack([signals, -signals]))
        check = replace(check, rows=tuple(map(RunQuality.of, runs)), source="a summary of the runs")
        return check.with_left_out(fit.runs.left_out)

    check = QualityCheck()
    starts = np.cumsum([run.n_kept for run in runs])[:-1]
    volumes = np.split(group.matrix, starts)
    for run, X, means in zip(runs, volumes, np.split(signals, starts), strict=True):
        check = check.with_run(_row(run, X, fit.parcels), means)
    return check.with_left_out(fit.runs.left_out)


def _defaults(given: Params, runs: Runs) -> Params:
    source = runs.typical.sources[0]
    space = source.space
    defaults: Params = {"n_parcels": N_PARCELS}
    if given.get("method", "refined") == "refined":
        defaults["compactness"] = 1
    if given.get("atlas") is None and knows_grey_matter(runs.usable, space):
        defaults["mask"] = "gm"
    space_name = runs.typical.space_name
    if alignment_of(space, space_name) != "unknown" and has_midline(space, space_name):
        sides = _sides_in_mask(given, runs)
        if sides.min() < 0 < sides.max():
            defaults["hemispheres"] = "apart"
    return defaults


def _sides_in_mask(given: Params, runs: Runs) -> Array:
    """Of the user's mask, which may be of one hemisphere, or else of the whole space."""
    space = runs.typical.sources[0].space
    mask = mask_image_of(Settings.of(given).masking.mask)
    sources = [] if mask is None else open_sources(mask, space.mesh)
    if not sources:
        return space.sides(np.ones(space.shape, bool))
    return np.append(sources[0].space.sides(sources[0].first_map() != 0), 0)


def _data_of(fit: fitting.Fit) -> GroupData:
    assert isinstance(fit.state.data, GroupData)
    return fit.state.data


def _signals(parcels: Parcels, group: GroupData) -> Array:
    """Parcel means that have no mean in time. Z-scores have none already."""
    signals = parcels.groups.reduce(group.matrix)
    if group.zscore or not group.is_exact:
        return signals
    starts = np.cumsum([n_kept for _, n_kept in group.inputs])[:-1]
    return np.concatenate([run - run.mean(axis=0) for run in np.split(signals, starts)])


def _row(run: Run, X: Array, parcels: Parcels) -> RunQuality:
    """X is the run's cleaned (volumes, features), with 0 where it has no data."""
    row = RunQuality.of(run)._replace(coverage=float(X.any(axis=0).mean()))
    if len(X) < 3:
        return row
    features = sampled_features(X.shape[1])
    signals = quality.UnitSignals.of(X.T[features].T)
    groups = Grouping.of_values(parcels.groups.labels[features])
    return row._replace(homogeneity=quality.homogeneity(signals, groups))


def _summary(params: Params, parcels: Parcels, by: int | Atlas | None) -> str:
    options = Settings.of(params).masking
    mask = "the runs' own mask" if options.mask is None else "the given mask"
    choices = [
        f"{parcels.groups.count} parcels with compactness {params.get('compactness', 0):g}",
        "grey matter" if options.grey_matter else mask,
        f"hemispheres {options.hemispheres}",
        f"the networks of {by.name}" if isinstance(by, Atlas) else f"{by or 'no'} networks",
    ]
    if options.min_component_size > 1:
        choices.append(f"no islands under {options.min_component_size} voxels or vertices")
    return f"learned {'; '.join(choices)}."
