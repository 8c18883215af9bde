"""The graph that an array estimator's ``mask_img`` or ``connectivity`` describes."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._arguments.checks import check_choice
from .._arguments.types import ArrayMask, Connectivity
from .._core.graph import NEIGHBORHOODS, Graph
from .._kernels.compiling import Array
from .._spaces import mask_image_of, open_mask

_MAX_DEGREE = 1000  # neighbours of a feature, on average
_ALWAYS_ALLOWED_ENTRIES = 25_000_000  # up to so many non-zero entries, a matrix may have any degree


class ColumnCountError(ValueError):
    """X does not have the columns of the mask."""


def graph_of(
    mask_img: ArrayMask | None,
    connectivity: Connectivity | None,
    neighborhood: int,
    n_features: int,
) -> Graph:
    """The graph of neighbouring features, from exactly one of a mask and an adjacency matrix."""
    check_choice("neighborhood", neighborhood, NEIGHBORHOODS)
    if (mask_img is None) == (connectivity is None):
        raise ValueError(
            "pass exactly one of mask_img and connectivity (an adjacency matrix, or 'chain' for "
            "1-D signals), to say which features are neighbours."
        )

    if connectivity is not None:
        return _graph_of_adjacency(connectivity, n_features)
    mask, build_graph = read_mask(mask_img, n_features)
    return build_graph(mask, neighborhood)


def read_mask(
    mask_img: ArrayMask | None, n_features: int | None
) -> tuple[Array, Callable[[Array, int], Graph]]:
    """The boolean mask, and the function that builds its graph."""
    build_graph: Callable[[Array, int], Graph]
    if isinstance(mask_img, np.ndarray | list) and _holds_numbers(mask_img):
        mask = np.nan_to_num(mask_img) != 0
        if not 1 <= mask.ndim <= 3:
            raise ValueError(f"mask_img has {mask.ndim} dimensions. Pass 1, 2 or 3.")
        build_graph = Graph.of_lattice
    else:
        image = mask_image_of(mask_img)
        if image is None:
            raise ValueError("mask_img is a masker that has no mask yet. Fit it first.")
        source, mask = open_mask(image, None)
        build_graph = source.space.graph

    count = np.count_nonzero(mask)
    if not count:
        raise ValueError("mask_img is empty. Pass a mask with at least one non-zero value.")
    if n_features not in (None, count):
        raise ColumnCountError(
            f"X has {n_features} columns, but mask_img selects {count} features. "
            "X must be (samples, features), masked with this same mask."
        )
    return mask, build_graph


def _holds_numbers(values: Array | list) -> bool:
    """Whether it holds booleans, integers or floats, and not paths or images."""
    return np.asarray(values).dtype.kind in "biuf"


def _graph_of_adjacency(connectivity: Connectivity, n_features: int) -> Graph:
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
    if matrix.nnz > max(_ALWAYS_ALLOWED_ENTRIES, _MAX_DEGREE * n_features):
        raise ValueError(
            f"connectivity gives a feature {matrix.nnz // n_features:,} neighbours on average, and "
            f"the limit is {_MAX_DEGREE:,}. Keep only the nearest ones."
        )
    return Graph.of_edges(n_features, *matrix.nonzero())
