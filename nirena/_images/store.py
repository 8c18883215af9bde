"""Hold one masked run, which arrives by volumes and is worked on by features."""

import tempfile
import threading
import weakref
from collections.abc import Iterator

import numpy as np

from .._core.kernels import Array


class Store:
    """In memory. Chunk c is the features from ``c * width``, over all volumes."""

    def __init__(self, n_volumes: int, n_features: int, width: int) -> None:
        self.n_volumes, self.n_features, self.width = n_volumes, n_features, width
        self.n_chunks = -(-n_features // width)
        self._allocate()
        self.filled = 0

    def append(self, block: Array) -> None:
        for c in range(self.n_chunks):
            self._write(c, block[:, self.span(c)])
        self.filled += len(block)

    def span(self, c: int) -> slice:
        return slice(c * self.width, min((c + 1) * self.width, self.n_features))

    def chunk(self, c: int) -> Array:
        return self.read(c, 0, self.n_volumes)

    def blocks(self) -> Iterator[Array]:
        """By volumes again."""
        for start in range(0, self.n_volumes, 32):
            stop = min(start + 32, self.n_volumes)
            yield np.hstack([self.read(c, start, stop) for c in range(self.n_chunks)])

    def read(self, c: int, start: int, stop: int) -> Array:
        """Volumes ``start`` to ``stop`` of a chunk, not to be written to."""
        return self._values[start:stop, self.span(c)]

    def _allocate(self) -> None:
        self._values = np.empty((self.n_volumes, self.n_features), np.float32)

    def _write(self, c: int, values: Array) -> None:
        self._values[self.filled : self.filled + len(values), self.span(c)] = values


class DiskStore(Store):
    """In a nameless temporary file, chunk after chunk. A mapping would count as memory."""

    def read(self, c: int, start: int, stop: int) -> Array:
        values = np.empty((stop - start, self.span(c).stop - self.span(c).start), np.float32)
        with self._lock:
            self._seek(c, start, values)
            self._file.readinto(values.data)
        return values

    def _allocate(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def _write(self, c: int, values: Array) -> None:
        try:
            self._seek(c, self.filled, values)
            self._file.write(np.ascontiguousarray(values).data)
        except OSError as error:
            raise OSError(
                f"cannot hold a run that exceeds max_memory in {tempfile.gettempdir()} ({error}). "
                "Point TMPDIR at a disk with room, or raise max_memory."
            ) from error

    def _seek(self, c: int, volume: int, like: Array) -> None:
        self._file.seek(4 * (c * self.width * self.n_volumes + volume * like.shape[1]))


def new_store(n_volumes: int, n_features: int, chunk_bytes: int, max_volumes: int) -> Store:
    kind = Store if n_volumes <= max_volumes else DiskStore
    return kind(n_volumes, n_features, max(64, min(4096, chunk_bytes // (4 * n_volumes))))
