"""CIFTI-2 grayordinates: cortex on meshes, subcortex on a voxel grid."""

from collections import deque
from functools import partial

import nibabel
import numpy as np
import pandas as pd
from nibabel import cifti2
from nibabel.affines import apply_affine
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from .._arguments.types import Image, ImageSpec
from .._core.graph import Graph
from .._core.kernels import Array
from . import files, legends
from .base import Blocks, Source, Space, Timing
from .grayordinates import Grayordinates, parse
from .meshes import SIDES, Mesh, Meshes, is_known, mesh_graph, points_of, unknown_mesh

_CORTEX = {f"CIFTI_STRUCTURE_CORTEX_{side.upper()}": side for side in SIDES}


class CiftiSpace(Space):
    """The grayordinates of ``models``. ``mesh`` is needed only for the cortex's geometry."""

    kind = "CIFTI"
    label_suffixes, map_suffixes = (".dlabel.nii",), (".dscalar.nii",)

    def __init__(self, models: Grayordinates, timing: Timing | None, mesh: Meshes | None) -> None:
        self.models, self.timing, self.mesh = models, timing, mesh
        self._structures, self._places = models.structures, models.places
        self.shape = self._places.shape
        self.key = str(models.spans), str(models.nvertices), self._places.tobytes()

    @staticmethod
    def open(items: deque[ImageSpec], mesh: Meshes | None) -> Source | None:
        image, name = items[0], files.name_of(items[0])
        with files.blaming(name):
            if isinstance(image, cifti2.Cifti2Image):
                xml, data = image.header.to_xml(), image.dataobj
            elif files.is_path(image) and (found := _load(name)):
                xml, data = found
            else:
                return None
            dense = parse(xml)
        if dense is None or len(data.shape) != 2:
            raise ValueError(f"{name} is not dense CIFTI. Pass a dtseries, dscalar or dlabel.")
        if data.shape != (dense.n_maps, len(dense.grayordinates.places)):
            raise ValueError(f"{name} has data and a header of different shapes. Export it again.")
        items.popleft()
        _, step, unit = dense.timing or (0, 1, "")
        return Source(
            name,
            CiftiSpace(dense.grayordinates, dense.timing, mesh),
            dense.n_maps,
            partial(_read, files.checked(data, name), name),
            files.files_of(data, image),
            has_time_axis=dense.n_maps > 1 or dense.timing is not None,
            legends=(dense.legend,),
            t_r=step if unit == "SECOND" and step != 1 else None,
            rounded_zero=files.rounded_zero(data),
        )

    def _mesh_of(self, structure: str) -> Mesh:
        count = self.models.nvertices[structure]
        mesh = (self.mesh or {}).get(_CORTEX.get(structure, ""), unknown_mesh(count))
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
                points[where] = apply_affine(self.models.affine, self.models.voxels(where))
        return points[mask]

    def structures(self) -> Array:
        numbers = np.empty(self.size, int)
        for number, where in enumerate(self._structures.values()):
            numbers[where] = number
        return numbers

    def on_mesh(self, mask: Array) -> Array:
        return ~self.models.is_voxel[mask]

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

    def image(self, values: Array) -> Image:
        if values.ndim == 2 and self.timing:
            return _image(
                values.T, _series(self.timing, values.shape[1]), self.models.axis, "ConnDenseSeries"
            )
        return self._scalars(values)

    def map_files(self, name: str, values: Array) -> dict[str, bytes]:
        return {name: self._scalars(values).to_bytes()}

    def _scalars(self, values: Array) -> Image:
        maps = np.atleast_2d(values.T)
        names = cifti2.ScalarAxis([f"map {i + 1}" for i in range(len(maps))])
        return _image(maps, names, self.models.axis, "ConnDenseScalar")

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Image:
        table = {index: (name, rgba) for index, name, rgba in legends.entries(lut)}
        maps = cifti2.LabelAxis(["parcels"], [table])
        return _image(labels[None], maps, self.models.axis, "ConnDenseLabel")

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        return {name: self.label_image(labels, lut).to_bytes()}

    def signals_file(
        self, signals: Array, labels: Array, lut: pd.DataFrame, timing: Timing | None
    ) -> bytes:
        names = [name for _, name, _ in legends.entries(lut)][1:]
        order = np.argsort(labels, kind="stable")
        starts, stops = (np.searchsorted(labels[order], lut["index"] + step) for step in (0, 1))
        parcels = self.models.parcels_axis(
            names, [order[a:b] for a, b in zip(starts, stops, strict=True)]
        )
        # As a plain NIfTI-2, since a Cifti2Image spends longer on copying its header.
        xml = cifti2.Cifti2Header.from_axes((_series(timing, len(signals)), parcels)).to_xml()
        image = nibabel.Nifti2Image(signals.astype(np.float32)[None, None, None, None], None)
        image.header.set_intent("ConnParcelSries", name="ConnParcelSries")
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension("cifti", xml))
        return bytes(image.to_bytes())

    def as_hemispheres(self, values: Array) -> dict[str, tuple[Mesh, Array]]:
        cortex = {}
        for structure, side in _CORTEX.items():
            if structure in self._structures and is_known(mesh := self._mesh_of(structure)):
                where = self._structures[structure]
                cortex[side] = mesh, np.zeros(mesh.n_vertices)
                cortex[side][1][self._places[where]] = values[where]
        return cortex

    def as_volume(self, values: Array) -> tuple[Array, Array] | None:
        if not (inside := self.models.is_voxel).any():
            return None
        voxels = np.zeros(self.models.volume_shape, values.dtype)
        voxels.flat[self._places[inside]] = values[inside]
        return voxels, np.asarray(self.models.affine)


def _series(timing: Timing | None, size: int) -> cifti2.SeriesAxis:
    start, step, unit = timing or (0, 1, "SECOND")
    return cifti2.SeriesAxis(start, step, size, unit)


def _image(
    values: Array, first: cifti2.Axis, second: cifti2.Axis, intent: str
) -> cifti2.Cifti2Image:
    image = cifti2.Cifti2Image(values.astype(np.float32), (first, second))
    image.nifti_header.set_intent(intent, name=intent)
    return image


def _load(path: str) -> tuple[bytes, ArrayProxy] | None:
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
            return extension.content, ArrayProxy(path, header).reshape(header.get_data_shape()[4:])
    return None


def _read(data: files.Data, name: str) -> Blocks:
    """On disk each grayordinate's series is contiguous, so volumes cannot be streamed."""
    with files.blaming(name):
        if isinstance(data, ArrayProxy):
            values, slope, inter = np.asarray(data.get_unscaled()), data.slope, data.inter
        else:
            values, slope, inter = data, 1, 0
    step = files.block_length(values.shape[1] * values.itemsize)
    for start in range(0, len(values), step):
        yield files.rescaled(values[start : start + step].T, slope, inter)
