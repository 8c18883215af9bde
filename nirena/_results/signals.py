"""Write parcel signals."""

import io
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from .._files.atomic import write_file
from .._files.numbers import as_number
from .._files.tables import read_cells
from .._kernels.compiling import Array
from .._spaces.base import Timing
from .._spaces.legends import printable, unique_names
from .lut import escape_formula
from .parcels import Parcels

SUFFIXES = ".tsv", ".ptseries.nii"
_EXACT_DIGITS = 9  # enough to give every float32 back
_MATRIX_DIGITS = 7
_NODE = "Node"


def write_signals(
    path: Path, signals: Array, parcels: Parcels, timing: Timing | None = None
) -> None:
    """Write (volumes, parcels) as a TSV under the parcels' names, or as a CIFTI ptseries."""
    if path.name.lower().endswith(".tsv"):
        content = signals_tsv(signals, parcels.lut)
    else:
        content = parcels.reader.space.signals_file(signals, parcels.labels(), parcels.lut, timing)
    write_file(path, content)


def signals_tsv(signals: Array, lut: pd.DataFrame) -> bytes:
    """A TSV of (volumes, parcels), under the parcels' names."""
    rows = _formatted_rows(signals, _EXACT_DIGITS)
    return b"".join(_tsv_lines(_parcel_names(lut), rows))


def coverage_tsv(coverage: Array, lut: pd.DataFrame) -> bytes:
    """A TSV with a row for each parcel: its name and its coverage."""
    rows = _formatted_rows(coverage[:, None], _EXACT_DIGITS)
    return b"".join(_tsv_lines_by_parcel(["coverage"], rows, lut))


def matrix_tsv(matrix: Array, lut: pd.DataFrame) -> Iterator[bytes]:
    """A TSV of (parcels, parcels), line by line, since its text is larger than the matrix."""
    rows = _formatted_rows(matrix, _MATRIX_DIGITS)
    return _tsv_lines_by_parcel(_parcel_names(lut), rows, lut)


def read_signals(content: bytes) -> Array:
    """The (volumes, parcels) that ``signals_tsv`` gave."""
    return _read_numbers(content, has_names=False).astype(np.float32)


def read_matrix(content: bytes) -> Array:
    """The (parcels, parcels) that ``matrix_tsv`` gave."""
    return _read_numbers(content, has_names=True)


def in_our_spelling(path: Path) -> bytes:
    """A table of this module as it would be written, after another program has saved it."""
    header, *rows = read_cells(path)[0].values()
    n_names = int(header[0] == _NODE)
    digits = _MATRIX_DIGITS if n_names and header[1:] != ["coverage"] else _EXACT_DIGITS
    numbers = [[as_number(cell) for cell in cells[n_names:]] for cells in rows]

    lines = _formatted_rows(np.array(numbers, float, ndmin=2), digits)
    if n_names:
        names = (_quoted_if_needed(cells[0]) for cells in rows)
        lines = (f"{name}\t{line}" for name, line in zip(names, lines, strict=True))
    return b"".join(_tsv_lines(list(map(_quoted_if_needed, header)), lines))


def _read_numbers(content: bytes, has_names: bool) -> Array:
    file = io.BytesIO(content)
    file.readline()
    lines = (line.partition(b"\t")[2] if has_names else line for line in file)
    return np.loadtxt((line.replace(b"n/a", b"nan") for line in lines), ndmin=2)


def _parcel_names(lut: pd.DataFrame) -> list[str]:
    """The names as cells of a TSV, no two alike."""
    names = unique_names(lut["name"].map(printable), lut["index"])
    return [_quoted_if_needed(escape_formula(name)) for name in names]


def _quoted_if_needed(cell: str) -> str:
    if '"' not in cell:
        return cell
    escaped = cell.replace('"', '""')
    return f'"{escaped}"'


def _formatted_rows(values: Array, digits: int) -> Iterator[str]:
    """Each row as text. One format for a whole row is several times as fast as pandas."""
    row_format = "\t".join([f"%.{digits}g"] * values.shape[1])
    for row in values:
        text = row_format % tuple(row.tolist())
        yield text.replace("nan", "n/a")


def _tsv_lines_by_parcel(
    columns: list[str], rows: Iterable[str], lut: pd.DataFrame
) -> Iterator[bytes]:
    """The lines of a TSV whose first column, "Node", names the parcel of each row."""
    named_rows = (f"{name}\t{row}" for name, row in zip(_parcel_names(lut), rows, strict=False))
    return _tsv_lines([_NODE, *columns], named_rows)


def _tsv_lines(columns: list[str], rows: Iterable[str]) -> Iterator[bytes]:
    header = "\t".join(columns)
    for line in chain([header], rows):
        yield f"{line}\n".encode()
