"""Pictures of parcels on the brain, as HTML."""

from collections.abc import Mapping
from functools import partial
from html import escape

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from nibabel.affines import apply_affine

from .._arguments.settings import Params
from .._arguments.types import Images
from .._drawing.figures import draw_moves, draw_parcels, template_for, views_of, without_meshes
from .._drawing.grids import add_colorbar, add_panels
from .._drawing.maps import background_of, show, shows_anatomy
from .._drawing.slices import UprightVolume
from .._kernels.compiling import Array
from .._reading.runs import Run
from .._results.atlases.network_names import networks_of
from .._results.parcels import Parcels
from .._signals.quality_check import mean_image
from .page import note, picture
from .viewer.embedding import still, viewer
from .viewer.scene import MOST_VIEWED

_SLICES_ALONG_AN_AXIS = 6
_SLICES_IN_A_PICTURE = 3  # so that a narrow page can stack them


def background_for(runs: list[Run], anatomy: Images | None) -> UprightVolume | None:
    """The given anatomy, or else the mean image if the runs are volumes of raw intensities."""
    if anatomy is not None:
        return background_of(anatomy)
    if not runs or runs[0].sources[0].space.kind != "volume":
        return None
    space, mean = mean_image(runs)
    voxels = space.as_volume(mean)
    return UprightVolume.of(*voxels) if voxels and shows_anatomy(mean) else None


def parcel_pictures(
    parcels: Parcels, background: UprightVolume | None, axes: tuple[int, ...] = (2, 1, 0)
) -> str:
    """The cortex if there is one, and slices across ``axes`` if there are voxels."""
    labels = parcels.labels()
    voxels = parcels.space.as_volume(labels)
    if not voxels or not voxels[0].any():
        return _cortex(parcels)
    volume = UprightVolume.of(*voxels)
    background = background or template_for(parcels)
    if parcels.space.as_hemispheres(labels):
        return _cortex(parcels) + _slices(without_meshes(parcels), volume, background, axes)
    return _slices(parcels, volume, background, axes)


def moves_picture(parcels: Parcels) -> str:
    """What adapting has moved; nothing for other parcels."""
    if parcels.groups_before is None:
        return ""
    has_moved = parcels.groups_before != parcels.groups.labels
    drawn = picture("What moved", (10, 3), partial(draw_moves, parcels, has_moved, options={}))
    return drawn + note(f"{has_moved.mean():.0%} changed label, and have their new colour.")


def brain_section(
    parcels: Parcels,
    background: UprightVolume | None,
    axes: tuple[int, ...],
    values: Mapping[str, Array],
    connectomes: Mapping[str, Array],
) -> str:
    """The viewer, with the still pictures that stand in for it, and a legend of the networks."""
    pictures = parcel_pictures(parcels, background, axes)
    if parcels.groups.count <= MOST_VIEWED:
        pictures = viewer(parcels, background, values, connectomes) + still(pictures)
    return pictures + _legend(parcels.lut)


def swatch(color: str) -> str:
    return f'<i class="swatch" style="background:{escape(color)}"></i>'


def shares_moved_picture(parcels: Parcels, shares: Array, background: UprightVolume | None) -> str:
    """``shares`` has, for each feature, that of the subjects in whom it changed its parcel."""
    style = {"cmap": "inferno", "vmin": 0, "vmax": 1}

    def draw(view: Parcels, options: Params, axes: Axes) -> None:
        (panel,) = add_panels(axes, 1, 1, [""])
        show(view.space, view.reader.scatter(shares), panel, style, options)
        add_colorbar(axes, style)

    pictures = []
    for view, options in views_of(parcels, {"bg_img": background} if background else {}):
        if not view.space.as_hemispheres(view.labels()):
            options |= {"display_mode": "z", "cut_coords": _SLICES_ALONG_AN_AXIS}
        pictures.append(picture("Where borders moved", (10, 2.5), partial(draw, view, options)))
    caption = "For each place, the share of the subjects in whom adapting gave it another parcel."
    return "".join(pictures) + note(caption)


def _legend(lut: pd.DataFrame) -> str:
    """Each network with the colour of its first parcel, and its number of parcels."""
    networks = networks_of(lut)
    if networks is None:
        return ""
    entries = (
        f'<span class="network">{swatch(colors.iloc[0])}'
        f"{escape(str(name))}&nbsp;({len(colors)})</span>"
        for name, colors in lut["color"].groupby(networks, sort=False)
    )
    return f"<p>{' '.join(entries)}</p>"


def _cortex(parcels: Parcels) -> str:
    return picture(
        "The parcels", (10, 2.6), partial(draw_parcels, parcels, filled=True, options={})
    )


def _slices(
    parcels: Parcels, volume: UprightVolume, background: UprightVolume | None, axes: tuple[int, ...]
) -> str:
    shape = volume.values.shape
    is_one_slice = 1 in shape
    pictures = []
    for axis in [shape.index(1)] if is_one_slice else axes:
        name = "xyz"[axis]
        size = 5, 2.3 if name == "z" else 1.7
        coordinates = _evenly_spaced(volume, axis)
        n_pictures = -(-len(coordinates) // _SLICES_IN_A_PICTURE)
        for cuts in np.array_split(coordinates, n_pictures):
            options = {"bg_img": background, "display_mode": name, "cut_coords": cuts}
            draw = partial(draw_parcels, parcels, filled=True, options=options)
            pictures.append(picture(f"Parcels along {name}", size, draw))
    caption = "The white line is the edge of the mask." if background else ""
    return f'<div class="slices">{"".join(pictures)}</div>{note(caption)}'


def _evenly_spaced(volume: UprightVolume, axis: int) -> Array:
    """The coordinates of slices through the parcels, in millimetres."""
    box = volume.box()
    first, last = box[axis]
    cells = np.tile(box.mean(axis=1), (_SLICES_ALONG_AN_AXIS, 1))
    cells[:, axis] = np.rint(np.linspace(first, last, _SLICES_ALONG_AN_AXIS + 2)[1:-1])
    return np.unique(apply_affine(volume.affine, cells)[:, axis])
