"""Which side of the brain each parcel is on: -1 for left, 1 for right, 0 if unknown."""

import re

import numpy as np
import pandas as pd

from .._core.graph import Graph
from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._reading.anatomy import has_midline
from .._results.parcels import Parcels

_LEFT = re.compile(r"(?<![a-z])(lh|left|l)(?![a-z])", re.IGNORECASE)
_RIGHT = re.compile(r"(?<![a-z])(rh|right|r)(?![a-z])", re.IGNORECASE)


def sides_of(parcels: Parcels) -> Array:
    """By the table, or else by where nine tenths of a parcel lie."""
    sides = sides_by_name(parcels.lut)
    if sides.any() or not has_midline(parcels.space, parcels.provenance.space_name):
        return sides
    signs = parcels.space.sides(np.ones(parcels.space.shape, bool))[parcels.reader.sites]
    balance, off_midline = parcels.groups.reduce(np.array([signs, np.abs(signs)], float))
    return np.asarray(np.sign(balance) * (np.abs(balance) >= 0.8 * off_midline), int)


def pairs_of(lut: pd.DataFrame) -> Grouping:
    """Of the table's rows: partners together. If any parcel has none, each is by itself."""
    if "partner" in lut:
        partners = pd.Index(lut["index"]).get_indexer(lut["partner"])
        rows = np.arange(len(lut))
        if ((partners >= 0) & (partners != rows) & (partners[partners] == rows)).all():
            return Grouping.of_values(np.minimum(rows, partners))
    return Grouping.singletons(len(lut))


def sides_by_name(lut: pd.DataFrame) -> Array:
    """All 0, unless the table has a column for it, or at least half of the names say."""
    if "hemisphere" in lut and lut["hemisphere"].isin(["L", "R"]).any():
        return np.asarray(lut["hemisphere"].map({"L": -1, "R": 1}).fillna(0), int)
    names = lut["name"].astype(str)
    sides = np.array([bool(_RIGHT.search(name)) - bool(_LEFT.search(name)) for name in names])
    return sides if np.mean(sides != 0) >= 0.5 else np.zeros_like(sides)


def sides_by_place(groups: Grouping, graph: Graph, x: Array) -> Array:
    """All 0, unless nearly all the parcels that reach x = 0 keep to one side of it."""
    signs = np.sign(x.round(3))
    balance, off_midline = groups.reduce(np.array([signs, np.abs(signs)]))
    is_one_sided = np.abs(balance) >= 0.9 * off_midline
    sides = np.sign(balance).astype(int) * is_one_sided

    crosses = signs[graph.heads] != signs[graph.tails]
    at_midline = np.concatenate([graph.heads[crosses], graph.tails[crosses]])
    medial = np.unique(groups.labels[at_midline])
    has_both_sides = sides.min() < 0 < sides.max()
    respects_midline = np.sum(sides[medial] == 0) <= 0.1 * len(medial)
    return sides if has_both_sides and respects_midline else np.zeros_like(sides)
