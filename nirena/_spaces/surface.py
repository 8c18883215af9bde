"""Vertices of one or two hemispheres: SurfaceImage, GIFTI and MGH in, GIFTI out."""

from collections import deque
from collections.abc import Mapping
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from nibabel.spatialimages import SpatialImage

from .._arguments.types import Fwhm, Image, ImageSpec, Masker
from .._core.graph import Graph
from .._files.names import stem_of
from .._files.space_names import is_native, space_name_of
from .._kernels.compiling import Array
from . import image_blocks, legends
from .base import Blocks, Legend, Source, Space
from .opening import is_path, load_image, name_of
from .vertices import gifti_files
from .vertices.gifti_files import is_gifti
from .vertices.meshes import (
    SIDES,
    BundledMeshes,
    Mesh,
    Meshes,
    folded_vertices,
    has_geometry,
    load_mesh,
    mesh_graph,
    placeholder_mesh,
    require_side,
    side_of,
    vertex_coordinates,
)
from .voxels.separable import Box

_FLOAT32_BYTES = 4


class SurfaceSpace(Space):
    """The vertices of each hemisphere, left first."""

    mesh: Meshes
    kind = "surface"
    label_suffixes = (".label.gii",)
    map_suffixes = (".func.gii",)

    def __init__(self, mesh: Meshes) -> None:
        self.mesh = mesh
        self._counts = {side: int(hemisphere.n_vertices) for side, hemisphere in mesh.items()}
        self.shape = (sum(self._counts.values()),)
        self.key = tuple(self._counts.items())

    @staticmethod
    def open(items: deque[ImageSpec], mesh: Meshes | None) -> Source | None:
        first = items[0]
        if hasattr(first, "mesh") and hasattr(first, "data"):
            return _open_surface_image(items.popleft())

        if not is_gifti(first):
            # Other formats, such as MGH, hold vertices only if a mesh says so.
            if not mesh:
                return None
            image = load_image(first)
            if not isinstance(image, SpatialImage):
                return None
            _refuse_volume(image, name_of(first))

        sides = list(mesh) if mesh else _sides_at_front(items)
        if isinstance(mesh, BundledMeshes):
            stated = [side_of(load_image(item)) for item in islice(items, 2)]
            if stated[0] and stated != sides:
                sides = [stated[0]]
            mesh = {side: mesh[side] for side in sides}
        if len(items) < len(sides):
            raise ValueError(
                f"{name_of(first)} is one hemisphere of two. Give a (left, right) pair."
            )
        items_by_side = {side: items.popleft() for side in sides}
        return _open_files(items_by_side, mesh)

    def split(self, values: Array) -> dict[str, Array]:
        """The values of each hemisphere, by side."""
        stops = np.cumsum(list(self._counts.values()))
        hemispheres = np.split(values, stops[:-1])
        return dict(zip(self.mesh, hemispheres, strict=True))

    def graph(self, mask: Array, neighborhood: int) -> Graph:
        graphs = [mesh_graph(mesh) for mesh in self.mesh.values()]
        return Graph.side_by_side(graphs).restrict(mask)

    def coordinates(self, mask: Array) -> Array:
        points = [vertex_coordinates(mesh) for mesh in self.mesh.values()]
        return np.concatenate(points)[mask]

    def structures(self) -> Array:
        return np.repeat(np.arange(len(self.mesh)), list(self._counts.values()))

    def sides(self, mask: Array) -> Array:
        signs = [-1 if side == "left" else 1 for side in self.mesh]
        return np.asarray(np.repeat(signs, list(self._counts.values()))[mask])

    def folded(self, mask: Array, sides: Array) -> Array:
        return np.concatenate(list(folded_vertices(self.mesh).values()))[mask]

    def on_mesh(self, mask: Array) -> Array:
        return np.ones(np.count_nonzero(mask), bool)

    def nearest(self, values: Array, source: "SurfaceSpace") -> Array:
        values_by_side = source.split(values)
        hemispheres = []
        for side, n_vertices in self._counts.items():
            if side not in values_by_side:
                hemispheres.append(np.zeros(n_vertices, values.dtype))
            elif len(values_by_side[side]) == n_vertices:
                hemispheres.append(values_by_side[side])
            else:
                raise ValueError(
                    f"meshes of {source._counts} and {self._counts} vertices do not match. "
                    "Resample everything to one mesh."
                )
        return np.concatenate(hemispheres)

    def smooth(self, block: Array, fwhm: Fwhm, box: Box) -> Array:
        from nilearn.image import smooth_img

        # nilearn's work grows with the square of the width.
        length = max(np.ptp(mesh.coordinates, axis=0).max() for mesh in self.mesh.values())
        if not isinstance(fwhm, str) and 0 < length < np.max(np.array(fwhm, float)):
            raise ValueError(
                f"smoothing_fwhm={fwhm} (--smoothing-fwhm) is wider than the mesh, which is "
                f"{length:.0f} mm long. Give the width in millimetres, such as 6."
            )
        smoothed = smooth_img(self.image(block.astype(np.float32)), fwhm)
        return np.concatenate([smoothed.data.parts[side] for side in self.mesh])

    def masker(self, mask: Array, settings: Mapping[str, Any]) -> Masker:
        from nilearn.maskers import SurfaceMasker

        settings = {key: value for key, value in settings.items() if not key.startswith("target")}
        return SurfaceMasker(self.image(mask), reports=False, **settings).fit()

    def image(self, values: Array) -> Image:
        from nilearn.surface import InMemoryMesh, SurfaceImage

        meshes = {}
        for side, mesh in self.mesh.items():
            meshes[side] = InMemoryMesh(mesh.coordinates, mesh.faces)
        return SurfaceImage(meshes, self.split(values))

    def as_hemispheres(self, values: Array) -> dict[str, tuple[Mesh, Array]]:
        values_by_side = self.split(values)
        return {side: (mesh, values_by_side[side]) for side, mesh in self._real_meshes().items()}

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Image:
        return self.image(labels.astype(np.int32))

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        contents = {}
        for side, side_labels in self.split(labels.astype(np.int32)).items():
            contents[self._file_name(name, side)] = gifti_files.label_bytes(side, side_labels, lut)
        return contents | self.mesh_files(name)

    def map_files(self, name: str, values: Array) -> dict[str, bytes]:
        maps = values.reshape(len(values), -1).astype(np.float32)
        contents = {}
        for side, side_maps in self.split(maps).items():
            contents[self._file_name(name, side)] = gifti_files.map_bytes(side, side_maps)
        return contents

    def mesh_files(self, name: str) -> dict[str, bytes]:
        contents = {}
        for side, mesh in self._real_meshes().items():
            stem = stem_of(self._file_name(name, side))
            contents[f"{stem}_mesh.surf.gii"] = gifti_files.mesh_bytes(side, mesh)
        return contents

    def _real_meshes(self) -> Meshes:
        """Those meshes that are not placeholders."""
        return {side: mesh for side, mesh in self.mesh.items() if has_geometry(mesh)}

    def _file_name(self, name: str, side: str) -> str:
        if len(self.mesh) == 1:
            return name
        return gifti_files.with_hemisphere(name, side)


