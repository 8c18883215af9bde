"""The pictures that the report and ``nirena.plotting`` share."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from .._core.kernels import Array
from .parcels import Parcels

BLUE = "#2a6fb0"


def draw_parcels(parcels: Parcels, axes: Any, filled: bool = True, **options: Any) -> None:
    count = parcels.groups.count
    style = {"cmap": ListedColormap(list(parcels.lut["color"])), "vmin": 0.5, "vmax": count + 0.5}
    numbers = parcels.paint(np.arange(1, count + 1, dtype=np.int32))
    for image in parcels.reader.space.show(numbers, axes, style, **options):
        if not filled:
            outline(image, "#d62718" if options.get("bg_img") is not None else "black")
            image.set_visible(False)


def outline(image: Any, color: str) -> None:
    """Lines between the unequal pixels of a matplotlib image, thinner where there are many."""
    values = np.pad(np.ma.filled(image.get_array(), 0), 1)
    left, right, bottom, top = image.get_extent()
    if image.origin == "lower":
        bottom, top = top, bottom
    step = np.array(
        [(right - left) / (values.shape[1] - 2), (bottom - top) / (values.shape[0] - 2)]
    )
    upright = np.argwhere(values[1:-1, 1:] != values[1:-1, :-1])[:, None, ::-1] + [[0, 0], [0, 1]]
    level = np.argwhere(values[1:, 1:-1] != values[:-1, 1:-1])[:, None, ::-1] + [[0, 0], [1, 0]]
    segments = np.concatenate([upright, level]) * step + [left, top]
    width = np.clip(9 / np.sqrt(len(np.unique(values))), 0.25, 1.2)
    lines = LineCollection(list(segments), colors=color, linewidths=width, capstyle="projecting")
    image.axes.add_collection(lines, autolim=False)


def draw_sizes(sizes: Array, axes: Any) -> None:
    width = 1 + int(np.ptp(sizes)) // 50  # whole sizes in every bar, or the bars would comb
    axes.hist(sizes, np.arange(sizes.min() - 0.5, sizes.max() + width, width), color=BLUE)
    axes.axvline(
        np.median(sizes), color="black", linestyle="--", label=f"median {np.median(sizes):g}"
    )
    axes.set(xlabel="Size of a parcel (voxels or vertices)", ylabel="Parcels")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
