"""Sort what a user passes into runs, each with its confounds and the volumes to keep."""

from collections import Counter, deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._arguments.checks import check_choice
from .._arguments.settings import Cleaning, Settings
from .._arguments.types import Confounds, Images, SampleMask
from .._arguments.warning_log import collect_warnings, warn
from .._core.kernels import Array
from .._files.names import check_numeric_order
from .._spaces import Source, Space, expand, is_list, open_source, open_sources
from .._spaces.files import name_of
from .._spaces.meshes import Meshes
from .cleaning import count_degrees_of_freedom
from .run_files import OwnConfounds, RunFiles
from .timeline import (
    MAX_VOLUMES,
    Timeline,
    check_mostly_kept,
    read_confounds,
    read_sample_mask,
    repetition_time,
)

Result = TypeVar("Result")
BAD_FILE = ValueError, FileNotFoundError, PermissionError


@dataclass(frozen=True)
class Run:
    """One series, or several 3D maps."""

    sources: list[Source]
    timeline: Timeline
    index: int = 0  # its place among the runs that the user passed
    mask: Source | None = None  # its own
    files: RunFiles | None = None  # if it was found in a folder
    degrees_of_freedom: int = 0  # that cleaning leaves
    motion: float = np.nan  # the mean framewise displacement, in millimetres
    n_unsteady: int = 0  # volumes that are flagged as before the steady state, and still count

    @staticmethod
    def plain(sources: list[Source]) -> "Run":
        return Run(sources, Timeline(sum(source.n_volumes for source in sources)))

    @property
    def name(self) -> str:
        more = len(self.sources) - 1
        return self.sources[0].name + (f" and {more} more" if more else "")

    @property
    def n_volumes(self) -> int:
        return self.timeline.n_volumes

    @property
    def n_kept(self) -> int:
        return len(self.timeline.kept)

    def piece(self, sources: list[Source], start: int) -> "Run":
        """Some of the sources, which begin at volume ``start``. It is for reading, not cleaning."""
        length = sum(source.n_volumes for source in sources)
        kept = np.flatnonzero(self.timeline.is_kept[start : start + length])
        return replace(self, sources=sources, timeline=Timeline(length, kept))


@dataclass
class Runs:
    """In the user's order. One that was skipped is the error that it met."""

    entries: list[Run | Exception]
    single: bool  # so that one array goes back, not a list
    skip: bool = False
    optional: bool = False  # all of them may be skipped
    notes: list[str] = field(default_factory=list)  # the warnings that opening them drew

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

    def are_present(self) -> bool:
        """Whether the files are still where they were."""
        return all(
            path.exists() for run in self.good for each in run.sources for path in each.files
        )

    def reject(self, run: Run, error: Exception) -> None:
        self.entries[run.index] = self.failed(error)

    def in_order(self, results: Iterable[tuple[Run, Result]]) -> list[Result | None]:
        """One entry for each run that was passed; None for those that were skipped."""
        ordered: list[Result | None] = [None] * len(self.entries)
        for run, result in results:
            ordered[run.index] = result
        return ordered

    def failed(self, error: Exception) -> Exception:
        if not self.skip:
            raise error
        warn(f"Skipping a run: {error}")
        return error


def open_runs(
    imgs: Images,
    mesh: Meshes | None,
    settings: Settings | None = None,
    confounds: Confounds = None,
    sample_mask: SampleMask = None,
    joined: Array | None = None,
    selecting: bool = False,
) -> Runs:
    """Reads headers and tables, and no voxels.

    ``joined`` gives the run of each volume of all the images. With ``selecting``, a ``sample_mask``
    chooses conditions, so it is no surprise if it keeps few volumes.
    """
    settings = settings or Settings.of({})
    check_choice("on_error", settings.resources.on_error, ["raise", "skip"])
    runs = Runs([], single=False, skip=settings.resources.on_error == "skip")
    with collect_warnings(runs.notes):
        items = list(imgs) if is_list(imgs) and not isinstance(imgs, dict) else [imgs]
        described = [item if isinstance(item, RunFiles) else None for item in items]
        if any(described):
            runs.single = not is_list(imgs)
            groups = [_open(getattr(item, "img", item), mesh, runs) for item in items]
        else:
            groups = _group(items, is_list(imgs), mesh, runs)
        lengths = [sum(getattr(source, "n_volumes", 0) for source in group) for group in groups]
        tables = _each("confounds", confounds, lengths)
        kept = _each("sample_mask", sample_mask, lengths)
        masker_runs = (settings.cleaning.clean_args or {}).get("runs")
        within = [masker_runs] * len(groups) if joined is None else _by_file(joined, lengths)
        for index, group in enumerate(groups):
            if errors := [entry for entry in group if isinstance(entry, Exception)]:
                runs.entries.append(errors[0])
                continue
            run = Run.plain([entry for entry in group if isinstance(entry, Source)])
            files = described[index] if any(described) else None
            try:
                mask = open_sources(files.mask, None)[0] if files and files.mask else None
                run = replace(run, index=index, mask=mask, files=files)
                asked = _Asked(tables[index], kept[index], within[index], selecting)
                runs.entries.append(_with_timeline(run, settings.cleaning, asked))
            except BAD_FILE as error:
                runs.entries.append(runs.failed(error))
        _warn_of_unsteady([run for run in runs.entries if isinstance(run, Run)])
    return runs


class _Asked(NamedTuple):
    """What the user passed for one file."""

    confounds: Confounds
    sample_mask: SampleMask
    runs: Array | None
    selecting: bool


