"""A table of text with a header, from a spreadsheet's file or from a DataFrame."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import pandas as pd

from .._arguments.types import FilePath
from .numbers import as_number
from .tables import read_cells

_MOST_TITLE_LINES = 5
_BLANK = {"", "n/a", "#n/a", "na", "nan"}


class Row(NamedTuple):
    """Its cells by column, and what a message calls it."""

    place: str
    cells: dict[str, str]

    def get(self, column: str) -> str:
        """Empty also for the ways in which people write that there is nothing."""
        cell = self.cells.get(column, "")
        return "" if is_blank(cell) else cell


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANK


def read_sheet(
    table: FilePath | pd.DataFrame, names: Mapping[str, str], needed: Collection[str]
) -> list[Row]:
    """``names`` has our name for each column that we know, by its spellings in lower case."""
    source = "the table" if isinstance(table, pd.DataFrame) else str(table)
    lines = _lines_of(table)
    headers = [[names.get(_plain(cell), cell) for cell in cells] for _, cells in lines]
    fitting = [at for at, row in enumerate(headers[:_MOST_TITLE_LINES]) if set(needed) <= set(row)]
    if not fitting:
        raise ValueError(
            f"{source} needs the columns {' and '.join(needed)}, and has "
            f"{', '.join(map(repr, lines[0][1]))}. Name them in its first line."
        )

    header = headers[fitting[0]]
    repeated = [name for name in header if name and header.count(name) > 1]
    if repeated:
        raise ValueError(f"{source} has the column {repeated[0]} twice. Keep one.")
    rows = []
    for place, cells in lines[fitting[0] + 1 :]:
        if any(cells[len(header) :]):
            raise ValueError(
                f"{source}, {place} has {len(cells)} cells, and the header {len(header)}. Put a "
                "cell that holds the separator in quotes."
            )
        named = {name: cell for name, cell in zip(header, cells, strict=False) if name}
        rows.append(Row(f"{source}, {place}", named))
    if not rows:
        raise ValueError(f"{source} has a header and no rows. Fill it in.")
    return rows


def typed(cells: pd.Series) -> pd.Series:
    """Numbers, if all are and none has a leading zero. Otherwise text. Blanks become missing."""
    texts = cells.astype(object).where(cells.notna(), "")
    texts = texts.mask(texts.str.lower().isin(_BLANK))
    numbers = [as_number(text) for text in texts.dropna()]
    if None in numbers or texts.dropna().str.match(r"0\d").any():
        return texts
    values = texts.map(as_number, na_action="ignore").astype(float)
    return values.astype(int) if (values % 1 == 0).all() else values


def _lines_of(table: FilePath | pd.DataFrame) -> list[tuple[str, list[str]]]:
    if not isinstance(table, pd.DataFrame):
        return [(f"line {number}", cells) for number, cells in read_cells(table)[0].items()]
    has_labels = any(name is not None and name not in table for name in table.index.names)
    frame = table.reset_index() if has_labels else table
    rows = zip(table.index, frame.itertuples(index=False), strict=True)
    lines = [(f"row {index}", list(map(_text, cells))) for index, cells in rows]
    return [("the header", list(map(_text, frame.columns))), *(x for x in lines if any(x[1]))]


def _text(cell: object) -> str:
    """pandas turns whole numbers into floats beside a gap."""
    if cell is None or pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def _plain(name: str) -> str:
    return name.lower().replace(" ", "_")
