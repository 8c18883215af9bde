"""nilearn's high-variance confounds, from two passes over a run and without holding it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from .._kernels.compiling import Array, kernel, read_only
from .._kernels.simd import row
from .._kernels.threads import spread_chunks
from .timeline import Timeline

N_COMPONENTS = 5
_PERCENTILE = 98
_CHUNK = 2**14
_VOLUMES_PER_BATCH = 8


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
    variances = _residual_sums_of_squares(read(), trend)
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


def _residual_sums_of_squares(blocks: Iterator[Array], trend: Array) -> Array:
    """Of each feature about its straight line. ``trend`` has mean 0 and norm 1."""
    n_seen = 0
    for block in blocks:
        if not n_seen:
            baseline = np.nan_to_num(block[0], posinf=0, neginf=0).astype(float)
            sums = np.zeros((3, block.shape[1]))
        # Further blocks come from the same iterator, so that a chunk of the sums stays in cache.
        batch = [block, *islice(blocks, _VOLUMES_PER_BATCH // len(block))]
        add = partial(_add, batch, trend[n_seen:], baseline, sums)
        spread_chunks(add, block.shape[1], _CHUNK, grain=8)
        n_seen += sum(map(len, batch))
    sum_x, sum_xt, sum_xx = sums
    return np.asarray(sum_xx - sum_x**2 / n_seen - sum_xt**2)


def _add(blocks: list[Array], trend: Array, baseline: Array, sums: Array, span: slice) -> None:
    """Add the ``span`` of these blocks' features to ``sums``."""
    for block in blocks:
        start, stop, _ = span.indices(block.shape[1])
        _accumulate(start, stop, read_only(block), trend, baseline, sums)
        trend = trend[len(block) :]


@kernel
def _accumulate(
    start: int, stop: int, block: Array, trend: Array, baseline: Array, sums: Array
) -> None:
    """Add x, x times the trend, and x squared to the rows of ``sums``, in place.

    x is a value less its ``baseline``, so that BOLD's large offset cancels before it is squared.
    """
    levels = row(baseline, 0)
    sum_x = row(sums, 0)
    sum_xt = row(sums, 1)
    sum_xx = row(sums, 2)
    for low in range(start, stop, 1024):
        for t in range(len(block)):
            values = row(block, t)
            slope = trend[t]
            for j in range(low, min(low + 1024, stop)):
                x = (values[j] if np.isfinite(values[j]) else 0) - levels[j]
                sum_x[j] += x
                sum_xt[j] += x * slope
                sum_xx[j] += x * x
