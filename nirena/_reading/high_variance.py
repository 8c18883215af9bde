"""nilearn's high-variance confounds, from two passes over a run and without holding it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from .._core.kernels import Array, frozen, kernel, spread_chunks
from .._core.simd import row
from .timeline import Timeline

N_COMPONENTS = 5
_PERCENTILE = 98
_CHUNK = 2**14


def high_variance_confounds(
    read: Callable[[], Iterator[Array]], timeline: Timeline
) -> pd.DataFrame:
    """The leading components of the most variable features. Each joined run has its own."""
    confounds = np.zeros((timeline.n_volumes, N_COMPONENTS))
    for own in timeline.parts():
        wanted = timeline.is_kept & own
        trend = np.linspace(-1, 1, n := wanted.sum())
        trend /= np.linalg.norm(trend)
        variances = _variances(_rows(read(), wanted), trend)
        chosen = np.flatnonzero(variances > np.percentile(variances, _PERCENTILE))
        series = np.concatenate([block.take(chosen, axis=1) for block in _rows(read(), wanted)])
        series = np.nan_to_num(series, copy=False, posinf=0, neginf=0).astype(float)
        series -= series.mean(axis=0)
        series -= np.outer(trend, trend @ series)
        if n <= len(chosen):
            vectors = np.linalg.eigh(series @ series.T)[1][:, ::-1]
        else:
            vectors = np.linalg.svd(series, full_matrices=False)[0]
        confounds[wanted, : min(N_COMPONENTS, vectors.shape[1])] = vectors[:, :N_COMPONENTS]
    return pd.DataFrame(confounds)


def _rows(blocks: Iterator[Array], wanted: Array) -> Iterator[Array]:
    start = 0
    for block in blocks:
        chosen, start = wanted[start : start + len(block)], start + len(block)
        if chosen.any():
            yield block if chosen.all() else block[chosen]


def _variances(blocks: Iterator[Array], trend: Array) -> Array:
    """Each feature's sum of squares about its straight line."""
    start = 0
    for first in blocks:
        if not start:
            sums = np.zeros((4, first.shape[1]))
            sums[0] = np.nan_to_num(first[0], posinf=0, neginf=0)
        # The sums are eight times a volume's size, so a piece of them serves several volumes.
        group = [first, *islice(blocks, 8 // len(first))]
        spread_chunks(partial(_add, group, trend[start:], sums), first.shape[1], _CHUNK, grain=8)
        start += sum(map(len, group))
    _, plain, sloped, squared = sums
    return np.asarray(squared - plain**2 / start - sloped**2)


def _add(blocks: list[Array], trend: Array, sums: Array, span: slice) -> None:
    for block in blocks:
        _accumulate(*span.indices(block.shape[1])[:2], frozen(block), trend, sums)
        trend = trend[len(block) :]


@kernel
def _accumulate(start: int, stop: int, block: Array, trend: Array, sums: Array) -> None:
    """``sums[0]`` is an offset to shed. The other rows add values, values x trend, and squares."""
    offsets, plain, sloped, squared = row(sums, 0), row(sums, 1), row(sums, 2), row(sums, 3)
    for low in range(start, stop, 1024):
        for t in range(len(block)):
            values, slope = row(block, t), trend[t]
            for j in range(low, min(low + 1024, stop)):
                step = (values[j] if np.isfinite(values[j]) else 0) - offsets[j]
                plain[j] += step
                sloped[j] += step * slope
                squared[j] += step * step
