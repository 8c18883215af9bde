"""Cortical meshes, and which hemisphere a file belongs to."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from nilearn.surface import InMemoryMesh, PolyMesh, load_surf_mesh

from .._core.graph import Graph
from .._core.kernels import Array
from . import files

SIDES = ("left", "right")
STRUCTURE = "AnatomicalStructurePrimary"
Meshes = dict[str, Any]  # by side, left first


def load_meshes(mesh: Any) -> Meshes | None:
    """From one mesh, a (left, right) pair, a dict by side or a PolyMesh."""
    if mesh is None:
        return None
    if isinstance(mesh, PolyMesh):
        mesh = mesh.parts
    elif isinstance(mesh, list | tuple) and len(mesh) == 2 and not isinstance(mesh[0], np.ndarray):
        mesh = {side: part for side, part in zip(SIDES, mesh, strict=True) if part is not None}
    elif not isinstance(mesh, dict):
        mesh = {side_of(mesh) or "left": mesh}
    if not mesh or not set(mesh) <= set(SIDES):
        raise ValueError(f"mesh has the keys {list(mesh)}. Use 'left', 'right' or both.")
    for side, part in mesh.items():
        require_side(part, side)
    return {side: _load(mesh[side]) for side in SIDES if side in mesh}


def unknown_mesh(n_vertices: int) -> Any:
    """Stands in where a label file comes without its mesh; enough to extract signals."""
    return InMemoryMesh(np.zeros((n_vertices, 3)), np.zeros((1, 3), np.int32))


def is_known(mesh: Any) -> bool:
    return bool(mesh.faces.any())


def points_of(mesh: Any) -> Array:
    return np.asarray(mesh.coordinates) + (0 if is_known(mesh) else np.nan)


def mesh_graph(mesh: Any) -> Graph:
    if not is_known(mesh):
        raise ValueError(
            "cortical data need their mesh for each hemisphere. Pass mesh=(left, right) (--mesh)."
        )
    return Graph.of_edges(mesh.n_vertices, mesh.faces.ravel(), mesh.faces[:, [1, 2, 0]].ravel())


def side_of(item: Any) -> str | None:
    """What the GIFTI metadata or else the file name say, if they agree with themselves."""
    structure = getattr(item, "meta", {}).get(STRUCTURE, "").removeprefix("Cortex").lower()
    if structure in SIDES:
        return str(structure)
    words = set(re.split(r"[._\s]", Path(files.name_of(item)).name))
    found = [
        side
        for side, initial in zip(SIDES, "LR", strict=True)
        if words & {side, initial, f"hemi-{initial}", f"{initial.lower()}h"}
    ]
    return found[0] if len(found) == 1 else None


def require_side(item: Any, side: str) -> None:
    if side_of(item) not in (None, side):
        raise ValueError(
            f"{files.name_of(item)} is a {side_of(item)} hemisphere, but stands where the {side} "
            "one belongs. Give meshes and files in (left, right) pairs."
        )


def _load(mesh: Any) -> Any:
    if isinstance(mesh, InMemoryMesh):
        return mesh
    name = files.name_of(mesh)
    with files.blaming(f"the mesh {name}"):
        if hasattr(mesh, "darrays") or name.lower().endswith(".gii"):
            loaded = InMemoryMesh(*files.load(mesh).agg_data(("pointset", "triangle")))
        else:
            loaded = load_surf_mesh(mesh)
        if loaded.faces.min() < 0 or loaded.faces.max() >= loaded.n_vertices:
            raise ValueError("its triangles name vertices that it does not have")
    return loaded
