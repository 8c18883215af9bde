"""Notice several series, stored with a volume to a file, that were passed as one list of maps."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from .._arguments.warning_log import warn
from .._spaces import Source

_SHORTEST_SERIES = 20  # volumes
# What SPM, FSL and people call statistical and tissue maps, which are numbered too.
_MAP = re.compile(
    r"(?<![a-z])(beta|con|contrast|cond|condition|ess|spm[tf]|(var)?cope|pe|[tzf]?stat|[tz]?map"
    r"|effect|trial|s?m?wr?[cp](?=\d))s?(?![a-z])",
    re.IGNORECASE,
)
_ENDS_IN_PERSON = re.compile(r"(sub|subj|subject|participant|patient|control)[-_]?$", re.IGNORECASE)


def check_one_series(sources: list[Source]) -> None:
    """Warn if the files of one run count up in each of several folders, as volumes do."""
    names = defaultdict(list)
    for source in sources:
        for path in source.files[:1]:
            names[path.parent].append(path.name)
    if len(names) < 2:
        return

    counters = {folder: _volume_numbers(names[folder]) for folder in names}
    series: dict[Path, range] = {folder: found for folder, found in counters.items() if found}
    if len(series) < 2:
        return
    # People in the folders of their groups are numbered on, and volumes begin again.
    numbers = [number for counter in series.values() for number in counter]
    if len(set(numbers)) == len(numbers):
        return

    first, second, *_ = series
    warn(
        f"the 3D files of {len(series)} folders, such as {first} and {second}, are numbered like "
        "the volumes of separate series, but are taken as one run. Differences between the series "
        "then count as signal. Join each into a 4D file (fslmerge, or nilearn's concat_imgs), or "
        "in Python pass a list of files for each run."
    )


def _volume_numbers(names: list[str]) -> range | None:
    """The counter of files that differ only in it, unless they are named as maps or people are."""
    patterns = {re.sub(r"\d+", "#", name) for name in names}
    if len(names) < _SHORTEST_SERIES or len(patterns) > 1 or _MAP.search(names[0]):
        return None

    numbers = np.array([re.findall(r"\d+", name) for name in names], float)
    texts_before = re.split(r"\d+", names[0])
    for column, text in zip(numbers.T, texts_before, strict=False):
        is_counter = (np.diff(np.sort(column)) == 1).all()
        if is_counter and not _ENDS_IN_PERSON.search(text):
            return range(int(column.min()), int(column.max()) + 1)
    return None
