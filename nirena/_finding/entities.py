"""The entities of BIDS names, such as ``sub`` and ``task``, and choosing runs by them."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from .._arguments.checks import check_amount
from .._arguments.sentences import listed
from .._arguments.settings import Params

OF_THE_SPACE = "space", "cohort", "res", "den"
OF_A_VARIANT = "rec", "echo"  # series that differ only in these are of one scan
ALIASES = {"subject": "sub", "participant_id": "sub", "participant": "sub", "session": "ses"}
_FIELDS = {"sub": "subjects", "ses": "sessions", "task": "task"}

Entities = Mapping[str, str]
Labels = str | int | Iterable[str | int] | None


class Selection(NamedTuple):
    """Which runs of a folder are wanted. None takes all."""

    space: str | None = None
    task: Labels = None
    subjects: Labels = None
    sessions: Labels = None
    select: Mapping[str, Labels] | None = None  # by any entity, or by a column of a table
    exclude: Labels = None  # names such as "sub-03" and "sub-07_run-2"
    max_motion: float | None = None  # the mean framewise displacement, in millimetres

    def labels(self) -> dict[str, Labels]:
        """By the entity that they are of."""
        labels = {"sub": self.subjects, "ses": self.sessions, "task": self.task}
        return labels | dict(self.select or {})

    def checked(self) -> "Selection":
        """With what ``select`` says of subjects, sessions, tasks and spaces in their own fields."""
        if self.max_motion is not None:
            check_amount("max_motion", self.max_motion)
        if not isinstance(self.select or {}, Mapping):
            raise TypeError(f"select must be a dict like {{'rec': 'moco'}}, not {self.select!r}.")

        fields: Params = {**self._asdict(), "select": {}}
        for key, labels in (self.select or {}).items():
            field = _FIELDS.get(ALIASES.get(key, key))
            if key in OF_THE_SPACE:
                words = [fields["space"], *(f"{key}-{label}" for label in as_labels(labels))]
                fields["space"] = ":".join(w.removeprefix("space-") for w in words if w)
            elif field and fields[field] is not None:
                raise ValueError(f"{key} is chosen twice, by select and by {field}. Drop one.")
            elif field:
                fields[field] = labels
            else:
                fields["select"][key] = labels
        return Selection(**fields)


def as_labels(labels: Labels) -> list[str]:
    if labels is None:
        return []
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        return [str(labels)]
    return list(map(str, labels))


def matching_labels(key: str, label: str, known: Iterable[str]) -> list[str]:
    """1 finds 01, and "none" finds the runs that have no such entity."""
    text = label.removeprefix(f"{key}-")
    known = list(known)
    exact = [name for name in known if name == text]
    if text.isdigit() and (key == "run" or not exact):
        return [name for name in known if name.isdigit() and int(name) == int(text)]
    return exact or [name for name in known if not name and text.lower() == "none"]


def chosen_labels(key: str, labels: Labels, present: Iterable[str], root: object) -> set[str]:
    """Those of the ``present`` labels of the entity ``key`` that were asked for; all for None."""
    known = sorted(set(present), key=natural_key)
    if labels is None:
        return set(known)

    wanted: set[str] = set()
    shown = listed(name or "none" for name in known)
    for label in as_labels(labels):
        matches = matching_labels(key, label, known)
        if not matches:
            text = label.removeprefix(f"{key}-")
            raise ValueError(f"{root} has no run of {key}-{text}. It has {key}: {shown}.")
        wanted.update(matches)
    if not wanted:
        raise ValueError(f"no {key} was chosen. {root} has: {shown}.")
    return wanted


def space_entities(entities: Entities) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key in OF_THE_SPACE}


def without_entities(entities: Entities, *keys: str) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key not in keys}


def without_space(entities: Entities) -> dict[str, str]:
    return without_entities(entities, *OF_THE_SPACE)


def unpadded(entities: Entities) -> dict[str, str]:
    """run-01 and run-1 are one run, and versions of fMRIPrep differ in which they write."""
    return {key: value.lstrip("0") if key == "run" else value for key, value in entities.items()}


def name_of(entities: Entities) -> str:
    return "_".join(f"{key}-{value}" for key, value in entities.items())


def natural_key(name: str) -> str:
    """A key that sorts run-2 before run-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def repeated_scans(runs: Iterable[Entities]) -> list[str]:
    """The names of the scans that several of the runs are reconstructions or echoes of."""
    variants: dict[str, set[str]] = {}
    for run in runs:
        scan = name_of(without_entities(run, *OF_THE_SPACE, *OF_A_VARIANT))
        variants.setdefault(scan, set()).add(name_of(run))
    return [scan for scan, names in variants.items() if len(names) > 1]
