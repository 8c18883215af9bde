"""Warn where images meet whose names put them in different spaces."""

from .._arguments.warning_log import warn
from .._files.space_names import is_native, may_agree, space_name_of, template_of
from .runs import Run


def spaces_of(runs: list[Run]) -> dict[str, str]:
    """Each space that the runs name, with the first file that is in it."""
    spaces: dict[str, str] = {}
    for run in runs:
        for source in run.sources:
            space = space_name_of(source.files[0] if source.files else source.name)
            space = run.space_name if run.files else space
            if space:
                spaces.setdefault(space, source.name)
    return spaces


def common_space(runs: list[Run]) -> str | None:
    """The space of runs that are to be pooled; None, with a warning, if they differ."""
    spaces = spaces_of(runs)
    first = max(spaces, key=len, default=None)  # the longest name is the most exact
    for other, file in spaces.items():
        if first and not may_agree(first, other):
            reason, way_out = _difference(first, other)
            warn(
                f"these brains are not aligned: {spaces[first]} is in the space {first}, and "
                f"{file} in {other}. {reason}, so pooling them mixes different places. {way_out}."
            )
            return None
    return first


def check_same_space(name: str, space: str | None, runs: list[Run]) -> None:
    """``name`` is an atlas, a mask or a model in ``space``, which is to be used on the runs."""
    for other, file in spaces_of(runs).items():
        if not may_agree(space, other):
            warn(mismatch(name, space, file, other))
            return
    if space and not is_native(space):
        _check_unnamed(name, space, runs)


def _check_unnamed(name: str, template: str, runs: list[Run]) -> None:
    """A run that names no space may show, by a tilted grid, that it is in no template's."""
    for run in runs:
        source = run.sources[0]
        if source.space.is_tilted() and not spaces_of([run]):
            warn(
                f"{name} is in the space {template}, but {source.name} seems to be in the "
                "scanner's, as its grid is tilted. Register the runs to that template first. If "
                f"they are, say so with space-{template} in their names, or in a table's space "
                "column."
            )
            return


def mismatch(name: str, space: str | None, other_name: str, other_space: str | None) -> str:
    """The message for two images in different spaces."""
    reason, way_out = _difference(space or "", other_space or "")
    fact = f"{name} is in the space {space}, but {other_name} is in {other_space}"
    return f"{fact}. {reason}. {way_out}."


def _difference(first: str, second: str) -> tuple[str, str]:
    """Why two spaces do not agree, and what to do about it."""
    one_template = "Use files in one template's space (--space)"
    if is_native(first) or is_native(second):
        if first.partition("_ses-")[0] == second.partition("_ses-")[0]:
            way_out = f"{one_template}, or one session at a time (--session-label)"
            return "Each session has a space of its own", way_out
        way_out = f"{one_template}, or of one subject in one space"
        return "A person's own space corresponds to no other", way_out
    if template_of(first) == template_of(second):
        reason = "These are two cohorts of one template, each with its own size and shape"
        return reason, "Use files of one cohort"
    if first.startswith("fsaverage") and second.startswith("fsaverage"):
        return "These are two resolutions of one template", "Resample all files to one mesh"
    return "Templates differ by some millimetres", f"{one_template}, or transform them to one first"
