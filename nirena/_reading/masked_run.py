"""Hold one masked run, which arrives by volumes and is worked on by features."""

import io
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from .._core.kernels import Array
from .cleaning import Cleaner
from .coverage import Coverage


class MaskedRun:
    """Chunk c is the features from ``c * width``, over all volumes.

    The first chunks are in memory, as far as the room of ``max_volumes`` goes. The others follow
    one another in a nameless temporary file: a mapping would count as memory.
    """

    # Set by whoever fills it, since finding either again would mean reading the run again.
    coverage: Coverage
    cleaner: Cleaner

    def __init__(self, n_volumes: int, n_features: int, chunk_bytes: int, max_volumes: int) -> None:
        self.n_volumes, self.n_features, self.filled = n_volumes, n_features, 0
        self.width = max(64, min(1024, chunk_bytes // (4 * n_volumes)))
        self.n_chunks = -(-n_features // self.width)
        self._held = min(self.n_chunks, self.n_chunks * max(0, max_volumes) // n_volumes)
        self._values = np.empty((n_volumes, min(n_features, self._held * self.width)), np.float32)
        self._lock = threading.Lock()

    def append(self, block: Array) -> None:
        self._values[self.filled : self.filled + len(block)] = block[:, : self._values.shape[1]]
        for c in range(self._held, self.n_chunks):
            with self._at(c, self.filled) as file:
                file.write(np.ascontiguousarray(block[:, self.span(c)]).data)
        self.filled += len(block)

    def span(self, c: int) -> slice:
        return slice(c * self.width, min((c + 1) * self.width, self.n_features))

    def chunk(self, c: int) -> Array:
        """Not to be written to."""
        return self._read(c, 0, self.n_volumes)

    def blocks(self) -> Iterator[Array]:
        """By volumes again."""
        for start in range(0, self.n_volumes, 32):
            stop = min(start + 32, self.n_volumes)
            spilled = [self._read(c, start, stop) for c in range(self._held, self.n_chunks)]
            held = self._values[start:stop]
            yield np.hstack([held, *spilled]) if spilled else held

    def _read(self, c: int, start: int, stop: int) -> Array:
        span = self.span(c)
        if c < self._held:
            return self._values[start:stop, span]
        values = np.empty((stop - start, span.stop - span.start), np.float32)
        with self._at(c, start) as file:
            file.readinto(values.data)
        return values

    @cached_property
    def _file(self) -> io.BufferedRandom:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    @contextmanager
    def _at(self, c: int, volume: int) -> Iterator[io.BufferedRandom]:
        span = self.span(c)
        before = (c - self._held) * self.width * self.n_volumes
        try:
            with self._lock:
                self._file.seek(4 * (before + volume * (span.stop - span.start)))
                yield self._file
        except OSError as error:
            raise OSError(
                f"cannot hold a run that exceeds max_memory in {tempfile.gettempdir()} ({error}). "
                "Point TMPDIR at a disk with room, or raise max_memory."
            ) from error
