"""Cleaning along time, in the order and with the numbers of nilearn's ``signal.clean``.

Censored volumes are dropped before anything else, so nothing depends on what they hold. All that
follows is linear but for standardising, and takes memory in proportion to the run's length.
"""

from functools import cached_property

import numpy as np

from .._arguments.settings import Cleaning
from .._arguments.warning_log import warn
from .._core.kernels import Array
from .._core.zscore import zscore
from .filtering import Filter, cosine_drifts
from .high_variance import N_COMPONENTS
from .timeline import Timeline, without_gaps

_DENSE_UP_TO = 2048  # volumes, for which a filter is quicker as one matrix
_FEW_DEGREES = 15  # with fewer, chance alone gives correlations of 0.5


def count_degrees_of_freedom(cleaning: Cleaning, timeline: Timeline, name: str) -> int:
    """What is left of a run once it is cleaned. Warns if that is little."""
    parts = Cleaner(cleaning, timeline, name).degrees_of_freedom
    pending = N_COMPONENTS if cleaning.high_variance_confounds else 0  # they are found later
    left = sum(max(0, count - pending) for count in parts)
    n_kept = len(timeline.kept)
    is_cleaned = left < n_kept - 2 * len(parts)  # by more than the mean and a trend
    if is_cleaned and left < min(_FEW_DEGREES, timeline.n_volumes / 2):
        amount = f"only {left}" if left else "no"
        harm = "are mostly chance" if left else "mean nothing"
        warn(
            f"cleaning leaves {amount} degrees of freedom in the {n_kept} kept volumes of {name}, "
            f"so its correlations {harm}. Choose fewer confounds or a wider band, or leave the "
            "run out."
        )
    return left


class Cleaner:
    """Cleans one file's (volumes, columns). Each of the runs that it joins is cleaned alone."""

    def __init__(self, cleaning: Cleaning, timeline: Timeline, name: str) -> None:
        self._kept, self._standardize = timeline.kept, cleaning.standardize
        self._parts = [
            _Part(cleaning, timeline, np.flatnonzero(own), name) for own in timeline.parts()
        ]

    def signals(self, values: Array) -> Array:
        """In float64, for a few columns. A gap makes its column NaN, and spoils no other."""
        return self._join(
            [part.exact(values[part.rows], self._standardize) for part in self._parts]
        )

    def features(self, values: Array, scaled: bool) -> Array:
        """In float32, for many. Gaps take their column's mean, and ``scaled`` asks for z-scores."""
        standardize = "zscore_sample" if scaled else self._standardize
        return self._join([part.quick(values[part.rows], standardize) for part in self._parts])

    def fluctuations(self, values: Array) -> Array:
        """As ``features``, but in the data's own unit and without their mean level."""
        return self._join([part.fluctuations(values[part.rows]) for part in self._parts])

    @property
    def degrees_of_freedom(self) -> list[int]:
        """For each joined run."""
        return [part.degrees_of_freedom for part in self._parts]

    def _join(self, parts: list[Array]) -> Array:
        volumes = np.concatenate([part.kept for part in self._parts])
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if np.array_equal(volumes, self._kept):
            return joined
        order = np.argsort(volumes)
        return joined[order[np.searchsorted(volumes[order], self._kept)]]


