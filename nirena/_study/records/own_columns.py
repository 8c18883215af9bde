"""The user's own columns, of a table of runs or a participants.tsv, kept for ``load_study``."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from ..._arguments.warning_log import warn
from ..._files.names import entities_of
from ..._files.sheets import is_blank, read_sheet, typed
from ..._finding.entities import ALIASES, matching_labels, name_of
from ..._finding.found import Cells, Found, by_subject
from ..request import Request
from .ledger import Ledger

_FAMILY = "columns"  # their ledger, which all atlases share
_PARTICIPANTS = "participants.tsv"
_KEYS = {"sub": "participant_id", "ses": "session_id"}
_NAMES = {alias: _KEYS[key] for alias, key in ALIASES.items() if key in _KEYS}


def record_own_columns(request: Request, runs: Found) -> None:
    """A table's cell counts above that of a participants.tsv."""
    ledger = Ledger(request.output, _FAMILY)
    subjects = by_subject(runs)
    has_place = isinstance(request.source, Path)
    names = [name_of(run.scan_entities) for run in runs]
    participants = _participants(request.folder, names) if has_place else {}
    for subject, own in subjects.items():
        name = f"subjects/sub-{subject}"
        record = ledger.read(name)
        earlier = record.findings if record else {}
        cells = dict(earlier)
        for run in (name_of(run.scan_entities) for run in own):
            cells[run] = _overlaid(participants.get(run, {}), runs.cells.get(run, {}))
        cells = {run: row for run, row in cells.items() if row}
        if cells != earlier:
            ledger.write(name, {}, {}, cells)


def with_own_columns(index: pd.DataFrame, runs: list[list[str]], output: Path) -> pd.DataFrame:
    """``runs`` has the names of each row's. A participants.tsv in ``output`` has the last word."""
    cells: Cells = {}
    for record in Ledger(output, _FAMILY).read_all("subjects").values():
        cells |= record.findings
    participants = _participants(output, [name for names in runs for name in names])

    rows = []
    unequal = set()
    for names in runs:
        values = defaultdict[str, set[str]](set)
        for name in names:
            for column, cell in _overlaid(cells.get(name, {}), participants.get(name, {})).items():
                values[column] |= set() if is_blank(cell) else {cell}
        rows.append({key: min(each) if len(each) == 1 else "" for key, each in values.items()})
        unequal |= {column for column, each in values.items() if len(each) > 1}
    if unequal:
        warn(
            f"the runs of some connectomes differ in {', '.join(sorted(unequal))}, so index has no "
            "value there."
        )

    own = pd.DataFrame(rows, index.index)
    columns = {f"{key}_own" if key in index else key: typed(own[key]) for key in own}
    return index.join(pd.DataFrame(columns, own.index))


def _overlaid(lower: dict[str, str], upper: dict[str, str]) -> dict[str, str]:
    """A blank cell hides nothing."""
    return lower | {k: cell for k, cell in upper.items() if k not in lower or not is_blank(cell)}


def _participants(folder: Path, runs: list[str]) -> Cells:
    """No result depends on it, so one that cannot be read stops nothing."""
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
    for run in runs:
        entities = entities_of(run)
        labels = matching_labels("sub", entities["sub"], by_label)
        matches = [row for label in labels for row in by_label[label]]
        if len(matches) > 1:  # a row for each session
            matches = [row for row in matches if _is_of_session(row, entities.get("ses", ""))]
        if len(matches) == 1:
            found[run] = matches[0]
    lacking = sorted({entities_of(run)["sub"] for run in runs if run not in found})
    if lacking:
        warn(f"{path} has no single row for the subjects {', '.join(lacking)}, so they get none.")
    return found


def _is_of_session(row: dict[str, str], session: str) -> bool:
    return bool(session and matching_labels("ses", row.get("session_id", ""), [session]))
