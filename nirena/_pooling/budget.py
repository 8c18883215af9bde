"""How a memory budget is spent. Pure arithmetic, in volumes: one float32 for each feature."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

LEAST_RANK = 32
_RANK = 128  # the axes of a summary, where there is room
_LEAST_SHARE = 64  # the axes that even a short run brings
GRAPH = 50  # what the graph and the work on it take
_SUMMARIES = 5  # the pool's, two waiting to join it, the merged one, and working room


@dataclass(frozen=True)
class Demand:
    """What is to be pooled."""

    n_features: int
    lengths: Sequence[int]  # of the new runs
    peak: float = 1  # what the fit takes at its height, in multiples of its input
    pooled: int = 0  # the columns that the pool has already
    summarised: bool = False  # whether those are a summary
    workers: int = 1  # that could run at once
    keep: bool = False  # whether the masked runs will be wanted again
    least_rank: int = LEAST_RANK  # the smallest summary that is of any use


@dataclass(frozen=True)
class Budget:
    """What each task may hold."""

    rank: int | None  # the axes of the summary; None if all volumes are kept
    workers: int
    n_waiting: int  # the results that may wait behind a slower run
    chunk_bytes: int
    max_volumes: int  # the rest of a longer run waits on disk
    keep: bool  # whether the masked runs are handed back
    least_share: int
    total: int  # the volumes of all new runs

    @staticmethod
    def plan(max_memory: int | str, demand: Demand) -> "Budget":
        volume_bytes = 4 * demand.n_features
        room = parse_bytes(max_memory) // volume_bytes - GRAPH
        n_volumes = sum(demand.lengths) + demand.pooled
        is_one_run = len(demand.lengths) == 1 and not demand.pooled
        peak = demand.peak if is_one_run else max(demand.peak, 2)  # joining runs copies them
        needed = n_volumes * peak

        rank = None
        workers = demand.workers
        n_waiting = len(demand.lengths)  # they are all to be kept anyway
        free = room - n_volumes
        if demand.summarised or needed > room:
            rank = min(max(_RANK, demand.least_rank), room // _SUMMARIES)
            if rank < demand.least_rank:
                least = (min(_SUMMARIES * demand.least_rank, ceil(needed)) + GRAPH) * volume_bytes
                raise ValueError(
                    f"max_memory={max_memory!r} is too small for a mask of {demand.n_features} "
                    f"features. Pass at least '{ceil(least / 1e4) / 100}MB'."
                )
            # What the workers return waits here.
            workers = max(1, min(workers, room // rank - _SUMMARIES + 1))
            spare_summaries = room // rank - _SUMMARIES + 1 - workers
            n_waiting = min(workers, spare_summaries // 4) if workers > 1 else 0
            free = room - (workers + n_waiting + _SUMMARIES - 2) * rank

        can_keep_all = needed + n_volumes <= room
        room_for_a_run = 0.8 * free / workers
        if demand.keep and not can_keep_all:
            room_for_a_run = room - needed  # so that what is kept in memory leaves the fit its room
        return Budget(
            rank=rank,
            workers=workers,
            n_waiting=n_waiting,
            chunk_bytes=min(2**23, room * volume_bytes // 64),
            max_volumes=int(room_for_a_run),
            keep=demand.keep and (can_keep_all or len(demand.lengths) == 1),
            least_share=max(_LEAST_SHARE, demand.least_rank),
            total=sum(demand.lengths),
        )

    def share(self, length: int) -> int | None:
        """The axes that a run brings. By length, the runs offer twice what the summary keeps."""
        if self.rank is None:
            return None
        return min(self.rank, max(self.least_share, ceil(2 * self.rank * length / self.total)))


def parse_bytes(size: int | str) -> int:
    text = str(size).strip().lower()
    match = re.fullmatch(r"(\d+\.?\d*(?:e\+?\d+)?) *(?:([kmgt])(i?))?b?", text)
    if not match:
        raise ValueError(f"max_memory must be a number of bytes or like '2GB', not {size!r}.")
    number, prefix, is_binary = match.groups()
    power = 1 + "kmgt".index(prefix) if prefix else 0
    return int(float(number) * (1024 if is_binary else 1000) ** power)
