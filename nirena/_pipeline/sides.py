"""Which side of the brain each parcel of a volume is on: -1 for left, 1 for right, 0 if unknown."""

import re

import numpy as np
import pandas as pd

from .._core.graph import Graph
from .._core.grouping import Grouping
from .._core.kernels import Array

_LEFT = re.compile(r"(?<![a-z])(lh|left|l)(?![a-z])", re.IGNORECASE)
_RIGHT = re.compile(r"(?<![a-z])(rh|right|r)(?![a-z])", re.IGNORECASE)


def sides_by_name(lut: pd.DataFrame) -> Array:
    """All 0, unless at least half of the names say."""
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
