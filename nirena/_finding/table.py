"""The runs that a table lists, from any pipeline. Its mistakes are found before any is opened."""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from .._arguments.settings import Params
from .._arguments.warning_log import warn
from .._cleaning.motion_files import is_fmripreps, read_confounds_file
from .._files.names import entities_of, require_file
from .._files.numbers import NumberTable, as_number
from .._files.sheets import Row, read_sheet
from .._spaces import expand
from .entities import (
    ALIASES,
    Selection,
    chosen_labels,
    name_of,
    natural_key,
    space_entities,
    unpadded,
    without_space,
)
from .fmriprep import check_patterns, stated_t_r
from .found import UNREADABLE, Found, Unused
from .run_files import RunFiles

_ENTITIES = {"sub": "subject", "ses": "session", "task": "task", "run": "run"}
_COLUMNS = *_ENTITIES.values(), "bold", "mask", "confounds", "t_r", "space"
_NAMES = {name: name for name in _COLUMNS} | _ENTITIES
_NAMES |= {alias: _ENTITIES[key] for alias, key in ALIASES.items()}
_NAMES |= {"tr": "t_r", "repetitiontime": "t_r", "repetition_time": "t_r"}
_LONGEST_T_R = 100  # seconds. Longer ones are in milliseconds.
_LABEL = "[a-zA-Z0-9+]+"

Listed = list[tuple[Row, dict[str, str]]]  # each row with its entities


def find_runs(
    table: Path | pd.DataFrame,
    selection: Selection,
    denoise: Params,
    columns: Sequence[str],
) -> Found:
    """In the order of their names. Whether their files are there is left to ``with_files``."""
    root = Path.cwd() if isinstance(table, pd.DataFrame) else table.parent
    source = "the table" if isinstance(table, pd.DataFrame) else table
    rows = read_sheet(table, _NAMES, needed=("subject", "bold"))
    listed = _chosen([(row, _entities(row)) for row in rows], selection, source)
    listed.sort(key=lambda pair: natural_key(name_of(pair[1])))

    runs = [_describe(row, entities, root, denoise, tuple(columns)) for row, entities in listed]
    cells = {
        name_of(without_space(entities)): {k: v for k, v in row.cells.items() if k not in _COLUMNS}
        for row, entities in listed
    }
    paths = (_path(row, "confounds", root) for row in rows)
    check_patterns(columns, (_glance(path) or path for path in paths if path))
    return Found(runs, cells=cells)


def with_files(found: Found, skips_errors: bool) -> Found:
    """A row whose files are not all there is an error, or else is passed over."""
    runs = []
    unused = list(found.unused)
    for run in found:
        try:
            _require_files(run)
        except FileNotFoundError as error:
            if not skips_errors:
                raise FileNotFoundError(
                    f"{run.row} ({name_of(run.scan_entities)}): {error} To go on without this run, "
                    "exclude it, or pass on_error='skip' (--on-error skip)."
                ) from error
            unused.append(Unused(run.scan_entities, str(error), UNREADABLE))
        else:
            runs.append(run)
    return Found(runs, unused, found.cells)


def _require_files(run: RunFiles) -> None:
    if not run.images:
        raise FileNotFoundError("its cell for bold is blank. Fill it in.")
    if run.confounds is None and (run.denoise or run.columns):
        raise FileNotFoundError("it has no confounds to choose from. Fill in that column.")
    for path in *run.images, run.mask, run.confounds:
        if path:
            require_file(path)


def _entities(row: Row) -> dict[str, str]:
    entities = {}
    for key, column in _ENTITIES.items():
        cell = row.cells.get(column, "") if key == "sub" else row.get(column)
        label = re.sub(r"^(\d+)\.0$", r"\1", cell.removeprefix(f"{key}-"))  # as pandas writes 1
        kind, pattern = ("digits", "[0-9]+") if key == "run" else ("letters and digits", _LABEL)
        if (cell or key == "sub") and not re.fullmatch(pattern, label):
            raise ValueError(
                f"{row.place}: the {column} {cell!r} cannot go into a BIDS name. Use {kind} only."
            )
        if label:
            entities[key] = label

    words = row.get("space").removeprefix("space-").replace(":", "_")
    named = entities_of(f"space-{words}")
    if words and name_of(space_entities(named)) != f"space-{words}":
        raise ValueError(
            f"{row.place}: the space {row.get('space')!r} cannot go into a BIDS name. Write it "
            "like MNI152NLin6Asym or MNI152NLin6Asym:res-2."
        )
    in_name = space_entities(entities_of(row.get("bold")))
    agrees = in_name.get("space") == named.get("space") or not words
    return entities | (in_name if agrees else {}) | space_entities(named)


