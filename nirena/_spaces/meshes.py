"""Cortical meshes, and which hemisphere a file belongs to."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments.types import ImageSpec, OneMesh
from .._core.graph import Graph
from .._core.kernels import Array
from . import files

SIDES = ("left", "right")
STRUCTURE = "AnatomicalStructurePrimary"


@dataclass(frozen=True, eq=False)
class Mesh:
    """One hemisphere: (vertices, 3) in millimetres, and (triangles, 3) of indices."""

    coordinates: Array
    faces: Array

    @property
    def n_vertices(self) -> int:
        return len(self.coordinates)


Meshes = dict[str, Mesh]  # by side, left first


def load_meshes(mesh: Any) -> Meshes | None:
    """From one mesh, a (left, right) pair, a dict by side or a PolyMesh."""
    if mesh is None:
        return None
    if hasattr(mesh, "parts") and not files.is_path(mesh):
        mesh = mesh.parts
    elif isinstance(mesh, list | tuple) and len(mesh) == 2 and not isinstance(mesh[0], np.ndarray):
        mesh = {side: part for side, part in zip(SIDES, mesh, strict=True) if part is not None}
    elif not isinstance(mesh, dict):
        mesh = {side_of(mesh := _parsed(mesh)) or "left": mesh}
    if not mesh or not set(mesh) <= set(SIDES):
        raise ValueError(f"mesh has the keys {list(mesh)}. Use 'left', 'right' or both.")
    mesh = {side: _parsed(part) for side, part in mesh.items()}
    for side, part in mesh.items():
        require_side(part, side)
    return {side: load_mesh(mesh[side]) for side in SIDES if side in mesh}


def _parsed(mesh: OneMesh) -> OneMesh:
    """A GIFTI file as an image, whose metadata know the side better than its name."""
    is_gifti = files.is_path(mesh) and files.name_of(mesh).lower().endswith(".gii")
    return files.load(mesh) if is_gifti else mesh


def unknown_mesh(n_vertices: int) -> Mesh:
    """Stands in where a label file comes without its mesh; enough to extract signals."""
    return Mesh(np.zeros((n_vertices, 3)), np.zeros((1, 3), np.int32))


def is_known(mesh: Mesh) -> bool:
    return bool(mesh.faces.any())


def points_of(mesh: Mesh) -> Array:
    return np.asarray(mesh.coordinates) + (0 if is_known(mesh) else np.nan)


def mesh_graph(mesh: Mesh) -> Graph:
    if not is_known(mesh):
        raise ValueError(
            "cortical data need their mesh for each hemisphere. Pass mesh=(left, right) (--mesh)."
        )
    return Graph.of_edges(mesh.n_vertices, mesh.faces.ravel(), mesh.faces[:, [1, 2, 0]].ravel())


def side_of(item: ImageSpec) -> str | None:
    """What the GIFTI metadata or else the file name say, if they agree with themselves."""
    for holder in item, *getattr(item, "darrays", [])[:2]:
        structure = getattr(holder, "meta", {}).get(STRUCTURE, "").removeprefix("Cortex").lower()
        if structure in SIDES:
            return str(structure)
    words = set(re.split(r"[._\s]", Path(files.name_of(item)).name))
    found = [
        side
        for side, initial in zip(SIDES, "LR", strict=True)
        if words & {side, initial, f"hemi-{initial}", f"{initial.lower()}h"}
    ]
    return found[0] if len(found) == 1 else None


def require_side(item: ImageSpec, side: str) -> None:
    if side_of(item) not in (None, side):
        raise ValueError(
            f"{files.name_of(item)} is a {side_of(item)} hemisphere, but stands where the {side} "
            "one belongs. Give meshes and files in (left, right) pairs."
        )


def load_mesh(mesh: OneMesh) -> Mesh:
    if hasattr(mesh, "faces") and hasattr(mesh, "coordinates"):
        return Mesh(np.asarray(mesh.coordinates), np.asarray(mesh.faces))
    name = files.name_of(mesh)
    with files.blaming(f"the mesh {name}"):
        if hasattr(mesh, "darrays") or name.lower().endswith(".gii"):
            loaded = Mesh(*files.load(mesh).agg_data(("pointset", "triangle")))
        else:
            from nilearn.surface import load_surf_mesh

            loaded = load_mesh(load_surf_mesh(mesh))
        if loaded.faces.min() < 0 or loaded.faces.max() >= loaded.n_vertices:
            raise ValueError("its triangles name vertices that it does not have")
    return loaded
