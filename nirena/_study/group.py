"""The group level: the mean connectomes, a table of the runs, and the report."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._arguments.settings import Params
from .._arguments.warning_log import collect_warnings, warn
from .._core.kernels import Array
from .._files.atomic import Content, locked
from .._pipeline.connectomes import MeanConnectome
from .._pipeline.motion import LEAST_SUBJECTS, motion_correlations
from .._pipeline.quality_check import MOST_PARCELS
from .._reading.fmriprep import space_entities
from .._reading.runs import BAD_FILE
from .._results.lut import to_tsv
from .._results.sidecars import generated_by, to_json
from .._results.signals import matrix_tsv
from .connectomes import Connectome
from .gathering import Gathered, gather, mean_motion, quality_table
from .layouts import StudyLayout
from .ledger import HIDDEN_FOLDER, Ledger, digest
from .leftovers import listed, staleness
from .reporting import background_file, report_sources, study_page
from .request import Request
from .run_outputs import uri_of

GROUP = "group"  # its name in the ledger
_RENEW = "Run the participant level again."
_COLUMNS = {
    "motion": "The mean framewise displacement, in millimetres.",
    "n_kept": "The volumes that were not censored.",
    "n_volumes": "All volumes.",
    "minutes": "The duration of the kept volumes.",
    "degrees_of_freedom": "What cleaning leaves of the kept volumes.",
    "coverage": "The share of the atlas that the run has data for.",
    "homogeneity": "The mean correlation of two voxels of a parcel.",
    "left_out": "Why the run has no part in any connectome; n/a if it has.",
}


def update_group(request: Request, layout: StudyLayout) -> list[Path]:
    """Returns the paths written. Of jobs that run at once, the last sees all results."""
    ledger = Ledger(layout.output, layout.family)
    with locked(layout.output / HIDDEN_FOLDER):
        gathered = gather(layout)
        warnings = list(_shortcomings(request, gathered))
        for message in warnings:
            warn(message)
        made_from = group_sources(gathered) | {"warnings": warnings}
        made_from["report"] = request.report and report_sources(request, gathered.runs)
        if ledger.is_fresh(GROUP, made_from):
            return []
        return ledger.write(GROUP, made_from, _contents(request, gathered, warnings))


def is_group_stale(layout: StudyLayout) -> bool:
    """Whether the folder has files of the group that are not of its present subjects' files."""
    record = Ledger(layout.output, layout.family).read(GROUP)
    if record is None:
        return False
    try:
        sources = group_sources(gather(layout))
    except BAD_FILE:
        return True
    return not record.is_complete or not sources.items() <= record.made_from.items()


def group_sources(gathered: Gathered) -> Params:
    runs = [[run.record.made_from, run.record.files, run.record.findings] for run in gathered.runs]
    connectomes = [connectome.name for connectome in gathered.connectomes]
    atlas = Ledger(gathered.layout.output, gathered.layout.family).read("atlas")
    return {"results": digest([runs, connectomes, atlas and atlas.files])}


def _shortcomings(request: Request, gathered: Gathered) -> Iterator[str]:
    """How what is there differs from the results of all runs of the input folder, as it is now."""
    if gathered.unfinished:
        yield (
            f"the files of {listed(gathered.unfinished)} are unfinished or were changed, so the "
            "group is without them. Run their participant level again."
        )
    by_cause = defaultdict(list)
    for run in gathered.runs:
        cause = staleness(run, request.folder)
        if cause and run.is_included:
            by_cause[cause].append(run.name.partition("/")[2])
    for cause, names in by_cause.items():
        yield f"the group has results of {listed(names)} that are out of date: {cause}. {_RENEW}"

    missing = _missing_runs(request, gathered)
    if missing:
        yield f"{listed(missing)} have no results yet, so the group is without them."


def _missing_runs(request: Request, gathered: Gathered) -> list[str]:
    """Of the tasks that the study has, the runs of the input folder that it has not."""
    if not gathered.runs:
        return []
    space = space_entities(gathered.runs[0].entities)
    tasks = {run.entities.get("task") for run in gathered.runs}
    known = {run.name.partition("/")[2] for run in gathered.runs}
    try:
        with collect_warnings(quiet=True):
            runs = request.for_all_subjects().find_runs()
    except BAD_FILE:  # the group needs no series, and they may have been archived
        return []
    names = [
        gathered.layout.run_name(run.entities)
        for run in runs
        if run.entities.get("task") in tasks and space_entities(run.entities) == space
    ]
    unfinished = tuple(f"{subject}_" for subject in gathered.unfinished)
    return [name for name in names if name not in known and not name.startswith(unfinished)]


def _contents(request: Request, gathered: Gathered, warnings: list[str]) -> dict[Path, Content]:
    layout = gathered.layout
    columns = {column: {"Description": meaning} for column, meaning in _COLUMNS.items()}
    contents: dict[Path, Content] = {
        layout.group_file("qc.tsv"): to_tsv(quality_table(gathered.runs).round(6)),
        layout.group_file("qc.json"): to_json(columns),
    }
    means = {}
    motions = {}
    for task, connectomes in gathered.by_task().items():
        means[task] = _mean(gathered, connectomes)
        contents |= _mean_files(gathered, connectomes, means[task])
        if request.report and _is_enough_for_qcfc(gathered, connectomes):
            subjects = gathered.subjects(connectomes)
            motions[task] = motion_correlations(each for each in subjects if np.isfinite(each[1]))
    if request.report and gathered.runs:
        measure = gathered.connectomes[0].measure if gathered.connectomes else None
        background = background_file(request, gathered.runs)
        contents[layout.group_file("report.html")] = study_page(
            request,
            layout.label,
            gathered.parcels,
            gathered.runs,
            measure,
            means,
            motions,
            warnings,
            background,
        )
    return contents


def _mean(gathered: Gathered, connectomes: list[Connectome]) -> Array:
    """Each subject counts once, however many sessions they have."""
    mean = MeanConnectome()
    for matrix, _ in gathered.subjects(connectomes):
        mean = mean.with_matrix(matrix)
    return np.asarray(mean.matrix())


def _mean_files(
    gathered: Gathered, connectomes: list[Connectome], mean: Array
) -> dict[Path, Content]:
    layout = gathered.layout
    first = connectomes[0]
    entities = {key: value for key, value in first.entities.items() if key == "task"}
    path = layout.matrix(entities | space_entities(first.entities), first.measure)
    sources = [layout.matrix(each.entities, each.measure) for each in connectomes]
    sidecar = {
        "Description": "The mean over subjects, taken in Fisher's z.",
        "Sources": [uri_of(source, layout.output) for source in sources],
        "GeneratedBy": generated_by(),
    }
    return {
        path: matrix_tsv(mean, gathered.parcels.lut),
        path.with_suffix(".json"): to_json(sidecar),
    }


def _is_enough_for_qcfc(gathered: Gathered, connectomes: list[Connectome]) -> bool:
    subjects = {each.entities["sub"] for each in connectomes if np.isfinite(mean_motion(each.runs))}
    return len(subjects) >= LEAST_SUBJECTS and 2 < gathered.parcels.groups.count <= MOST_PARCELS
