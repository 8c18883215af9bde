"""Cleaning along time, in the order and with the numbers of nilearn's ``signal.clean``.

Censored volumes are dropped before anything else, so nothing depends on what they hold. All that
follows is linear but for standardising, and takes memory in proportion to the run's length.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np

from .._arguments.sentences import Steps, merged
from .._arguments.settings import Cleaning
from .._arguments.warning_log import warn
from .._kernels.compiling import Array
from .._kernels.zscore import zscore
from .censoring import TooFewVolumes
from .confounds import without_gaps
from .filtering import Filter, cosine_drifts
from .high_variance import N_COMPONENTS
from .timeline import Timeline

_DENSE_UP_TO = 2048  # volumes, for which a filter is quicker as one matrix
_FEW_DEGREES = 15  # with fewer, chance alone gives correlations of 0.5
_STANDARDIZING = {
    "zscore_sample": "Each signal was standardised to z-scores within its run.",
    "psc": "Each signal was standardised to percent signal change within its run.",
}


def count_degrees_of_freedom(cleaner: "Cleaner", name: str) -> int:
    """What is left of a run once it is cleaned. Warns if that is little."""
    timeline = cleaner.timeline
    parts = cleaner.degrees_of_freedom
    pending = (
        N_COMPONENTS if cleaner.cleaning.high_variance_confounds else 0
    )  # they are found later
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
        self.cleaning = cleaning
        self.timeline = timeline
        self._kept = timeline.kept
        self._standardize = cleaning.standardize
        self._censoring = timeline.censoring
        parts = list(timeline.parts())
        if len(parts) > 1:
            name = f"one of the runs in {name}"
        self._runs = [
            _RunCleaner(cleaning, timeline, np.flatnonzero(is_own), name) for is_own in parts
        ]

    def serves(self, cleaning: Cleaning, timeline: Timeline) -> bool:
        return self.cleaning is cleaning and self.timeline is timeline

    def fresh(self) -> "Cleaner":
        """A copy, so that the matrices that it makes do not outlive the reading of its run."""
        fresh = copy(self)
        fresh._runs = list(map(copy, self._runs))
        return fresh

    def signals(self, values: Array) -> Array:
        """Parcel signals, cleaned in float64. A gap makes its column NaN, and spoils no other."""
        return self._join([run.signals(values[run.rows], self._standardize) for run in self._runs])

    def features(self, values: Array, scaled: bool) -> Array:
        """Voxels, cleaned in float32. Gaps take their column's mean; ``scaled`` gives z-scores."""
        standardize = "zscore_sample" if scaled else self._standardize
        return self._join([run.features(values[run.rows], standardize) for run in self._runs])

    def fluctuations(self, values: Array) -> Array:
        """As ``features``, but in the data's own unit and without their mean level."""
        return self._join([run.fluctuations(values[run.rows]) for run in self._runs])

    @property
    def steps(self) -> Steps:
        """What it does, short of standardising."""
        n_runs = len(self._runs)
        apart = (f"The {n_runs} joined runs were cleaned one by one.",) if n_runs > 1 else ()
        return *self._censoring, *apart, *merged([run.steps for run in self._runs])

    @property
    def standardizing(self) -> Steps:
        """What it does last. A single volume is left alone."""
        if not self._standardize or all(len(run.kept) == 1 for run in self._runs):
            return ()
        return (_STANDARDIZING[self._standardize],)

    @property
    def degrees_of_freedom(self) -> list[int]:
        """For each joined run."""
        return [run.degrees_of_freedom for run in self._runs]

    @property
    def is_idle(self) -> bool:
        """Whether it has nothing to filter or to regress out."""
        return all(run.is_idle for run in self._runs)

    def _join(self, parts: list[Array]) -> Array:
        """The rows of all runs, in the order of the sample mask."""
        volumes = np.concatenate([run.kept for run in self._runs])
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        if np.array_equal(volumes, self._kept):
            return joined
        order = np.argsort(volumes)
        return joined[order[np.searchsorted(volumes[order], self._kept)]]