class _HemisphereFile(NamedTuple):
    """What is known of one hemisphere's image once it is open."""

    n_vertices: int
    n_volumes: int
    legend: Legend
    paths: tuple[Path, ...]


def _refuse_volume(image: SpatialImage, name: str) -> None:
    """Surface data in a volume's format have length 1 along at least one of x, y and z."""
    if len(image.shape) >= 3 and min(image.shape[:3]) > 1:
        raise ValueError(
            f"{name} is a volume, but a mesh is in use. Images, mask, atlas and parcels "
            "must all be of one kind."
        )


def _sides_at_front(items: deque[ImageSpec]) -> list[str]:
    """Both sides if ``items`` begins with a (left, right) pair, or else the side of the first."""
    first_side = side_of(load_image(items[0]))
    if len(items) > 1 and is_gifti(items[1]):
        second_side = side_of(load_image(items[1]))
        if (first_side, second_side) == SIDES:
            return list(SIDES)
    return [first_side or "left"]


def _open_surface_image(image: Image) -> Source:
    """The source for one of nilearn's SurfaceImages."""
    sides = [side for side in SIDES if side in image.data.parts]
    hemispheres = [image.data.parts[side] for side in sides]
    meshes = {side: load_mesh(image.mesh.parts[side]) for side in sides}
    vertex_counts = [len(values) for values in hemispheres]
    return Source(
        name=name_of(image),
        space=SurfaceSpace(meshes),
        n_volumes=hemispheres[0].size // vertex_counts[0],
        read=partial(_read_blocks, hemispheres, vertex_counts),
        has_time_axis=hemispheres[0].ndim > 1,
    )


