"""Find and read the table that names the regions of a label image."""

import re
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from .._arguments.warning_log import collect_warnings, warn
from .._files.names import SUFFIX, entities_of, is_present, stem_of
from .._files.tables import read_cells, read_text
from .._spaces.base import Legend
from .lut import unescape_formula

_TABLE_ENDING = re.compile(r"(\.tsv|\.csv|_labels?\.txt)$", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"(-?\d{1,18})([.,]0+)?")
_LETTER = re.compile(r"[^\W\deE]")  # but for e, which numbers have too
_WORKBENCH_KEY_AND_RGBA = re.compile(r"(-?\d{1,18})((\s+\d{1,3}){4})")
_HEX_COLOR = re.compile("#[0-9a-fA-F]{6}")

# What other tables call our two columns, the likeliest first.
_COLUMN_ALIASES = {
    "index": ("index", "id", "value", "key", "number", "roi", "label"),
    "name": (
        "name",
        "label",
        "labels",
        "label_name",
        "region",
        "region_name",
        "roi_name",
        "structure",
    ),
}


def find_table(image: Path, labels: set[int], has_names: bool) -> pd.DataFrame | None:
    """The .tsv of the same stem. For an image with no names of its own, also a looser match."""
    same_stem = image.with_name(f"{stem_of(image.name)}.tsv")
    if is_present(same_stem):
        return _read_and_check(same_stem, image, labels)
    if has_names:
        return None
    return _find_similar_table(image, labels)


def _find_similar_table(image: Path, labels: set[int]) -> pd.DataFrame | None:
    """Of the tables beside the image that may be meant for it, the one with the longest name."""
    stem = stem_of(image.name)
    file_names = {path.name for path in image.parent.glob("*")}
    image_stems = {stem_of(name) for name in file_names if SUFFIX.search(name)}
    table_names = [name for name in file_names if _TABLE_ENDING.search(name)]
    table_names.sort(key=lambda name: (-len(name), name))

    for name in table_names:
        path = image.with_name(name)
        table_stem = _TABLE_ENDING.sub("", name)
        has_own_image = table_stem in image_stems
        if table_stem == stem or (_is_inherited(table_stem, stem) and not has_own_image):
            return _read_and_check(path, image, labels)

        # A table named like the image's start may be anything: it must name every label.
        is_prefix = re.match(re.escape(table_stem) + "[-_.]", stem)
        is_txt = name.lower().endswith(".txt")
        if is_prefix and (is_txt or not has_own_image):
            table = _read_if_complete(path, labels)
            if table is not None:
                return table
    return None


def _is_inherited(table_stem: str, image_stem: str) -> bool:
    """Whether the image only adds entities to the table's name. BIDS lets such a table serve it."""
    table_entities = entities_of(table_stem).items()
    same_suffix = table_stem.rpartition("_")[2] == image_stem.rpartition("_")[2]
    if not table_entities or not same_suffix:
        return False
    return table_entities <= entities_of(image_stem).items()


def _read_if_complete(path: Path, labels: set[int]) -> pd.DataFrame | None:
    """The table, if it can be read and names every label. Otherwise None, without a word."""
    with suppress(ValueError, OSError), collect_warnings(quiet=True):
        table = read_table(path)
        if table is not None and labels <= set(table.index):
            return table
    return None


def _read_and_check(path: Path, image: Path, labels: set[int]) -> pd.DataFrame | None:
    """The table, with a warning if it lacks a label of the image."""
    table = read_table(path)
    if table is None:
        return None

    unnamed = labels - set(table.index)
    if unnamed:
        warn(
            f"label {max(unnamed)} of {image.name} has no row in {path} ({len(unnamed)} labels in "
            "all). If the table counts from 0 and the image from 1, every name is shifted: "
            "correct its index."
        )
    return table


def read_table(path: Path) -> pd.DataFrame | None:
    """A table of text, indexed by label and with a column ``name``. None if the file has none."""
    if path.suffix.lower() == ".txt":
        table = _read_workbench_table(path)
        if table is not None:
            return table

    rows, _ = read_cells(path)
    first_line = min(rows)
    if _is_label_and_name(rows[first_line]):
        n_columns = max(len(cells) for cells in rows.values())
        columns = ["index", "name"] + [""] * (n_columns - 2)
    else:
        header = rows.pop(first_line)
        columns = _column_names(header)

    if "index" not in columns or "name" not in columns:
        warn(f"{path} is not used for names, as its first line has no 'index' and 'name' columns.")
        return None
    return _table_of_rows(rows, columns, path)


def _is_label_and_name(cells: list[str]) -> bool:
    """Whether a line starts with a whole number and a word, and so is no header."""
    if len(cells) < 2:
        return False
    return bool(_WHOLE_NUMBER.fullmatch(cells[0]) and _LETTER.search(cells[1]))


def _column_names(header: list[str]) -> list[str]:
    """The header in lower case, with the likeliest columns renamed to "index" and "name"."""
    columns = [unescape_formula(cell).lower() for cell in header]
    for our_name, aliases in _COLUMN_ALIASES.items():
        for alias in aliases:
            if alias in columns:
                columns[columns.index(alias)] = our_name
                break
    return columns


def _table_of_rows(rows: dict[int, list[str]], columns: list[str], path: Path) -> pd.DataFrame:
    """``rows`` has the cells of each line, by line number."""
    records = {}
    for line, cells in rows.items():
        record = dict(zip(columns, cells, strict=False))
        number = _WHOLE_NUMBER.fullmatch(record.get("index", ""))
        label = int(number[1]) if number else None
        has_extra_cells = any(cells[len(columns) :])
        if label is None or label in records or has_extra_cells:
            raise ValueError(
                f"{path}, line {line}: expected {len(columns)} cells with a new whole number as "
                f"the index, not {cells}. Correct that line."
            )
        records[label] = {column: unescape_formula(text) for column, text in record.items()}

    distinct_columns = list(dict.fromkeys(columns))
    return pd.DataFrame.from_dict(records, orient="index", columns=distinct_columns)


def _read_workbench_table(path: Path) -> pd.DataFrame | None:
    """A table in Workbench's format, or None if it is in another.

    Each region has a line with its name, and then one with its key and R G B A.
    """
    lines = [line.strip() for line in read_text(path).splitlines() if line.strip()]
    if len(lines) < 2 or not _WORKBENCH_KEY_AND_RGBA.fullmatch(lines[1]):
        return None

    records = {}
    for name, next_line in zip_longest(lines[::2], lines[1::2], fillvalue=""):
        numbers = _WORKBENCH_KEY_AND_RGBA.fullmatch(next_line)
        if not numbers or int(numbers[1]) in records:
            raise ValueError(
                f"{path}: {name!r} is not followed by a new key and R G B A. Add them."
            )
        label = int(numbers[1])
        rgba = [min(255, int(channel)) for channel in numbers[2].split()]
        records[label] = {"name": name, "color": f"#{bytes(rgba[:3]).hex()}"}
    return pd.DataFrame.from_dict(records, orient="index")


def legend_of(table: pd.DataFrame) -> Legend:
    """Each label's name and colour. A colour that is not written as #rrggbb becomes None."""
    names = table["name"].fillna("")
    colors = table.get("color", [""] * len(table))

    legend: Legend = {}
    for label, name, color in zip(table.index, names, colors, strict=True):
        hex_color = color.lower() if _HEX_COLOR.fullmatch(str(color)) else None
        legend[label] = (name, hex_color)
    return legend
