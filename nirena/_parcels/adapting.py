"""Existing parcels, with their borders moved to fit a person's runs."""

import numpy as np
import pandas as pd

from .._arguments.checks import check_amount
from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings
from .._core import adaptation
from .._core.graph import Graph
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._reading.runs import Runs
from .._results.lut import centres
from .._results.parcels import Parcels
from .overlap import OVERLAP_COLUMNS
from .parcel_data import graph_of, read_parcel_data
from .partners import sides_by_name, sides_by_place

_RIGID_PRIOR = 1e12  # nothing moves, and unlike infinity it can be multiplied by 0


def adapt(atlas: Parcels, settings: Settings, runs: Runs, prior: float) -> Parcels:
    """The same parcels, with their borders moved to fit the runs."""
    if isinstance(prior, float):
        prior = min(prior, _RIGID_PRIOR)
    check_amount("prior", prior)
    require_volumes(runs, 10, "adapt")

    with threads(settings.resources.n_jobs), collect_warnings(runs.warnings) as warnings:
        graph = graph_of(atlas, settings, runs)
        data = read_parcel_data(atlas, settings, runs, "New borders were then learned")
        reader = data.parcels.reader
        before = data.parcels.groups
        graph = graph.within(before.expand(compartments(data.parcels, graph)))
        groups = adaptation.adapt(data.X, graph, before, data.has_data, prior)

        origin = (
            f"The borders of the {groups.count} parcels were moved to fit the "
            f"data (prior {prior:g}), and {np.mean(groups.labels == before.labels):.0%} of the "
            "elements kept their label."
        )
        provenance = data.provenance_of(groups, origin)

    x, y, z = centres(reader.space, reader.mask(), groups)
    lut = atlas.lut.drop(columns=OVERLAP_COLUMNS, errors="ignore")
    lut = lut.assign(size=groups.sizes, x=x, y=y, z=z)
    return Parcels(reader, groups, lut, provenance, before.labels).with_warnings(warnings)


def compartments(parcels: Parcels, graph: Graph | None) -> Array:
    """A number for each parcel, equal for those of one parent region and one hemisphere.

    With a ``graph``, a volume's coordinates tell its hemispheres apart where the names do not.
    """
    sides = np.zeros(parcels.groups.count, int)
    if parcels.space.kind == "volume" or "hemisphere" in parcels.lut:
        sides = sides_by_name(parcels.lut)
    if parcels.space.kind == "volume" and graph and not sides.any():
        x = parcels.space.coordinates(parcels.reader.mask())[:, 0]
        sides = sides_by_place(parcels.groups, graph, x)
    parents = np.zeros_like(sides)
    if "parent" in parcels.lut:
        parents = pd.factorize(parcels.lut["parent"])[0]
    return np.unique(np.column_stack([parents, sides]), axis=0, return_inverse=True)[1].ravel()


def require_volumes(runs: Runs, least: int, step: str) -> None:
    n_volumes = sum(run.n_kept for run in runs.usable)
    if n_volumes < least:
        raise ValueError(
            f"{step} needs at least {least} volumes, and {runs.usable[0].name} has {n_volumes}. "
            "Pass a longer run, or more runs."
        )
