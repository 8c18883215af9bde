"""Where a run has data.

A value is missing if it is NaN or infinite. A feature is missing throughout if it lies outside the
run's grid or its own mask, or is zero in every kept volume: scanners and pipelines write zero for
what they did not see.
"""

from typing import NamedTuple

import numpy as np

from .._arguments.warning_log import warn
from .._kernels.compiling import Array
from .._spaces import Source

_LEAST_COVERAGE = 0.85


class Coverage(NamedTuple):
    """Two flags for each feature of a run."""

    is_outside: Array  # the run's own mask
    is_zero: Array  # in every kept volume, or beyond the run's grid

    @property
    def is_blank(self) -> Array:
        """Zero throughout, although the run's own mask has it."""
        return self.is_zero & ~self.is_outside

    def take(self, features: Array) -> "Coverage":
        """Of some features. One of -1 lies beyond the run's grid."""
        is_beyond = features < 0
        return Coverage(self.is_outside[features] & ~is_beyond, self.is_zero[features] | is_beyond)

    def warn_if_low(self, name: str) -> None:
        share = 1 - np.mean(self.is_zero | self.is_outside)
        if share < _LEAST_COVERAGE:
            warn(
                f"{name} has a coverage of only {share:.1%} of the mask. It has no data "
                "elsewhere, and no say there. Check the mask."
            )


class ZeroFinder:
    """Learns, as the unmasked blocks of a run pass, which features are zero in all kept volumes."""

    def __init__(self, n_features: int, is_kept: Array) -> None:
        self.is_zero = np.ones(n_features, bool)  # so far
        self._zeros = np.arange(n_features)  # the same, as indices
        self._is_kept = is_kept
        self._n_seen = 0

    def watch(self, block: Array, source: Source, sites: Array) -> None:
        """``sites`` has each feature's flat index in a volume of the block, or -1."""
        start = self._n_seen
        self._n_seen += block.shape[-1]
        kept = np.flatnonzero(self._is_kept[start : self._n_seen])

        # After the first volume, only the few features that were zero in it are looked at.
        for volumes in kept[:1], kept[1:]:
            if len(volumes) and len(self._zeros):
                suspects = self._zeros[sites[self._zeros] >= 0]
                # numpy 2.4 unravels a long column wrongly, so the indices stay flat until after.
                cells = np.unravel_index(sites[suspects], block.shape[:-1])
                columns = [axis[:, None] for axis in cells]
                self.is_zero[suspects] = source.is_zero(block[(*columns, volumes)]).all(axis=1)
                self._zeros = self._zeros[self.is_zero[self._zeros]]
