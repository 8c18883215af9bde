"""Runs mostly share a grid, so what was prepared for the last one's is remembered."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

from .runs import Run

Prepared = TypeVar("Prepared")


class LastGrid(Generic[Prepared]):
    """Threads may share it."""

    _last: tuple[Hashable, Prepared] | None = None

    def get(self, run: Run, prepare: Callable[[Run], Prepared]) -> Prepared:
        grid = (run.held or run.sources[0]).space.key
        last = self._last
        if last is None or last[0] != grid:
            last = self._last = grid, prepare(run)
        return last[1]
