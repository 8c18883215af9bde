"""What is known of the anatomy behind some runs: its alignment, grey matter and meshes."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from .._core.kernels import Array
from .._files.names import entities_of
from .._files.space_names import is_native, space_name_of, template_of
from .._spaces import Space, load_meshes, open_map
from .._spaces.base import Alignment
from .._spaces.meshes import BUNDLED, Meshes
from .run_files import RunFiles
from .runs import Run

_LEAST_PROBABILITY = 0.3  # of grey matter. It keeps half of a brain mask, and the cortex unbroken.
_ADULT_MNI = re.compile("MNI(152|305|Colin)")
_SURFACES = "midthickness", "pial", "white", "smoothwm"  # the best first


def alignment_of(space: Space, space_name: str | None) -> Alignment:
    """What a volume is aligned to, by its name if it has one."""
    if space.kind != "volume" or not space_name:
        return space.alignment()
    if is_native(space_name):
        return "scanner"
    return "MNI" if _ADULT_MNI.match(space_name) else "template"


def knows_grey_matter(runs: list[Run], space: Space) -> bool:
    if space.kind != "volume":
        return False
    space_name = space_name_of(runs[0].sources[0].name)
    return bool(_tissue_maps(runs)) or alignment_of(space, space_name) == "MNI"


def grey_matter(runs: list[Run], space: Space) -> tuple[Array, str]:
    """A mask on ``space``, and a sentence on where it is from."""
    if not knows_grey_matter(runs, space):
        raise ValueError(
            "mask='gm' needs volumes in MNI space, or an fMRIPrep folder with grey matter maps in "
            f"the space of its runs, and {runs[0].name} is neither. Pass a mask of your own."
        )
    maps = _tissue_maps(runs)
    origin = f"the mean of {len(maps)} subjects' tissue maps"
    if len(maps) == 1:
        origin = "one subject's tissue map"
    if not maps:
        from nilearn.datasets import load_mni152_gm_template

        maps = [load_mni152_gm_template()]
        origin = "nilearn's MNI152 template"

    total = np.zeros(space.shape)
    for tissue_map in maps:
        source, values = open_map(tissue_map, None, "tissue map")
        total += space.resampled(values, source.space, source.name)
    sentence = f"The mask was grey matter: a probability above {_LEAST_PROBABILITY} in {origin}."
    return total > _LEAST_PROBABILITY * len(maps), sentence


def own_meshes(files: RunFiles) -> Meshes | None:
    """The subject's surfaces in the run's space, or else nilearn's if it is fsaverage5."""
    if files.mask or not files.images[0].name.endswith((".func.gii", ".dtseries.nii")):
        return None
    sides = [entities_of(image).get("hemi") for image in files.images]
    for surface in _SURFACES:
        found = [
            _in_space_of(files, f"*hemi-{side}*_{surface}.surf.gii")
            for side in (sides if all(sides) else "LR")
        ]
        if all(found):
            return _loaded(tuple(paths[0] for paths in found))
    return load_meshes(BUNDLED) if files.entities.get("space") == BUNDLED else None


@lru_cache(1)
def _loaded(paths: tuple[Path, ...]) -> Meshes | None:
    """A subject's runs follow one another, and share their meshes."""
    return load_meshes(paths if len(paths) == 2 else paths[0])


def _tissue_maps(runs: list[Run]) -> list[Path]:
    """One for each subject that has any."""
    subjects = {run.files.entities["sub"]: run.files for run in runs if run.files}
    found = (_in_space_of(files, "*_label-GM_probseg.nii*") for files in subjects.values())
    return [paths[0] for paths in found if paths]


def _in_space_of(run: RunFiles, pattern: str) -> list[Path]:
    """The subject's anatomical files in the run's space; those of its resolution first."""
    folder = run.images[0].parents[1]
    subject = folder.parent if folder.name.startswith("ses-") else folder
    paths = [*subject.glob(f"anat/sub-{pattern}"), *subject.glob(f"ses-*/anat/sub-{pattern}")]

    # Anatomical files name no space if they are in their own.
    space = template_of(space_name_of(run.images[0]) or "")
    wanted = {
        "space": None if space in ("T1w", "fsnative") else space,
        "cohort": run.entities.get("cohort"),
    }
    if "den" in run.entities:  # a CIFTI file counts its grayordinates, and a mesh its vertices
        wanted["den"] = {"91k": "32k", "170k": "59k"}.get(run.entities["den"], run.entities["den"])
    paths = [p for p in paths if all(entities_of(p).get(key) == wanted[key] for key in wanted)]
    return sorted(paths, key=lambda p: (entities_of(p).get("res") != run.entities.get("res"), p))
