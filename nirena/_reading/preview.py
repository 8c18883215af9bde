"""Look at a file's first volumes, and still read it only once."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from threading import Lock

from .._core.kernels import Array
from .._spaces import Source
from .._spaces.base import Blocks
from .runs import Runs


class Preview(ExitStack):
    """Owns the files that were begun, and closes them when its ``with`` block ends."""

    def __init__(self) -> None:
        super().__init__()
        self._begun: dict[Source, _Resumption] = {}

    def blocks(self, source: Source) -> Iterator[Array]:
        """As many blocks as the caller takes are remembered."""
        begun = self._begun[source] = _Resumption(source.read)
        self.callback(begun.head.clear)
        for block in self.enter_context(closing(begun.rest)):
            begun.head.append(block)
            yield block

    def resume(self, runs: Runs) -> None:
        """Let the next reading of these runs carry on where the look ended."""
        for run in runs.good:
            sources = [
                replace(each, read=self._begun.pop(each)) if each in self._begun else each
                for each in run.sources
            ]
            runs.entries[run.index] = replace(run, sources=sources)


class _Resumption:
    """Gives the remembered blocks and the rest, once. Later, or elsewhere, it starts afresh."""

    def __init__(self, read: Callable[[], Blocks]) -> None:
        self.read, self.head, self.rest = read, list[Array](), read()
        self._unused = Lock()

    def __call__(self) -> Blocks:
        # Whoever gets the lock first keeps it, also if two threads ask at once.
        return (
            self._continue() if self._unused.acquire(blocking=False) and self.head else self.read()
        )

    def _continue(self) -> Blocks:
        while self.head:
            yield self.head.pop(0)
        yield from self.rest

    def __reduce__(self) -> tuple[type, tuple[Callable[[], Blocks]]]:
        return partial, (self.read,)
