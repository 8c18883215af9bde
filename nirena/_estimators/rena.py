"""The estimators for arrays of shape (samples, features)."""

from __future__ import annotations

import sys
from typing import Self

import numpy as np
from joblib import Memory
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments.settings import ClusteringOptions
from .._arguments.types import ArrayMask, Connectivity, FilePath
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._kernels.finite import require_finite
from .._kernels.threads import threads
from .._parcels.array_graph import graph_of
from .._parcels.clustering import Clustering
from .._spaces import mask_image_of
from .base import Estimator, check_reduced


class FeatureGrouping(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Everything but how the groups are found."""

    mask_img: ArrayMask | None
    scaling: bool
    connectivity: Connectivity | None = None
    neighborhood: int = 6
    n_jobs: int | None = None
    verbose: int = 0

    def _group(self, X: Array, graph: Graph) -> Grouping:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Learn the clusters from X, of shape (samples, features). y is ignored."""
        data = self._validate(X, reset=True)
        with threads(self.n_jobs):
            graph = graph_of(self.mask_img, self.connectivity, self.neighborhood, data.shape[1])
            groups = self._group(data, graph)
        self.labels_ = groups.labels.astype(np.intp)
        self.sizes_ = groups.sizes
        self.n_clusters_ = self._n_features_out = groups.count
        self.mask_img_ = mask_image_of(self.mask_img)
        if self.verbose:
            message = f"{graph.n_nodes} features in {groups.count} clusters"
            print(f"[{type(self).__name__}] {message}", file=sys.stderr)
        return self

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None) -> Array:
        """Fit, and return ``labels_``: the cluster of each feature."""
        return self.fit(X).labels_

    def transform(self, X: ArrayLike, y: ArrayLike | None = None) -> Array:
        """Reduce (samples, features) to (samples, clusters)."""
        check_is_fitted(self)
        data = self._validate(X, reset=False)
        with threads(self.n_jobs):
            reduced = Grouping(self.labels_, self.sizes_).reduce(data, self.scaling)
        # NaN and infinity carry into the means, where there is far less to look through.
        if not np.isfinite(reduced).all():
            require_finite(data)
        return reduced

    def inverse_transform(self, X_red: ArrayLike) -> Array:
        """Expand (samples, clusters) or (clusters,) to signals constant in each cluster."""
        check_is_fitted(self)
        reduced = check_reduced(X_red, self.n_clusters_)
        return Grouping(self.labels_, self.sizes_).expand(reduced, self.scaling)

    def _validate(self, X: ArrayLike, reset: bool) -> Array:
        floats = [np.float64, np.float32]
        data: Array = validate_data(self, X, reset=reset, dtype=floats, ensure_all_finite=False)
        return np.require(data, requirements="A")

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "labels_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class ReNA(FeatureGrouping):
    """Recursive nearest agglomeration: Algorithm 1 of Hoyos-Idrobo et al.

    Parameters
    ----------
    mask_img : image, path, fitted masker, SurfaceImage, or boolean array of 1 to 3 dimensions
        The mask whose features are the columns of X. Give this or ``connectivity``.
    n_clusters : int, float or None
        A count, a fraction of the features, or None for a twentieth of them.
    scaling : bool
        Multiply each mean by the square root of its cluster's size: an orthonormal reduction.
    n_iter : int or None
        The most rounds to run, which may leave more clusters. None runs until done.
    threshold, memory, memory_level
        Accepted for nilearn's sake, and unused: ties need no tolerance, and a fit is quicker
        than hashing X for a cache.
    verbose : int
        Report each fit on standard error.
    connectivity : sparse (features, features) matrix or "chain"
        Non-zero entries are edges, in either direction. "chain" is for 1-D signals.
    neighborhood : {6, 18, 26}
        Voxels touch by faces, also by edges, or also by corners.
    n_jobs : int or None
        Threads. None uses the cores that this process is allowed.

    Attributes
    ----------
    labels_ : (features,) array of int, from 0
    n_clusters_ : int
    sizes_ : (clusters,) array of int
    """

    __module__ = "nirena"

    def __init__(
        self,
        mask_img: ArrayMask | None = None,
        n_clusters: float | None = None,
        scaling: bool = False,
        n_iter: int | None = None,
        threshold: float = 1e-7,
        memory: Memory | FilePath | None = None,
        memory_level: int = 1,
        verbose: int = 0,
        *,
        connectivity: Connectivity | None = None,
        neighborhood: int = 6,
        n_jobs: int | None = None,
    ) -> None:
        self.mask_img = mask_img
        self.n_clusters = n_clusters
        self.scaling = scaling
        self.n_iter = n_iter
        self.threshold = threshold
        self.memory = memory
        self.memory_level = memory_level
        self.verbose = verbose
        self.connectivity = connectivity
        self.neighborhood = neighborhood
        self.n_jobs = n_jobs

    def _group(self, X: Array, graph: Graph) -> Grouping:
        method = ClusteringOptions("rena", self.n_clusters, n_iter=self.n_iter)
        return Clustering.checked(graph, method, "n_clusters")(X)


class RefinedReNA(FeatureGrouping):
    """ReNA's recursion under Ward's criterion, then moves that lower the inertia further.

    Parameters and attributes are those of :class:`ReNA`, and:

    max_size : int or None
        The most features in a cluster. A cap that cannot be met is an error.
    compactness : float
        0 seeks the least error, which on noisy data gives ragged clusters. 1 gives smooth borders
        at about the same held-out error, on any graph, and larger values are rounder.
    """

    __module__ = "nirena"

    def __init__(
        self,
        mask_img: ArrayMask | None = None,
        n_clusters: float | None = None,
        scaling: bool = False,
        *,
        connectivity: Connectivity | None = None,
        neighborhood: int = 6,
        max_size: int | None = None,
        compactness: float = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.mask_img = mask_img
        self.n_clusters = n_clusters
        self.scaling = scaling
        self.connectivity = connectivity
        self.neighborhood = neighborhood
        self.max_size = max_size
        self.compactness = compactness
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _group(self, X: Array, graph: Graph) -> Grouping:
        method = ClusteringOptions("refined", self.n_clusters, self.max_size, self.compactness)
        return Clustering.checked(graph, method, "n_clusters")(X)
