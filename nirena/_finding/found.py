"""The runs that a search has found, and what it has seen and passed over."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._arguments.sentences import Steps, counted, listed
from .entities import name_of, repeated_scans
from .run_files import RunFiles

NO_SERIES = "the series is missing, though other files of the run are there"
UNREADABLE = "files were missing or could not be read"  # the causes, as Methods gives them
BY_NAME = "we had excluded them by name"
BY_MOTION = "the mean framewise displacement exceeded"
_FILES_AND_FIGURES = re.compile(r"\S*sub-\S*_|sub-\w+|(?<!\S)[\d.,]+")  # a file keeps its kind

Cells = dict[str, dict[str, str]]  # the user's own columns, by the name of a run


class Unused(NamedTuple):
    """A subject, a session or a series that gives no run."""

    entities: dict[str, str]
    reason: str
    cause: str | None = None  # for Methods, if a run is lost by it

    @property
    def name(self) -> str:
        return name_of(self.entities)

    @property
    def is_excluded(self) -> bool:
        """Whether it is a run that the user has left out."""
        return self.cause == BY_NAME or str(self.cause).startswith(BY_MOTION)


class Found(list[RunFiles]):
    """A list of runs. Reports learn from it what was passed over; a part of it does not know."""

    def __init__(
        self, runs: Iterable[RunFiles], unused: Iterable[Unused] = (), cells: Cells | None = None
    ) -> None:
        super().__init__(runs)
        self.unused = list(unused)
        self.cells = cells or {}

    @property
    def omissions(self) -> Steps:
        """For Methods: the runs that are lost, by their cause."""
        causes = Counter(each.cause for each in self.unused if each.cause)
        return tuple(
            f"We left out {counted(count, 'further run')}, where {cause}."
            for cause, count in sorted(causes.items())
        )

    def require_any(self, source: object) -> "Found":
        if not self:
            reasons = " ".join(describe_unused(self.unused)[:1])
            raise ValueError(f"{source} has no run of what was chosen. {reasons}")
        return self

    @property
    def warnings(self) -> list[str]:
        return [*describe_unused(self.unused), *describe_repeats(run.entities for run in self)]

    def __reduce__(self) -> tuple[type, tuple[list[RunFiles]]]:
        return list, (list(self),)


def describe_unused(unused: Iterable[Unused]) -> list[str]:
    """A warning for each kind of reason, which names all that it holds for."""
    alike = defaultdict(list)
    for each in unused:
        alike[_FILES_AND_FIGURES.sub("", each.reason)].append(each)

    warnings = []
    for first, *others in alike.values():
        likewise = f" Likewise {', '.join(each.name for each in others)}." if others else ""
        warnings.append(f"Skipping {first.name}: {first.reason.rstrip('.')}.{likewise}")
    return warnings


def describe_repeats(runs: Iterable[dict[str, str]]) -> list[str]:
    """A warning if some of the runs are one scan."""
    scans = repeated_scans(runs)
    if not scans:
        return []
    return [
        f"{listed(scans)}: one scan has several echoes or reconstructions (rec), and each counts "
        "as a run. A study keeps their connectomes apart, but a fit pools them. Choose one series "
        "for each scan, as with --select rec=moco; tedana combines echoes."
    ]


def refuse_lost_series(runs: Sequence[RunFiles]) -> None:
    """Names them all at once, where opening would stop at the first."""
    lost = [run for run in runs if not run.has_series]
    if not lost:
        return
    names = (name_of(run.scan_entities) for run in lost)
    raise FileNotFoundError(
        f"{', '.join(names)}: {NO_SERIES}, as when preprocessing has failed. For instance, "
        f"{lost[0].images[0]} does not exist. Preprocess again, or go on without these runs with "
        "on_error='skip' (--on-error skip)."
    )


def by_subject(runs: Iterable[RunFiles]) -> dict[str, list[RunFiles]]:
    subjects = defaultdict(list)
    for run in runs:
        subjects[run.entities["sub"]].append(run)
    return dict(subjects)
