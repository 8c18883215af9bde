"""The records of what a study has seen in its input folder, and has had no run from."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from ..._arguments.sentences import listed
from ..._arguments.warning_log import warn
from ..._finding.entities import Entities, Selection, name_of, without_space
from ..._finding.found import UNREADABLE, Found, Unused
from ..._finding.run_files import RunFiles
from .atlas_results import GONE, AtlasResults, RunRecord, in_order, run_record
from .ledger import Ledger

_UNUSED = "unused"  # their kind in the ledger, which has one for each subject

Chooser = Callable[[Entities], bool]


def chooser(selection: Selection, found: Found) -> Chooser:
    """Tells whether something has the labels that were asked for, and by which these were found."""
    seen = [each.entities for each in (*found, *found.unused)]
    asked = [key for key, labels in selection.labels().items() if labels is not None]
    chosen = {key: {entities.get(key) for entities in seen} | {None} for key in asked}
    # ``select`` may go by what is in no name, such as a table's own column.
    names = {name_of(without_space(entities)) for entities in seen}
    is_by_name = bool(set(selection.select or ()) - {"desc"})

    def is_chosen(entities: Entities) -> bool:
        if is_by_name:
            return name_of(without_space(entities)) in names
        return all(entities.get(key) in chosen[key] for key in chosen)

    return is_chosen


def read_unused(ledger: Ledger, start: str = "") -> list[Unused]:
    unused: list[Unused] = []
    for record in ledger.read_all(_UNUSED, start).values():
        with suppress(LookupError, TypeError):  # the next call makes a damaged one again
            unused += [Unused(*row) for row in record.findings["rows"]]
    return unused


def record_unused(
    ledger: Ledger, unused: list[Unused], is_chosen: Chooser, subjects: Iterable[str] | None = None
) -> None:
    """They take the place of the earlier ones that this call has looked at."""
    starts = [""] if subjects is None else [f"sub-{subject}_" for subject in subjects]
    earlier = [each for start in starts for each in read_unused(ledger, start)]
    rows = [*(each for each in earlier if not is_chosen(each.entities)), *unused]
    for subject in {each.entities["sub"] for each in earlier + unused if is_chosen(each.entities)}:
        name = f"{_UNUSED}/sub-{subject}"
        own = [each for each in rows if each.entities["sub"] == subject]
        if not own:
            ledger.remove(name)
        elif own != [each for each in earlier if each.entities["sub"] == subject]:
            ledger.write(name, {}, {}, {"rows": own})


def with_unused(runs: list[RunRecord], unused: Iterable[Unused]) -> list[RunRecord]:
    """All rows of the table of runs. What is left out in its own record gets no second row."""
    left_out = {run.short_name for run in runs if run.quality.left_out}
    rows = [RunRecord.of_unused(each) for each in unused if each.name not in left_out]
    return in_order([*runs, *rows])


def without_archived(found: Found, families: list[AtlasResults]) -> Found:
    """A series that has gone since it was used is no failure of preprocessing, and no error."""
    archived = [run for run in found if not run.has_series and _was_used(run, families)]
    if len(archived) == len(found):
        return found
    unused = [Unused(run.scan_entities, GONE, UNREADABLE) for run in archived]
    if unused:
        warn(f"Skipping {listed(each.name for each in unused)}: {GONE}.")
    return Found(
        (run for run in found if run not in archived), [*found.unused, *unused], found.cells
    )


def _was_used(run: RunFiles, families: list[AtlasResults]) -> bool:
    gone = Unused(run.scan_entities, GONE, UNREADABLE)
    for family in families:
        earlier = run_record(family.ledger, family.layout.run_name(run.entities))
        if earlier and earlier.record.files:
            return True
        if gone in read_unused(family.ledger, f"sub-{run.entities['sub']}_"):
            return True
    return False
