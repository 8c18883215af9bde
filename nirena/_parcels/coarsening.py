"""Fewer parcels, each a union of existing ones. Hemispheres, partners and networks are kept."""

import numpy as np
import pandas as pd

from .._arguments.checks import check_count
from .._arguments.settings import Settings
from .._arguments.warning_log import collect_warnings
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._core.hierarchy import merge_parcels
from .._kernels.threads import threads
from .._reading.runs import Runs
from .._results.lut import build_lut
from .._results.parcels import Parcels
from .adapting import compartments, require_volumes
from .midline import left_first, with_sides
from .networks import renamed
from .parcel_data import ParcelData, graph_of, read_parcel_data
from .partners import pairs_of, sides_by_name


def coarsen(parcels: Parcels, settings: Settings, runs: Runs, count: int) -> Parcels:
    """``count`` parcels, each a union of touching ones."""
    lut = parcels.lut
    _check_count(count, lut)
    require_volumes(runs, 3 if settings.metric == "correlation" else 1, "coarsen")
    sides = sides_by_name(lut)
    is_ours = settings.masking.hemispheres != "joined" or "old_index" in lut
    has_sides = is_ours and "hemisphere" in lut and sides.all()

    with threads(settings.resources.n_jobs), collect_warnings(runs.warnings) as warnings:
        graph = graph_of(parcels, settings, runs)
        data = read_parcel_data(parcels, settings, runs, "Fewer parcels were then learned")
        fine = data.parcels.groups
        between = graph.contract(fine)
        if has_sides:
            merged = left_first(_merge(data, between.within(sides), count), sides)
        else:
            merged = _merge(data, between, count)
        groups = fine.then(merged)
        origin = f"Ward's criterion merged the {fine.count} parcels into {count}."
        provenance = data.provenance_of(groups, origin)

    reader = data.parcels.reader
    new_lut = build_lut(reader.space, reader.mask(), groups).join(_members(lut, merged))
    if has_sides:
        new_lut = with_sides(new_lut, merged, sides, in_pairs=_is_mirrored(lut))
    coarse = Parcels(reader, groups, new_lut, provenance).with_warnings(warnings)
    return _with_networks(coarse, lut, merged) if is_ours and "network" in lut else coarse


def _is_mirrored(lut: pd.DataFrame) -> bool:
    return pairs_of(lut).count < len(lut)


def _check_count(count: int, lut: pd.DataFrame) -> None:
    check_count("n_parcels", count)
    if count > len(lut):
        raise ValueError(
            f"n_parcels={count} is above the present {len(lut)}, and coarsen "
            "only merges. Lower it, or subdivide these parcels by passing them as atlas."
        )
    if count % 2 and _is_mirrored(lut):
        raise ValueError(
            f"mirrored parcels are merged in pairs, so n_parcels={count} cannot be met. Pass "
            f"{count + 1}."
        )


def _merge(data: ParcelData, between: Graph, count: int) -> Grouping:
    """The new parcel of each present one. Partners are merged alike, where both sides touch."""
    lut = data.parcels.lut
    fine = data.parcels.groups
    pairs = pairs_of(lut)
    n_sides = len(lut) // pairs.count
    if n_sides == 2:
        edges = pd.DataFrame({"head": between.heads, "tail": between.tails}).drop_duplicates()
        ends = np.sort(pairs.labels[edges.to_numpy()], axis=1)
        ends, n_touching = np.unique(ends, axis=0, return_counts=True)
        between = Graph.of_edges(pairs.count, *ends[n_touching == 2].T)
    n_pieces = n_sides * between.pieces().count
    if n_pieces > count:
        raise ValueError(
            f"these parcels form {n_pieces} pieces that do not touch, such as hemispheres or "
            f"structures, and those are never merged. Raise n_parcels to {n_pieces} or more."
        )

    is_right = sides_by_name(lut) > 0 if n_sides == 2 else np.zeros(len(lut), bool)
    members = np.lexsort((is_right, pairs.labels)).reshape(pairs.count, n_sides)
    means = fine.reduce(data.X).T[members].reshape(pairs.count, -1)
    weights = np.bincount(fine.labels, data.has_data).clip(1)[members].mean(axis=1)
    regions = compartments(data.parcels, graph=None)
    if "old_index" in lut and "network" in lut:
        regions = regions * len(lut) + pd.factorize(lut["network"])[0]
    merged = merge_parcels(means, weights, between, regions[members[:, 0]], count // n_sides)
    return Grouping(pairs.expand(merged.labels) + merged.count * is_right)


def _members(lut: pd.DataFrame, merged: Grouping) -> pd.DataFrame:
    """For each merged parcel, the labels in it, and their parent region if they share one."""
    by_parcel = lut.groupby(merged.labels.astype(int))
    table = pd.DataFrame(
        {"members": by_parcel["index"].agg(lambda labels: " ".join(map(str, labels)))}
    )
    if "parent" in lut and (by_parcel["parent"].nunique() == 1).all():
        table = table.join(by_parcel[lut.columns.intersection(["parent", "parent_name"])].first())
    return table


def _with_networks(coarse: Parcels, fine: pd.DataFrame, merged: Grouping) -> Parcels:
    """Each merged parcel, or pair, keeps the network that most of it was in."""
    pairs = pairs_of(coarse.lut)
    sizes = fine.groupby([merged.then(pairs).labels, "network"])["size"].sum().unstack()
    networks = sizes.idxmax(axis=1).to_numpy()[pairs.labels].tolist()
    sentence = "Each kept the network that most of it was in."
    return renamed(coarse, networks, list(fine["network"].unique()), sentence)
