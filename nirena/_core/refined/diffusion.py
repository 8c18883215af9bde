"""Average each signal with those of its neighbours in the graph."""

from math import ceil

import numpy as np

from ..._kernels.compiling import Array, kernel
from ..._kernels.rows import aligned, fetch, transpose_into
from ..._kernels.simd import LANES, add, load, row, scale, store, subtract, zeros
from ..._kernels.threads import spread

_PANEL = 16  # samples at a time, so that the two working copies stay small
_FEATURES_AHEAD = 16


def diffused(
    X: Array, bounds: Array, neighbors: Array, steps: float, out: Array | None = None
) -> Array:
    """Smoothed signals (n_features, n_samples), from X (n_samples, n_features).

    One step moves each signal half of the way to its neighbours' mean. A fractional number of
    steps is made in passes that each go a little less far.
    """
    n_samples, n_features = X.shape
    if out is None:
        out = aligned((n_features, n_samples), X.dtype)
    if n_samples < LANES:
        padded = np.pad(X, [(0, LANES - n_samples), (0, 0)])
        out[:] = diffused(padded, bounds, neighbors, steps)[:, :n_samples]
        return out

    n_passes = ceil(steps)
    share = X.dtype.type(0.5 * steps / n_passes)
    work = aligned((2, n_features * min(_PANEL, n_samples)), X.dtype)
    for panel in _panels(n_samples):
        samples = X[panel]
        source, spare = work[:, : samples.size].reshape(2, n_features, -1)
        if X.flags.c_contiguous:
            transpose_into(source, samples)
        else:
            spread(_copy, n_features, samples.T, source)

        for _ in range(n_passes - 1):
            spread(_diffuse, n_features, source, bounds, neighbors, share, spare)
            source, spare = spare, source
        spread(_diffuse, n_features, source, bounds, neighbors, share, out[:, panel])
    return out


def _panels(n_samples: int) -> list[slice]:
    """Slices of whole vectors that cover the samples. The last may overlap the one before it."""
    n_in_vectors = n_samples - n_samples % LANES
    tops = range(0, n_in_vectors, _PANEL)
    panels = [slice(top, min(top + _PANEL, n_in_vectors)) for top in tops]
    if n_in_vectors < n_samples:
        panels.append(slice(n_samples - LANES, n_samples))
    return panels


def _copy(start: int, stop: int, source: Array, target: Array) -> None:
    target[start:stop] = source[start:stop]


@kernel
def _diffuse(
    start: int, stop: int, rows: Array, bounds: Array, neighbors: Array, share: float, out: Array
) -> None:
    """Write one pass over ``rows`` to ``out[start:stop]``, which must be another array.

    Both are (n_features, a multiple of eight). Summing differences leaves a constant region
    exactly constant.
    """
    for feature in range(start, stop):
        fetch(row(out, feature + _FEATURES_AHEAD), rows.shape[1])
        n_neighbors = bounds[feature + 1] - bounds[feature]
        weight = share / max(1, n_neighbors)
        for sample in range(0, rows.shape[1], LANES):
            signal = load(row(rows, feature), sample)
            pull = zeros(rows)
            for edge in range(bounds[feature], bounds[feature + 1]):
                neighbor_signal = load(row(rows, neighbors[edge]), sample)
                pull = add(pull, subtract(neighbor_signal, signal))
            smoothed = add(signal, scale(pull, weight, rows))
            store(row(out, feature), sample, smoothed)
