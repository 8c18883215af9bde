"""Cortical meshes, and which hemisphere a file belongs to."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments.types import ImageSpec, OneMesh
from ..._core.graph import Graph
from ..._kernels.compiling import Array
from ..opening import blaming, is_path, load_image, name_of

SIDES = ("left", "right")
STRUCTURE = "AnatomicalStructurePrimary"  # the key of GIFTI's metadata that names the hemisphere
_WORDS_FOR_SIDE = {"left": {"left", "L", "hemi-L", "lh"}, "right": {"right", "R", "hemi-R", "rh"}}
_CORRESPONDING = 0.05  # of the length of a hemisphere
BUNDLED = "fsaverage5"  # the mesh that nilearn ships


@dataclass(frozen=True, eq=False)
class Mesh:
    """One hemisphere."""

    coordinates: Array  # (n_vertices, 3), in millimetres
    faces: Array  # (n_triangles, 3), indices of vertices

    @property
    def n_vertices(self) -> int:
        return len(self.coordinates)


Meshes = dict[str, Mesh]  # by side, left first


class BundledMeshes(Meshes):
    """Both sides of a template, of which the data may need only one."""


def load_meshes(mesh: Any) -> Meshes | None:
    """The meshes by side, from one mesh, a (left, right) pair, a dict by side or a PolyMesh."""
    if mesh is None:
        return None
    if isinstance(mesh, str) and mesh.startswith("fsaverage") and not Path(mesh).suffix:
        return _bundled(mesh)

    by_side = _by_side(mesh)
    if not by_side or not set(by_side) <= set(SIDES):
        raise ValueError(f"mesh has the keys {list(by_side)}. Use 'left', 'right' or both.")

    hemispheres = {side: _opened_if_gifti(hemisphere) for side, hemisphere in by_side.items()}
    for side, hemisphere in hemispheres.items():
        require_side(hemisphere, side)
    return {side: load_mesh(hemispheres[side]) for side in SIDES if side in hemispheres}


def load_mesh(mesh: OneMesh) -> Mesh:
    """One hemisphere, from GIFTI or from anything that nilearn takes for a mesh."""
    if hasattr(mesh, "faces") and hasattr(mesh, "coordinates"):
        return Mesh(np.asarray(mesh.coordinates), np.asarray(mesh.faces))

    name = name_of(mesh)
    with blaming(f"the mesh {name}"):
        if hasattr(mesh, "darrays") or name.lower().endswith(".gii"):
            arrays = load_image(mesh).agg_data(("pointset", "triangle"))
            loaded = Mesh(*arrays)
        else:
            from nilearn.surface import load_surf_mesh

            loaded = load_mesh(load_surf_mesh(mesh))

        if loaded.faces.min() < 0 or loaded.faces.max() >= loaded.n_vertices:
            raise ValueError("its triangles name vertices that it does not have")
    return loaded


def placeholder_mesh(n_vertices: int) -> Mesh:
    """A mesh without geometry, for a file that comes without its own; enough to extract signals."""
    return Mesh(np.zeros((n_vertices, 3)), np.zeros((1, 3), np.int32))


def has_geometry(mesh: Mesh) -> bool:
    """False for a placeholder."""
    return bool(mesh.faces.any())


def vertex_coordinates(mesh: Mesh) -> Array:
    """(n_vertices, 3) in millimetres; NaN for a placeholder."""
    shift = 0 if has_geometry(mesh) else np.nan
    return np.asarray(mesh.coordinates) + shift


def folded_vertices(meshes: Meshes) -> dict[str, Array]:
    """The vertices of both hemispheres, with the left ones mirrored onto the right.

    Where equal numbers lie close, as on fs_LR, vertices correspond and get the very same place.
    """
    left, right = (vertex_coordinates(meshes[side]) for side in SIDES)
    left = (left - left.mean(axis=0)) * [-1, 1, 1] + right.mean(axis=0)
    if len(left) == len(right):
        typical_gap = np.median(np.linalg.norm(left - right, axis=1))
        if typical_gap < _CORRESPONDING * np.ptp(right, axis=0).max():
            left = right
    return {"left": left, "right": right}


def mesh_graph(mesh: Mesh) -> Graph:
    """The graph of the triangles' edges."""
    if not has_geometry(mesh):
        raise ValueError(
            "cortical data need their mesh for each hemisphere. Pass mesh=(left, right) (--mesh)."
        )
    corners = mesh.faces.ravel()
    next_corners = mesh.faces[:, [1, 2, 0]].ravel()
    return Graph.of_edges(mesh.n_vertices, corners, next_corners)


def side_of(item: ImageSpec) -> str | None:
    """The hemisphere that GIFTI metadata or else the file name state; None if that is unclear."""
    return _side_in_metadata(item) or _side_in_name(name_of(item))


def require_side(item: ImageSpec, side: str) -> None:
    stated_side = side_of(item)
    if stated_side not in (None, side):
        raise ValueError(
            f"{name_of(item)} is a {stated_side} hemisphere, but stands where the {side} "
            "one belongs. Give meshes, atlases and data in (left, right) pairs: an atlas of one "
            "hemisphere takes data of that one alone."
        )


@cache
def _bundled(name: str) -> Meshes:
    if name != BUNDLED:
        raise ValueError(
            f"only mesh={BUNDLED!r} comes with nilearn. For {name}, pass the files of its "
            "surfaces; nilearn's fetch_surf_fsaverage downloads them."
        )
    from nilearn.datasets import load_fsaverage

    parts = load_fsaverage(BUNDLED)["pial"].parts
    return BundledMeshes({side: load_mesh(parts[side]) for side in SIDES})


def _by_side(mesh: Any) -> dict[str, OneMesh]:
    """The hemispheres in a ``mesh`` argument. A single one that names no side is the left."""
    if hasattr(mesh, "parts") and not is_path(mesh):  # a PolyMesh
        return mesh.parts
    if isinstance(mesh, dict):
        return mesh

    is_pair = isinstance(mesh, list | tuple) and len(mesh) == 2
    if is_pair and not isinstance(mesh[0], np.ndarray):  # which would be (coordinates, faces)
        pair = zip(SIDES, mesh, strict=True)
        return {side: hemisphere for side, hemisphere in pair if hemisphere is not None}

    hemisphere = _opened_if_gifti(mesh)
    side = side_of(hemisphere) or "left"
    return {side: hemisphere}


def _opened_if_gifti(mesh: OneMesh) -> OneMesh:
    """A GIFTI file as an image, whose metadata know the side better than its name."""
    if is_path(mesh) and name_of(mesh).lower().endswith(".gii"):
        return load_image(mesh)
    return mesh


def _side_in_metadata(item: ImageSpec) -> str | None:
    first_arrays = getattr(item, "darrays", [])[:2]
    for holder in [item, *first_arrays]:
        structure: str = getattr(holder, "meta", {}).get(STRUCTURE, "")
        side = structure.removeprefix("Cortex").lower()
        if side in SIDES:
            return side
    return None


def _side_in_name(name: str) -> str | None:
    words = set(re.split(r"[._\s]", Path(name).name))
    sides = [side for side in SIDES if words & _WORDS_FOR_SIDE[side]]
    return sides[0] if len(sides) == 1 else None
