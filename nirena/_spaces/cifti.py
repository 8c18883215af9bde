"""CIFTI-2 grayordinates: cortex on meshes, subcortex on a voxel grid."""

from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import nibabel
import numpy as np
import pandas as pd
from nibabel import cifti2
from nibabel.affines import apply_affine
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from .._core.graph import Graph
from .._core.kernels import Array
from . import files, legends, rendering
from .base import Source, Space
from .meshes import SIDES, Meshes, is_known, mesh_graph, points_of, unknown_mesh
from .volume import VolumeSpace

_CORTEX = {f"CIFTI_STRUCTURE_CORTEX_{side.upper()}": side for side in SIDES}


class _OnDisk(NamedTuple):
    """What is needed of a Cifti2Image, whose constructor copies the header for a second."""

    dataobj: Any
    header: Any
    file_map: dict[str, Any]


class CiftiSpace(Space):
    kind = "CIFTI"
    label_suffixes = (".dlabel.nii",)

    def __init__(self, models: Any, series: Any, mesh: Meshes | None) -> None:
        self.models, self.mesh = models, mesh
        self.shape = (len(models),)
        if isinstance(series, cifti2.SeriesAxis):
            self.timing = series.start, series.step, series.unit
        self._structures = {str(name): where for name, where, _ in models.iter_structures()}
        self._places = models.vertex.astype(np.int64)  # a vertex, or a flat index of a voxel
        if (inside := models.volume_mask).any():
            self._places[inside] = np.ravel_multi_index(models.voxel[inside].T, models.volume_shape)
        self.key = str(self._structures), str(models.nvertices), self._places.tobytes()

    @staticmethod
    def open(items: deque[Any], mesh: Meshes | None) -> Source | None:
        image, name = items[0], files.name_of(items[0])
        with files.blaming(name):
            image = _load(name) if files.is_path(image) else image
            if not isinstance(image, cifti2.Cifti2Image | _OnDisk):
                return None
            maps, models = image.header.get_axis(0), image.header.get_axis(1)
        if not isinstance(models, cifti2.BrainModelAxis) or len(image.dataobj.shape) != 2:
            raise ValueError(f"{name} is not dense CIFTI. Pass a dtseries, dscalar or dlabel.")
        if image.dataobj.shape != (len(maps), len(models)):
            raise ValueError(f"{name} has data and a header of different shapes. Export it again.")
        items.popleft()
        data, table = files.data_of(image, name), maps.label[0] if hasattr(maps, "label") else {}
        return Source(
            name,
            CiftiSpace(models, maps, mesh),
            len(maps),
            partial(_read, data, name),
            files.files_of(data, image),
            has_time_axis=len(maps) > 1 or isinstance(maps, cifti2.SeriesAxis),
            legend={key: (text, legends.hex_color(rgba)) for key, (text, rgba) in table.items()},
        )

    def _mesh_of(self, structure: str) -> Any:
        count = self.models.nvertices[structure]
        mesh = (self.mesh or {}).get(_CORTEX.get(structure), unknown_mesh(count))
        if mesh.n_vertices != count:
            raise ValueError(
                f"the {_CORTEX[structure]} mesh has {mesh.n_vertices} vertices, but the CIFTI "
                f"data lie on one of {count}. Pass the meshes of these data."
            )
        return mesh

    def graph(self, mask: Array, neighborhood: int) -> Graph:
        parts = []
        for structure, where in self._structures.items():
            places = self._places[where][mask[where]]
            if structure in self.models.nvertices:
                inside = np.zeros(self.models.nvertices[structure], bool)
                inside[places] = True
                graph = mesh_graph(self._mesh_of(structure)).restrict(inside)
            else:
                inside = np.zeros(self.models.volume_shape, bool)
                inside.flat[places] = True
                graph = Graph.of_lattice(inside, neighborhood)
            order = np.argsort(places)  # files list voxels in any order
            parts.append(Graph.of_edges(len(places), order[graph.heads], order[graph.tails]))
        return Graph.side_by_side(parts)

    def coordinates(self, mask: Array) -> Array:
        points = np.empty((self.size, 3))
        for structure, where in self._structures.items():
            if structure in self.models.nvertices:
                points[where] = points_of(self._mesh_of(structure))[self._places[where]]
            else:
                points[where] = apply_affine(self.models.affine, self.models.voxel[where])
        return points[mask]

    def nearest(self, values: Array, source: "CiftiSpace") -> Array:
        here, there = self.models, source.models
        grids = here.affine is None or there.affine is None or (
            here.volume_shape == there.volume_shape and np.allclose(here.affine, there.affine)
        )  # fmt: skip
        if not grids or any(there.nvertices.get(s, n) != n for s, n in here.nvertices.items()):
            raise ValueError("the grayordinates differ in resolution. Use wb_command to resample.")
        result = np.zeros(self.size, values.dtype)
        for structure in self._structures.keys() & source._structures.keys():
            mine, theirs = self._structures[structure], source._structures[structure]
            shared = np.intersect1d(self._places[mine], source._places[theirs], return_indices=True)
            result[mine][shared[1]] = values[theirs][shared[2]]
        return result

    def image(self, values: Array) -> Any:
        if values.ndim == 2 and self.timing:
            return _image(
                values.T, _series(self.timing, values.shape[1]), self.models, "ConnDenseSeries"
            )
        maps = np.atleast_2d(values.T)
        names = cifti2.ScalarAxis([f"map {i + 1}" for i in range(len(maps))])
        return _image(maps, names, self.models, "ConnDenseScalar")

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Any:
        table = {index: (name, rgba) for index, name, rgba in legends.entries(lut)}
        maps = cifti2.LabelAxis(["parcels"], [table])
        return _image(labels[None], maps, self.models, "ConnDenseLabel")

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        return {name: self.label_image(labels, lut).to_bytes()}

    def signals_file(self, signals: Array, labels: Array, lut: pd.DataFrame, timing: Any) -> bytes:
        named = [(name, self.models[labels == i]) for i, name, _ in legends.entries(lut) if i]
        parcels = cifti2.ParcelsAxis.from_brain_models(named)
        image = _image(signals, _series(timing, len(signals)), parcels, "ConnParcelSries")
        return bytes(image.to_bytes())

    def show(self, values: Array, axes: Any, style: dict[str, Any], **options: Any) -> list[Any]:
        """The cortex, or the subcortex where no mesh is known."""
        cortex = {}
        for structure, side in _CORTEX.items():
            if structure in self._structures and is_known(mesh := self._mesh_of(structure)):
                where = self._structures[structure]
                cortex[side] = mesh, np.zeros(mesh.n_vertices)
                cortex[side][1][self._places[where]] = values[where]
        if cortex or not (inside := self.models.volume_mask).any():
            return rendering.show_hemispheres(cortex, axes, style, **options)
        volume = VolumeSpace(self.models.volume_shape, self.models.affine)
        voxels = np.zeros(volume.shape)
        voxels.flat[self._places[inside]] = values[inside]
        return volume.show(voxels, axes, style, **options)


