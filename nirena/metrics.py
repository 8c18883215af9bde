"""Measures of a partition, of a reduction, and of agreement between components.

X is (samples, features), or one sample. ``labels`` has one entry for each feature, with any values.
A graph is given as to ``ReNA``: by ``mask_img`` or by ``connectivity``.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import pdist
from sklearn.utils import check_array

from ._arguments.types import ArrayMask, Connectivity
from ._core.grouping import Grouping
from ._core.scores import quality
from ._core.scores.dcbc import dcbc as _dcbc
from ._core.scores.pairs import straight_pairs
from ._kernels.compiling import Array
from ._kernels.finite import well_scaled
from ._kernels.threads import threads
from ._parcels.array_graph import graph_of

__all__ = [
    "cluster_diameters",
    "dcbc",
    "denoising_bound",
    "homogeneity",
    "inertia",
    "largest_cluster",
    "match_components",
    "norm_bounds",
    "relative_distortion",
    "variance_explained",
]


class _Distortion(NamedTuple):
    """What ``relative_distortion`` returns."""

    decibels: float
    scale: float


class _Matching(NamedTuple):
    """What ``match_components`` returns."""

    correlations: Array
    first: Array
    second: Array


class _NormBounds(NamedTuple):
    """What ``norm_bounds`` returns."""

    lemma: Array
    corollary: Array
    ranges: Array
    upper: Array


def inertia(X: ArrayLike, labels: ArrayLike) -> float:
    """The sum of squared differences between X and its cluster means."""
    return _grouping(labels, X).inertia(_samples(X))


def variance_explained(X: ArrayLike, labels: ArrayLike) -> float:
    """One minus the inertia over that of a single cluster."""
    return _grouping(labels, X).explained(_samples(X))


def homogeneity(X: ArrayLike, labels: ArrayLike) -> float:
    """The mean correlation of two features of a parcel (Schaefer et al. 2018).

    Parcels of two or more features count by their size. Constant features are left out.
    """
    with threads(None):
        return quality.homogeneity(_unit_signals(X), _grouping(labels, X))


def dcbc(
    X: ArrayLike, labels: ArrayLike, coordinates: ArrayLike, max_distance: float = 35
) -> float:
    """The distance-controlled boundary coefficient (Zhi et al. 2022).

    How much more two features correlate within a parcel than across a border, at the same
    distance. Arbitrary parcels score about 0, whatever their size. ``coordinates`` is
    (features, 3) in millimetres, and distances are straight lines, in bins of 1 mm.

    Up to 25,000 features all pairs are used. Above that they are sampled: the pairs of 4,096
    features, which are drawn with a fixed seed.
    """
    groups = _grouping(labels, X)
    points = np.asarray(coordinates, float)
    if points.ndim != 2 or len(points) != len(groups.labels) or not np.isfinite(points).all():
        raise ValueError(
            f"coordinates has the shape {points.shape}, or holds NaN. Pass a row of x, y and z "
            f"in millimetres for each of the {len(groups.labels)} features."
        )
    if not max_distance > 0:
        raise ValueError(f"max_distance must be positive, in millimetres, not {max_distance!r}.")

    with threads(None):
        signals = _unit_signals(X)
        return _dcbc(signals, [groups], straight_pairs(points, max_distance))[0]


def largest_cluster(labels: ArrayLike) -> int:
    """The size by which the paper detects percolation."""
    return int(_grouping(labels).sizes.max())


def relative_distortion(signals: ArrayLike, reduced: ArrayLike) -> _Distortion:
    """How well distances between reduced samples follow those between the clean ``signals``.

    Returns ``decibels``, higher for better, and the least-squares ``scale`` that was applied to
    the reduced distances.
    """
    signals = _samples(signals)
    reduced = _samples(reduced)
    if len(signals) != len(reduced) or len(signals) < 3:
        raise ValueError("signals and reduced must hold the same samples, at least three.")

    true_distances = pdist(signals)
    reduced_distances = pdist(reduced)
    scale = 0.0
    if reduced_distances.any():
        scale = reduced_distances @ true_distances / (reduced_distances @ reduced_distances)

    squared_error = np.sum((scale * reduced_distances - true_distances) ** 2)
    with np.errstate(divide="ignore"):
        decibels = -10 * np.log10(squared_error / (true_distances @ true_distances))
    return _Distortion(float(decibels), float(scale))


def match_components(first: ArrayLike, second: ArrayLike) -> _Matching:
    """Pair two sets of (components, features) for the highest total absolute correlation.

    Returns the ``correlations`` of the pairs, and their rows in ``first`` and in ``second``.
    """
    first = _centred_maps(first)
    second = _centred_maps(second)
    if first.shape[1] != second.shape[1]:
        raise ValueError(
            f"the maps have {first.shape[1]} and {second.shape[1]} features. Use one mask."
        )

    norms = np.outer(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1))
    correlations = np.abs(first @ second.T) / np.where(norms > 0, norms, 1)
    first_rows, second_rows = linear_sum_assignment(correlations, maximize=True)
    return _Matching(correlations[first_rows, second_rows], first_rows, second_rows)


def _centred_maps(maps: ArrayLike) -> Array:
    maps = _samples(maps)
    return maps - maps.mean(axis=1, keepdims=True)


def cluster_diameters(
    labels: ArrayLike,
    mask_img: ArrayMask | None = None,
    *,
    connectivity: Connectivity | None = None,
    neighborhood: int = 6,
) -> Array:
    """The longest distance in the whole graph between two members of each cluster.

    Infinite for a cluster that spans two pieces. The time is quadratic in a cluster's size.
    """
    groups = _grouping(labels)
    graph = graph_of(mask_img, connectivity, neighborhood, len(groups.labels))
    clusters = _cluster_distances(groups, graph.adjacency())
    return np.array([distances.max() for _, distances in clusters])


def norm_bounds(
    X: ArrayLike,
    labels: ArrayLike,
    mask_img: ArrayMask | None = None,
    *,
    connectivity: Connectivity | None = None,
    neighborhood: int = 6,
) -> _NormBounds:
    """Bounds, for each sample x, on the squared norm of its orthonormal reduction.

    ``lemma`` (Lemma 2.2) uses the smoothness L of the whole signal, ``corollary`` that of each
    cluster, and ``ranges`` each cluster's range of values. ``upper`` is the squared norm of x.
    They hold as ``lemma <= corollary <= ranges <= reduced <= upper``.
    """
    groups = _grouping(labels, X)
    X = _samples(X).astype(float)
    graph = graph_of(mask_img, connectivity, neighborhood, X.shape[1])
    smoothness = np.abs(X[:, graph.heads] - X[:, graph.tails]).max(axis=1, initial=0)

    lemma_loss = np.zeros(len(X))
    corollary_loss = np.zeros(len(X))
    ranges_loss = np.zeros(len(X))
    for members, distances in _cluster_distances(groups, graph.adjacency()):
        values = X[:, members]
        size = len(members)
        diameter = distances.max()

        ranges_loss += size * np.square(np.ptp(values, axis=1))
        if diameter < np.inf:
            lemma_loss += size * np.square(smoothness * diameter)
            corollary_loss += size * np.square(_cluster_smoothness(values, distances) * diameter)
        else:
            lemma_loss += np.inf
            corollary_loss += np.inf

    upper = np.einsum("ij,ij->i", X, X)
    return _NormBounds(upper - lemma_loss, upper - corollary_loss, upper - ranges_loss, upper)


def _cluster_smoothness(values: Array, distances: Array) -> Array:
    """For each sample of (samples, members), the steepest slope between two members."""
    divisors = np.maximum(distances, 1)  # a member is at distance 0 from itself
    return np.array([(np.abs(sample - sample[:, None]) / divisors).max() for sample in values])


def denoising_bound(
    signals: ArrayLike,
    noise_variance: float,
    labels: ArrayLike,
    mask_img: ArrayMask | None = None,
    *,
    connectivity: Connectivity | None = None,
    neighborhood: int = 6,
) -> Array:
    """For each clean signal, the most that the expected squared error of its noisy copy's
    approximation can be. Below ``features * noise_variance``, the clusters are sure to denoise.
    """
    bounds = norm_bounds(
        signals, labels, mask_img, connectivity=connectivity, neighborhood=neighborhood
    )
    return bounds.upper - bounds.lemma + _grouping(labels).count * noise_variance


def _samples(X: ArrayLike) -> Array:
    """X as a checked (samples, features) array of floats."""
    if hasattr(X, "header") or hasattr(X, "mesh"):
        raise TypeError("metrics take arrays, not images. Pass components_, or mask the images.")
    return check_array(np.atleast_2d(X), dtype=[np.float64, np.float32])


def _unit_signals(X: ArrayLike) -> quality.UnitSignals:
    samples = _samples(X)
    if len(samples) < 2:
        raise ValueError("X has one sample, and correlations need more. Pass (samples, features).")
    return quality.UnitSignals.of(well_scaled(samples))


def _grouping(labels: ArrayLike, X: ArrayLike | None = None) -> Grouping:
    if np.ndim(labels) != 1 or (X is not None and np.shape(X)[-1] != np.size(labels)):
        raise ValueError(
            f"labels has the shape {np.shape(labels)}. Pass one label for each feature."
        )
    return Grouping.of_values(labels)


def _cluster_distances(groups: Grouping, adjacency: csr_matrix) -> Iterator[tuple[Array, Array]]:
    """The members of each cluster, and the graph distances between them.

    A shortest path may leave the cluster, but by at most half the diameter found inside it.
    """
    bounds, order = groups.members
    for members in np.split(order.astype(int), bounds[1:-1]):
        inner_diameter = dijkstra(adjacency[members][:, members], unweighted=True).max()
        n_steps = int(min(inner_diameter / 2, adjacency.shape[0]))
        region = _dilated(members, adjacency, n_steps)

        positions = np.searchsorted(region, members)
        distances = dijkstra(adjacency[region][:, region], unweighted=True, indices=positions)
        yield members, distances[:, positions]


def _dilated(features: Array, adjacency: csr_matrix, n_steps: int) -> Array:
    """These features, and all that are at most ``n_steps`` edges from one of them."""
    for _ in range(n_steps):
        wider = np.union1d(features, adjacency[features].indices)
        if len(wider) == len(features):
            break
        features = wider
    return features
