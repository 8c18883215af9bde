"""The layout of an fMRIPrep folder."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from .._arguments.settings import Params
from .._arguments.types import FilePath
from .._arguments.warning_log import collect_warnings, warn
from .._files.names import entities_of
from .._files.numbers import NumberTable, is_wildcard
from .run_files import RunFiles
from .timeline import t_r_beside

OF_THE_SPACE = "space", "cohort", "res", "den"
_FORMATS = {
    "nifti": re.compile(r"_desc-preproc_(.*_)?bold\.nii(\.gz)?$"),
    "cifti": re.compile(r"_bold\.dtseries\.nii$"),
    "gifti": re.compile(r"_hemi-[LR](_.*)?\.func\.gii$"),
}
_MASK_ENDINGS = "_mask.nii.gz", "_mask.nii"
_TABLE_ENDINGS = "_timeseries.tsv", "_regressors.tsv"
Labels = str | int | Iterable[str | int] | None


class _Series(NamedTuple):
    """A preprocessed series, or one hemisphere of it."""

    path: Path
    entities: dict[str, str]  # without hemi and desc
    variant: tuple[str, ...]  # its space, resolution and format


class Selection(NamedTuple):
    """Which runs of a folder are wanted. None takes all."""

    space: str | None = None
    task: Labels = None
    subjects: Labels = None
    sessions: Labels = None

    def labels(self) -> dict[str, Labels]:
        """By the entity that they are of."""
        return {"sub": self.subjects, "ses": self.sessions, "task": self.task}


def find_runs(
    folder: FilePath, selection: Selection, denoise: Params, columns: Sequence[str] = ()
) -> list[RunFiles]:
    root = Path(os.path.abspath(os.path.expanduser(folder)))
    everything = _series_in(root)
    files = everything
    for key, labels in selection.labels().items():
        files = _with_labels(key, labels, files, root)
    files = _in_space(selection.space, _without_parts(files), root)

    by_run: dict[str, _Series] = {}
    for file in files:
        by_run.setdefault(name_of(file.entities), file)
    sides = sorted({entities_of(file.path).get("hemi", "") for file in files})
    listing = cache(_listing)
    runs = []
    for name in sorted(by_run, key=natural_key):
        file = by_run[name]
        beside = listing(file.path.parent)
        runs.append(_describe(file, beside, sides, denoise, tuple(columns)))

    # A job for one subject cannot tell a typo from a still head, so the others are asked too.
    tables = (_table_of(file, listing(file.path.parent)) for file in [*files, *everything])
    check_patterns(columns, tables)
    return runs


def check_patterns(patterns: Sequence[str], tables: Iterable[FilePath | NumberTable]) -> None:
    """A run may have no ``motion_outlier*``, but a pattern that matches in no run is a typo."""
    unmatched = [pattern for pattern in patterns if is_wildcard(pattern)]
    last = None
    for table in tables:
        if not unmatched:
            return
        with (
            suppress(ValueError, OSError),
            collect_warnings(quiet=True),
        ):  # named when its run is opened
            last = table if isinstance(table, NumberTable) else NumberTable.read(table)
            unmatched = [pattern for pattern in unmatched if not last.matching(pattern)]
    if unmatched and last:
        raise ValueError(f"{unmatched[0]!r} matches in no run: {last.no_column(unmatched[0])}")


def by_subject(runs: Iterable[RunFiles]) -> dict[str, list[RunFiles]]:
    subjects = defaultdict(list)
    for run in runs:
        subjects[run.entities["sub"]].append(run)
    return dict(subjects)


def space_entities(entities: Mapping[str, str]) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key in OF_THE_SPACE}


def name_of(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{value}" for key, value in entities.items())


def natural_key(name: str) -> str:
    """A key that sorts run-2 before run-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def _series_in(root: Path) -> list[_Series]:
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. Pass the one that fMRIPrep wrote.")
    paths: list[Path] = []
    for subject in "sub-*/", "":  # the root may be one subject's folder
        paths += root.glob(f"{subject}func/sub-*")
        paths += root.glob(f"{subject}ses-*/func/sub-*")
    files = []
    for path in sorted(paths):
        formats = [name for name, ending in _FORMATS.items() if ending.search(path.name)]
        entities = entities_of(path)
        is_plain = entities.pop("desc", "preproc") == "preproc" and "_boldref" not in path.name
        if formats and is_plain:
            entities.pop("hemi", None)
            grid = [f"{key}-{entities[key]}" for key in OF_THE_SPACE[1:] if key in entities]
            files.append(
                _Series(path, entities, (entities.get("space", "native"), *grid, formats[0]))
            )
    if not files:
        held = sorted(path.name for path in root.glob("[!.]*"))
        raise ValueError(
            f"{root} is a folder with no preprocessed run (sub-*/[ses-*/]func/*_desc-preproc_bold"
            f".nii.gz, .func.gii or .dtseries.nii). It has: {_listed(held) or 'nothing'}. Pass "
            "the folder that fMRIPrep wrote, or the images themselves."
        )
    return files


