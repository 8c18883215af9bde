"""New parcels, on the grid of existing ones, from a person's runs: moved borders, or fewer."""

import numpy as np
import pandas as pd

from .._arguments.checks import check_amount, check_count
from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings
from .._core import adaptation
from .._core.grouping import Grouping
from .._core.hierarchy import merge_parcels
from .._core.kernels import Array
from .._core.threads import threads
from .._reading.runs import Runs
from .._results.lut import build_lut, centres
from .._results.parcels import Parcels
from .overlap import OVERLAP_COLUMNS
from .parcel_data import ParcelData, read_parcel_data
from .sides import sides_by_name, sides_by_place

_RIGID_PRIOR = 1e12  # nothing moves, and unlike infinity it can be multiplied by 0


def adapt(atlas: Parcels, settings: Settings, runs: Runs, prior: float) -> Parcels:
    """The same parcels, with their borders moved to fit the runs."""
    if isinstance(prior, float):
        prior = min(prior, _RIGID_PRIOR)
    check_amount("prior", prior)
    _require_volumes(runs, 10, "adapt")

    with threads(settings.resources.n_jobs), collect_warnings(runs.warnings) as warnings:
        data = read_parcel_data(atlas, settings, runs)
        reader = data.parcels.reader
        before = data.parcels.groups
        compartments = before.expand(_compartments(data, by_place=True))
        graph = data.graph.within(compartments)
        groups = adaptation.adapt(data.X, graph, before, data.has_data, prior)

        origin = (
            f"The borders of the {groups.count} parcels of {atlas.name} were moved to fit the "
            f"data (prior {prior:g}), and {np.mean(groups.labels == before.labels):.0%} of the "
            "elements kept their label."
        )
        provenance = data.provenance_of(groups, origin)

    x, y, z = centres(reader.space, reader.mask(), groups)
    lut = atlas.lut.drop(columns=OVERLAP_COLUMNS, errors="ignore")
    lut = lut.assign(size=groups.sizes, x=x, y=y, z=z)
    return Parcels(reader, groups, lut, provenance, before.labels).with_warnings(warnings)


def coarsen(parcels: Parcels, settings: Settings, runs: Runs, count: int) -> Parcels:
    """``count`` parcels, each a union of touching ones."""
    check_count("n_parcels", count)
    if count > parcels.groups.count:
        raise ValueError(
            f"n_parcels={count} is above the present {parcels.groups.count}, and coarsen "
            "only merges. Lower it, or subdivide these parcels by passing them as atlas."
        )
    _require_volumes(runs, 3 if settings.metric == "correlation" else 1, "coarsen")

    with threads(settings.resources.n_jobs), collect_warnings(runs.warnings) as warnings:
        data = read_parcel_data(parcels, settings, runs)
        fine = data.parcels.groups
        merged = _merge(data, count)
        groups = fine.then(merged)
        origin = f"Ward's criterion merged the {fine.count} parcels of {parcels.name} into {count}."
        provenance = data.provenance_of(groups, origin)

    reader = data.parcels.reader
    lut = build_lut(reader.space, reader.mask(), groups).join(_members(parcels.lut, merged))
    return Parcels(reader, groups, lut, provenance).with_warnings(warnings)


def _merge(data: ParcelData, count: int) -> Grouping:
    """The new parcel of each present one."""
    fine = data.parcels.groups
    between = data.graph.contract(fine)
    n_pieces = between.pieces().count
    if n_pieces > count:
        raise ValueError(
            f"these parcels form {n_pieces} pieces that do not touch, such as hemispheres or "
            f"structures, and those are never merged. Raise n_parcels to {n_pieces} or more."
        )
    means = fine.reduce(data.X).T
    weights = np.bincount(fine.labels, data.has_data).clip(1)
    return merge_parcels(means, weights, between, _compartments(data, by_place=False), count)


def _members(lut: pd.DataFrame, merged: Grouping) -> pd.DataFrame:
    """For each merged parcel, the labels in it, and their parent region if they share one."""
    by_parcel = lut.groupby(merged.labels.astype(int))
    table = pd.DataFrame(
        {"members": by_parcel["index"].agg(lambda labels: " ".join(map(str, labels)))}
    )
    if "parent" in lut and (by_parcel["parent"].nunique() == 1).all():
        table = table.join(by_parcel[lut.columns.intersection(["parent", "parent_name"])].first())
    return table


def _compartments(data: ParcelData, by_place: bool) -> Array:
    """A number for each parcel, equal for those of one parent region and one hemisphere.

    Only volumes need their hemispheres told apart. With ``by_place``, coordinates serve for that
    where the names do not.
    """
    parcels = data.parcels
    sides = np.zeros(parcels.groups.count, int)
    if parcels.space.kind == "volume":
        sides = sides_by_name(parcels.lut)
        if by_place and not sides.any():
            x = parcels.space.coordinates(parcels.reader.mask())[:, 0]
            sides = sides_by_place(parcels.groups, data.graph, x)
    parents = np.zeros_like(sides)
    if "parent" in parcels.lut:
        parents = pd.factorize(parcels.lut["parent"])[0]
    return np.unique(np.column_stack([parents, sides]), axis=0, return_inverse=True)[1].ravel()


def _require_volumes(runs: Runs, least: int, step: str) -> None:
    n_volumes = sum(run.n_kept for run in runs.usable)
    if n_volumes < least:
        raise ValueError(
            f"{step} needs at least {least} volumes, and {runs.usable[0].name} has {n_volumes}. "
            "Pass a longer run, or more runs."
        )
