"""An atlas for each subject of a folder: where they are written, and how they are found again."""

import argparse
from collections import defaultdict
from pathlib import Path

from .._checks import warn
from .._files.names import SUFFIX, entities_of
from .._pipeline.derivatives import space_of
from .._reading.described import RunFiles
from .._results.sidecars import Sidecar


def by_subject(runs: list[RunFiles]) -> dict[str, list[RunFiles]]:
    subjects = defaultdict(list)
    for run in runs:
        subjects[run.entities["sub"]].append(run)
    return subjects


def own_atlas(folder: Path, run: RunFiles) -> Path:
    subject, space = f"sub-{run.entities['sub']}", space_of(run).get("space")
    found = [
        path.with_name(path.stem + ending[0])
        for path in sorted(folder.glob(f"{subject}/*/{subject}_*dseg.json"))
        if entities_of(path).get("space") == space
        for image in Sidecar.read(path).images[:1]
        if (ending := SUFFIX.search(image))
    ]
    if len(found) != 1:
        raise ValueError(
            f"{folder} must hold one atlas for {subject} in the space {space}, and has "
            f"{', '.join(path.name for path in found) or 'none'}. Run nirena adapt for that "
            "subject, with a folder for each atlas."
        )
    return found[0]


def skip_or_raise(args: argparse.Namespace, subject: str, error: Exception) -> None:
    if args.on_error != "skip":
        raise error
    warn(f"Skipping sub-{subject}: {error}")
