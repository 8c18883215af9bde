"""Tables of numbers, such as confounds, with or without a header."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from .._arguments.types import FilePath
from .tables import read_cells

_MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none"}
_SPLIT_NUMBER = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?|-?\d+|n/a")
Rows = dict[int, list[str]]  # cells, by the number of their line


@dataclass(frozen=True)
class NumberTable:
    """A file that has been split into cells. Only the columns that are taken must be numbers."""

    path: FilePath
    names: list[str]
    rows: Rows

    @staticmethod
    def read(path: FilePath) -> "NumberTable":
        rows, separator = read_cells(path)
        first_line, first_cells = next(iter(rows.items()))
        if _is_header(first_cells, rows):
            names = rows.pop(first_line)
        else:
            _refuse_split_numbers(path, rows, separator)
            names = _numbered(first_cells)

        has_decimal_commas = len(names) == 1 and separator == ","
        if has_decimal_commas and not any("." in cells[0] for cells in rows.values()):
            rows = {line: [",".join(cells)] for line, cells in rows.items()}
        if _has_row_numbers_of_r(names, rows):
            names = ["", *names]

        for line, cells in rows.items():
            if any(cells[len(names) :]) or any(names[len(cells) :]):
                raise ValueError(
                    f"{path}, line {line} has {len(cells)} cells, but line {first_line} has "
                    f"{len(names)}. Keep at most one header line, then full rows, with n/a for "
                    "gaps."
                )
        return NumberTable(path, names, rows)

    def matching(self, pattern: str) -> list[int]:
        """The columns of this name or, if there are none, those that match it in any case."""
        exact = [column for column, name in enumerate(self.names) if name == pattern]
        if exact:
            return exact
        lowered = enumerate(name.lower() for name in self.names)
        return [column for column, name in lowered if fnmatchcase(name, pattern.lower())]

    def select(self, patterns: Sequence[str]) -> pd.DataFrame:
        """The columns of these names. A name must be there, and a wildcard may match nothing."""
        columns = []
        for pattern in patterns:
            matches = self.matching(pattern)
            if not matches and not is_wildcard(pattern):
                raise self.no_column(pattern)
            columns += matches
        return self._numbers(list(dict.fromkeys(columns)))

    def whole(self) -> pd.DataFrame:
        """All columns, but for row numbers and for empty ones that have no name."""
        table = self._numbers(range(len(self.names)))
        values = table.to_numpy()
        is_wanted = np.array(self.names, bool) | ~np.isnan(values).all(axis=0)
        with np.errstate(invalid="ignore", over="ignore"):
            if not self.names[0] and (np.diff(values[:, 0]) == 1).all():
                is_wanted[0] = False
        return table.loc[:, is_wanted]

    def no_column(self, pattern: str) -> ValueError:
        """The error for a name that this table lacks."""
        more = ", ..." if len(self.names) > 12 else ""
        return ValueError(
            f"{self.path} has no column {pattern!r}. It has {', '.join(self.names[:12])}{more}. "
            "Check --confound-columns."
        )

    def _numbers(self, columns: Sequence[int]) -> pd.DataFrame:
        """Missing values are NaN."""
        chosen = {
            line: [cells[column] if column < len(cells) else "" for column in columns]
            for line, cells in self.rows.items()
        }
        has_points = any("." in cell for cells in chosen.values() for cell in cells)
        values = np.empty((len(chosen), len(columns)))
        for row, (line, cells) in enumerate(chosen.items()):
            values[row] = [self._value(cell, line, has_points) for cell in cells]
        table = pd.DataFrame(values, columns=[self.names[column] for column in columns])
        table.attrs["path"] = str(self.path)
        return table

    def _value(self, cell: str, line: int, has_points: bool) -> float:
        if "," in cell and has_points:
            raise ValueError(
                f"{self.path}, line {line}: {cell!r} is ambiguous in a table with decimal points. "
                "Use one decimal mark and no thousands separators."
            )
        number = as_number(cell)
        if number is None:
            raise ValueError(
                f"{self.path}, line {line}: {cell!r} is not a number. Write one, or n/a."
            )
        return number


def read_numbers(path: FilePath) -> pd.DataFrame:
    """A whole table of numbers. Missing values are NaN."""
    return NumberTable.read(path).whole()


def is_wildcard(pattern: str) -> bool:
    return any(sign in pattern for sign in "*?[")


def as_number(cell: str) -> float | None:
    """NaN for a missing value, and None for text."""
    if cell.lower() in _MISSING:
        return np.nan
    if "_" in cell:  # which Python would skip between digits
        return None
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def _is_header(cells: list[str], rows: Rows) -> bool:
    """Words and no decimals, or the 0, 1, 2 that pandas writes above columns of decimals."""
    filled = [cell for cell in cells if cell]
    counts_up = filled == [str(i) for i in range(max(2, len(filled)))]
    if counts_up and not _are_whole(rows):
        return True
    numbers = [cell for cell in cells if as_number(cell) is not None]
    return len(numbers) < len(cells) and not any("." in cell for cell in numbers)


def _are_whole(rows: Rows) -> bool:
    return all(re.fullmatch(r"-?\d*", cell) for cells in rows.values() for cell in cells)


def _refuse_split_numbers(path: FilePath, rows: Rows, separator: str) -> None:
    lines = [",".join(cells) for cells in rows.values()]
    if separator == "," and all(_SPLIT_NUMBER.fullmatch(line) for line in lines):
        raise ValueError(
            f"{path} is ambiguous: {lines[0]!r} may be two columns, or one number with a "
            "decimal comma. Add a header line, or use decimal points and tabs."
        )


def _numbered(cells: list[str]) -> list[str]:
    """Names for a table without a header. A separator at the end of a line makes no column."""
    names = [str(column) for column in range(len(cells))]
    if not cells[-1]:
        names[-1] = ""
    return names


def _has_row_numbers_of_r(names: list[str], rows: Rows) -> bool:
    """R numbers its rows from 1, and leaves that column out of the header."""
    return all(
        len(cells) == len(names) + 1 and cells[0] == str(number)
        for number, cells in enumerate(rows.values(), 1)
    )
