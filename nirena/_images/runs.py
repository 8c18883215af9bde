"""Sort what a user passes into runs, each with its confounds and the volumes to keep."""

import warnings
from collections import Counter, deque
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._clustering import check_choice
from .._core.kernels import Array
from .._spaces import Source, expand, is_list, open_source
from .._spaces.files import is_path, name_of
from .tables import read_numbers

BAD_FILE = ValueError, FileNotFoundError, PermissionError


@dataclass
class Run:
    """One series, or several 3D maps."""

    sources: list[Source]
    confounds: Array | None = None
    sample_mask: Array | None = None

    @property
    def name(self) -> str:
        more = len(self.sources) - 1
        return self.sources[0].name + (f" and {more} more" if more else "")

    @property
    def n_volumes(self) -> int:
        return sum(source.n_volumes for source in self.sources)

    @property
    def n_kept(self) -> int:
        return self.n_volumes if self.sample_mask is None else len(self.sample_mask)


@dataclass
class Runs:
    """In the user's order. One that was skipped is the error that it met."""

    entries: list[Run | Exception]
    single: bool  # so that one array goes back, not a list
    skip: bool = False
    optional: bool = False  # all of them may be skipped

    @property
    def good(self) -> list[Run]:
        runs = [entry for entry in self.entries if isinstance(entry, Run)]
        if not runs and not self.optional:
            raise ValueError(f"no run could be read. The first: {self.entries[0]}")
        return runs

    @property
    def typical(self) -> Run:
        """The first on the commonest grid, so that an odd file is the one to be blamed."""
        good = self.good
        keys = [run.sources[0].space.canonical().key for run in good]
        return good[keys.index(Counter(keys).most_common(1)[0][0])]

    @property
    def skipped(self) -> list[str]:
        return [str(entry) for entry in self.entries if isinstance(entry, Exception)]

    def reject(self, run: Run, error: Exception) -> None:
        self.entries = [self.failed(error) if entry is run else entry for entry in self.entries]

    def failed(self, error: Exception) -> Exception:
        if not self.skip:
            raise error
        warnings.warn(f"Skipping a run: {error}", stacklevel=2)
        return error


def open_runs(
    imgs: Any, mesh: Any, confounds: Any = None, sample_mask: Any = None, on_error: str = "raise"
) -> Runs:
    """Reads headers and tables, and no voxels."""
    check_choice("on_error", on_error, ["raise", "skip"])
    items = list(imgs) if is_list(imgs) and not isinstance(imgs, dict) else [imgs]
    runs = Runs([], False, on_error == "skip")
    if any(map(is_list, items)):
        groups = [_open(item, mesh, runs) for item in items]
    else:
        groups = [[source] for source in _open(items, mesh, runs)]
    if not groups or not all(groups):
        raise ValueError("imgs is empty. Pass at least one image or file.")
    sources = [source for group in groups for source in group if isinstance(source, Source)]
    if all(len(group) == 1 for group in groups) and all(s.n_volumes == 1 for s in sources):
        groups, runs.single = [[group[0] for group in groups]], True
    elif len(groups) == 1:  # a bare image, or a pair of hemispheres, but not a list of one run
        runs.single = not is_list(imgs) or (len(items) == 2 and not is_list(items[0]))
    tables = _each("confounds", confounds, len(groups))
    kept = _each("sample_mask", sample_mask, len(groups))
    for group, table, volumes in zip(groups, tables, kept, strict=True):
        if errors := [entry for entry in group if isinstance(entry, Exception)]:
            runs.entries.append(errors[0])
            continue
        run = Run([entry for entry in group if isinstance(entry, Source)])
        try:
            run.confounds, run.sample_mask = _confounds(table, run), _sample_mask(volumes, run)
            runs.entries.append(run)
        except BAD_FILE as error:
            runs.entries.append(runs.failed(error))
    return runs


def _open(imgs: Any, mesh: Any, runs: Runs) -> list[Source | Exception]:
    items, opened, spaces = deque(expand(imgs)), list[Source | Exception](), dict[Any, Any]()
    while left := len(items):
        try:
            source = open_source(items, mesh)
            source.space = spaces.setdefault((source.space.key, source.space.timing), source.space)
            opened.append(source)
        except BAD_FILE as error:
            opened.append(runs.failed(error))
            if len(items) == left:
                paired = mesh and not name_of(items[0]).lower().endswith(".nii")
                for _ in range(min(left, len(mesh) if paired else 1)):
                    items.popleft()
    return opened


def _each(name: str, given: Any, n_runs: int) -> list[Any]:
    if given is None or n_runs == 1:
        return [given] * n_runs
    if not isinstance(given, list | tuple) or len(given) != n_runs:
        raise ValueError(f"there are {n_runs} runs, so {name} must be a list of {n_runs}.")
    return list(given)


def _confounds(given: Any, run: Run) -> Array | None:
    """Tables side by side. A leading gap, as in a derivative, takes the first value after it."""
    parts = given if isinstance(given, list | tuple) else [given]
    if len(parts) == run.n_volumes > 1 and not any(is_path(p) or np.ndim(p) > 1 for p in parts):
        parts = [given] if np.size(parts[0]) != run.n_volumes else parts  # a table as plain lists
    tables = []
    for part in (part for part in parts if part is not None):
        name = str(part) if is_path(part) else getattr(part, "attrs", {}).get("path", "confounds")
        table = read_numbers(part) if is_path(part) else part
        try:
            table = pd.DataFrame(table).astype(float).dropna(axis=1, how="all")
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be a table of numbers, or its path: {error}") from error
        if len(table) != run.n_volumes:
            raise ValueError(
                f"{name} has {len(table)} rows, but {run.name} has {run.n_volumes} volumes. "
                "Pass one row for each volume, before any is dropped"
                + (", and words in a header." if len(table) == run.n_volumes + 1 else ".")
            )
        if np.isinf(table.to_numpy()).any():
            raise ValueError(f"{name} holds infinity. Write a number or n/a.")
        table = table.where(table.ffill().notna(), table.bfill())
        if gaps := int(table.isna().to_numpy().sum()):
            warnings.warn(f"{name}: {gaps} missing values take their column's mean.", stacklevel=2)
        tables.append(table.fillna(table.mean()).to_numpy())
    if not (width := sum(table.shape[1] for table in tables)):
        return None
    if width >= run.n_volumes:
        warnings.warn(
            f"{width} confounds may leave nothing of the {run.n_volumes} volumes of {run.name}. "
            "Choose some columns (--confound-columns, or nilearn's load_confounds).",
            stacklevel=2,
        )
    return np.hstack(tables)


def _sample_mask(given: Any, run: Run) -> Array | None:
    if isinstance(given, list | tuple) and len(given) == 1 and not np.isscalar(given[0]):
        given = given[0]
    if given is None:
        return None
    kept = np.asarray(given)
    if kept.dtype == bool and kept.shape == (run.n_volumes,):
        kept = np.flatnonzero(kept)
    valid = kept.ndim == 1 and kept.size and kept.dtype.kind in "iu"
    if not valid or kept.min() < 0 or kept.max() >= run.n_volumes:
        raise ValueError(
            f"sample_mask does not fit the {run.n_volumes} volumes of {run.name}. Pass the "
            "indices to keep (at least one, counted from 0), or one boolean for each volume."
        )
    return kept
