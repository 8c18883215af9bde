"""Parcels on the grid of the data. As in NiftiLabelsMasker, the labels move and the data stay."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._reading.reader import Reader
from .._reading.runs import Run


@dataclass(frozen=True)
class ResampledParcels:
    """``groups`` partitions the reader's sites, and has only the parcels that are ``present``."""

    reader: Reader
    groups: Grouping
    present: Array  # the rows of the table that have a site on this grid
    reach: Array  # for every parcel, the share of it that lies on this grid

    @staticmethod
    def onto(run: Run, reader: Reader, groups: Grouping) -> "ResampledParcels":
        """The ``groups`` of the reader's sites, by nearest neighbour on the grid of the run."""
        home = reader.space
        name = run.sources[0].name
        space = run.held.space if run.held else reader.space_of(run.sources[0])
        if space.key == home.key:
            return ResampledParcels(reader, groups, np.arange(groups.count), np.ones(groups.count))

        moved = space.resampled(
            reader.scatter(groups.labels.astype(np.int32) + 1), home, name
        ).ravel()
        sites = np.flatnonzero(moved)
        labels = moved[sites] - 1

        # A parcel that falls between coarser voxels takes those nearest to its own.
        nearest = home.nearest_sites(space, name)[reader.sites]
        is_lost = ~np.isin(groups.labels, labels) & (nearest >= 0)
        sites = np.concatenate([sites, nearest[is_lost]])
        labels = np.concatenate([labels, groups.labels[is_lost]])
        if not len(labels):
            raise ValueError(f"{name} does not overlap the parcels. Bring both into one space.")

        present, renumbered = np.unique(labels, return_inverse=True)
        reach = np.bincount(groups.labels, nearest >= 0) / groups.sizes
        reader = replace(reader, space=space, sites=sites)
        return ResampledParcels(reader, Grouping(renumbered), present, reach)

    def widen(self, values: Array, filler: float) -> Array:
        """(rows, present parcels) as (rows, all parcels)."""
        if len(self.present) == len(self.reach):
            return values
        wide = np.full((len(values), len(self.reach)), filler, values.dtype)
        wide[:, self.present] = values
        return wide
