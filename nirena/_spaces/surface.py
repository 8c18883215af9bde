"""Vertices of one or two hemispheres: SurfaceImage, GIFTI and MGH in, GIFTI out."""

import re
from collections import deque
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel import gifti
from nibabel.spatialimages import SpatialImage

from .._arguments.types import Fwhm, Image, ImageSpec, Masker
from .._core.graph import Graph
from .._core.kernels import Array
from .._files.names import stem_of
from . import files, legends
from .base import Blocks, Legend, Source, Space
from .meshes import (
    SIDES,
    STRUCTURE,
    Mesh,
    Meshes,
    is_known,
    load_mesh,
    mesh_graph,
    points_of,
    require_side,
    side_of,
    unknown_mesh,
)
from .separable import Box

_POINTS, _TRIANGLES, _NODE_INDEX = 1008, 1009, 2002  # GIFTI's intents


class SurfaceSpace(Space):
    """The vertices of each hemisphere, left first."""

    mesh: Meshes
    kind = "surface"
    label_suffixes, map_suffixes = (".label.gii",), (".func.gii",)

    def __init__(self, mesh: Meshes) -> None:
        self.mesh = mesh
        self._counts = {side: int(part.n_vertices) for side, part in mesh.items()}
        self.shape = (sum(self._counts.values()),)
        self.key = tuple(self._counts.items())

    @staticmethod
    def open(items: deque[ImageSpec], mesh: Meshes | None) -> Source | None:
        first, name = items[0], files.name_of(items[0])
        if hasattr(first, "mesh") and hasattr(first, "data"):
            items.popleft()
            sides = [side for side in SIDES if side in first.data.parts]
            parts = [first.data.parts[side] for side in sides]
            space = SurfaceSpace({side: load_mesh(first.mesh.parts[side]) for side in sides})
            n_volumes = parts[0].size // len(parts[0])
            return Source(
                name,
                space,
                n_volumes,
                partial(_read, parts, list(map(len, parts))),
                (),
                parts[0].ndim > 1,
            )
        if not _is_gifti(first):
            if not (mesh and isinstance(image := files.load(first), SpatialImage)):
                return None
            if min((*image.shape, 1, 1)[:3]) > 1:
                raise ValueError(
                    f"{name} is a volume, but a mesh is in use. Images, mask, atlas and parcels "
                    "must all be of one kind."
                )
        if mesh:
            sides = list(mesh)
        elif len(items) > 1 and _is_gifti(items[1]) and _sides(first, items[1]) == SIDES:
            sides = list(SIDES)
        else:
            sides = [side_of(files.load(first)) or "left"]
        if len(items) < len(sides):
            raise ValueError(f"{name} is one hemisphere of two. Give a (left, right) pair.")
        return _open_files({side: items.popleft() for side in sides}, mesh)

    def split(self, values: Array) -> dict[str, Array]:
        parts = np.split(values, np.cumsum(list(self._counts.values()))[:-1])
        return dict(zip(self.mesh, parts, strict=True))

    def graph(self, mask: Array, neighborhood: int) -> Graph:
        return Graph.side_by_side([mesh_graph(part) for part in self.mesh.values()]).restrict(mask)

    def coordinates(self, mask: Array) -> Array:
        return np.concatenate([points_of(part) for part in self.mesh.values()])[mask]

    def structures(self) -> Array:
        return np.repeat(np.arange(len(self.mesh)), list(self._counts.values()))

    def on_mesh(self, mask: Array) -> Array:
        return mask[mask]

    def nearest(self, values: Array, source: "SurfaceSpace") -> Array:
        parts = source.split(values)
        if any(len(parts.get(side, range(n))) != n for side, n in self._counts.items()):
            raise ValueError(
                f"meshes of {source._counts} and {self._counts} vertices do not match. "
                "Resample everything to one mesh."
            )
        missing = {side: np.zeros(n, values.dtype) for side, n in self._counts.items()}
        return np.concatenate([parts.get(side, missing[side]) for side in self.mesh])

    def smooth(self, block: Array, fwhm: Fwhm, box: Box) -> Array:
        from nilearn.image import smooth_img

        smoothed = smooth_img(self.image(block.astype(np.float32)), fwhm)
        return np.concatenate([smoothed.data.parts[side] for side in self.mesh])

    def masker(self, mask: Array, settings: Mapping[str, Any]) -> Masker:
        from nilearn.maskers import SurfaceMasker

        settings = {key: value for key, value in settings.items() if not key.startswith("target")}
        return SurfaceMasker(self.image(mask), reports=False, **settings).fit()

    def image(self, values: Array) -> Image:
        from nilearn.surface import InMemoryMesh, SurfaceImage

        meshes = {side: InMemoryMesh(m.coordinates, m.faces) for side, m in self.mesh.items()}
        return SurfaceImage(meshes, self.split(values))

    def as_hemispheres(self, values: Array) -> dict[str, tuple[Mesh, Array]]:
        parts = self.split(values)
        return {side: (mesh, parts[side]) for side, mesh in self.mesh.items() if is_known(mesh)}

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Image:
        return self.image(labels.astype(np.int32))

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        contents = {}
        for side, part in self.split(labels.astype(np.int32)).items():
            table, used = gifti.GiftiLabelTable(), set(part.tolist())
            for index, text, rgba in legends.entries(lut):
                if index and index not in used:
                    continue
                table.labels.append(gifti.GiftiLabel(index, *rgba))
                table.labels[-1].label = text
            contents[self._named(name, side)] = _gifti(side, [("label", part)], table)
        return contents | self.mesh_files(name)

    def map_files(self, name: str, values: Array) -> dict[str, bytes]:
        parts = self.split(values.reshape(len(values), -1).astype(np.float32))
        return {
            self._named(name, side): _gifti(side, [("none", each.copy()) for each in part.T])
            for side, part in parts.items()
        }

    def mesh_files(self, name: str) -> dict[str, bytes]:
        return {
            f"{stem_of(self._named(name, side))}_mesh.surf.gii": _gifti(
                side,
                [
                    ("pointset", mesh.coordinates.astype("f4")),
                    ("triangle", mesh.faces.astype("i4")),
                ],
            )
            for side, mesh in self.mesh.items()
            if is_known(mesh)
        }

    def _named(self, name: str, side: str) -> str:
        return name if len(self.mesh) == 1 else _with_hemisphere(name, side)


