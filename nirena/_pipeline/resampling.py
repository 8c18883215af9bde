"""Parcels on the grid of the data. As in NiftiLabelsMasker, the labels move and the data stay."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.grouping import Grouping
from .._core.kernels import Array
from .._reading.reader import Reader
from .._spaces import Source


@dataclass(frozen=True)
class ResampledParcels:
    """``parcels`` groups the reader's sites, and has only the parcels that are ``present``."""

    reader: Reader
    parcels: Grouping
    present: Array
    reach: Array  # for every parcel, the share of it that lies on this grid

    @staticmethod
    def at_home(reader: Reader, parcels: Grouping) -> "ResampledParcels":
        return ResampledParcels(reader, parcels, np.arange(parcels.count), np.ones(parcels.count))

    @staticmethod
    def of(source: Source, reader: Reader, parcels: Grouping) -> "ResampledParcels":
        home, space, name = reader.space, reader.space_of(source), source.name
        if space.key == home.key:
            return ResampledParcels.at_home(reader, parcels)
        numbers = np.zeros(home.size, np.int32)
        numbers[reader.sites] = parcels.labels + 1
        moved = space.take(numbers.reshape(home.shape), home, name).ravel()
        sites, nearest = np.flatnonzero(moved), home.locate(space, name)[reader.sites]
        # A parcel that falls between coarser voxels takes those nearest to its own.
        lost = ~np.isin(parcels.labels + 1, moved[sites]) & (nearest >= 0)
        labels = np.r_[moved[sites] - 1, parcels.labels[lost]]
        if not len(labels):
            raise ValueError(f"{name} does not overlap the parcels. Bring both into one space.")
        present, compact = np.unique(labels, return_inverse=True)
        reach = np.bincount(parcels.labels, nearest >= 0) / parcels.sizes
        reader = replace(reader, space=space, sites=np.r_[sites, nearest[lost]])
        return ResampledParcels(reader, Grouping(compact), present, reach)

    def widen(self, values: Array, filler: float) -> Array:
        """(rows, present parcels) as (rows, all parcels)."""
        if len(self.present) == len(self.reach):
            return values
        wide = np.full((len(values), len(self.reach)), filler, values.dtype)
        wide[:, self.present] = values
        return wide
