"""Take turns at a folder, also from several machines that share it."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .._arguments.warning_log import warn

_LOCK_FILE = ".nirena.lock"
_POLL_SECONDS = 0.01
_READ_AND_WRITE = 0o666


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[None]:
    """Wait for writers. A reader (``shared``) needs no right to write."""
    with ExitStack() as stack:
        with suppress(OSError):  # writing will say what is wrong
            _lock(folder / _LOCK_FILE, shared, stack)
        yield


if sys.platform == "win32":
    import uuid

    from filelock import FileLock

    def _lock(path: Path, shared: bool, stack: ExitStack) -> None:
        """Readers take turns too, as a file that is being read cannot be replaced."""
        probe = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}")
        probe.touch()  # filelock would wait for ever in a folder that is not writable
        probe.unlink()
        lock = FileLock(path, is_singleton=True)  # so that a reader may enter twice
        stack.enter_context(lock.acquire(poll_interval=_POLL_SECONDS))

else:
    # filelock is not used here. Some of its versions let two jobs in when a lock file is removed,
    # and others wait for ever on a disk that has no locks.
    import fcntl

    def _lock(path: Path, shared: bool, stack: ExitStack) -> None:
        """NFS shares the lock of a file. That of the folder holds on one machine only."""
        with suppress(OSError):
            if shared:
                with path.open("rb") as file:
                    fcntl.flock(file.fileno(), fcntl.LOCK_SH)
            else:
                stack.enter_context(_locked_file(path))
                stack.callback(_remove, path)
        descriptor = os.open(path.parent, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)

    def _locked_file(path: Path) -> BinaryIO:
        """Its holder removes it, so whoever has waited on it starts again with a new one."""
        while True:
            with ExitStack() as stack:
                file = stack.enter_context(path.open("ab"))
                with suppress(OSError):  # for the others who may write in the folder
                    os.fchmod(file.fileno(), path.parent.stat().st_mode & _READ_AND_WRITE)
                try:
                    fcntl.flock(file.fileno(), fcntl.LOCK_EX)
                except OSError as error:
                    warn(
                        f"the disk of {path.parent} gives no locks ({error.strerror}), so do not "
                        "let two jobs write there at once."
                    )
                else:
                    if not _is_at(path, file):
                        continue
                stack.pop_all()
                return file


def _is_at(path: Path, file: BinaryIO) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except OSError:
        return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
