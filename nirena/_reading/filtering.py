"""Temporal filters for a run with censored volumes. ``steps`` are the times of the kept ones."""

from dataclasses import dataclass

import numpy as np

from .._arguments.checks import check_choice
from .._arguments.settings import Cleaning, Params
from .._arguments.warning_log import warn
from .._core.kernels import Array


@dataclass(frozen=True)
class Filter:
    """A Butterworth filter, run forwards and backwards. Splines bridge the censored volumes."""

    sections: Array
    padding: Params
    steps: Array
    span: Array  # the times that are filtered
    detrend: bool
    band: float  # the share of all frequencies that pass

    @staticmethod
    def of(
        cleaning: Cleaning, t_r: float | None, steps: Array, n_volumes: int, name: str
    ) -> "Filter | None":
        options, low, high = cleaning.clean_args or {}, cleaning.high_pass, cleaning.low_pass
        if not t_r or not (low or high) or _kind(cleaning) != "butterworth":
            return None
        from scipy.signal import butter  # slow to import

        nyquist = 0.5 / t_r
        if low and low >= min(nyquist, high or np.inf):
            raise ValueError(
                f"high_pass={low} removes every frequency that is left in {name} with t_r={t_r} "
                f"and low_pass={high}. Give it in hertz (1/128 for a cut-off of 128 s)."
            )
        if high and high >= nyquist:
            warn(f"low_pass={high} removes nothing, as t_r={t_r} shows only up to {nyquist:g} Hz.")
            high = nyquist * (1 - 10 * float(np.finfo(np.float32).eps))
        kind, cut = (
            ("band", (low, high)) if low and high else ("high", low) if low else ("low", high)
        )
        ends = (0, n_volumes - 1) if options.get("extrapolate") else (steps[0], steps[-1])
        made = Filter(
            butter(options.get("butterworth__order", 5), cut, kind, output="sos", fs=1 / t_r),
            {
                k: options[f"butterworth__{k}"]
                for k in ("padtype", "padlen")
                if f"butterworth__{k}" in options
            },
            steps,
            np.arange(ends[0], ends[1] + 1),
            cleaning.detrend,
            ((high or nyquist) - (low or 0)) / nyquist,
        )
        try:
            made(np.ones((len(steps), 1)))
        except ValueError as error:
            raise ValueError(
                f"the {len(steps)} volumes of {name} cannot be filtered as asked ({error}). "
                "Filters need about 35 volumes or more."
            ) from error
        return made

    def __call__(self, signals: Array) -> Array:
        from scipy import interpolate, signal

        signals = signals.astype(float)
        if len(self.span) > len(self.steps):
            signals = interpolate.CubicSpline(self.steps, signals)(self.span)
        if self.detrend:
            signals = signal.detrend(signals, axis=0)
        filtered: Array = signal.sosfiltfilt(self.sections, signals, axis=0, **self.padding)
        return filtered[self.steps - self.span[0]]


def cosine_drifts(
    cleaning: Cleaning, t_r: float | None, steps: Array, n_volumes: int, confounds: Array
) -> Array:
    """The regressors of a cosine high-pass; none if the confounds have their own, as in nilearn."""
    count = 0
    if _kind(cleaning) == "cosine":
        if not cleaning.high_pass or not t_r:
            raise ValueError("a cosine filter needs high_pass and t_r. Pass both.")
        if cleaning.low_pass:
            warn("a cosine filter ignores low_pass. Use the Butterworth filter for it.")
        count = min(n_volumes - 1, int(2 * n_volumes * cleaning.high_pass * t_r))
    drifts = np.cos(np.pi / n_volumes * np.outer(steps + 0.5, np.arange(1, count + 1)))
    if count and confounds.size:
        with np.errstate(invalid="ignore", divide="ignore"):
            if (np.corrcoef(drifts.T, confounds.T)[:count, count:] > 0.9).any():
                warn("the confounds have cosines of their own, so the cosine filter adds none.")
                return drifts[:, :0]
    return drifts


def _kind(cleaning: Cleaning) -> str | bool:
    kind: str | bool = (cleaning.clean_args or {}).get("filter", "butterworth")
    check_choice("the filter in clean_args", kind, ["butterworth", "cosine", False])
    return kind