def _without_parts(files: list[_Series]) -> list[_Series]:
    """Without phase images, and without single echoes whose combined series is there."""
    magnitudes = [file for file in files if file.entities.get("part", "mag") == "mag"]
    others = [file.path.name for file in files if file.entities.get("part", "mag") != "mag"]
    if not magnitudes:
        raise ValueError(f"no series is a magnitude image: {_listed(others)}. Choose other runs.")
    if others:
        warn(f"{len(others)} series are not magnitude images, and are left out: {_listed(others)}.")

    # fMRIPrep leaves single echoes in the scanner's space, and their combination in the others.
    combined = {
        (_scan_of(file), space)
        for file in magnitudes
        if "echo" not in file.entities
        for space in (file.variant[0], "native")
    }
    used = []
    echoes = defaultdict(set)
    for file in magnitudes:
        if "echo" not in file.entities:
            used.append(file)
        elif (_scan_of(file), file.variant[0]) not in combined:
            used.append(file)
            echoes[_scan_of(file)].add(file.entities["echo"])
    uncombined = [scan for scan, numbers in echoes.items() if len(numbers) > 1]
    if uncombined:
        warn(
            f"{_listed(uncombined)}: several echoes and no combined series, so each echo counts "
            "as a run. Combine them first, for instance with tedana."
        )
    return used


def _scan_of(file: _Series) -> str:
    """What the echoes and parts of one acquisition have in common."""
    return name_of(without_entities(file.entities, *OF_THE_SPACE, "echo", "part"))


def without_entities(entities: Mapping[str, str], *keys: str) -> dict[str, str]:
    return {key: value for key, value in entities.items() if key not in keys}


def _with_labels(key: str, labels: Labels, files: list[_Series], root: Path) -> list[_Series]:
    """The files whose entity ``key`` has one of the labels; all of them for None."""
    if labels is None:
        return files
    if isinstance(labels, str) or not isinstance(labels, Iterable):
        labels = [labels]
    known = sorted({file.entities.get(key, "") for file in files}, key=natural_key)
    wanted: set[str] = set()
    for label in labels:
        text = str(label).removeprefix(f"{key}-")
        matches = [name for name in known if name == text]
        if not matches and text.isdigit():  # 1 finds 01
            matches = [name for name in known if name.lstrip("0") == text]
        if not matches:
            raise ValueError(f"{root} has no run of {key}-{text}. It has {key}: {_listed(known)}.")
        wanted.update(matches)
    if not wanted:
        raise ValueError(f"no {key} was chosen. {root} has: {_listed(known)}.")
    return [file for file in files if file.entities.get(key, "") in wanted]


def _in_space(space: str | None, files: list[_Series], root: Path) -> list[_Series]:
    """The files of the one variant that ``space`` leaves."""
    words = set(space.removeprefix("space-").replace("_", ":").split(":")) if space else set()
    known = sorted({file.variant for file in files})
    matches = [variant for variant in known if words <= set(variant)]
    # The default resolution has no name of its own, and is chosen by its format alone.
    matches = [variant for variant in matches if words == set(variant)] or matches
    if len(matches) != 1:
        problem = "has runs in several spaces" if matches else f"has no run in the space {space}"
        choices = ", ".join(":".join(variant) for variant in matches or known)
        raise ValueError(f"{root} {problem}. Pass one of these as space (--space): {choices}.")

    chosen = [file for file in files if file.variant == matches[0]]
    all_runs = {_run_of(file.entities) for file in files}
    lacking = sorted(all_runs - {_run_of(file.entities) for file in chosen})
    if lacking:
        warn(
            f"{len(lacking)} runs are not in {matches[0][0]}, and are left out: {_listed(lacking)}."
        )
    return chosen


def _run_of(entities: Mapping[str, str]) -> str:
    return name_of(without_entities(entities, *OF_THE_SPACE))


def _listing(folder: Path) -> dict[Path, dict[str, str]]:
    """The entities of each file in a folder."""
    return {path: entities_of(path) for path in sorted(folder.glob("sub-*"))}


def _describe(
    file: _Series,
    beside: dict[Path, dict[str, str]],
    sides: list[str],
    denoise: Params,
    columns: tuple[str, ...],
) -> RunFiles:
    path, entities, variant = file
    img: Path | tuple[Path, ...] = path
    mask = None
    if variant[-1] == "gifti":
        img = tuple(path.with_name(re.sub("hemi-[LR]", f"hemi-{s}", path.name)) for s in sides)
    elif variant[-1] == "nifti":
        mask = _companion(file, beside, entities | {"desc": "brain"}, _MASK_ENDINGS)
    return RunFiles(img, entities, mask, _table_of(file, beside), _t_r(path), denoise, columns)


def _table_of(file: _Series, beside: dict[Path, dict[str, str]]) -> Path:
    entities = without_entities(file.entities, *OF_THE_SPACE) | {"desc": "confounds"}
    return _companion(file, beside, entities, _TABLE_ENDINGS)


def _companion(
    file: _Series,
    beside: dict[Path, dict[str, str]],
    entities: dict[str, str],
    endings: tuple[str, ...],
) -> Path:
    """The file with these entities, in any order. If there is none, the name that it should have.

    Versions of fMRIPrep differ in whether a mask or a table names the part and the echo.
    """
    for dropped in (), ("part",), ("echo",), ("part", "echo"):
        wanted = without_entities(entities, *dropped)
        matches = [path for path, own in beside.items() if own == wanted]
        for ending in endings:
            for path in matches:
                if path.name.endswith(ending):
                    return path
    return file.path.with_name(name_of(entities) + endings[0])


def _t_r(image: Path) -> float | None:
    # A damaged sidecar is named when the run is opened.
    with suppress(ValueError, OSError), collect_warnings(quiet=True):
        return t_r_beside(image)
    return None


def _listed(names: list[str]) -> str:
    shown = ", ".join(names[:40])
    return f"{shown} and {len(names) - 40} more" if len(names) > 40 else shown
