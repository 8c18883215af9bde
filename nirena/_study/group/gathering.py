"""Read what a folder holds for one atlas, from its records and tables. No series is read."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arguments.sentences import listed
from ..._finding.entities import OF_THE_SPACE, without_entities
from ..._finding.found import Unused
from ..._kernels.compiling import Array
from ..._parcels.loading import load
from ..._results.parcels import Parcels
from ..._results.signals import read_matrix
from ..._signals.connectomes import MeanConnectome
from ..._signals.quality_check import RunQuality
from ..._spaces.vertices.meshes import Meshes
from ..layouts import StudyLayout
from ..participant.connectomes import Connectome, measures_of, subject_connectomes
from ..participant.leftovers import listed_runs, unrecorded_runs
from ..records.atlas_results import ATLAS_COPY, CONNECTOMES, RunRecord, run_records
from ..records.ledger import Ledger, Record
from ..records.unused import read_unused, with_unused
from ..request import differences

_UNFINISHED = "the subject's results are unfinished, or have lost their record"
_CHANGED = "its connectome and its signals were changed or deleted"
_INCOMPLETE = "the results were incomplete"  # in Methods
_ENTITY_COLUMNS = {"sub": "subject", "ses": "session", "task": "task", "run": "run"}


class Gathered(NamedTuple):
    """The finished results of one atlas."""

    layout: StudyLayout
    parcels: Parcels
    runs: list[RunRecord]  # with all that was left out or passed over
    connectomes: list[Connectome]  # of subjects
    warnings: list[str]  # on files that are unfinished or were changed
    held: dict[str, Array] | None = None  # the matrices by name, if they have been read

    def matrix(self, connectome: Connectome) -> Array:
        """From its file or, if that is gone or was changed, from the signals."""
        if self.held:
            return self.held[connectome.name].copy()
        ledger = Ledger(self.layout.output, self.layout.family)
        record = _record_of(ledger, self.layout, connectome)
        path = self.layout.matrix(connectome.entities, connectome.measure)
        content = record and ledger.content(record, path)
        return (
            read_matrix(content) if content else np.asarray(connectome.compute(ledger, self.layout))
        )

    def mean(self, connectomes: list[Connectome]) -> Array:
        """Each subject counts once, however many sessions they have."""
        mean = MeanConnectome()
        for matrix, _ in self.subjects(connectomes):
            mean = mean.with_matrix(matrix)
        return np.asarray(mean.matrix())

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


def gather(layout: StudyLayout, mesh: Meshes | None = None) -> Gathered:
    """Refuses a mixture of atlases, denoisings or measures. ``mesh`` is for an atlas with none."""
    ledger = Ledger(layout.output, layout.family)
    runs = run_records(ledger)
    if not runs:
        raise FileNotFoundError(
            f"{layout.output} holds no results for {layout.family}. Run nirena study at the "
            "participant level first, with the same label and desc."
        )
    _refuse_mixture(layout, [run for run in runs if run.is_included])
    measure = _measure(ledger, layout, runs)

    unrecorded = [
        Unused(without_entities(run, *OF_THE_SPACE), _UNFINISHED, _INCOMPLETE)
        for run in unrecorded_runs(layout, runs)
    ]
    unfinished = {run.subject for run in runs if not _is_finished(ledger, layout, run, measure)}
    unfinished |= {each.entities["sub"] for each in unrecorded}
    lost = {run.name: _UNFINISHED for run in runs if run.subject in unfinished}
    for connectome in subject_connectomes([run for run in runs if run.name not in lost], measure):
        if not _has_numbers(ledger, layout, connectome):
            lost |= {run.name: _CHANGED for run in connectome.runs}

    warnings = _describe_damage(ledger, runs, lost, unrecorded)
    runs = [
        run.left_out(lost[run.name], _INCOMPLETE)
        if run.name in lost and not run.quality.left_out
        else run
        for run in runs
    ]
    rows = with_unused(runs, [*unrecorded, *read_unused(ledger)])
    return Gathered(
        layout, _atlas_in(ledger, mesh), rows, subject_connectomes(runs, measure), warnings
    )


def _record_of(ledger: Ledger, layout: StudyLayout, connectome: Connectome) -> Record | None:
    """If it was made from the present signals."""
    record = ledger.read(connectome.name)
    is_current = record and record.is_current
    return (
        record
        if record and is_current and record.made_from == connectome.made_from(layout)
        else None
    )


def _is_finished(ledger: Ledger, layout: StudyLayout, run: RunRecord, measure: str) -> bool:
    """A run gets its own connectome only once all runs of its subject are done."""
    if not run.is_included:
        return run.record.is_complete
    own = Connectome(run.entities, [run], measure)
    return run.record.is_current and _record_of(ledger, layout, own) is not None


def _has_numbers(ledger: Ledger, layout: StudyLayout, connectome: Connectome) -> bool:
    record = _record_of(ledger, layout, connectome)
    if record and ledger.has(record, layout.matrix(connectome.entities, connectome.measure)):
        return True
    return all(ledger.has(run.record, layout.signals(run.entities)) for run in connectome.runs)


def _describe_damage(
    ledger: Ledger, runs: list[RunRecord], lost: dict[str, str], unrecorded: list[Unused]
) -> list[str]:
    """A file that is deleted and not needed is nobody's loss. One with other numbers misleads."""
    warnings = []
    names = [name.partition("/")[2] for name in lost] + [each.name for each in unrecorded]
    if names:
        warnings.append(
            f"the files of {listed_runs(names)} are unfinished or were changed, so they are left "
            "out. Run nirena study for them again."
        )

    records = [run.record for run in runs if run.is_included and run.name not in lost]
    records += [each for each in ledger.read_all(CONNECTOMES).values() if each.is_complete]
    tables = [(each, ledger.output / name) for each in records for name in each.files]
    changed = [
        path.name
        for record, path in tables
        if path.suffix == ".tsv" and path.exists() and not ledger.has(record, path)
    ]
    if changed:
        warnings.append(
            f"{listed(changed)}: changed since nirena wrote them, and not used. Running nirena "
            "study again restores them."
        )
    return warnings


