"""Which HCP subjects have the data that were asked for, and a report on what they lack."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._arguments.checks import check_count
from ._neurovault import Collection
from ._trees import SUBJECT, Tree

Files = TypeVar("Files")  # of one run or map
_ALL_ITEMS = "everything"


class Problem(NamedTuple):
    """A row of the report."""

    subject: str
    item: str  # a run or a contrast
    problem: str


def survey(
    source: Tree | Collection,
    items: list[str],
    find: Callable[[str, str], Files | None],
    n_subjects: int | None,
    subjects: Any,
) -> tuple[list[Files], list[Problem]]:
    """The files of the items that exist, and a problem for those that do not.

    ``find(subject, item)`` gives the files, or None if the image is missing. Unless ``subjects``
    names them, the first ``n_subjects`` that have any of the items are taken.
    """
    check_count("n_subjects", n_subjects, optional=True)
    if subjects is not None:
        subjects = _checked_subjects(subjects)
        n_subjects = None

    all_files: list[Files] = []
    problems: list[Problem] = []
    n_with_data = 0
    for subject in source.subjects() if subjects is None else subjects:
        lookups = [(item, find(subject, item)) for item in items]
        present = [files for _, files in lookups if files is not None]
        missing = [item for item, files in lookups if files is None]
        if not present and subjects is None:
            missing = [_ALL_ITEMS]
        all_files += present
        problems += [Problem(subject, item, "missing") for item in missing]

        if present:
            n_with_data += 1
        if n_with_data == n_subjects:
            break

    if not all_files:
        raise FileNotFoundError(
            f"none of {', '.join(items)} was found for {subjects or 'any subject'} in "
            f"{source.root} or its source. Check data_dir, subjects and cifti."
        )
    if n_subjects and n_with_data < n_subjects:
        warnings.warn(f"Only {n_with_data} of {n_subjects} subjects have these data.", stacklevel=3)
    return all_files, problems


def report_problems(problems: list[Problem]) -> pd.DataFrame:
    """The problems as a table. They are also given as warnings."""
    table = pd.DataFrame(sorted(problems), columns=["subject", "item", "problem"])
    lacks_all = table["item"] == _ALL_ITEMS
    if lacks_all.any():
        warnings.warn(
            f"{lacks_all.sum()} HCP subjects have none of these data: see report.", stacklevel=3
        )
    for subject, rows in table[~lacks_all].groupby("subject"):
        summary = "; ".join(rows["item"] + " " + rows["problem"])
        warnings.warn(f"HCP subject {subject}: {summary}.", stacklevel=3)
    return table


def _checked_subjects(subjects: Any) -> list[str]:
    ids = [str(subject) for subject in np.atleast_1d(subjects)]
    if not all(map(SUBJECT.fullmatch, ids)):
        raise ValueError(f"subjects must be six-digit ids such as 100307, not {ids}.")
    return ids
