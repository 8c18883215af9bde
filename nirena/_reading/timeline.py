"""The one description of a run's time axis. It is checked when the run is opened."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arguments.settings import Cleaning
from .._arguments.warning_log import warn
from .._core.kernels import Array
from .._files.names import check_same_run, is_present, stem_of
from .._files.numbers import as_number, read_numbers
from .._files.tables import read_json
from .._spaces import Source
from .._spaces.files import is_path

MAX_VOLUMES = 1_000_000


@dataclass(frozen=True)
class Timeline:
    """How long a run is, which volumes count, and what is to be removed from them."""

    n_volumes: int
    sample_mask: Array | None = None  # distinct indices, in the order that the output has
    confounds: pd.DataFrame | None = None  # a row for each volume, kept or not
    t_r: float | None = None  # in seconds; what filters use
    runs: Array | None = None  # for a file that joins several runs, each volume's

    @property
    def kept(self) -> Array:
        return np.arange(self.n_volumes) if self.sample_mask is None else self.sample_mask

    @property
    def is_kept(self) -> Array:
        return np.isin(np.arange(self.n_volumes), self.kept)

    def parts(self) -> Iterator[Array]:
        """For each joined run that keeps a volume, which volumes are its own."""
        runs = np.zeros(self.n_volumes) if self.runs is None else self.runs
        return (runs == run for run in np.unique(runs[self.kept]))


def read_sample_mask(given: Any, n_volumes: int, name: str, runs: Array | None) -> Array | None:
    """From indices, a flag for each volume, a file of either, or one of these for each run."""
    if isinstance(given, list | tuple) and given and not np.isscalar(given[0]):
        if len(given) == 1:
            return read_sample_mask(given[0], n_volumes, name, runs)
        if runs is not None and len(given) == len(labels := np.unique(runs)):
            members = [np.flatnonzero(runs == label) for label in labels]
            pairs = zip(members, given, strict=True)
            parts = [(own, read_sample_mask(each, len(own), name, None)) for own, each in pairs]
            return np.sort(np.concatenate([own if k is None else own[k] for own, k in parts]))
    if isinstance(given, list | tuple) and len(given) == 1 and is_path(given[0]):
        given = given[0]
    if given is None:
        return None
    what = str(given) if is_path(given) else "sample_mask"
    if is_path(given):
        check_same_run(name, given)
        given = read_numbers(given).to_numpy().ravel()
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    flags = values.shape == (n_volumes,) and np.isin(values, (0, 1)).all()
    if flags and (n_volumes > 2 or np.asarray(given).dtype == bool):
        values = np.flatnonzero(values)
    elif values.ndim == 1 and values.size and np.asarray(given).dtype == bool:
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.isin(values, np.arange(n_volumes)).all():
        raise ValueError(
            f"{what} does not fit the {n_volumes} volumes of {name}. Pass the indices to keep "
            "(at least one, counted from 0), or a 1 or 0 for each volume."
        )
    if len(np.unique(values)) < len(values):
        raise ValueError(
            f"{what} repeats an index for {name}. List each volume to keep once, or pass a 1 or "
            f"0 for each of the {n_volumes} volumes."
        )
    return values.astype(int)


def check_mostly_kept(kept: Array | None, n_volumes: int, name: str) -> None:
    """A long stretch of volumes was surely meant. A few scattered ones may be the outliers."""
    if kept is not None and 2 * len(kept) < n_volumes and not 10 <= len(kept) > np.ptp(kept):
        warn(
            f"sample_mask keeps only {len(kept)} of the {n_volumes} volumes of {name}. It must "
            "mark the volumes to keep; if it marks outliers to drop, invert it."
        )


def read_confounds(given: Any, n_volumes: int, name: str) -> pd.DataFrame | None:
    """Tables side by side. A leading gap, as in a derivative, takes the first value after it."""
    parts = given if isinstance(given, list | tuple) else [given]
    if len(parts) == n_volumes > 1 and not any(is_path(p) or np.ndim(p) > 1 for p in parts):
        parts = [given] if np.size(parts[0]) != n_volumes else parts  # a table as plain lists
    tables = []
    for part in (part for part in parts if part is not None):
        what = str(part if is_path(part) else getattr(part, "attrs", {}).get("path", "confounds"))
        check_same_run(name, what)
        table = read_numbers(part) if is_path(part) else part
        try:
            table = pd.DataFrame(table).astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what} must be a table of numbers, or its path: {error}") from error
        if len(table) != n_volumes:
            raise ValueError(
                f"{what} has {len(table)} rows, but {name} has {n_volumes} volumes. "
                "Pass one row for each volume, before any is dropped"
                + (", and words in a header." if len(table) == n_volumes + 1 else ".")
            )
        tables.append(table.reset_index(drop=True))
    return pd.concat(tables, axis=1) if any(table.size for table in tables) else None


def without_gaps(confounds: pd.DataFrame, name: str) -> Array:
    """The confounds of the kept volumes of one run, as finite numbers."""
    if np.isinf(confounds.to_numpy()).any():
        raise ValueError(f"the confounds of {name} hold infinity. Write a number or n/a.")
    is_empty = confounds.isna().all().to_numpy()
    if is_empty.any():
        columns = ", ".join(map(str, confounds.columns[is_empty]))
        warn(
            f"the confounds of {name} have no value in the columns {columns}, so nothing is "
            "removed for those. Check the table, or choose other columns."
        )
    table = pd.DataFrame(confounds.to_numpy()[:, ~is_empty])
    table = table.where(table.ffill().notna(), table.bfill())
    if gaps := int(table.isna().to_numpy().sum()):
        warn(f"{gaps} missing values in the confounds of {name} take their column's mean.")
    return np.asarray(table.fillna(table.mean()))


def repetition_time(source: Source, cleaning: Cleaning, own: bool) -> float | None:
    """The one to filter with, held against what the run's sidecar or header says.

    The run's ``own`` comes first if it was found in a folder, and otherwise the user's.
    """
    filters = cleaning.low_pass or cleaning.high_pass
    if not filters and not own:
        return cleaning.t_r
    stated = (source.files and t_r_beside(source.files[0])) or source.t_r
    t_r = (stated if own else None) or cleaning.t_r
    if filters and not t_r:
        raise ValueError(
            f"low_pass and high_pass need the repetition time of {source.name}. Pass t_r (--t-r)."
        )
    if filters and stated and cleaning.t_r and not np.isclose(stated, cleaning.t_r, rtol=0.01):
        advice = "Its own is used" if own else f"If the file is right, pass t_r={stated:g} (--t-r)"
        warn(
            f"the filter is set to t_r={cleaning.t_r:g} s, but {source.name} has a repetition "
            f"time of {stated:g} s. {advice}."
        )
    return t_r


def t_r_beside(image: Path) -> float | None:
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
