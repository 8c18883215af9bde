"""Take turns at a folder, also from several machines that share it."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_LOCK_FILE = ".nirena.lock"
_POLL_SECONDS = 0.01


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[None]:
    """Wait for writers. NFS shares the lock of a file, and not that of a folder.

    A reader (``shared``) may have no right to make a file. It waits for one that is there, and
    then locks the folder, which holds off the writers of its own machine.
    """
    path = folder / _LOCK_FILE
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # writing will say what is wrong
            if not shared:
                stack.enter_context(_holding(path))
            elif path.exists():
                with _holding(path):
                    pass
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield


@contextmanager
def _holding(path: Path) -> Iterator[None]:
    """The file is removed afterwards, so whoever has waited on it starts again with a new one."""
    from filelock import FileLock  # which is slow to import, and most readers can do without

    if os.name == "nt":  # where filelock does so itself
        with FileLock(path).acquire(poll_interval=_POLL_SECONDS):
            yield
        return

    while True:
        with path.open("ab") as opened, FileLock(path).acquire(poll_interval=_POLL_SECONDS):
            if not _is_at(path, opened.fileno()):
                continue
            try:
                yield
            finally:
                with suppress(OSError):
                    path.unlink()
            return


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False