def quality_table(runs: list[RunRecord]) -> pd.DataFrame:
    """A row for each run. ``left_out`` is missing for the runs that count."""
    table = pd.DataFrame([run.quality for run in runs], columns=RunQuality._fields)
    table["name"] = [run.short_name for run in runs]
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
                f"{listed_runs(other.short_name for other in others)} were not made like "
                f"sub-{first.subject} ({difference}). Run all subjects alike, with --overwrite."
            )


def _measure(ledger: Ledger, layout: StudyLayout, runs: list[RunRecord]) -> str:
    subjects = {measure: name for name, measure in measures_of(ledger, runs).items()}
    if len(subjects) > 1:
        raise ValueError(
            f"{layout.output} holds a mixture of measures for {layout.family}: "
            f"{' and '.join(name.partition('/')[2] for name in subjects.values())}. Run all "
            "subjects with one --connectome and --overwrite."
        )
    return str(next(iter(subjects), "correlation"))


def _atlas_in(ledger: Ledger, mesh: Meshes | None) -> Parcels:
    record = ledger.read(ATLAS_COPY)
    if record is None or "image" not in record.findings or not ledger.is_sound(record):
        raise FileNotFoundError(
            f"the copy of the atlas for {ledger.family} in {ledger.output} is missing or was "
            "changed. Run nirena study again, which restores it."
        )
    image = ledger.output / Path(record.findings["image"])
    is_cifti = image.name.endswith(".dlabel.nii")  # a surface atlas is copied with its meshes
    return load(image, mesh if is_cifti else None, {}, split_hemispheres=False)[0]
