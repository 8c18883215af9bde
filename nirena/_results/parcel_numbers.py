"""A number for each parcel, or for each pair of them. Tables are matched by name, not by order."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arguments.sentences import listed
from .._arguments.types import FilePath
from .._arguments.warning_log import warn
from .._files.numbers import as_number
from .._files.tables import read_cells
from .._kernels.compiling import Array
from .._spaces.legends import printable, unique_names
from .._spaces.opening import is_path
from .lut import unescape_formula

_OF_LABELS = {"index", "label", "id", "roi", "parcel", "key", "number", "region"}
_OF_THE_ATLAS = {"color", "x", "y", "z", "partner", "parent", "old_index", ""}
_MOST_TITLE_LINES = 4
_NO_ROW = -1


def values_of(given: Any, lut: pd.DataFrame) -> dict[str, Array]:
    """By what they are called: one for each column of numbers, in the order of ``lut``."""
    if is_path(given):
        return _values_in(_read(given, lut), lut, str(given))
    if isinstance(given, pd.DataFrame):
        return _values_in(given.reset_index(drop=_has_no_keys(given.index)), lut, "values")
    if isinstance(given, Mapping):
        given = pd.Series(given)

    name = getattr(given, "name", None)
    name = "value" if name is None else str(name)
    if isinstance(given, pd.Series) and not (_has_no_keys(given.index) and len(given) == len(lut)):
        return {name: _in_order(_numbers(given, "values"), _rows(given.index, lut, "values"), lut)}
    numbers = _numbers(given, "values")
    if numbers.shape not in [(len(lut),), (1, len(lut)), (len(lut), 1)]:
        raise ValueError(
            f"values has the shape {numbers.shape}, but there are {len(lut)} parcels. Pass a "
            "number for each, or a Series by name or label."
        )
    return {name: numbers.ravel()}


def matrix_of(given: Any, lut: pd.DataFrame) -> Array:
    """(parcels, parcels), in the order of ``lut``."""
    source = str(given) if is_path(given) else "connectome"
    if is_path(given):
        given = _square(_read(given, lut))
    if isinstance(given, pd.DataFrame) and not _has_no_keys(given.columns):
        columns = _rows(given.columns, lut, source)
        has_row_names = not _has_no_keys(given.index) or len(given) != len(columns)
        rows = _rows(given.index, lut, source) if has_row_names else columns
        by_column = _in_order(_numbers(given, source).T, columns, lut)
        return _in_order(by_column.T, rows, lut)

    matrix = _numbers(given, source)
    if matrix.shape != (len(lut), len(lut)):
        raise ValueError(
            f"{source} has the shape {matrix.shape}, but there are {len(lut)} parcels. Pass one "
            "connectome of these parcels."
        )
    return matrix


def _has_no_keys(index: pd.Index) -> bool:
    """Whether it only counts from 0, as pandas does by default. No parcel has the label 0."""
    return bool(index.equals(pd.RangeIndex(len(index))))


def _read(path: FilePath, lut: pd.DataFrame) -> pd.DataFrame:
    """As text, without any lines of a title."""
    rows = list(read_cells(Path(path).expanduser())[0].values())
    n_filled = [sum(map(bool, cells)) for cells in rows[:_MOST_TITLE_LINES]]
    starts = [at for at, count in enumerate(n_filled) if count > 1 or not rows[at][0]]
    header, *body = rows[min(starts, default=0) :]
    if body and len(header) == len(body[0]) - 1:  # R leaves the names of the rows out
        header = ["", *header]

    keys = _keys(lut)
    is_headless = len(header) == 2 and _key(header[0]) in keys and as_number(header[1]) is not None
    if is_headless:
        header, body = ["label", "value"], [header, *body]
    if any(any(cells[len(header) :]) for cells in body):
        raise ValueError(f"{path} has rows that are longer than its header. Check its separators.")
    return pd.DataFrame(
        [(cells + [""] * len(header))[: len(header)] for cells in body], None, header
    )


def _square(table: pd.DataFrame) -> pd.DataFrame:
    """Its first column names the rows, if it has one more of those."""
    table = table.loc[:, (table != "").any().to_numpy()]
    if table.shape[1] == len(table):
        return table
    return table.iloc[:, 1:].set_axis(table.iloc[:, 0].tolist())


def _values_in(table: pd.DataFrame, lut: pd.DataFrame, source: str) -> dict[str, Array]:
    keys = _keys(lut)
    if len(table) == 1 and np.mean([_key(name) in keys for name in table]) > 0.5:  # all in one row
        table = table.T.set_axis(["value"], axis=1).rename_axis("label").reset_index()

    columns = {str(name): table.iloc[:, at] for at, name in enumerate(table.columns)}
    texts = [name for name, cells in columns.items() if not _are_numbers(cells)]
    labels = [name for name in columns if name.lower() in _OF_LABELS and name not in texts]
    matches = {name: sum(_key(cell) in keys for cell in columns[name]) for name in texts}
    named = [name for name in sorted(texts, key=matches.__getitem__, reverse=True) if matches[name]]
    if not named and not labels:
        raise ValueError(
            f"no column of {source} has the parcels' names, such as {lut['name'].iloc[0]!r}, or is "
            "called label or index. Add one: rows are not matched by their order."
        )

    # Names that occur twice are told apart only by their labels.
    has_repeats = named and labels and columns[named[0]].duplicated().any()
    rows = _rows(columns[labels[0] if has_repeats or not named else named[0]], lut, source)
    wanted = [name for name in columns if name not in {*texts, *labels, *_OF_THE_ATLAS}]
    if not wanted:
        raise ValueError(
            f"{source} has no column of numbers beside its names. Write only numbers or n/a in one."
        )
    return {name: _in_order(_numbers(columns[name], source), rows, lut) for name in wanted}


def _keys(lut: pd.DataFrame) -> dict[str, int]:
    """The row of each label, and of each name as our tables have it."""
    names = unique_names(lut["name"].map(printable), lut["index"])
    return {_key(key): row for keys in (lut["index"], names) for row, key in enumerate(keys)}


def _key(cell: object) -> str:
    return unescape_formula(str(cell).strip()).removesuffix(".0")


def _rows(given: Iterable[Any], lut: pd.DataFrame, source: str) -> Array:
    """The row in ``lut`` of each name or label."""
    keys = _keys(lut)
    given = list(map(_key, given))
    rows = np.array([keys.get(key, _NO_ROW) for key in given], int)
    known = rows[rows != _NO_ROW]
    unknown = [key for key in given if key not in keys]
    if not len(known):
        raise ValueError(
            f"{source} names none of the parcels: it has {listed(unknown[:3])}, and they are "
            f"called {listed(lut['name'][:3])}. Pass the table of this atlas."
        )
    if len(set(known)) < len(known):
        twice = lut["name"].iloc[np.bincount(known).argmax()]
        raise ValueError(f"{source} has the parcel {twice} twice. Keep one.")

    if unknown:
        warn(f"{source} has {listed(unknown)}, which the atlas has not. They are left out.")
    absent = lut["name"].drop(lut.index[known])
    if len(absent):
        warn(f"{source} lacks {len(absent)} of the parcels, which are grey: {listed(absent)}.")
    return rows


def _in_order(numbers: Array, rows: Array, lut: pd.DataFrame) -> Array:
    ordered = np.full((len(lut), *numbers.shape[1:]), np.nan)
    ordered[rows[rows != _NO_ROW]] = numbers[rows != _NO_ROW]
    return ordered


def _are_numbers(cells: pd.Series) -> bool:
    return all(_number(cell) is not None for cell in cells)


def _number(cell: Any) -> float | None:
    if isinstance(cell, str):
        return as_number(cell)
    return np.nan if pd.isna(cell) else float(cell)


def _numbers(cells: Any, source: str) -> Array:
    array = np.asarray(np.ma.filled(cells, np.nan) if np.ma.isMaskedArray(cells) else cells)
    if array.dtype.kind in "biuf":
        return array.astype(float)
    numbers = list(map(_number, array.flat))
    if None in numbers:
        cell = array.flat[numbers.index(None)]
        raise ValueError(f"{source} has {cell!r}, which is not a number. Write one, or n/a.")
    return np.reshape(np.array(numbers, float), array.shape)
