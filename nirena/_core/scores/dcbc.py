"""The distance-controlled boundary coefficient (Zhi et al. 2022)."""

import numpy as np

from ..._kernels.blas import single_blas_thread
from ..._kernels.compiling import Array, kernel
from ..._kernels.simd import row
from ..._kernels.threads import spread
from ..grouping import Grouping
from .pairs import TOLERANCE, LazyBlock, Pairs
from .quality import UnitSignals

MAX_DISTANCE = 35
_ALL_PAIRS_UP_TO = 25_000  # features
_N_ANCHORS = 4096  # features that are paired with all others, beyond that
_COUNT, _COVARIANCE, _PRODUCT = range(3)  # what is summed over pairs


def is_sampled(n_features: int) -> bool:
    """Whether ``dcbc`` takes a sample of the pairs, in place of all."""
    return n_features > _ALL_PAIRS_UP_TO


def dcbc(signals: UnitSignals, parcellations: list[Grouping], pairs: Pairs) -> list[float]:
    """One for each parcellation; NaN if no distance has pairs both within and across parcels.

    They share the distances and the correlations, which are most of the work.
    """
    labels = np.stack([parcels.labels for parcels in parcellations])
    sums = _sums_by_distance(signals, labels, pairs)
    return [_coefficient(own_sums) for own_sums in sums]


def _coefficient(sums: Array) -> float:
    has_both_kinds = (sums[..., _COUNT] > 0).all(axis=1)
    if not has_both_kinds.any():
        return np.nan

    counts, covariances, products = sums[has_both_kinds].T
    across, within = covariances / products
    weights = counts.prod(axis=0) / counts.sum(axis=0)
    return float(np.average(within - across, weights=weights))


def _sums_by_distance(signals: UnitSignals, labels: Array, pairs: Pairs) -> Array:
    """The sums of ``_sum_pairs`` over all blocks, of shape (n_parcellations, n_bins, 2, 3)."""
    n_features = len(signals.rows)
    all_pairs = not is_sampled(n_features)
    anchors = np.arange(n_features)
    if not all_pairs:
        anchors = np.random.default_rng(0).choice(n_features, _N_ANCHORS, replace=False)
    blocks = pairs.blocks(anchors)
    reach = float(pairs.reach)

    def sum_block(make_block: LazyBlock) -> Array:
        anchors, features, distances = make_block()
        correlations = signals.rows[anchors] @ signals.rows[features].T
        n_bins = int(np.ceil(_farthest(distances, reach))) + 1
        sums = np.zeros((len(labels), n_bins, 2, 3))
        block = anchors, features, distances, correlations, signals.deviations
        for own_labels, own_sums in zip(labels, sums, strict=True):
            _sum_pairs(*block, own_labels, reach, all_pairs, own_sums)
        return sums

    def sum_blocks(start: int, stop: int) -> list[Array]:
        return [sum_block(block) for block in blocks[start:stop]]

    with single_blas_thread():
        ranges = spread(sum_blocks, len(blocks), grain=1)
    block_sums = [sums for its_sums in ranges for sums in its_sums]

    most_bins = max(sums.shape[1] for sums in block_sums)
    total = np.zeros((len(labels), most_bins, 2, 3))
    for sums in block_sums:  # in one order, for any number of threads
        total[:, : sums.shape[1]] += sums
    return total


def _farthest(distances: Array, reach: float) -> float:
    """A bound on the distances that count. The usual reach is small enough to serve."""
    if reach <= MAX_DISTANCE:
        return reach
    return float(distances.max(where=distances <= reach, initial=0))


@kernel
def _sum_pairs(
    anchors: Array,
    features: Array,
    distances: Array,
    correlations: Array,
    deviations: Array,
    labels: Array,
    reach: float,
    all_pairs: bool,
    sums: Array,
) -> None:
    """Add a count, a covariance and a product of deviations to ``sums[bin, same parcel]``.

    ``distances`` and ``correlations`` are (anchors, features). Bin b holds the distances in
    (b - 1, b]. With ``all_pairs`` every feature is an anchor, so a pair counts only from its first
    feature. Pairs with a constant feature are left out.
    """
    for position in range(len(anchors)):
        anchor = anchors[position]
        anchor_deviation = deviations[anchor]
        anchor_label = labels[anchor]
        from_anchor = row(distances, position)
        with_anchor = row(correlations, position)
        for place in range(len(features)):
            distance = from_anchor[place]
            if distance > reach:
                continue
            feature = np.uint64(features[place])
            product = anchor_deviation * deviations[feature]
            if distance > 0 and product > 0 and (anchor < feature or not all_pairs):
                distance_bin = np.uint64(np.int64(np.ceil(distance - TOLERANCE)))
                same_parcel = np.uint64(anchor_label == labels[feature])
                sums[distance_bin, same_parcel, _COUNT] += 1
                sums[distance_bin, same_parcel, _COVARIANCE] += with_anchor[place] * product
                sums[distance_bin, same_parcel, _PRODUCT] += product