def _chosen(listed: Listed, selection: Selection, source: object) -> Listed:
    """``select`` goes by a column or, failing that, by the entities in the names of the series."""
    listed = _of_one_space(listed, selection.space, source)
    labels = selection.labels()
    for key in sorted(labels, key=lambda key: key in ("sub", "ses", "task")):
        values = [_label_of(key, row, entities) for row, entities in listed]
        if key == "sub":  # so that every job of an array finds the same mistakes
            _refuse_repeats(listed)
        wanted = chosen_labels(key, labels[key], values, source)
        listed = [pair for pair, value in zip(listed, values, strict=True) if value in wanted]
    return listed


def _label_of(key: str, row: Row, entities: dict[str, str]) -> str:
    if key in _ENTITIES:
        return entities.get(key, "")
    return row.get(key) if key in row.cells else entities_of(row.get("bold")).get(key, "")


def _of_one_space(listed: Listed, space: str | None, source: object) -> Listed:
    names = [name_of(space_entities(entities)).replace("_", ":") for _, entities in listed]
    names = [name.removeprefix("space-") or "none" for name in names]
    words = set(space.removeprefix("space-").replace("_", ":").split(":")) if space else set()
    matches = sorted({name for name in names if words <= set(name.split(":"))})
    if len(matches) != 1:
        problem = "has runs in several spaces" if matches else f"has no run in the space {space}"
        raise ValueError(
            f"{source} {problem}: it has {', '.join(sorted(set(names)))}. Pass one as space "
            "(--space), or give all rows the same in the column space."
        )
    return [pair for pair, name in zip(listed, names, strict=True) if name == matches[0]]


def _refuse_repeats(listed: Listed) -> None:
    """Some file systems do not tell capitals from small letters."""
    seen: dict[str, Row] = {}
    for row, entities in listed:
        name = name_of(without_space(unpadded(entities))).lower()
        series = f"bold {os.path.normpath(row.get('bold'))}" if row.get("bold") else name
        for key in name, series:
            first = seen.setdefault(key, row)
            if first is not row:
                what = "series" if key != name else f"run, {name_of(without_space(entities))},"
                raise ValueError(
                    f"{row.place} repeats the {what} of {first.place.rpartition(', ')[2]}. Remove "
                    "one, or give each its own series and its own session, task or run."
                )


def _describe(
    row: Row, entities: dict[str, str], root: Path, denoise: Params, columns: tuple[str, ...]
) -> RunFiles:
    images = _images(row, root)
    confounds = _path(row, "confounds", root)
    table = _glance(confounds) if confounds and not (denoise or columns) else None
    is_unread = bool(confounds) and table is None and not (denoise or columns)
    return RunFiles(
        img=images[0] if len(images) == 1 else images,
        entities=entities,
        mask=_path(row, "mask", root),
        confounds=confounds,
        t_r=_t_r(row) or (stated_t_r(images[0]) if images else None),
        denoise=denoise,
        columns=columns,
        row=row.place,
        uses_all_columns=is_unread or (table is not None and not is_fmripreps(table)),
    )


def _glance(path: Path) -> NumberTable | None:
    """A damaged table is named when its run is opened."""
    try:
        return read_confounds_file(path)
    except (ValueError, OSError):
        return None


def _path(row: Row, column: str, root: Path) -> Path | None:
    """Relative to the table. One that was typed on Windows opens elsewhere too."""
    text = os.path.expanduser(row.get(column))
    if not text:
        return None
    if not os.path.lexists(root / text):
        text = text.replace("\\", "/")
    return Path(os.path.abspath(root / text))


def _images(row: Row, root: Path) -> tuple[Path, ...]:
    """The files of a pattern, with 2 before 10, and so with the left hemisphere first."""
    path = _path(row, "bold", root)
    if path is None or os.path.lexists(path):
        return (path,) if path else ()
    pattern = str(path)
    if path.is_relative_to(root):  # whose own name is no pattern
        pattern = os.path.join(glob.escape(str(root)), path.relative_to(root))
    matches = sorted((str(name) for name in expand(pattern) if name != pattern), key=natural_key)
    _check_numbering(matches, row)
    return tuple(map(Path, matches)) or (path,)


def _check_numbering(names: list[str], row: Row) -> None:
    """Files for single volumes count up, so a gap is a volume that is lost."""
    parts = [re.fullmatch(r"(.*?)(\d+)(\D*)", name) for name in names]
    numbers = [int(part[2]) for part in parts if part]
    if len(numbers) < 3 or len({part and (part[1], part[3]) for part in parts}) > 1:
        return
    gaps = [name for name, step in zip(names, np.diff(numbers), strict=False) if step > 1]
    if gaps:
        warn(
            f"{row.place}: the numbers of the volumes skip after {Path(gaps[0]).name}. If a file "
            "is lost, restore it: the rest are taken to follow one another."
        )


def _t_r(row: Row) -> float | None:
    cell = row.get("t_r")
    seconds = as_number(cell.removesuffix("s").strip())
    if cell and not (seconds and 0 < seconds < _LONGEST_T_R):
        raise ValueError(f"{row.place}: t_r is {cell!r}. Write it in seconds, such as 2 or 0.72.")
    return seconds if cell else None
