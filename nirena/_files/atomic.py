"""Write files whole or not at all."""

import glob
import os
import shutil
import uuid
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from .interrupts import writing
from .locks import locked

Content = bytes | Iterable[bytes | memoryview]  # whole, or in pieces

_MAX_NAME_LENGTH = 100  # leaves room for a temporary ending within the file system's limit

# The copy of an earlier set is renamed as the write goes on, and so records how far that got.
_BACKUP_INCOMPLETE = "keeping"
_BACKUP_IN_FORCE = "earlier"
_BACKUP_OBSOLETE = "done"


def write_file(path: Path, content: Content) -> None:
    """Write under a temporary name, and rename the file once it is complete."""
    random_tag = uuid.uuid4().hex[:8]
    temporary = path.with_name(f".{path.name[:_MAX_NAME_LENGTH]}.{random_tag}.part")
    with writing():
        try:
            _write_and_sync(temporary, content)
            temporary.replace(path)
        except OSError as error:
            raise _write_error(path, error) from error
        finally:
            temporary.unlink(missing_ok=True)


def remove_unfinished(path: Path) -> None:
    """Remove what a killed ``write_file`` left of this file. Nobody may be writing it now."""
    prefix = glob.escape(f".{path.name[:_MAX_NAME_LENGTH]}.")
    for temporary in path.parent.glob(f"{prefix}????????.part"):
        temporary.unlink(missing_ok=True)


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Name a file.")
        if path.exists() and not overwrite:
            raise FileExistsError(
                f"{path} exists. Choose another name, or pass overwrite=True (--overwrite)."
            )


def write_set(path: Path, contents: Mapping[str, Content], overwrite: bool) -> None:
    """Write files that belong together, beside ``path``. ``contents`` is by file name.

    No system renames several files in one step. So while they are swapped in, the earlier set
    waits in a hidden folder, which ``folder_of_complete_set`` reads from and the next write
    restores.
    """
    folder = path.parent
    with suppress(OSError):  # which writing will report
        folder.mkdir(parents=True, exist_ok=True)

    with writing(), locked(folder):
        try:
            _roll_back(path)
            refuse_existing((folder / name for name in contents), overwrite)
            _stage(path, contents)
            _swap_in(path, contents)
        except OSError as error:
            if not error.errno:  # a refusal, which already says what to do
                raise error from None
            raise _write_error(path, error) from None
        finally:
            _roll_back(path)


def folder_of_complete_set(path: Path) -> Path:
    """The folder that holds the last complete set that was written under ``path``."""
    backup = _staging_folder(path) / _BACKUP_IN_FORCE
    if backup.is_dir() and any(backup.iterdir()):
        return backup
    return path.parent


def _staging_folder(path: Path) -> Path:
    return path.with_name(f".{path.name}.saving")


def _stage(path: Path, contents: Mapping[str, Content]) -> None:
    """Write the new files into the hidden folder, and copy those that they will replace."""
    staging = _staging_folder(path)
    backup = staging / _BACKUP_INCOMPLETE
    backup.mkdir(parents=True)

    for name, content in contents.items():
        _write_and_sync(staging / name, content)
        earlier_file = path.parent / name
        if earlier_file.exists():
            shutil.copy2(earlier_file, backup / name)

    backup.rename(staging / _BACKUP_IN_FORCE)


def _swap_in(path: Path, names: Iterable[str]) -> None:
    """Move the staged files into place, with ``path`` itself last."""
    staging = _staging_folder(path)
    for name in sorted(names, key=lambda name: name == path.name):
        (staging / name).replace(path.parent / name)
    (staging / _BACKUP_IN_FORCE).rename(staging / _BACKUP_OBSOLETE)


def _roll_back(path: Path) -> None:
    """Restore the earlier set if a swap was left unfinished, and remove the hidden folder."""
    staging = _staging_folder(path)
    backup = staging / _BACKUP_IN_FORCE
    if backup.is_dir():
        for file in backup.iterdir():
            was_swapped = not (staging / file.name).exists()
            if was_swapped:
                write_file(path.parent / file.name, file.read_bytes())
        backup.rename(staging / _BACKUP_OBSOLETE)

    shutil.rmtree(staging, ignore_errors=True)


def _write_and_sync(path: Path, content: Content) -> None:
    pieces = [content] if isinstance(content, bytes) else content
    with path.open("wb") as file:
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())


def _write_error(path: Path, error: OSError) -> OSError:
    cause = error.strerror or error
    advice = "Earlier files are intact; check the folder and its free space"
    if os.name == "nt" and isinstance(error, PermissionError):
        path = Path(error.filename2 or error.filename or path)
        advice = "Earlier files are intact; close it if it is open in another program"
    return OSError(error.errno, f"cannot write {path}: {cause}. {advice}.")
