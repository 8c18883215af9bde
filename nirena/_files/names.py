"""What a file's name says, and whether the file is there."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from .._arguments.types import FilePath
from .._arguments.warning_log import warn

SUFFIX = re.compile(
    r"((\.(d?label|dtseries|dscalar|func|shape))?\.(nii|gii|hdr|img|mg[hz]|head|brik|mnc)(\.gz)?"
    r"|\.annot)$",
    re.IGNORECASE,
)
_OF_A_RUN = "sub", "ses", "task", "acq", "ce", "rec", "dir", "run"


def stem_of(name: str) -> str:
    """Without the ending of an image."""
    return SUFFIX.sub("", name)


def entities_of(path: FilePath) -> dict[str, str]:
    """The key-value pairs of a BIDS name, in its order."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([a-zA-Z0-9+]+)", Path(path).name))


def is_present(path: FilePath) -> bool:
    """False if nothing has this name. A link that leads nowhere is an error."""
    if os.path.islink(path) and not os.path.exists(path):
        raise FileNotFoundError(
            f"{path} is a link whose content is absent. Fetch it (in a DataLad or git-annex "
            "data set, with 'datalad get'), or repair the link."
        )
    return os.path.isfile(path)


def require_file(path: FilePath) -> None:
    if not is_present(path):
        cause = "is a folder" if os.path.isdir(path) else "does not exist"
        raise FileNotFoundError(f"{path} {cause}. Check the path.")


def check_same_run(image: FilePath, other: FilePath) -> None:
    mine, theirs = entities_of(image), entities_of(other)
    for key in _OF_A_RUN:
        if key in mine and key in theirs and mine[key].lstrip("0") != theirs[key].lstrip("0"):
            warn(
                f"{other} is of {key}-{theirs[key]}, but is used with {image}, which is of "
                f"{key}-{mine[key]}. Check that both lists are in the same order."
            )
            return


def check_numeric_order(names: Sequence[str]) -> None:
    """A glob sorts 10 before 2, and targets or confounds rarely follow it there."""
    numbers = [[int(digits) for digits in re.findall(r"\d+", name)] for name in names]
    if len({re.sub(r"\d+", "#", name) for name in names}) != 1:
        return
    # Shells sort with or without regard to punctuation.
    bare = [re.sub(r"[\W_]", "", name) for name in names]
    if numbers != sorted(numbers) and (list(names) == sorted(names) or bare == sorted(bare)):
        late = next(i for i in range(1, len(names)) if numbers[i] < numbers[i - 1])
        warn(
            f"the files are in alphabetical order, which is not numeric: {names[late]} comes after "
            f"{names[late - 1]}. That order is kept. List them yourself, or pad the numbers."
        )
