"""A study's Methods, from the steps that the records of its runs have kept."""

import re
from collections import Counter
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

import numpy as np

from ..._arguments.sentences import Steps, counted, merged
from ..._arguments.settings import Cleaning
from ..._arguments.warning_log import collect_warnings
from ..._cleaning.cleaner import Cleaner
from ..._cleaning.confounds import describe_columns
from ..._cleaning.strategies import regression_steps
from ..._cleaning.strategy_words import UNSTEADY, describe_scrubbing
from ..._cleaning.timeline import Timeline
from ..._reading.reader import describe_smoothing
from ..._results.parcels import Parcels
from ..._signals.extractor import averaging_steps
from .atlas_results import RunRecord


def study_steps(
    label: str, parcels: Parcels, runs: list[RunRecord], pipeline: str | None, are_own: bool
) -> Steps:
    """Up to the signals. ``are_own`` says that each subject has brought their own atlas."""
    included = [run for run in runs if run.is_included]
    if not included:
        return ()
    return (
        _describe_data(included, pipeline),
        *_describe_left_out(runs),
        *_describe_atlas(label, parcels.groups.count, included[0], are_own),
        *merged(list(map(steps_of, included))),
    )


def _describe_data(runs: list[RunRecord], pipeline: str | None) -> str:
    subjects = counted(len({run.subject for run in runs}), "subject")
    origin = f" with {pipeline}" if pipeline else ""
    space = runs[0].recipe["space"].get("space")
    where = f" in {space} space" if space else ""
    preparation = f", preprocessed{origin}{where}," if origin or where else ""
    programs = " and ".join(sorted({run.record.program for run in runs}))
    return (
        f"We analysed {counted(len(runs), 'run')} of {subjects}{preparation} "
        f"with {programs} (which builds on Hoyos-Idrobo et al., 2019)."
    )


def _describe_left_out(runs: list[RunRecord]) -> Iterator[str]:
    causes = Counter(run.cause for run in runs if run.quality.left_out and run.cause)
    if causes:
        details = [f"{count} where {cause}" for cause, count in sorted(causes.items())]
        why = f": {'; '.join(details)}" if len(causes) > 1 else f", where {next(iter(causes))}"
        yield f"We left out {counted(causes.total(), 'further run')}{why}."

    absent = {run.subject for run in runs} - {run.subject for run in runs if run.is_included}
    if absent:
        yield f"No run could be used of {counted(len(absent), 'further subject')}."


def _describe_atlas(label: str, count: int, run: RunRecord, are_own: bool) -> Iterator[str]:
    adapting = "moving its borders to fit the subject's runs, with labels kept"
    if are_own:
        yield f"Each subject had their own atlas of {count} parcels, made by {adapting}."
        return

    yield f"We used the {count} parcels of the atlas {label} ({Path(run.atlas['name']).name})."
    if run.recipe["prior"] is not None:
        yield f"It was adapted to each subject by {adapting} (prior {run.recipe['prior']:g})."


def steps_of(run: RunRecord) -> Steps:
    """Earlier releases did not list them. Their records show what the steps had to work on."""
    if "steps" in run.record.findings:
        return tuple(run.record.findings["steps"])

    recipe = run.recipe
    cleaning = Cleaning.of(recipe)
    steps = averaging_steps(recipe["min_coverage"], recipe["scaling"])
    if cleaning.smoothing_fwhm is not None:
        steps = describe_smoothing(cleaning.smoothing_fwhm), *steps
    with collect_warnings(quiet=True):
        cleaner = Cleaner(cleaning, _timeline(run), run.name)
    return steps + cleaner.steps + cleaner.standardizing


def _timeline(run: RunRecord) -> Timeline:
    """As far as the record shows what was censored and regressed out."""
    strategy = run.recipe["denoise"]
    quality = run.quality
    families = run.record.findings.get("confounds", [])

    censoring: Steps = ()
    if quality.n_kept < quality.n_volumes and "scrub" in strategy:
        measures = ["std_dvars"] + ["framewise_displacement"] * bool(np.isfinite(quality.motion))
        unsteady = "Any volumes that were flagged as not in the steady state were dropped."
        censoring = unsteady, *describe_scrubbing(strategy, measures)
    elif quality.n_kept < quality.n_volumes:
        censoring = (UNSTEADY,)

    columns = [name for name in run.recipe["confound_columns"] if _is_among(name, families)]
    regression = regression_steps(strategy, families) if strategy else ()
    t_r = 60 * quality.minutes / quality.n_kept
    return Timeline(
        int(quality.n_volumes),
        t_r=t_r if np.isfinite(t_r) else None,
        censoring=censoring,
        regression=regression + describe_columns(columns),
    )


def _is_among(pattern: str, families: list[str]) -> bool:
    start = re.split(r"[*?\[]", pattern)[0]
    return any(fnmatch(name, pattern) or fnmatch(start, name) for name in families)
