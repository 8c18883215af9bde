"""Slices of a volume, along its own voxels so that labels are never resampled or blended."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.image import AxesImage
from matplotlib.transforms import Bbox
from nibabel import orientations
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage

from .._arguments.settings import Params
from .._core.kernels import Array

_MARGIN, _CAPTION = 0.06, 0.24  # of the brain's size; in inches
_PER_ROW = 7


@dataclass(frozen=True)
class UprightVolume:
    """Values on a grid whose axes run to the right, the front and the top."""

    values: Array
    affine: Array

    @staticmethod
    def of(values: Array, affine: Array) -> "UprightVolume":
        turn = orientations.io_orientation(affine)
        affine = affine @ orientations.inv_ornt_aff(turn, values.shape)
        return UprightVolume(orientations.apply_orientation(values, turn), affine)

    def box(self) -> Array:
        """The first and last index of the non-zero values, for each axis."""
        cells = (
            self.values.nonzero() if self.values.any() else [(0, n - 1) for n in self.values.shape]
        )
        return np.array([(np.min(axis), np.max(axis)) for axis in cells])


class Cut(NamedTuple):
    """A slice across ``axis``."""

    axis: int
    place: int


def choose_cuts(
    volume: UprightVolume, mode: str | None, coords: int | Sequence[float] | None
) -> list[Cut]:
    """By nilearn's ``display_mode`` and ``cut_coords``; by default through what matters most."""
    shape, box = volume.values.shape, volume.box()
    mode = mode or ("xyz"[shape.index(1)] if 1 in shape else "xyz")
    axes = sorted(
        "xyz".index(name) for name in mode.replace("ortho", "xyz").replace("mosaic", "xyz")
    )
    if (isinstance(coords, int) and (len(axes) == 1 or mode == "mosaic")) or mode == "mosaic":
        count = coords if isinstance(coords, int) else _PER_ROW
        spread = np.rint(np.linspace(box[:, 0], box[:, 1], count + 2)[1:-1]).astype(int)
        return [Cut(axis, place) for axis in axes for place in np.unique(spread[:, axis])]
    focus = _focus(volume.values)
    if coords is None:
        return [Cut(axis, round(focus[axis])) for axis in axes]
    wanted = np.atleast_1d(np.asarray(coords, float))
    if len(axes) > 1 and len(wanted) != len(axes):
        raise ValueError(f"cut_coords needs {len(axes)} numbers in millimetres, not {coords!r}.")
    cuts = []
    for axis, millimetres in zip(np.resize(axes, len(wanted)), wanted, strict=True):
        middle = box.mean(axis=1)
        steps = (millimetres - apply_affine(volume.affine, middle)[axis]) / volume.affine[
            axis, axis
        ]
        cuts.append(Cut(axis, int(np.clip(round(middle[axis] + steps), 0, shape[axis] - 1))))
    return cuts


