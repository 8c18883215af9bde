"""FreeSurfer's .annot, as the GIFTI label image that says the same."""

import re

import numpy as np
from nibabel import freesurfer, gifti

from .._arguments.types import FilePath

_BACKGROUND = re.compile(r"unknown|\?\?\?|medial.?wall|^background", re.IGNORECASE)


def read_annotation(path: FilePath) -> gifti.GiftiImage:
    """A region's label is its row in the colour table, or one more if row 0 is a region."""
    codes, colors, raw_names = freesurfer.read_annot(path, orig_ids=True)
    names = [bytes(name).decode(errors="replace") for name in raw_names]
    first = 0 if _BACKGROUND.search(names[0]) else 1
    labels, table = np.zeros(len(codes), np.int32), gifti.GiftiLabelTable()
    # A table may skip rows, which have no name and no colour.
    rows = np.arange(len(colors)) if len(colors) == len(names) else np.flatnonzero(colors[:, 4])
    for row, name in zip(rows[-len(names) :].tolist()[::-1], names[::-1], strict=False):
        if not _BACKGROUND.search(name):
            labels[codes == colors[row, 4]] = first + row
            table.labels.append(gifti.GiftiLabel(first + row, *colors[row, :3] / 255, 1))
            table.labels[-1].label = name
    return gifti.GiftiImage(labeltable=table, darrays=[gifti.GiftiDataArray(labels, "label")])
