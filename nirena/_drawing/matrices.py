"""Draw a connectome."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from .._arguments.settings import Params
from .._kernels.compiling import Array
from .._results.atlases.network_names import networks_of

_BAR = 0.025  # the width of the networks' colour bars, as a share of the matrix


def draw_connectome(matrix: Array, lut: pd.DataFrame, label: str, axes: Axes) -> None:
    """In the order of networks, if the table has any. Missing parcels are grey."""
    networks = networks_of(lut)
    if networks is not None:
        numbers, names = pd.factorize(networks)
        order = np.argsort(numbers, kind="stable")
        matrix = matrix[np.ix_(order, order)]

    limit = strong_limit(matrix)
    edge = len(matrix) + 0.5
    colors = colormaps["RdBu_r"].with_extremes(bad="0.6")
    image = axes.imshow(matrix, colors, vmin=-limit, vmax=limit, extent=(0.5, edge, edge, 0.5))
    axes.figure.colorbar(image, ax=axes, shrink=0.7, label=label)
    if networks is None:
        axes.set(xlabel="Parcel", ylabel="Parcel")
    else:
        _mark_networks(numbers, list(names), to_rgba_array(list(lut["color"])), axes)


def strong_limit(matrix: Array) -> float:
    """The end of a colour scale, which only a hundredth of the connections exceed."""
    strengths = np.abs(matrix[~np.eye(len(matrix), dtype=bool) & np.isfinite(matrix)])
    return float(np.percentile(strengths, 99) or strengths.max()) if strengths.any() else 1


def _mark_networks(numbers: Array, names: list[str], colors: Array, axes: Axes) -> None:
    """A frame around each network's block, and a named bar in its mean colour on two sides."""
    sizes = np.bincount(numbers)
    stops = np.cumsum(sizes) + 0.5
    starts = stops - sizes
    width = _BAR * len(numbers)
    means = [colors[numbers == number].mean(axis=0) for number in range(len(names))]
    axes.barh(starts, -width, sizes, 0.5, align="edge", color=means)
    axes.bar(starts, width, sizes, stops[-1], align="edge", color=means)
    axes.bar(starts, sizes, sizes, starts, align="edge", fill=False, linewidth=0.9)

    centres = starts + sizes / 2
    style: Params = {"parse_math": False, "size": 9 if len(names) <= 10 else 7}
    axes.set_xticks(centres, names, rotation=45, ha="right", rotation_mode="anchor", **style)
    axes.set_yticks(centres, names, **style)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.set(xlim=(0.5 - width, stops[-1] + 0.5), ylim=(stops[-1] + width, 0))
