"""How good parcels are: their homogeneity, and their tips."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels.compiling import Array
from ..._kernels.rows import aligned, transpose_into
from ..._kernels.threads import spread_chunks
from ..._kernels.zscore import zscore
from ..graph import Graph
from ..grouping import Grouping


class UnitSignals(NamedTuple):
    """Centred signals of norm 1, a row for each feature, and the deviations that they had."""

    rows: Array  # (n_features, n_samples)
    deviations: Array  # 0 for a constant feature, which correlates with nothing

    @staticmethod
    def of(X: Array) -> "UnitSignals":
        """From X (n_samples, n_features)."""
        return UnitSignals.of_chunks(lambda span: X[:, span], *X.shape)

    @staticmethod
    def of_chunks(
        chunk: Callable[[slice], Array], n: int, p: int, width: int = 1024
    ) -> "UnitSignals":
        """From n samples of p features. ``chunk`` gives a slice of the features, as (n, width)."""
        signals = UnitSignals(aligned((p, n), np.float32), np.empty(p))

        def fill(span: slice) -> None:
            scores, _, deviations = zscore(chunk(span))
            norm = np.float32(np.sqrt(n - 1))
            transpose_into(signals.rows[span], scores / norm)
            is_varying = scores.any(axis=0)
            signals.deviations[span] = deviations * is_varying

        spread_chunks(fill, p, width, grain=4)
        return signals

    def take(self, features: Array) -> "UnitSignals":
        """The signals of these features; no copy if they are all, in order."""
        if np.array_equal(features, np.arange(len(self.rows))):
            return self
        return UnitSignals(self.rows[features], self.deviations[features])


def homogeneity(signals: UnitSignals, parcels: Grouping) -> float:
    """The mean correlation within a parcel, weighted by size; NaN if no parcel has a pair."""
    n_varying = np.bincount(parcels.labels, signals.deviations > 0, parcels.count)
    sums = parcels.reduce(signals.rows.T).astype(float) * parcels.sizes
    has_pairs = n_varying > 1
    if not has_pairs.any():
        return np.nan

    # The squared norm of a sum of unit signals is their number, plus all their correlations.
    squared_norms = np.einsum("tg,tg->g", sums, sums)[has_pairs]
    sizes = n_varying[has_pairs]
    mean_correlations = (squared_norms - sizes) / (sizes * (sizes - 1))
    return float(np.average(mean_correlations, weights=sizes))


def tip_share(parcels: Grouping, graph: Graph) -> float:
    """The share of features that have over two neighbours, but at most one in their parcel."""
    degrees_in_parcel = _degrees(graph.within(parcels.labels))
    is_tip = (degrees_in_parcel <= 1) & (_degrees(graph) > 2)
    return float(np.mean(is_tip))


def _degrees(graph: Graph) -> Array:
    ends = np.concatenate([graph.heads, graph.tails])
    return np.bincount(ends, minlength=graph.n_nodes)
