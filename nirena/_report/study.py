"""The report on a folder's results for one atlas."""

from dataclasses import dataclass
from html import escape
from importlib.metadata import version
from itertools import compress
from pathlib import Path

import numpy as np

from .._arguments.settings import Params
from .._core.kernels import Array
from .._drawing.figures import undrawn_parcels_warning
from .._drawing.maps import background_of, shows_anatomy
from .._pipeline.motion import LEAST_SUBJECTS
from .._pipeline.quality_check import MOST_PARCELS, RunQuality
from .._reading.descriptions import describe_denoising
from .._results.parcels import Parcels
from .._results.provenance import Provenance
from .brains import parcel_pictures
from .connectomes import connectome_picture, degrees_of_freedom_picture, motion_section
from .methods import describe_measure, describe_steps
from .page import Report, methods, note, page, table, warnings_in
from .runs import run_table

_LEAST_FOR_HISTOGRAM = 20  # runs


@dataclass(frozen=True)
class StudySummary:
    """All that the report tells. Dicts are by task."""

    parcels: Parcels
    label: str
    atlas_file: str | None  # None if each subject brought their own
    recipe: Params
    confounds: list[str]
    preprocessing: str
    subjects: list[str]  # of each run
    runs: list[RunQuality]
    causes: list[str]  # for which runs were left out
    measure: str | None
    joins_runs: bool  # whether each subject has one connectome of all their runs
    means: dict[str | None, Array]
    motions: dict[str | None, Array]  # QC-FC
    warnings: list[str]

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
        "Methods": methods(_describe(study)),
        "Settings": table((key, value) for key, value in settings.items() if value),
    }
    return page("Study report", sections)


def _atlas_pictures(study: StudySummary, background: Path | None) -> str:
    anatomy = None
    if background and study.parcels.space.kind != "surface":
        anatomy = background_of(background)
        anatomy = anatomy if shows_anatomy(anatomy.values) else None
    pictures = parcel_pictures(study.parcels, anatomy, axes=(2,))
    if study.atlas_file is None:
        return pictures + note(f"This is the atlas of sub-{study.subjects[0]}. Each has their own.")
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
        html += _heading(study, task) + motion_section(correlations, study.parcels.lut)
    if study.joins_runs and not study.motions:
        html += note(f"How edges follow head motion is shown from {LEAST_SUBJECTS} subjects on.")
    return html


def _connectome(study: StudySummary, task: str | None) -> str:
    matrix = study.means[task]
    if len(matrix) > MOST_PARCELS:
        return ""
    source = f"the mean over {'subjects' if study.joins_runs else 'runs'}, in Fisher's z"
    measure = study.measure or "correlation"
    return _heading(study, task) + connectome_picture(matrix, study.parcels.lut, measure, source)


def _heading(study: StudySummary, task: str | None) -> str:
    return f"<h3>Task {escape(str(task))}</h3>" if len(study.means) > 1 else ""


def _describe(study: StudySummary) -> str:
    """A Methods paragraph."""
    recipe = study.recipe
    n_subjects = len(set(compress(study.subjects, (not run.left_out for run in study.runs))))
    space = recipe["space"].get("space")
    where = f" in {space} space" if space else ""
    sentences = [
        f"We analysed {_counted(len(study.included), 'run')} of {_counted(n_subjects, 'subject')}, "
        f"preprocessed with {study.preprocessing}{where}, with nirena {version('nirena')} "
        "(which builds on Hoyos-Idrobo et al., 2019).",
        _describe_atlas(study),
        "The signal of a parcel was the mean over those of its elements that had data, "
        f"and a parcel with under {recipe['min_coverage']:.0%} of them was counted as missing.",
        describe_denoising(recipe["denoise"], recipe["confound_columns"], recipe["steady_only"]),
        *describe_steps(recipe | {"min_coverage": None}, Provenance()),
    ]
    if recipe["scaling"]:
        sentences.append("Each signal was multiplied by the square root of its parcel's size.")
    if len(study.included) < len(study.runs):
        n_left_out = len(study.runs) - len(study.included)
        causes = " or ".join(study.causes)
        sentences.append(f"We left out {_counted(n_left_out, 'further run')}, where {causes}.")
    if study.measure:
        sentences.append(describe_measure(study.measure))
    if study.measure and study.joins_runs:
        sentences.append(
            "For each subject, session and task, the runs were z-scored and joined. The group's "
            "connectome is the mean over subjects in Fisher's z."
        )
    return " ".join(sentences)


def _describe_atlas(study: StudySummary) -> str:
    count = study.parcels.groups.count
    adapting = "moving its borders to fit the subject's runs, with labels kept"
    if study.atlas_file is None:
        return f"Each subject had their own atlas of {count} parcels, made by {adapting}."
    sentence = f"We used the {count} parcels of the atlas {study.label} ({study.atlas_file})."
    if study.recipe["prior"] is None:
        return sentence
    prior = study.recipe["prior"]
    return f"{sentence} It was adapted to each subject by {adapting} (prior {prior:g})."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
