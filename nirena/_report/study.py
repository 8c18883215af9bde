"""The report on a folder's results for one atlas."""

from dataclasses import dataclass, field
from html import escape
from pathlib import Path

import numpy as np

from .._arguments.sentences import Steps
from .._arguments.settings import Params
from .._arguments.warning_log import warn
from .._drawing.figures import undrawn_parcels_warning
from .._drawing.maps import background_of, shows_anatomy
from .._drawing.slices import UprightVolume
from .._kernels.compiling import Array
from .._results.parcels import Parcels
from .._signals.connectomes import MEASURES
from .._signals.quality_check import MOST_PARCELS, RunQuality
from .brains import brain_section, shares_moved_picture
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
    moves: Array | None = None  # for each feature, the share of the subjects in whom it moved

    @property
    def included(self) -> list[RunQuality]:
        return [run for run in self.runs if not run.left_out]


def build_report(study: StudySummary, background: Path | None) -> Report:
    warnings = list(study.warnings)
    try:
        anatomy = _anatomy(study, background)
    except (ValueError, OSError) as error:  # no number depends on it
        anatomy = None
        warnings.append(f"The pictures are without their background: {error}")
        warn(warnings[-1])
    try:
        pictures = _atlas_pictures(study, anatomy)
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
        "Where borders moved": _moves(study, anatomy) if pictures else "",
        "Runs": run_table(study.runs),
        "Denoising": _denoising(study),
        "Connectome": "".join(_connectome(study, task, bool(pictures)) for task in study.means),
        "Methods": methods(" ".join(study.steps)),
        "Settings": table((key, value) for key, value in settings.items() if value),
    }
    return page("Study report", sections)


def _anatomy(study: StudySummary, background: Path | None) -> UprightVolume | None:
    if not background or study.parcels.space.kind == "surface":
        return None
    anatomy = background_of(background)
    return anatomy if shows_anatomy(anatomy.values) else None


def _moves(study: StudySummary, anatomy: UprightVolume | None) -> str:
    if study.moves is not None:
        return shares_moved_picture(study.parcels, study.moves, anatomy)
    if study.recipe["prior"] is None or not study.included:
        return ""
    return note("An earlier release adapted these atlases, and kept no record of what moved.")


def _atlas_pictures(study: StudySummary, anatomy: UprightVolume | None) -> str:
    label = MEASURES[study.measure or "correlation"].label
    connectomes = {
        f"{label}, {task}" if len(study.means) > 1 else label: matrix
        for task, matrix in study.means.items()
    }
    values = {}
    if study.moves is not None:
        values["Share that adapting moved"] = study.parcels.groups.reduce(study.moves[None])[0]
    pictures = brain_section(study.parcels, anatomy, (2,), values, connectomes)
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


def _connectome(study: StudySummary, task: str | None, is_in_viewer: bool) -> str:
    matrix = study.means[task]
    if len(matrix) > MOST_PARCELS:
        return note(f"A connectome is drawn for up to {MOST_PARCELS:,} parcels.")
    source = f"the mean over {study.mean_of}, in Fisher's z"
    measure = study.measure or "correlation"
    drawn = connectome_picture(matrix, study.parcels.lut, measure, source, is_in_viewer)
    return _heading(study, task) + drawn


def _heading(study: StudySummary, task: str | None) -> str:
    return f"<h3>Task {escape(str(task))}</h3>" if len(study.means) > 1 else ""
