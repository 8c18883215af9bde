"""The group level: the mean connectomes, a table of the runs, and the report."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._arguments.settings import Params
from ..._arguments.warning_log import collect_warnings, warn
from ..._files.atomic import Content
from ..._files.locks import locked
from ..._finding.entities import space_entities
from ..._finding.fmriprep import selection_like
from ..._finding.found import NO_SERIES, UNREADABLE, Unused
from ..._finding.sources import is_table, search
from ..._kernels.compiling import Array
from ..._reading.runs import BAD_FILE
from ..._results.lut import to_tsv
from ..._results.sidecars import generated_by, to_json
from ..._results.signals import matrix_tsv
from ..._signals.connectomes import MEASURES
from ..._signals.motion import LEAST_SUBJECTS, motion_correlations
from ..._signals.quality_check import MOST_PARCELS
from ..._spaces.vertices.meshes import Meshes
from ..layouts import StudyLayout
from ..participant.connectomes import Connectome
from ..participant.leftovers import listed_runs, staleness
from ..records.atlas_results import GONE, run_records
from ..records.checksums import digest
from ..records.ledger import HIDDEN_FOLDER, Ledger
from ..records.moves import shares_moved
from ..records.own_columns import record_own_columns
from ..records.unused import chooser, read_unused, record_unused
from ..request import Request, uri_of
from .gathering import Gathered, gather, mean_motion, quality_table
from .reporting import (
    background_file,
    denoising_warnings,
    left_out_warnings,
    report_sources,
    study_page,
    summary_of,
)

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


def update_group(
    request: Request, layout: StudyLayout, mesh: Meshes | None, looks_at_inputs: bool
) -> list[Path]:
    """Returns the paths written. Of jobs that run at once, the last sees all results.

    ``looks_at_inputs`` is for a call with no participant level, which may not have seen them all.
    """
    ledger = Ledger(layout.output, layout.family)
    with locked(layout.output / HIDDEN_FOLDER):
        warnings = list(_survey(request, layout)) if looks_at_inputs else []
        gathered = gather(layout, mesh)
        warnings = [*gathered.warnings, *_out_of_date(request, gathered), *warnings]
        for message in warnings + left_out_warnings(gathered.runs) * looks_at_inputs:
            warn(message)

        made_from = group_sources(gathered) | {"warnings": warnings}
        made_from["report"] = request.report and report_sources(request, gathered.runs)
        if mesh and gathered.parcels.space.kind == "CIFTI":
            made_from["centres"] = digest(gathered.parcels.lut.to_csv())
        if ledger.is_fresh(GROUP, made_from):
            return []
        return ledger.write(GROUP, made_from, _contents(request, gathered, warnings))


def is_group_stale(layout: StudyLayout, has_changed: bool | None) -> bool:
    """Whether the folder has files of the group that are not of its present subjects' files.

    A job in an array says whether it ``has_changed`` any, so that no others' need be read.
    """
    record = Ledger(layout.output, layout.family).read(GROUP)
    if record is None:
        return False
    if has_changed is not None:
        return has_changed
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


def _out_of_date(request: Request, gathered: Gathered) -> Iterator[str]:
    by_cause = defaultdict(list)
    for run in gathered.runs:
        if run.is_included and (cause := staleness(run, request.folder)):
            by_cause[cause].append(run.short_name)
    for cause, names in by_cause.items():
        runs = listed_runs(names)
        yield f"the group has results of {runs} that are out of date: {cause}. {_RENEW}"


def _survey(request: Request, layout: StudyLayout) -> Iterator[str]:
    """Record what the input folder has and cannot give a run. Yields warnings on the rest."""
    ledger = Ledger(layout.output, layout.family)
    records = run_records(ledger)
    if not records:
        return

    tasks = {run.entities.get("task", "") for run in records}
    selection = request.selection._replace(task=tasks)
    if not is_table(request.source):
        like = selection_like(Path(str(records[0].series)))
        select = {**(selection.select or {}), **(like.select or {})}
        selection = selection._replace(space=like.space, select=select)
    try:
        with collect_warnings(quiet=True):
            found = search(request.source, selection, {}, skips_errors=True)
    except BAD_FILE as error:  # the group needs no series, and they may have been archived
        yield f"it could not be checked whether the group has all runs: {error}"
        return

    record_own_columns(request, found)
    excluded = [each for each in read_unused(ledger) if each.is_excluded]
    known = {run.short_name for run in records} | {each.name for each in excluded}
    new = [run for run in found if layout.run_name(run.entities) not in known]
    lost = [Unused(run.scan_entities, NO_SERIES, UNREADABLE) for run in new if not run.has_series]
    is_chosen = chooser(selection, found)
    gone = [
        each for each in read_unused(ledger) if each.reason == GONE and is_chosen(each.entities)
    ]
    archived = {each.name: each for each in gone}
    unused = [*found.unused, *(archived.get(each.name, each) for each in lost)]
    named = {each.name for each in unused}
    unused += [each for each in excluded if is_chosen(each.entities) and each.name not in named]
    record_unused(ledger, unused, is_chosen)

    waiting = [layout.run_name(run.entities) for run in new if run.has_series]
    if waiting:
        yield f"{listed_runs(waiting)} have no results yet, so the group is without them."


def _contents(request: Request, gathered: Gathered, warnings: list[str]) -> dict[Path, Content]:
    layout = gathered.layout
    columns = {column: {"Description": meaning} for column, meaning in _COLUMNS.items()}
    contents: dict[Path, Content] = {
        layout.group_file("qc.tsv"): to_tsv(quality_table(gathered.runs).round(6)),
        layout.group_file("qc.json"): to_json(columns),
    }
    means = {}
    motions = {}
    without_motion = {}
    for task, connectomes in gathered.by_task().items():
        means[task] = gathered.mean(connectomes)
        contents |= _mean_files(gathered, connectomes, means[task])
        obstacle = _obstacle_to_qcfc(gathered, connectomes)
        if obstacle:
            without_motion[task] = obstacle
        elif request.report:
            subjects = gathered.subjects(connectomes)
            motions[task] = motion_correlations(each for each in subjects if np.isfinite(each[1]))
    if request.report:
        summary = summary_of(request, layout.label, gathered.parcels, gathered.runs)
        is_common = summary.recipe["denoise"] or summary.recipe["confound_columns"]
        is_denoised = {
            run.short_name: bool(is_common or run.record.findings.get("is_denoised"))
            for run in gathered.runs
            if run.is_included
        }
        summary = replace(
            summary,
            warnings=[*denoising_warnings(is_denoised), *summary.warnings],
            measure=gathered.connectomes[0].measure if gathered.connectomes else None,
            steps=summary.steps + tuple(_steps(gathered)),
            means=means,
            mean_of="subjects",
            motions=motions,
            moves=_moves(gathered),
            without_motion=without_motion,
        )
        background = background_file(request, gathered.runs)
        contents[layout.group_file("report.html")] = study_page(summary, warnings, background)
    return contents


def _moves(gathered: Gathered) -> Array | None:
    adapted = {r.subject for r in gathered.runs if r.is_included and r.recipe["prior"] is not None}
    ledger = Ledger(gathered.layout.output, gathered.layout.family)
    return shares_moved(ledger, adapted, len(gathered.parcels.reader.sites))


def _steps(gathered: Gathered) -> Iterator[str]:
    """From the signals on."""
    connectomes = gathered.connectomes
    if not connectomes:
        return
    if any(len(each.runs) > 1 for each in connectomes):
        yield "For each subject, session and task, the runs were z-scored and joined."
    yield MEASURES[connectomes[0].measure].step

    counts = Counter((each.entities["sub"], each.entities.get("task")) for each in connectomes)
    if max(counts.values()) > 1:
        yield "A subject's connectomes of one task were first averaged, in Fisher's z."
    yield "The group's connectome was the mean over subjects in Fisher's z."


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


def _obstacle_to_qcfc(gathered: Gathered, connectomes: list[Connectome]) -> str:
    """Empty if there is none."""
    subjects = {each.entities["sub"] for each in connectomes}
    known = {each.entities["sub"] for each in connectomes if np.isfinite(mean_motion(each.runs))}
    if not 2 < gathered.parcels.groups.count <= MOST_PARCELS:
        return f"How edges follow head motion is shown for 3 to {MOST_PARCELS:,} parcels."
    if len(subjects) < LEAST_SUBJECTS:
        return f"How edges follow head motion is shown from {LEAST_SUBJECTS} subjects on."
    if len(known) < LEAST_SUBJECTS:
        return (
            "How edges follow head motion is not shown, as the framewise displacement of "
            f"{len(subjects - known)} of the {len(subjects)} subjects is not known: their "
            "confounds tables are missing, or lack it."
        )
    return ""
