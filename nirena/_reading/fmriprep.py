"""The layout of an fMRIPrep folder."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .._checks import check_choice, warn
from .._files.names import entities_of
from .._settings import Params
from .._types import FilePath
from .described import RunFiles
from .timeline import t_r_beside

STRATEGIES = "simple", "scrubbing", "compcor"
OF_THE_SPACE = "space", "cohort", "res", "den"
_FORMATS = {
    "nifti": re.compile(r"_desc-preproc_bold\.nii(\.gz)?$"),
    "cifti": re.compile(r"(?<=_)bold\.dtseries\.nii$"),
    "gifti": re.compile(r"_hemi-[LR](_.*)?\.func\.gii$"),
}
Labels = str | int | Iterable[str | int] | None


class _File(NamedTuple):
    """A preprocessed series, or one hemisphere of it."""

    path: Path
    entities: dict[str, str]  # without hemi and desc
    flavour: tuple[str, ...]  # its space, resolution and format


def strategy_of(denoise: str | Mapping[str, str | float] | None) -> Params:
    if denoise is None:
        return {}
    options = dict(denoise) if isinstance(denoise, Mapping) else {"denoise_strategy": denoise}
    check_choice("denoise", options.get("denoise_strategy"), STRATEGIES)
    return options


def find_runs(
    folder: FilePath, space: str | None, task: Labels, subjects: Labels, denoise: Params
) -> list[RunFiles]:
    root = Path(os.path.abspath(os.path.expanduser(folder)))
    files = _with("task", task, _with("sub", subjects, _series_in(root), root), root)
    by_run: dict[str, list[_File]] = defaultdict(list)
    for file in _in_space(space, files, root):
        by_run[name_of(file.entities)].append(file)
    sides = sorted({entities_of(f.path).get("hemi", "") for each in by_run.values() for f in each})
    return [_describe(by_run[name][0], sides, denoise) for name in sorted(by_run, key=_naturally)]


def name_of(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{value}" for key, value in entities.items())


def _naturally(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def _series_in(root: Path) -> list[_File]:
    if not root.is_dir():
        raise FileNotFoundError(f"{root} is not a folder. Pass the one that fMRIPrep wrote.")
    level = "" if root.name.startswith("sub-") else "sub-*/"
    files = []
    for path in sorted([*root.glob(f"{level}func/sub-*"), *root.glob(f"{level}ses-*/func/sub-*")]):
        kind = next((kind for kind, ending in _FORMATS.items() if ending.search(path.name)), None)
        entities = entities_of(path)
        is_plain = entities.pop("desc", "preproc") == "preproc" and "_boldref" not in path.name
        # Single echoes and phase images lie beside the combined magnitude.
        if kind and is_plain and "echo" not in entities and entities.get("part", "mag") == "mag":
            entities.pop("hemi", None)
            grid = [f"{key}-{entities[key]}" for key in OF_THE_SPACE[1:] if key in entities]
            files.append(_File(path, entities, (entities.get("space", "native"), *grid, kind)))
    if not files:
        held = sorted(path.name for path in root.glob("[!.]*"))
        raise ValueError(
            f"{root} is a folder with no preprocessed run (sub-*/[ses-*/]func/*_desc-preproc_bold"
            f".nii.gz, .func.gii or .dtseries.nii). It has: {_listed(held) or 'nothing'}. Pass "
            "the folder that fMRIPrep wrote, or the images themselves."
        )
    return files


def _with(key: str, labels: Labels, files: list[_File], root: Path) -> list[_File]:
    if labels is None:
        return files
    known, wanted = sorted({file.entities.get(key, "") for file in files}, key=_naturally), set()
    for label in (
        list(labels) if isinstance(labels, Iterable) and not isinstance(labels, str) else [labels]
    ):
        text = str(label).removeprefix(f"{key}-")
        found = {text} & {*known} or {k for k in known if text.isdigit() and k.lstrip("0") == text}
        if not found:
            raise ValueError(f"{root} has no run of {key}-{text}. It has {key}: {_listed(known)}.")
        wanted |= found
    if not wanted:
        raise ValueError(f"no {key} was chosen. {root} has: {_listed(known)}.")
    return [file for file in files if file.entities.get(key, "") in wanted]


def _in_space(space: str | None, files: list[_File], root: Path) -> list[_File]:
    asked = set(space.removeprefix("space-").replace("_", ":").split(":")) if space else set()
    known = sorted({file.flavour for file in files})
    found = [flavour for flavour in known if asked <= set(flavour)]
    # The default resolution has no name of its own, and is chosen by its format alone.
    found = [flavour for flavour in found if asked == set(flavour)] or found
    if len(found) != 1:
        problem = f"has no run in the space {space}" if not found else "has runs in several spaces"
        raise ValueError(
            f"{root} {problem}. Pass one of these as space (--space): "
            f"{', '.join(':'.join(each) for each in found or known)}."
        )
    chosen = [file for file in files if file.flavour == found[0]]
    if lacking := sorted(
        {_run_of(f.entities) for f in files} - {_run_of(f.entities) for f in chosen}
    ):
        warn(f"{len(lacking)} runs are not in {found[0][0]}, and are left out: {_listed(lacking)}.")
    return chosen


def _run_of(entities: Mapping[str, str]) -> str:
    return name_of({key: value for key, value in entities.items() if key not in OF_THE_SPACE})


def _describe(file: _File, sides: list[str], denoise: Params) -> RunFiles:
    path, entities, flavour = file
    is_pair = flavour[-1] == "gifti"
    pair = tuple(path.with_name(re.sub("hemi-[LR]", f"hemi-{side}", path.name)) for side in sides)
    masks = [f"{name_of(entities)}_desc-brain_mask{end}" for end in (".nii.gz", ".nii")]
    run = _run_of(entities)
    stems = dict.fromkeys([run, re.sub("_part-mag", "", run)])
    tables = [
        f"{s}_desc-confounds_{end}.tsv" for s in stems for end in ("timeseries", "regressors")
    ]
    return RunFiles(
        img=pair if is_pair else path,
        entities=entities,
        mask=_first(path.parent, masks) if flavour[-1] == "nifti" else None,
        confounds=_first(path.parent, tables),
        t_r=_t_r(path),
        denoise=denoise,
    )


def _t_r(image: Path) -> float | None:
    with suppress(ValueError, OSError):  # a damaged sidecar is named when the run is opened
        return t_r_beside(image)
    return None


def _first(folder: Path, names: list[str]) -> Path:
    """That is there. If none is, the first, which will be named as missing."""
    return folder / next((name for name in names if os.path.lexists(folder / name)), names[0])


def _listed(names: list[str]) -> str:
    return ", ".join(names[:40]) + f" and {len(names) - 40} more" * (len(names) > 40)
