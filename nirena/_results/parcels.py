"""Parcels on a space, with their table."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._arguments.settings import Cleaning
from .._arguments.types import Image
from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._reading.reader import Reader
from .._spaces import Space
from .atlases.opening import Atlas
from .lut import build_lut
from .provenance import Provenance

_NUMBER_COLUMNS = "parent", "region", "share", "partner", "old_index"


@dataclass(frozen=True)
class Parcels:
    """``groups`` partitions the reader's sites; group j is row j of the table."""

    reader: Reader
    groups: Grouping
    lut: pd.DataFrame
    provenance: Provenance = field(default_factory=Provenance)
    groups_before: Array | None = None  # for adapted parcels, each feature's group in the atlas

    @staticmethod
    def of_atlas(atlas: Atlas, cleaning: Cleaning) -> "Parcels":
        mask = atlas.labels != 0
        labels, rows = np.unique(atlas.labels[mask], return_inverse=True)
        groups = Grouping(rows)
        lut = _described(build_lut(atlas.space, mask, groups), labels, atlas)
        provenance = Provenance(
            loaded_from=atlas.name,
            had_confounds=atlas.sidecar.confounds,
            space_name=atlas.space_name,
            steps=atlas.steps,
        )
        return Parcels(Reader(atlas.space, np.flatnonzero(mask), cleaning), groups, lut, provenance)

    @property
    def space(self) -> Space:
        return self.reader.space

    @property
    def name(self) -> str:
        """What to call them in a message."""
        return self.provenance.loaded_from or "an earlier parcellation"

    def paint(self, values: Array) -> Array:
        """(parcels,) or (volumes, parcels) as values on the space, 0 in the background."""
        return self.reader.scatter(self.groups.expand(values))

    def labels(self) -> Array:
        """Each site's label, on the space."""
        return self.paint(self.lut["index"].to_numpy(np.int32))

    @cached_property
    def labels_img(self) -> Image:
        """On first use: a CIFTI header takes as long to build as the parcels."""
        return self.reader.space.label_image(self.labels(), self.lut)

    @cached_property
    def mask_img(self) -> Image:
        return self.reader.mask_img()

    def with_warnings(self, warnings: Iterable[str]) -> "Parcels":
        """With these added to the warnings that a report repeats."""
        combined = tuple(dict.fromkeys([*self.provenance.warnings, *warnings]))
        return replace(self, provenance=replace(self.provenance, warnings=combined))


def _described(lut: pd.DataFrame, labels: Array, atlas: Atlas) -> pd.DataFrame:
    """The table with the atlas's own labels, names, colours and further columns."""
    names, colors = [], []
    for label, default_color in zip(labels, lut["color"], strict=True):
        name, color = atlas.legend.get(label, ("", None))
        names.append(name or f"parcel_{label}")
        colors.append(color or default_color)
    lut = lut.assign(index=labels.astype(int), name=names, color=colors)
    if atlas.table is None:
        return lut

    table = atlas.table.reindex(labels).reset_index(drop=True)
    for column in table.columns.difference(["", "index", "name", "color", "size"], sort=False):
        texts = table[column]
        numbers = pd.to_numeric(texts, errors="coerce")
        if column in ("x", "y", "z"):  # for CIFTI, known only with the meshes
            lut[column] = lut[column].fillna(numbers)
        elif column in _NUMBER_COLUMNS and numbers.notna().all():
            lut[column] = numbers
        elif column in ("region_name", "hemisphere"):
            lut[column] = texts.mask(texts == "n/a")
        else:
            lut[column] = texts
    return lut
