"""An atlas for each subject of a folder: where they are written, and how they are found again."""

import argparse
from collections import defaultdict
from pathlib import Path

from .._arguments.warning_log import warn
from .._files.names import SUFFIX, entities_of
from .._pipeline.derivatives import space_of
from .._reading.fmriprep import name_of
from .._reading.run_files import RunFiles
from .._results.sidecars import Sidecar


def by_subject(runs: list[RunFiles]) -> dict[str, list[RunFiles]]:
    subjects = defaultdict(list)
    for run in runs:
        subjects[run.entities["sub"]].append(run)
    return subjects


def own_atlas(folder: Path, run: RunFiles) -> Path:
    """The subject's atlas in the run's space and cohort. Of several, that of its resolution."""
    subject, wanted = f"sub-{run.entities['sub']}", space_of(run)
    found = []
    for sidecar in sorted(folder.glob(f"{subject}/*/{subject}_*dseg.json")):
        images = Sidecar.read(sidecar).images
        ending = SUFFIX.search(images[0]) if images else None
        if ending and _agrees(sidecar, wanted, ["space", "cohort"]):
            found.append(sidecar.with_name(sidecar.stem + ending[0]))
    found = [path for path in found if _agrees(path, wanted, ["res", "den"])] or found
    if len(found) != 1:
        raise ValueError(
            f"{folder} must hold one atlas for {subject} in {name_of(wanted) or 'its own space'}, "
            f"and has {', '.join(path.name for path in found) or 'none'}. Run nirena adapt for "
            "that subject, with a folder for each atlas."
        )
    return found[0]


def _agrees(path: Path, wanted: dict[str, str], keys: list[str]) -> bool:
    return all(entities_of(path).get(key) == wanted.get(key) for key in keys)


def skip_or_raise(args: argparse.Namespace, subject: str, error: Exception) -> None:
    if args.on_error != "skip":
        raise error
    warn(f"Skipping sub-{subject}: {error}")
