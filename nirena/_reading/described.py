"""A run that brings its own mask, confounds and repetition time, as fMRIPrep's do."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.kernels import Array
from .._files.names import is_present, require_file
from .._files.tables import read_numbers
from .._settings import Params


class Denoising(NamedTuple):
    """What a strategy chose for one run."""

    confounds: list[pd.DataFrame]
    sample_mask: Array | None


@dataclass(frozen=True)
class RunFiles:
    """Paths only: the files need not exist until the run is opened."""

    img: Path | tuple[Path, ...]  # one file, or the hemispheres
    entities: dict[str, str]
    mask: Path | None
    confounds: Path
    t_r: float | None
    denoise: Params = field(default_factory=dict)  # for nilearn's load_confounds_strategy
    columns: tuple[str, ...] = ()  # further confounds, by name or pattern

    def denoising(self) -> Denoising:
        tables = [read_numbers(self.confounds, self.columns)] if self.columns else []
        if not self.denoise:
            return Denoising(tables, None)
        require_file(self.confounds)
        if self.denoise["denoise_strategy"] == "compcor":
            require_file(self.confounds.with_suffix(".json"))
        from nilearn.interfaces.fmriprep import load_confounds_strategy

        # nilearn takes an image's name only to find the table, and knows few such names.
        stem = self.confounds.name.partition("_desc-")[0]
        image = self.confounds.with_name(f"{stem}_desc-preproc_bold.nii.gz")
        try:
            confounds, kept = load_confounds_strategy(str(image), **self.denoise)
        except (ValueError, LookupError, TypeError) as error:
            raise ValueError(
                f"{self.confounds} does not serve denoise={self.denoise['denoise_strategy']!r} "
                f"({error!s:.300}). Choose another strategy, or columns with --confound-columns."
            ) from error
        if kept is not None and not len(kept):
            raise ValueError(
                f"scrubbing leaves no volume of {self.confounds}. Raise the thresholds "
                "(--fd-threshold, --std-dvars-threshold), or skip the run."
            )
        return Denoising([confounds, *tables], kept)

    def motion(self) -> float:
        """The mean framewise displacement in millimetres, or NaN."""
        try:
            if is_present(self.confounds):
                table = read_numbers(self.confounds, ["framewise_displacement"])
                return float(table.iloc[:, 0].mean())
        except (ValueError, OSError):
            pass  # it is only shown, and a table that is used has been checked
        return np.nan
