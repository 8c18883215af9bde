"""Hold one masked run, which arrives by volumes and is worked on by features."""

import io
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from .._cleaning.cleaner import Cleaner
from .._kernels.compiling import Array
from .._spaces import Space
from .coverage import Coverage

_NARROWEST, _WIDEST = 64, 1024  # features to a chunk
BLOCK_VOLUMES = 32


class MaskedRun:
    """The (volumes, sites) of a run, not yet cleaned, in chunks of ``width`` sites.

    The first chunks are in memory, as far as the room of ``max_volumes`` goes. The others follow
    one another in a nameless temporary file: a mapping would count as memory.
    """

    # Set by whoever fills it, since finding either again would mean reading the run again.
    coverage: Coverage
    cleaner: Cleaner

    def __init__(
        self, space: Space, sites: Array, n_volumes: int, chunk_bytes: int, max_volumes: int
    ) -> None:
        self.space = space
        self.sites = sites
        self.n_volumes = n_volumes
        self.n_filled = 0
        self.width = max(_NARROWEST, min(_WIDEST, chunk_bytes // (4 * n_volumes)))
        self.n_chunks = -(-len(sites) // self.width)

        chunks_with_room = self.n_chunks * max(0, max_volumes) // n_volumes
        self._n_in_memory = min(self.n_chunks, chunks_with_room)
        n_columns = min(len(sites), self._n_in_memory * self.width)
        self._values = np.empty((n_volumes, n_columns), np.float32)
        self._lock = threading.Lock()

    def append(self, block: Array) -> None:
        """Take the next (some volumes, sites)."""
        self.put(self.n_filled, block)
        self.n_filled += len(block)

    def put(self, start: int, block: Array) -> None:
        """Take (some volumes, sites) from volume ``start`` on. Threads may fill different ones."""
        self._values[start : start + len(block)] = block[:, : self._values.shape[1]]
        for chunk in range(self._n_in_memory, self.n_chunks):
            with self._file_at(chunk, start) as file:
                file.write(np.ascontiguousarray(block[:, self.span(chunk)]).data)

    def clear(self) -> None:
        """Be filled again from the first volume."""
        self.n_filled = 0

    def overwrite(self, chunk: int, values: Array) -> None:
        """Put (some volumes, its sites) in the place of a chunk's first volumes."""
        if chunk < self._n_in_memory:
            self._values[: len(values), self.span(chunk)] = values
            return
        with self._file_at(chunk, 0) as file:
            file.write(np.ascontiguousarray(values, np.float32).data)

    def span(self, chunk: int) -> slice:
        """The columns of a chunk."""
        return slice(chunk * self.width, min((chunk + 1) * self.width, len(self.sites)))

    def chunk(self, chunk: int) -> Array:
        """(volumes, its sites); not to be written to."""
        return self._read(chunk, 0, self.n_volumes)

    def blocks(self) -> Iterator[Array]:
        """(some volumes, sites), as they came; not to be written to."""
        on_disk = range(self._n_in_memory, self.n_chunks)
        for start in range(0, self.n_volumes, BLOCK_VOLUMES):
            stop = min(start + BLOCK_VOLUMES, self.n_volumes)
            in_memory = self._values[start:stop]
            spilled = [self._read(chunk, start, stop) for chunk in on_disk]
            yield np.hstack([in_memory, *spilled]) if spilled else in_memory

    def columns_of(self, space: Space, sites: Array) -> Array | None:
        """Where these sites of ``space`` are among its own, and -1 for those beyond its grid.

        None unless it holds all the others.
        """
        if space.key != self.space.key:
            if space.kind != self.space.kind or not space.lines_up_with(self.space):
                return None
            sites = np.where(sites < 0, -1, space.nearest_sites(self.space, "the run")[sites])
        column_at = np.full(self.space.size, -1)
        column_at[self.sites] = np.arange(len(self.sites))
        columns = np.where(sites < 0, -1, column_at[sites])
        return None if ((columns < 0) & (sites >= 0)).any() else columns

    def holds_exactly(self, space: Space, sites: Array) -> bool:
        return space.key == self.space.key and np.array_equal(sites, self.sites)

    def _read(self, chunk: int, start: int, stop: int) -> Array:
        span = self.span(chunk)
        if chunk < self._n_in_memory:
            return self._values[start:stop, span]
        values = np.empty((stop - start, span.stop - span.start), np.float32)
        with self._file_at(chunk, start) as file:
            file.readinto(values.data)
        return values

    @cached_property
    def _file(self) -> io.BufferedRandom:
        file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    @contextmanager
    def _file_at(self, chunk: int, volume: int) -> Iterator[io.BufferedRandom]:
        """The temporary file, locked, at one volume of a chunk."""
        span = self.span(chunk)
        in_earlier_chunks = (chunk - self._n_in_memory) * self.width * self.n_volumes
        in_earlier_volumes = volume * (span.stop - span.start)
        try:
            with self._lock:
                self._file.seek(4 * (in_earlier_chunks + in_earlier_volumes))
                yield self._file
        except OSError as error:
            raise OSError(
                f"cannot hold a run that exceeds max_memory in {tempfile.gettempdir()} ({error}). "
                "Point TMPDIR at a disk with room, or raise max_memory."
            ) from error
