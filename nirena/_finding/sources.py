"""The one way to the runs of a study, whether an fMRIPrep folder or a table has them."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from .._arguments.settings import Params
from .._arguments.warning_log import warn
from .._spaces.opening import is_path
from . import fmriprep, table
from .entities import Selection
from .excluding import without_excluded
from .found import Found

StudySource: TypeAlias = Path | pd.DataFrame
_TABLE_ENDINGS = ".tsv", ".csv", ".txt", ".xlsx", ".xls", ".ods"  # the last three, to be refused


def is_study(given: Any) -> bool:
    """Whether it is a folder or a table of runs, and not images."""
    if is_path(given):
        return os.path.isdir(os.path.expanduser(given)) or is_table(Path(given))
    return isinstance(getattr(given, "run_table", given), pd.DataFrame)


def is_table(source: StudySource) -> bool:
    if isinstance(source, pd.DataFrame):
        return True
    return source.suffix.lower() in _TABLE_ENDINGS and not source.is_dir()


def as_source(given: Any) -> StudySource:
    if is_path(given):
        return Path(os.path.abspath(os.path.expanduser(given)))
    if not is_study(given):
        raise TypeError(
            f"a study is a folder, or a table of runs as a file or a DataFrame, not {given!r:.80}."
        )
    return getattr(given, "run_table", given)


def root_of(source: StudySource) -> Path:
    """What the paths of a study's inputs are recorded from. A DataFrame has no place of its own."""
    if isinstance(source, pd.DataFrame):
        return Path(Path.cwd().anchor)
    return source.parent if is_table(source) else source


def name_of_source(source: StudySource) -> str:
    return "the table" if isinstance(source, pd.DataFrame) else str(source)


def search(
    source: StudySource,
    selection: Selection,
    denoise: Params,
    columns: Sequence[str] = (),
    skips_errors: bool = False,
) -> Found:
    """Warns of what it passes over. It is empty if that is everything."""
    selection = selection.checked()
    if isinstance(source, Path) and not is_table(source):
        found = without_excluded(fmriprep.find_runs(source, selection, denoise, columns), selection)
    else:
        found = without_excluded(table.find_runs(source, selection, denoise, columns), selection)
        found = table.with_files(found, skips_errors)
    for message in found.warnings:
        warn(message)
    return found


def find_runs(
    given: Any,
    selection: Selection,
    denoise: Params,
    columns: Sequence[str] = (),
    skips_errors: bool = False,
) -> Found:
    """As ``search``, but there is at least one."""
    source = as_source(given)
    found = search(source, selection, denoise, columns, skips_errors)
    return found.require_any(name_of_source(source))
