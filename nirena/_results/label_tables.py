"""Find and read the table that names the regions of a label image."""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .._arguments.warning_log import collect_warnings, warn
from .._files.names import SUFFIX, entities_of, is_present, stem_of
from .._files.tables import decode, read_cells
from .._spaces.base import Legend
from .lut import from_text

_ENDING = re.compile(r"(\.tsv|\.csv|_labels?\.txt)$", re.IGNORECASE)
_INDEX = "index", "id", "value", "key", "number", "roi", "label"
_NAME = "name", "label", "labels", "label_name", "region", "region_name", "roi_name", "structure"
_WHOLE = re.compile(r"(-?\d{1,18})([.,]0+)?")


def find_table(image: Path, labels: set[int], embedded: bool) -> pd.DataFrame | None:
    """The .tsv of the same stem. For an image with no names of its own, also a looser match."""
    stem = stem_of(image.name)
    if is_present(own := image.with_name(f"{stem}.tsv")):
        return _checked(own, image, labels)
    if embedded:
        return None
    names = {path.name for path in image.parent.glob("*")}
    taken = {stem_of(name) for name in names if SUFFIX.search(name)}
    for name in sorted(filter(_ENDING.search, names), key=lambda name: (-len(name), name)):
        path, base = image.with_name(name), _ENDING.sub("", name)
        if base == stem or (_is_inherited(base, stem) and base not in taken):
            return _checked(path, image, labels)
        # A table named like the image's start may be anything: it must name every label.
        if re.match(re.escape(base) + "[-_.]", stem) and (base not in taken or name[-1] in "tT"):
            with suppress(ValueError, OSError), collect_warnings(quiet=True):
                if (table := read_table(path)) is not None and labels <= set(table.index):
                    return table
    return None


def _is_inherited(base: str, stem: str) -> bool:
    """BIDS lets one table serve the images that add entities to its name."""
    entities = entities_of(base).items()
    same_suffix = base.rpartition("_")[2] == stem.rpartition("_")[2]
    return bool(entities) and same_suffix and entities <= entities_of(stem).items()


def _checked(path: Path, image: Path, labels: set[int]) -> pd.DataFrame | None:
    table = read_table(path)
    if table is not None and (unnamed := sorted(labels - set(table.index))):
        warn(
            f"label {unnamed[-1]} of {image.name} has no row in {path} ({len(unnamed)} labels in "
            "all). If the table counts from 0 and the image from 1, every name is shifted: "
            "correct its index."
        )
    return table


def read_table(path: Path) -> pd.DataFrame | None:
    """By label, with a column ``name``, and all of it as text."""
    if path.suffix.lower() == ".txt" and (table := _workbench(path)) is not None:
        return table
    rows = read_cells(path)[0]
    first, cells = next(iter(rows.items()))
    if _WHOLE.fullmatch(cells[0]) and len(cells) > 1 and re.search(r"[^\W\deE]", cells[1]):
        columns = ["index", "name", *[""] * (max(map(len, rows.values())) - 2)]
    else:
        columns = [from_text(name).lower() for name in rows.pop(first)]
        for wanted, aliases in ("index", _INDEX), ("name", _NAME):
            if found := [columns.index(alias) for alias in aliases if alias in columns]:
                columns[found[0]] = wanted
    if not {"index", "name"} <= set(columns):
        warn(f"{path} is not used for names, as its first line has no 'index' and 'name' columns.")
        return None
    records = {}
    for line, cells in rows.items():
        record = dict(zip(columns, cells, strict=False))
        label = _WHOLE.fullmatch(record.get("index", ""))
        if not label or int(label[1]) in records or any(cells[len(columns) :]):
            raise ValueError(
                f"{path}, line {line}: expected {len(columns)} cells with a new whole number as "
                f"the index, not {cells}. Correct that line."
            )
        records[int(label[1])] = {key: from_text(text) for key, text in record.items()}
    return pd.DataFrame.from_dict(records, orient="index", columns=list(dict.fromkeys(columns)))


def _workbench(path: Path) -> pd.DataFrame | None:
    """A line with the name, then one with the key and four channels."""
    lines = [line.strip() for line in decode(path).splitlines() if line.strip()]
    found = [re.fullmatch(r"(-?\d{1,18})((\s+\d{1,3}){4})", line) for line in lines[1::2]]
    if not found or not found[0]:
        return None
    records = {}
    for name, numbers in zip(lines[::2], [*found, None], strict=False):
        if not numbers or int(numbers[1]) in records:
            raise ValueError(
                f"{path}: {name!r} is not followed by a new key and R G B A. Add them."
            )
        channels = bytes(min(255, int(channel)) for channel in numbers[2].split()[:3])
        records[int(numbers[1])] = {"name": name, "color": f"#{channels.hex()}"}
    return pd.DataFrame.from_dict(records, orient="index")


def legend_of(table: pd.DataFrame) -> Legend:
    colors = table.get("color", [""] * len(table))
    return {
        index: (name, color.lower() if re.fullmatch("#[0-9a-fA-F]{6}", str(color)) else None)
        for index, name, color in zip(table.index, table["name"].fillna(""), colors, strict=True)
    }
