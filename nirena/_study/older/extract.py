"""``extract`` on a folder: one atlas, or one for each subject, under the released names."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from ..._arguments.warning_log import warn
from ..._files.atomic import refuse_existing, write_file
from ..._files.names import SUFFIX, entities_of
from ..._finding.entities import name_of, space_entities
from ..._finding.found import Found, Unused, by_subject
from ..._finding.run_files import RunFiles
from ..._kernels.compiling import Array
from ..._reading.runs import BAD_FILE
from ..._results.parcels import Parcels
from ..._results.sidecars import Sidecar
from ..._signals.connectomes import MEASURES, MeanConnectome, require_room
from ..._signals.quality_check import MOST_PARCELS
from ..dataset import atlas_files, check_ours, copy_atlas, describe_dataset
from ..engine import refuse_if_all_failed, update_runs
from ..group.reporting import background_file, report_sources, study_page, summary_of
from ..layouts import extract_label
from ..participant.connectomes import Connectome
from ..participant.planning import plan
from ..participant.refusals import refuse_other_files
from ..records.atlas_results import (
    ATLAS_COPY,
    CONNECTOMES,
    SUBJECT_ATLASES,
    AtlasResults,
    ChosenAtlas,
    RunRecord,
    run_records,
)
from ..records.checksums import digest
from ..records.unused import with_unused, without_archived
from ..request import Request
from .layout import ExtractLayout

_REPORTS = "reports"  # their kind in the ledger
_TITLES = b"<title>Parcellation report", b"<title>Study report"


def extract_folder(
    request: Request, path: str, load: Callable[[str], ChosenAtlas]
) -> Iterator[Path]:
    """Yields the paths written. ``path`` is an atlas, or a folder that ``adapt`` wrote."""
    check_ours(request.output)
    runs = request.find_runs()
    are_own = Path(path).is_dir()
    paths = dict.fromkeys(["", *by_subject(runs)], path)
    if are_own:
        paths, without = _own_atlases(request, Path(path), runs)
        runs = Found((run for run in runs if run.entities["sub"] in paths), runs.unused + without)
    load = lru_cache(4)(load)
    space = name_of(space_entities(runs[0].entities))
    layout = ExtractLayout(request.output, extract_label(next(iter(paths.values()))), space)
    family = AtlasResults(layout, lambda subject: load(paths[subject]), are_own)
    runs = without_archived(runs, [family])
    if request.measure:
        atlas = family.atlas_for(runs[0].entities["sub"])
        require_room(atlas.name, atlas.parcels.groups.count, with_mean=False)

    reports = _reports(request, layout, list(by_subject(runs)))
    for report in reports.values():
        if report.is_file() and not any(title in report.read_bytes() for title in _TITLES):
            refuse_existing([report], request.overwrite)
    refuse_other_files(request, family, runs)
    subjects = plan(request, [family], runs)
    refuse_if_all_failed(subjects, runs)

    yield from describe_dataset(request.output)
    yield from _copy_atlases(family, runs, paths)
    yield from update_runs(request, [family], runs, subjects)
    done = {layout.run_name(run.entities) for run in runs}
    records = [run for run in run_records(family.ledger) if run.short_name in done]
    for subject, report in reports.items():
        yield from _update_report(
            request, family, with_unused(records, runs.unused), subject, report
        )
    _name_what_else_is_there(request, family, reports)


def _own_atlases(
    request: Request, folder: Path, runs: list[RunFiles]
) -> tuple[dict[str, str], list[Unused]]:
    """The atlas of each subject, and the runs without one. They are named before any work."""
    paths = {}
    without = []
    for subject, own in by_subject(runs).items():
        try:
            paths[subject] = str(_own_atlas(folder, own[0]))
        except BAD_FILE as error:
            if not request.skips_errors:
                raise
            warn(f"Skipping sub-{subject}: {error}")
            cause = "the subject had no atlas"
            without += [Unused(run.scan_entities, str(error), cause) for run in own]

    if not paths:
        raise ValueError(f"no subject has both runs and an atlas in {folder}. Check both.")
    return paths, without


def _own_atlas(folder: Path, run: RunFiles) -> Path:
    """The subject's atlas in the run's space and cohort. Of several, that of its resolution."""
    subject = f"sub-{run.entities['sub']}"
    wanted = space_entities(run.entities)

    def agrees(path: Path, *keys: str) -> bool:
        return all(entities_of(path).get(key) == wanted.get(key) for key in keys)

    found = []
    for sidecar in sorted(folder.glob(f"{subject}/*/{subject}_*dseg.json")):
        images = Sidecar.read(sidecar).images
        ending = SUFFIX.search(images[0]) if images else None
        if ending and agrees(sidecar, "space", "cohort"):
            found.append(sidecar.with_name(sidecar.stem + ending[0]))
    found = [path for path in found if agrees(path, "res", "den")] or found
    if len(found) != 1:
        raise ValueError(
            f"{folder} must hold one atlas for {subject} in {name_of(wanted) or 'its own space'}, "
            f"and has {', '.join(path.name for path in found) or 'none'}. Run nirena adapt for "
            "that subject, with a folder for each atlas."
        )
    return found[0]


def _copy_atlases(
    family: AtlasResults, runs: list[RunFiles], paths: dict[str, str]
) -> Iterator[Path]:
    for subject, (first, *_) in by_subject(runs if family.are_own else runs[:1]).items():
        atlas = family.atlas_for(subject)
        ending = atlas.parcels.space.label_suffixes[0]
        name = ATLAS_COPY
        path = family.copy_path(first)
        if family.are_own:
            name = f"{SUBJECT_ATLASES}/sub-{subject}"
            path = family.layout.subject_atlas(first.entities, ending)
        if path.resolve() != Path(paths[subject]).resolve():
            contents = atlas_files(path, atlas.parcels, atlas.settings, {})
            yield from copy_atlas(family.ledger, name, path, contents)


def _reports(
    request: Request, layout: ExtractLayout, subjects: list[str]
) -> dict[str | None, Path]:
    """By subject, or None for all runs. A job for some subjects leaves the group's alone."""
    if isinstance(request.report, Path):
        return {None: request.report}
    if not request.report:
        return {}
    if request.selection.subjects is None:
        return {None: layout.report(None)}
    return {subject: layout.report(subject) for subject in subjects}


