"""Draw one map of any space: on the cortex if it has one, and otherwise on slices."""

import re

import nibabel
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from .._arguments.settings import Params
from .._arguments.types import Images
from .._core.kernels import Array
from .._spaces import Space, open_sources
from .hemispheres import show_hemispheres
from .slices import UprightVolume, choose_cuts, show_slices

_OWN_OPTIONS = {"bg_img", "cut_coords", "display_mode", "alpha"}


def show(
    space: Space,
    values: Array,
    axes: Axes,
    style: Params,
    options: Params,
    focus: Array | None = None,
) -> list[AxesImage]:
    """Draw the non-zero values with ``cmap``, ``vmin`` and ``vmax`` from ``style``.

    Slices go through the peak of ``focus``, which is ``values`` by default. Returns a matplotlib
    image for each view, whose array holds the values unblended.
    """
    cortex = space.as_hemispheres(values)
    if cortex or (voxels := space.as_volume(values)) is None:
        return show_hemispheres(cortex, axes, style, options)
    volume, mode = UprightVolume.of(*voxels), options.get("display_mode")
    if set(options) - _OWN_OPTIONS or not re.fullmatch("ortho|mosaic|[xyz]+", mode or "x"):
        return _through_nilearn(volume, axes, style, options)
    seen = volume if focus is None else UprightVolume.of(*space.as_volume(focus) or voxels)
    cuts, background = choose_cuts(seen, mode, options.get("cut_coords")), options.get("bg_img")
    if not isinstance(background, UprightVolume):
        background = (
            None if background is None or background is False else background_of(background)
        )
    return show_slices(volume, cuts, axes, style | {"alpha": options.get("alpha")}, background)


def background_of(img: Images) -> UprightVolume:
    source = open_sources(img, None)[0]
    if (voxels := source.space.as_volume(source.first_map())) is None:
        raise ValueError(f"{source.name} cannot be a background. Pass an anatomical volume.")
    return UprightVolume.of(*voxels)


def shows_anatomy(mean: Array) -> bool:
    """Whether a mean image is of raw intensities, and not of maps or z-scores around zero."""
    return bool(-mean.min() < 0.3 * mean.max())


def _through_nilearn(
    volume: UprightVolume, axes: Axes, style: Params, options: Params
) -> list[AxesImage]:
    """For the options that only its ``plot_img`` has."""
    from nilearn.plotting import plot_img  # slow to import

    plain = {"draw_cross": False, "black_bg": False, "colorbar": False, "threshold": 1e-30}
    if isinstance(background := options.get("bg_img"), UprightVolume):
        options = options | {"bg_img": nibabel.Nifti1Image(background.values, background.affine)}
    image = nibabel.Nifti1Image(volume.values.astype(np.float32), volume.affine)
    display = plot_img(
        image, axes=axes, resampling_interpolation="nearest", **plain | style | options
    )
    drawn = (cut.ax.images[-1] for cut in display.axes.values() if cut.ax.images)
    return [image for image in drawn if image.get_clim() == (style["vmin"], style["vmax"])]
