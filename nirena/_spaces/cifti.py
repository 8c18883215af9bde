"""CIFTI-2 grayordinates: cortex on meshes, subcortex on a voxel grid."""

import re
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
from .._arguments.warning_log import warn
from .._core.graph import Graph
from .._kernels.compiling import Array
from . import image_blocks, legends
from .base import Alignment, Blocks, Source, Space, Timing
from .cifti_files.xml import Grayordinates, parse_header
from .opening import blaming, is_path, name_of
from .vertices.meshes import (
    SIDES,
    Mesh,
    Meshes,
    folded_vertices,
    has_geometry,
    mesh_graph,
    placeholder_mesh,
    vertex_coordinates,
)
from .vertices.placement import placed_in_mni
from .volume import VolumeSpace

_SIDE_OF_CORTEX = {f"CIFTI_STRUCTURE_CORTEX_{side.upper()}": side for side in SIDES}
_SIGNS = {"LEFT": -1, "RIGHT": 1}
_FAR = 1e4  # millimetres
_NIFTI2_HEADER_BYTES = 540
_N_UNUSED_AXES = 4  # CIFTI's matrix comes after NIfTI's x, y, z and time, each of length 1


class CiftiSpace(Space):
    """The grayordinates of ``models``. ``mesh`` is needed only for the cortex's geometry."""

    kind = "CIFTI"
    label_suffixes = (".dlabel.nii",)
    map_suffixes = (".dscalar.nii",)

    def __init__(self, models: Grayordinates, timing: Timing | None, mesh: Meshes | None) -> None:
        self.models = models
        self.timing = timing
        self.mesh = mesh

        self._structures = models.structures
        self._places = models.places
        self.shape = self._places.shape
        self.key = (str(models.spans), str(models.nvertices), self._places.tobytes())

    @staticmethod
    def open(items: deque[ImageSpec], mesh: Meshes | None) -> Source | None:
        item = items[0]
        name = name_of(item)
        with blaming(name):
            contents = _xml_and_data(item)
            if contents is None:
                return None
            xml, data = contents
            header = parse_header(xml)

        if header is None or len(data.shape) != 2:
            raise ValueError(f"{name} is not dense CIFTI. Pass a dtseries, dscalar or dlabel.")
        if data.shape != (header.n_maps, len(header.grayordinates.places)):
            raise ValueError(f"{name} has data and a header of different shapes. Export it again.")

        items.popleft()
        image_blocks.check_data(data, name)
        return Source(
            name=name,
            space=CiftiSpace(header.grayordinates, header.timing, mesh),
            n_volumes=header.n_maps,
            read=partial(_read_blocks, data, name),
            files=image_blocks.files_of(data, item),
            has_time_axis=header.n_maps > 1 or header.timing is not None,
            legends=(header.legend,),
            t_r=_stated_t_r(header.timing),
            rounded_zero=image_blocks.rounded_zero(data),
        )

    def graph(self, mask: Array, neighborhood: int) -> Graph:
        graphs = []
        for structure, rows in self._structures.items():
            places = self._places[rows][mask[rows]]
            graphs.append(self._structure_graph(structure, places, neighborhood))
        return Graph.side_by_side(graphs)

    def coordinates(self, mask: Array) -> Array:
        vertices = self._vertices()
        points = np.empty((self.size, 3))
        for structure, rows in self._structures.items():
            if structure in vertices:
                points[rows] = vertices[structure][self._places[rows]]
            else:
                points[rows] = apply_affine(self.models.affine, self.models.voxels(rows))
        return points[mask]

    def structures(self) -> Array:
        numbers = np.empty(self.size, int)
        for number, rows in enumerate(self._structures.values()):
            numbers[rows] = number
        return numbers

    def sides(self, mask: Array) -> Array:
        """By the structure's name. Only one that has no side, as the brain stem, goes by x."""
        sides = np.zeros(self.size, int)
        for structure, rows in self._structures.items():
            if structure not in self.models.nvertices:
                x = apply_affine(self.models.affine, self.models.voxels(rows))[:, 0]
                sides[rows] = np.sign(x.round(3))
            sides[rows] = _SIGNS.get(structure.rpartition("_")[2], sides[rows])
        return np.asarray(sides[mask])

    def folded(self, mask: Array, sides: Array) -> Array:
        """A fourth axis sets the pairs of structures far apart."""
        points = np.zeros((self.size, 4))
        points[mask, :3] = self.coordinates(mask)
        points[mask, 0] *= sides
        pairs = [re.sub("_(LEFT|RIGHT)$", "", structure) for structure in self._structures]
        for pair, rows in zip(pairs, self._structures.values(), strict=True):
            points[rows, 3] = _FAR * pairs.index(pair)
        if _SIDE_OF_CORTEX.keys() <= self._structures.keys():
            vertices = folded_vertices({s: self._mesh_of(c) for c, s in _SIDE_OF_CORTEX.items()})
            for cortex, side in _SIDE_OF_CORTEX.items():
                rows = self._structures[cortex]
                points[rows, :3] = vertices[side][self._places[rows]]
        return np.asarray(points[mask])

    def alignment(self) -> Alignment:
        """MNI if its voxels lie on such a grid, as those of standard grayordinates do."""
        if not self.models.is_voxel.any():
            return "template"
        grid = VolumeSpace(self.models.volume_shape, np.asarray(self.models.affine))
        return "MNI" if grid.alignment() == "MNI" else "template"

    def covering(self, other: "CiftiSpace", mask: Array) -> Space:
        return CiftiSpace(self.models.union(other.models), None, self.mesh or other.mesh)

    def on_mesh(self, mask: Array) -> Array:
        return ~self.models.is_voxel[mask]

    def nearest(self, values: Array, source: "CiftiSpace") -> Array:
        if not _have_same_resolution(self.models, source.models):
            raise ValueError("the grayordinates differ in resolution. Use wb_command to resample.")

        resampled = np.zeros(self.size, values.dtype)
        for structure in self._structures.keys() & source._structures.keys():
            rows = self._structures[structure]
            source_rows = source._structures[structure]
            _, shared_here, shared_in_source = np.intersect1d(
                self._places[rows], source._places[source_rows], return_indices=True
            )
            resampled[rows][shared_here] = values[source_rows][shared_in_source]
        return resampled

    def image(self, values: Array) -> Image:
        if values.ndim == 2 and self.timing:
            time_axis = _series_axis(self.timing, values.shape[1])
            return self._dense_image(values.T, time_axis, "ConnDenseSeries")
        return self._scalar_image(values)

    def map_files(self, name: str, values: Array) -> dict[str, bytes]:
        return {name: self._scalar_image(values).to_bytes()}

    def label_image(self, labels: Array, lut: pd.DataFrame) -> Image:
        table = {label: (name, rgba) for label, name, rgba in legends.entries(lut)}
        label_axis = cifti2.LabelAxis(["parcels"], [table])
        return self._dense_image(labels[np.newaxis], label_axis, "ConnDenseLabel")

    def label_files(self, name: str, labels: Array, lut: pd.DataFrame) -> dict[str, bytes]:
        return {name: self.label_image(labels, lut).to_bytes()}

    def signals_file(
        self, signals: Array, labels: Array, lut: pd.DataFrame, timing: Timing | None
    ) -> bytes:
        rows_by_parcel = _rows_by_parcel(labels, lut["index"])
        parcels_axis = self.models.parcels_axis(legends.region_names(lut), rows_by_parcel)
        time_axis = _series_axis(timing, len(signals))
        xml = cifti2.Cifti2Header.from_axes((time_axis, parcels_axis)).to_xml()

        # As a plain NIfTI-2, since a Cifti2Image spends longer on copying its header.
        matrix = np.expand_dims(signals.astype(np.float32), tuple(range(_N_UNUSED_AXES)))
        image = nibabel.Nifti2Image(matrix, affine=None)
        image.header.set_intent("ConnParcelSries", name="ConnParcelSries")
        image.header.extensions.append(nibabel.nifti1.Nifti1Extension("cifti", xml))
        return bytes(image.to_bytes())

    def as_hemispheres(self, values: Array) -> dict[str, tuple[Mesh, Array]]:
        hemispheres = {}
        for structure, side in _SIDE_OF_CORTEX.items():
            if structure not in self._structures:
                continue
            mesh = self._mesh_of(structure)
            if not has_geometry(mesh):
                continue

            rows = self._structures[structure]
            vertex_values = np.zeros(mesh.n_vertices)
            vertex_values[self._places[rows]] = values[rows]
            hemispheres[side] = (mesh, vertex_values)
        return hemispheres

    def as_volume(self, values: Array) -> tuple[Array, Array] | None:
        is_voxel = self.models.is_voxel
        if not is_voxel.any():
            return None
        volume = np.zeros(self.models.volume_shape, values.dtype)
        volume.flat[self._places[is_voxel]] = values[is_voxel]
        return volume, np.asarray(self.models.affine)

    def _vertices(self) -> dict[str, Array]:
        """The coordinates of each structure's mesh, in the frame of the voxels."""
        meshed = self.models.nvertices.keys() & self._structures.keys()
        vertices = {name: vertex_coordinates(self._mesh_of(name)) for name in meshed}
        if not (_SIDE_OF_CORTEX.keys() <= meshed and self.alignment() == "MNI"):
            return vertices
        placed = placed_in_mni(*(vertices[cortex] for cortex in _SIDE_OF_CORTEX))
        if placed is None:
            return vertices

        *hemispheres, move = placed
        warn(
            f"the meshes lie {move:.0f} mm from the MNI space of the CIFTI voxels, as a subject's "
            "own do, which keep their T1w coordinates. For the parcels' centres they were shifted "
            "and turned into place, so cortical x, y and z are only roughly MNI coordinates. For "
            "exact ones, pass a template's midthickness surfaces (--mesh)."
        )
        return vertices | dict(zip(_SIDE_OF_CORTEX, hemispheres, strict=True))

    def _mesh_of(self, structure: str) -> Mesh:
        """The user's mesh for a structure of vertices, or else a placeholder."""
        n_vertices = self.models.nvertices[structure]
        side = _SIDE_OF_CORTEX.get(structure)
        if not self.mesh or side is None or side not in self.mesh:
            return placeholder_mesh(n_vertices)

        mesh = self.mesh[side]
        if mesh.n_vertices != n_vertices:
            raise ValueError(
                f"the {side} mesh has {mesh.n_vertices} vertices, but the CIFTI "
                f"data lie on one of {n_vertices}. Pass the meshes of these data."
            )
        return mesh

    def _structure_graph(self, structure: str, places: Array, neighborhood: int) -> Graph:
        """The graph of these vertices or voxels of one structure, numbered as in ``places``."""
        if structure in self.models.nvertices:
            inside = np.zeros(self.models.nvertices[structure], bool)
            inside[places] = True
            graph = mesh_graph(self._mesh_of(structure)).restrict(inside)
        else:
            inside = np.zeros(self.models.volume_shape, bool)
            inside.flat[places] = True
            graph = Graph.of_lattice(inside, neighborhood)

        order = np.argsort(places)  # files list voxels in any order
        return Graph.of_edges(len(places), order[graph.heads], order[graph.tails])

    def _scalar_image(self, values: Array) -> Image:
        maps = np.atleast_2d(values.T)
        scalar_axis = cifti2.ScalarAxis([f"map {i + 1}" for i in range(len(maps))])
        return self._dense_image(maps, scalar_axis, "ConnDenseScalar")

    def _dense_image(self, maps: Array, map_axis: cifti2.Axis, intent: str) -> cifti2.Cifti2Image:
        """An image of ``maps``, which has the shape (n_maps, n_grayordinates)."""
        image = cifti2.Cifti2Image(maps.astype(np.float32), (map_axis, self.models.axis))
        image.nifti_header.set_intent(intent, name=intent)
        return image


