"""Several maps side by side on the brain, under one colour bar."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, Normalize
from nibabel.affines import apply_affine, voxel_sizes

from .._arguments.settings import Params
from .._core.kernels import Array
from .._spaces import Space
from .maps import background_of, show, shows_anatomy
from .slices import UprightVolume


def draw_grid(
    space: Space, maps: list[Array], names: list[str], n_columns: int, axes: Axes, options: Params
) -> None:
    given = take_style(options := dict(options))
    peaks = [np.percentile(np.abs(each[each != 0]), 99.9) for each in maps if each.any()]
    style = signed(given.get("vmax", max(peaks, default=1))) | {"cmap": _fading()} | given
    for panel, values in zip(
        panels(axes, -(-len(maps) // n_columns), n_columns, names), maps, strict=True
    ):
        show(space, values, panel, style, options)
    colorbar(axes, style).ax.set_facecolor("0.6")


def backdrop(space: Space, mask: Array, mean: Array | None) -> Params:
    """The option that puts slices on a brain: the mean image, the MNI template, or the mask."""
    if space.as_hemispheres(mask) or not (voxels := space.as_volume(mask)):
        return {}
    if mean is not None and shows_anatomy(mean):
        return {"bg_img": UprightVolume.of(mean, voxels[1])}
    inside, affine = voxels
    if (
        inside.sum() * np.prod(voxel_sizes(affine)) > 5e5
    ):  # a whole brain, which may be the template's
        from nilearn.datasets import load_mni152_template

        template = background_of(load_mni152_template(2))
        cells = np.rint(apply_affine(np.linalg.solve(template.affine, affine), np.argwhere(inside)))
        cells = np.clip(cells, 0, np.array(template.values.shape) - 1).astype(int)
        if np.mean(template.values[tuple(cells.T)] > 0) > 0.9:
            return {"bg_img": template}
    return {"bg_img": UprightVolume.of(inside.astype(np.float32), affine)}


def _fading() -> ListedColormap:
    """Blue to red through clear, and brightest at the ends."""
    steps = np.linspace(-1, 1, 255)
    warm, cold = colormaps["autumn"](np.abs(steps) ** 2), colormaps["winter"](0.8 * steps**2)
    colors = np.where(steps[:, None] > 0, warm, cold + np.outer(steps**2, [0, 0, 0.4, 0]))
    colors[:, 3] = 3.3 * np.abs(steps) - 0.33
    return ListedColormap(colors.clip(0, 1))


def take_style(options: Params) -> Params:
    """Remove and return the options that the colour bar must follow too."""
    return {key: options.pop(key) for key in ("cmap", "vmin", "vmax") if key in options}


def signed(limit: float) -> Params:
    return {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}


def panels(
    axes: Axes, n_rows: int, n_columns: int, names: Sequence[str], bar: bool = True
) -> list[Axes]:
    """Titled cells of ``axes``. They are the figure's own, since nilearn draws on no inset."""
    axes.set_axis_off()
    left, bottom, width, height = axes.get_position().bounds
    width, height, cells = width * (1 - bar * _bar_room(axes)) / n_columns, height / n_rows, []
    for place, name in enumerate(names):
        x, y = (
            left + width * (place % n_columns),
            bottom + height * (n_rows - 1 - place // n_columns),
        )
        cells.append(axes.figure.add_axes((x + 0.02 * width, y, 0.96 * width, 0.86 * height)))
        cells[-1].set_axis_off()
        axes.figure.text(x + width / 2, y + 0.88 * height, name, ha="center", parse_math=False)
    return cells


def _bar_room(axes: Axes) -> float:
    """The share of the width for a colour bar and its labels: an inch, where there is room."""
    return min(0.25, axes.figure.dpi / axes.bbox.width)


def colorbar(axes: Axes, style: Params) -> Colorbar:
    scale = ScalarMappable(Normalize(style["vmin"], style["vmax"]), style["cmap"])
    room = _bar_room(axes)
    return axes.figure.colorbar(scale, axes.inset_axes((1 - 0.95 * room, 0.25, 0.12 * room, 0.5)))
