"""Names and colours, as label files embed them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from xml.etree import ElementTree as ET

import pandas as pd
from nibabel import GiftiImage

from .base import Legend

RGBA = tuple[float, float, float, float]


def entries(lut: pd.DataFrame) -> Iterator[tuple[int, str, RGBA]]:
    """Label, name and colour from 0 to 1, starting with Workbench's entry for no label."""
    yield 0, "???", (0.0, 0.0, 0.0, 0.0)
    names = unique(lut["name"].map(printable), lut["index"])
    for index, name, color in zip(lut["index"], names, lut["color"], strict=True):
        red, green, blue = (channel / 255 for channel in bytes.fromhex(color[1:]))
        yield int(index), name, (red, green, blue, 1.0)


def unique(names: pd.Series, index: pd.Series) -> pd.Series:
    """Other programs merge regions of one name, or refuse them. Such names get their label."""
    while (clash := names.duplicated(keep=False) | (names == "???")).any():
        names = names.mask(clash, names + "_" + index.astype(str))
    return names


def from_gifti(image: GiftiImage) -> Legend:
    entries = image.labeltable.labels
    return {e.key: (getattr(e, "label", "") or "", hex_color(e.rgba)) for e in entries}


def printable(name: str) -> str:
    """Control characters cannot stand in XML, and would break a line of a table."""
    return re.sub("[\x00-\x1f\x7f\x85\u2028\u2029\ufffe\uffff]+", " ", name)


def hex_color(rgb: Sequence[Any]) -> str | None:
    if any(channel is None for channel in rgb[:3]):
        return None
    return "#" + bytes(min(255, max(0, round(255 * float(c)))) for c in rgb[:3]).hex()


def to_caret_xml(lut: pd.DataFrame) -> bytes:
    """The NIfTI extension that makes Workbench treat a volume as labels."""
    root = ET.Element("CaretExtension")
    volume = ET.SubElement(root, "VolumeInformation", Index="0")
    table = ET.SubElement(volume, "LabelTable")
    for index, name, rgba in entries(lut):
        color = {
            k: f"{v:.6g}" for k, v in zip(("Red", "Green", "Blue", "Alpha"), rgba, strict=True)
        }
        ET.SubElement(table, "Label", {"Key": str(index), **color}).text = name
    ET.SubElement(volume, "VolumeType").text = "Label"
    return bytes(ET.tostring(root, encoding="UTF-8", xml_declaration=True))


def from_caret_xml(content: bytes) -> Legend:
    try:
        return labels_in(
            ET.fromstring(content.rstrip(b"\0")).iterfind("VolumeInformation[1]/*/Label")
        )
    except (ET.ParseError, LookupError, ValueError, OverflowError):
        return {}  # the voxels do not depend on it


def labels_in(labels: Iterable[ET.Element]) -> Legend:
    """From the Label elements of Workbench's XML."""
    return {
        int(label.attrib["Key"]): (
            (label.text or "").strip(),
            hex_color([label.get(key) for key in ("Red", "Green", "Blue")]),
        )
        for label in labels
    }
