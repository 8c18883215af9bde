"""The report on a folder's results for one atlas."""

from dataclasses import dataclass, field
from html import escape
from pathlib import Path

import numpy as np

from .._arguments.sentences import Steps
from .._arguments.settings import Params
from .._drawing.figures import undrawn_parcels_warning
from .._drawing.maps import background_of, shows_anatomy
from .._kernels.compiling import Array
from .._results.parcels import Parcels
from .._signals.quality_check import MOST_PARCELS, RunQuality
from .brains import parcel_pictures
from .connectomes import connectome_picture, degrees_of_freedom_picture, motion_section
from .page import Report, methods, note, page, table, warnings_in
from .runs import run_table

_LEAST_FOR_HISTOGRAM = 20  # runs


@dataclass(frozen=True)
class StudySummary:
    """All that the report tells. Dicts are by task."""

    parcels: Parcels
    label: str
    owner: str | None  # of the parcels, if each subject brought their own
    recipe: Params
    confounds: list[str]
    runs: list[RunQuality]
    steps: Steps
    warnings: list[str]
    measure: str | None = None
    means: dict[str | None, Array] = field(default_factory=dict)
    mean_of: str = "runs"
    motions: dict[str | None, Array] = field(default_factory=dict)  # QC-FC
    without_motion: dict[str | None, str] = field(default_factory=dict)  # why there is none

    @property
    def included(self) -> list[RunQuality]:
        return [run for run in self.runs if not run.left_out]


def build_report(study: StudySummary, background: Path | None) -> Report:
    warnings = list(study.warnings)
    try:
        pictures = _atlas_pictures(study, background)
    except ValueError as error:  # a label file that came without its mesh
        pictures = ""
        warnings.append(f"No picture: {error}")
    undrawn = undrawn_parcels_warning(study.parcels)
    if undrawn:
        warnings.append(undrawn)

    recipe = study.recipe
    settings = {key: value for key, value in recipe.items() if not isinstance(value, dict)}
    settings = recipe["space"] | recipe["denoise"] | (recipe["clean_args"] or {}) | settings
    settings["confounds"] = ", ".join(study.confounds)
    sections = {
        "Warnings": warnings_in(warnings),
        f"Atlas {escape(study.label)}": pictures,
        "Runs": run_table(study.runs),
        "Denoising": _denoising(study),
        "Connectome": "".join(_connectome(study, task) for task in study.means),
        "Methods": methods(" ".join(study.steps)),
        "Settings": table((key, value) for key, value in settings.items() if value),
    }
    return page("Study report", sections)


def _atlas_pictures(study: StudySummary, background: Path | None) -> str:
    anatomy = None
    if background and study.parcels.space.kind != "surface":
        anatomy = background_of(background)
        anatomy = anatomy if shows_anatomy(anatomy.values) else None
    pictures = parcel_pictures(study.parcels, anatomy, axes=(2,))
    if study.owner:
        return pictures + note(f"This is the atlas of sub-{study.owner}. Each has their own.")
    if study.recipe["prior"] is not None:
        return pictures + note("This is the group's atlas, before it was adapted to each subject.")
    return pictures


def _denoising(study: StudySummary) -> str:
    if not study.included:
        return ""
    counts = np.array([run.degrees_of_freedom for run in study.included])
    html = f"<p>Cleaning leaves {np.median(counts):.0f} degrees of freedom in the median run"
    html += f" ({counts.min():.0f} to {counts.max():.0f}).</p>" if np.ptp(counts) else ".</p>"
    if len(counts) >= _LEAST_FOR_HISTOGRAM:
        html += degrees_of_freedom_picture(counts)
    for task, correlations in study.motions.items():
        html += _heading(study, task) + motion_section(correlations, study.parcels)
    for task, reason in study.without_motion.items():
        html += _heading(study, task) + note(reason)
    return html


def _connectome(study: StudySummary, task: str | None) -> str:
    matrix = study.means[task]
    if len(matrix) > MOST_PARCELS:
        return note(f"A connectome is drawn for up to {MOST_PARCELS:,} parcels.")
    source = f"the mean over {study.mean_of}, in Fisher's z"
    measure = study.measure or "correlation"
    return _heading(study, task) + connectome_picture(matrix, study.parcels.lut, measure, source)


def _heading(study: StudySummary, task: str | None) -> str:
    return f"<h3>Task {escape(str(task))}</h3>" if len(study.means) > 1 else ""
