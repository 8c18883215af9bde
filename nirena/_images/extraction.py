"""Parcel signals from a run: means over the valid features, then cleaning."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from .._core.grouping import Grouping
from .._core.kernels import Array, threads
from .._spaces import Source
from .reader import Reader
from .runs import Run


@dataclass
class Extraction:
    """``parcels`` groups the reader's sites. Gives signals, and each parcel's coverage."""

    reader: Reader
    parcels: Grouping
    scaling: bool
    n_threads: int

    def __call__(self, run: Run, blocks: Iterable[Array] | None = None) -> tuple[Array, Array]:
        """``blocks`` stands in for the files, if the run has been read already."""
        with threads(self.n_threads):
            if blocks is not None:
                parts = [_means(block, self.parcels) for block in blocks]
            else:
                parts = []
                for _, same in groupby(run.sources, lambda source: source.space.key):
                    parts += self._read(list(same))
        means = np.concatenate([means for means, _ in parts])
        if self.scaling:
            means *= np.sqrt(self.parcels.sizes, dtype=np.float32)
        coverage = sum(valid for _, valid in parts) / len(means)
        cleaned = self.reader.cleaning.apply(means, self.reader.complete(run))
        return np.ascontiguousarray(cleaned), np.asarray(coverage)

    def _read(self, sources: list[Source]) -> list[tuple[Array, Array]]:
        home, space, name = self.reader.space, self.reader.space_of(sources[0]), sources[0].name
        if space.key == home.key:
            return [_means(block, self.parcels) for block in self.reader.blocks(Run(sources))]
        # On another grid the labels move to the data, as in NiftiLabelsMasker.
        numbers = np.zeros(home.size, np.int32)
        numbers[self.reader.sites] = self.parcels.labels + 1
        moved = space.take(numbers.reshape(home.shape), home, name).ravel()
        sites = np.flatnonzero(moved)
        # A parcel that falls between coarser voxels takes those nearest to its own.
        lost = ~np.isin(self.parcels.labels + 1, moved[sites])
        nearest = home.locate(space, name)[self.reader.sites[lost]]
        labels = np.r_[moved[sites] - 1, self.parcels.labels[lost][nearest >= 0]]
        if not len(labels):
            raise ValueError(f"{name} does not overlap the parcels. Bring both into one space.")
        present, compact = np.unique(labels, return_inverse=True)
        reader = replace(self.reader, space=space, sites=np.r_[sites, nearest[nearest >= 0]])
        parts, parcels = [], Grouping(compact)
        for block in reader.blocks(Run(sources)):
            means = np.full((len(block), self.parcels.count), np.nan, np.float32)
            valid = np.zeros(self.parcels.count)
            means[:, present], valid[present] = _means(block, parcels)
            parts.append((means, valid))
        return parts


def _means(block: Array, parcels: Grouping) -> tuple[Array, Array]:
    """The means, and each parcel's share of valid values summed over the volumes."""
    means = parcels.reduce(block)
    if np.isfinite(means).all():
        return means, np.full(parcels.count, float(len(block)))
    valid = np.isfinite(block)
    shares = parcels.reduce(valid.astype(float))
    with np.errstate(invalid="ignore"):
        means = parcels.reduce(np.where(valid, block, 0).astype(float)) / shares
    return means.astype(np.float32), shares.round(12).sum(axis=0)
