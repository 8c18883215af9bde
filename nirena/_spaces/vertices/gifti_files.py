"""The values in a GIFTI image, and the bytes and names of new GIFTI files."""

import re

import numpy as np
import pandas as pd
from nibabel import gifti

from ..._arguments.types import ImageSpec
from ..._kernels.compiling import Array
from .. import legends
from ..opening import blaming, is_path, name_of
from .meshes import STRUCTURE, Mesh

# GIFTI's codes for the intent of an array.
_POINTS = 1008
_TRIANGLES = 1009
_NODE_INDEX = 2002

# The place before the first part of a name that BIDS orders after "hemi-".
_PLACE_OF_HEMI = re.compile(
    r"(?=_(space|atlas|seg|scale|den|desc)-|_dseg\.|\.(label|func)\.gii$)", re.IGNORECASE
)


def is_gifti(item: ImageSpec) -> bool:
    """Whether it is a GIFTI image, or a file that opens as one."""
    if is_path(item):
        return name_of(item).lower().endswith((".gii", ".gii.gz", ".annot"))
    return isinstance(item, gifti.GiftiImage)


def values_of(image: gifti.GiftiImage, n_vertices: int) -> Array:
    """The values, (n_vertices, n_volumes). A sparse file has NaN at the vertices that it omits."""
    name = name_of(image)
    node_indices = image.get_arrays_from_intent(_NODE_INDEX)
    geometry = (_POINTS, _TRIANGLES, _NODE_INDEX)
    columns = [array.data for array in image.darrays if array.intent not in geometry]
    if not columns:
        raise ValueError(f"{name} holds no data. If it is a mesh, pass it as mesh=.")

    with blaming(name):
        values = np.column_stack(columns)
        if not node_indices:
            return values

        listed_vertices = node_indices[0].data
        n_rows = max(n_vertices, listed_vertices.max() + 1)
        dense = np.full((n_rows, values.shape[1]), np.nan, np.float32)
        dense[listed_vertices.ravel()] = values
        return dense


def with_hemisphere(name: str, side: str) -> str:
    """The file name with ``hemi-L`` or ``hemi-R`` where BIDS orders it."""
    return _PLACE_OF_HEMI.sub(f"_hemi-{side[0].upper()}", name, count=1)


def label_bytes(side: str, labels: Array, lut: pd.DataFrame) -> bytes:
    """A .label.gii of (n_vertices,) labels. Its table has the background and the labels in use."""
    labels_in_use = {0, *labels.tolist()}
    table = gifti.GiftiLabelTable()
    for label, name, rgba in legends.entries(lut):
        if label in labels_in_use:
            entry = gifti.GiftiLabel(label, *rgba)
            entry.label = name
            table.labels.append(entry)
    return _to_bytes(side, [("label", labels)], table)


def map_bytes(side: str, maps: Array) -> bytes:
    """A .func.gii of maps of (n_vertices, n_maps)."""
    return _to_bytes(side, [("none", column.copy()) for column in maps.T])


def mesh_bytes(side: str, mesh: Mesh) -> bytes:
    """A .surf.gii."""
    points = mesh.coordinates.astype(np.float32)
    triangles = mesh.faces.astype(np.int32)
    return _to_bytes(side, [("pointset", points), ("triangle", triangles)])


def _to_bytes(
    side: str, arrays: list[tuple[str, Array]], table: gifti.GiftiLabelTable | None = None
) -> bytes:
    """A GIFTI file of ``arrays``, each of which comes after its intent."""
    meta = gifti.GiftiMetaData({STRUCTURE: f"Cortex{side.title()}"})
    darrays = [gifti.GiftiDataArray(data, intent, meta=meta) for intent, data in arrays]
    for array in darrays:
        if array.intent != _POINTS:
            array.coordsys = None  # only points have one

    image = gifti.GiftiImage(meta=meta, labeltable=table, darrays=darrays)
    return bytes(image.to_bytes())