def _series(timing: Any, size: int) -> Any:
    start, step, unit = timing or (0, 1, "SECOND")
    return cifti2.SeriesAxis(start, step, size, unit)


def _image(values: Array, first: Any, second: Any, intent: str) -> Any:
    image = cifti2.Cifti2Image(values.astype(np.float32), (first, second))
    image.nifti_header.set_intent(intent, name=intent)
    return image


def _load(path: str) -> Any:
    """None unless it is CIFTI. ``nibabel.load`` refuses the all-zero pixdim of real HCP files."""
    if not path.lower().endswith((".nii", ".nii.gz")):
        return None
    with ImageOpener(path) as file:
        if not nibabel.Nifti2Header.may_contain_header(file.read(540)):
            return None
        file.seek(0)
        header = nibabel.Nifti2Header.from_fileobj(file, check=False)
    for extension in header.extensions:
        if isinstance(extension, cifti2.Cifti2Extension):
            data = ArrayProxy(path, header).reshape(header.get_data_shape()[4:])
            return _OnDisk(data, extension.get_content(), {})
    return None


def _read(data: Any, name: str) -> Iterator[Array]:
    """On disk each grayordinate's series is contiguous, so volumes cannot be streamed."""
    with files.blaming(name):
        if isinstance(data, ArrayProxy):
            values, slope, inter = np.asarray(data.get_unscaled()), data.slope, data.inter
        else:
            values, slope, inter = data, 1, 0
    step = files.block_length(values.shape[1] * values.itemsize)
    for start in range(0, len(values), step):
        yield files.rescaled(values[start : start + step].T, slope, inter)
