"""Read FreeSurfer's .annot files as GIFTI label images."""

import re

import numpy as np
from nibabel import freesurfer, gifti

from ..._arguments.types import FilePath

_BACKGROUND = re.compile(r"unknown|\?\?\?|medial.?wall|^background", re.IGNORECASE)


def read_annotation(path: FilePath) -> gifti.GiftiImage:
    """The label image. A region's label is its row in the colour table, +1 if row 0 is a region."""
    vertex_codes, color_table, raw_names = freesurfer.read_annot(path, orig_ids=True)
    names = [bytes(name).decode(errors="replace") for name in raw_names]
    colors = color_table[:, :3]
    region_codes = color_table[:, 4]
    first_label = 0 if _BACKGROUND.search(names[0]) else 1

    if len(color_table) == len(names):
        rows = list(range(len(names)))
    else:  # the table skips rows, which have no name and no colour
        rows = np.flatnonzero(region_codes).tolist()

    labels = np.zeros(len(vertex_codes), np.int32)
    label_table = gifti.GiftiLabelTable()
    # Backwards, so that of two regions with one code the first gets the vertices.
    for row, name in zip(reversed(rows), reversed(names), strict=False):
        if _BACKGROUND.search(name):
            continue
        label = first_label + row
        labels[vertex_codes == region_codes[row]] = label

        red, green, blue = colors[row] / 255
        entry = gifti.GiftiLabel(label, red, green, blue, alpha=1)
        entry.label = name
        label_table.labels.append(entry)

    return gifti.GiftiImage(labeltable=label_table, darrays=[gifti.GiftiDataArray(labels, "label")])
