"""Average each signal with those of its neighbours in the graph."""

from math import ceil

from .kernels import Array, kernel
from .rows import aligned, transpose_into
from .simd import LANES, add, load, row, scale, store, subtract, zeros
from .threads import spread

_PANEL = 32  # samples at a time, so that the two working copies stay small


def diffused(
    X: Array, bounds: Array, neighbors: Array, steps: float, out: Array | None = None
) -> Array:
    """Smoothed signals (n_features, n_samples), from X (n_samples, n_features).

    One step moves each signal half of the way to its neighbours' mean. A fractional number of
    steps is made in passes that each go a little less far.
    """
    n_samples, n_features = X.shape
    n_passes = ceil(steps)
    share = X.dtype.type(0.5 * steps / n_passes)

    if out is None:
        out = aligned((n_features, n_samples), X.dtype)
    panel_width = min(_PANEL, LANES * ceil(n_samples / LANES))
    panels = aligned((2, n_features, panel_width), X.dtype)
    for top in range(0, n_samples, _PANEL):
        samples = X[top : top + _PANEL]
        source, target = panels
        source[:, len(samples) :] = 0
        if X.flags.c_contiguous:
            transpose_into(source, samples)
        else:
            spread(_copy, n_features, samples.T, source[:, : len(samples)])

        for _ in range(n_passes):
            spread(_diffuse, n_features, source, bounds, neighbors, share, target)
            source, target = target, source
        spread(_copy, n_features, source[:, : len(samples)], out[:, top : top + _PANEL])
    return out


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
