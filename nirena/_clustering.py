"""From a method, a graph and a wish for k to a checked partition. Every estimator comes here."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, clone

from ._core.finite import require_finite
from ._core.graph import NEIGHBORHOODS, Graph
from ._core.grouping import Grouping
from ._core.kernels import Array
from ._core.refined import refined_rena
from ._core.rena import rena
from ._spaces import is_masker, mask_of, open_map


class ColumnCountError(ValueError):
    """X does not have the columns of the mask."""


class Estimator(BaseEstimator):
    """``clone`` would unfit a masker, and lose the mask that it computed."""

    def __sklearn_clone__(self) -> Any:
        copy = super().__sklearn_clone__()
        params = self.get_params(deep=False)
        return copy.set_params(**{key: mask for key, mask in params.items() if is_masker(mask)})


def check_count(name: str, value: Any, optional: bool = False) -> None:
    if not (optional and value is None) and not (_is_integer(value) and value > 0):
        raise ValueError(f"{name} must be a positive integer, not {value!r}.")


def check_choice(name: str, value: Any, choices: Any) -> None:
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def resolve_count(name: str, wish: Any, n_features: int) -> int:
    """A count, a fraction of the features, or None for the paper's twentieth."""
    if wish is None:
        return max(1, n_features // 20)
    if isinstance(wish, Real) and not isinstance(wish, Integral) and 0 < float(wish) <= 1:
        return max(1, int(float(wish) * n_features + 1e-9))
    if not _is_integer(wish) or wish < 1:
        raise ValueError(
            f"{name} must be a positive integer, a fraction between 0 and 1 or None, not {wish!r}."
        )
    return int(wish)


def graph_of(mask_img: Any, connectivity: Any, neighborhood: int, n_features: int) -> Graph:
    """The graph that an array estimator's arguments describe."""
    check_choice("neighborhood", neighborhood, NEIGHBORHOODS)
    if (mask_img is None) == (connectivity is None):
        raise ValueError(
            "pass exactly one of mask_img and connectivity (an adjacency matrix, or 'chain' for "
            "1-D signals), to say which features are neighbours."
        )
    if connectivity is not None:
        return _graph_of_adjacency(connectivity, n_features)
    mask, build = read_mask(mask_img, n_features)
    return build(mask, neighborhood)


def read_mask(mask_img: Any, n_features: int | None) -> tuple[Array, Callable[[Array, int], Graph]]:
    """The boolean mask, and the function that builds its graph."""
    build: Callable[[Array, int], Graph]
    if isinstance(mask_img, np.ndarray | list) and np.asarray(mask_img).dtype.kind in "biuf":
        mask, build = np.nan_to_num(mask_img) != 0, Graph.of_lattice
        if not 1 <= mask.ndim <= 3:
            raise ValueError(f"mask_img has {mask.ndim} dimensions. Pass 1, 2 or 3.")
    elif (image := mask_of(mask_img)) is None:
        raise ValueError("mask_img is a masker that has no mask yet. Fit it first.")
    else:
        source, values = open_map(image, None, "mask")
        mask, build = values != 0, source.space.graph
    if not (count := np.count_nonzero(mask)):
        raise ValueError("mask_img is empty. Pass a mask with at least one non-zero value.")
    if n_features not in (None, count):
        raise ColumnCountError(
            f"X has {n_features} columns, but mask_img selects {count} features. "
            "X must be (samples, features), masked with this same mask."
        )
    return mask, build


def _graph_of_adjacency(connectivity: Any, n_features: int) -> Graph:
    if isinstance(connectivity, str):
        check_choice("connectivity, as a name,", connectivity, ["chain"])
        return Graph.of_lattice(np.ones(n_features, bool))
    try:
        matrix = sparse.coo_array(connectivity)
    except (TypeError, ValueError) as error:
        raise ValueError(f"connectivity must be an adjacency matrix or 'chain': {error}") from error
    if matrix.shape != (n_features, n_features):
        raise ValueError(
            f"connectivity has the shape {matrix.shape}, but X has {n_features} columns. "
            "Pass a square matrix with one row for each."
        )
    if not np.isfinite(matrix.data).all():
        raise ValueError(
            "connectivity holds NaN or infinity. Use non-zero for an edge, 0 for none."
        )
    return Graph.of_edges(n_features, *matrix.nonzero())


@dataclass
class Clustering:
    """A request that is checked when made. ``name`` is what the user calls the count."""

    graph: Graph
    count: Any
    method: Any
    name: str = "n_parcels"
    max_size: int | None = None
    n_iter: int | None = None
    mask_img: Any = None  # for foreign methods that build their own graph
    random_state: Any = None
    notes: list[str] = field(default_factory=list)  # the warnings so far

    def __post_init__(self) -> None:
        self.count = resolve_count(self.name, self.count, self.graph.n_nodes)
        if self.count > (p := self.graph.n_nodes):
            self.warn(f"{self.name}={self.count} exceeds the {p} features; each becomes a parcel.")
            self.count = p
        check_count("max_size", self.max_size, optional=True)
        check_count("n_iter", self.n_iter, optional=True)
        if not hasattr(self.method, "fit"):
            check_choice("method, unless an estimator,", self.method, ["refined", "rena"])
        if self.max_size and self.method != "refined":
            raise ValueError("only the refined method can keep max_size. Use method='refined'.")
        if self.max_size:
            self.check_pieces(self.graph.pieces().sizes)

    @property
    def peak(self) -> float:
        """Memory at its height, in multiples of a Fortran-ordered X."""
        return 1.5 if self.method == "refined" else 2.5

    def __call__(self, X: Array) -> Grouping:
        if self.count == self.graph.n_nodes or not len(self.graph.heads):
            require_finite(X)  # no round will look
        if self.method == "rena":
            parcels, between = rena(X, self.graph, self.count, self.n_iter)
        elif self.method == "refined":
            parcels, between = refined_rena(X, self.graph, self.count, self.max_size or X.shape[1])
        else:
            return self._foreign(X)
        pieces = np.bincount(between.pieces().labels, parcels.sizes).astype(int)
        self.check_pieces(pieces)
        self._warn_of_islands(pieces)
        if self.max_size and parcels.sizes.max() > self.max_size:
            raise ValueError(
                f"found no {self.count} connected parcels within max_size={self.max_size}; the "
                f"largest has {parcels.sizes.max()} features. Raise max_size or {self.name}."
            )
        return parcels

    def check_pieces(self, pieces: Array) -> None:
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
        if self.max_size and (needed := (-(-pieces // self.max_size)).sum()) > self.count:
            raise ValueError(
                f"max_size={self.max_size} needs at least {needed} parcels, but "
                f"{self.name}={self.count}. Raise one of the two."
            )

    def _warn_of_islands(self, pieces: Array) -> None:
        islands = pieces[pieces < self.graph.n_nodes / self.count]
        if len(islands) > 0.05 * self.count:
            self.warn(
                f"{len(islands)} small islands of the mask use up {len(islands) / self.count:.0%} "
                f"of the parcels. Raise {self.name}, or pass min_component_size="
                f"{islands.max() + 1} to Parcellation to drop them. In CIFTI data or an atlas, "
                "they may be whole structures."
            )

    def warn(self, message: str) -> None:
        self.notes = list(dict.fromkeys([*self.notes, message]))
        warnings.warn(message, stacklevel=2)

    def _foreign(self, X: Array) -> Grouping:
        estimator = clone(self.method)
        known = estimator.get_params(deep=False)
        offers: dict[str, Any] = {"n_clusters": self.count, "mask_img": self.mask_img}
        if known.get("random_state", 0) is None:
            offers["random_state"] = self.random_state
        if "connectivity" in known:
            offers |= {"connectivity": self.graph.adjacency(), "mask_img": None}
        estimator.set_params(**{key: offers[key] for key in offers.keys() & known.keys()}).fit(X)
        labels = np.asarray(getattr(estimator, "labels_", None))
        if labels.shape != (X.shape[1],):
            raise TypeError(
                f"method={type(estimator).__name__} does not group features. "
                "Pass an estimator whose labels_ has one entry for each column."
            )
        return Grouping.of_values(labels)
