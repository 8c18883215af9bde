"""Parcel means over the features that have data, as the blocks of a run pass."""

from typing import NamedTuple

import numpy as np

from .._core.grouping import Grouping
from .._kernels.compiling import Array
from .._reading.coverage import Coverage
from .resampling import ResampledParcels

_THIN = 0.9  # an atlas always overhangs a brain a little; a parcel this covered is diluted
_DIGITS = 12  # to which shares are rounded, so that a whole parcel has a coverage of exactly 1


class ParcelMeans(NamedTuple):
    """Signals that are not yet cleaned."""

    means: Array  # (volumes, parcels)
    coverage: Array  # for each parcel, summed over the kept volumes
    has_gaps: bool  # that deserve a warning


class ParcelSums:
    """Each parcel's sum of finite values and their number, both divided by its size."""

    def __init__(self, groups: Grouping) -> None:
        self._groups = groups
        self._sums: list[Array] = []
        self._finite: list[Array | None] = []  # None for a block in which all are

    def add(self, block: Array) -> None:
        sums = self._groups.reduce(block)
        finite = None
        if not np.isfinite(sums).all():
            is_finite = np.isfinite(block)
            finite = self._groups.reduce(is_finite.astype(float))
            sums = self._groups.reduce(np.where(is_finite, block, 0).astype(float))
        self._sums.append(sums)
        self._finite.append(finite)

    def sums(self) -> Array:
        """(volumes, parcels)"""
        return np.concatenate(self._sums)

    def finite_shares(self) -> Array:
        """(volumes, parcels), or a single row if all values are finite."""
        if all(finite is None for finite in self._finite):
            return np.ones((1, self._groups.count))
        blocks = zip(self._finite, self._sums, strict=True)
        return np.vstack(
            [np.ones(sums.shape) if finite is None else finite for finite, sums in blocks]
        )


def parcel_means(
    parcels: ResampledParcels,
    sums: Array,
    finite: Array,
    coverage: Coverage,
    kept: Array,
    min_coverage: float | None,
) -> ParcelMeans:
    """From the results of ``ParcelSums``. Blank features count only without ``min_coverage``."""
    flags = np.array([coverage.is_outside, coverage.is_blank], float)
    outside, blank = parcels.groups.reduce(flags)
    covered = (finite - outside - blank).round(_DIGITS)
    counted = (finite - outside).round(_DIGITS) if min_coverage is None else covered
    means = sums / np.where(counted > 0, counted, np.nan).astype(sums.dtype)
    means = parcels.widen(means.astype(np.float32, copy=False), np.nan)
    covered = (parcels.widen(covered, 0) * parcels.reach).round(_DIGITS)
    if min_coverage is not None:
        np.copyto(means, np.nan, where=covered < min_coverage)
    if not len(kept):
        return ParcelMeans(means, np.zeros(means.shape[1]), bool((parcels.reach < 1).any()))

    if len(finite) > 1:
        finite = finite[kept]
        covered = covered[kept]
    if min_coverage is None:
        is_cut = (finite.round(_DIGITS) < 1).any() or (parcels.reach < 1).any()
        has_gaps = is_cut or (covered <= _THIN).any()
    else:
        has_gaps = np.isnan(means[kept]).any()
    volumes_to_a_row = len(kept) / len(covered)
    return ParcelMeans(means, covered.sum(axis=0) * volumes_to_a_row, bool(has_gaps))
