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
_OF_THE_ATLAS = {"color", "partner", "parent", "old_index", ""}
_OF_A_CENTRE = {"x", "y", "z"}
_MOST_NAMED = 8
_MOST_TITLE_LINES = 4
_NO_ROW = -1


def values_of(given: Any, lut: pd.DataFrame) -> dict[str, Array]:
    """By what they are called: one for each column of numbers, in the order of ``lut``."""
    if is_path(given):
        return _values_in(_read(given, lut), lut, str(given))
    if isinstance(given, pd.DataFrame):
        return _values_in(_with_keys(given, lut), lut, "values")
    if isinstance(given, Mapping):
        given = pd.Series(given)

    name = getattr(given, "name", None)
    name = "value" if name is None else str(name)
    if isinstance(given, pd.Series) and not _is_in_order(given.index, lut):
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
    if isinstance(given, pd.DataFrame) and _has_no_keys(given.columns):
        is_square = given.shape[0] == given.shape[1]
        given = given.set_axis(given.index, axis=1) if is_square else given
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
    return list(map(_key, index)) == list(map(str, range(len(index))))


def _is_in_order(index: pd.Index, lut: pd.DataFrame) -> bool:
    counts_parcels = _has_no_keys(index) and len(index) == len(lut)
    return counts_parcels or list(index) == list(lut["name"])


def _with_keys(table: pd.DataFrame, lut: pd.DataFrame) -> pd.DataFrame:
    """An index of numbers with no name may be what sorting has left of the rows' places."""
    is_bare = table.index.names == [None] and table.index.dtype.kind in "iu"
    is_idle = _has_no_keys(table.index) or (is_bare and bool(_key_columns(table, lut)))
    return table.reset_index(drop=is_idle)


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
    if not body:
        raise ValueError(f"{path} has a header and no rows. Fill it in.")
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

    table = table.set_axis(list(map(str, table.columns)), axis=1)
    table = table.loc[:, (table.columns != "") | ~table.columns.duplicated()]
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"{source} has the column {twice} twice. Rename one.")

    key_columns = _key_columns(table, lut)
    rows = _rows(table[_chosen_key(key_columns, table, lut, source)], lut, source)
    idle = {*key_columns, *_OF_THE_ATLAS, *(_OF_A_CENTRE if set(table) >= _OF_A_CENTRE else ())}
    others = [name for name in table if name not in idle and name.lower() not in _OF_LABELS]
    wanted = [name for name in others if _are_numbers(table[name])]
    flaws = "".join(_flaw(name, table[name]) for name in others if name not in wanted)
    if not wanted:
        raise ValueError(
            f"{source} has no column of numbers beside its names.{flaws} Write only numbers or n/a "
            "in one."
        )
    if flaws:
        warn(f"{source} has columns that are left out.{flaws} Write a number there, or n/a.")
    return {name: _in_order(_numbers(table[name], source), rows, lut) for name in wanted}


def _key_columns(table: pd.DataFrame, lut: pd.DataFrame) -> dict[str, Array]:
    """The rows in ``lut`` by each column that has names, or is headed as having labels."""
    keys = _keys(lut)
    names = {key: row for key, row in keys.items() if as_number(key) is None}
    columns = {}
    for header, cells in table.items():
        has_labels = str(header).lower() in {*_OF_LABELS, "name"}
        rows = np.array([(keys if has_labels else names).get(_key(c), _NO_ROW) for c in cells])
        if has_labels or (rows != _NO_ROW).any():
            columns[str(header)] = rows
    return columns


def _chosen_key(
    columns: dict[str, Array], table: pd.DataFrame, lut: pd.DataFrame, source: str
) -> str:
    """The column that finds most parcels. Names that occur twice are told apart only by labels."""
    if not columns:
        raise ValueError(
            f"no column of {source} has the parcels' names, such as {lut['name'].iloc[0]!r}, or is "
            "called label or index. Add one: rows are not matched by their order."
        )

    def merit(header: str) -> tuple[int, bool, bool, bool]:
        n_found = len(set(columns[header]) - {_NO_ROW})
        is_text = not _are_numbers(table[header])
        return n_found, header.lower() == "name", header.lower() == "label", is_text

    best = max(columns, key=merit)
    for header, rows in columns.items():
        in_both = (rows != _NO_ROW) & (columns[best] != _NO_ROW)
        if (rows != columns[best])[in_both].any():
            warn(
                f"{source} is matched by its column {best}, though {header} points to other "
                f"parcels. If {header} is right, remove {best}."
            )
    return best


def _flaw(header: str, cells: pd.Series) -> str:
    """Of a column that has mostly numbers. Empty for one of text."""
    texts = [cell for cell in cells if _number(cell) is None]
    n_numbers = pd.notna(list(map(_number, cells))).sum()
    return f" Its column {header} has {texts[0]!r}." if n_numbers >= len(texts) else ""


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
    if len(given) == len(lut) and set(given) == set(map(str, range(len(lut)))):
        raise ValueError(
            f"{source} counts its rows from 0, and no parcel has that label. Give it the parcels' "
            "names or labels, as with set_index('label')."
        )
    if not len(known):
        raise ValueError(
            f"{source} names none of the parcels: it has {listed(unknown[:3])}, and they are "
            f"called {listed(lut['name'][:3])}. Pass the table of this atlas."
        )
    if len(set(known)) < len(known):
        twice = lut["name"].iloc[np.bincount(known).argmax()]
        raise ValueError(f"{source} has the parcel {twice} twice. Keep one.")

    repeated = sorted(set(unknown) & set(lut["name"]))
    if repeated:
        raise ValueError(
            f"{source} has {listed(repeated)}, which several parcels are called. Go by labels."
        )
    if unknown:
        warn(f"{source} has {_some(unknown)}, which the atlas has not. They are left out.")
    absent = lut["name"].drop(lut.index[known]).tolist()
    if len(absent):
        warn(f"{source} lacks {len(absent)} of the parcels, which are grey: {_some(absent)}.")
    return rows


def _some(names: list[str]) -> str:
    n_more = len(names) - _MOST_NAMED
    return listed([*names[:_MOST_NAMED], f"{n_more} more"] if n_more > 1 else names)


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
    texts = [cell for cell in array.flat if isinstance(cell, str)]
    with_commas = [text for text in texts if "," in text and as_number(text) is not None]
    if with_commas and any("." in text for text in texts):
        raise ValueError(
            f"{source} has {with_commas[0]!r} among numbers with decimal points. Use one "
            "decimal mark and no thousands separators."
        )
    numbers = list(map(_number, array.flat))
    if None in numbers:
        cell = array.flat[numbers.index(None)]
        raise ValueError(f"{source} has {cell!r}, which is not a number. Write one, or n/a.")
    return np.reshape(np.array(numbers, float), array.shape)
