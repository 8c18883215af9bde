"""Vertices of one or two hemispheres: SurfaceImage, GIFTI and MGH in, GIFTI out."""

import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel import gifti
from nibabel.spatialimages import SpatialImage
from nilearn.image import smooth_img
from nilearn.maskers import SurfaceMasker
from nilearn.surface import SurfaceImage

from .._core.graph import Graph
from .._core.kernels import Array
from . import files, legends, rendering
from .base import Legend, Source, Space
from .meshes import (
    SIDES,
    STRUCTURE,
    Meshes,
    is_known,
    mesh_graph,
    points_of,
    require_side,
    side_of,
    unknown_mesh,
)


class SurfaceSpace(Space):
    kind = "surface"
    label_suffixes = (".label.gii",)

    def __init__(self, mesh: Meshes) -> None:
        self.mesh = mesh
        self._counts = {side: int(part.n_vertices) for side, part in mesh.items()}
        self.shape = (sum(self._counts.values()),)
        self.key = tuple(self._counts.items())

    @staticmethod
    def open(items: deque[Any], mesh: Meshes | None) -> Source | None:
        first, name = items[0], files.name_of(items[0])
        if isinstance(first, SurfaceImage):
            items.popleft()
            sides = [side for side in SIDES if side in first.data.parts]
            parts = [first.data.parts[side] for side in sides]
            space = SurfaceSpace({side: first.mesh.parts[side] for side in sides})
            n_volumes = parts[0].size // len(parts[0])
            return Source(name, space, n_volumes, partial(_read, parts), (), parts[0].ndim > 1)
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
        elif len(items) > 1 and (side_of(first), side_of(items[1])) == SIDES:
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

    def nearest(self, values: Array, source: "SurfaceSpace") -> Array:
        parts = source.split(values)
        if any(len(parts.get(side, range(n))) != n for side, n in self._counts.items()):
            raise ValueError(
                f"meshes of {source._counts} and {self._counts} vertices do not match. "
                "Resample everything to one mesh."
            )
        missing = {side: np.zeros(n, values.dtype) for side, n in self._counts.items()}
        return np.concatenate([parts.get(side, missing[side]) for side in self.mesh])

    def smooth(self, block: Array, fwhm: Any) -> Array:
        smoothed = smooth_img(self.image(block.astype(np.float32)), fwhm)
        return np.concatenate([smoothed.data.parts[side] for side in self.mesh])

    def masker(self, mask: Array, settings: dict[str, Any]) -> Any:
        settings = {key: value for key, value in settings.items() if not key.startswith("target")}
        return SurfaceMasker(self.image(mask), reports=False, **settings).fit()

    def image(self, values: Array) -> Any:
        return SurfaceImage(self.mesh, self.split(values))

    def show(self, values: Array, axes: Any, style: dict[str, Any], **options: Any) -> list[Any]:
        parts = {side: (self.mesh[side], part) for side, part in self.split(values).items()}
        return rendering.show_hemispheres(parts, axes, style, **options)

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Any:
        return self.image(labels.astype(np.int32))

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        contents = {}
        for side, part in self.split(labels.astype(np.int32)).items():
            own = name if len(self.mesh) == 1 else _with_hemisphere(name, side)
            table = gifti.GiftiLabelTable()
            for index, text, rgba in legends.entries(lut[lut["index"].isin(part)]):
                table.labels.append(gifti.GiftiLabel(index, *rgba))
                table.labels[-1].label = text
            contents[own] = _gifti(side, {"label": part}, table)
            # Smoothing and inverse_transform need the mesh again after loading.
            if is_known(mesh := self.mesh[side]):
                points, faces = mesh.coordinates.astype(np.float32), mesh.faces.astype(np.int32)
                stem = own[: -len(".label.gii")]
                contents[f"{stem}_mesh.surf.gii"] = _gifti(
                    side, {"pointset": points, "triangle": faces}
                )
        return contents


def _is_gifti(item: Any) -> bool:
    if files.is_path(item):
        return files.name_of(item).lower().endswith((".gii", ".gii.gz"))
    return isinstance(item, gifti.GiftiImage)


def _open_files(items: dict[str, Any], mesh: Meshes | None) -> Source:
    shapes, legend, paths, shift = {}, Legend(), list[Path](), 0
    for side, item in items.items():
        image = files.load(item)
        require_side(image, side)
        if _is_gifti(image):
            shapes[side] = _gifti_values(image).shape
            own = {e.key: (e.label, legends.hex_color(e.rgba)) for e in image.labeltable.labels}
            # Hemispheres that number different regions alike are numbered one after the other.
            if any(key and own[key][0] != legend[key][0] for key in own.keys() & legend.keys()):
                shift = max(legend)
            legend |= {key and key + shift: entry for key, entry in own.items()}
            paths += [Path(item)] if files.is_path(item) else []
        else:
            data = files.data_of(image, files.name_of(item))
            shapes[side] = int(np.prod(data.shape[:3])), int(np.prod(data.shape[3:]))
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
    read = partial(_read, list(items.values()), shift)
    return Source(name, space, n_volumes, read, tuple(paths), n_volumes > 1, legend)


def _gifti_values(image: Any) -> Array:
    arrays = [array.data for array in image.darrays if array.intent not in (1008, 1009)]
    if not arrays:
        raise ValueError(
            f"{files.name_of(image)} holds no data. If it is a mesh, pass it as mesh=."
        )
    with files.blaming(files.name_of(image)):
        return np.column_stack(arrays)


def _read(parts: list[Any], shift: int = 0) -> Iterator[Array]:
    """``shift`` is added to the labels of the last part."""
    hemispheres = []
    for part in map(files.load, parts):
        if isinstance(part, SpatialImage):
            shape = (int(np.prod(part.shape[:3])),)
            blocks = files.read_blocks(part.dataobj, shape, files.name_of(part))
            part = np.hstack([block.astype(np.float32) for block in blocks])
        hemispheres.append(_gifti_values(part) if _is_gifti(part) else part.reshape(len(part), -1))
    if shift:
        hemispheres[-1] = hemispheres[-1] + shift * (hemispheres[-1] != 0)
    step = files.block_length(4 * sum(map(len, hemispheres)))
    for start in range(0, hemispheres[0].shape[1], step):
        yield np.concatenate([values[:, start : start + step] for values in hemispheres])


def _with_hemisphere(name: str, side: str) -> str:
    """Insert ``hemi-L`` or ``hemi-R`` where BIDS orders it."""
    later = r"(?=_(space|atlas|seg|scale|den|desc)-|_dseg\.|\.label\.gii$)"
    return re.sub(later, f"_hemi-{side[0].upper()}", name, count=1, flags=re.IGNORECASE)


def _gifti(side: str, arrays: dict[str, Array], table: Any = None) -> bytes:
    meta = gifti.GiftiMetaData({STRUCTURE: f"Cortex{side.title()}"})
    darrays = [gifti.GiftiDataArray(data, intent, meta=meta) for intent, data in arrays.items()]
    for array in darrays:
        if array.intent != 1008:
            array.coordsys = None  # only points have one
    return bytes(gifti.GiftiImage(meta=meta, labeltable=table, darrays=darrays).to_bytes())
