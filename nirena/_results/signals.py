"""Write parcel signals."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import pandas as pd

from .._core.kernels import Array
from .._files.atomic import write_file
from .._spaces.base import Timing
from .._spaces.legends import printable, unique
from .lut import as_text
from .parcels import Parcels

SUFFIXES = ".tsv", ".ptseries.nii"


def write_signals(
    path: Path, signals: Array, parcels: Parcels, timing: Timing | None = None
) -> None:
    """A TSV with the parcels' names as its header, or a CIFTI ptseries."""
    if path.name.lower().endswith(".tsv"):
        content = signals_tsv(signals, parcels.lut)
    else:
        content = parcels.reader.space.signals_file(signals, parcels.labels(), parcels.lut, timing)
    write_file(path, content)


def signals_tsv(signals: Array, lut: pd.DataFrame) -> bytes:
    return b"".join(_tsv(_names(lut), _lines(signals, 9)))  # nine digits give every float32 back


def coverage_tsv(coverage: Array, lut: pd.DataFrame) -> bytes:
    return b"".join(_by_node(["coverage"], _lines(coverage[:, None], 9), lut))


def matrix_tsv(matrix: Array, lut: pd.DataFrame) -> Iterator[bytes]:
    """Line by line, since the text of a large matrix is larger than the matrix."""
    return _by_node(_names(lut), _lines(matrix, 7), lut)


def _names(lut: pd.DataFrame) -> list[str]:
    names = map(as_text, unique(lut["name"].map(printable), lut["index"]))
    return ['"{}"'.format(name.replace('"', '""')) if '"' in name else name for name in names]


def _lines(values: Array, digits: int) -> Iterator[str]:
    """One format for a whole row, which is several times as fast as pandas."""
    line = "\t".join([f"%.{digits}g"] * values.shape[1])
    return ((line % tuple(row.tolist())).replace("nan", "n/a") for row in values)


def _by_node(columns: list[str], lines: Iterable[str], lut: pd.DataFrame) -> Iterator[bytes]:
    return _tsv(["Node", *columns], map("{}\t{}".format, _names(lut), lines))


def _tsv(header: list[str], lines: Iterable[str]) -> Iterator[bytes]:
    for line in chain(["\t".join(header)], lines):
        yield f"{line}\n".encode()
