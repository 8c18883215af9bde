"""The reductions that the paper compares ReNA with.

Each is made as ``Method(mask_img, n_clusters)``, and has ``fit`` and ``transform`` on (samples,
features) and ``n_clusters_``, the dimension reached. Those that group features also have all of
``ReNA``'s attributes, and work as ``Parcellation(method=...)``.
"""

from __future__ import annotations

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.cluster import FeatureAgglomeration
from sklearn.kernel_approximation import Nystroem
from sklearn.random_projection import SparseRandomProjection
from sklearn.utils.validation import check_is_fitted, validate_data

from ._arguments.checks import resolve_count
from ._arguments.settings import ClusteringOptions
from ._arguments.types import ArrayMask, Connectivity, Seed
from ._core.graph import Graph
from ._core.grouping import Grouping
from ._estimators.base import Estimator
from ._estimators.rena import FeatureGrouping
from ._kernels.compiling import Array
from ._kernels.finite import require_finite
from ._parcels.array_graph import read_mask
from ._parcels.clustering import Clustering

__all__ = ["SLIC", "Agglomeration", "Downsampling", "Nystrom", "RandomProjection"]


class Agglomeration(FeatureGrouping):
    """scikit-learn's agglomeration on ReNA's graph, with "ward", "single", "average" or "complete"
    linkage. Unlike ReNA, scikit-learn bridges the pieces of a mask, with a warning.
    """

    def __init__(
        self,
        mask_img: ArrayMask | None = None,
        n_clusters: float | None = None,
        scaling: bool = False,
        *,
        linkage: str = "ward",
        connectivity: Connectivity | None = None,
        neighborhood: int = 6,
    ) -> None:
        self.mask_img = mask_img
        self.n_clusters = n_clusters
        self.scaling = scaling
        self.linkage = linkage
        self.connectivity = connectivity
        self.neighborhood = neighborhood

    def _group(self, X: Array, graph: Graph) -> Grouping:
        options = ClusteringOptions(FeatureAgglomeration(linkage=self.linkage), self.n_clusters)
        clustering = Clustering.checked(graph, options, "n_clusters")
        return clustering(X)


class _OnGrid(FeatureGrouping):
    """These need the mask of a grid, and only come near ``n_clusters``."""

    n_clusters: float | None

    def _segment(self, X: Array, mask: Array, count: int) -> Array:
        """A label for each feature, of about ``count`` values. ``mask`` has no empty rim."""
        raise NotImplementedError

    def _group(self, X: Array, graph: Graph) -> Grouping:
        require_finite(X)
        mask, _ = read_mask(self.mask_img, X.shape[1])
        if mask.ndim == 1 and not isinstance(self.mask_img, np.ndarray | list):
            raise ValueError(
                f"{type(self).__name__} needs a grid, not a surface. Use another method."
            )

        box = tuple(slice(indices.min(), indices.max() + 1) for indices in mask.nonzero())
        n_features = X.shape[1]
        count = min(n_features, resolve_count("n_clusters", self.n_clusters, n_features))
        return Grouping.of_values(self._segment(X, mask[box], count))


class SLIC(_OnGrid):
    """scikit-image's superpixels, with the samples as channels.

    ``compactness`` weighs space against the root mean square difference of values, these being
    scaled to the range 0 to 1.
    """

    def __init__(
        self,
        mask_img: ArrayMask | None = None,
        n_clusters: float | None = None,
        scaling: bool = False,
        *,
        compactness: float = 0.1,
    ) -> None:
        self.mask_img = mask_img
        self.n_clusters = n_clusters
        self.scaling = scaling
        self.compactness = compactness

    def _segment(self, X: Array, mask: Array, count: int) -> Array:
        try:
            from skimage.segmentation import slic
        except ImportError as error:
            raise ImportError("SLIC needs scikit-image: pip install scikit-image.") from error

        inside = np.atleast_3d(mask)
        image = np.zeros((*inside.shape, len(X)), X.dtype)
        image[inside] = X.T

        # The whole box is segmented: scikit-image seeds a mask by k-means, in quadratic time.
        n_segments = round(count / mask.mean())
        compactness = self.compactness * len(X) ** 0.5
        segments = slic(image, n_segments, compactness, convert2lab=False, min_size_factor=0.1)
        return np.asarray(segments[inside])


class Downsampling(_OnGrid):
    """Means over the cells of a coarser grid, whatever the data."""

    def __init__(
        self,
        mask_img: ArrayMask | None = None,
        n_clusters: float | None = None,
        scaling: bool = False,
    ) -> None:
        self.mask_img = mask_img
        self.n_clusters = n_clusters
        self.scaling = scaling

    def _segment(self, X: Array, mask: Array, count: int) -> Array:
        voxels = np.array(mask.nonzero())
        shape = np.array(mask.shape)
        n_dimensions = max(1, int(np.sum(shape > 1)))
        cell_side = (X.shape[1] / count) ** (1 / n_dimensions)

        def cell_labels(stretch: float) -> Array:
            coarse_shape = np.clip(np.rint(shape / (cell_side * stretch)), 1, shape).astype(int)
            cells = voxels * coarse_shape[:, None] // shape[:, None]
            return np.ravel_multi_index(tuple(cells), coarse_shape)

        def count_error(labels: Array) -> int:
            n_cells = int(np.count_nonzero(np.bincount(labels)))
            return abs(n_cells - count)

        # Cells at the edge of a mask are partly empty, so somewhat larger ones may come closer.
        candidates = (cell_labels(stretch) for stretch in np.linspace(1, 1.3, 7))
        return min(candidates, key=count_error)


class _Projection(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """``mask_img`` is taken for the sake of one interface, and unused."""

    def __init__(
        self,
        mask_img: ArrayMask | None = None,
        n_clusters: float | None = None,
        *,
        random_state: Seed = None,
    ) -> None:
        self.mask_img = mask_img
        self.n_clusters = n_clusters
        self.random_state = random_state

    def _model(self, X: Array) -> BaseEstimator:
        raise NotImplementedError

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        data = validate_data(self, X, dtype=[np.float64, np.float32])
        self._fitted = self._model(data).fit(data)
        self.n_clusters_ = self._fitted.n_components
        self._n_features_out = self.n_clusters_
        return self

    def transform(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        data = validate_data(self, X, reset=False)
        return np.asarray(self._fitted.transform(data))


class RandomProjection(_Projection):
    """scikit-learn's sparse random projection."""

    def _model(self, X: Array) -> BaseEstimator:
        count = resolve_count("n_clusters", self.n_clusters, X.shape[1])
        return SparseRandomProjection(count, dense_output=True, random_state=self.random_state)


class Nystrom(_Projection):
    """The supplement's mapping: an orthonormal basis of some training samples.

    ``n_clusters`` is a count of samples or a fraction of them; None is the paper's tenth.
    """

    def _model(self, X: Array) -> BaseEstimator:
        n_clusters = 0.1 if self.n_clusters is None else self.n_clusters
        count = resolve_count("n_clusters", n_clusters, len(X))
        return Nystroem("linear", n_components=min(count, len(X)), random_state=self.random_state)
