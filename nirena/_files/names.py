"""What a file's name says, and whether the file is there."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._arguments.types import FilePath
from .._arguments.warning_log import warn

# The ending of an image file, such as ".nii.gz", ".dlabel.nii" or ".annot".
SUFFIX = re.compile(
    r"((\.(d?label|dtseries|dscalar|func|shape))?\.(nii|gii|hdr|img|mg[hz]|head|brik|mnc)(\.gz)?"
    r"|\.annot)$",
    re.IGNORECASE,
)
_RUN_ENTITIES = "sub", "ses", "task", "acq", "ce", "rec", "dir", "run"


def stem_of(name: str) -> str:
    """The file name without the ending of an image."""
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
    """Warn if the BIDS names of an image and of a file that goes with it are of different runs."""
    image_entities = entities_of(image)
    other_entities = entities_of(other)
    for key in _RUN_ENTITIES:
        if key not in image_entities or key not in other_entities:
            continue
        if image_entities[key].lstrip("0") != other_entities[key].lstrip("0"):
            warn(
                f"{other} is of {key}-{other_entities[key]}, but is used with {image}, which is of "
                f"{key}-{image_entities[key]}. Check that both lists are in the same order."
            )
            return


def check_numeric_order(names: Sequence[str]) -> None:
    """Warn of names that a glob has sorted with 10 before 2. Targets and confounds rarely are."""
    patterns = {re.sub(r"\d+", "#", name) for name in names}
    if len(patterns) != 1 or not _is_alphabetical(names):
        return

    numbers = [_numbers_in(name) for name in names]
    for i in range(1, len(names)):
        if numbers[i] < numbers[i - 1]:
            warn(
                f"the files are in alphabetical order, which is not numeric: {names[i]} comes "
                f"after {names[i - 1]}. That order is kept. List them yourself, or pad the numbers."
            )
            return


def _numbers_in(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", name)]


def _is_alphabetical(names: Sequence[str]) -> bool:
    """Shells sort with or without regard to punctuation, so either order counts."""
    unpunctuated = [re.sub(r"[\W_]", "", name) for name in names]
    return list(names) == sorted(names) or unpunctuated == sorted(unpunctuated)


def split_label(atlas: Any) -> tuple[str | None, Any]:
    """The two parts of ``LABEL=PATH``. Anything else has no label."""
    labelled = re.fullmatch(r"([^=/]+)=(.+)", atlas) if isinstance(atlas, str) else None
    return (labelled[1], labelled[2]) if labelled and not os.path.exists(atlas) else (None, atlas)
