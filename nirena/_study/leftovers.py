"""Results in the folder that this call did not make: refuse to replace them, or name them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from .._arguments.settings import Params
from .._files.atomic import locked, refuse_existing
from .._reading.run_files import RunFiles
from .atlas_results import (
    CONNECTOMES,
    RUNS,
    SUBJECT_ATLASES,
    AtlasResults,
    RunRecord,
    findings_of,
    run_records,
)
from .connectomes import update_connectomes
from .dataset import is_ours, read_sidecar
from .inputs import have_changed
from .planning import UNREADABLE
from .request import Request, differences
from .run_outputs import tables_of

GONE = "the series is no longer in the input folder"
_MOST_NAMED = 8


def refuse_other_study(
    request: Request, family: AtlasResults, runs: list[RunFiles], with_group: bool
) -> None:
    """Results of another atlas, recipe or measure are replaced only on request."""
    atlas = family.atlas_for("")
    recipe = request.recipe(atlas.settings, runs[0].entities)
    connectomes = family.ledger.read_all(CONNECTOMES).items()
    measures = {name.partition("_")[0]: each.findings.get("measure") for name, each in connectomes}
    is_chosen = _chooser(request, runs)
    for run in run_records(family.ledger):
        difference = _difference(run, recipe, atlas.identity)
        measure = measures.get(f"{CONNECTOMES}/sub-{run.subject}")
        if not difference and measure not in (None, request.measure):
            difference = f"their connectome is {measure}, and not {request.measure}"
        if difference and not request.overwrite:
            raise FileExistsError(
                f"{request.output} holds other results for {family.layout.family}: {difference}. "
                "Replace them with overwrite=True (--overwrite), or keep both with desc "
                "(--desc LABEL) or another label for the atlas (LABEL=PATH)."
            )
        if difference and with_group and run.is_included and not is_chosen(run):
            raise ValueError(
                f"the group would be a mixture, as some results of sub-{run.subject} are not "
                f"chosen, and {difference}. Run all subjects, or only the participant level."
            )


def _chooser(request: Request, runs: list[RunFiles]) -> Callable[[RunRecord], bool]:
    """Tells whether a run has the labels that were asked for, which found ``runs``."""
    chosen = {
        key: {run.entities.get(key) for run in runs}
        for key, labels in request.selection.labels().items()
        if labels is not None
    }
    return lambda run: all(run.entities.get(key) in chosen[key] for key in chosen)


def refuse_other_files(request: Request, family: AtlasResults, runs: list[RunFiles]) -> None:
    """``extract`` replaces its own tables, but not those of another atlas with the same label."""
    for run in runs:
        record = family.ledger.read(f"{RUNS}/{family.layout.run_name(run.entities)}")
        for path in tables_of(family.layout, run.entities):
            if not record and path.exists():
                refuse_existing([path], request.overwrite or is_ours(path))
    if request.overwrite or family.are_own:
        return

    atlas = family.atlas_for("")
    earlier = [(run.atlas["name"], run.atlas["checksum"]) for run in run_records(family.ledger)]
    if not earlier:  # a folder from before the records has only its sidecars
        sidecars = (read_sidecar(family.layout.signals(run.entities)) for run in runs)
        names = {Path(str(sidecar["Atlas"])).name for sidecar in sidecars if "Atlas" in sidecar}
        earlier = [(name, None) for name in names - {Path(atlas.name).name}]
    for name, checksum in earlier:
        if name != atlas.name and checksum != atlas.identity["checksum"]:
            raise FileExistsError(
                f"{request.output} holds the results of {name}, and {atlas.name} would take their "
                f"label, seg-{family.layout.label}. Choose another folder, use nirena study, which "
                "keeps several atlases, or replace them with --overwrite."
            )


def retire_gone_runs(
    request: Request, family: AtlasResults, runs: list[RunFiles]
) -> Iterator[Path]:
    """Leave out the runs that are no longer there. A study removes them if it may overwrite."""
    ledger = family.ledger
    found = {f"{RUNS}/{family.layout.run_name(run.entities)}" for run in runs}
    is_chosen = _chooser(request, runs)
    gone = [run for run in run_records(ledger) if run.name not in found and is_chosen(run)]
    for run in gone:
        if request.overwrite or not run.record.files:
            ledger.remove(run.name)
        else:
            findings = findings_of(run.quality._replace(left_out=GONE), [], cause=UNREADABLE)
            ledger.amend(run.name, replace(run.record, findings=findings))

    present = {run.entities["sub"] for run in runs}
    for subject in sorted({run.subject for run in gone} - present):
        yield from update_connectomes(request, family, subject)
        if not run_records(ledger, f"sub-{subject}_"):
            ledger.remove(f"{SUBJECT_ATLASES}/sub-{subject}")


def describe_leftovers(request: Request, family: AtlasResults, runs: list[RunFiles]) -> list[str]:
    """A warning for each way in which the runs that this call did not do differ from its own."""
    done = {f"{RUNS}/{family.layout.run_name(run.entities)}" for run in runs}
    with locked(family.ledger.folder):  # another job may be in the middle of a run's files
        records = run_records(family.ledger)
        unrecorded = list(_unrecorded(family, records))
    ours = next(run for run in records if run.name in done)
    adapted_to = {
        r.subject: r.record.made_from.get("adapted_to") for r in records if r.name in done
    }
    by_cause = defaultdict(list)
    for run in (run for run in records if run.name not in done and run.record.files):
        cause = _difference(run, ours.recipe, None if family.are_own else ours.atlas)
        if run.subject in adapted_to and adapted_to[run.subject] != run.record.made_from.get(
            "adapted_to"
        ):
            cause = cause or "their subject's atlas has since been adapted to other runs"
        cause = cause or staleness(run, request.folder)
        if cause:
            by_cause[cause].append(run.name.partition("/")[2])
    if unrecorded:
        by_cause["an earlier release made them, and may have got their coverage wrong"] = unrecorded
    advice = {GONE: "--overwrite removes them." if request.is_study else "Remove them."}
    return [
        f"{request.output} also holds results of {family.layout.family} that a fresh call would "
        f"not give, for {listed(names)}: {cause}. "
        + advice.get(cause, "Run the command for those too, or remove them.")
        for cause, names in by_cause.items()
    ]


def staleness(run: RunRecord, folder: Path) -> str:
    """Why a run's results are not those of its present inputs; empty if they are."""
    inputs = run.record.made_from["inputs"]
    if not run.record.is_complete:
        return "they were not finished"
    if run.quality.left_out == GONE or not (folder / next(iter(inputs))).exists():
        return GONE
    return "their inputs have changed" if have_changed(inputs, folder) else ""


