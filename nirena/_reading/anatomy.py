"""What is known of the anatomy behind some runs: its alignment, its midline and its files."""

import re
from functools import lru_cache
from pathlib import Path

from .._files.names import entities_of
from .._files.space_names import is_native, sessions_with_anatomy, space_name_of, template_of
from .._finding.run_files import RunFiles
from .._spaces import Space, load_meshes
from .._spaces.base import Alignment
from .._spaces.vertices.meshes import BUNDLED, Meshes

_ADULT_MNI = re.compile("MNI(152|305|Colin)")
_MNI_REACH = 130  # millimetres from the midline, beyond which no grid in MNI space goes
_SURFACES = "midthickness", "pial", "white", "smoothwm"  # the best first
_VERTICES_OF_GRAYORDINATES = {"91k": "32k", "170k": "59k"}


def alignment_of(space: Space, space_name: str | None) -> Alignment:
    """What a volume is aligned to, by its name if it has one."""
    if space.kind != "volume" or not space_name:
        return space.alignment()
    if is_native(space_name):
        return "scanner"
    return "MNI" if _ADULT_MNI.match(space_name) else "template"


def has_midline(space: Space, space_name: str | None) -> bool:
    """Whether ``space.sides`` can be believed. Some templates have x = 0 at their grid's edge."""
    alignment = alignment_of(space, space_name)
    span = space.x_span()
    if alignment == "scanner" or span is None:
        return alignment != "scanner"

    left, right = span
    is_in_middle_half = abs(left + right) <= (right - left) / 2
    is_cropped_mni = alignment == "MNI" and max(-left, right) < _MNI_REACH
    return is_in_middle_half or is_cropped_mni


def own_meshes(files: RunFiles) -> Meshes | None:
    """The subject's surfaces in the run's space, or else nilearn's if it is fsaverage5."""
    if files.row and files.entities.get("space") == BUNDLED:
        return load_meshes(BUNDLED)
    is_of_cortex = files.images[0].name.endswith((".func.gii", ".dtseries.nii"))
    if files.mask or not is_of_cortex or len(files.images) > 2:
        return None
    sides = [entities_of(image).get("hemi") for image in files.images]
    for surface in _SURFACES:
        found = [
            anatomy_of(files, f"*hemi-{side}*_{surface}.surf.gii")
            for side in (sides if all(sides) else "LR")
        ]
        if all(found):
            return _loaded(tuple(found))
    return load_meshes(BUNDLED) if files.entities.get("space") == BUNDLED else None


@lru_cache(1)
def _loaded(paths: tuple[Path, ...]) -> Meshes | None:
    """A subject's runs follow one another, and share their meshes."""
    return load_meshes(paths if len(paths) == 2 else paths[0])


def anatomy_of(run: RunFiles, pattern: str) -> Path | None:
    """The nearest anatomical file in the run's space, and if possible of its resolution."""
    resolution = run.entities.get("res")
    for folder in _anatomy_folders(run):
        paths = [path for path in folder.glob(f"sub-{pattern}") if _is_in_space_of(run, path)]
        if paths:
            return min(paths, key=lambda path: (entities_of(path).get("res") != resolution, path))
    return None


def _anatomy_folders(run: RunFiles) -> list[Path]:
    """The session's, the subject's, and then those of other sessions that share its space."""
    if run.images[0].parent.name != "func":  # a table's run may lie anywhere
        return []
    session = run.images[0].parents[1]
    subject = session.parent if session.name.startswith("ses-") else session
    others = sorted(subject.glob("ses-*/anat"))
    if is_native(space_name_of(run.images[0])) and len(sessions_with_anatomy(subject)) > 1:
        others = []
    return [session / "anat", subject / "anat", *others]


def _is_in_space_of(run: RunFiles, path: Path) -> bool:
    entities = entities_of(path)
    density = run.entities.get("den")
    if density and entities.get("den") != _VERTICES_OF_GRAYORDINATES.get(density, density):
        return False

    space_name = space_name_of(run.images[0])
    if "space" not in entities:  # anatomical files name no space if they are in their own
        return template_of(space_name or "") in ("T1w", "fsnative")
    return space_name_of(path) == space_name
