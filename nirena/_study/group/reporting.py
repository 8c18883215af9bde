"""From the records of runs to the page of a report, and to warnings that can be read."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..._arguments.settings import Params
from ..._finding.entities import OF_THE_SPACE, name_of, without_entities
from ..._finding.found import Unused, describe_repeats, describe_unused
from ..._reading.cautions import describe_uneven_denoising
from ..._results.parcels import Parcels
from ..._signals.quality_check import RunQuality
from ..records.atlas_results import RunRecord
from ..records.recorded_steps import study_steps
from ..records.stamps import stamp
from ..request import Request

if TYPE_CHECKING:
    from ..._report.study import StudySummary


def denoising_warnings(is_denoised: dict[str, bool]) -> list[str]:
    """``is_denoised`` is by run. The rows of a table may differ in that."""
    raw = [name for name in is_denoised if not is_denoised[name]]
    if len(raw) == len(is_denoised):
        return [
            "no confounds are removed, so head motion and breathing will be in every connectome. "
            "Choose a strategy with denoise (--denoise simple), unless the series are denoised "
            "already."
        ]
    return describe_uneven_denoising(raw)


def condensed(warnings: Iterable[str]) -> list[str]:
    """Of warnings that differ only in their files and numbers, the first and a count."""
    alike = defaultdict(list)
    for message in dict.fromkeys(warnings):
        alike[re.sub(r"\S*sub-\S+|[\d.,]+", "", message)].append(message)
    return [
        f"{first} The same goes for {len(others)} more." if others else first
        for first, *others in alike.values()
    ]


def left_out_warnings(runs: list[RunRecord]) -> list[str]:
    """They name every run that is left out, and every scan that counts twice."""
    left_out = [
        Unused(without_entities(run.entities, *OF_THE_SPACE), run.quality.left_out)
        for run in runs
        if run.quality.left_out
    ]
    repeats = describe_repeats(run.entities for run in runs if run.is_included)
    return describe_unused(left_out) + repeats


def run_warnings(runs: list[RunRecord]) -> list[str]:
    """Those that making their results drew, whenever that was."""
    return condensed(message for run in runs for message in run.warnings)


def background_file(request: Request, runs: list[RunRecord]) -> Path | None:
    """What volumes are drawn on: the user's anatomy, or else a run's reference image."""
    if request.anatomy:
        return request.anatomy
    for series in (request.folder / run.series for run in runs if run.series):
        reference = series.with_name(series.name.replace("_desc-preproc_bold", "_boldref"))
        if reference != series and os.path.isfile(reference):
            return reference
    return None


def report_sources(request: Request, runs: list[RunRecord]) -> Params:
    """What a report is made from, beside the records."""
    background = background_file(request, runs)
    return {"background": background and stamp(background), "fmriprep": request.pipeline}


def summary_of(
    request: Request, label: str, parcels: Parcels, runs: list[RunRecord], are_own: bool = False
) -> "StudySummary":
    """What the records tell. The caller adds the connectomes."""
    from ..._report.study import StudySummary  # matplotlib is slow to import

    included = [run for run in runs if run.is_included]
    first = next(run for run in [*included, *runs] if run.series)
    recipe = first.recipe
    warnings = [*left_out_warnings(runs), *run_warnings(runs)]

    confounds = (name for run in included for name in run.record.findings.get("confounds", []))
    return StudySummary(
        parcels=parcels,
        label=label,
        owner=first.subject if are_own else None,
        recipe=recipe,
        confounds=list(dict.fromkeys(confounds)),
        runs=list(map(_row, runs)),
        steps=study_steps(label, parcels, runs, request.pipeline, are_own),
        warnings=warnings,
    )


def _row(run: RunRecord) -> RunQuality:
    """The files that a table lists may all be called alike, and its runs go by their own names."""
    name = name_of(without_entities(run.entities, *OF_THE_SPACE))
    return run.quality._replace(name=name) if run.record.is_of_a_table else run.quality


def study_page(summary: "StudySummary", warnings: list[str], background: Path | None) -> bytes:
    from ..._report.study import build_report

    summary = replace(summary, warnings=list(dict.fromkeys([*warnings, *summary.warnings])))
    return str(build_report(summary, background)).encode(errors="replace")
