"""From a method, a graph and a number of parcels to a checked partition, for every estimator."""

import warnings
from dataclasses import dataclass

import numpy as np

from .._arguments.checks import check_amount, check_choice, check_count, resolve_count
from .._arguments.sentences import Steps
from .._arguments.settings import ClusteringOptions, Params
from .._arguments.types import ArrayMask
from .._arguments.warning_log import warn
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._core.refined.method import refined_rena
from .._core.rena import rena
from .._core.scores.quality import tip_share
from .._kernels.compiling import Array
from .._kernels.finite import require_finite

_MIN_SIZE_FOR_ADVICE = 25  # smaller parcels have tips whatever their shape
_RAGGED_SHARE = 0.08  # of features that touch their parcel by one neighbour
_MAX_ISLAND_SHARE = 0.05  # of the parcels
_RENA = "recursive nearest agglomeration (ReNA; Hoyos-Idrobo et al., 2019)"
_METHODS = {
    "rena": _RENA,
    "refined": f"a variant of {_RENA} that merges neighbours by Ward's criterion and then "
    "reassigns boundary elements to lower the within-parcel variance",
}


@dataclass(frozen=True)
class Clustering:
    """A method on a graph, to be called with (samples, features)."""

    graph: Graph
    options: ClusteringOptions
    count: int
    name: str  # what the user calls the count
    mask_img: ArrayMask | None  # for foreign methods that build their own graph
    within_atlas: bool = False  # whose regions are then pieces of the graph
    in_pairs: bool = False  # the graph and the count are one hemisphere's

    @staticmethod
    def checked(
        graph: Graph,
        options: ClusteringOptions,
        name: str = "n_parcels",
        mask_img: ArrayMask | None = None,
        within_atlas: bool = False,
        in_pairs: bool = False,
    ) -> "Clustering":
        """A clustering whose options are valid, and can be met on this graph."""
        count = resolve_count(name, options.n_parcels, graph.n_nodes)
        if count > graph.n_nodes:
            warn(f"{name}={count} exceeds the {graph.n_nodes} features; each becomes a parcel.")
            count = graph.n_nodes
        _check_options(options)

        clustering = Clustering(graph, options, count, name, mask_img, within_atlas, in_pairs)
        if options.max_size:  # otherwise the pieces fall out of the fit, which checks them
            clustering.check_pieces()
        return clustering

    @property
    def peak(self) -> float:
        """The peak memory, in multiples of a Fortran-ordered X."""
        if self.options.method == "refined" and not self.options.compactness:
            return 1.5
        return 2.5

    def __call__(self, X: Array) -> Grouping:
        nothing_to_merge = self.count == self.graph.n_nodes or not len(self.graph.heads)
        if nothing_to_merge:
            require_finite(X)  # otherwise the first round of merging finds NaN

        if self.options.method == "rena":
            parcels, parcel_graph = rena(X, self.graph, self.count, self.options.n_iter)
        elif self.options.method == "refined":
            max_size = self.options.max_size or X.shape[1]
            parcels, parcel_graph = refined_rena(
                X, self.graph, self.count, max_size, self.options.compactness
            )
        else:
            return self._fit_foreign_estimator(X)

        piece_of_parcel = parcel_graph.pieces().labels
        piece_sizes = np.bincount(piece_of_parcel, weights=parcels.sizes).astype(int)
        self._require_enough_parcels(piece_sizes)
        self._warn_of_islands(piece_sizes)
        self.check_max_size(parcels)
        return parcels

    def steps(self, count: int) -> Steps:
        """How ``count`` parcels came about."""
        options = self.options
        if isinstance(options.method, str):
            method = _METHODS[options.method]
        else:
            method = " ".join(repr(options.method).split())
        steps = [f"The mask was divided into {count:,} parcels by {method}."]
        if options.method == "rena" and options.n_iter:
            steps.append(f"Merging stopped after at most {options.n_iter} rounds.")
        if options.compactness:
            steps.append(f"Long borders were penalised (compactness {options.compactness:g}).")
        if options.max_size:
            steps.append(f"No parcel has more than {options.max_size:,} elements.")
        return tuple(steps)

    def check_pieces(self) -> None:
        """Refuse now, before any run is read, what the fit would."""
        self._require_enough_parcels(self.graph.pieces().sizes)

    def _require_enough_parcels(self, piece_sizes: Array) -> None:
        """Raise if the separate pieces of the mask need more parcels than were asked for."""
        if len(piece_sizes) > self.count:
            raise ValueError(self._too_many_pieces_message(piece_sizes))

        max_size = self.options.max_size
        if not max_size:
            return
        parcels_per_piece = -(-piece_sizes // max_size)  # rounded up
        n_needed = parcels_per_piece.sum()
        if n_needed > self.count:
            raise ValueError(
                f"max_size={max_size} needs at least {n_needed} parcels{self._on_each_side}, but "
                f"{self._asked}. Raise one of the two."
            )

    def advice(self, parcels: Grouping) -> str | None:
        """A sentence on what to do about ragged parcels, or None if they are not ragged."""
        are_small = self.graph.n_nodes < _MIN_SIZE_FOR_ADVICE * parcels.count
        if self.options.compactness >= 1 or are_small:
            return None
        share = tip_share(parcels, self.graph)
        if share < _RAGGED_SHARE:
            return None

        method = "" if self.options.method == "refined" else "the refined method and "
        return (
            f"These parcels are ragged: {share:.0%} of the mask hangs on to its parcel by one "
            f"neighbour. For smooth borders, use {method}--compactness 1 (compactness=1)."
        )

    @property
    def _on_each_side(self) -> str:
        return " on each side" if self.in_pairs else ""

    @property
    def _asked(self) -> str:
        """The count as the user gave it."""
        if self.in_pairs:
            return f"{self.name}={2 * self.count} gives each side {self.count}"
        return f"{self.name}={self.count}"

    @property
    def _raise_count(self) -> str:
        """Only the estimators on arrays say n_clusters, and they have no command."""
        return f"Raise {self.name}" + (" (--n-parcels)" if self.name == "n_parcels" else "")

    def _drop_pieces_under(self, size: int) -> str:
        if self.name == "n_parcels":
            return f"pass min_component_size={size} (--min-component-size {size})"
        return f"use Parcellation with min_component_size={size}"

    def _too_many_pieces_message(self, piece_sizes: Array) -> str:
        if self.within_atlas:
            return (
                f"the atlas's regions make {len(piece_sizes)} separate pieces{self._on_each_side} "
                f"but {self._asked}, and each piece needs a parcel. {self._raise_count}. If many "
                "are stray voxels, min_component_size (--min-component-size) drops those."
            )
        largest_to_drop = np.sort(piece_sizes)[-self.count - 1]
        min_size = largest_to_drop + 1
        if min_size <= piece_sizes.max():
            n_dropped = (piece_sizes < min_size).sum()
            way_out = (
                f", or {self._drop_pieces_under(min_size)} to drop the "
                f"{n_dropped} pieces under {min_size} features"
            )
        else:
            way_out = "; the pieces are too alike in size for min_component_size to help"
        return (
            f"the mask has {len(piece_sizes)} separate pieces{self._on_each_side} but "
            f"{self._asked}, and a parcel never spans two pieces. {self._raise_count}{way_out}."
        )

    def check_max_size(self, parcels: Grouping) -> None:
        max_size = self.options.max_size
        if max_size and parcels.sizes.max() > max_size:
            raise ValueError(
                f"found no {self.count} connected parcels{self._on_each_side} within max_size="
                f"{max_size}; the largest has {parcels.sizes.max()} features. Raise max_size or "
                f"{self.name}."
            )

    def _warn_of_islands(self, piece_sizes: Array) -> None:
        mean_parcel_size = self.graph.n_nodes / self.count
        island_sizes = piece_sizes[piece_sizes < mean_parcel_size]
        n_islands = len(island_sizes)
        if n_islands > _MAX_ISLAND_SHARE * self.count:
            warn(
                f"{n_islands} small islands of the mask{self._on_each_side} use up "
                f"{n_islands / self.count:.0%} of the parcels. {self._raise_count}, or "
                f"{self._drop_pieces_under(island_sizes.max() + 1)} to drop them. In CIFTI data "
                "or an atlas, they may be whole structures."
            )

    def _fit_foreign_estimator(self, X: Array) -> Grouping:
        """The parcels of a ``method`` that is a scikit-learn estimator."""
        from sklearn.base import clone

        estimator = clone(self.options.method)
        estimator.set_params(**self._foreign_arguments(estimator.get_params(deep=False)))
        with warnings.catch_warnings(record=True) as caught:
            estimator.fit(X)
        for warning in caught:
            warn(str(warning.message))

        labels = np.asarray(getattr(estimator, "labels_", None))
        if labels.shape != (X.shape[1],):
            raise TypeError(
                f"method={type(estimator).__name__} does not group features. "
                "Pass an estimator whose labels_ has one entry for each column."
            )
        return Grouping.of_values(labels)

    def _foreign_arguments(self, params: Params) -> Params:
        """Our count, graph and seed, as far as an estimator with these ``params`` takes them."""
        arguments: Params = {"n_clusters": self.count, "mask_img": self.mask_img}
        if params.get("random_state") is None:
            arguments["random_state"] = self.options.random_state
        if "connectivity" in params:
            arguments["connectivity"] = self.graph.adjacency()
            arguments["mask_img"] = None
        return {name: value for name, value in arguments.items() if name in params}


def _check_options(options: ClusteringOptions) -> None:
    check_count("max_size", options.max_size, optional=True)
    check_count("n_iter", options.n_iter, optional=True)
    check_amount("compactness", options.compactness)
    if not hasattr(options.method, "fit"):
        check_choice("method, unless an estimator,", options.method, ["refined", "rena"])

    for option in "max_size", "compactness":
        if getattr(options, option) and options.method != "refined":
            raise ValueError(f"only the refined method takes {option}. Use method='refined'.")
