"""The atlases of a study, each under the label that goes into its file names."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .._arguments.settings import Params
from .._files.names import split_label, stem_of
from .._parcels.loading import load
from .._results.atlases.combining import parts_of
from .._results.atlases.fetched_tables import fetched_file
from .._results.parcels import Parcels
from .._spaces import expand
from .._spaces.fetched import is_fetched
from .._spaces.opening import is_path, name_of
from .._spaces.vertices.meshes import SIDES, side_of
from .layouts import study_label

_LONGEST = 30  # characters
# Words that say where an atlas lies or how it is stored, and not which it is.
_IDLE = re.compile(
    r"order|dseg|space|res|fs|LR|\d+k|[\dx]+mm|\d+x\d+x\d+|(FSL)?MNI\d.*|FreeSurfer.*",
    re.IGNORECASE,
)

Labelled = tuple[str | None, Any]


def load_atlases(atlases: Iterable[Labelled], options: Params, output: Path) -> dict[str, Parcels]:
    """Each comes with its label or None, and is ``Parcels`` or anything that opens as such."""
    listed = list(_with_pairs(each if each[0] else split_label(each[1]) for each in atlases))
    defaults = [_default_label(atlas, output) for _, atlas in listed]
    loaded: dict[str, Parcels] = {}
    for (label, atlas), default in zip(listed, defaults, strict=True):
        label = label or (default if defaults.count(default) == 1 else whole_label(_files(atlas)))
        if label.lower() in map(str.lower, loaded):  # which some file systems cannot tell apart
            raise ValueError(
                f"two atlases would get the label {label!r}. Give each its own, as in "
                "--atlas Coarse=a.nii.gz Fine=b.nii.gz, or with a dict."
            )
        if not isinstance(atlas, Parcels):
            atlas, _ = load(atlas, options.get("mesh"), {}, options.get("split_hemispheres"))
        loaded[label] = atlas
    return loaded


def whole_label(files: list[str]) -> str:
    """With all of the files' names. Earlier releases gave no shorter one."""
    return "".join(map(study_label, files)) or "atlas"


def _default_label(atlas: Any, output: Path) -> str:
    """A folder that has results under the whole label keeps that."""
    files = _files(atlas)
    whole = whole_label(files)
    if len(whole) <= _LONGEST or any(output.glob(f"atlas-{whole}_*")):
        return whole
    return "".join(map(_short_label, files))[:_LONGEST] or whole


def _short_label(path: str) -> str:
    if "atlas-" in Path(path).name:
        return study_label(path)
    words = re.split("[^a-zA-Z0-9]+", stem_of(Path(path).name))
    label = " ".join(word for word in words if not _IDLE.fullmatch(word))
    label = re.sub(r"(?<=[a-z])(19|20)\d\d\b|(?<=\d)Parcels", "", label)
    return re.sub(r"(\d+)Networks", r"Net\1", label).replace(" ", "")


def _files(atlas: Any) -> list[str]:
    """One name for each atlas that it is combined from."""
    if isinstance(atlas, Parcels):
        return [atlas.provenance.loaded_from or "atlas"]
    if is_fetched(atlas):
        return [fetched_file(atlas) or "atlas"]

    names = []
    for part in parts_of(atlas):
        files = [name_of(item) for item in expand(part) if is_path(item)]
        if len(files) == 2:  # the hemispheres, whose names differ only by their side
            files[0] = re.sub(r"hemi-L|(?<![a-zA-Z])(lh|L|left)(?![a-zA-Z])", "", files[0])
        names += files[:1]
    return names


def _with_pairs(atlases: Iterable[Labelled]) -> Iterator[Labelled]:
    """A left hemisphere and the right one after it are one atlas."""
    waiting = list(atlases)
    while waiting:
        label, atlas = waiting.pop(0)
        next_label, other = waiting[0] if waiting else (None, None)
        are_files = is_path(atlas) and is_path(other) and not next_label
        if are_files and len(parts_of(atlas)) > 1 and _are_hemispheres(atlas, other):
            raise ValueError(
                f"{atlas} combines atlases of one hemisphere. Give each pair as a pattern, as in "
                "?h.first.annot+?h.second.annot."
            )
        if are_files and _are_hemispheres(atlas, other):
            atlas = [atlas, waiting.pop(0)[1]]
        yield label, atlas


def _are_hemispheres(left: Any, right: Any) -> bool:
    is_volume = str(left).lower().endswith((".nii", ".nii.gz", ".img", ".hdr"))
    return not is_volume and (side_of(left), side_of(right)) == SIDES