class _Part:
    """The cleaning of one run. It is given the kept volumes, in the order of time."""

    def __init__(self, cleaning: Cleaning, timeline: Timeline, volumes: Array, name: str) -> None:
        steps = np.flatnonzero(timeline.is_kept[volumes])
        self.kept, n = volumes[steps], len(steps)
        whole = np.ptp(self.kept) + 1 == n
        self.rows = slice(self.kept[0], self.kept[-1] + 1) if whole else self.kept  # spares a copy
        self._filter = Filter.of(cleaning, timeline.t_r, steps, len(volumes), name)
        if n == 1 and (cleaning.detrend or cleaning.standardize):
            warn(f"{name} has a single volume, which is not detrended or standardised.")
        # With a filter, the trend goes before it; without, it is one more thing to regress out.
        trend = cleaning.detrend and n > 1
        self._basis = _trend(n) if trend and not self._filter else np.empty((n, 0))
        confounds = np.empty((n, 0))
        if timeline.confounds is not None:
            confounds = without_gaps(timeline.confounds.iloc[self.kept], name)
        confounds = np.c_[
            confounds, cosine_drifts(cleaning, timeline.t_r, steps, len(volumes), confounds)
        ]
        found = _basis(self._linear(confounds), confounds, cleaning.standardize_confounds)
        self._basis = np.c_[self._basis, found]
        self._idle = not self._filter and not self._basis.size
        self._level = self._linear(np.ones((n, 1)))  # what becomes of a constant
        if np.ptp(self._level) < 1e-7:  # the rest is rounding, which would pass for a signal
            self._level = np.full((n, 1), self._level.mean().round(6))
        if (rank := found.shape[1]) + trend and rank + trend + 1 >= n:
            raise ValueError(
                f"{confounds.shape[1]} confounds{' and a trend' * trend} leave no degrees of "
                f"freedom in the {n} kept volumes of {name}. Choose fewer columns "
                "(--confound-columns, or nilearn's load_confounds), or keep more volumes."
            )
        # A high-pass has taken the mean and the trend with the frequencies that it stops.
        passed = round(self._filter.band * n) if self._filter else n
        slow = 0 if self._filter and cleaning.high_pass else 1 + trend
        self.degrees_of_freedom = max(0, int(passed - slow - rank))

    def exact(self, values: Array, standardize: str | None) -> Array:
        if self._idle and (not standardize or len(values) == 1):
            return values
        broken = ~np.isfinite(values).all(axis=0)
        signals = np.where(broken, 0, values).astype(float)
        means = signals.mean(axis=0)
        signals -= means
        is_constant = ~signals.any(axis=0)
        wide = self._filter and len(signals) <= min(_DENSE_UP_TO, signals.shape[1] // 2)
        signals = (self._matrix @ signals if wide else self._linear(signals)) + self._level * means
        signals[:, is_constant] = signals[:, is_constant].mean(axis=0)
        signals = _standardized(signals, means, standardize, rounding=1e-11)
        signals[:, broken] = np.nan
        return signals.astype(values.dtype)

    def quick(self, values: Array, standardize: str | None) -> Array:
        scaled = standardize == "zscore_sample"
        if self._idle and (not standardize or len(values) == 1):
            return _filled(values)
        signals, means = self._centred(values, scale=scaled and self._idle)
        if scaled:
            return signals if self._idle else zscore(signals)[0]
        signals += self._level.astype(np.float32) * means.astype(np.float32)
        return _standardized(signals, means, standardize, rounding=0).astype(np.float32, copy=False)

    def fluctuations(self, values: Array) -> Array:
        return self._centred(values, scale=False)[0]

    def _centred(self, values: Array, scale: bool) -> tuple[Array, Array]:
        """The cleaned float32 signals without their level, and the means that they had."""
        signals, means, _ = zscore(values, scale)
        if not np.isfinite(means).all():
            signals, means, _ = zscore(_filled(values), scale)
        if self._filter and len(signals) <= _DENSE_UP_TO:
            signals = self._matrix32 @ signals
        elif not self._idle:
            signals = self._linear(signals).astype(np.float32, copy=False)
        return signals, means

    def _linear(self, signals: Array) -> Array:
        if self._filter and signals.size:
            signals = self._filter(signals)
        basis = self._basis.astype(signals.dtype, copy=False)
        return signals - basis @ (basis.T @ signals)

    @cached_property
    def _matrix(self) -> Array:
        return self._linear(np.eye(len(self.kept)))

    @cached_property
    def _matrix32(self) -> Array:
        return self._matrix.astype(np.float32)


def _trend(n: int) -> Array:
    return np.linalg.qr(np.c_[np.ones(n), np.linspace(-1, 1, n)])[0]


def _basis(confounds: Array, raw: Array, centred: bool) -> Array:
    """Orthonormal columns that span the confounds, without those that are only rounding."""
    confounds = confounds - confounds.mean(axis=0) if centred else confounds
    norms = np.linalg.norm(confounds, axis=0)
    left = norms > 1e-12 * np.linalg.norm(raw, axis=0)
    if not left.any():
        return confounds[:, :0]
    vectors, strengths, _ = np.linalg.svd(confounds[:, left] / norms[left], full_matrices=False)
    return vectors[:, strengths > 1e-12 * strengths[0]]


def _standardized(signals: Array, raw_means: Array, how: str | None, rounding: float) -> Array:
    if not how:
        return signals
    means = signals.mean(axis=0, dtype=float)
    if how == "psc":  # of the raw level, where cleaning has removed it
        scales = np.abs(np.where(np.abs(means) < 0.1 * np.abs(raw_means), means + raw_means, means))
        scales /= 100
    else:
        scales = signals.std(axis=0, ddof=1)
    return (signals - means) / np.where(scales > rounding * np.abs(raw_means), scales, np.inf)


def _filled(signals: Array) -> Array:
    """NaN and infinity become the mean of the rest of their column, or 0."""
    valid = np.isfinite(signals)
    if valid.all():
        return signals
    means = np.where(valid, signals, 0).sum(axis=0, dtype=float) / np.maximum(valid.sum(axis=0), 1)
    return np.where(valid, signals, means.astype(signals.dtype))
