"""Downloads that retry, resume, and appear whole or not at all."""

import glob
import hashlib
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from filelock import FileLock
from tqdm.auto import tqdm

ATTEMPTS = 5
CHUNK = 2**16
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 120

_PAGE = re.compile(
    rb"(?is)(\xef\xbb\xbf)?\s*(<[?!].*?>\s*)*<(!doctype html|html|head|body|title|h1)"
)
T = TypeVar("T")


class TransientError(ConnectionError):
    """A failure that may pass, perhaps after a ``pause`` that the server asked for."""

    def __init__(self, message: str, pause: float = 0) -> None:
        super().__init__(message)
        self.pause = pause


@dataclass
class Remote:
    """A file on a server. ``open(offset)`` gives where the reply really starts, and its bytes."""

    name: str
    size: int | None
    version: str
    open: Callable[[int], tuple[int, Iterator[bytes]]]


def persist(action: Callable[[], T], progress: Callable[[], int] = lambda: 0) -> T:
    """Try again after pauses that double, and start the count over after any progress."""
    failures, best = 0, progress()
    while True:
        try:
            return action()
        except TransientError as error:
            failures, best = 1 if progress() > best else failures + 1, max(best, progress())
            if failures >= ATTEMPTS:
                raise ConnectionError(
                    f"{error}, {ATTEMPTS} times over. Check the network and call again; "
                    "what was downloaded is kept."
                ) from None
            if error.pause > LONGEST_PAUSE:
                raise ConnectionError(
                    f"{error}, and asks to wait {error.pause:.0f} s. nirena waits up to "
                    f"{LONGEST_PAUSE} s. Call again later; what was downloaded is kept."
                ) from None
            time.sleep(max(error.pause, FIRST_PAUSE * 2 ** (failures - 1)))


def download(wanted: dict[Path, Remote], verbose: int) -> None:
    if not wanted:
        return
    total = sum(remote.size or 0 for remote in wanted.values())
    if verbose:
        size = tqdm.format_sizeof(total, "B") if total else "of unknown size"
        folder = os.path.commonpath([path.parent for path in wanted])
        print(f"Downloading {len(wanted)} files, {size}, to {folder}", file=sys.stderr)
    with tqdm(total=total or None, unit="B", unit_scale=True, disable=not verbose) as bar:
        for path, remote in wanted.items():
            with locked(path):
                if path.exists():  # another process was quicker
                    bar.update(remote.size or 0)
                else:
                    _fetch(remote, path, bar)


def locked(path: Path) -> FileLock:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(path.parent, os.W_OK):
            raise PermissionError
    except OSError as error:
        raise PermissionError(
            f"cannot download to {path.parent}. Pass a writable data_dir."
        ) from error
    return FileLock(path.with_name(f".{path.name}.lock"))


def _fetch(remote: Remote, path: Path, bar: tqdm) -> None:
    # The name ties the partial file to one version of the remote one, so two are never spliced.
    tag = hashlib.sha256(f"{remote.size} {remote.version}".encode()).hexdigest()[:12]
    part, before = path.with_name(f".{path.name}.{tag}.part"), bar.n
    for stale in set(path.parent.glob(f".{glob.escape(path.name)}.*.part")) - {part}:
        stale.unlink()
    part.touch()

    def attempt() -> None:
        with part.open("r+b") as file:
            have = file.seek(0, os.SEEK_END)
            if have != remote.size:
                start, chunks = remote.open(have if have < (remote.size or 0) else 0)
                file.truncate(file.seek(start))
                for chunk in chunks:
                    file.write(chunk)
                    bar.update(before + file.tell() - bar.n)
                    if remote.size is not None and file.tell() > remote.size:
                        break
            file.flush()
            os.fsync(file.fileno())
            if remote.size not in (None, file.tell()):
                raise TransientError(
                    f"{remote.name} came with {file.tell()} bytes for {remote.size}"
                )

    persist(attempt, lambda: part.stat().st_size)
    with part.open("rb") as file:
        is_page = _PAGE.match(file.read(512))
    if is_page:  # maintenance and login pages come with status 200, and with any content type
        part.unlink()
        raise ConnectionError(
            f"{remote.name} gave a web page in place of data. Open it in a browser to see why."
        )
    part.replace(path)
