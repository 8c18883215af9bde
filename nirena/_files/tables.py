"""Read text tables however they were saved."""

import codecs
import csv
import io
import json
import re
from pathlib import Path
from typing import Any

from .._arguments.types import FilePath
from .._arguments.warning_log import warn
from .names import require_file

# A colour or a spreadsheet's error also starts with a hash, and must not lose its row.
_COMMENT = re.compile(r'\s*"?(#(?![0-9a-fA-F]{6}\b|[A-Z/0]+[!?]|N/A)|sep=)')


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
