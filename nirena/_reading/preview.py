"""Look at a file's first volumes, and still read it only once."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from threading import Lock

from .._kernels.compiling import Array
from .._spaces import Source
from .._spaces.base import Blocks
from .runs import Runs


class Preview(ExitStack):
    """Owns the files that were begun, and closes them when its ``with`` block ends."""

    def __init__(self) -> None:
        super().__init__()
        self._begun: dict[Source, _BegunReading] = {}

    def blocks(self, source: Source) -> Iterator[Array]:
        """As many blocks as the caller takes are remembered."""
        reading = _BegunReading(source.read)
        self._begun[source] = reading
        self.callback(reading.first_blocks.clear)
        for block in self.enter_context(closing(reading.later_blocks)):
            reading.first_blocks.append(block)
            yield block

    def resumed(self, runs: Runs) -> Runs:
        """The runs, such that their next reading carries on where the preview ended."""
        return runs.with_runs(
            replace(run, sources=list(map(self._resumed, run.sources))) for run in runs.usable
        )

    def _resumed(self, source: Source) -> Source:
        if source not in self._begun:
            return source
        return replace(source, read=self._begun.pop(source))


class _BegunReading:
    """Gives the remembered blocks and the rest, once. Later, or elsewhere, it starts afresh."""

    def __init__(self, read: Callable[[], Blocks]) -> None:
        self.read = read
        self.first_blocks: list[Array] = []
        self.later_blocks = read()
        self._unused = Lock()

    def __call__(self) -> Blocks:
        # Whoever gets the lock first keeps it, also if two threads ask at once.
        is_first_call = self._unused.acquire(blocking=False)
        return self._carry_on() if is_first_call and self.first_blocks else self.read()

    def _carry_on(self) -> Blocks:
        while self.first_blocks:
            yield self.first_blocks.pop(0)
        yield from self.later_blocks

    def __reduce__(self) -> tuple[type, tuple[Callable[[], Blocks]]]:
        return partial, (self.read,)
