"""What happens along time to each feature of a run before anything is learned from it."""

from collections.abc import Callable

import numpy as np

from .._core.kernels import Array
from .._core.zscore import zscore
from .cleaning import Cleaning
from .runs import Run


def preparation(cleaning: Cleaning, run: Run, scaled: bool) -> Callable[[Array], Array]:
    """A function from raw (volumes, some features) to cleaned and perhaps z-scored ones."""
    if not scaled:
        return lambda signals: cleaning.apply(without_gaps(signals), run)
    operator = cleaning.operator(run)
    clean = None if operator is None else _multiplier(operator, run)

    def prepare(signals: Array) -> Array:
        scores, means, _ = zscore(signals, scale=clean is None)
        if not np.isfinite(means).all():
            scores = zscore(without_gaps(signals), scale=clean is None)[0]
        return scores if clean is None else zscore(clean(scores))[0]

    return prepare


def without_gaps(signals: Array) -> Array:
    """NaN and infinity become the mean of the rest of their column, or 0."""
    valid = np.isfinite(signals)
    if valid.all():
        return signals
    means = np.where(valid, signals, 0).sum(axis=0, dtype=float) / np.maximum(valid.sum(axis=0), 1)
    return np.where(valid, signals, means.astype(signals.dtype))


def _multiplier(operator: Array, run: Run) -> Callable[[Array], Array]:
    """Without a filter, cleaning keeps some volumes and removes a few directions: far cheaper."""
    kept = np.arange(run.n_volumes) if run.sample_mask is None else run.sample_mask
    rank = 2 + (0 if run.confounds is None else run.confounds.shape[1])
    if len(kept) == len(operator) > 4 * rank:
        removed = np.eye(run.n_volumes)[kept] - operator
        probe = np.random.default_rng(0).standard_normal((run.n_volumes, rank + 4))
        basis = np.linalg.qr(removed @ probe)[0]
        loadings = basis.T @ removed
        if np.abs(removed - basis @ loadings).max() < 1e-6:
            left, right = basis.astype(np.float32), loadings.astype(np.float32)
            rows = slice(None) if run.sample_mask is None else kept
            return lambda signals: signals[rows] - left @ (right @ signals)
    return lambda signals: operator @ signals
