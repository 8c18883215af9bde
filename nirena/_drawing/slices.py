"""Slices of a volume, along its own voxels so that labels are never resampled or blended."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import ceil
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
from .._kernels.compiling import Array

_MARGIN = 0.06  # around a slice, as a share of the brain's size
_CAPTION_INCHES = 0.24
_CUTS_PER_ROW = 7
_BACKGROUND_PIXELS = 200  # along each side of a slice


@dataclass(frozen=True)
class UprightVolume:
    """Values on a grid whose axes run to the right, the front and the top."""

    values: Array
    affine: Array

    @staticmethod
    def of(values: Array, affine: Array) -> "UprightVolume":
        orientation = orientations.io_orientation(affine)
        upright_affine = affine @ orientations.inv_ornt_aff(orientation, values.shape)
        return UprightVolume(orientations.apply_orientation(values, orientation), upright_affine)

    def box(self) -> Array:
        """(3, 2): the first and last index of the non-zero values, or of the grid if none is."""
        if not self.values.any():
            return np.array([(0, length - 1) for length in self.values.shape])
        is_set = self.values != 0
        shadows = [is_set.any(axis=others) for others in [(1, 2), (0, 2), (0, 1)]]
        return np.array([np.flatnonzero(shadow)[[0, -1]] for shadow in shadows])


class Cut(NamedTuple):
    """A slice across ``axis``, at the voxel index ``place``."""

    axis: int
    place: int

    @property
    def plane(self) -> list[int]:
        """The two axes that the slice shows."""
        return [axis for axis in range(3) if axis != self.axis]


def choose_cuts(
    volume: UprightVolume, mode: str | None, coords: int | Sequence[float] | None
) -> list[Cut]:
    """The cuts that nilearn's ``display_mode`` and ``cut_coords`` ask for.

    Without ``coords`` they go through the peak of a map, or near the middle of labels.
    """
    shape = volume.values.shape
    if not mode:
        mode = "xyz"[shape.index(1)] if 1 in shape else "xyz"
    axis_names = mode.replace("ortho", "xyz").replace("mosaic", "xyz")
    cut_axes = sorted("xyz".index(name) for name in axis_names)

    if isinstance(coords, int) and (len(cut_axes) == 1 or mode == "mosaic"):
        return _evenly_spaced_cuts(volume, cut_axes, n_cuts=coords)
    if mode == "mosaic":
        return _evenly_spaced_cuts(volume, cut_axes, n_cuts=_CUTS_PER_ROW)
    if coords is None:
        focus = _focus_voxel(volume.values)
        return [Cut(axis, round(focus[axis])) for axis in cut_axes]
    return _cuts_at_coordinates(volume, cut_axes, coords)


def _evenly_spaced_cuts(volume: UprightVolume, cut_axes: list[int], n_cuts: int) -> list[Cut]:
    first, last = volume.box().T
    without_ends = np.linspace(first, last, n_cuts + 2)[1:-1]
    places = np.rint(without_ends).astype(int)
    return [Cut(axis, place) for axis in cut_axes for place in np.unique(places[:, axis])]


def _cuts_at_coordinates(
    volume: UprightVolume, cut_axes: list[int], coords: int | Sequence[float]
) -> list[Cut]:
    """``coords`` are in millimetres: one for each of several axes, or any number along one."""
    positions_mm = np.atleast_1d(np.asarray(coords, float))
    if len(cut_axes) > 1 and len(positions_mm) != len(cut_axes):
        raise ValueError(
            f"cut_coords needs {len(cut_axes)} numbers in millimetres, not {coords!r}."
        )

    centre = volume.box().mean(axis=1)
    centre_mm = apply_affine(volume.affine, centre)
    axis_of_cut = np.resize(cut_axes, len(positions_mm))
    cuts = []
    for axis, position_mm in zip(axis_of_cut, positions_mm, strict=True):
        offset = (position_mm - centre_mm[axis]) / volume.affine[axis, axis]
        place = np.clip(round(centre[axis] + offset), 0, volume.values.shape[axis] - 1)
        cuts.append(Cut(axis, int(place)))
    return cuts


def _focus_voxel(values: Array) -> Array:
    """A map's peak or, for labels, a voxel just beside their middle, which is a fissure."""
    if values.dtype.kind != "f" and values.any():
        x, y, z = values.nonzero()
        return np.array([np.percentile(x, 60), np.median(y), np.median(z)])

    # Blurring finds the largest blob, but at the brain's edge it may peak outside the map.
    heights = np.abs(values)
    blob_width = max(3, max(values.shape) // 10)
    blurred = ndimage.uniform_filter(heights, blob_width, mode="constant")
    slightly_blurred = ndimage.uniform_filter(heights, 3, mode="constant")
    peak = (blurred * slightly_blurred * heights).argmax()
    return np.array(np.unravel_index(peak, values.shape))


def show_slices(
    volume: UprightVolume,
    cuts: list[Cut],
    axes: Axes,
    style: Params,
    background: UprightVolume | None,
) -> list[AxesImage]:
    """Draw the cuts on one scale, with captions below, and return the images of the values."""
    voxel_mm = voxel_sizes(volume.affine)
    box = volume.box()
    centre = box.mean(axis=1)
    if background:
        black, white = grey_range(background.values)
        box = _widened_box(box, volume, background, bright_from=0.3 * white)

    limits_mm = (box + np.array([-0.5, 0.5])) * voxel_mm[:, None]
    margin_mm = _MARGIN * np.ptp(limits_mm, axis=1).max()
    limits_mm += margin_mm * np.array([-1, 1])
    cut_sizes = np.array([np.ptp(limits_mm[cut.plane], axis=1) for cut in cuts])
    panels = _add_slice_panels(axes, cuts, cut_sizes)

    images = []
    for cut, panel in zip(cuts, panels, strict=True):
        (left, right), (bottom, top) = limits_mm[cut.plane]
        if background:
            limits = limits_mm[cut.plane] / voxel_mm[cut.plane, None]
            anatomy = _background_slice(background, volume, cut, limits)
            grey = np.clip((anatomy - black) / (white - black), 0, 1)
            extent = (left, right, bottom, top)
            panel.imshow(grey, "gray", vmin=0, vmax=1, origin="lower", extent=extent)

        images.append(_show_slice(volume, cut, panel, style))
        panel.set(xlim=(left, right), ylim=(bottom, top))
        _add_captions(panel, cut, centre, volume.affine)
    return images


def _show_slice(volume: UprightVolume, cut: Cut, panel: Axes, style: Params) -> AxesImage:
    """Draw the non-zero values of a cut, in millimetres from the first voxel's centre."""
    values = volume.values.take(cut.place, cut.axis)
    edges = np.array([(-0.5, length - 0.5) for length in values.shape])
    edges_mm = edges * voxel_sizes(volume.affine)[cut.plane, None]

    shown = np.ma.masked_equal(values.T, 0)
    extent = tuple(edges_mm.flat)
    return panel.imshow(shown, origin="lower", extent=extent, interpolation="nearest", **style)


def _add_captions(panel: Axes, cut: Cut, centre: Array, affine: Array) -> None:
    """Write the cut's coordinate below it, and L and R unless it is sagittal."""
    voxel = centre.copy()
    voxel[cut.axis] = cut.place
    position_mm = round(apply_affine(affine, voxel)[cut.axis])

    captions = [(0.5, f"{'xyz'[cut.axis]} = {position_mm}")]
    if cut.axis > 0:
        captions += [(0.08, "L"), (0.92, "R")]
    for x, text in captions:
        panel.annotate(
            text,
            xy=(x, 0),
            xycoords="axes fraction",
            xytext=(0, -3),
            textcoords="offset points",
            ha="center",
            va="top",
            size=9,
            color="0.25",
        )


def _add_slice_panels(axes: Axes, cuts: list[Cut], cut_sizes: Array) -> list[Axes]:
    """A panel for each cut, in centred rows. ``cut_sizes`` is (cuts, width and height) in mm."""
    axes.set_axis_off()
    rows = _rows_of_cuts(cuts)
    gap_mm = 0.03 * cut_sizes.max()
    widths_mm = [cut_sizes[row, 0].sum() + gap_mm * (len(row) + 1) for row in rows]
    heights_mm = np.array([cut_sizes[row, 1].max() for row in rows])

    # All other lengths are in inches, and ``scale`` is in inches per millimetre.
    axes_width = axes.bbox.width / axes.figure.dpi
    axes_height = axes.bbox.height / axes.figure.dpi
    captions_height = _CAPTION_INCHES * len(rows)
    slices_height = max(axes_height - captions_height, axes_height / 2)
    scale = min(axes_width / max(widths_mm), slices_height / heights_mm.sum())

    panels = []
    y = (axes_height + scale * heights_mm.sum() + captions_height) / 2
    for row, width_mm, height_mm in zip(rows, widths_mm, heights_mm, strict=True):
        x = (axes_width - scale * width_mm) / 2 + scale * gap_mm
        y -= scale * height_mm
        for width, height in scale * cut_sizes[row]:
            bottom = y + (scale * height_mm - height) / 2
            cell = Bbox.from_bounds(
                x / axes_width, bottom / axes_height, width / axes_width, height / axes_height
            )
            panels.append(_add_panel(cell, axes))
            x += width + scale * gap_mm
        y -= _CAPTION_INCHES
    return panels


def _rows_of_cuts(cuts: list[Cut]) -> list[Array]:
    """The indices of the cuts in each row. If one row is too short, each axis starts a new one."""
    breaks = []
    if len(cuts) > _CUTS_PER_ROW:
        breaks = [i for i in range(1, len(cuts)) if cuts[i].axis != cuts[i - 1].axis]

    rows = []
    for indices in np.split(np.arange(len(cuts)), breaks):
        n_rows = ceil(len(indices) / _CUTS_PER_ROW)
        rows += np.array_split(indices, n_rows)
    return rows


def _add_panel(cell: Bbox, parent: Axes) -> Axes:
    """New axes of the figure, which stay on a cell of ``parent`` when that moves."""
    locate = partial(_cell_in_figure, cell, parent)
    panel = parent.figure.add_axes(locate().bounds, in_layout=False)
    panel.set_axes_locator(locate)
    panel.set_axis_off()
    return panel


def _cell_in_figure(cell: Bbox, parent: Axes, *_: Axes | RendererBase) -> Bbox:
    in_pixels = cell.transformed(parent.transAxes)
    return in_pixels.transformed(parent.figure.transSubfigure.inverted())


def _widened_box(
    box: Array, volume: UprightVolume, background: UprightVolume, bright_from: float
) -> Array:
    """The box, grown around the bright part of the background as far as the volume's grid goes."""
    bright = UprightVolume(background.values > bright_from, background.affine)
    to_volume = np.linalg.solve(volume.affine, background.affine)
    corners = apply_affine(to_volume, bright.box().T)
    last_voxel = np.array(volume.values.shape) - 1
    first, last = np.clip(corners, 0, last_voxel)
    return np.column_stack([np.minimum(box[:, 0], first), np.maximum(box[:, 1], last)])


def grey_range(values: Array) -> tuple[float, float]:
    """The intensities that are drawn black and white. They always differ."""
    intensities = values[values != 0] if values.any() else [0, 1]
    low, high = np.percentile(intensities, [0.5, 99.5])
    black = min(low, 0)
    white = max(high * 1.1, black + 1e-30)
    return black, white


def _background_slice(
    background: UprightVolume, volume: UprightVolume, cut: Cut, limits: Array
) -> Array:
    """The background in the plane of a cut. ``limits`` is (2, 2), in the volume's voxels."""
    n_pixels = _BACKGROUND_PIXELS
    pixel_centres = np.arange(n_pixels) + 0.5
    positions = [low + pixel_centres * (high - low) / n_pixels for low, high in limits]

    across, up = cut.plane
    voxels = np.full((n_pixels, n_pixels, 3), float(cut.place))
    voxels[..., across], voxels[..., up] = np.meshgrid(*positions)

    to_background = np.linalg.solve(background.affine, volume.affine)
    coordinates = np.moveaxis(apply_affine(to_background, voxels), -1, 0)
    values = background.values.astype(np.float32, copy=False)
    return np.asarray(ndimage.map_coordinates(values, coordinates, order=1, mode="grid-constant"))