def listed(names: Iterable[str]) -> str:
    """The runs or, if they are many, their subjects."""
    names = list(names)
    if len(names) > _MOST_NAMED:
        names = list(dict.fromkeys(name.partition("_")[0] for name in names))
    more = f" and {len(names) - 40} more" if len(names) > 40 else ""
    return ", ".join(names[:40]) + more


def _difference(run: RunRecord, recipe: Params, atlas: Params | None) -> str:
    if atlas and run.atlas["checksum"] != atlas["checksum"]:
        return f"they are of another atlas ({run.atlas['name']})"
    if run.recipe != recipe:
        return f"they are of another denoising or other options ({differences(run.recipe, recipe)})"
    return ""


def _unrecorded(family: AtlasResults, records: list[RunRecord]) -> Iterator[str]:
    """The runs whose signals lie in the folder, in this space, and have no record."""
    layout = family.layout
    recorded = {layout.signals(run.entities) for run in records}
    ending = re.search("(_space-|_seg-|_atlas-).*", next(iter(recorded)).name)
    assert ending
    for path in sorted(layout.output.glob(f"sub-*/**/sub-*{ending[0]}")):
        if path not in recorded and "_space-" not in path.name.removesuffix(ending[0]):
            yield path.name.removesuffix(ending[0])