class _RunCleaner:
    """The cleaning of one run. Its methods are given the kept volumes, in the order of time."""

    def __init__(self, cleaning: Cleaning, timeline: Timeline, volumes: Array, name: str) -> None:
        times = np.flatnonzero(timeline.is_kept[volumes])
        n_kept = len(times)
        self.kept = volumes[times]
        self.rows: Array | slice = self.kept
        if np.ptp(self.kept) + 1 == n_kept:
            self.rows = slice(self.kept[0], self.kept[-1] + 1)  # which spares a copy

        self._filter = Filter.of(cleaning, timeline.t_r, times, len(volumes), name)
        if n_kept == 1 and (cleaning.detrend or cleaning.standardize):
            warn(f"{name} has a single volume, which is not detrended or standardised.")
        detrends = cleaning.detrend and n_kept > 1

        confounds = np.empty((n_kept, 0))
        if timeline.confounds is not None:
            confounds = without_gaps(timeline.confounds.iloc[self.kept], name)
        drifts = cosine_drifts(cleaning, timeline.t_r, times, len(volumes), confounds)
        confounds = np.column_stack([confounds, drifts])
        self.steps = tuple(self._describe(cleaning, timeline, detrends, bool(drifts.size)))

        # With a filter, the trend goes before it; without, it is one more thing to regress out.
        self._regressors = np.empty((n_kept, 0))
        if detrends and not self._filter:
            self._regressors = _trend(n_kept)
        basis = _orthonormal(self._cleaned(confounds), confounds, cleaning.standardize_confounds)
        self._regressors = np.column_stack([self._regressors, basis])
        self.is_idle = not self._filter and not self._regressors.size

        self._level = self._cleaned(np.ones((n_kept, 1)))  # what becomes of a constant
        if np.ptp(self._level) < 1e-7:  # the rest is rounding, which would pass for a signal
            self._level = np.full((n_kept, 1), self._level.mean().round(6))

        n_removed = basis.shape[1] + detrends
        if n_removed and n_removed + 1 >= n_kept:
            and_trend = " and a trend" if detrends else ""
            raise TooFewVolumes(
                f"{confounds.shape[1]} confounds{and_trend} leave no degrees of freedom in the "
                f"{n_kept} kept volumes of {name}. Choose fewer columns (--confound-columns, or "
                "nilearn's load_confounds), or keep more volumes."
            )
        # A high-pass has taken the mean and the trend with the frequencies that it stops.
        n_passed = round(self._filter.band * n_kept) if self._filter else n_kept
        n_slow = 0 if self._filter and cleaning.high_pass else 1 + detrends
        self.degrees_of_freedom = max(0, int(n_passed - n_slow - basis.shape[1]))

    def signals(self, values: Array, standardize: str | None) -> Array:
        if self._leaves_alone(values, standardize):
            return values
        is_broken = ~np.isfinite(values).all(axis=0)
        signals = np.where(is_broken, 0, values).astype(float)
        means = signals.mean(axis=0)
        signals -= means
        is_constant = ~signals.any(axis=0)

        n_volumes, n_columns = signals.shape
        if self._filter and n_volumes <= min(_DENSE_UP_TO, n_columns // 2):
            signals = self._matrix @ signals
        else:
            signals = self._cleaned(signals)
        signals = signals + self._level * means
        signals[:, is_constant] = signals[:, is_constant].mean(axis=0)

        signals = _standardized(signals, means, standardize, rounding=1e-11)
        signals[:, is_broken] = np.nan
        return signals.astype(values.dtype)

    def features(self, values: Array, standardize: str | None) -> Array:
        if self._leaves_alone(values, standardize):
            return _mean_filled(values)
        if standardize == "zscore_sample":
            signals, _ = self._centred(values, scale=self.is_idle)
            return signals if self.is_idle else zscore(signals)[0]
        signals, means = self._centred(values, scale=False)
        signals += self._level.astype(np.float32) * means.astype(np.float32)
        return _standardized(signals, means, standardize, rounding=0).astype(np.float32, copy=False)

    def fluctuations(self, values: Array) -> Array:
        return self._centred(values, scale=False)[0]

    def _describe(
        self, cleaning: Cleaning, timeline: Timeline, detrends: bool, has_drifts: bool
    ) -> Iterator[str]:
        if detrends:
            yield "Signals were detrended."
        if self._filter and self._filter.step:
            yield self._filter.step
        if has_drifts:
            yield (
                f"Signals were high-pass filtered at {cleaning.high_pass:.4g} Hz, by regressing "
                f"out discrete cosines (repetition time {timeline.t_r:.4g} s)."
            )

        yield from timeline.regression
        if cleaning.high_variance_confounds:
            yield (
                f"The first {N_COMPONENTS} components of the most variable elements were "
                "regressed out, as high-variance confounds."
            )
        if not timeline.regression and not cleaning.high_variance_confounds:
            yield f"No {'other ' * has_drifts}confounds were regressed out."
        elif not cleaning.standardize_confounds:
            yield "The confounds were not centred."

    def _leaves_alone(self, values: Array, standardize: str | None) -> bool:
        return self.is_idle and (not standardize or len(values) == 1)

    def _centred(self, values: Array, scale: bool) -> tuple[Array, Array]:
        """The cleaned float32 signals without their level, and the means that they had."""
        signals, means, _ = zscore(values, scale)
        if not np.isfinite(means).all():
            signals, means, _ = zscore(_mean_filled(values), scale)
        if self._filter and len(signals) <= _DENSE_UP_TO:
            signals = self._matrix32 @ signals
        elif not self.is_idle:
            signals = self._cleaned(signals).astype(np.float32, copy=False)
        return signals, means

    def _cleaned(self, signals: Array) -> Array:
        """Filtered, and with the regressors taken out."""
        if self._filter and signals.size:
            signals = self._filter(signals)
        regressors = self._regressors.astype(signals.dtype, copy=False)
        return signals - regressors @ (regressors.T @ signals)

    @cached_property
    def _matrix(self) -> Array:
        """The (volumes, volumes) that does what ``_cleaned`` does."""
        return self._cleaned(np.eye(len(self.kept)))

    @cached_property
    def _matrix32(self) -> Array:
        return self._matrix.astype(np.float32)


def _trend(n_volumes: int) -> Array:
    """A constant and a slope, orthonormal."""
    return np.linalg.qr(np.column_stack([np.ones(n_volumes), np.linspace(-1, 1, n_volumes)]))[0]


def _orthonormal(confounds: Array, raw_confounds: Array, centre: bool) -> Array:
    """Orthonormal columns that span the confounds, without those that are only rounding."""
    if centre:
        confounds = confounds - confounds.mean(axis=0)
    norms = np.linalg.norm(confounds, axis=0)
    is_left = norms > 1e-12 * np.linalg.norm(raw_confounds, axis=0)
    if not is_left.any():
        return confounds[:, :0]
    scaled = confounds[:, is_left] / norms[is_left]
    vectors, strengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return vectors[:, strengths > 1e-12 * strengths[0]]


def _standardized(signals: Array, raw_means: Array, how: str | None, rounding: float) -> Array:
    """Z-scores or percent signal change. A column with a scale within ``rounding`` becomes 0."""
    if not how:
        return signals
    means = signals.mean(axis=0, dtype=float)
    if how == "psc":
        has_lost_its_level = np.abs(means) < 0.1 * np.abs(raw_means)
        levels = np.where(has_lost_its_level, means + raw_means, means)
        scales = np.abs(levels) / 100
    else:
        scales = signals.std(axis=0, ddof=1)
    return (signals - means) / np.where(scales > rounding * np.abs(raw_means), scales, np.inf)


def _mean_filled(signals: Array) -> Array:
    """NaN and infinity become the mean of the rest of their column, or 0."""
    is_finite = np.isfinite(signals)
    if is_finite.all():
        return signals
    sums = np.where(is_finite, signals, 0).sum(axis=0, dtype=float)
    means = sums / np.maximum(is_finite.sum(axis=0), 1)
    return np.where(is_finite, signals, means.astype(signals.dtype))