def _focus(values: Array) -> Array:
    """A map's peak, or just beside the middle of labels, which is a fissure."""
    if values.dtype.kind == "f" or not values.any():
        # Blurring finds the largest blob, but at the brain's edge it may peak outside the map.
        heights = np.abs(values)
        blurred = ndimage.uniform_filter(heights, max(3, max(values.shape) // 10), mode="constant")
        peak = (blurred * ndimage.uniform_filter(heights, 3, mode="constant") * heights).argmax()
        return np.array(np.unravel_index(peak, values.shape))
    x, y, z = values.nonzero()
    return np.array([np.percentile(x, 60), np.median(y), np.median(z)])


def show_slices(
    volume: UprightVolume,
    cuts: list[Cut],
    axes: Axes,
    style: Params,
    background: UprightVolume | None,
) -> list[AxesImage]:
    """All on one scale, with room between them and their captions below."""
    sizes, box = voxel_sizes(volume.affine), volume.box()
    centre = box.mean(axis=1)
    if background:
        box, (low, high) = _widened(box, volume, background), _contrast(background.values)
    limits = (box + np.array([-0.5, 0.5])) * sizes[:, None]
    limits += _MARGIN * np.ptp(limits, axis=1).max() * np.array([-1, 1])
    planes = [[other for other in range(3) if other != cut.axis] for cut in cuts]
    spans = np.array([np.ptp(limits[plane], axis=1) for plane in planes])
    images = []
    for cut, plane, panel in zip(cuts, planes, _panels(axes, cuts, spans), strict=True):
        (left, right), (bottom, top) = limits[plane]
        if background:
            seen = _sampled(background, volume, cut, plane, limits[plane] / sizes[plane, None])
            grey = np.clip((seen - low) / (high - low), 0, 1)
            panel.imshow(
                grey, "gray", vmin=0, vmax=1, origin="lower", extent=(left, right, bottom, top)
            )
        values = volume.values.take(cut.place, cut.axis).T
        edges = np.c_[np.full(2, -0.5), np.array(values.shape[::-1]) - 0.5] * sizes[plane, None]
        shown = np.ma.masked_equal(values, 0)
        images.append(
            panel.imshow(
                shown, origin="lower", extent=tuple(edges.flat), interpolation="nearest", **style
            )
        )
        panel.set(xlim=(left, right), ylim=(bottom, top))
        middle = centre.copy()
        middle[cut.axis] = cut.place
        caption = f"{'xyz'[cut.axis]} = {round(apply_affine(volume.affine, middle)[cut.axis])}"
        for x, text in (0.5, caption), *[(0.08, "L"), (0.92, "R")] * int(cut.axis > 0):
            place: Params = {
                "xycoords": "axes fraction",
                "textcoords": "offset points",
                "va": "top",
            }
            panel.annotate(text, (x, 0), (0, -3), ha="center", size=9, color="0.25", **place)
    return images


def _panels(axes: Axes, cuts: list[Cut], spans: Array) -> list[Axes]:
    """Axes of the figure that follow ``axes``, each of the size in ``spans``, in centred rows."""
    axes.set_axis_off()
    many = len(cuts) > _PER_ROW
    breaks = [i for i in range(1, len(cuts)) if many and cuts[i].axis != cuts[i - 1].axis]
    parts = np.split(np.arange(len(cuts)), breaks)
    rows = [row for part in parts for row in np.array_split(part, -(-len(part) // _PER_ROW))]
    figure, gap = axes.figure, 0.03 * spans.max()
    width, height = axes.bbox.width / figure.dpi, axes.bbox.height / figure.dpi
    widths = [spans[row, 0].sum() + gap * (len(row) + 1) for row in rows]
    heights = np.array([spans[row, 1].max() for row in rows])
    scale = min(width / max(widths), max(height - _CAPTION * len(rows), height / 2) / heights.sum())
    y, panels = (height + scale * heights.sum() + _CAPTION * len(rows)) / 2, []
    for row, row_width, row_height in zip(rows, widths, heights, strict=True):
        x, y = (width - scale * row_width) / 2 + scale * gap, y - scale * row_height
        for w, h in scale * spans[row]:
            bottom = y + (scale * row_height - h) / 2
            cell = Bbox.from_bounds(x / width, bottom / height, w / width, h / height)
            locate = partial(_locate, cell, axes)
            panels.append(figure.add_axes(locate().bounds, in_layout=False))
            panels[-1].set_axes_locator(locate)
            panels[-1].set_axis_off()
            x += w + scale * gap
        y -= _CAPTION
    return panels


def _locate(cell: Bbox, parent: Axes, *_: Axes | RendererBase) -> Bbox:
    return cell.transformed(parent.transAxes).transformed(parent.figure.transSubfigure.inverted())


def _widened(box: Array, volume: UprightVolume, background: UprightVolume) -> Array:
    """Also around the bright part of the background, as far as the volume's grid goes."""
    bright = UprightVolume(
        background.values > 0.3 * _contrast(background.values)[1], background.affine
    )
    corners = apply_affine(np.linalg.solve(volume.affine, background.affine), bright.box().T).T
    corners = np.clip(corners, 0, np.array(volume.values.shape)[:, None] - 1)
    return np.c_[np.minimum(box[:, 0], corners[:, 0]), np.maximum(box[:, 1], corners[:, 1])]


def _contrast(values: Array) -> tuple[float, float]:
    low, high = np.percentile(values[values != 0] if values.any() else [0, 1], [0.5, 99.5])
    return min(low, 0), max(high * 1.1, min(low, 0) + 1e-30)


def _sampled(
    background: UprightVolume, volume: UprightVolume, cut: Cut, plane: list[int], limits: Array
) -> Array:
    """The background in the plane of a cut, at its own resolution or finer."""
    cells = np.full((200, 200, 3), float(cut.place))
    steps = [low + (np.arange(200) + 0.5) * (high - low) / 200 for low, high in limits]
    cells[..., plane[0]], cells[..., plane[1]] = np.meshgrid(*steps)
    there = apply_affine(np.linalg.solve(background.affine, volume.affine), cells)
    values = background.values.astype(np.float32, copy=False)
    return np.asarray(
        ndimage.map_coordinates(values, np.moveaxis(there, -1, 0), order=1, mode="grid-constant")
    )
