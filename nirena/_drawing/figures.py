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
from .._kernels.compiling import Array
from .._reading.anatomy import alignment_of
from .._results.parcels import Parcels
from .grids import mni_template
from .maps import show
from .slices import UprightVolume

BLUE = "#2a6fb0"
_YELLOW = "#ffd84d"
_DARK_GREY = "0.15"
_RIBBON = 0.25  # edges of the mask for each of its pixels


def draw_parcels(parcels: Parcels, axes: Axes, filled: bool, options: Params) -> None:
    """Draw the parcels in their colours or, unless ``filled``, as borders."""
    n_parcels = parcels.groups.count
    labels = parcels.paint(np.arange(1, n_parcels + 1, dtype=np.int32))
    style = label_style(list(parcels.lut["color"]))
    on_anatomy = options.get("bg_img") not in (None, False)

    if not filled:
        # One shade, for the lines to stand out from.
        shade = (0, 0, 0, 0.4) if on_anatomy else "0.9"
        style["cmap"] = ListedColormap([shade])
    elif on_anatomy:
        options = {"alpha": 0.55} | options

    for image in show(parcels.space, labels, axes, style, options):
        if not filled:
            outline(image, _YELLOW if on_anatomy else _DARK_GREY)
        elif on_anatomy:
            outline(image, "white", around=True)


def label_style(colors: list[str]) -> Params:
    """The style that gives label 1 the first colour, label 2 the second, and so on."""
    return {"cmap": ListedColormap(colors), "vmin": 0.5, "vmax": len(colors) + 0.5}


def undrawn_parcels_warning(parcels: Parcels) -> str | None:
    """A sentence on the parcels that no picture can show, as their mesh is not known."""
    labels = parcels.labels()
    drawable = [values for _, values in parcels.space.as_hemispheres(labels).values()]
    voxels = parcels.space.as_volume(labels)
    if voxels:
        volume, _ = voxels
        drawable.append(volume.ravel())
    if not drawable:
        return None

    n_drawn = np.count_nonzero(np.unique(np.concatenate(drawable)))
    if n_drawn in (0, parcels.groups.count):
        return None
    return (
        f"Only {n_drawn} of the {parcels.groups.count} parcels are drawn. The others lie on the "
        "cortex, which needs its meshes: pass mesh=(left, right) to Parcellation.load (--mesh)."
    )


def without_meshes(parcels: Parcels) -> Parcels:
    """A copy of CIFTI parcels that will be drawn on slices, which show the subcortex."""
    space = copy(parcels.space)
    space.mesh = None
    return replace(parcels, reader=replace(parcels.reader, space=space))


def views_of(parcels: Parcels, options: Params) -> list[tuple[Parcels, Params]]:
    """The cortex and the slices, as far as there are parcels to draw, each with its options."""
    labels = parcels.labels()
    voxels = parcels.space.as_volume(labels)
    if not voxels or not voxels[0].any():
        return [(parcels, options)]
    slices = without_meshes(parcels), with_anatomy(without_meshes(parcels), options)
    return [(parcels, {}), slices] if parcels.space.as_hemispheres(labels) else [slices]


def with_anatomy(parcels: Parcels, options: Params) -> Params:
    """Slices go on the MNI template if they are in its space, unless ``bg_img`` is given."""
    on_slices = not parcels.space.as_hemispheres(parcels.labels())
    template = template_for(parcels) if on_slices and "bg_img" not in options else None
    return {"bg_img": template} | options if template else options


def template_for(parcels: Parcels) -> UprightVolume | None:
    is_in_mni = alignment_of(parcels.space, parcels.provenance.space_name) == "MNI"
    return mni_template() if is_in_mni else None


def draw_moves(parcels: Parcels, moved: Array, axes: Axes, options: Params) -> None:
    """Draw the borders, with the features that ``moved`` in the colour of their new parcel."""
    n_parcels = parcels.groups.count
    labels = parcels.groups.labels.astype(np.int32) + 1

    # Features that stayed are drawn as their label plus n_parcels, and all of those are grey.
    greys = ["0.92"] * n_parcels
    style = label_style([*parcels.lut["color"], *greys])
    codes = parcels.reader.scatter(np.where(moved, labels, labels + n_parcels))

    for image in show(parcels.space, codes, axes, style, options):
        shown_codes: Array = np.ma.asarray(image.get_array())
        shown_labels = (shown_codes - 1) % n_parcels + 1
        image.set_data(shown_labels)
        outline(image, _DARK_GREY)
        image.set_data(shown_codes)


def outline(image: AxesImage, color: str, around: bool = False) -> None:
    """Draw lines between the unequal pixels of an image, or only ``around`` the non-zero ones."""
    pixels: Array = np.ma.asarray(image.get_array()).filled(0)
    padded: Array = np.pad(pixels, 1)
    if around:
        padded = padded != 0

    left, right, bottom, top = image.get_extent()
    if image.origin == "lower":
        bottom, top = top, bottom
    n_rows, n_columns = pixels.shape
    pixel_size = np.array([(right - left) / n_columns, (bottom - top) / n_rows])
    segments = _border_segments(padded) * pixel_size + [left, top]

    n_labels = len(np.unique(padded))
    width = np.clip(5 / np.sqrt(n_labels), 0.2, 0.9)  # thinner where there are many
    if around and len(segments) > _RIBBON * np.count_nonzero(pixels):
        width = 0.2  # or the line would hide a mask of grey matter
    gaps = np.full((len(segments), 1, 2), np.nan)
    broken_line = np.hstack([segments, gaps]).reshape(-1, 2)  # far quicker than many lines
    lines = LineCollection(
        [broken_line], colors=color, linewidths=width, capstyle="projecting", snap=True
    )
    image.axes.add_collection(lines, autolim=False)


def _border_segments(padded: Array) -> Array:
    """The (segments, 2 ends, x and y) between unequal pixels of an image with a rim of zeros."""
    differs_from_left = padded[1:-1, 1:] != padded[1:-1, :-1]
    differs_from_above = padded[1:, 1:-1] != padded[:-1, 1:-1]

    # argwhere gives (row, column), which is (y, x).
    vertical = np.argwhere(differs_from_left)[:, None, ::-1] + [[0, 0], [0, 1]]
    horizontal = np.argwhere(differs_from_above)[:, None, ::-1] + [[0, 0], [1, 0]]
    return np.concatenate([vertical, horizontal])


def draw_sizes(sizes: Array, axes: Axes) -> None:
    """Draw a histogram of the parcels' sizes, with their median."""
    bar_width = 1 + int(np.ptp(sizes)) // 50  # whole sizes in every bar, or the bars would comb
    bin_edges = np.arange(sizes.min() - 0.5, sizes.max() + bar_width, bar_width)
    axes.hist(sizes, bin_edges.tolist(), color=BLUE)

    median = np.median(sizes)
    axes.axvline(median, color="black", linestyle="--", label=f"median {median:g}")

    axes.set(xlabel="Size of a parcel (voxels or vertices)", ylabel="Parcels")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
