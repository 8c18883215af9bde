"""The XML of a dense CIFTI-2 file.

nibabel makes Python objects for each grayordinate, which takes longer than reading an hour of data.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple
from xml.etree import ElementTree as ET

import numpy as np
import pandas as pd
from nibabel import cifti2

from ..._kernels.compiling import Array
from ..base import Legend, Timing
from ..legends import from_label_elements

_NOT_APPLICABLE = -1  # nibabel's voxel index for a vertex, and its vertex index for a voxel


@dataclass(frozen=True, eq=False)
class Grayordinates:
    """The vertex or voxel that each row of the data stands for."""

    spans: dict[str, tuple[int, int]]  # the start and stop of each structure's rows
    places: Array  # (n_rows,): each row's vertex, or the flat index of its voxel
    nvertices: dict[str, int]  # of each structure that is a mesh
    affine: Array | None  # None without voxels
    volume_shape: tuple[int, ...]  # empty without voxels

    @cached_property
    def structures(self) -> dict[str, slice]:
        """The rows of each structure."""
        return {name: slice(start, stop) for name, (start, stop) in self.spans.items()}

    @cached_property
    def is_voxel(self) -> Array:
        """(n_rows,) booleans."""
        structure_has_voxels = [name not in self.nvertices for name in self.spans]
        return np.repeat(structure_has_voxels, self._structure_sizes())

    def union(self, other: "Grayordinates") -> "Grayordinates":
        """With the cortex first. Their resolutions are not compared."""
        nvertices = other.nvertices | self.nvertices
        names = sorted(dict.fromkeys([*self.spans, *other.spans]), key=lambda s: s not in nvertices)
        places = []
        for name in names:
            parts = [
                each.places[each.structures[name]] for each in (self, other) if name in each.spans
            ]
            places.append(pd.unique(np.concatenate(parts)))
        stops = np.cumsum([len(part) for part in places]).tolist()
        spans = dict(zip(names, pairwise([0, *stops]), strict=True))
        grid = self if self.volume_shape else other
        return Grayordinates(
            spans, np.concatenate(places), nvertices, grid.affine, grid.volume_shape
        )

    def voxels(self, rows: Array | slice) -> Array:
        """The indices, (n_rows, 3), of rows that are voxels."""
        shape = self.volume_shape or (1, 1, 1)
        return np.column_stack(np.unravel_index(self.places[rows], shape))

    @cached_property
    def axis(self) -> cifti2.BrainModelAxis:
        """nibabel's axis for these grayordinates."""
        names = np.repeat(list(self.spans), self._structure_sizes())
        voxels = np.full((len(names), 3), _NOT_APPLICABLE)
        voxels[self.is_voxel] = self.voxels(self.is_voxel)
        vertices = np.where(self.is_voxel, _NOT_APPLICABLE, self.places)

        shape = self.volume_shape or None
        nvertices = dict(self.nvertices)
        return cifti2.BrainModelAxis(names, voxels, vertices, self.affine, shape, nvertices)

    def parcels_axis(self, names: list[str], rows_by_parcel: list[Array]) -> cifti2.ParcelsAxis:
        """nibabel's axis for parcels of these grayordinates."""
        vertices = [self._vertices_by_structure(rows) for rows in rows_by_parcel]
        voxels = [self.voxels(rows[self.is_voxel[rows]]) for rows in rows_by_parcel]

        shape = self.volume_shape or None
        nvertices = dict(self.nvertices)
        return cifti2.ParcelsAxis(names, voxels, vertices, self.affine, shape, nvertices)

    def _structure_sizes(self) -> list[int]:
        return [stop - start for start, stop in self.spans.values()]

    def _vertices_by_structure(self, rows: Array) -> dict[str, Array]:
        vertices = {}
        for structure in self.nvertices:
            start, stop = self.spans[structure]
            rows_on_mesh = rows[(start <= rows) & (rows < stop)]
            if len(rows_on_mesh):
                vertices[structure] = self.places[rows_on_mesh]
        return vertices


