"""What lies in a folder of preprocessed subjects. A folder that cannot be listed is an error."""

import os
import re
from pathlib import Path

from .._files.names import entities_of, is_present

Listing = dict[Path, dict[str, str]]  # the entities of each file of one folder


def subject_folders(root: Path) -> dict[str, list[Path]]:
    """By label. The root may itself be one subject's folder."""
    if not root.is_dir():
        raise FileNotFoundError(
            f"{root} is not a folder. Pass the one that fMRIPrep wrote, or a .tsv or .csv of runs."
        )

    folders: dict[str, list[Path]] = {}
    for path in _entries(root):
        label = re.match(r"sub-([a-zA-Z0-9+]+)", path.name)
        # A link that leads nowhere may be a subject on a disk that is not mounted.
        if label and (os.path.isdir(path) or not (path.suffix or os.path.isfile(path))):
            folders.setdefault(label[1], []).append(path)

    for listing in functional_files(root).values():
        for label_in_name in {entities["sub"] for entities in listing.values()}:
            if root not in folders.setdefault(label_in_name, []):
                folders[label_in_name].append(root)
    return folders


def functional_files(subject: Path) -> dict[Path, Listing]:
    """For each of a subject's ``func`` folders."""
    entries = _entries(subject)
    sessions = [path for path in entries if path.name.startswith("ses-")]
    entries += [path for session in sessions for path in _entries(session)]
    return {path: _listing(path) for path in entries if path.name == "func"}


def _listing(folder: Path) -> Listing:
    named = {path: entities_of(path) for path in _entries(folder) if path.name.startswith("sub-")}
    return {path: entities for path, entities in named.items() if "sub" in entities}


def _entries(folder: Path) -> list[Path]:
    """Unlike a glob, it does not take a folder that it may not read for an empty one."""
    try:
        return [folder / name for name in sorted(os.listdir(folder))]
    except NotADirectoryError:
        return []
    except OSError as error:
        if isinstance(error, FileNotFoundError):
            is_present(folder)  # which explains a broken link
        raise type(error)(
            f"{folder} cannot be read ({error.strerror}), so its runs are not known. Get access "
            "to it, or choose the other subjects (--participant-label)."
        ) from error
