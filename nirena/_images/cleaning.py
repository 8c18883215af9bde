"""The settings that nilearn's maskers have, applied by nilearn."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from nilearn import signal

from .._clustering import check_choice
from .._core.kernels import Array
from .._spaces import is_masker
from .runs import Run


@dataclass
class Cleaning:
    smoothing_fwhm: Any = None
    standardize: Any = None
    standardize_confounds: bool = True
    detrend: bool = False
    high_variance_confounds: bool = False
    low_pass: float | None = None
    high_pass: float | None = None
    t_r: float | None = None
    target_affine: Any = None
    target_shape: Any = None
    clean_args: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        check_choice("standardize", self.standardize, [None, False, True, "zscore_sample", "psc"])
        self.standardize = "zscore_sample" if self.standardize is True else self.standardize or None
        for name in "smoothing_fwhm", "low_pass", "high_pass", "t_r":
            if not np.any(value := getattr(self, name)):
                setattr(self, name, None)
            elif not isinstance(value, str) and not np.min(value) >= 0:
                raise ValueError(f"{name} must be a positive number or None, not {value!r}.")
        if (self.low_pass or self.high_pass) and not self.t_r:
            raise ValueError("low_pass and high_pass need the repetition time. Pass t_r (--t-r).")
        if self.high_pass and self.t_r and self.high_pass >= 0.5 / self.t_r:
            raise ValueError(
                f"high_pass={self.high_pass} removes every frequency that t_r={self.t_r} can show. "
                "Give high_pass in hertz (1/128 for a cut-off of 128 s), and t_r in seconds."
            )
        if self.target_affine is not None and not _is_affine(np.asarray(self.target_affine, float)):
            raise ValueError("target_affine must be an invertible 3 x 3 or 4 x 4 matrix.")
        if self.target_shape is not None and self.target_affine is None:
            raise ValueError("target_shape needs a target_affine. Pass both.")

    @staticmethod
    def of(estimator: Any, masker: Any = None) -> "Cleaning":
        """The estimator's settings, under any that its masker has changed from the default."""
        masker = masker or (estimator.mask if is_masker(estimator.mask) else None)
        settings: dict[str, Any] = {}
        for field in fields(Cleaning):
            value = getattr(masker, field.name, None)
            if value is None or value is bool(field.default):
                value = getattr(estimator, field.name, field.default)
            settings[field.name] = value
        if getattr(masker, "runs", None) is not None:
            settings["clean_args"] = {**(settings["clean_args"] or {}), "runs": masker.runs}
        return Cleaning(**settings)

    def settings(self) -> dict[str, Any]:
        return asdict(self)

    def alters(self, run: Run) -> bool:
        """Whether anything happens along time, standardising aside."""
        given = run.confounds is not None or run.sample_mask is not None
        return bool(given or self.detrend or self.low_pass or self.high_pass or self.clean_args)

    def apply(self, signals: Array, run: Run) -> Array:
        """Clean (volumes, columns). A column with a gap stays NaN, and spoils no other."""
        if not self.alters(run) and not self.standardize:
            return signals
        broken = ~np.isfinite(signals).all(axis=0)
        options = {"butterworth__copy": True, **(self.clean_args or {})}  # all columns at once
        if "runs" in options:
            options["runs"] = np.asarray(options["runs"])
        try:
            cleaned: Array = signal.clean(
                np.where(broken, 0, signals).astype(float),
                detrend=self.detrend,
                standardize=self.standardize,
                standardize_confounds=self.standardize_confounds,
                confounds=run.confounds,
                sample_mask=None if run.sample_mask is None else run.sample_mask.copy(),
                low_pass=self.low_pass,
                high_pass=self.high_pass,
                t_r=self.t_r,
                **options,
            )
        except ValueError as error:
            raise ValueError(
                f"the {run.n_volumes} volumes of {run.name} cannot be cleaned as asked ({error}). "
                "Check the filters; they need about 35 volumes or more."
            ) from error
        cleaned[:, broken] = np.nan
        return cleaned.astype(signals.dtype)

    def operator(self, run: Run) -> Array | None:
        """Cleaning but for standardising, which is linear, as a matrix; None for the identity."""
        if not self.alters(run):
            return None
        return replace(self, standardize=None).apply(np.eye(run.n_volumes, dtype=np.float32), run)


def _is_affine(matrix: Array) -> bool:
    return matrix.shape in ((3, 3), (4, 4)) and abs(np.linalg.det(matrix[:3, :3])) > 0
