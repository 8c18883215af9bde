"""Parcels on a space: where they are to be learned, and what they are once known."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._clustering import Clustering, check_choice
from .._core.graph import NEIGHBORHOODS, Graph
from .._core.grouping import Grouping
from .._core.kernels import Array
from .cleaning import Cleaning
from .cohort import Cohort
from .lut import build_lut
from .masks import drop_islands, find_mask
from .reader import Reader
from .runs import Runs
from .saving import Atlas, open_atlas


@dataclass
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
        lut = build_lut(space, mask, groups, space.contacts(mask))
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
                elif column == "parent" and table[column].str.fullmatch(r"-?\d+").eq(True).all():
                    lut[column] = table[column].astype(int)
                else:
                    lut[column] = table[column]
        return Parcels(Reader(space, np.flatnonzero(mask), cleaning), groups, lut)

    def paint(self, values: Array) -> Array:
        """(parcels,) or (volumes, parcels) as values on the space, 0 in the background."""
        return self.reader.scatter(self.groups.expand(values))

    @cached_property
    def labels_img(self) -> Any:
        """On first use: a CIFTI header takes as long to build as the parcels."""
        return self.reader.space.label_image(self.labels(), self.lut)

    @cached_property
    def mask_img(self) -> Any:
        return self.reader.image(np.ones(len(self.reader.sites), np.uint8))

    def labels(self) -> Array:
        return self.paint(self.lut["index"].to_numpy(np.int32))


class Plan:
    """Everything about a fit that is settled, and can fail, before the runs are read.

    Features are taken in the space's canonical order, so a file's orientation changes nothing.
    """

    def __init__(self, estimator: Any, runs: Runs) -> None:
        check_choice("neighborhood", estimator.neighborhood, NEIGHBORHOODS)
        cleaning = Cleaning.of(estimator)
        native, mask = find_mask(runs, estimator.mask, cleaning, air=estimator.atlas is not None)
        space = self.space = native.canonical()
        sites = space.locate(native, "the mask")
        mask = mask.ravel()[sites].reshape(space.shape)
        self.atlas = None if estimator.atlas is None else open_atlas(estimator.atlas, space.mesh)
        if self.atlas:
            self.regions = space.take(self.atlas.labels, self.atlas.space, self.atlas.name)
            mask = mask & (self.regions != 0)
            if not mask.any():
                raise ValueError(
                    f"{self.atlas.name} lies outside the mask. Bring both into one space."
                )
        graph: Graph = space.graph(mask, estimator.neighborhood)
        if self.atlas:
            graph = graph.within(self.regions[mask])
        self.mask, graph = drop_islands(mask, graph, estimator.min_component_size)
        self.reader = Reader(native, sites[self.mask.ravel()], cleaning)
        self.clustering = Clustering(
            graph,
            estimator.n_parcels,
            method := estimator.method,
            max_size=estimator.max_size,
            mask_img=None if isinstance(method, str) else space.image(self.mask.astype(np.uint8)),
            random_state=estimator.random_state,
        )
        self.clustering.check_pieces(graph.pieces().sizes)
        if self.atlas and (
            lost := set(np.unique(self.atlas.labels)) - {0, *self.regions[self.mask]}
        ):
            self.clustering.warn(
                f"{len(lost)} regions of {self.atlas.name} get no parcel, such as "
                f"{', '.join(map(str, sorted(lost)[:10]))}. They lie outside the mask, fall "
                "between its voxels, or are smaller than min_component_size."
            )

    def learn(self, X: Array) -> Parcels:
        groups = self.clustering(X)
        lut = build_lut(self.space, self.mask, groups, self.space.contacts(self.mask))
        if self.atlas:
            regions, parents = self.regions[self.mask], np.zeros(groups.count, int)
            parents[groups.labels] = regions
            if (groups.expand(parents) != regions).any():
                raise ValueError(
                    "this method does not keep pieces apart: parcels cross the atlas's regions. "
                    "Use method='refined', or leave atlas out."
                )
            names = [self.atlas.legend.get(i, ("",))[0] or f"region_{i}" for i in parents]
            lut = lut.assign(parent=parents, parent_name=names)
            lut["name"] = (
                lut["parent_name"] + "_" + (lut.groupby("parent_name").cumcount() + 1).astype(str)
            )
        return Parcels(self.reader, groups, lut)


@dataclass
class Facts:
    """What a report tells of a fit, beyond the parcels and the settings."""

    read: tuple[tuple[str, int], ...] = ()
    skipped: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    zscore: bool = False
    n_axes: int | None = None  # of the summary, if the runs exceeded the budget
    explained: float | None = None
    explained_on: str = "the data of the fit"
    loaded_from: str | None = None
    atlas: str | None = None
    confounds: bool = False

    @staticmethod
    def of_fit(plan: Plan, cohort: Cohort, parcels: Parcels) -> "Facts":
        X = cohort.matrix()
        return Facts(
            cohort.read,
            list(cohort.skipped),
            list(plan.clustering.notes),
            cohort.zscore,
            None if cohort.exact else len(X),
            parcels.groups.explained(X),
            atlas=plan.atlas.name if plan.atlas else None,
            confounds=cohort.confounds,
        )
