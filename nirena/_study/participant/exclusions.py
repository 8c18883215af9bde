"""An excluded run keeps its signals, so that taking it back reads nothing. Its connectomes go."""

from collections.abc import Iterator
from pathlib import Path

from ..._arguments.warning_log import collect_warnings
from ..._finding.found import Found
from ..records.atlas_results import AtlasResults, records_of, run_records
from ..records.ledger import Ledger
from ..request import Request
from .connectomes import update_connectomes
from .leftovers import listed_runs


def apply_exclusions(request: Request, family: AtlasResults, runs: Found) -> Iterator[Path]:
    """Mark the records of the runs that are excluded, and clear those of the runs that are back."""
    ledger = family.ledger
    excluded = {each.name: each for each in runs.unused if each.is_excluded}
    found = {family.layout.run_name(run.entities) for run in runs}
    changed = set()
    for run in records_of(ledger, request.own_subjects(runs)):
        if run.short_name in excluded and not run.record.files:
            ledger.remove(run.name)
        elif run.short_name in excluded or run.short_name in found:
            ledger.amend(run.name, run.with_exclusion(excluded.get(run.short_name)).record)
            changed.add(run.subject)

    for subject in sorted(changed - {run.entities["sub"] for run in runs}):
        yield from update_connectomes(request, family, subject)


def require_exclusions(request: Request, ledger: Ledger) -> None:
    """The group level changes no subject's files, and so cannot leave out one more run."""
    if not request.selection.exclude and request.selection.max_motion is None:
        return
    with collect_warnings(quiet=True):
        excluded = {each.name for each in request.find_runs().unused if each.is_excluded}
    counting = [r.short_name for r in run_records(ledger) if r.is_included]
    names = [name for name in counting if name in excluded]
    if names:
        raise ValueError(
            f"{listed_runs(names)} still count in their subjects' connectomes. To exclude them, "
            "run this command with its atlases and without 'group'. That reads no series again."
        )
