"""The XML of a dense CIFTI-2 file.

nibabel makes Python objects for each grayordinate, which takes longer than reading an hour of data.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from xml.etree import ElementTree as ET

import numpy as np
from nibabel import cifti2

from .._core.kernels import Array
from .base import Legend, Timing
from .legends import labels_in


@dataclass(frozen=True, eq=False)
class Grayordinates:
    """What each row of the data stands for."""

    spans: dict[str, tuple[int, int]]  # the rows of each structure
    places: Array  # each row's vertex, or the flat index of its voxel
    nvertices: dict[str, int]  # of each structure that is a mesh
    affine: Array | None
    volume_shape: tuple[int, ...]

    @cached_property
    def structures(self) -> dict[str, slice]:
        return {name: slice(*span) for name, span in self.spans.items()}

    @cached_property
    def is_voxel(self) -> Array:
        counts = [stop - start for start, stop in self.spans.values()]
        return np.repeat([name not in self.nvertices for name in self.spans], counts)

    def voxels(self, rows: Array | slice) -> Array:
        places = self.places[rows]
        return np.column_stack(np.unravel_index(places, self.volume_shape or (1, 1, 1)))

    @cached_property
    def axis(self) -> cifti2.BrainModelAxis:
        names = np.repeat(list(self.spans), [stop - start for start, stop in self.spans.values()])
        voxels = np.full((len(names), 3), -1)
        voxels[self.is_voxel] = self.voxels(self.is_voxel)
        vertices = np.where(self.is_voxel, -1, self.places)
        grid = self.affine, self.volume_shape or None
        return cifti2.BrainModelAxis(names, voxels, vertices, *grid, dict(self.nvertices))

    def parcels_axis(self, names: list[str], members: list[Array]) -> cifti2.ParcelsAxis:
        """``members`` has the rows of each parcel."""
        meshes, vertices = {name: self.spans[name] for name in self.nvertices}, []
        for rows in members:
            parts = {name: rows[(a <= rows) & (rows < b)] for name, (a, b) in meshes.items()}
            vertices.append({name: self.places[part] for name, part in parts.items() if len(part)})
        voxels = [self.voxels(rows[self.is_voxel[rows]]) for rows in members]
        grid = self.affine, self.volume_shape or None
        return cifti2.ParcelsAxis(names, voxels, vertices, *grid, dict(self.nvertices))


class Dense(NamedTuple):
    """A file's header."""

    grayordinates: Grayordinates
    n_maps: int
    timing: Timing | None
    legend: Legend  # of the first map


def parse(xml: bytes) -> Dense | None:
    """None unless it has maps or a series over grayordinates."""
    root = ET.fromstring(xml.rstrip(b"\0"))
    if not root.get("Version", "").startswith("2"):
        raise ValueError("it is not CIFTI-2; wb_command -file-convert can make it so")
    axes = {each.get("AppliesToMatrixDimension"): each for each in root.iter("MatrixIndicesMap")}
    if axes.keys() != {"0", "1"} or axes["1"].find("BrainModel") is None:
        return None
    maps, timing = axes["0"], None
    count = len(maps.findall("NamedMap")) or len(maps.findall("Parcel"))
    count = count or sum(int(each.attrib["IndexCount"]) for each in maps.iter("BrainModel"))
    if "SeriesStep" in maps.attrib:
        count, scale = (
            int(maps.attrib["NumberOfSeriesPoints"]),
            10 ** int(maps.attrib["SeriesExponent"]),
        )
        start, step = (scale * float(maps.attrib[f"Series{key}"]) for key in ("Start", "Step"))
        timing = start, step, maps.attrib["SeriesUnit"].upper()
    legend = labels_in(maps.iterfind("NamedMap[1]/LabelTable/Label"))
    return Dense(_grayordinates(axes["1"]), count, timing, legend)


def _grayordinates(axis: ET.Element) -> Grayordinates:
    affine, shape = None, tuple[int, ...]()
    if (volume := axis.find("Volume")) is not None:
        shape = tuple(map(int, volume.attrib["VolumeDimensions"].split(",")))
        matrix = volume.findtext("TransformationMatrixVoxelIndicesIJKtoXYZ", "")
        affine = np.array(matrix.split(), float).reshape(4, 4)
    spans, nvertices, places, end = {}, {}, [], 0
    for model in sorted(axis.iter("BrainModel"), key=lambda each: int(each.attrib["IndexOffset"])):
        name, numbers = (
            model.attrib["BrainStructure"],
            np.array("".join(model.itertext()).split(), int),
        )
        if model.attrib["ModelType"].endswith("VOXELS"):
            numbers = np.ravel_multi_index(tuple(numbers.reshape(-1, 3).T), shape)
        else:
            nvertices[name] = int(model.attrib["SurfaceNumberOfVertices"])
            numbers = np.ravel_multi_index((numbers,), (nvertices[name],))  # checks their range
        listed = int(model.attrib["IndexOffset"]), int(model.attrib["IndexCount"])
        if listed != (end, len(numbers)) or name in spans:
            raise ValueError(f"its indices for {name} do not add up")
        spans[name], end = (end, end + len(numbers)), end + len(numbers)
        places.append(numbers)
    has_voxels = len(nvertices) < len(spans)
    return Grayordinates(
        spans, np.concatenate(places), nvertices, affine if has_voxels else None, shape * has_voxels
    )
