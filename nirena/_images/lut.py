"""The table of parcels, and its forms for other tools."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree as ET

import numpy as np
import pandas as pd

from .._core.coloring import distinct_colors
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._spaces import Space
from .._spaces.base import Legend
from .._spaces.legends import printable
from .tables import read_cells

_FORMULA = re.compile(r"'*[=+\-@]")


def build_lut(space: Space, mask: Array, parcels: Grouping, graph: Graph) -> pd.DataFrame:
    index = np.arange(1, parcels.count + 1)
    x, y, z = parcels.reduce(np.array(space.coordinates(mask).T, float)).round(2)
    return pd.DataFrame(
        {
            "index": index,
            "name": [f"parcel_{i}" for i in index],
            "color": distinct_colors(graph.contract(parcels)),
            "size": parcels.sizes,
            "x": x,
            "y": y,
            "z": z,
        }
    )


def as_text(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return "'" * bool(_FORMULA.match(name)) + printable(name)


def to_tsv(lut: pd.DataFrame) -> bytes:
    names = {column: lut[column].map(as_text) for column in lut if str(column).endswith("name")}
    text = lut.assign(**names).to_csv(sep="\t", index=False, na_rep="n/a", lineterminator="\n")
    return str(text).encode()


def read_lut(path: Path) -> pd.DataFrame | None:
    """A BIDS-style table by label, all of it as text."""
    header, *rows = read_cells(path)[0].items()
    columns = [name.lower() for name in header[1]]
    if not {"index", "name"} <= set(columns):
        warnings.warn(
            f"{path} is not used for names, as its first line has no 'index' and 'name' columns.",
            stacklevel=2,
        )
        return None
    records = {}
    for line, cells in rows:
        record = dict(zip(columns, cells, strict=False))
        label = re.fullmatch(r"(-?\d+)([.,]0+)?", record.get("index", ""))
        if not label or int(label[1]) in records or any(cells[len(columns) :]):
            raise ValueError(
                f"{path}, line {line}: expected {len(columns)} cells with a new whole number as "
                f"the index, not {cells}. Correct that line."
            )
        records[int(label[1])] = {
            key: text[1:] if text.startswith("'") and _FORMULA.match(text) else text
            for key, text in record.items()
        }
    return pd.DataFrame.from_dict(records, orient="index", columns=list(dict.fromkeys(columns)))


def legend_of(table: pd.DataFrame) -> Legend:
    colors = table.get("color", [""] * len(table))
    return {
        index: (name, color.lower() if re.fullmatch("#[0-9a-fA-F]{6}", str(color)) else None)
        for index, name, color in zip(table.index, table["name"].fillna(""), colors, strict=True)
    }


def _lines(lut: pd.DataFrame, first: list[str], line: Callable[..., str]) -> bytes:
    rows = zip(lut["index"], lut["name"].map(printable), lut["color"], strict=True)
    lines = [line(index, name, *bytes.fromhex(color[1:])) for index, name, color in rows]
    return "\n".join([*first, *lines, ""]).encode()


def _unique(names: pd.Series, index: pd.Series) -> pd.Series:
    return names.mask(names.duplicated(keep=False), names + "_" + index.astype(str))


def _freesurfer(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    names = lut["name"].map(printable).str.replace(r"[\s#]+", "_", regex=True)
    lut = lut.assign(name=_unique(names, lut["index"]))
    return _lines(lut, ["0 Unknown 0 0 0 0"], "{} {} {} {} {} 0".format)


def _itksnap(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    lut = lut.assign(name=lut["name"].str.replace('"', "'"))
    return _lines(lut, ['0 0 0 0 0 0 0 "Clear Label"'], '{0} {2} {3} {4} 1 1 1 "{1}"'.format)


def _fsleyes(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    return _lines(lut, [], lambda i, n, *rgb: f"{i} {' '.join(f'{c / 255:.5f}' for c in rgb)} {n}")


def _workbench(lut: pd.DataFrame, space: Space, image: str) -> bytes:
    lut = lut.assign(name=_unique(lut["name"], lut["index"]))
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
