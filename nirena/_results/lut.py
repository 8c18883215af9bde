"""The table of parcels, and its forms for other tools."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree as ET

import numpy as np
import pandas as pd

from .._core.coloring import distinct_colors
from .._core.grouping import Grouping
from .._files.numbers import as_number
from .._kernels.compiling import Array
from .._spaces import Space
from .._spaces.legends import printable, unique_names

_FORMULA = re.compile(r"'*[=+\-@]")


def build_lut(space: Space, mask: Array, parcels: Grouping) -> pd.DataFrame:
    """A row for each parcel: its label from 1, its name, colour, size and centre."""
    index = np.arange(1, parcels.count + 1)
    x, y, z = centres(space, mask, parcels)
    touching_parcels = space.contacts(mask).contract(parcels)
    return pd.DataFrame(
        {
            "index": index,
            "name": [f"parcel_{i}" for i in index],
            "color": distinct_colors(touching_parcels),
            "size": parcels.sizes,
            "x": x,
            "y": y,
            "z": z,
        }
    )


def centres(space: Space, mask: Array, parcels: Grouping) -> Array:
    """The (3, parcels) centres of mass, in millimetres."""
    sums = [np.bincount(parcels.labels, weights=axis) for axis in space.coordinates(mask).T]
    return np.round(sums * (1 / parcels.sizes), 2)


def escape_formula(name: str) -> str:
    """The name, after an apostrophe if a spreadsheet would otherwise run it as a formula."""
    if _FORMULA.match(name):
        return "'" + printable(name)
    return printable(name)


def unescape_formula(text: str) -> str:
    """The text without the apostrophe that ``escape_formula`` adds."""
    if text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    return text


def to_tsv(lut: pd.DataFrame) -> bytes:
    table = lut.copy()
    for column in table.select_dtypes(exclude="number"):
        escape = escape_formula if str(column).endswith("name") else _as_number_or_text
        table[column] = table[column].map(escape, na_action="ignore")
    table.columns = [escape_formula(str(column)) for column in table]

    text = table.to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")
    return str(text).encode()


def _as_number_or_text(value: object) -> str:
    """Further columns of an atlas's table are kept as text, and may hold negative numbers."""
    text = str(value)
    return text if as_number(text) is not None else escape_formula(text)


def _entries(lut: pd.DataFrame) -> Iterator[tuple[int, str, bytes]]:
    """Each parcel's label, printable name, and red, green and blue from 0 to 255."""
    names = lut["name"].map(printable)
    for label, name, color in zip(lut["index"], names, lut["color"], strict=True):
        yield label, name, bytes.fromhex(color[1:])


def _text_file(lines: list[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def _freesurfer_table(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    names = lut["name"].map(printable).str.replace(r"[\s#]+", "_", regex=True)
    lut = lut.assign(name=unique_names(names, lut["index"]))

    lines = ["0 Unknown 0 0 0 0"]
    for label, name, (red, green, blue) in _entries(lut):
        lines.append(f"{label} {name} {red} {green} {blue} 0")
    return _text_file(lines)


def _itksnap_table(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    lut = lut.assign(name=lut["name"].str.replace('"', "'"))

    lines = ['0 0 0 0 0 0 0 "Clear Label"']
    for label, name, (red, green, blue) in _entries(lut):
        lines.append(f'{label} {red} {green} {blue} 1 1 1 "{name}"')
    return _text_file(lines)


def _fsleyes_table(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    lines = []
    for label, name, rgb in _entries(lut):
        color = " ".join(f"{channel / 255:.5f}" for channel in rgb)
        lines.append(f"{label} {color} {name}")
    return _text_file(lines)


def _workbench_table(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    lut = lut.assign(name=unique_names(lut["name"], lut["index"]))

    lines = []
    for label, name, (red, green, blue) in _entries(lut):
        lines.append(name)
        lines.append(f"{label} {red} {green} {blue} 255")
    return _text_file(lines)


def _fsl_table(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    atlas = ET.Element("atlas", version="1.0")

    header = ET.SubElement(atlas, "header")
    ET.SubElement(header, "name").text = printable(image)
    ET.SubElement(header, "type").text = "Label"
    images = ET.SubElement(header, "images")
    for tag in "imagefile", "summaryimagefile":
        ET.SubElement(images, tag).text = f"/{image}"

    data = ET.SubElement(atlas, "data")
    voxels = space.voxels(lut[["x", "y", "z"]].to_numpy()).astype(str)
    for label, name, (x, y, z) in zip(lut["index"], lut["name"], voxels, strict=True):
        ET.SubElement(data, "label", index=str(label), x=x, y=y, z=z).text = printable(name)

    ET.indent(atlas)
    return bytes(ET.tostring(atlas, encoding="UTF-8", xml_declaration=True))


# For each tool, the ending of its file and the function that gives the content.
LUT_FORMATS = {
    "freesurfer": ("_freesurfer.txt", _freesurfer_table),
    "itksnap": ("_itksnap.txt", _itksnap_table),
    "fsleyes": (".lut", _fsleyes_table),
    "fsl": (".xml", _fsl_table),
    "workbench": ("_workbench.txt", _workbench_table),
}
