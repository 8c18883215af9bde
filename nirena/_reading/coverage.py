"""Where a run has data.

A value is missing if it is NaN or infinite. A feature is missing throughout if it lies outside the
run's grid or its own mask, or is zero in every kept volume: scanners and pipelines write zero for
what they did not see.
"""

import numpy as np

from .._core.kernels import Array
from .._spaces import Space
from .runs import Run


class Coverage:
    """Learns, while a run is read, which of the ``sites`` of ``space`` it has data for."""

    def __init__(self, run: Run, space: Space, sites: Array) -> None:
        self.outside = np.zeros(len(sites), bool)  # the run's own mask
        if run.mask:
            inside = space.take(run.mask.first_map() != 0, run.mask.space, run.mask.name)
            self.outside = ~inside.ravel()[sites]
        self._blank = ~self.outside  # zero so far
        self._kept, self._volume = run.timeline.is_kept, 0

    def watch(self, block: Array, cells: Array) -> None:
        """``cells`` has each site's flat index in the unmasked block, or -1."""
        kept = self._kept[self._volume : self._volume + block.shape[-1]]
        self._volume += len(kept)
        # After the first volume, only the few features that were zero in it are looked at.
        for volumes in np.split(np.flatnonzero(kept), [1]):
            if len(volumes) and self._blank.any():
                pending = np.flatnonzero(self._blank & (cells >= 0))
                # numpy 2.4 unravels a long column wrongly, so the indices stay flat until after.
                places = np.unravel_index(cells[pending], block.shape[:-1])
                columns = [axis[:, None] for axis in places]
                self._blank[pending] = ~block[(*columns, volumes)].any(axis=1)

    @property
    def blank(self) -> Array:
        """Inside the run's own mask, but zero throughout or beyond its grid."""
        return self._blank
