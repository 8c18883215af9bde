"""From a method, a graph and a wish for k to a checked partition. Every estimator comes here."""

import warnings
from dataclasses import dataclass

import numpy as np

from .._arguments.checks import check_amount, check_choice, check_count, resolve_count
from .._arguments.settings import ClusteringOptions, Params
from .._arguments.types import ArrayMask
from .._arguments.warning_log import warn
from .._core.finite import require_finite
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._core.quality import tips
from .._core.refined import refined_rena
from .._core.rena import rena


@dataclass(frozen=True)
class Clustering:
    """A method on a graph, to be called with (samples, features)."""

    graph: Graph
    settings: ClusteringOptions
    count: int
    name: str  # what the user calls the count
    mask_img: ArrayMask | None  # for foreign methods that build their own graph

    @staticmethod
    def checked(
        graph: Graph,
        settings: ClusteringOptions,
        name: str = "n_parcels",
        mask_img: ArrayMask | None = None,
    ) -> "Clustering":
        count, method = resolve_count(name, settings.n_parcels, graph.n_nodes), settings.method
        if count > graph.n_nodes:
            warn(f"{name}={count} exceeds the {graph.n_nodes} features; each becomes a parcel.")
        check_count("max_size", settings.max_size, optional=True)
        check_count("n_iter", settings.n_iter, optional=True)
        check_amount("compactness", settings.compactness)
        if not hasattr(method, "fit"):
            check_choice("method, unless an estimator,", method, ["refined", "rena"])
        for option in "max_size", "compactness":
            if getattr(settings, option) and method != "refined":
                raise ValueError(f"only the refined method takes {option}. Use method='refined'.")
        clustering = Clustering(graph, settings, min(count, graph.n_nodes), name, mask_img)
        if settings.max_size:
            clustering.check_pieces(graph.pieces().sizes)
        return clustering

    @property
    def peak(self) -> float:
        """Memory at its height, in multiples of a Fortran-ordered X."""
        return 1.5 if self.settings.method == "refined" and not self.settings.compactness else 2.5

    def __call__(self, X: Array) -> Grouping:
        max_size = self.settings.max_size
        if self.count == self.graph.n_nodes or not len(self.graph.heads):
            require_finite(X)  # no round will look
        if self.settings.method == "rena":
            parcels, between = rena(X, self.graph, self.count, self.settings.n_iter)
        elif self.settings.method == "refined":
            cap = max_size or X.shape[1]
            parcels, between = refined_rena(
                X, self.graph, self.count, cap, self.settings.compactness
            )
        else:
            return self._foreign(X)
        pieces = np.bincount(between.pieces().labels, parcels.sizes).astype(int)
        self.check_pieces(pieces)
        self._warn_of_islands(pieces)
        if max_size and parcels.sizes.max() > max_size:
            raise ValueError(
                f"found no {self.count} connected parcels within max_size={max_size}; the "
                f"largest has {parcels.sizes.max()} features. Raise max_size or {self.name}."
            )
        return parcels

    def check_pieces(self, pieces: Array) -> None:
        max_size = self.settings.max_size
        if len(pieces) > self.count:
            least = np.sort(pieces)[-self.count - 1] + 1
            way_out = (
                f", or pass min_component_size={least} to Parcellation to drop the "
                f"{(pieces < least).sum()} pieces under {least} features"
                if least <= pieces.max()
                else "; the pieces are too alike in size for min_component_size to help"
            )
            raise ValueError(
                f"the mask has {len(pieces)} separate pieces but {self.name}={self.count}, and a "
                f"parcel never spans two pieces. Raise {self.name}{way_out}."
            )
        if max_size and (needed := (-(-pieces // max_size)).sum()) > self.count:
            raise ValueError(
                f"max_size={max_size} needs at least {needed} parcels, but "
                f"{self.name}={self.count}. Raise one of the two."
            )

    def advice(self, parcels: Grouping) -> str | None:
        """What to do about ragged parcels. Small ones have tips whatever their shape."""
        if self.settings.compactness >= 1 or self.graph.n_nodes < 25 * parcels.count:
            return None
        if (share := tips(parcels, self.graph)) < 0.08:
            return None
        method = "" if self.settings.method == "refined" else "the refined method and "
        return (
            f"These parcels are ragged: {share:.0%} of the mask hangs on to its parcel by one "
            f"neighbour. For smooth borders, use {method}--compactness 1 (compactness=1)."
        )

    def _warn_of_islands(self, pieces: Array) -> None:
        islands = pieces[pieces < self.graph.n_nodes / self.count]
        if len(islands) > 0.05 * self.count:
            warn(
                f"{len(islands)} small islands of the mask use up {len(islands) / self.count:.0%} "
                f"of the parcels. Raise {self.name}, or pass min_component_size="
                f"{islands.max() + 1} to Parcellation to drop them. In CIFTI data or an atlas, "
                "they may be whole structures."
            )

    def _foreign(self, X: Array) -> Grouping:
        from sklearn.base import clone

        estimator = clone(self.settings.method)
        known = estimator.get_params(deep=False)
        offers: Params = {"n_clusters": self.count, "mask_img": self.mask_img}
        if known.get("random_state", 0) is None:
            offers["random_state"] = self.settings.random_state
        if "connectivity" in known:
            offers |= {"connectivity": self.graph.adjacency(), "mask_img": None}
        estimator.set_params(**{key: offers[key] for key in offers.keys() & known.keys()})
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
