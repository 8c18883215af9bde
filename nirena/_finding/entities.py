"""The entities of BIDS names, such as ``sub`` and ``task``, and choosing runs by them."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from .._arguments.sentences import listed

OF_THE_SPACE = "space", "cohort", "res", "den"
OF_A_VARIANT = "rec", "echo"  # series that differ only in these are of one scan

Entities = Mapping[str, str]
Labels = str | int | Iterable[str | int] | None


class Selection(NamedTuple):
    """Which runs of a folder are wanted. None takes all."""

    space: str | None = None
    task: Labels = None
    subjects: Labels = None
    sessions: Labels = None

    def labels(self) -> dict[str, Labels]:
        """By the entity that they are of."""
        return {"sub": self.subjects, "ses": self.sessions, "task": self.task}


def chosen_labels(key: str, labels: Labels, present: Iterable[str], root: Path) -> set[str]:
    """Those of the ``present`` labels of the entity ``key`` that were asked for; all for None."""
    known = sorted(set(present), key=natural_key)
    if labels is None:
        return set(known)
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        labels = [labels]

    wanted: set[str] = set()
    for label in labels:
        text = str(label).removeprefix(f"{key}-")
        matches = [name for name in known if name == text]
        if not matches and text.isdigit():  # 1 finds 01
            matches = [name for name in known if name.lstrip("0") == text]
        if not matches:
            raise ValueError(f"{root} has no run of {key}-{text}. It has {key}: {listed(known)}.")
        wanted.update(matches)
    if not wanted:
        raise ValueError(f"no {key} was chosen. {root} has: {listed(known)}.")
    return wanted


def space_entities(entities: Entities) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key in OF_THE_SPACE}


def without_entities(entities: Entities, *keys: str) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key not in keys}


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