class DenseHeader(NamedTuple):
    """What the XML of a dtseries, dscalar or dlabel file says."""

    grayordinates: Grayordinates
    n_maps: int
    timing: Timing | None
    legend: Legend  # of the first map


def parse_header(xml: bytes) -> DenseHeader | None:
    """The header, or None unless it describes maps or a series over grayordinates."""
    root = ET.fromstring(xml.rstrip(b"\0"))
    if not root.get("Version", "").startswith("2"):
        raise ValueError("it is not CIFTI-2; wb_command -file-convert can make it so")

    axes = {axis.get("AppliesToMatrixDimension"): axis for axis in root.iter("MatrixIndicesMap")}
    if axes.keys() != {"0", "1"}:
        return None
    map_axis = axes["0"]
    brain_axis = axes["1"]
    if brain_axis.find("BrainModel") is None:
        return None

    n_maps = _count_maps(map_axis)
    timing = _parse_timing(map_axis)
    legend = from_label_elements(map_axis.iterfind("NamedMap[1]/LabelTable/Label"))
    return DenseHeader(_parse_grayordinates(brain_axis), n_maps, timing, legend)


def _count_maps(axis: ET.Element) -> int:
    """The length of an axis of time points, named maps, parcels or grayordinates."""
    if "SeriesStep" in axis.attrib:
        return int(axis.attrib["NumberOfSeriesPoints"])
    listed = axis.findall("NamedMap") or axis.findall("Parcel")
    if listed:
        return len(listed)
    return sum(int(model.attrib["IndexCount"]) for model in axis.iter("BrainModel"))


def _parse_timing(axis: ET.Element) -> Timing | None:
    if "SeriesStep" not in axis.attrib:
        return None
    scale = 10 ** int(axis.attrib["SeriesExponent"])
    start = scale * float(axis.attrib["SeriesStart"])
    step = scale * float(axis.attrib["SeriesStep"])
    return start, step, axis.attrib["SeriesUnit"].upper()


def _parse_grid(axis: ET.Element) -> tuple[Array | None, tuple[int, ...]]:
    """The affine and the shape of the voxel grid; None and () if there is none."""
    volume = axis.find("Volume")
    if volume is None:
        return None, ()
    shape = tuple(int(length) for length in volume.attrib["VolumeDimensions"].split(","))
    matrix = volume.findtext("TransformationMatrixVoxelIndicesIJKtoXYZ", "")
    affine = np.array(matrix.split(), float).reshape(4, 4)
    return affine, shape


def _parse_grayordinates(axis: ET.Element) -> Grayordinates:
    affine, volume_shape = _parse_grid(axis)

    spans = {}
    nvertices = {}
    places_by_structure = []
    n_rows = 0
    for model in sorted(axis.iter("BrainModel"), key=_first_row):
        structure = model.attrib["BrainStructure"]
        indices = np.array("".join(model.itertext()).split(), int)
        if model.attrib["ModelType"].endswith("VOXELS"):
            voxels = indices.reshape(-1, 3)
            places = np.asarray(np.ravel_multi_index(tuple(voxels.T), volume_shape))
        else:
            nvertices[structure] = int(model.attrib["SurfaceNumberOfVertices"])
            places = np.ravel_multi_index((indices,), (nvertices[structure],))  # checks their range

        stated_count = int(model.attrib["IndexCount"])
        if _first_row(model) != n_rows or stated_count != len(places) or structure in spans:
            raise ValueError(f"its indices for {structure} do not add up")

        spans[structure] = (n_rows, n_rows + len(places))
        places_by_structure.append(places)
        n_rows += len(places)

    has_voxels = len(nvertices) < len(spans)
    if not has_voxels:
        affine = None
        volume_shape = ()
    all_places = np.concatenate(places_by_structure)
    return Grayordinates(spans, all_places, nvertices, affine, volume_shape)


def _first_row(model: ET.Element) -> int:
    return int(model.attrib["IndexOffset"])
