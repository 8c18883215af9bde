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
_QUOTED = re.compile(r'"[^"]*"')
_SPACE_BETWEEN_NUMBERS = re.compile(r"\d +[-+]?\d")
_ONLY_NUMBERS = re.compile(r"[-+.eE\d\s]+")
_COMMA_BY_A_WORD = re.compile(r"[^\W\d],|,\s*[^\W\d]")
_BYTE_ORDER_MARK = "\ufeff"
_END_PADDING = "\x1a\0"  # DOS's end-of-file mark, and zeros


def read_text(path: FilePath) -> str:
    """The text of a file, whatever its encoding."""
    require_file(path)
    content = Path(path).read_bytes()
    try:
        text = content.decode(_unicode_encoding(content))
        is_unicode = True
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        is_unicode = False

    text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_END_PADDING)
    if "\0" in text:
        raise ValueError(f"{path} is not a text table. Save it as TSV or CSV.")
    if not is_unicode:  # every legacy code page agrees on digits
        warn(f"{path} is not UTF-8, so its names may be misspelt. Save it as UTF-8.")
    return text


def read_json(path: FilePath) -> dict[str, Any]:
    """The object in a JSON file. It is empty if the file holds something else, such as a list."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is not valid JSON ({error}). Repair it, or move it away to do without it."
        ) from error
    return content if isinstance(content, dict) else {}


def read_cells(path: FilePath) -> tuple[dict[int, list[str]], str]:
    """The trimmed cells of each line that has any, by line number, and the separator."""
    lines = _lines_without_comments(read_text(path))
    separator = _guess_separator(lines)
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]

    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows = {}
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            if any(cells):
                rows[reader.line_num] = cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from error

    if not rows:
        raise ValueError(f"{path} is empty. Pass a table with one row for each entry.")
    return rows, separator


def _unicode_encoding(content: bytes) -> str:
    """The encoding that the first bytes point to."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in content[:2]:  # half of a Latin letter or a digit in UTF-16
        return "utf-16-le" if content[0] else "utf-16-be"
    return "utf-8"


def _lines_without_comments(text: str) -> list[str]:
    """A comment becomes an empty line, so that the others keep their numbers."""
    with_unix_newlines = io.StringIO(text, newline=None).read()
    return ["" if _COMMENT.match(line) else line for line in with_unix_newlines.split("\n")]


def _guess_separator(lines: list[str]) -> str:
    """A tab, a semicolon, a comma or a space. What stands in quotes does not count."""
    unquoted = [_QUOTED.sub("x", line).strip(" ") for line in lines if line.strip()]
    last_line = unquoted[-1] if unquoted else ""
    has_spaced_numbers = _SPACE_BETWEEN_NUMBERS.search(last_line) is not None

    # The separator is in every line. Another mark is in some cells, as in "DAN; FPN" or "0,5".
    n_with_tab = sum("\t" in line.strip() for line in unquoted)
    n_with_semicolon = sum(";" in line for line in unquoted)
    n_with_comma = sum("," in line for line in unquoted)
    all_have_another = len(unquoted) in (n_with_semicolon, n_with_comma)
    if n_with_tab and ("\t" in unquoted[0] or not all_have_another):
        mixes_tabs_and_spaces = has_spaced_numbers and _ONLY_NUMBERS.fullmatch(last_line)
        return " " if mixes_tabs_and_spaces else "\t"
    if n_with_semicolon and n_with_semicolon >= n_with_comma:
        return ";"
    # Where spaces part the numbers, commas are decimal marks.
    has_decimal_commas = has_spaced_numbers and not _COMMA_BY_A_WORD.search(last_line)
    if n_with_comma and not has_decimal_commas:
        return ","
    return " "
