"""Draw one map of any space: on the cortex if it has one, and otherwise on slices."""

import re

import nibabel
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from .._arguments.settings import Params
from .._arguments.types import Images
from .._kernels.compiling import Array
from .._spaces import Space, open_sources
from .hemispheres import show_hemispheres
from .slices import UprightVolume, choose_cuts, show_slices

_SLICE_OPTIONS = {"bg_img", "cut_coords", "display_mode", "alpha"}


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
    voxels = None if cortex else space.as_volume(values)
    if voxels is None:
        return show_hemispheres(cortex, axes, style, options)

    volume = UprightVolume.of(*voxels)
    if _needs_nilearn(options):
        return _show_through_nilearn(volume, axes, style, options)

    focus_volume = volume
    if focus is not None:
        focus_voxels = space.as_volume(focus) or voxels
        focus_volume = UprightVolume.of(*focus_voxels)
    cuts = choose_cuts(focus_volume, options.get("display_mode"), options.get("cut_coords"))

    background = _background_option(options)
    style = style | {"alpha": options.get("alpha")}
    return show_slices(volume, cuts, axes, style, background)


def _needs_nilearn(options: Params) -> bool:
    """Whether there is an option, or a display mode, that only nilearn's ``plot_img`` has."""
    if set(options) - _SLICE_OPTIONS:
        return True
    mode = options.get("display_mode")
    if not mode:
        return False
    return not re.fullmatch("ortho|mosaic|[xyz]+", mode)


def _background_option(options: Params) -> UprightVolume | None:
    bg_img = options.get("bg_img")
    if bg_img is None or bg_img is False:
        return None
    if isinstance(bg_img, UprightVolume):
        return bg_img
    return background_of(bg_img)


def background_of(img: Images) -> UprightVolume:
    """The first volume of an image, to draw slices on."""
    source = open_sources(img, None)[0]
    voxels = source.space.as_volume(source.first_map())
    if voxels is None:
        raise ValueError(f"{source.name} cannot be a background. Pass an anatomical volume.")
    return UprightVolume.of(*voxels)


def shows_anatomy(mean: Array) -> bool:
    """Whether a mean image is of raw intensities, and not of maps or z-scores around zero."""
    return bool(-mean.min() < 0.3 * mean.max())


def _show_through_nilearn(
    volume: UprightVolume, axes: Axes, style: Params, options: Params
) -> list[AxesImage]:
    """Draw with nilearn's ``plot_img``, and return the images that hold the values."""
    from nilearn.plotting import plot_img  # slow to import

    defaults = {"draw_cross": False, "black_bg": False, "colorbar": False, "threshold": 1e-30}
    arguments = defaults | style | options
    background = options.get("bg_img")
    if isinstance(background, UprightVolume):
        arguments["bg_img"] = nibabel.Nifti1Image(background.values, background.affine)

    img = nibabel.Nifti1Image(volume.values.astype(np.float32), volume.affine)
    display = plot_img(img, axes=axes, resampling_interpolation="nearest", **arguments)

    # On a slice without values the top image is the background, which has other limits.
    top_images = [cut.ax.images[-1] for cut in display.axes.values() if cut.ax.images]
    limits = (style["vmin"], style["vmax"])
    return [image for image in top_images if image.get_clim() == limits]
