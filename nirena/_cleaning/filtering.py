"""Temporal filters for a run with censored volumes. ``times`` numbers the kept ones."""

from dataclasses import dataclass

import numpy as np

from .._arguments.checks import check_choice
from .._arguments.settings import Cleaning, Params
from .._arguments.warning_log import warn
from .._kernels.blas import single_blas_thread
from .._kernels.compiling import Array
from .censoring import TooFewVolumes


@dataclass(frozen=True)
class Filter:
    """A Butterworth filter, run forwards and backwards. Splines bridge the censored volumes."""

    sections: Array
    padding: Params
    times: Array
    span: Array  # the times that are filtered
    detrend: bool
    band: float  # the share of all frequencies that pass
    step: str | None  # None if it stops no frequency

    @staticmethod
    def of(
        cleaning: Cleaning, t_r: float | None, times: Array, n_volumes: int, name: str
    ) -> "Filter | None":
        """None unless the settings ask for a Butterworth filter."""
        if not t_r or not (cleaning.high_pass or cleaning.low_pass):
            return None
        if not _kind(cleaning):
            warn("clean_args has filter=False, so low_pass and high_pass are ignored.")
        if _kind(cleaning) != "butterworth":
            return None
        options = cleaning.clean_args or {}
        lowest, highest = _cutoffs(cleaning, t_r, name)
        nyquist = 0.5 / t_r
        padding = {
            key: options[f"butterworth__{key}"]
            for key in ("padtype", "padlen")
            if f"butterworth__{key}" in options
        }
        span = np.arange(times[0], times[-1] + 1)
        if options.get("extrapolate"):
            span = np.arange(n_volumes)

        butterworth = Filter(
            sections=_design(options.get("butterworth__order", 5), lowest, highest, t_r),
            padding=padding,
            times=times,
            span=span,
            detrend=cleaning.detrend,
            band=((highest or nyquist) - (lowest or 0)) / nyquist,
            step=_describe(cleaning, t_r, padding, len(span) > len(times)),
        )
        try:
            butterworth(np.ones((len(times), 1)))
        except ValueError as error:
            raise TooFewVolumes(
                f"the {len(times)} volumes of {name} cannot be filtered as asked ({error}). "
                "Filters need about 35 volumes or more."
            ) from error
        return butterworth

    def __call__(self, signals: Array) -> Array:
        from scipy import interpolate, signal

        signals = signals.astype(float)
        if len(self.span) > len(self.times):
            signals = interpolate.CubicSpline(self.times, signals)(self.span)
        if self.detrend:
            with single_blas_thread():
                signals = signal.detrend(signals, axis=0)
        filtered: Array = signal.sosfiltfilt(self.sections, signals, axis=0, **self.padding)
        return filtered[self.times - self.span[0]]


def cosine_drifts(
    cleaning: Cleaning, t_r: float | None, times: Array, n_volumes: int, confounds: Array
) -> Array:
    """The regressors of a cosine high-pass; none if the confounds have their own, as in nilearn."""
    no_drifts = np.empty((len(times), 0))
    if _kind(cleaning) != "cosine":
        return no_drifts
    if not cleaning.high_pass or not t_r:
        raise ValueError("a cosine filter needs high_pass and t_r. Pass both.")
    if cleaning.low_pass:
        warn("a cosine filter ignores low_pass. Use the Butterworth filter for it.")

    count = min(n_volumes - 1, int(2 * n_volumes * cleaning.high_pass * t_r))
    drifts = np.cos(np.pi / n_volumes * np.outer(times + 0.5, np.arange(1, count + 1)))
    if count and confounds.size:
        with np.errstate(invalid="ignore", divide="ignore"):
            correlations = np.corrcoef(drifts.T, confounds.T)[:count, count:]
        if (correlations > 0.9).any():
            warn("the confounds have cosines of their own, so the cosine filter adds none.")
            return no_drifts
    return drifts


def _describe(cleaning: Cleaning, t_r: float, padding: Params, has_gaps: bool) -> str | None:
    passes = []
    if cleaning.high_pass:
        passes.append(f"high-pass filtered at {cleaning.high_pass:.4g} Hz")
    if cleaning.low_pass and cleaning.low_pass < 0.5 / t_r:
        passes.append(f"low-pass filtered at {cleaning.low_pass:.4g} Hz")
    if not passes:
        return None

    options = cleaning.clean_args or {}
    details = [
        f"Butterworth of order {options.get('butterworth__order', 5)}, forwards and backwards",
        f"repetition time {t_r:.4g} s",
        *(f"{key} {value}" for key, value in padding.items()),
    ]
    if has_gaps:
        verb = "bridged and extrapolated" if options.get("extrapolate") else "bridged"
        details.append(f"censored volumes {verb} by cubic splines")
    return f"Signals were {' and '.join(passes)} ({'; '.join(details)})."


def _cutoffs(cleaning: Cleaning, t_r: float, name: str) -> tuple[float | None, float | None]:
    """The lowest and the highest frequency that pass, in hertz; None for no limit."""
    lowest = cleaning.high_pass
    highest = cleaning.low_pass
    nyquist = 0.5 / t_r
    if lowest and lowest >= min(nyquist, highest or np.inf):
        raise ValueError(
            f"high_pass={lowest} removes every frequency that is left in {name} with t_r={t_r} "
            f"and low_pass={highest}. Give it in hertz (1/128 for a cut-off of 128 s)."
        )
    if highest and highest >= nyquist:
        warn(f"low_pass={highest} removes nothing, as t_r={t_r} shows only up to {nyquist:g} Hz.")
        highest = nyquist * (1 - 10 * float(np.finfo(np.float32).eps))
    return lowest, highest


def _design(order: int, lowest: float | None, highest: float | None, t_r: float) -> Array:
    """The filter's second-order sections."""
    from scipy.signal import butter  # slow to import

    if lowest and highest:
        return np.asarray(butter(order, (lowest, highest), "band", output="sos", fs=1 / t_r))
    kind = "high" if lowest else "low"
    return np.asarray(butter(order, lowest or highest, kind, output="sos", fs=1 / t_r))


def _kind(cleaning: Cleaning) -> str | bool:
    kind: str | bool = (cleaning.clean_args or {}).get("filter", "butterworth")
    check_choice("the filter in clean_args", kind, ["butterworth", "cosine", False])
    return kind
