"""Warn where images meet whose names put them in different spaces. Their grids cannot tell."""

from .._arguments.warning_log import warn
from .._files.space_names import is_native, may_agree, space_name_of
from .runs import Run


def spaces_of(runs: list[Run]) -> dict[str, str]:
    """Each space that the runs name, with the first file that is in it."""
    spaces: dict[str, str] = {}
    for run in runs:
        for source in run.sources:
            space = space_name_of(source.name)
            if space:
                spaces.setdefault(space, source.name)
    return spaces


def common_space(runs: list[Run]) -> str | None:
    """The space of runs that are to be pooled; None, with a warning, if they differ."""
    spaces = spaces_of(runs)
    first = max(spaces, key=len, default=None)  # the longest name is the most exact
    for other, file in spaces.items():
        if first and not may_agree(first, other):
            warn(
                f"these brains are not aligned: {spaces[first]} is in the space {first}, and "
                f"{file} in {other}. Pooling them mixes unrelated places. Use runs that are all "
                "in one template's space (--space), or one subject at a time."
            )
            return None
    return first


def check_same_space(name: str, space: str | None, runs: list[Run]) -> None:
    """``name`` is an atlas, a mask or a model in ``space``, which is to be used on the runs."""
    for other, file in spaces_of(runs).items():
        if not may_agree(space, other):
            warn(mismatch(name, space, file, other))
            return


def mismatch(name: str, space: str | None, other_name: str, other_space: str | None) -> str:
    """The message for two images in different spaces."""
    harm = "Templates differ by some millimetres"
    if is_native(space) or is_native(other_space):
        harm = "Their places do not correspond"
    return (
        f"{name} is in the space {space}, but {other_name} is in {other_space}. {harm}: use "
        "both in one space (--space), or transform one to the other's first."
    )