def _have_same_resolution(first: Grayordinates, second: Grayordinates) -> bool:
    """Whether the meshes and the voxel grid agree, as far as both have them."""
    for structure in first.nvertices.keys() & second.nvertices.keys():
        if first.nvertices[structure] != second.nvertices[structure]:
            return False
    if first.affine is None or second.affine is None:
        return True
    return first.volume_shape == second.volume_shape and np.allclose(first.affine, second.affine)


def _rows_by_parcel(labels: Array, parcel_labels: pd.Series) -> list[Array]:
    """For each of ``parcel_labels``, the indices at which ``labels`` has it."""
    order = np.argsort(labels, kind="stable")
    sorted_labels = labels[order]
    starts = np.searchsorted(sorted_labels, parcel_labels)
    stops = np.searchsorted(sorted_labels, parcel_labels + 1)
    return [order[start:stop] for start, stop in zip(starts, stops, strict=True)]


def _stated_t_r(timing: Timing | None) -> float | None:
    """The repetition time in seconds. None for a step of 1, which programs write by default."""
    if timing is None:
        return None
    _, step, unit = timing
    return step if unit == "SECOND" and step != 1 else None


def _series_axis(timing: Timing | None, n_volumes: int) -> cifti2.SeriesAxis:
    start, step, unit = timing or (0, 1, "SECOND")
    return cifti2.SeriesAxis(start, step, n_volumes, unit)


