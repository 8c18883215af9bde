"""nilearn's high-variance confounds, from two passes over a run and without holding it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from .._core.kernels import Array, kernel, read_only
from .._core.simd import row
from .._core.threads import spread_chunks
from .timeline import Timeline

N_COMPONENTS = 5
_PERCENTILE = 98
_CHUNK = 2**14


def high_variance_confounds(
    read: Callable[[], Iterator[Array]], timeline: Timeline
) -> pd.DataFrame:
    """The leading components of the most variable features. Each joined run has its own."""
    confounds = np.zeros((timeline.n_volumes, N_COMPONENTS))
    for is_own in timeline.parts():
        is_wanted = timeline.is_kept & is_own
        components = _components(partial(_wanted_volumes, read, is_wanted), is_wanted.sum())
        confounds[is_wanted, : components.shape[1]] = components
    return pd.DataFrame(confounds)


def _components(read: Callable[[], Iterator[Array]], n_volumes: int) -> Array:
    trend = np.linspace(-1, 1, n_volumes)
    trend /= np.linalg.norm(trend)
    variances = _detrended_variances(read(), trend)
    noisiest = np.flatnonzero(variances > np.percentile(variances, _PERCENTILE))

    series = np.concatenate([block.take(noisiest, axis=1) for block in read()])
    series = np.nan_to_num(series, copy=False, posinf=0, neginf=0).astype(float)
    series -= series.mean(axis=0)
    series -= np.outer(trend, trend @ series)
    if n_volumes <= len(noisiest):
        vectors = np.linalg.eigh(series @ series.T)[1][:, ::-1]
    else:
        vectors = np.linalg.svd(series, full_matrices=False)[0]
    return vectors[:, :N_COMPONENTS]


def _wanted_volumes(read: Callable[[], Iterator[Array]], is_wanted: Array) -> Iterator[Array]:
    start = 0
    for block in read():
        flags = is_wanted[start : start + len(block)]
        start += len(block)
        if flags.all():
            yield block
        elif flags.any():
            yield block[flags]


def _detrended_variances(blocks: Iterator[Array], trend: Array) -> Array:
    """Each feature's sum of squares about its straight line."""
    n_seen = 0
    for block in blocks:
        if not n_seen:
            sums = np.zeros((4, block.shape[1]))
            sums[0] = np.nan_to_num(block[0], posinf=0, neginf=0)
        # The sums are eight times a volume's size, so a piece of them serves several volumes.
        batch = [block, *islice(blocks, 8 // len(block))]
        spread_chunks(partial(_add, batch, trend[n_seen:], sums), block.shape[1], _CHUNK, grain=8)
        n_seen += sum(map(len, batch))
    _, plain, sloped, squared = sums
    return np.asarray(squared - plain**2 / n_seen - sloped**2)


def _add(blocks: list[Array], trend: Array, sums: Array, span: slice) -> None:
    """Add the ``span`` of these blocks' features to ``sums``."""
    for block in blocks:
        start, stop, _ = span.indices(block.shape[1])
        _accumulate(start, stop, read_only(block), trend, sums)
        trend = trend[len(block) :]


@kernel
def _accumulate(start: int, stop: int, block: Array, trend: Array, sums: Array) -> None:
    """``sums[0]`` is an offset to shed. The other rows add values, values x trend, and squares."""
    offsets = row(sums, 0)
    plain = row(sums, 1)
    sloped = row(sums, 2)
    squared = row(sums, 3)
    for low in range(start, stop, 1024):
        for t in range(len(block)):
            values = row(block, t)
            slope = trend[t]
            for j in range(low, min(low + 1024, stop)):
                step = (values[j] if np.isfinite(values[j]) else 0) - offsets[j]
                plain[j] += step
                sloped[j] += step * slope
                squared[j] += step * step
