"""Results in the folder that this call did not make: set them aside, or name them."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..._arguments.sentences import listed
from ..._arguments.settings import Params
from ..._files.locks import locked
from ..._finding.entities import Entities
from ..._finding.found import UNREADABLE, Found
from ..layouts import Layout
from ..records.atlas_results import (
    CONNECTOMES,
    GONE,
    SUBJECT_ATLASES,
    AtlasResults,
    RunRecord,
    records_of,
    records_with_witness,
)
from ..records.stamps import have_changed
from ..records.unused import chooser
from ..request import Request, differences
from .connectomes import update_connectomes

_MOST_NAMED = 8
_SET_ASIDE = "their runs can no longer be read, so they are kept, and count in no connectome"
_NOT_SELECTED = "select does not choose them, but they still count in connectomes and in the group"
_UNRECORDED = "they have no record, and if an early release made them, their coverage may be wrong"


def retire_gone_runs(request: Request, family: AtlasResults, runs: Found) -> Iterator[Path]:
    """Leave out the runs that are no longer there. A study removes them if it may overwrite."""
    ledger = family.ledger
    found = {family.layout.run_name(run.entities) for run in runs}
    found |= {each.name for each in runs.unused if each.is_excluded}
    is_chosen = chooser(request.selection, runs)
    records = records_of(ledger, request.own_subjects(runs))
    gone = [r for r in records if r.short_name not in found and is_chosen(r.entities)]
    unreadable = {each.name: each.reason for each in runs.unused if each.cause == UNREADABLE}
    to_remove = []
    for run in gone:
        reason = unreadable.get(run.short_name, GONE)
        may_return = reason != GONE  # a table's row, whose files may come back
        if run.record.files and (may_return or not request.overwrite):
            ledger.amend(run.name, run.left_out(reason, UNREADABLE).record)
        else:
            to_remove.append(run)

    # A subject's runs go last, so that after a kill they still lead to the rest.
    absent = {run.subject for run in gone} - {run.entities["sub"] for run in runs}
    for subject in absent - {run.subject for run in records if run not in to_remove}:
        for kind in CONNECTOMES, SUBJECT_ATLASES:
            for name in ledger.read_all(kind, f"sub-{subject}_"):
                ledger.remove(name)
    for run in to_remove:
        ledger.remove(run.name)
    for subject in sorted(absent):
        yield from update_connectomes(request, family, subject)


def describe_leftovers(request: Request, family: AtlasResults, runs: Found) -> list[str]:
    """A warning for each way in which what this call did not make differs from what it did."""
    layout = family.layout
    done = {layout.run_name(run.entities) for run in runs}
    subjects = request.own_subjects(runs)
    with locked(family.ledger.folder):  # another job may be in the middle of a run's files
        records = records_with_witness(family.ledger, subjects)
        unrecorded = list(map(layout.run_name, unrecorded_runs(layout, records, subjects)))

    ours = [run for run in records if run.short_name in done]
    first = min(ours, key=lambda run: run.is_set_aside)
    adapted_to = {run.subject: run.record.made_from.get("adapted_to") for run in ours}

    is_narrowed = bool(request.selection.select)
    in_view = {run.subject for run in (ours if request.selection.subjects else records)}
    by_cause = defaultdict(list)
    for run in (run for run in records if run.record.files and not run.exclusion):
        if run.short_name in done:
            cause = _SET_ASIDE if run.is_set_aside else ""
        else:
            cause = difference_of(run, first.recipe, None if family.are_own else first.atlas)
            own = run.record.made_from.get("adapted_to")
            if adapted_to.get(run.subject, own) != own:
                cause = cause or "their subject's atlas has since been adapted to other runs"
            if run.is_included and not request.is_long_enough(run.quality.minutes):
                cause = cause or f"they count, with under {request.min_minutes:g} minutes"
            cause = cause or staleness(run, request.folder)
            if run.is_included and is_narrowed and run.subject in in_view:
                cause = cause or _NOT_SELECTED
        if cause:
            by_cause[cause].append(run.short_name)
    if unrecorded:
        by_cause[_UNRECORDED] = unrecorded

    advice = {
        GONE: request.advice_on_gone_runs,
        _NOT_SELECTED: "To leave them out, exclude them by name, or write to another folder.",
        _SET_ASIDE: "Repair the runs, and run the command again.",
    }
    return [
        f"{request.output} also holds results of {layout.family} that a fresh call would "
        f"not give, for {listed_runs(names)}: {cause}. "
        + advice.get(cause, "Run the command for those too, or remove them.")
        for cause, names in by_cause.items()
    ]


def staleness(run: RunRecord, folder: Path) -> str:
    """Why a run's results are not those of its present inputs; empty if they are."""
    if not run.record.is_complete:
        return "they were not finished"
    if run.quality.left_out == GONE or not (run.series and os.path.exists(folder / run.series)):
        return GONE
    have_other_stamps = have_changed(run.record.made_from["inputs"], folder)
    return "their inputs have changed" if have_other_stamps else ""


def listed_runs(names: Iterable[str]) -> str:
    """The runs or, if they are many, their subjects."""
    names = list(names)
    if len(names) > _MOST_NAMED:
        names = list(dict.fromkeys(name.partition("_")[0] for name in names))
    return listed(names)


def difference_of(run: RunRecord, recipe: Params, atlas: Params | None) -> str:
    """Empty if the run was made with this recipe and this atlas."""
    if atlas and run.atlas["checksum"] != atlas["checksum"]:
        return f"they are of another atlas ({run.atlas['name']})"
    if run.recipe != recipe:
        return f"they are of another denoising or other options ({differences(run.recipe, recipe)})"
    return ""


def unrecorded_runs(
    layout: Layout, records: list[RunRecord], subjects: Iterable[str] | None = None
) -> list[Entities]:
    """Those whose signals lie in the folder, and have no record."""
    recorded = {layout.signals(run.entities) for run in records}
    runs = (run for each in subjects or ["*"] for run in layout.runs_with_signals(each))
    return [run for run in runs if layout.signals(run) not in recorded]
