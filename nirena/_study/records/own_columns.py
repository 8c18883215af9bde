"""The user's own columns, of a table of runs or a participants.tsv, kept for ``load_study``."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from ..._arguments.warning_log import warn
from ..._files.sheets import read_sheet, typed
from ..._finding.entities import ALIASES, matching_labels, name_of
from ..._finding.found import Cells, Found, by_subject
from ..request import Request
from .ledger import Ledger

_FAMILY = "columns"  # their ledger, which all atlases share
_PARTICIPANTS = "participants.tsv"
_NAMES = {alias: "participant_id" for alias, key in ALIASES.items() if key == "sub"}


def record_own_columns(request: Request, runs: Found) -> None:
    """A table's cell counts above that of a participants.tsv."""
    ledger = Ledger(request.output, _FAMILY)
    subjects = by_subject(runs)
    has_place = isinstance(request.source, Path)
    participants = _participants(request.folder, list(subjects)) if has_place else {}
    for subject, own in subjects.items():
        name = f"subjects/sub-{subject}"
        record = ledger.read(name)
        earlier = record.findings if record else {}
        cells = dict(earlier)
        for run in (name_of(run.scan_entities) for run in own):
            cells[run] = participants.get(subject, {}) | runs.cells.get(run, {})
        cells = {run: row for run, row in cells.items() if row}
        if cells != earlier:
            ledger.write(name, {}, {}, cells)


def with_own_columns(index: pd.DataFrame, runs: list[list[str]], output: Path) -> pd.DataFrame:
    """``runs`` has the names of each row's. A participants.tsv in ``output`` has the last word."""
    cells: Cells = {}
    for record in Ledger(output, _FAMILY).read_all("subjects").values():
        cells |= record.findings
    participants = _participants(output, index["subject"].tolist())

    rows = []
    unequal = set()
    for subject, names in zip(index["subject"], runs, strict=True):
        values = defaultdict[str, set[str]](set)
        for name in names:
            for column, cell in (cells.get(name, {}) | participants.get(subject, {})).items():
                values[column] |= {cell} - {""}
        rows.append({key: min(each) if len(each) == 1 else "" for key, each in values.items()})
        unequal |= {column for column, each in values.items() if len(each) > 1}
    if unequal:
        warn(
            f"the runs of some connectomes differ in {', '.join(sorted(unequal))}, so index has no "
            "value there."
        )

    own = pd.DataFrame(rows, index.index)
    return index.join(
        pd.DataFrame({key: typed(own[key]) for key in own}, own.index), rsuffix="_own"
    )


def _participants(folder: Path, subjects: list[str]) -> dict[str, dict[str, str]]:
    """By subject. No result depends on it, so one that cannot be read stops nothing."""
    path = folder / _PARTICIPANTS
    if not path.is_file():
        return {}
    try:
        rows = read_sheet(path, _NAMES, needed=["participant_id"])
    except (ValueError, OSError) as error:
        warn(f"the columns of {_PARTICIPANTS} are not used: {error}")
        return {}

    by_label = defaultdict(list)
    for row in rows:
        label = row.cells.pop("participant_id", "").removeprefix("sub-")
        by_label[label].append(row.cells)
    found = {}
    for subject in subjects:
        matches = [
            row for key in matching_labels("sub", subject, by_label) for row in by_label[key]
        ]
        if len(matches) == 1:
            found[subject] = matches[0]
    lacking = sorted(set(subjects) - found.keys())
    if lacking:
        warn(f"{path} has no single row for the subjects {', '.join(lacking)}, so they get none.")
    return found