def _with_timeline(run: Run, cleaning: Cleaning, asked: _Asked) -> Run:
    """What cannot be cleaned is refused here, before any work."""
    n, joined = run.n_volumes, asked.runs
    if n > MAX_VOLUMES:
        raise ValueError(
            f"{run.name} has {n:,} volumes, and the limit is {MAX_VOLUMES:,}. Split it."
        )
    if joined is not None and np.shape(joined := np.asarray(joined)) != (n,):
        raise ValueError(
            f"runs has {np.size(joined)} entries, but {run.name} has {n} volumes. Match them."
        )
    kept = read_sample_mask(asked.sample_mask, n, run.name, joined)
    if not asked.selecting:
        check_mostly_kept(kept, n, run.name)
    own = _own_confounds(run, asked.confounds)
    if own.is_kept is not None and not own.is_kept.all():
        kept = np.arange(n) if kept is None else kept
    tables = [read_confounds(table, n, run.name) for table in [*own.tables, asked.confounds]]
    tables = [table for table in tables if table is not None]
    if own.is_kept is not None and kept is not None:
        kept = kept[own.is_kept[kept]]
        if not len(kept):
            raise ValueError(f"sample_mask keeps only censored volumes of {run.name}. Widen it.")
    confounds = pd.concat(tables, axis=1) if tables else None
    t_r = repetition_time(run.sources[0], cleaning, own=run.files is not None)
    timeline = Timeline(n, kept, confounds, t_r, joined)
    return replace(
        run,
        timeline=timeline,
        degrees_of_freedom=count_degrees_of_freedom(cleaning, timeline, run.name),
        motion=_mean_displacement(own, confounds),
        n_unsteady=_count_unsteady(own, timeline),
    )


def _own_confounds(run: Run, given: Confounds) -> OwnConfounds:
    """From the run's folder, or else what is known of the table that some columns came from."""
    if run.files:
        return run.files.read_confounds()
    table = given[0] if isinstance(given, list) and len(given) == 1 else given
    flags = getattr(table, "attrs", {}).get("is_steady")
    return OwnConfounds([], is_steady=None if flags is None else np.array(flags))


def _mean_displacement(own: OwnConfounds, confounds: pd.DataFrame | None) -> float:
    displacement = own.displacement
    if displacement is None and confounds is not None:
        displacement = confounds.get("framewise_displacement")
    if displacement is None or np.isnan(displacement).all(axis=None):
        return np.nan
    return float(np.nanmean(displacement))


def _count_unsteady(own: OwnConfounds, timeline: Timeline) -> int:
    """Of the flagged volumes, those that are neither censored nor regressed out."""
    if own.is_steady is None or len(own.is_steady) != timeline.n_volumes:
        return 0
    columns = [] if timeline.confounds is None else timeline.confounds.columns
    if any("non_steady_state" in str(name) for name in columns):
        return 0
    return int(np.count_nonzero(~own.is_steady[timeline.kept]))


def _warn_of_unsteady(runs: list[Run]) -> None:
    affected = [run for run in runs if run.n_unsteady]
    if not affected:
        return
    others = f", as do {len(affected) - 1} more runs" if len(affected) > 1 else ""
    warn(
        f"{affected[0].name} keeps {affected[0].n_unsteady} volumes that are flagged as not in "
        f"the steady state (non_steady_state){others}. They are brighter, and make all signals "
        "correlate. Drop them with --denoise for a folder, or else with --sample-mask."
    )


def _group(
    items: list[Images], listed: bool, mesh: Meshes | None, runs: Runs
) -> list[list[Source | Exception]]:
    """The sources of each run. Sets ``runs.single``."""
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
        runs.single = not listed or (len(items) == 2 and not is_list(items[0]))
    check_numeric_order([source.name for source in sources])
    return groups


def _open(imgs: Images, mesh: Meshes | None, runs: Runs) -> list[Source | Exception]:
    items, opened, spaces = deque(expand(imgs)), list[Source | Exception](), dict[Hashable, Space]()
    while left := len(items):
        try:
            source = open_source(items, mesh)
            shared = spaces.setdefault((source.space.key, source.space.timing), source.space)
            opened.append(replace(source, space=shared))
        except BAD_FILE as error:
            opened.append(runs.failed(error))
            if len(items) == left:
                paired = mesh and not name_of(items[0]).lower().endswith(".nii")
                for _ in range(min(left, len(mesh) if mesh and paired else 1)):
                    items.popleft()
    return opened


def _each(name: str, given: Any, lengths: list[int]) -> list[Any]:
    """An entry for each file, from a list of those or an array with a row for each volume."""
    n_runs, cuts = len(lengths), np.cumsum([0, *lengths])
    if given is None or n_runs == 1:
        return [given] * n_runs
    if getattr(given, "shape", (0,))[:1] == (cuts[-1],) and (
        name == "confounds" or np.isin(given, (0, 1)).all()
    ):
        return [given[start:stop] for start, stop in pairwise(cuts)]
    if not isinstance(given, list | tuple) or len(given) != n_runs:
        raise ValueError(f"there are {n_runs} runs, so {name} must be a list of {n_runs}.")
    return list(given)


def _by_file(joined: Array, lengths: list[int]) -> list[Array]:
    if joined.shape != (sum(lengths),):
        raise ValueError(
            f"runs has the shape {joined.shape}, but there are {sum(lengths)} volumes. Pass the "
            "run of each volume, or True if each file is a run."
        )
    parts = np.split(joined, np.cumsum(lengths)[:-1])
    if sum(len(np.unique(part)) for part in parts) > len(np.unique(joined)):
        raise ValueError(
            "runs gives one name to volumes of several files. Give each run its own name, or "
            "pass runs=True if each file is a run."
        )
    return parts
