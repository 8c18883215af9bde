"""From the records of runs to the page of a report, and to warnings that can be read."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from .._arguments.settings import Params
from .._core.kernels import Array
from .._files.tables import read_json
from .._reading.runs import BAD_FILE
from .._results.parcels import Parcels
from .atlas_results import RunRecord
from .inputs import stamp
from .request import Request

NO_DENOISING = (
    "no confounds are removed, so head motion and breathing will be in every connectome. Choose "
    "a strategy with denoise (--denoise simple), unless the series are denoised already."
)


def condensed(warnings: Iterable[str]) -> list[str]:
    """Of warnings that differ only in their files and numbers, the first and a count."""
    alike = defaultdict(list)
    for message in dict.fromkeys(warnings):
        alike[re.sub(r"\S*sub-\S+|[\d.,]+", "", message)].append(message)
    return [
        f"{first} The same goes for {len(others)} more." if others else first
        for first, *others in alike.values()
    ]


def run_warnings(runs: list[RunRecord]) -> list[str]:
    """Those that making their results drew, whenever that was."""
    reasons = [(run.quality.name, run.quality.left_out) for run in runs if run.quality.left_out]
    left_out = [f"Skipping {name}: {reason.rstrip('.')}." for name, reason in reasons]
    return condensed([*left_out, *(message for run in runs for message in run.warnings)])


def background_file(request: Request, runs: list[RunRecord]) -> Path | None:
    """What volumes are drawn on: the user's anatomy, or else a run's reference image."""
    if request.anatomy:
        return request.anatomy
    for run in runs:
        series = request.folder / next(iter(run.record.made_from["inputs"]))
        reference = series.with_name(series.name.replace("_desc-preproc_bold", "_boldref"))
        if reference != series and reference.is_file():
            return reference
    return None


def report_sources(request: Request, runs: list[RunRecord]) -> Params:
    """What a report is made from, beside the records."""
    background = background_file(request, runs)
    return {"background": background and stamp(background), "fmriprep": _fmriprep(request.folder)}


def study_page(
    request: Request,
    label: str,
    parcels: Parcels,
    runs: list[RunRecord],
    measure: str | None,
    means: dict[str | None, Array],
    motions: dict[str | None, Array],
    warnings: list[str],
    background: Path | None,
    are_own: bool = False,
) -> bytes:
    """``means`` has each task's connectome, and ``motions`` how its edges follow motion."""
    from .._report.study import StudySummary, build_report  # matplotlib is slow to import

    first = next((run for run in runs if run.is_included), runs[0])
    recipe = first.recipe
    if request.is_study and not (recipe["denoise"] or recipe["confound_columns"]):
        warnings = [NO_DENOISING, *warnings]
    confounds = (name for run in runs for name in run.record.findings.get("confounds", []))
    summary = StudySummary(
        parcels=parcels,
        label=label,
        atlas_file=None if are_own else Path(first.atlas["name"]).name,
        recipe=recipe,
        confounds=list(dict.fromkeys(confounds)),
        preprocessing=_fmriprep(request.folder),
        subjects=[run.subject for run in runs],
        runs=[run.quality for run in runs],
        causes=sorted({run.record.findings["cause"] for run in runs if run.quality.left_out}),
        measure=measure,
        joins_runs=request.is_study,
        means=means,
        motions=motions,
        warnings=[*warnings, *run_warnings(runs)],
    )
    return str(build_report(summary, background)).encode(errors="replace")


def _fmriprep(folder: Path) -> str:
    """With its version, if the folder says."""
    try:
        program = read_json(folder / "dataset_description.json")["GeneratedBy"][0]
        return f"fMRIPrep {program['Version']}"
    except (*BAD_FILE, LookupError, TypeError):
        return "fMRIPrep"
