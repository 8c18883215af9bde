"""Whether a file holds what it held, also after an editor or a spreadsheet has saved it."""

import codecs
import hashlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..._arguments.warning_log import collect_warnings
from ..._files.tables import read_json
from ..._results.sidecars import to_json
from ..._results.signals import in_our_spelling

_DIGITS = 24
_TEXT_ENDINGS = ".tsv", ".json", ".html", ".txt"


def checksum(path: Path) -> str | None:
    """Of its bytes. None for a file that cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]
    except OSError:
        return None


def checksum_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def digest(value: object) -> str:
    """A checksum of anything that JSON can hold."""
    return checksum_of(to_json({"": value}))


def with_unix_lines(text: bytes) -> bytes:
    return text.removeprefix(codecs.BOM_UTF8).replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def is_unchanged(path: Path, known: str | None) -> bool:
    return checksum(path) == known or as_written(path, known) is not None


def as_written(path: Path, known: str | None) -> bytes | None:
    """The content that has the ``known`` checksum, if the file is that in any spelling."""
    with suppress(OSError, ValueError), collect_warnings(quiet=True):
        for content in _spellings(path):
            if checksum_of(content) == known:
                return content
    return None


def _spellings(path: Path) -> Iterator[bytes]:
    """The quickest first."""
    content = path.read_bytes()
    yield content
    if path.suffix in _TEXT_ENDINGS:
        yield with_unix_lines(content).rstrip(b"\n") + b"\n"
    if path.suffix == ".json":
        yield to_json(read_json(path))
    if path.suffix == ".tsv":
        yield in_our_spelling(path)
