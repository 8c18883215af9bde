"""Names and colours, as label files embed them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from xml.etree import ElementTree as ET

import pandas as pd
from nibabel import GiftiImage

from .base import Legend

RGBA = tuple[float, float, float, float]  # from 0 to 1

_UNLABELLED = "???"  # Workbench's name for label 0
_CHANNELS = "Red", "Green", "Blue", "Alpha"
_CONTROL_CHARACTERS = re.compile("[\x00-\x1f\x7f\x85\u2028\u2029\ufffe\uffff]+")


def entries(lut: pd.DataFrame) -> Iterator[tuple[int, str, RGBA]]:
    """Each region's label, name and colour, starting with Workbench's entry for no label."""
    yield 0, _UNLABELLED, (0.0, 0.0, 0.0, 0.0)

    for label, name, color in zip(lut["index"], region_names(lut), lut["color"], strict=True):
        red, green, blue = bytes.fromhex(color[1:])
        yield int(label), name, (red / 255, green / 255, blue / 255, 1.0)


def region_names(lut: pd.DataFrame) -> list[str]:
    """The names of the regions, in a form that a label file can hold."""
    return list(unique_names(lut["name"].map(printable), lut["index"]))


def unique_names(names: pd.Series, index: pd.Series) -> pd.Series:
    """The names, with the label from ``index`` appended to those that occur twice.

    Other programs merge regions of one name, or refuse them.
    """
    while True:
        clashes = names.duplicated(keep=False) | (names == _UNLABELLED)
        if not clashes.any():
            return names
        names = names.mask(clashes, names + "_" + index.astype(str))


def printable(name: str) -> str:
    """The name with spaces for control characters, which would break XML or a table's line."""
    return _CONTROL_CHARACTERS.sub(" ", name)


def from_gifti(image: GiftiImage) -> Legend:
    legend = {}
    for entry in image.labeltable.labels:
        name = getattr(entry, "label", "") or ""
        legend[entry.key] = (name, _hex_color(entry.rgba[:3]))
    return legend


def to_caret_xml(lut: pd.DataFrame) -> bytes:
    """The NIfTI extension that makes Workbench treat a volume as labels."""
    root = ET.Element("CaretExtension")
    volume = ET.SubElement(root, "VolumeInformation", Index="0")

    table = ET.SubElement(volume, "LabelTable")
    for label, name, rgba in entries(lut):
        element = ET.SubElement(table, "Label", Key=str(label))
        for channel, intensity in zip(_CHANNELS, rgba, strict=True):
            element.set(channel, f"{intensity:.6g}")
        element.text = name

    ET.SubElement(volume, "VolumeType").text = "Label"
    return bytes(ET.tostring(root, encoding="UTF-8", xml_declaration=True))


def from_caret_xml(content: bytes) -> Legend:
    """The legend in Workbench's NIfTI extension. It is empty if that is damaged."""
    try:
        root = ET.fromstring(content.rstrip(b"\0"))
        return from_label_elements(root.iterfind("VolumeInformation[1]/*/Label"))
    except (ET.ParseError, LookupError, ValueError, OverflowError):
        return {}  # the voxels do not depend on it


def from_label_elements(elements: Iterable[ET.Element]) -> Legend:
    """The legend in the Label elements of Workbench's XML."""
    legend = {}
    for element in elements:
        label = int(element.attrib["Key"])
        name = (element.text or "").strip()
        rgb = [element.get(channel) for channel in _CHANNELS[:3]]
        legend[label] = (name, _hex_color(rgb))
    return legend


def _hex_color(rgb: Sequence[Any]) -> str | None:
    """The colour as "#rrggbb", from three channels between 0 and 1. None if one is missing."""
    if any(channel is None for channel in rgb):
        return None
    levels = [round(255 * float(channel)) for channel in rgb]
    clipped = [min(255, max(0, level)) for level in levels]
    return "#" + bytes(clipped).hex()
