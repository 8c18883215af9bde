"""The paper's simulated signal."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import gaussian_filter

from .._arguments.checks import check_count
from .._arguments.types import ArrayMask
from .._kernels.compiling import Array
from .._parcels.array_graph import read_mask


def make_smooth_volumes(
    n_samples: int = 100,
    shape: tuple[int, ...] = (50, 50, 50),
    *,
    mask_img: ArrayMask | None = None,
    fwhm: float = 8,
    snr: float = 2.06,
    random_state: int | np.random.Generator | None = None,
) -> tuple[Array, Array]:
    """Smooth random signals of unit variance, and their copy with white noise.

    Both are float32 (samples, features): the cells of ``shape``, or of ``mask_img`` if given, in C
    order. ``fwhm`` is in voxels and ``snr`` in decibels.
    """
    check_count("n_samples", n_samples)
    mask, _ = read_mask(np.ones(shape, bool) if mask_img is None else mask_img, None)
    rng = np.random.default_rng(random_state)

    sigma = fwhm / np.sqrt(8 * np.log(2))
    signals = np.empty((n_samples, np.count_nonzero(mask)), np.float32)
    for signal in signals:
        # Wrapping keeps the variance the same at the edges.
        field = gaussian_filter(rng.standard_normal(mask.shape, np.float32), sigma, mode="wrap")
        signal[:] = field[mask]
    variance = np.einsum("ij,ij->i", signals, signals).mean() / signals.shape[1]
    signals /= np.sqrt(variance)

    noise_deviation = 10 ** (-snr / 20)
    noisy = rng.standard_normal(signals.shape, np.float32)
    noisy *= noise_deviation
    noisy += signals
    return signals, noisy
