"""The masked samples, in memory or on disk. They are worked on a span of features at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from ..._kernels.compiling import Array
from ..._kernels.threads import current_threads, spread_chunks
from ..._pooling.budget import GRAPH, LEAST_RANK, parse_bytes

_WIDTH = 1024  # features
_RANK = 256  # the axes of a summary, where there is room
_FEWEST_SAMPLED, _MOST_SAMPLED = 1000, 10_000  # features, from which those are found
_SUMMARY_SHARE = 0.7  # of a budget. The rest is for the sample and the spans at work.


@dataclass(frozen=True)
class Features:
    """(samples, features) in float32."""

    read: Callable[[slice], Array]  # all samples of one span; not to be written to
    shape: tuple[int, ...]
    confounds: Array  # (samples, confounds) that are yet to be removed; it may have no column
    width: int = _WIDTH  # of a span
    sample: "Features | None" = None  # some of the features, if they are to be summarised

    @staticmethod
    def of(X: Array, confounds: Array | None = None) -> "Features":
        confounds = np.empty((len(X), 0)) if confounds is None else confounds
        return Features(lambda span: X[:, span], X.shape, confounds)

    def spans(self) -> list[slice]:
        return [slice(start, start + self.width) for start in range(0, self.shape[1], self.width)]

    def for_each_span(self, work: Callable[[slice], None]) -> None:
        """On all threads."""
        spread_chunks(work, self.shape[1], self.width, grain=4)


class Spilling(NamedTuple):
    """How samples that exceed ``max_memory`` are handled."""

    rank: int  # of the summary that parcels are learned from
    sample_step: int  # between the features from which its axes are found
    chunk_bytes: int

    @staticmethod
    def plan(
        max_memory: int | str | None, n_samples: int, n_features: int, peak: float
    ) -> "Spilling | None":
        """None if all can be held. ``peak`` is the clustering's, in multiples of its input."""
        if max_memory is None:
            return None
        n_bytes = parse_bytes(max_memory)
        map_bytes = 4 * n_features
        needed = n_samples * (1 + peak) + GRAPH
        if needed * map_bytes <= n_bytes:
            return None

        rank = int((_SUMMARY_SHARE * n_bytes / map_bytes - GRAPH) / peak)
        if rank < LEAST_RANK:
            least = min(needed, (LEAST_RANK * peak + GRAPH) / _SUMMARY_SHARE) * map_bytes
            raise ValueError(
                f"max_memory={max_memory!r} is too small for a mask of {n_features} features. "
                f"Pass at least '{ceil(least / 1e4 + 1) / 100}MB'."
            )
        n_sampled = np.clip(n_bytes / 12 / (4 * n_samples), _FEWEST_SAMPLED, _MOST_SAMPLED)
        chunk_bytes = n_bytes // (40 * current_threads())
        return Spilling(min(rank, _RANK), ceil(n_features / n_sampled), chunk_bytes)
