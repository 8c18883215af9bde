"""A run that has been opened, and a list of them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._arguments.sentences import Steps
from .._arguments.warning_log import warn
from .._cleaning.cleaner import Cleaner
from .._cleaning.timeline import Timeline
from .._files.space_names import space_name_of
from .._finding.run_files import RunFiles
from .._spaces import Source
from .masked_run import MaskedRun

Result = TypeVar("Result")
BAD_FILE = ValueError, FileNotFoundError, PermissionError  # what on_error="skip" goes on after


@dataclass(frozen=True)
class Run:
    """One series, or several 3D maps."""

    sources: list[Source]
    timeline: Timeline
    index: int = 0  # its place among the runs that the user passed
    mask: Source | None = None  # its own
    files: RunFiles | None = None  # if it was found in a study
    cleaner: Cleaner | None = None  # for the settings that it was opened with
    degrees_of_freedom: int = 0  # that cleaning leaves
    motion: float = np.nan  # the mean framewise displacement, in millimetres
    n_unsteady: int = 0  # volumes that are flagged as before the steady state, and still count
    held: MaskedRun | None = None  # its voxels, if they have been read and need not be again

    @staticmethod
    def plain(sources: list[Source]) -> "Run":
        """With all its volumes, and no confounds."""
        return Run(sources, Timeline(sum(source.n_volumes for source in sources)))

    @property
    def name(self) -> str:
        first, *others = self.sources
        return f"{first.name} and {len(others)} more" if others else first.name

    @property
    def space_name(self) -> str | None:
        return self.files.space_name if self.files else space_name_of(self.sources[0].name)

    @property
    def n_volumes(self) -> int:
        return self.timeline.n_volumes

    @property
    def n_kept(self) -> int:
        return len(self.timeline.kept)

    @property
    def known_t_r(self) -> float | None:
        """The repetition time that filters use, or else the header's."""
        return self.timeline.t_r or self.sources[0].t_r

    def piece(self, sources: list[Source], start: int) -> "Run":
        """Some of the sources, which begin at volume ``start``. It is for reading, not cleaning."""
        length = sum(source.n_volumes for source in sources)
        kept = np.flatnonzero(self.timeline.is_kept[start : start + length])
        return replace(self, sources=sources, timeline=Timeline(length, kept))


@dataclass(frozen=True)
class Runs:
    """In the user's order. One that was skipped is the error that it met."""

    entries: tuple[Run | Exception, ...]
    is_single: bool = False  # the user passed one run and no list, and gets one array back
    skips_errors: bool = False
    warnings: tuple[str, ...] = ()  # that finding and opening them drew
    left_out: tuple[tuple[str, str], ...] = ()  # what was skipped or passed over, and why
    omissions: Steps = ()  # for Methods: the runs that were passed over

    @property
    def usable(self) -> list[Run]:
        """Those that were not skipped."""
        return [entry for entry in self.entries if isinstance(entry, Run)]

    @property
    def skipped(self) -> tuple[str, ...]:
        """The error of each run that was skipped."""
        return tuple(str(entry) for entry in self.entries if isinstance(entry, Exception))

    @property
    def typical(self) -> Run:
        """The first on the commonest grid, so that an odd file is the one to be blamed."""
        self.require_any()
        grids = [run.sources[0].space.canonical().key for run in self.usable]
        commonest, _ = Counter(grids).most_common(1)[0]
        return self.usable[grids.index(commonest)]

    def require_any(self) -> None:
        if not self.usable:
            raise ValueError(f"no run could be read. The first: {self.entries[0]}")

    def are_present(self) -> bool:
        """Whether the files are still where they were."""
        sources = (source for run in self.usable for source in run.sources)
        return all(path.exists() for source in sources for path in source.files)

    def with_runs(self, changed: Iterable[Run]) -> "Runs":
        """Each of the ``changed`` runs takes the place of the one with its index."""
        entries = list(self.entries)
        for run in changed:
            entries[run.index] = run
        return replace(self, entries=tuple(entries))

    def without(self, run: Run, error: Exception) -> "Runs":
        """With this run skipped."""
        entries = list(self.entries)
        entries[run.index] = error
        left_out = *self.left_out, (run.name, str(error))
        return replace(self, entries=tuple(entries), left_out=left_out)

    def only(self, chosen: Iterable[Run]) -> "Runs":
        """Some of the runs, as a list of their own."""
        entries = tuple(replace(run, index=index) for index, run in enumerate(chosen))
        return replace(self, entries=entries, is_single=False, left_out=(), omissions=())

    def released(self) -> "Runs":
        """Without the voxels that they hold."""
        return self.with_runs(replace(run, held=None) for run in self.usable)

    def in_order(self, results: Iterable[tuple[Run, Result]]) -> list[Result | None]:
        """One entry for each run that was passed; None for those that were skipped."""
        ordered: list[Result | None] = [None] * len(self.entries)
        for run, result in results:
            ordered[run.index] = result
        return ordered


def skip_or_raise(error: Exception, skips_errors: bool) -> None:
    if not skips_errors:
        raise error
    warn(f"Skipping a run: {error}")
