"""Tell the brain from the dark air around it, with the result of nilearn's EPI mask."""

import numpy as np
from scipy import ndimage

from ..._kernels.compiling import Array

_ONE_VOXEL_FWHM = 1 / np.sqrt(8 * np.log(2))  # as a sigma
_MAX_AIR_BRIGHTNESS = 0.2  # as a share of the brain's
_MAX_SLAB_SLICES = 12  # eroding would erase a slab of so few slices
_LOWER_CUTOFF = 0.2  # as in nilearn's compute_epi_mask
_UPPER_CUTOFF = 0.85


def brain_in(mean: Array, candidates: Array) -> Array:
    """The mask of those candidates that are brain, or of all if the mean image shows no air.

    All three arrays have the shape (x, y, z).
    """
    if not _shows_air(mean[candidates]):
        return candidates

    is_slab = min(mean.shape) <= _MAX_SLAB_SLICES
    if not is_slab:
        mean = ndimage.gaussian_filter(mean, _ONE_VOXEL_FWHM)
    bright = mean >= _air_threshold(mean)
    if not is_slab:
        bright = ndimage.binary_erosion(bright, iterations=2)

    pieces, n_pieces = ndimage.label(bright)
    if not n_pieces:
        return candidates
    largest_piece = np.bincount(pieces[pieces > 0]).argmax()
    brain = pieces == largest_piece

    if not is_slab:
        brain = ndimage.binary_dilation(brain, iterations=4)
        brain = ndimage.binary_erosion(brain, iterations=2)

    brain = brain & candidates
    return brain if brain.any() else candidates


def _shows_air(intensities: Array) -> bool:
    """Whether they look like raw scanner data: not negative, and dark in a good part."""
    lowest, dark, bright = np.percentile(intensities, [1, 20, 95])
    return not (lowest < 0 or dark > _MAX_AIR_BRIGHTNESS * bright)


def _air_threshold(mean: Array) -> float:
    """The intensity at the widest gap in the middle of the sorted intensities."""
    start = int(_LOWER_CUTOFF * mean.size)
    stop = int(_UPPER_CUTOFF * mean.size) + 1
    middle = np.sort(mean, axis=None)[start:stop]

    widest_gap = np.diff(middle).argmax()
    return middle[widest_gap : widest_gap + 2].mean()
