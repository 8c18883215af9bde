"""Decide what is to be done, and refuse what cannot be, before any series is read."""

from dataclasses import dataclass, replace
from math import isnan

from ..._arguments.settings import Params, Settings
from ..._arguments.warning_log import collect_warnings
from ..._cleaning.censoring import TooFewVolumes
from ..._finding.found import NO_SERIES, UNREADABLE, by_subject, refuse_lost_series
from ..._finding.run_files import RunFiles
from ..._reading.opening import open_runs
from ..._reading.runs import BAD_FILE, Run, Runs
from ..._signals.matching import matched_runs
from ..._signals.quality_check import RunQuality
from ..records.atlas_results import (
    SUBJECT_ATLASES,
    AtlasResults,
    ChosenAtlas,
    run_record,
)
from ..records.stamps import Stamps, stamps_of
from ..request import Request


@dataclass(frozen=True)
class PlannedRun:
    """A run whose results are missing or stale. Dicts are by the label of the atlas."""

    files: RunFiles
    made_from: dict[str, Params]
    warnings: dict[str, list[str]]
    quality: RunQuality  # as far as it is known; it says if the run is left out
    run: Run | None  # None if it could not be opened
    cause: str = UNREADABLE  # should it be left out; in words that fit a Methods paragraph


@dataclass(frozen=True)
class PlannedSubject:
    """All that is to be done for one subject."""

    label: str
    runs: list[PlannedRun]
    adapted_from: dict[str, Params]  # for each atlas that is to be adapted


def plan(
    request: Request, families: list[AtlasResults], runs: list[RunFiles]
) -> list[PlannedSubject]:
    """Every subject of ``runs``."""
    if not request.skips_errors:
        refuse_lost_series(runs)
    subjects = by_subject(runs).items()
    return [_plan_subject(request, families, label, files) for label, files in subjects]


def _plan_subject(
    request: Request, families: list[AtlasResults], subject: str, runs: list[RunFiles]
) -> PlannedSubject:
    stamps = [stamps_of(run, request.folder) for run in runs]
    atlases = {family.layout.label: family.atlas_for(subject) for family in families}
    stale: list[dict[str, Params]] = [{} for _ in runs]
    adapted_from = {}
    for family in families:
        label = family.layout.label
        common = _common_sources(request, atlases[label], runs, stamps)
        sources = [
            common | {"run": run.entities, "inputs": inputs} | _stated_in_table(run)
            for run, inputs in zip(runs, stamps, strict=True)
        ]
        is_stale = [not _is_fresh(request, family, made_from) for made_from in sources]
        if request.prior is not None:  # the atlas depends on all runs, and all runs on the atlas
            name = f"{SUBJECT_ATLASES}/sub-{subject}"
            if any(is_stale) or not family.ledger.is_fresh(name, common):
                is_stale = [True] * len(runs)
                adapted_from[label] = common
        for place, made_from in enumerate(sources):
            if is_stale[place]:
                stale[place][label] = made_from

    planned = [
        _open(request, atlases, files, made_from)
        for files, made_from in zip(runs, stale, strict=True)
        if made_from
    ]
    return PlannedSubject(subject, planned, adapted_from)


def _stated_in_table(run: RunFiles) -> Params:
    return {"t_r": run.t_r} if run.row else {}


def _common_sources(
    request: Request, atlas: ChosenAtlas, runs: list[RunFiles], stamps: list[Stamps]
) -> Params:
    """What the results of all of a subject's runs are made from."""
    recipe = request.recipe(atlas.settings, runs[0].entities)
    return {"recipe": recipe, "atlas": atlas.identity} | request.further_sources(stamps)


def _is_fresh(request: Request, family: AtlasResults, made_from: Params) -> bool:
    """A run that was left out is always looked at again, which takes no reading."""
    run = run_record(family.ledger, family.layout.run_name(made_from["run"]))
    if request.remakes_all or run is None or not family.ledger.is_fresh(run.name, made_from):
        return False
    run = run.with_exclusion(None)
    if run.quality.left_out:
        # Adapting again would take reading, and its sources hold the limit that left this run out.
        return request.prior is not None and run.cause != UNREADABLE
    return bool(run.record.files) and request.is_long_enough(run.quality.minutes)


def _open(
    request: Request, atlases: dict[str, ChosenAtlas], files: RunFiles, made_from: dict[str, Params]
) -> PlannedRun:
    first = next(iter(atlases.values()))
    name = request.shortened(files.name)
    try:
        with collect_warnings(quiet=True):
            mesh = first.parcels.space.mesh
            adapts = request.prior is not None
            runs = open_runs([files], mesh, _strict(first.settings), finds_mesh=adapts)
            quality, cause = _judged(request, runs.usable[0])
    except BAD_FILE as error:
        if not request.skips_errors:
            raise
        reason = request.shortened(str(error)) if files.has_series else NO_SERIES
        cause = "too few volumes were kept" if isinstance(error, TooFewVolumes) else UNREADABLE
        no_warnings: dict[str, list[str]] = {label: [] for label in made_from}
        return PlannedRun(
            files, made_from, no_warnings, RunQuality(name, left_out=reason), None, cause
        )

    warnings = {
        label: [] if quality.left_out else _warnings(request, atlases[label], runs)
        for label in made_from
    }
    return PlannedRun(
        files, made_from, warnings, quality._replace(name=name), runs.usable[0], cause
    )


def _strict(settings: Settings) -> Settings:
    """So that an error reaches us, to be recorded."""
    return replace(settings, resources=replace(settings.resources, on_error="raise"))


def _judged(request: Request, run: Run) -> tuple[RunQuality, str]:
    """The run's row, which says if a study leaves it out, and the cause in general words."""
    quality = RunQuality.of(run)
    if run.files and run.files.may_be_spent and not run.degrees_of_freedom:
        cause = "cleaning left no degrees of freedom"
        return quality._replace(left_out=cause), cause
    if request.min_minutes and isnan(quality.minutes):
        raise ValueError(
            f"min_minutes needs the repetition time of {run.name}. Restore its JSON, or pass "
            "t_r (--t-r)."
        )
    if not request.is_long_enough(quality.minutes):
        reason = f"{quality.minutes:.3g} minutes are kept, and {request.min_minutes:g} are needed"
        return quality._replace(left_out=reason), f"under {request.min_minutes:g} minutes were kept"
    return quality, UNREADABLE


def _warnings(request: Request, atlas: ChosenAtlas, runs: Runs) -> list[str]:
    """Those of opening the run, and of its meeting this atlas."""
    provenance = request.as_announced(atlas.parcels.provenance, atlas.name)
    with collect_warnings(runs.warnings, quiet=True) as warnings:
        matched_runs(provenance, atlas.settings, runs)
    return list(map(request.shortened, warnings))
