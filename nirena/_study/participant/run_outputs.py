"""The files of one run, and a subject's adapted atlas."""

from pathlib import Path

import numpy as np

from ..._arguments.sentences import Steps
from ..._arguments.settings import Params
from ..._cleaning.confounds import confound_families
from ..._finding.entities import Entities
from ..._finding.found import UNREADABLE
from ..._reading.runs import Run
from ..._results.parcels import Parcels
from ..._results.sidecars import generated_by, to_json
from ..._results.signals import coverage_tsv, signals_tsv
from ..._signals.all_runs import describe_gaps
from ..._signals.connectomes import MEASURES
from ..._signals.extractor import RunSignals
from ..._signals.quality_check import RunQuality
from ..dataset import atlas_files, bids_keys, is_ours
from ..layouts import Layout
from ..records.atlas_results import (
    RUNS,
    SUBJECT_ATLASES,
    AtlasResults,
    findings_of,
    run_record,
    run_records,
)
from ..records.moves import findings_of_moves
from ..records.stamps import sources_of
from ..request import Request
from .planning import PlannedRun, PlannedSubject

_EMPTY = "so every connectome that it is part of is empty. Check its mask, or leave it out."
_OUTLIERS = {
    "Description": "1 for a volume that was censored for any reason, and 0 if it was kept."
}


def write_run(
    request: Request,
    family: AtlasResults,
    planned: PlannedRun,
    parcels: Parcels,
    extracted: RunSignals,
    warnings: list[str],
) -> list[Path]:
    layout = family.layout
    run = planned.run
    entities = planned.files.entities
    assert run
    made_from = planned.made_from[layout.label]
    quality = extracted.quality(run, parcels)._replace(name=planned.quality.name)
    sidecar = to_json(_sidecar(request, family, run, parcels, made_from, quality, extracted.steps))
    tables = {
        layout.coverage(entities): coverage_tsv(extracted.coverage, parcels.lut),
        layout.signals(entities): signals_tsv(extracted.signals, parcels.lut),
    }
    contents: dict[Path, bytes] = {}
    for path, table in tables.items():
        contents |= {path: table, path.with_suffix(".json"): sidecar}
    if "outliers" in request.run_files:
        contents |= _outliers(layout.file(entities, None, "outliers.tsv"), run)
    if "ptseries" in request.run_files and parcels.space.kind == "CIFTI":
        path = layout.file(entities, "mean", "timeseries.ptseries.nii")
        timing = run.sources[0].space.timing
        signals = extracted.signals
        contents[path] = parcels.space.signals_file(signals, parcels.labels(), parcels.lut, timing)

    if extracted.has_gaps:
        coverages = [(run.name, extracted.coverage)]
        min_coverage = made_from["recipe"]["min_coverage"]
        warnings = [*warnings, describe_gaps(coverages, parcels, min_coverage, layout.label)]
    if np.isnan(extracted.signals).all():
        warnings = [*warnings, f"{run.name} covers no parcel of {layout.label}, {_EMPTY}"]
    warnings = planned.warnings[layout.label] + list(map(request.shortened, warnings))
    confounds = (
        [] if run.timeline.confounds is None else confound_families([run.timeline.confounds])
    )
    findings = findings_of(quality, warnings, confounds=confounds, steps=extracted.steps)
    findings["is_denoised"] = planned.files.is_denoised
    return family.ledger.write(f"{RUNS}/{layout.run_name(entities)}", made_from, contents, findings)


def write_left_out(family: AtlasResults, planned: PlannedRun, reason: str) -> list[Path]:
    """Record why. Earlier results are removed, unless the run merely cannot be read."""
    layout = family.layout
    ledger = family.ledger
    entities = planned.files.entities
    earlier = run_record(ledger, layout.run_name(entities))
    is_unreadable = planned.cause == UNREADABLE
    if is_unreadable and earlier and earlier.record.files and earlier.record.is_complete:
        ledger.amend(earlier.name, earlier.left_out(reason, UNREADABLE).record)
        return []

    name = f"{RUNS}/{layout.run_name(entities)}"
    made_from = planned.made_from[layout.label]
    findings = findings_of(planned.quality._replace(left_out=reason), [], cause=planned.cause)
    if earlier and earlier.record.findings == findings and ledger.is_fresh(name, made_from):
        return []

    unrecorded = [] if is_unreadable else list(filter(is_ours, tables_of(layout, entities)))
    obsolete = [*unrecorded, *(path.with_suffix(".json") for path in unrecorded)]
    return ledger.write(name, made_from, {}, findings, obsolete)


def write_subject_atlas(
    request: Request, family: AtlasResults, subject: PlannedSubject, parcels: Parcels | None
) -> list[Path]:
    """A subject with no run to adapt to has a record, and no files but those that are set aside."""
    runs = run_records(family.ledger, f"sub-{subject.label}_")
    if not parcels and any(run.is_set_aside for run in runs):
        return []

    contents = {}
    if parcels:
        entities = subject.runs[0].files.entities
        path = family.layout.subject_atlas(entities, parcels.space.label_suffixes[0])
        keys = bids_keys(parcels, reference=request.cite(subject.runs[0].files.images[0]))
        contents = atlas_files(path, parcels, request.settings, keys)
    made_from = subject.adapted_from[family.layout.label]
    findings = findings_of_moves(parcels) if parcels else {}
    name = f"{SUBJECT_ATLASES}/sub-{subject.label}"
    return family.ledger.write(name, made_from, contents, findings)


def tables_of(layout: Layout, run: Entities) -> list[Path]:
    """Every table that a run can have."""
    matrices = [layout.matrix(run, measure) for measure in MEASURES]
    return [layout.signals(run), layout.coverage(run), *matrices]


def _outliers(path: Path, run: Run) -> dict[Path, bytes]:
    """Which volumes were kept, in XCP-D's form."""
    flags = "".join("0\n" if is_kept else "1\n" for is_kept in run.timeline.is_kept)
    return {
        path: f"framewise_displacement\n{flags}".encode(),
        path.with_suffix(".json"): to_json({"framewise_displacement": _OUTLIERS}),
    }


def _sidecar(
    request: Request,
    family: AtlasResults,
    run: Run,
    parcels: Parcels,
    made_from: Params,
    quality: RunQuality,
    steps: Steps,
) -> Params:
    """What was done, for people and for other programs."""
    assert run.files
    recipe = dict(made_from["recipe"])
    copy = family.copy_path(run.files)
    if request.prior is not None:
        copy = family.layout.subject_atlas(run.files.entities, parcels.space.label_suffixes[0])

    timeline = run.timeline
    told_elsewhere = "space", "denoise", "confound_columns", "steady_only", "min_coverage", "prior"
    settings = {key: value for key, value in recipe.items() if key not in told_elsewhere}
    return {
        "Sources": list(map(request.cite, sources_of(run.files))),
        "Atlas": request.cite_atlas(copy, parcels.provenance),
        "RepetitionTime": timeline.t_r,
        "Denoising": recipe["denoise"] or None,
        "Confounds": [] if timeline.confounds is None else list(timeline.confounds),
        "CensoredVolumes": np.flatnonzero(~timeline.is_kept),
        "Filter": {"HighPass": settings.pop("high_pass"), "LowPass": settings.pop("low_pass")},
        "Settings": settings,
        "DegreesOfFreedom": run.degrees_of_freedom,
        "MinCoverage": recipe["min_coverage"],
        "Methods": " ".join(steps),
        "Quality": findings_of(quality, [])["quality"],
        "GeneratedBy": generated_by(),
    }
