"""The six resting people, and Schaefer's atlases on their mesh."""

from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nilearn.surface import SurfaceImage, load_surf_mesh

from nirena import Parcellation

SUBJECTS = range(1, 7)
N_VERTICES = 2562  # a side; they are the first of fsaverage5


def meshes(data: Path) -> list[Path]:
    return [data / f"rest_group/{side}h.pial.fsaverage4.surf.gii" for side in "lr"]


def runs(data: Path, subjects: Any = SUBJECTS, numbers: Any = (1, 2)) -> list[list[Path]]:
    return [
        [data / f"rest_group/sub-{subject:03}_run-{number}_{side}h.mgz" for side in "lr"]
        for subject in subjects
        for number in numbers
    ]


def image(data: Path, values: Any) -> Any:
    mesh = dict(zip(["left", "right"], map(load_surf_mesh, meshes(data)), strict=True))
    return SurfaceImage(mesh, dict(zip(mesh, np.split(values, 2), strict=True)))


def labels_of(parcels: Any) -> Any:
    return np.concatenate([parcels.labels_img_.data.parts[side] for side in ("left", "right")])


def schaefer(data: Path, count: int) -> Any:
    """With its names and colours; None if the data do not have it."""
    paths = [data / f"atlases/fsaverage5/fsa5_{side}h_schaefer_{count}.annot" for side in "lr"]
    if not paths[0].exists():
        return None
    sides = [nibabel.freesurfer.read_annot(path) for path in paths]
    left, right = (labels[:N_VERTICES] for labels, _, _ in sides)
    atlas = Parcellation.load(image(data, np.append(left, right + count // 2 * (right > 0))))
    atlas.lut_["name"] = [name.decode() for _, _, names in sides for name in names[1:]]
    colors = np.concatenate([table[1:, :3] for _, table, _ in sides])
    atlas.lut_["color"] = ["#" + bytes(color.tolist()).hex() for color in colors]
    return atlas
