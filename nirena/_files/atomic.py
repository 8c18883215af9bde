"""Write files whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

Content = bytes | Iterable[bytes | memoryview]  # whole, or in pieces


def write_file(path: Path, content: Content) -> None:
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    try:
        _write(partial, content)
        partial.replace(path)
    except OSError as error:
        raise _failure(path, error) from error
    finally:
        partial.unlink(missing_ok=True)


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name a file.")
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} exists. Choose another name, or pass overwrite=True (--overwrite)."
            )


def write_set(path: Path, contents: Mapping[str, Content], overwrite: bool) -> None:
    """Write files that belong together, beside ``path``.

    No system renames several files in one step. So while they are swapped in, the earlier set
    waits in a hidden folder, which ``folder_of`` reads from and the next write restores.
    """
    with suppress(OSError):  # which writing will report
        path.parent.mkdir(parents=True, exist_ok=True)
    with locked(path.parent):
        _swap_in(path, contents, overwrite)


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[None]:
    """Wait for other writers. The lock is on the folder, so it leaves no file and needs no rights.

    Windows and some network file systems have no such lock, and go on without it.
    """
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield


def _swap_in(path: Path, contents: Mapping[str, Content], overwrite: bool) -> None:
    folder, work = path.parent, _work(path)
    try:
        _roll_back(path)
        refuse_existing((folder / name for name in contents), overwrite)
        (work / "keeping").mkdir(parents=True)
        for name, content in contents.items():
            _write(work / name, content)
            if (folder / name).exists():
                shutil.copy2(folder / name, work / "keeping" / name)
        (work / "keeping").rename(work / "earlier")
        for name in sorted(contents, key=lambda name: name == path.name):
            (work / name).replace(folder / name)
        (work / "earlier").rename(work / "done")
    except OSError as error:
        raise _failure(path, error) if error.errno else error from None
    finally:
        _roll_back(path)


def folder_of(path: Path) -> Path:
    """Where the last complete set that was written under ``path`` is."""
    earlier = _work(path) / "earlier"
    return earlier if earlier.is_dir() and any(earlier.iterdir()) else path.parent


def _work(path: Path) -> Path:
    return path.with_name(f".{path.name}.saving")


def _roll_back(path: Path) -> None:
    work = _work(path)
    if (work / "earlier").is_dir():
        for file in (work / "earlier").iterdir():
            if not (work / file.name).exists():  # it has been swapped already
                write_file(path.parent / file.name, file.read_bytes())
        (work / "earlier").rename(work / "done")
    shutil.rmtree(work, ignore_errors=True)


def _write(path: Path, content: Content) -> None:
    with path.open("wb") as file:
        file.writelines([content] if isinstance(content, bytes) else content)
        file.flush()
        os.fsync(file.fileno())


def _failure(path: Path, error: OSError) -> OSError:
    advice = "Earlier files are intact; check the folder and its free space"
    return OSError(error.errno, f"cannot write {path}: {error.strerror or error}. {advice}.")
