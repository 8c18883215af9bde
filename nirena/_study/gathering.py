"""Read what a folder holds for one atlas, from its records and tables. No series is read."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.kernels import Array
from .._pipeline.connectomes import MeanConnectome
from .._pipeline.loading import load
from .._pipeline.quality_check import RunQuality
from .._results.parcels import Parcels
from .._results.signals import read_matrix
from .atlas_results import CONNECTOMES, RunRecord, run_records
from .connectomes import Connectome, subject_connectomes
from .layouts import StudyLayout
from .ledger import Ledger
from .leftovers import listed
from .request import differences

ATLAS_COPY = "atlas"  # its name in the ledger
_ENTITY_COLUMNS = {"sub": "subject", "ses": "session", "task": "task", "run": "run"}


class Gathered(NamedTuple):
    """The finished results of one atlas."""

    layout: StudyLayout
    parcels: Parcels
    runs: list[RunRecord]  # those that were left out too
    connectomes: list[Connectome]  # of subjects
    unfinished: list[str]  # subjects whose files are incomplete or were changed, and are not here

    def matrix(self, connectome: Connectome) -> Array:
        return read_matrix(self.layout.matrix(connectome.entities, connectome.measure))

    def by_task(self) -> dict[str | None, list[Connectome]]:
        tasks = defaultdict(list)
        for connectome in self.connectomes:
            tasks[connectome.entities.get("task")].append(connectome)
        return dict(tasks)

    def subjects(self, connectomes: list[Connectome]) -> Iterator[tuple[Array, float]]:
        """Each subject's mean matrix over these sessions, with their mean displacement."""
        by_subject = defaultdict(list)
        for connectome in connectomes:
            by_subject[connectome.entities["sub"]].append(connectome)
        for sessions in by_subject.values():
            mean = MeanConnectome()
            for session in sessions:
                mean = mean.with_matrix(self.matrix(session))
            yield (
                np.asarray(mean.matrix()),
                mean_motion([r for each in sessions for r in each.runs]),
            )


def gather(layout: StudyLayout) -> Gathered:
    """Refuses a mixture of atlases, denoisings or measures."""
    ledger = Ledger(layout.output, layout.family)
    runs = run_records(ledger)
    if not runs:
        raise FileNotFoundError(
            f"{layout.output} holds no results for {layout.family}. Run nirena study at the "
            "participant level first, with the same label and desc."
        )
    _refuse_mixture(layout, [run for run in runs if run.is_included])
    measure = _measure(ledger, layout)

    unfinished = {run.subject for run in runs if not ledger.is_sound(run.record)}
    connectomes = subject_connectomes(runs, measure)
    for connectome in connectomes:
        if not ledger.is_fresh(connectome.name, connectome.made_from(layout)):
            unfinished.add(connectome.entities["sub"])
    return Gathered(
        layout,
        _atlas_in(ledger),
        [run for run in runs if run.subject not in unfinished],
        [each for each in connectomes if each.entities["sub"] not in unfinished],
        [f"sub-{subject}" for subject in sorted(unfinished)],
    )


def quality_table(runs: list[RunRecord]) -> pd.DataFrame:
    """A row for each run. ``left_out`` is missing for the runs that count."""
    table = pd.DataFrame([run.quality for run in runs], columns=RunQuality._fields)
    table["name"] = [run.name.partition("/")[2] for run in runs]
    table["left_out"] = [run.quality.left_out or None for run in runs]
    for place, (key, column) in enumerate(_ENTITY_COLUMNS.items()):
        table.insert(place, column, [run.entities.get(key) for run in runs])
    return table


def mean_motion(runs: list[RunRecord]) -> float:
    """Over all their volumes."""
    lengths = [run.quality.n_volumes for run in runs]
    return float(np.average([run.quality.motion for run in runs], weights=lengths))


def _refuse_mixture(layout: StudyLayout, runs: list[RunRecord]) -> None:
    for run in runs[1:]:
        first = runs[0]
        difference = differences(run.recipe, first.recipe)
        if run.atlas["checksum"] != first.atlas["checksum"]:
            difference = "their atlases differ"
        if difference:
            others = [r for r in runs if (r.recipe, r.atlas) == (run.recipe, run.atlas)]
            raise ValueError(
                f"{layout.output} holds a mixture for {layout.family}: "
                f"{listed(other.name.partition('/')[2] for other in others)} were not made like "
                f"sub-{first.subject} ({difference}). Run all subjects alike, with --overwrite."
            )


def _measure(ledger: Ledger, layout: StudyLayout) -> str:
    records = ledger.read_all(CONNECTOMES)
    subjects = {r.findings.get("measure"): name for name, r in records.items() if r.is_complete}
    if len(subjects) > 1:
        raise ValueError(
            f"{layout.output} holds a mixture of measures for {layout.family}: "
            f"{' and '.join(name.partition('/')[2] for name in subjects.values())}. Run all "
            "subjects with one --connectome and --overwrite."
        )
    return str(next(iter(subjects), "correlation"))


def _atlas_in(ledger: Ledger) -> Parcels:
    record = ledger.read(ATLAS_COPY)
    if record is None or not ledger.is_sound(record):
        raise FileNotFoundError(
            f"the copy of the atlas for {ledger.family} in {ledger.output} is missing or was "
            "changed. Run nirena study again, which restores it."
        )
    image = ledger.output / Path(record.findings["image"])
    return load(image, None, {}, split_hemispheres=False)[0]
