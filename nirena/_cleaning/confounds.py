"""A run's confounds, from every form that they take."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._arguments.sentences import Steps, counted
from .._arguments.warning_log import warn
from .._files.names import check_same_run
from .._files.numbers import read_numbers
from .._kernels.compiling import Array
from .._spaces.opening import is_path

_VARY_BY_RUN = re.compile("cosine|outlier")  # families whose number follows from the run


def read_confounds(given: Any, n_volumes: int, name: str) -> pd.DataFrame | None:
    """One table for the run ``name``, from a table, a file, or a list of these side by side."""
    parts = given if isinstance(given, list | tuple) else [given]
    if _is_one_table(parts, n_volumes):
        parts = [given]
    tables = [_read_table(part, n_volumes, name) for part in parts if part is not None]
    return pd.concat(tables, axis=1) if any(table.size for table in tables) else None


def without_gaps(confounds: pd.DataFrame, name: str) -> Array:
    """The confounds of the kept volumes of one run, as finite numbers.

    A leading gap, as in a derivative, takes the first value after it.
    """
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
    has_begun = table.ffill().notna()
    table = table.where(has_begun, table.bfill())
    n_gaps = int(table.isna().to_numpy().sum())
    if n_gaps:
        warn(f"{n_gaps} missing values in the confounds of {name} take their column's mean.")
    return np.asarray(table.fillna(table.mean()))


def confound_families(tables: Iterable[pd.DataFrame]) -> list[str]:
    """The names of the columns that have values. A numbered series is one name, ``cosine*``."""
    columns = [column for table in tables for column in table.dropna(axis=1, how="all")]
    names = [column for column in columns if isinstance(column, str) and not column.isdigit()]
    return list(dict.fromkeys(map(_family_of, names)))


def describe_columns(names: list[str]) -> Steps:
    return (f"The confounds {', '.join(names)} were regressed out.",) if names else ()


def describe_table(confounds: pd.DataFrame | None) -> Steps:
    """Of a table that the user gave. Its columns without a value remove nothing."""
    columns = [] if confounds is None else list(confounds.dropna(axis=1, how="all"))
    if not columns:
        return ()

    named = [column for column in columns if isinstance(column, str) and not column.isdigit()]
    families = Counter(map(_family_of, named))
    names = [
        name if count == 1 or _VARY_BY_RUN.search(name) else f"{count} of {name}"
        for name, count in families.items()
    ]
    if len(named) < len(columns):
        names.append(counted(len(columns) - len(named), "unnamed column"))
    return (f"Confounds were regressed out ({', '.join(names)}).",)


def _family_of(column: str) -> str:
    return re.sub(r"\d\d+$", "*", column)


def _is_one_table(parts: list[Any] | tuple[Any, ...], n_volumes: int) -> bool:
    """Whether a list holds the rows of one table, and not several tables."""
    if len(parts) != n_volumes or n_volumes == 1:
        return False
    are_flat = not any(is_path(part) or np.ndim(part) > 1 for part in parts)
    return are_flat and np.size(parts[0]) != n_volumes


def _read_table(given: Any, n_volumes: int, name: str) -> pd.DataFrame:
    origin = given if is_path(given) else getattr(given, "attrs", {}).get("path", "confounds")
    check_same_run(name, str(origin))
    table = read_numbers(given) if is_path(given) else given
    try:
        table = pd.DataFrame(table).astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{origin} must be a table of numbers, or its path: {error}") from error
    if len(table) != n_volumes:
        hint = ", and words in a header" if len(table) == n_volumes + 1 else ""
        raise ValueError(
            f"{origin} has {len(table)} rows, but {name} has {n_volumes} volumes. "
            f"Pass one row for each volume, before any is dropped{hint}."
        )
    return table.reset_index(drop=True)
