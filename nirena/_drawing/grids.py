"""Several maps side by side on the brain, under one colour bar."""

from collections.abc import Sequence
from functools import cache
from math import ceil

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, Normalize
from nibabel.affines import apply_affine, voxel_sizes

from .._arguments.settings import Params
from .._kernels.compiling import Array
from .._reading.anatomy import alignment_of
from .._spaces import Space
from .maps import background_of, show, shows_anatomy
from .slices import UprightVolume

_WHOLE_BRAIN_MM3 = 5e5  # a larger mask may be a whole brain
_STYLE_OPTIONS = ("cmap", "vmin", "vmax")


def draw_grid(
    space: Space,
    maps: list[Array],
    names: list[str],
    n_columns: int,
    axes: Axes,
    options: Params,
    depth: Array | None = None,
) -> None:
    """Draw each map in a panel of its own, all on one scale that fades towards zero.

    Cuts go through the peak of a map times ``depth``.
    """
    user_style, options = split_style(options)
    peaks = [np.percentile(np.abs(values[values != 0]), 99.9) for values in maps if values.any()]
    limit = user_style.get("vmax", max(peaks, default=1))
    style = symmetric_style(limit) | {"cmap": _fading_colormap()} | user_style

    n_rows = ceil(len(maps) / n_columns)
    panels = add_panels(axes, n_rows, n_columns, names)
    for panel, values in zip(panels, maps, strict=True):
        show(space, values, panel, style, options, None if depth is None else values * depth)

    colorbar = add_colorbar(axes, style)
    colorbar.ax.set_facecolor("0.6")


def background_option(
    space: Space, mask: Array, mean: Array | None, space_name: str | None = None
) -> Params:
    """The option that puts slices on a brain: the mean image, the MNI template, or the mask."""
    if space.as_hemispheres(mask):
        return {}
    voxels = space.as_volume(mask)
    if not voxels:
        return {}
    inside, affine = voxels

    if mean is not None and shows_anatomy(mean):
        return {"bg_img": UprightVolume.of(mean, affine)}
    template = mni_template() if alignment_of(space, space_name) == "MNI" else None
    template = template or _matching_template(inside, affine)
    if template is not None:
        return {"bg_img": template}
    return {"bg_img": UprightVolume.of(inside.astype(np.float32), affine)}


@cache
def mni_template() -> UprightVolume:
    from nilearn.datasets import load_mni152_template

    return background_of(load_mni152_template(2))


def _matching_template(mask: Array, affine: Array) -> UprightVolume | None:
    """The MNI template, if the mask is a whole brain and nine tenths of it lie in the template."""
    mask_mm3 = mask.sum() * np.prod(voxel_sizes(affine))
    if not mask_mm3 > _WHOLE_BRAIN_MM3:
        return None

    template = mni_template()
    to_template = np.linalg.solve(template.affine, affine)
    voxels = np.rint(apply_affine(to_template, np.argwhere(mask)))
    last_voxel = np.array(template.values.shape) - 1
    voxels = np.clip(voxels, 0, last_voxel).astype(int)

    share_in_brain = np.mean(template.values[tuple(voxels.T)] > 0)
    return template if share_in_brain > 0.9 else None


def _fading_colormap() -> ListedColormap:
    """Blue to red through clear, and brightest at the ends."""
    levels = np.linspace(-1, 1, 255)
    warm = colormaps["autumn"](np.abs(levels) ** 2)
    more_blue = np.outer(levels**2, [0, 0, 0.4, 0])
    cold = colormaps["winter"](0.8 * levels**2) + more_blue

    colors = np.where(levels[:, None] > 0, warm, cold)
    colors[:, 3] = 3.3 * np.abs(levels) - 0.33  # clear below 0.1, and opaque from 0.4
    return ListedColormap(colors.clip(0, 1))


def split_style(options: Params) -> tuple[Params, Params]:
    """The options that the colour bar must follow too, and the other options."""
    style = {key: options[key] for key in _STYLE_OPTIONS if key in options}
    others = {key: value for key, value in options.items() if key not in style}
    return style, others


def symmetric_style(limit: float) -> Params:
    return {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}


def add_panels(
    axes: Axes, n_rows: int, n_columns: int, names: Sequence[str], leave_bar_room: bool = True
) -> list[Axes]:
    """Titled cells of ``axes``. They are the figure's own, since nilearn draws on no inset."""
    axes.set_axis_off()
    left, bottom, total_width, total_height = axes.get_position().bounds
    if leave_bar_room:
        total_width *= 1 - _bar_room(axes)
    width = total_width / n_columns
    height = total_height / n_rows

    panels = []
    for position, name in enumerate(names):
        row, column = divmod(position, n_columns)
        x = left + width * column
        y = bottom + height * (n_rows - 1 - row)

        panel = axes.figure.add_axes((x + 0.02 * width, y, 0.96 * width, 0.86 * height))
        panel.set_axis_off()
        axes.figure.text(x + width / 2, y + 0.88 * height, name, ha="center", parse_math=False)
        panels.append(panel)
    return panels


def _bar_room(axes: Axes) -> float:
    """The share of the width for a colour bar and its labels: an inch, where there is room."""
    return min(0.25, axes.figure.dpi / axes.bbox.width)


def add_colorbar(axes: Axes, style: Params) -> Colorbar:
    scale = ScalarMappable(Normalize(style["vmin"], style["vmax"]), style["cmap"])
    room = _bar_room(axes)
    bar_axes = axes.inset_axes((1 - 0.95 * room, 0.25, 0.12 * room, 0.5))
    colorbar = axes.figure.colorbar(scale, bar_axes)
    bar_axes.yaxis.set_offset_position("left")  # so that a power of ten stays off the last panel
    return colorbar
