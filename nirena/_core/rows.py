"""Signals with one contiguous row for each feature, and arithmetic on pointers to such rows."""

import numpy as np
from numpy.typing import DTypeLike

from .kernels import Array, frozen, helper, kernel, spread
from .simd import (
    LANES,
    Pointer,
    add,
    add_lanes,
    columns,
    load,
    prefetch,
    row,
    scale,
    square,
    store,
    subtract,
    zeros,
)

_PANEL = 1024


def transposed(X: Array) -> Array:
    """``X.T`` in C order; no copy if X is Fortran-ordered."""
    if X.flags.f_contiguous:
        return X.T
    rows = aligned(X.shape[::-1], X.dtype)
    transpose_into(rows, X)
    return rows


def transpose_into(rows: Array, X: Array) -> None:
    """``rows[:] = X.T``, where each row is contiguous and of the same float type."""
    spread(_transpose, len(rows), frozen(np.ascontiguousarray(X)), rows)


@kernel
def gather(volumes: Array, sources: Array, targets: Array, out: Array) -> None:
    """``out[:, targets] = volumes[:, sources]``"""
    for t in range(len(volumes)):
        volume, masked = row(volumes, t), row(out, t)
        for k in range(len(sources)):
            # About a line of the grid further on, in each array, is wanted next.
            prefetch(volume, sources[k] + 96)
            prefetch(masked, targets[k] + 64)
            masked[targets[k]] = volume[sources[k]]


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An empty array that starts on a cache line, so that fewer vector loads straddle two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


@kernel
def _transpose(start: int, stop: int, X: Array, rows: Array) -> None:
    n = len(X)
    for low in range(start, stop, _PANEL):
        high = min(low + _PANEL, stop)
        if min(n, high - low) < LANES:
            for j in range(low, high):
                for t in range(n):
                    rows[j, t] = X[t, j]
            continue
        # The last tile of each axis overlaps the one before it, in place of a scalar tail.
        for top in range(0, n, LANES):
            t = min(top, n - LANES)
            for left in range(low, high, LANES):
                j = min(left, high - LANES)
                tile = columns(X, t, j)
                for c in range(LANES):
                    store(row(rows, j + c), t, tile[c])


@helper
def distance(a: Pointer, b: Pointer, n: int) -> float:
    """Squared distance of two rows of length n.

    Differences are taken directly: |a|² + |b|² - 2ab loses everything at BOLD's offset.
    """
    even, odd, t = zeros(a), zeros(a), 0
    while t + 2 * LANES <= n:
        even = add(even, square(subtract(load(a, t), load(b, t))))
        odd = add(odd, square(subtract(load(a, t + LANES), load(b, t + LANES))))
        t += 2 * LANES
    if t + LANES <= n:
        even = add(even, square(subtract(load(a, t), load(b, t))))
        t += LANES
    total = add_lanes(add(even, odd))
    while t < n:
        total += (a[t] - b[t]) * (a[t] - b[t])
        t += 1
    return total


@helper
def blend(out: Pointer, a: Pointer, b: Pointer, n: int, share: float) -> None:
    """``out = a + share * (b - a)``, which leaves equal rows exactly equal. out may be a or b."""
    for t in range(0, n - n % LANES, LANES):
        step = scale(subtract(load(b, t), load(a, t)), share, out)
        store(out, t, add(load(a, t), step))
    for t in range(n - n % LANES, n):
        out[t] = a[t] + share * (b[t] - a[t])


@helper
def fetch(a: Pointer, n: int) -> None:
    """Start loading a row that is needed soon. The processor follows long rows by itself."""
    for t in range(0, min(n, 256) + 15, 16):
        prefetch(a, t)
