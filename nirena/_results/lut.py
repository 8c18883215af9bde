"""The table of parcels, and its forms for other tools."""

import re
from collections.abc import Callable
from xml.etree import ElementTree as ET

import numpy as np
import pandas as pd

from .._core.coloring import distinct_colors
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._files.numbers import as_number
from .._spaces import Space
from .._spaces.legends import printable, unique

_FORMULA = re.compile(r"'*[=+\-@]")


def build_lut(space: Space, mask: Array, parcels: Grouping) -> pd.DataFrame:
    index = np.arange(1, parcels.count + 1)
    x, y, z = centres(space, mask, parcels)
    return pd.DataFrame(
        {
            "index": index,
            "name": [f"parcel_{i}" for i in index],
            "color": distinct_colors(space.contacts(mask).contract(parcels)),
            "size": parcels.sizes,
            "x": x,
            "y": y,
            "z": z,
        }
    )


def centres(space: Space, mask: Array, parcels: Grouping) -> Array:
    """(3, parcels), in millimetres."""
    sums = [np.bincount(parcels.labels, axis) for axis in space.coordinates(mask).T]
    return np.round(sums * (1 / parcels.sizes), 2)


def as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return "'" * bool(_FORMULA.match(name)) + printable(name)


def to_tsv(lut: pd.DataFrame) -> bytes:
    table = lut.copy()
    for column in table.select_dtypes(exclude="number"):
        is_name = str(column).endswith("name")
        table[column] = table[column].map(as_text if is_name else _as_cell, na_action="ignore")
    table.columns = [as_text(str(column)) for column in table]
    text = table.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")
    return str(text).encode()


def _as_cell(value: object) -> str:
    """Further columns of an atlas's table are kept as text, and may hold negative numbers."""
    text = str(value)
    return text if as_number(text) is not None else as_text(text)


def from_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _lines(lut: pd.DataFrame, first: list[str], line: Callable[..., str]) -> bytes:
    rows = zip(lut["index"], lut["name"].map(printable), lut["color"], strict=True)
    lines = [line(index, name, *bytes.fromhex(color[1:])) for index, name, color in rows]
    return "\n".join([*first, *lines, ""]).encode()


def _freesurfer(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    names = lut["name"].map(printable).str.replace(r"[\s#]+", "_", regex=True)
    lut = lut.assign(name=unique(names, lut["index"]))
    return _lines(lut, ["0 Unknown 0 0 0 0"], "{} {} {} {} {} 0".format)


def _itksnap(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    lut = lut.assign(name=lut["name"].str.replace('"', "'"))
    return _lines(lut, ['0 0 0 0 0 0 0 "Clear Label"'], '{0} {2} {3} {4} 1 1 1 "{1}"'.format)


def _fsleyes(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    return _lines(lut, [], lambda i, n, *rgb: f"{i} {' '.join(f'{c / 255:.5f}' for c in rgb)} {n}")


def _workbench(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    lut = lut.assign(name=unique(lut["name"], lut["index"]))
    return _lines(lut, [], "{1}\n{0} {2} {3} {4} 255".format)


def _fsl(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    atlas = ET.Element("atlas", version="1.0")
    header, data = ET.SubElement(atlas, "header"), ET.SubElement(atlas, "data")
    ET.SubElement(header, "name").text = printable(image)
    ET.SubElement(header, "type").text = "Label"
    images = ET.SubElement(header, "images")
    for tag in "imagefile", "summaryimagefile":
        ET.SubElement(images, tag).text = f"/{image}"
    voxels = space.voxels(lut[["x", "y", "z"]].to_numpy()).astype(str)
    for index, name, (x, y, z) in zip(lut["index"], lut["name"], voxels, strict=True):
        ET.SubElement(data, "label", index=str(index), x=x, y=y, z=z).text = printable(name)
    ET.indent(atlas)
    return bytes(ET.tostring(atlas, encoding="UTF-8", xml_declaration=True))


TABLES = {
    "freesurfer": ("_freesurfer.txt", _freesurfer),
    "itksnap": ("_itksnap.txt", _itksnap),
    "fsleyes": (".lut", _fsleyes),
    "fsl": (".xml", _fsl),
    "workbench": ("_workbench.txt", _workbench),
}
