"""Where a run has data.

A value is missing if it is NaN or infinite. A feature is missing throughout if it lies outside the
run's grid or its own mask, or is zero in every kept volume: scanners and pipelines write zero for
what they did not see.
"""

import numpy as np

from .._arguments.warning_log import warn
from .._core.kernels import Array
from .._spaces import Source, Space
from .runs import Run

_LEAST_COVERAGE = 0.85


class Coverage:
    """Learns, while a run is read, which of the ``sites`` of ``space`` it has data for."""

    def __init__(self, run: Run, space: Space, sites: Array) -> None:
        self.outside = np.zeros(len(sites), bool)  # the run's own mask
        if run.mask:
            inside = space.take(run.mask.first_map() != 0, run.mask.space, run.mask.name)
            self.outside = ~inside.ravel()[sites] & (sites >= 0)
        self.zero = np.ones(len(sites), bool)  # in every kept volume so far
        self._kept, self._volume = run.timeline.is_kept, 0

    def watch(self, block: Array, source: Source, cells: Array) -> None:
        """``cells`` has each site's flat index in the unmasked block, or -1."""
        kept = self._kept[self._volume : self._volume + block.shape[-1]]
        self._volume += len(kept)
        # After the first volume, only the few features that were zero in it are looked at.
        for volumes in np.split(np.flatnonzero(kept), [1]):
            if len(volumes) and self.zero.any():
                pending = np.flatnonzero(self.zero & (cells >= 0))
                # numpy 2.4 unravels a long column wrongly, so the indices stay flat until after.
                places = np.unravel_index(cells[pending], block.shape[:-1])
                columns = [axis[:, None] for axis in places]
                self.zero[pending] = source.is_zero(block[(*columns, volumes)]).all(axis=1)

    @property
    def blank(self) -> Array:
        """Inside the run's own mask, but zero throughout or beyond its grid."""
        return self.zero & ~self.outside


def check_coverage(run: Run, coverage: Coverage) -> None:
    """Warn of a run that misses much of the mask."""
    share = 1 - np.mean(coverage.blank | coverage.outside)
    if share < _LEAST_COVERAGE:
        warn(
            f"{run.name} has a coverage of only {share:.1%} of the mask. It has no data "
            "elsewhere, and no say there. Check the mask."
        )
