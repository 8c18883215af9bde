"""The pictures that the report and ``nirena.plotting`` share."""

from copy import copy
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from .._arguments.settings import Params
from .._core.kernels import Array
from .._results.parcels import Parcels
from .maps import show

BLUE = "#2a6fb0"


def draw_parcels(parcels: Parcels, axes: Axes, filled: bool, options: Params) -> None:
    count = parcels.groups.count
    style = {"cmap": ListedColormap(list(parcels.lut["color"])), "vmin": 0.5, "vmax": count + 0.5}
    numbers = parcels.paint(np.arange(1, count + 1, dtype=np.int32))
    on_anatomy = options.get("bg_img") not in (None, False)
    if filled:
        options = {"alpha": 0.55} | options if on_anatomy else options
    else:  # one shade, for the lines to stand out from
        style["cmap"] = ListedColormap([(0, 0, 0, 0.4) if on_anatomy else "0.9"])
    for image in show(parcels.space, numbers, axes, style, options):
        if not filled:
            outline(image, "#ffd84d" if on_anatomy else "0.15")
        elif on_anatomy:
            outline(image, "white", around=True)


def undrawn(parcels: Parcels) -> str | None:
    """A sentence on the parcels that no picture can show, as their mesh is not known."""
    labels = parcels.labels()
    shown = [values for _, values in parcels.space.as_hemispheres(labels).values()]
    voxels = parcels.space.as_volume(labels)
    if voxels:
        shown.append(voxels[0].ravel())
    count = np.count_nonzero(np.unique(np.concatenate(shown))) if shown else 0
    if count in (0, parcels.groups.count):
        return None
    return (
        f"Only {count} of the {parcels.groups.count} parcels are drawn. The others lie on the "
        "cortex, which needs its meshes: pass mesh=(left, right) to Parcellation.load (--mesh)."
    )


def without_meshes(parcels: Parcels) -> Parcels:
    """CIFTI parcels that are drawn on slices, which show the subcortex."""
    space = copy(parcels.space)
    space.mesh = None
    return replace(parcels, reader=replace(parcels.reader, space=space))


def draw_moves(parcels: Parcels, moved: Array, axes: Axes, options: Params) -> None:
    """The borders, with the features that ``moved`` in the colour of their new parcel."""
    count, labels = parcels.groups.count, parcels.groups.labels.astype(np.int32) + 1
    colors = ListedColormap([*parcels.lut["color"], *["0.92"] * count])
    style = {"cmap": colors, "vmin": 0.5, "vmax": 2 * count + 0.5}
    numbers = parcels.reader.scatter(np.where(moved, labels, labels + count))
    for image in show(parcels.space, numbers, axes, style, options):
        shown: Array = np.ma.asarray(image.get_array())
        image.set_data((shown - 1) % count + 1)
        outline(image, "0.15")
        image.set_data(shown)


def outline(image: AxesImage, color: str, around: bool = False) -> None:
    """Lines between the unequal pixels of a matplotlib image, or only ``around`` the non-zero."""
    values: Array = np.pad(np.ma.asarray(image.get_array()).filled(0), 1)
    values = values != 0 if around else values
    left, right, bottom, top = image.get_extent()
    if image.origin == "lower":
        bottom, top = top, bottom
    step = np.array(
        [(right - left) / (values.shape[1] - 2), (bottom - top) / (values.shape[0] - 2)]
    )
    upright = np.argwhere(values[1:-1, 1:] != values[1:-1, :-1])[:, None, ::-1] + [[0, 0], [0, 1]]
    level = np.argwhere(values[1:, 1:-1] != values[:-1, 1:-1])[:, None, ::-1] + [[0, 0], [1, 0]]
    segments = np.concatenate([upright, level]) * step + [left, top]
    width = np.clip(5 / np.sqrt(len(np.unique(values))), 0.2, 0.9)  # thinner where there are many
    lines = LineCollection(list(segments), colors=color, linewidths=width, capstyle="projecting")
    image.axes.add_collection(lines, autolim=False)


def draw_sizes(sizes: Array, axes: Axes) -> None:
    width = 1 + int(np.ptp(sizes)) // 50  # whole sizes in every bar, or the bars would comb
    axes.hist(sizes, np.arange(sizes.min() - 0.5, sizes.max() + width, width).tolist(), color=BLUE)
    axes.axvline(
        np.median(sizes), color="black", linestyle="--", label=f"median {np.median(sizes):g}"
    )
    axes.set(xlabel="Size of a parcel (voxels or vertices)", ylabel="Parcels")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
