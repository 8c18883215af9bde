"""The one description of a run's time axis. It is checked when the run is opened."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from .._arguments.sentences import Steps
from .._arguments.settings import Cleaning
from .._arguments.warning_log import warn
from .._files.names import is_present, stem_of
from .._files.numbers import as_number
from .._files.tables import read_json
from .._kernels.compiling import Array
from .._spaces import Source


@dataclass(frozen=True)
class Timeline:
    """How long a run is, which volumes count, and what is to be removed from them."""

    n_volumes: int
    sample_mask: Array | None = None  # distinct indices, in the order that the output has
    confounds: pd.DataFrame | None = None  # a row for each volume, kept or not
    t_r: float | None = None  # in seconds; what filters use
    runs: Array | None = None  # for a file that joins several runs, the run of each volume
    censoring: Steps = ()  # how the kept volumes were chosen
    regression: Steps = ()  # what the confounds are

    @property
    def kept(self) -> Array:
        return np.arange(self.n_volumes) if self.sample_mask is None else self.sample_mask

    @property
    def is_kept(self) -> Array:
        return np.isin(np.arange(self.n_volumes), self.kept)

    def parts(self) -> Iterator[Array]:
        """For each joined run that keeps a volume, a flag on the volumes that are its own."""
        runs = np.zeros(self.n_volumes) if self.runs is None else self.runs
        return (runs == run for run in np.unique(runs[self.kept]))


def repetition_time(
    source: Source, cleaning: Cleaning, prefer_own: bool, listed: float | None = None
) -> float | None:
    """The seconds between volumes, to filter with. Warns if the user and the file disagree.

    A run of a study prefers its own: that ``listed`` in its table, its sidecar's or its header's.
    """
    filters = cleaning.low_pass or cleaning.high_pass
    if not filters and not prefer_own:
        return cleaning.t_r
    stated = listed or (t_r_beside(source.files[0]) if source.files else None)
    stated = stated or source.t_r
    t_r = stated if prefer_own and stated else cleaning.t_r

    if filters and not t_r:
        raise ValueError(
            f"low_pass and high_pass need the repetition time of {source.name}. Pass t_r (--t-r)."
        )
    if not t_r and not stated:
        warn(
            f"the repetition time of {source.name} is not known, and so neither are its minutes. "
            "Pass t_r (--t-r), or write it into its JSON as RepetitionTime or into a table of runs."
        )
    if filters and stated and cleaning.t_r and not np.isclose(stated, cleaning.t_r, rtol=0.01):
        advice = f"If the file is right, pass t_r={stated:g} (--t-r)"
        if prefer_own:
            advice = "Its own is used"
        warn(
            f"the filter is set to t_r={cleaning.t_r:g} s, but {source.name} has a repetition "
            f"time of {stated:g} s. {advice}."
        )
    return t_r


def t_r_beside(image: Path) -> float | None:
    """The repetition time in an image's JSON sidecar, in seconds."""
    sidecar = image.with_name(f"{stem_of(image.name)}.json")
    stated = read_json(sidecar).get("RepetitionTime") if is_present(sidecar) else None
    if stated is None:
        return None
    seconds = as_number(str(stated).strip())  # converters have been known to write it as text
    if seconds is None or not 0 < seconds < np.inf:
        warn(
            f"{sidecar} has the RepetitionTime {stated!r}, which is not used. Write it in seconds."
        )
        return None
    return seconds
