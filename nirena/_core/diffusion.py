"""Average each signal with those of its neighbours in the graph."""

from math import ceil

from .kernels import Array, kernel, spread
from .rows import aligned, transpose_into
from .simd import LANES, add, load, row, scale, store, subtract, zeros

_PANEL = 32  # samples at a time, so that the two working copies stay small


def diffused(X: Array, bounds: Array, neighbors: Array, steps: float) -> Array:
    """The rows of ``X.T`` after ``steps`` times taking half of the neighbours' mean."""
    n_passes, p = ceil(steps), X.shape[1]
    share = X.dtype.type(0.5 * steps / n_passes)
    out = aligned((p, len(X)), X.dtype)
    panels = aligned((2, p, min(_PANEL, LANES * ceil(len(X) / LANES))), X.dtype)
    for top in range(0, len(X), _PANEL):
        samples, (source, target) = X[top : top + _PANEL], panels
        source[:, len(samples) :] = 0
        if X.flags.c_contiguous:
            transpose_into(source, samples)
        else:
            spread(_copy, p, samples.T, source[:, : len(samples)])
        for _ in range(n_passes):
            spread(_diffuse, p, source, bounds, neighbors, share, target)
            source, target = target, source
        spread(_copy, p, source[:, : len(samples)], out[:, top : top + _PANEL])
    return out


def _copy(start: int, stop: int, source: Array, target: Array) -> None:
    target[start:stop] = source[start:stop]


@kernel
def _diffuse(
    start: int, stop: int, rows: Array, bounds: Array, neighbors: Array, share: float, out: Array
) -> None:
    """Sums differences, which leaves a constant region exactly constant."""
    for i in range(start, stop):
        weight = share / max(1, bounds[i + 1] - bounds[i])
        for t in range(0, rows.shape[1], LANES):
            own, pull = load(row(rows, i), t), zeros(rows)
            for e in range(bounds[i], bounds[i + 1]):
                pull = add(pull, subtract(load(row(rows, neighbors[e]), t), own))
            store(row(out, i), t, add(own, scale(pull, weight, rows)))
