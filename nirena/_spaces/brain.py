"""Tell the brain from the dark air around it, with the result of nilearn's EPI mask."""

import numpy as np
from scipy import ndimage

from .._core.kernels import Array

_ONE_VOXEL_FWHM = 1 / np.sqrt(8 * np.log(2))


def brain_in(mean: Array, candidates: Array) -> Array:
    lowest, dark, bright = np.percentile(mean[candidates], [1, 20, 95])
    if lowest < 0 or dark > 0.2 * bright:
        return candidates
    thick = min(mean.shape) > 12  # eroding would erase a slab of a few slices
    mean = ndimage.gaussian_filter(mean, _ONE_VOXEL_FWHM) if thick else mean
    # Air and brain part at the widest gap in the middle of the sorted intensities.
    middle = np.sort(mean, axis=None)[int(0.2 * mean.size) : int(0.85 * mean.size) + 1]
    gap = np.diff(middle).argmax()
    brain = mean >= middle[gap : gap + 2].mean()
    pieces = ndimage.label(ndimage.binary_erosion(brain, iterations=2) if thick else brain)[0]
    if not pieces.any():
        return candidates
    brain = pieces == np.bincount(pieces[pieces > 0]).argmax()
    if thick:
        brain = ndimage.binary_erosion(ndimage.binary_dilation(brain, iterations=4), iterations=2)
    return brain & candidates if (brain & candidates).any() else candidates
