"""Read the table that names the regions of a label image, in any tool's format."""

import re
from itertools import zip_longest
from pathlib import Path
from xml.etree import ElementTree as ET

import pandas as pd

from ..._files.names import require_file
from ..._files.tables import read_cells, read_text
from ..._spaces.base import Legend
from ..lut import unescape_formula

_WHOLE_NUMBER = re.compile(r"(-?\d{1,18})([.,]0+)?")
_LETTER = re.compile(r"[^\W\deE]")  # but for e, which numbers have too
_WORKBENCH_KEY_AND_RGBA = re.compile(r"(-?\d{1,18})((\s+\d{1,3}){4})")
_HEX_COLOR = re.compile("#[0-9a-fA-F]{6}")
_SPREADSHEETS = ".tsv", ".csv"
_MOST_TITLE_LINES = 3

# The lines of other tools' tables, which have no header. The first that fits all lines is taken.
_INDEX = r"(?P<index>\d{1,18})"
_RGB = r"(?P<r>\d{1,3})\s+(?P<g>\d{1,3})\s+(?P<b>\d{1,3})"
_FRACTIONS = r"(?P<r>[01](\.\d+)?)\s+(?P<g>[01](\.\d+)?)\s+(?P<b>[01](\.\d+)?)"
_LINE_FORMATS = {
    "itksnap": rf'{_INDEX}\s+{_RGB}\s+[\d.]+\s+[01]\s+[01]\s+"(?P<name>.*)"',
    "freesurfer": rf"{_INDEX}\s+(?P<name>\S+( \S+)*?)\s+{_RGB}\s+\d{{1,3}}(\s+#.*)?",
    "fsleyes": rf"{_INDEX}\s+{_FRACTIONS}\s+(?P<name>.+)",
    "aal": rf"[A-Z]\w*\s+(?P<name>[A-Z]\S*)\s+{_INDEX}",
    "mricron": rf"{_INDEX} (?P<name>[^\W\d]\S*)( \d+)?",
    "without alpha": rf"{_INDEX}\s+(?P<name>[^\W\d]\S*)\s+{_RGB}",
    "plain": rf"{_INDEX} +(?P<name>[^\W\d][^\t]*)",
}

# What other tables call our two columns, the likeliest first.
_COLUMN_ALIASES = {
    "index": ("keyvalue", "index", "id", "value", "key", "number", "roi", "roi_label", "label"),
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


def read_table(path: Path) -> pd.DataFrame | None:
    """A table of text, indexed by label and with a column ``name``. None if the file has none."""
    ending = path.suffix.lower()
    if ending == ".xml":
        return _read_xml(path)
    if ending in _SPREADSHEETS:
        return _read_columns(path)

    for read in _read_workbench_table, _read_lines, _read_columns:
        table = read(path)
        if table is not None:
            return table
    return None


def fsl_images(path: Path) -> list[str]:
    """The stems of the label images that one of FSL's XML files lists, if it is one."""
    try:
        elements = _parse_xml(path).iterfind("header/images/summaryimagefile")
    except (ValueError, OSError):
        return []
    return [(element.text or "").strip().rpartition("/")[2] for element in elements]


def _parse_xml(path: Path) -> ET.Element:
    require_file(path)
    try:
        return ET.fromstring(path.read_bytes().lstrip())
    except (ET.ParseError, LookupError) as error:
        raise ValueError(f"{path} is not valid XML ({error}). Copy it again.") from error


def _read_xml(path: Path) -> pd.DataFrame | None:
    """FSL's has the index as an attribute, and AAL's as an element."""
    atlas = _parse_xml(path)
    # FSL's probabilistic atlases count their maps from 0, and so their labels are one higher.
    counts_maps = atlas.findtext("header/type", "").strip().lower().startswith("prob")

    records = {}
    for region in atlas.iterfind(".//label"):
        is_fsl = "index" in region.attrib
        index = region.attrib["index"] if is_fsl else region.findtext("index", "")
        name = region.text if is_fsl else region.findtext("name")
        if not index.strip().isdecimal():
            return None
        label = int(index) + (is_fsl and counts_maps)
        records[label] = {"name": (name or "").strip()}
    return pd.DataFrame.from_dict(records, orient="index") if records else None


def _read_lines(path: Path) -> pd.DataFrame | None:
    """A table in one of the ``_LINE_FORMATS``, or None."""
    lines = [line.strip() for line in read_text(path).splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    for tool, pattern in _LINE_FORMATS.items():
        matches = [match for line in lines if (match := re.fullmatch(pattern, line))]
        if not matches or len(matches) < len(lines):
            continue

        table = pd.DataFrame([match.groupdict() for match in matches])
        if tool == "mricron" and table["name"].duplicated().any():
            continue  # the numbers are part of the names, as in "Area 4"
        table.index = pd.Index([int(match["index"]) for match in matches])
        if table.index.has_duplicates:
            repeated = table.index[table.index.duplicated()][0]
            raise ValueError(f"{path} has the label {repeated} twice. Correct that line.")
        return _with_color(table, 1 if tool == "fsleyes" else 255).filter(["name", "color"])
    return None


def _with_color(table: pd.DataFrame, brightest: int | None = None) -> pd.DataFrame:
    """With a column ``color``, if it has one for each of red, green and blue instead."""
    channels = table.filter(["red", "green", "blue"] if "red" in table else ["r", "g", "b"])
    levels = channels.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if "color" in table or table.empty or levels.shape[1] < 3 or not (levels >= 0).all():
        return table

    brightest = brightest or (1 if levels.max() <= 1 else 255)
    levels = (levels * 255 / brightest).round().clip(0, 255).astype("uint8")
    return table.assign(color=[f"#{rgb.tobytes().hex()}" for rgb in levels])


def _read_columns(path: Path) -> pd.DataFrame | None:
    """A table with a header, or with the label and the name in its first two columns."""
    rows, _ = read_cells(path)
    for line in list(rows)[: 1 + _MOST_TITLE_LINES]:
        if _is_label_and_name(rows[line]):
            n_columns = max(len(cells) for cells in rows.values())
            columns = ["index", "name"] + [""] * (n_columns - 2)
            is_freesurfers = n_columns == 6 and path.suffix.lower() not in _SPREADSHEETS
            if is_freesurfers:
                columns[2:5] = "r", "g", "b"
            table = _with_color(_table_of_rows(rows, columns, path))
            return table.filter(["name", "color"])

        columns = _column_names(rows.pop(line))
        if "index" in columns and "name" in columns:
            return _with_color(_table_of_rows(rows, columns, path))
        is_title = sum(map(bool, columns)) == 1
        if not is_title:
            break
    return None


def _is_label_and_name(cells: list[str]) -> bool:
    """Whether a line starts with a whole number and a word, and so is no header."""
    if len(cells) < 2:
        return False
    return bool(_WHOLE_NUMBER.fullmatch(cells[0]) and _LETTER.search(cells[1]))


def _column_names(header: list[str]) -> list[str]:
    """The header in lower case, with the likeliest columns renamed to "index" and "name"."""
    columns = [unescape_formula(cell).lower() for cell in header]
    columns = [column.replace("roi ", "roi_") for column in columns]
    for our_name, aliases in _COLUMN_ALIASES.items():
        for alias in aliases:
            if alias in columns:
                place = columns.index(alias)
                columns = ["" if column == our_name else column for column in columns]
                columns[place] = our_name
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
