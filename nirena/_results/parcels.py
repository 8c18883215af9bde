"""Parcels on a space, and what is known of their making."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from .._arguments.settings import Cleaning
from .._arguments.types import Image
from .._core.grouping import Grouping
from .._core.kernels import Array
from .._reading.reader import Reader
from .._spaces import Space
from .atlases import Atlas
from .lut import build_lut


@dataclass(frozen=True)
class Parcels:
    """``groups`` partitions the reader's sites; group j is row j of the table."""

    reader: Reader
    groups: Grouping
    lut: pd.DataFrame

    @staticmethod
    def of_atlas(atlas: Atlas, cleaning: Cleaning) -> "Parcels":
        space, mask = atlas.space, atlas.labels != 0
        index, inverse = np.unique(atlas.labels[mask], return_inverse=True)
        groups = Grouping(inverse)
        lut = build_lut(space, mask, groups)
        known = [atlas.legend.get(label, ("", None)) for label in index]
        lut["index"] = index.astype(int)
        lut["name"] = [name or f"parcel_{i}" for (name, _), i in zip(known, index, strict=True)]
        lut["color"] = [own or new for (_, own), new in zip(known, lut["color"], strict=True)]
        if atlas.table is not None:
            table = atlas.table.reindex(index).reset_index(drop=True)
            for column in table.columns.difference(
                ["", "index", "name", "color", "size"], sort=False
            ):
                if column in ("x", "y", "z"):  # for CIFTI, known only with the meshes
                    lut[column] = lut[column].fillna(pd.to_numeric(table[column], errors="coerce"))
                elif column in ("parent", "region", "share"):
                    numbers = pd.to_numeric(table[column], errors="coerce")
                    lut[column] = table[column] if numbers.isna().any() else numbers
                elif column == "region_name":
                    lut[column] = table[column].mask(table[column] == "n/a")
                else:
                    lut[column] = table[column]
        return Parcels(Reader(space, np.flatnonzero(mask), cleaning), groups, lut)

    @property
    def space(self) -> Space:
        return self.reader.space

    def paint(self, values: Array) -> Array:
        """(parcels,) or (volumes, parcels) as values on the space, 0 in the background."""
        return self.reader.scatter(self.groups.expand(values))

    @cached_property
    def labels_img(self) -> Image:
        """On first use: a CIFTI header takes as long to build as the parcels."""
        return self.reader.space.label_image(self.labels(), self.lut)

    @cached_property
    def mask_img(self) -> Image:
        return self.reader.mask_img()

    def labels(self) -> Array:
        return self.paint(self.lut["index"].to_numpy(np.int32))


@dataclass(frozen=True)
class Provenance:
    """What a report tells of a fit, beyond the parcels and the settings."""

    read: tuple[tuple[str, int], ...] = ()  # the name and length of each run
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # the warnings that it drew
    zscore: bool = False
    n_axes: int | None = None  # of the summary, if the runs exceeded the budget
    explained: float | None = None
    explained_on: str = "the data of the fit"
    loaded_from: str | None = None
    atlas: str | None = None
    confounds: bool = False
    origin: str | None = None  # how they were made from other parcels, in a sentence
    confounds_description: str = ""  # which, in a sentence or two
    fingerprints: list[int | None] = field(default_factory=list)  # of runs that had listed masks
    advice: str | None = None  # on ragged parcels
    space_name: str | None = None  # the template, or the person's own space, if it is known


@dataclass(frozen=True)
class Parcellated:
    """Parcels, and how they came about."""

    parcels: Parcels
    facts: Provenance
    before: Array | None = None  # for adapted parcels, each feature's group in the atlas
