"""HCP's resting-state and task runs: their files are found, fetched and checked."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from sklearn.utils import Bunch

from .._spaces import open_sources
from ._hcp_survey import Problem, report_problems, survey
from ._hcp_tables import read_events, read_motion
from ._places import describe, manifest
from ._run_table import RunTable
from ._trees import Tree


class Protocol(NamedTuple):
    """What a whole run should have."""

    n_volumes: int
    task: str | None = None
    conditions: Sequence[str] = ()


class _RunFiles(NamedTuple):
    """Where a run's files are, or will be once fetched; None for those that do not exist."""

    subject: str
    name: str  # such as "tfMRI_MOTOR_LR"
    image: Path
    mask: Path | None
    motion: Path | None
    events: dict[str, Path | None]  # by condition

    def paths(self) -> list[Path]:
        paths = [self.image, self.mask, self.motion, *self.events.values()]
        return [path for path in paths if path is not None]


class _Run(NamedTuple):
    """A run whose image can be opened."""

    files: _RunFiles
    protocol: Protocol
    n_volumes: int
    events: pd.DataFrame | None
    confounds: pd.DataFrame | None


def fetch_runs(
    tree: Tree,
    protocols: dict[str, Protocol],
    image_patterns: list[str],
    n_subjects: int | None,
    subjects: Any,
    verbose: int,
) -> Bunch:
    """The Bunch of the runs that are the keys of ``protocols``."""
    find = partial(_find_run, tree, protocols, image_patterns)
    files_by_run, problems = survey(tree, list(protocols), find, n_subjects, subjects)
    tree.fetch([path for files in files_by_run for path in files.paths()], verbose)

    runs = []
    for files in files_by_run:
        try:
            n_volumes = open_sources(files.image, None)[0].n_volumes
        except ValueError as error:
            problems.append(Problem(files.subject, files.name, f"left out: {error}".rstrip(".")))
            continue
        events = _complete_events(files)
        confounds = read_motion(files.motion) if files.motion else None
        run = _Run(files, protocols[files.name], n_volumes, events, confounds)
        runs.append(run)
        problems += _problems_of(run)
    return _as_bunch(runs, report_problems(problems))


def _find_run(
    tree: Tree, protocols: dict[str, Protocol], image_patterns: list[str], subject: str, name: str
) -> _RunFiles | None:
    layout = manifest("hcp")["paths"]
    folder = f"{subject}/{layout['results']}/{name}"
    image = tree.find(folder, [pattern.format(run=name) for pattern in image_patterns])
    mask = tree.find(folder, [layout["mask"]])
    motion = tree.find(folder, [layout["motion"]])
    events = {
        condition: tree.find(folder, [layout["events"].format(condition=condition)])
        for condition in protocols[name].conditions
    }
    if image is None:
        return None
    return _RunFiles(subject, name, image, mask, motion, events)


def _complete_events(files: _RunFiles) -> pd.DataFrame | None:
    """The table of events, or None at rest and if a condition's file is missing."""
    present = {condition: path for condition, path in files.events.items() if path}
    if not present or len(present) < len(files.events):
        return None
    return read_events(present)


def _problems_of(run: _Run) -> list[Problem]:
    texts = []
    if run.n_volumes < run.protocol.n_volumes:
        texts.append(f"short: {run.n_volumes} of {run.protocol.n_volumes} volumes")

    tables = {"motion": run.files.motion, **run.files.events}
    absent = [name for name, path in tables.items() if path is None]
    if absent:
        texts.append(f"no file for {', '.join(absent)}")

    if run.confounds is not None and len(run.confounds) != run.n_volumes:
        texts.append(f"has motion for {len(run.confounds)} of {run.n_volumes} volumes")
    return [Problem(run.files.subject, run.files.name, text) for text in texts]


def _row_of(run: _Run) -> dict[str, Any]:
    """For a table of runs, whose BIDS names can hold only a number for the phase direction."""
    files = run.files
    _, scan, direction = files.name.split("_")
    is_cifti = files.image.name.endswith(".dtseries.nii")
    return {
        "subject": files.subject,
        "session": None if run.protocol.task else scan.removeprefix("REST"),
        "task": run.protocol.task or "rest",
        "run": 1 if direction == "LR" else 2,
        "bold": str(files.image.absolute()),
        "mask": str(files.mask.absolute()) if files.mask and not is_cifti else None,
        "confounds": str(files.motion.absolute()) if files.motion else None,
        "t_r": manifest("hcp")["t_r"],
        "space": "fsLR" if is_cifti else "MNI152NLin6Asym",
    }


def _as_bunch(runs: list[_Run], report: pd.DataFrame) -> Bunch:
    names = [run.files.name.split("_", 1)[1] for run in runs]  # without "rfMRI_" or "tfMRI_"
    bunch = Bunch(
        func=[str(run.files.image) for run in runs],
        subjects=[run.files.subject for run in runs],
        runs=RunTable(names, pd.DataFrame(map(_row_of, runs))),
        n_volumes=[run.n_volumes for run in runs],
        masks=[str(run.files.mask) if run.files.mask else None for run in runs],
        confounds=[run.confounds for run in runs],
        t_r=manifest("hcp")["t_r"],
        report=report,
        description=describe("hcp"),
    )
    tasks = [run.protocol.task for run in runs if run.protocol.task]
    if tasks:
        bunch.update(tasks=tasks, events=[run.events for run in runs])
    return bunch
