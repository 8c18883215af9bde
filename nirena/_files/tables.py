"""Read text tables however they were saved."""

import codecs
import csv
import io
import json
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._checks import warn
from .._types import FilePath
from .names import require_file

MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none"}
# A colour or a spreadsheet's error also starts with a hash, and must not lose its row.
_COMMENT = re.compile(r'\s*"?(#(?![0-9a-fA-F]{6}\b|[A-Z/0]+[!?]|N/A)|sep=)')
_SPLIT_NUMBER = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?|-?\d+|n/a")


def decode(path: FilePath) -> str:
    require_file(path)
    content = Path(path).read_bytes()
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text, guessed = content.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = content.decode("cp1252", errors="replace"), True
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError(f"{path} is not a text table. Save it as TSV or CSV.")
    if guessed:  # every legacy code page agrees on digits
        warn(f"{path} is not UTF-8, so its names may be misspelt. Save it as UTF-8.")
    return text


def read_json(path: FilePath) -> dict[str, Any]:
    """Empty if the file holds something other than an object."""
    text = decode(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not valid JSON ({error}). Repair it, or move it away to do without it."
        ) from error
    return content if isinstance(content, dict) else {}


def read_cells(path: FilePath) -> tuple[dict[int, list[str]], str]:
    """The trimmed cells of each line that has any, by line number, and the separator."""
    lines = io.StringIO(decode(path), newline=None).read().split("\n")
    lines = ["" if _COMMENT.match(line) else line for line in lines]
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines if line.strip()]
    separator = next((s for s in "\t;," if any(s in line for line in unquoted)), " ")
    if separator == "\t" and not any("\t" in line.strip() for line in unquoted):
        separator = next((s for s in ";," if any(s in line for line in unquoted)), " ")
    last = unquoted[-1] if unquoted else ""
    spaced = re.search(r"\d +[-+]?\d", last)
    if spaced and (separator == "," or (separator == "\t" and re.fullmatch(r"[-+.eE\d\s]+", last))):
        separator = " "  # the commas are decimal, or tabs and spaces are mixed
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        rows = {reader.line_num: [cell.strip() for cell in cells] for cells in reader}  # noqa: B035
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from error
    rows = {line: cells for line, cells in rows.items() if any(cells)}
    if not rows:
        raise ValueError(f"{path} is empty. Pass a table with one row for each entry.")
    return rows, separator


def read_numbers(path: FilePath, columns: Sequence[str] = ()) -> pd.DataFrame:
    """A table of numbers, with or without a header. Missing values are NaN.

    With ``columns``, which are names or patterns, the others may hold anything.
    """
    rows, separator = read_cells(path)
    first, names = next(iter(rows.items()))
    if _is_header(names, all(re.fullmatch(r"-?\d*", c) for row in rows.values() for c in row)):
        del rows[first]
    elif separator == "," and all(_SPLIT_NUMBER.fullmatch(",".join(c)) for c in rows.values()):
        raise ValueError(
            f"{path} is ambiguous: {','.join(names)!r} may be two columns, or one number with a "
            "decimal comma. Add a header line, or use decimal points and tabs."
        )
    else:
        names = [str(i) if cell or i < len(names) - 1 else "" for i, cell in enumerate(names)]
    if len(names) == 1 and separator == "," and not any("." in c[0] for c in rows.values()):
        rows = {line: [",".join(cells)] for line, cells in rows.items()}
    if all(len(c) == len(names) + 1 and c[0] == str(i) for i, c in enumerate(rows.values(), 1)):
        names = ["", *names]  # R leaves its row numbers out of the header
    chosen = _choose(path, names, columns) if columns else range(len(names))
    has_points = any(
        "." in cell for row in rows.values() for c in chosen for cell in row[c : c + 1]
    )
    values = np.full((len(rows), len(names)), np.nan)
    for out, (line, cells) in zip(values, rows.items(), strict=True):
        if any(cells[len(names) :]) or any(names[len(cells) :]):
            raise ValueError(
                f"{path}, line {line} has {len(cells)} cells, but line {first} has {len(names)}. "
                "Keep at most one header line, then full rows, with n/a for gaps."
            )
        for column, cell in ((c, cells[c]) for c in chosen if c < len(cells)):
            if "," in cell and has_points:
                raise ValueError(
                    f"{path}, line {line}: {cell!r} is ambiguous in a table with decimal points. "
                    "Use one decimal mark and no thousands separators."
                )
            if (number := _number(cell)) is None:
                raise ValueError(
                    f"{path}, line {line}: {cell!r} is not a number. Write one, or n/a."
                )
            out[column] = number
    if columns:
        table = pd.DataFrame(values, columns=names).iloc[:, list(chosen)]
        table.attrs["path"] = str(path)
        return table
    with np.errstate(invalid="ignore", over="ignore"):
        has_row_numbers = not names[0] and (np.diff(values[:, 0]) == 1).all()
    wanted = np.array(names, bool) | ~np.isnan(values).all(axis=0)
    return pd.DataFrame(values, columns=names).loc[:, wanted].iloc[:, int(has_row_numbers) :]


def _choose(path: FilePath, names: list[str], patterns: Sequence[str]) -> list[int]:
    chosen = []
    for pattern in patterns:
        found = [c for c, name in enumerate(names) if name == pattern]
        found = found or [c for c, n in enumerate(names) if fnmatchcase(n.lower(), pattern.lower())]
        if not found:
            raise ValueError(
                f"{path} has no column {pattern!r}. It has {', '.join(names[:12])}"
                f"{', ...' * (len(names) > 12)}. Check --confound-columns."
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def _is_header(cells: list[str], all_whole: bool) -> bool:
    """Words and no decimals, or the 0, 1, 2 that pandas writes above columns of decimals."""
    filled = [cell for cell in cells if cell]
    if filled == [str(i) for i in range(max(2, len(filled)))] and not all_whole:
        return True
    numbers = [cell for cell in cells if _number(cell) is not None]
    return len(numbers) < len(cells) and not any("." in cell for cell in numbers)


def _number(cell: str) -> float | None:
    if cell.lower() in MISSING:
        return np.nan
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None
