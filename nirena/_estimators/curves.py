"""Scores of groupings with different counts, on samples that they were not fitted to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from .._arguments.types import ArrayMask
from .._core.grouping import Grouping
from .._core.scores.dcbc import MAX_DISTANCE, dcbc
from .._core.scores.pairs import Pairs, cortical_pairs, straight_pairs
from .._core.scores.quality import UnitSignals
from .._kernels.compiling import Array
from .._kernels.threads import threads
from .._spaces import mask_image_of, open_map
from .rena import FeatureGrouping


class Curves(NamedTuple):
    """Each list has an entry for each count."""

    counts: list[int]
    errors: dict[str, list[float]]  # the share of variance unexplained, in each half
    others: dict[str, list[float]]


def error_curves(
    estimator: FeatureGrouping, X: Array, n_clusters: Sequence[float], with_others: bool
) -> Curves:
    """Parcels are learned on the first half of X."""
    training, held_out = np.array_split(X if X.dtype.kind == "f" else X.astype(float), 2)
    fits = [clone(estimator).set_params(n_clusters=k).fit(training) for k in n_clusters]
    errors = {
        name: [1 - Grouping(fit.labels_).explained(half) for fit in fits]
        for name, half in [("training", training), ("held out", held_out)]
    }
    others = _held_out_curves(fits, held_out) if with_others else {}
    return Curves([fit.n_clusters_ for fit in fits], errors, others)


def _held_out_curves(fits: list[FeatureGrouping], held_out: Array) -> dict[str, list[float]]:
    """By its name, each score of the fits other than their error."""
    curves = {}
    mask = fits[0].mask_img
    if mask is not None and len(held_out) > 2:
        groupings = [Grouping(fit.labels_) for fit in fits]
        with threads(None):
            signals = UnitSignals.of(held_out.astype(np.float32))
            curves["DCBC, held out"] = dcbc(signals, groupings, _pairs_in(mask))

    agreements = []
    for fit in fits:
        refit = clone(fit).fit(held_out)
        agreements.append(adjusted_rand_score(fit.labels_, refit.labels_))
    curves["Agreement of halves (adjusted Rand)"] = agreements
    return curves


def _pairs_in(mask: ArrayMask) -> Pairs:
    if isinstance(mask, np.ndarray | list):
        return straight_pairs(np.argwhere(mask), MAX_DISTANCE)
    source, values = open_map(mask_image_of(mask), None, "mask")
    space = source.space
    inside = values != 0
    graph = space.graph(inside, 6)
    return cortical_pairs(space.coordinates(inside), graph, space.on_mesh(inside), MAX_DISTANCE)