def _xml_and_data(item: ImageSpec) -> tuple[bytes, image_blocks.Data] | None:
    """The XML and the matrix of a CIFTI image or file; None for anything else."""
    if isinstance(item, cifti2.Cifti2Image):
        return item.header.to_xml(), item.dataobj
    path = name_of(item)
    if not is_path(item) or not path.lower().endswith((".nii", ".nii.gz")):
        return None

    # nibabel.load refuses the all-zero pixdim of real HCP files.
    with ImageOpener(path) as file:
        if not nibabel.Nifti2Header.may_contain_header(file.read(_NIFTI2_HEADER_BYTES)):
            return None
        file.seek(0)
        header = nibabel.Nifti2Header.from_fileobj(file, check=False)

    for extension in header.extensions:
        if isinstance(extension, cifti2.Cifti2Extension):
            matrix_shape = header.get_data_shape()[_N_UNUSED_AXES:]
            return extension.content, ArrayProxy(path, header).reshape(matrix_shape)
    return None


def _read_blocks(data: image_blocks.Data, name: str) -> Blocks:
    """Blocks of (n_grayordinates, n_volumes).

    On disk each grayordinate's series is contiguous, so volumes cannot be streamed.
    """
    if isinstance(data, ArrayProxy):
        with blaming(name):
            stored = np.asarray(data.get_unscaled())
        slope = data.slope
        intercept = data.inter
    else:
        stored = data
        slope = 1
        intercept = 0

    n_volumes, n_grayordinates = stored.shape
    # Half a block fills less fresh memory, and still takes a few cache lines of each series.
    length = image_blocks.block_length(2 * n_grayordinates * stored.itemsize)
    for start in range(0, n_volumes, length):
        yield image_blocks.rescaled(stored[start : start + length].T, slope, intercept)