def _sources(request: Request, runs: list[RunRecord]) -> dict[str, object]:
    results = [
        [run.record.made_from, run.record.files, run.record.findings] for run in runs if run.series
    ]
    return {"results": digest(results), "measure": request.measure}


def _update_report(
    request: Request, family: AtlasResults, runs: list[RunRecord], subject: str | None, path: Path
) -> list[Path]:
    runs = [run for run in runs if subject in (None, run.subject)]
    if isinstance(request.report, Path):  # which may lie anywhere, and has no record
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, _page(request, family, runs))
        return [path]
    name = f"{_REPORTS}/{path.stem}"
    atlas = _shown_atlas(family, runs)
    made_from = _sources(request, runs) | report_sources(request, runs)
    made_from |= {"subject": subject, "table": digest(atlas.lut.to_csv())}
    made_from["unused"] = [run.quality.name for run in runs if not run.series]
    if family.ledger.is_fresh(name, made_from) and not request.overwrite:
        return []
    return family.ledger.write(name, made_from, {path: _page(request, family, runs)})


def _shown_atlas(family: AtlasResults, runs: list[RunRecord]) -> Parcels:
    return family.atlas_for(next(run.subject for run in runs if run.series)).parcels


def _page(request: Request, family: AtlasResults, runs: list[RunRecord]) -> bytes:
    parcels = _shown_atlas(family, runs)
    mean = MeanConnectome()
    for run in runs:
        if run.is_included and run.quality.n_kept > 3 and parcels.groups.count <= MOST_PARCELS:
            own = Connectome(run.entities, [run], request.measure or "correlation")
            matrix = own.compute(family.ledger, family.layout)
            if matrix is not None and len(matrix) == parcels.groups.count:
                mean = mean.with_matrix(matrix)
    matrix = mean.matrix()
    means: dict[str | None, Array] = {} if matrix is None else {None: matrix}

    background = background_file(request, runs)
    included = [run for run in runs if run.is_included]
    if background is None and included and parcels.space.kind == "volume":
        background = request.folder / str(included[0].series)
    summary = summary_of(request, family.layout.label, parcels, runs, family.are_own)
    steps = summary.steps + ((MEASURES[request.measure].step,) if request.measure else ())
    summary = replace(summary, measure=request.measure, means=means, steps=steps)
    return study_page(summary, list(parcels.provenance.warnings), background)


def _name_what_else_is_there(
    request: Request, family: AtlasResults, reports: dict[str | None, Path]
) -> None:
    """Reports and matrices that earlier calls asked for, and this one did not."""
    layout = family.layout
    runs = run_records(family.ledger)
    stale: list[str] = []
    others: list[str] = []
    for path in sorted(layout.output.glob(f"*seg-{layout.label}_report.html")):
        record = family.ledger.read(f"{_REPORTS}/{path.stem}")
        subject = entities_of(path).get("sub")
        sources = _sources(request, [run for run in runs if subject in (None, run.subject)])
        is_true = record and record.is_complete and sources.items() <= record.made_from.items()
        if path not in reports.values():
            (others if is_true else stale).append(path.name)
    if others and request.selection.subjects is None:
        warn(f"{layout.output} also holds {', '.join(others[:20])}, which still fit the results.")
    if stale:
        warn(
            f"{', '.join(stale[:20])} in {layout.output}: from an earlier call, and not of the "
            "present results. Run the command for those subjects, or for all, to renew them."
        )

    matrices = family.ledger.read_all(CONNECTOMES).values()
    measures = {str(each.findings.get("measure")) for each in matrices} - {str(request.measure)}
    if measures:
        warn(
            f"{layout.output} also holds matrices (relmat) of an earlier --connectome "
            f"{' and '.join(sorted(measures))}. Those of this call's runs were kept up to date."
        )