def _sides(*items: ImageSpec) -> tuple[str | None, ...]:
    return tuple(side_of(files.load(item)) for item in items)


def _is_gifti(item: ImageSpec) -> bool:
    if files.is_path(item):
        return files.name_of(item).lower().endswith((".gii", ".gii.gz", ".annot"))
    return isinstance(item, gifti.GiftiImage)


def _open_files(items: dict[str, ImageSpec], mesh: Meshes | None) -> Source:
    shapes, tables, paths = {}, list[Legend](), list[Path]()
    for side, item in items.items():
        image = files.load(item)
        require_side(image, side)
        if _is_gifti(image):
            shapes[side] = _gifti_values(image, mesh[side].n_vertices if mesh else 0).shape
            tables.append(legends.from_gifti(image))
            paths += [Path(item)] if files.is_path(item) else []
        else:
            data = files.data_of(image, files.name_of(item))
            shapes[side] = int(np.prod(data.shape[:3])), int(np.prod(data.shape[3:]))
            tables.append({})
            paths += files.files_of(data, image)
        if mesh and shapes[side][0] != mesh[side].n_vertices:
            raise ValueError(
                f"{files.name_of(item)} has {shapes[side][0]} values in a volume, but the {side} "
                f"mesh has {mesh[side].n_vertices} vertices. Pass the mesh of these data."
            )
    name = " and ".join(map(files.name_of, items.values()))
    n_volumes, *others = {shape[1] for shape in shapes.values()}
    if others:
        raise ValueError(f"{name} differ in their number of volumes. Pair the files of one run.")
    space = SurfaceSpace(mesh or {side: unknown_mesh(shape[0]) for side, shape in shapes.items()})
    read = partial(_read, list(items.values()), [shape[0] for shape in shapes.values()])
    return Source(name, space, n_volumes, read, tuple(paths), n_volumes > 1, tuple(tables))


def _gifti_values(image: gifti.GiftiImage, n_vertices: int) -> Array:
    """(vertices, volumes). A sparse file lists its vertices, and the others are missing."""
    nodes = image.get_arrays_from_intent(_NODE_INDEX)
    arrays = [
        array.data
        for array in image.darrays
        if array.intent not in (_POINTS, _TRIANGLES, _NODE_INDEX)
    ]
    if not arrays:
        raise ValueError(
            f"{files.name_of(image)} holds no data. If it is a mesh, pass it as mesh=."
        )
    with files.blaming(files.name_of(image)):
        values = np.column_stack(arrays)
        if not nodes:
            return values
        dense = np.full((max(n_vertices, nodes[0].data.max() + 1), values.shape[1]), np.nan, "f4")
        dense[nodes[0].data.ravel()] = values
        return dense


def _read(parts: list[ImageSpec], lengths: list[int]) -> Blocks:
    hemispheres = []
    for part, length in zip(map(files.load, parts), lengths, strict=True):
        if isinstance(part, SpatialImage):
            shape = (int(np.prod(part.shape[:3])),)
            blocks = files.read_blocks(
                files.data_of(part, files.name_of(part)), shape, files.name_of(part)
            )
            part = np.hstack([block.astype(np.float32) for block in blocks])
        hemispheres.append(
            _gifti_values(part, length) if _is_gifti(part) else part.reshape(len(part), -1)
        )
    step = files.block_length(4 * sum(map(len, hemispheres)))
    for start in range(0, hemispheres[0].shape[1], step):
        yield np.concatenate([values[:, start : start + step] for values in hemispheres])


def _with_hemisphere(name: str, side: str) -> str:
    """Insert ``hemi-L`` or ``hemi-R`` where BIDS orders it."""
    later = r"(?=_(space|atlas|seg|scale|den|desc)-|_dseg\.|\.(label|func)\.gii$)"
    return re.sub(later, f"_hemi-{side[0].upper()}", name, count=1, flags=re.IGNORECASE)


def _gifti(
    side: str, arrays: list[tuple[str, Array]], table: gifti.GiftiLabelTable | None = None
) -> bytes:
    meta = gifti.GiftiMetaData({STRUCTURE: f"Cortex{side.title()}"})
    darrays = [gifti.GiftiDataArray(data, intent, meta=meta) for intent, data in arrays]
    for array in darrays:
        if array.intent != _POINTS:
            array.coordsys = None  # only points have one
    return bytes(gifti.GiftiImage(meta=meta, labeltable=table, darrays=darrays).to_bytes())
