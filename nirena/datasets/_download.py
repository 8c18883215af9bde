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
CHUNK = 2**16  # bytes
FIRST_PAUSE = 0.5  # seconds
LONGEST_PAUSE = 120

# The start of HTML, perhaps after a byte order mark, declarations and comments.
_WEB_PAGE = re.compile(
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


def with_retries(action: Callable[[], T], progress: Callable[[], int] = lambda: 0) -> T:
    """The result of ``action``, which is tried again after pauses that double.

    The count of failures starts over whenever ``progress`` gives more than ever before.
    """
    failures = 0
    furthest = progress()
    while True:
        try:
            return action()
        except TransientError as error:
            reached = progress()
            if reached > furthest:
                furthest = reached
                failures = 0
            failures += 1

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


def download(remotes: dict[Path, Remote], verbose: int) -> None:
    """Fetch each remote file to its path."""
    if not remotes:
        return

    total = sum(remote.size or 0 for remote in remotes.values())
    if verbose:
        size = tqdm.format_sizeof(total, "B") if total else "of unknown size"
        folder = os.path.commonpath([path.parent for path in remotes])
        print(f"Downloading {len(remotes)} files, {size}, to {folder}", file=sys.stderr)

    with tqdm(total=total or None, unit="B", unit_scale=True, disable=not verbose) as bar:
        for path, remote in remotes.items():
            with locked(path):
                if path.exists():  # another process was quicker
                    bar.update(remote.size or 0)
                else:
                    _fetch(remote, path, bar)


def locked(path: Path) -> FileLock:
    """A lock that keeps other processes from writing this path. Its folder is created."""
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
    part = _prepare_partial_file(remote, path)
    bar_start = bar.n

    def show_progress(n_bytes: int) -> None:
        bar.update(bar_start + n_bytes - bar.n)

    with_retries(lambda: _resume(remote, part, show_progress), progress=lambda: part.stat().st_size)

    # Maintenance and login pages come with status 200, and with any content type.
    if _is_web_page(part):
        part.unlink()
        raise ConnectionError(
            f"{remote.name} gave a web page in place of data. Open it in a browser to see why."
        )
    part.replace(path)


def _prepare_partial_file(remote: Remote, path: Path) -> Path:
    """The hidden file to download into. Those of other versions are deleted."""
    # The name ties the partial file to one version of the remote one, so two are never spliced.
    tag = hashlib.sha256(f"{remote.size} {remote.version}".encode()).hexdigest()[:12]
    part = path.with_name(f".{path.name}.{tag}.part")

    all_parts = set(path.parent.glob(f".{glob.escape(path.name)}.*.part"))
    for stale in all_parts - {part}:
        stale.unlink()
    part.touch()
    return part


def _resume(remote: Remote, part: Path, show_progress: Callable[[int], None]) -> None:
    """One attempt to complete the partial file."""
    with part.open("r+b") as file:
        n_bytes = file.seek(0, os.SEEK_END)
        if n_bytes != remote.size:
            can_resume = remote.size is not None and n_bytes < remote.size
            start, chunks = remote.open(n_bytes if can_resume else 0)
            file.seek(start)
            file.truncate(start)
            for chunk in chunks:
                file.write(chunk)
                show_progress(file.tell())
                if remote.size is not None and file.tell() > remote.size:
                    break

        file.flush()
        os.fsync(file.fileno())
        if remote.size is not None and file.tell() != remote.size:
            raise TransientError(f"{remote.name} came with {file.tell()} bytes for {remote.size}")


def _is_web_page(path: Path) -> bool:
    with path.open("rb") as file:
        return _WEB_PAGE.match(file.read(512)) is not None