def _open_files(items: dict[str, ImageSpec], meshes: Meshes | None) -> Source:
    """The source for one image or file for each side."""
    hemispheres = {}
    for side, item in items.items():
        mesh = meshes[side] if meshes else None
        hemispheres[side] = _open_hemisphere(item, side, mesh)

    name = " and ".join(name_of(item) for item in items.values())
    volume_counts = {hemisphere.n_volumes for hemisphere in hemispheres.values()}
    if len(volume_counts) > 1:
        raise ValueError(f"{name} differ in their number of volumes. Pair the files of one run.")
    n_volumes = volume_counts.pop()

    vertex_counts = {side: hemisphere.n_vertices for side, hemisphere in hemispheres.items()}
    if not meshes:
        meshes = {side: placeholder_mesh(count) for side, count in vertex_counts.items()}

    paths: list[Path] = []
    for hemisphere in hemispheres.values():
        paths.extend(hemisphere.paths)

    return Source(
        name=name,
        space=SurfaceSpace(meshes),
        n_volumes=n_volumes,
        read=partial(_read_blocks, list(items.values()), list(vertex_counts.values())),
        files=tuple(paths),
        has_time_axis=n_volumes > 1,
        legends=tuple(hemisphere.legend for hemisphere in hemispheres.values()),
    )


def _open_hemisphere(item: ImageSpec, side: str, mesh: Mesh | None) -> _HemisphereFile:
    image = load_image(item)
    require_side(image, side)

    paths: tuple[Path, ...]
    if is_gifti(image):
        n_mesh_vertices = mesh.n_vertices if mesh else 0
        n_vertices, n_volumes = gifti_files.values_of(image, n_mesh_vertices).shape[:2]
        legend = legends.from_gifti(image)
        paths = (Path(item),) if is_path(item) else ()
    else:
        data = image_blocks.data_of(image, name_of(item))
        n_vertices = int(np.prod(data.shape[:3]))
        n_volumes = int(np.prod(data.shape[3:]))
        legend = {}
        paths = image_blocks.files_of(data, image)

    if mesh and n_vertices != mesh.n_vertices:
        advice = "Pass the mesh of these data."
        if is_native(space_name_of(name_of(item))):
            advice += (
                " In their own space, no two subjects share one, nor do sessions that each have "
                "their own anatomy: use one at a time, or a template's space (--space)."
            )
        raise ValueError(
            f"{name_of(item)} has {n_vertices} values in a volume, but the {side} "
            f"mesh has {mesh.n_vertices} vertices. {advice}"
        )
    return _HemisphereFile(n_vertices, n_volumes, legend, paths)


def _read_blocks(items: list[ImageSpec], vertex_counts: list[int]) -> Blocks:
    """Blocks of (n_vertices, n_volumes), from an image, file or array for each hemisphere."""
    hemispheres = []
    for item, n_vertices in zip(items, vertex_counts, strict=True):
        hemispheres.append(_read_hemisphere(item, n_vertices))

    n_volumes = hemispheres[0].shape[1]
    volume_bytes = _FLOAT32_BYTES * sum(len(values) for values in hemispheres)
    length = image_blocks.block_length(volume_bytes)
    for start in range(0, n_volumes, length):
        yield np.concatenate([values[:, start : start + length] for values in hemispheres])


def _read_hemisphere(item: ImageSpec, n_vertices: int) -> Array:
    """All values of an image, file or array, as (n_vertices, n_volumes)."""
    image = load_image(item)
    if is_gifti(image):
        return gifti_files.values_of(image, n_vertices)

    if isinstance(image, SpatialImage):
        name = name_of(image)
        shape = (int(np.prod(image.shape[:3])),)
        blocks = image_blocks.read_blocks(image_blocks.data_of(image, name), shape, name)
        return np.hstack([block.astype(np.float32) for block in blocks])

    return image.reshape(len(image), -1)
