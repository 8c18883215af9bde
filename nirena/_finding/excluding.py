"""Runs that the user leaves out, by name or for their motion. Each keeps a row with its reason."""

import re
from collections.abc import Iterator
from math import isnan

from .._arguments.sentences import listed
from .._arguments.warning_log import warn
from .entities import Entities, Selection, as_labels, matching_labels, name_of
from .found import BY_MOTION, BY_NAME, Found, Unused
from .run_files import RunFiles


def without_excluded(found: Found, selection: Selection) -> Found:
    excluded = {each.name: each for each in _by_name(found, selection)}
    runs = [run for run in found if name_of(run.scan_entities) not in excluded]
    if selection.max_motion is not None:
        excluded |= {each.name: each for each in _by_motion(runs, selection)}

    runs = [run for run in found if name_of(run.scan_entities) not in excluded]
    others = [each for each in found.unused if each.name not in excluded]
    return Found(runs, [*others, *excluded.values()], found.cells)


def _by_name(found: Found, selection: Selection) -> Iterator[Unused]:
    seen = [run.scan_entities for run in found] + [each.entities for each in found.unused]
    for name in as_labels(selection.exclude):
        pattern = _parsed(name)
        matches = _matching(pattern, seen)
        # A job for some subjects cannot tell a typo from a name that is another job's.
        is_ours = "sub" in pattern and _with_label("sub", pattern["sub"], seen)
        if not matches and (selection.subjects is None or is_ours):
            raise ValueError(
                f"exclude has {name!r}, which matches no run that was chosen. Name a subject, a "
                f"session or a run, such as {name_of(seen[0])}."
            )
        for entities in matches:
            if len(entities) > 1 or any(run.scan_entities == entities for run in found):
                yield Unused(dict(entities), "it was excluded by name", BY_NAME)


def _parsed(name: str) -> dict[str, str]:
    """A bare label is a subject's."""
    text = name.strip() if "-" in name else f"sub-{name.strip()}"
    if not re.fullmatch(r"[a-z]+-[a-zA-Z0-9+]+(_[a-z]+-[a-zA-Z0-9+]+)*", text):
        raise ValueError(f"exclude has {name!r}. Write names like sub-03 or sub-07_run-2.")
    return dict(part.split("-") for part in text.split("_"))


def _matching(pattern: Entities, seen: list[dict[str, str]]) -> list[dict[str, str]]:
    """One subject may have ses-1 where another has ses-01."""
    if "sub" in pattern:
        seen = _with_label("sub", pattern["sub"], seen)
    matches = []
    for subject in dict.fromkeys(entities["sub"] for entities in seen):
        own = [entities for entities in seen if entities["sub"] == subject]
        for key, label in pattern.items():
            own = _with_label(key, label, own)
        matches += own
    return matches


def _with_label(key: str, label: str, seen: list[dict[str, str]]) -> list[dict[str, str]]:
    labels = matching_labels(key, label, {entities.get(key, "") for entities in seen})
    return [entities for entities in seen if entities.get(key, "") in labels]


def _by_motion(runs: list[RunFiles], selection: Selection) -> Iterator[Unused]:
    limit = selection.max_motion or 0
    motions = [run.mean_displacement() for run in runs]
    unknown = [
        name_of(r.scan_entities) for r, mean in zip(runs, motions, strict=True) if isnan(mean)
    ]
    advice = (
        "It comes from a column framewise_displacement, or from SPM's rp_*.txt, FSL's .par or "
        "HCP's Movement_Regressors.txt."
    )
    if unknown and len(unknown) == len(runs) and selection.subjects is None:
        raise ValueError(f"max_motion needs the motion of {listed(unknown)}. {advice}")
    if unknown:
        warn(f"max_motion cannot judge {listed(unknown)}, whose motion is not known. {advice}")

    for run, motion in zip(runs, motions, strict=True):
        if motion > limit:
            reason = f"its mean framewise displacement of {motion:.3g} mm exceeds {limit:g} mm"
            yield Unused(run.scan_entities, reason, f"{BY_MOTION} {limit:g} mm")
