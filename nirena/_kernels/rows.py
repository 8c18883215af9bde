"""Signals with one contiguous row for each feature, and arithmetic on pointers to such rows."""

import numpy as np
from numpy.typing import DTypeLike

from .compiling import Array, helper, kernel, read_only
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
from .threads import spread

_PANEL = 1024  # features that are transposed at a time
_NARROW_PANEL = 16
_CACHED_BYTES = 2**21
_CACHE_LINE = 64  # bytes
_VALUES_PER_LINE = 16  # of float32
_MAX_FETCHED = 256  # values
# About a line of the grid further on, in each array, is wanted next.
_SOURCES_AHEAD = 96
_TARGETS_AHEAD = 64
_ROWS_AHEAD = 8


def transposed(X: Array, spare: Array | None = None) -> Array:
    """``X.T`` in C order. No copy if X is Fortran-ordered; otherwise in ``spare``, if given."""
    if X.flags.f_contiguous:
        return X.T
    rows = aligned(X.shape[::-1], X.dtype) if spare is None else spare
    transpose_into(rows, X)
    return rows


def transpose_into(rows: Array, X: Array) -> None:
    """``rows[:] = X.T``, where each row is contiguous and of the same float type."""
    # From a source that is in the cache, it pays to write only a few rows at a time.
    panel = _NARROW_PANEL if X.nbytes <= _CACHED_BYTES else _PANEL
    spread(_transpose, len(rows), read_only(np.ascontiguousarray(X)), rows, panel)


def transpose_cells(cells: Array) -> Array:
    """C-ordered (a, b, width) as (b, a, width), in the same memory."""
    n_rows, n_columns, width = cells.shape
    spread(_transpose_parts, width, cells.reshape(-1, width), n_rows, grain=256)
    return cells.reshape(n_columns, n_rows, width)


def _transpose_parts(start: int, stop: int, cells: Array, n_rows: int) -> None:
    """A cycle is serial, so each thread moves its own part of every cell."""
    is_placed = np.zeros(len(cells), bool)
    spare = np.empty((1, stop - start), cells.dtype)
    _follow_cycles(cells[:, start:stop], n_rows, is_placed, spare)


@kernel
def _follow_cycles(cells: Array, n_rows: int, is_placed: Array, spare: Array) -> None:
    """Fill each place from the one that it is to hold, until the cycle is back at its start."""
    n_columns = len(cells) // n_rows
    for start in range(len(cells)):
        if is_placed[start]:
            continue
        _copy(row(spare, 0), row(cells, start), cells.shape[1])
        place = start
        while not is_placed[place]:
            is_placed[place] = True
            source = place % n_rows * n_columns + place // n_rows
            fetch(row(cells, source % n_rows * n_columns + source // n_rows), cells.shape[1])
            values = row(spare, 0) if source == start else row(cells, source)
            _copy(row(cells, place), values, cells.shape[1])
            place = source


@helper
def _copy(target: Pointer, source: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@kernel
def gather(volumes: Array, sources: Array, targets: Array, out: Array) -> None:
    """``out[:, targets] = volumes[:, sources]``, for contiguous rows and with no bounds checked."""
    for sample in range(len(volumes)):
        volume = row(volumes, sample)
        masked = row(out, sample)
        for voxel in range(len(sources)):
            prefetch(volume, sources[voxel] + _SOURCES_AHEAD)
            prefetch(masked, targets[voxel] + _TARGETS_AHEAD)
            masked[targets[voxel]] = volume[sources[voxel]]


def take_rows(table: Array, indices: Array) -> Array:
    """``table[indices]``, for contiguous rows of any type and with no bounds checked.

    Unlike numpy it fetches ahead, which counts where each row lies in another page of a file.
    """
    taken = np.empty((len(indices), table.shape[1]), table.dtype)
    _take_rows(read_only(table.view(np.uint8)), indices, taken.view(np.uint8))
    return taken


@kernel
def _take_rows(table: Array, indices: Array, out: Array) -> None:
    n_bytes = table.shape[1]
    for position in range(len(indices)):
        upcoming = row(table, indices[min(position + _ROWS_AHEAD, len(indices) - 1)])
        for byte in range(0, n_bytes + _CACHE_LINE - 1, _CACHE_LINE):
            prefetch(upcoming, byte)
        _copy(row(out, position), row(table, indices[position]), n_bytes)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An empty array that starts on a cache line, so that fewer vector loads straddle two."""
    n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + n_bytes].view(dtype).reshape(shape)


@kernel
def _transpose(start: int, stop: int, X: Array, rows: Array, panel: int) -> None:
    """Write columns start to stop of C-ordered X to ``rows[start:stop]``, in tiles of 8 x 8.

    The last tile of each axis overlaps the one before it, in place of a scalar tail. No tile
    reaches outside its panel, so threads never write the same row.
    """
    n_samples = len(X)
    for panel_start in range(start, stop, panel):
        panel_stop = min(panel_start + panel, stop)
        if min(n_samples, panel_stop - panel_start) < LANES:
            for feature in range(panel_start, panel_stop):
                for sample in range(n_samples):
                    rows[feature, sample] = X[sample, feature]
            continue

        for top in range(0, n_samples, LANES):
            first_sample = min(top, n_samples - LANES)
            for left in range(panel_start, panel_stop, LANES):
                first_feature = min(left, panel_stop - LANES)
                tile = columns(X, first_sample, first_feature)
                for column in range(LANES):
                    store(row(rows, first_feature + column), first_sample, tile[column])


@helper
def squared_distance(a: Pointer, b: Pointer, n_samples: int) -> float:
    """The squared distance of two rows, in their precision and in a fixed order of additions.

    Differences are taken directly: |a|² + |b|² - 2ab loses everything at BOLD's offset. Even and
    odd vectors have their own sums, so that one addition need not wait for the other.
    """
    even_sums = zeros(a)
    odd_sums = zeros(a)
    sample = 0
    while sample + 2 * LANES <= n_samples:
        differences = subtract(load(a, sample), load(b, sample))
        even_sums = add(even_sums, square(differences))
        differences = subtract(load(a, sample + LANES), load(b, sample + LANES))
        odd_sums = add(odd_sums, square(differences))
        sample += 2 * LANES
    if sample + LANES <= n_samples:
        differences = subtract(load(a, sample), load(b, sample))
        even_sums = add(even_sums, square(differences))
        sample += LANES

    total = add_lanes(add(even_sums, odd_sums))
    while sample < n_samples:
        difference = a[sample] - b[sample]
        total += difference * difference
        sample += 1
    return total


@helper
def blend(out: Pointer, a: Pointer, b: Pointer, n_samples: int, share: float) -> None:
    """``out = a + share * (b - a)``, which leaves equal rows exactly equal. out may be a or b."""
    n_in_vectors = n_samples - n_samples % LANES
    for sample in range(0, n_in_vectors, LANES):
        differences = subtract(load(b, sample), load(a, sample))
        steps = scale(differences, share, out)
        store(out, sample, add(load(a, sample), steps))
    for sample in range(n_in_vectors, n_samples):
        out[sample] = a[sample] + share * (b[sample] - a[sample])


@helper
def fetch(signal: Pointer, n_samples: int) -> None:
    """Start loading a row that is needed soon. The processor follows long rows by itself."""
    # A row may begin inside a cache line, and so end in one more.
    stop = min(n_samples, _MAX_FETCHED) + _VALUES_PER_LINE - 1
    for sample in range(0, stop, _VALUES_PER_LINE):
        prefetch(signal, sample)
