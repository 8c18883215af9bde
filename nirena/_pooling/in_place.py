"""A run that needs no cleaning is read straight into the rows of a fit, and z-scored there.

So it takes its size once and not twice, and fresh memory is the dearest part of a first fit.
"""

from collections.abc import Iterator

import numpy as np

from .._core.kernels import Array, kernel, read_only
from .._core.rows import transpose_into
from .._core.threads import spread
from .._core.zscore import zscore
from .._reading.masked_run import BLOCK_VOLUMES, MaskedRun
from .._reading.reader import Reader

_VALUES_PER_PAGE = 1024
_PANEL = 256  # features


class RunInRows(MaskedRun):
    """Lives in ``rows`` (features, volumes), and gives its own values back, up to rounding."""

    def __init__(self, reader: Reader, rows: Array, chunk_bytes: int) -> None:
        super().__init__(reader.space, reader.sites, rows.shape[1], chunk_bytes, max_volumes=0)
        self._rows = rows
        self._means = np.zeros(len(rows))
        self._deviations = np.ones(len(rows))
        self._with_gaps: dict[int, Array] = {}  # the chunks that z-scores could not give back

    def touch(self) -> None:
        """The first block writes to every page, so have all threads clear them now."""
        spread(_touch, len(self._rows), self._rows)

    def append(self, block: Array) -> None:
        transpose_into(self._rows[:, self.n_filled : self.n_filled + len(block)], block)
        self.n_filled += len(block)

    def standardize(self, scaled: bool) -> None:
        """Leave in the rows what the cleaner's ``features`` would give."""

        def work(start: int, stop: int) -> None:
            for chunk in range(start, stop):
                span = self.span(chunk)
                values = self.chunk(chunk)
                scores, means, deviations = zscore(values)
                if not np.isfinite(means).all():
                    self._with_gaps[chunk] = values
                    transpose_into(self._rows[span], self.cleaner.features(values, scaled))
                elif scaled:
                    transpose_into(self._rows[span], scores)
                    self._means[span] = means
                    self._deviations[span] = deviations

        spread(work, self.n_chunks, grain=1)

    def blocks(self) -> Iterator[Array]:
        for start in range(0, self.n_volumes, BLOCK_VOLUMES):
            block = self._restored(slice(None), start, start + BLOCK_VOLUMES)
            for chunk, values in self._with_gaps.items():
                block[:, self.span(chunk)] = values[start : start + BLOCK_VOLUMES]
            yield block

    def chunk(self, chunk: int) -> Array:
        if chunk in self._with_gaps:
            return self._with_gaps[chunk]
        return self._restored(self.span(chunk), 0, self.n_volumes)

    def _restored(self, span: slice, start: int, stop: int) -> Array:
        rows = read_only(self._rows[span])
        out = np.empty((min(stop, self.n_volumes) - start, len(rows)), np.float32)
        spread(_restore, len(rows), rows, start, self._means[span], self._deviations[span], out)
        return out


def _touch(start: int, stop: int, rows: Array) -> None:
    rows[start:stop, ::_VALUES_PER_PAGE] = 0


@kernel
def _restore(
    start: int, stop: int, rows: Array, first: int, means: Array, deviations: Array, out: Array
) -> None:
    """Fill ``out`` (volumes, features) with the unscaled rows, from volume ``first`` on."""
    for left in range(start, stop, _PANEL):
        right = min(left + _PANEL, stop)
        for volume in range(len(out)):
            for feature in range(np.uint64(left), np.uint64(right)):
                value = rows[feature, np.uint64(first + volume)]
                out[volume, feature] = value * deviations[feature] + means[feature]
