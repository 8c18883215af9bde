"""Keep each run's contribution on disk, so that a fit that was killed resumes."""

import hashlib
import io
import json
from collections.abc import Hashable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from isal.isal_zlib import crc32

from .._arguments.types import FilePath
from .._files.atomic import write_file
from .._kernels.compiling import Array
from .._reading.reader import Reader
from .._reading.runs import Run

_VERSION = 3


@dataclass(frozen=True)
class Cache:
    """A folder of arrays, each named by all that it depends on. Without a folder, it is empty."""

    folder: Path | None

    @staticmethod
    def at(folder: FilePath | None) -> "Cache":
        if folder is None:
            return Cache(None)
        path = Path(folder).expanduser().resolve()
        path.mkdir(parents=True, exist_ok=True)
        return Cache(path)

    def entry(self, run: Run, reader: Reader, options: Hashable) -> Path | None:
        """The file for this run's summary; None without a folder, or for a run in memory."""
        sources = [*run.sources, run.mask] if run.mask else run.sources
        if self.folder is None or not all(source.files for source in sources):
            return None
        paths = [path.resolve() for source in sources for path in source.files]
        stamps = [(str(path), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
        settings = asdict(reader.cleaning), options, repr(reader.space.key)
        dependencies = _VERSION, stamps, settings, reader.sites, vars(run.timeline)
        text = json.dumps(dependencies, default=lambda array: np.asarray(array).tolist())
        return self.folder / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.npy"


def recall(entry: Path) -> Array | None:
    """The array in a cache's file; None if that is absent or damaged."""
    try:
        with entry.open("rb") as file:
            rows: Array = np.lib.format.read_array(file)
            return rows if file.read() == _checksum(rows) else None
    except Exception:  # a damaged header fails in any way at all
        return None


def remember(entry: Path, rows: Array) -> None:
    """Write a .npy file, followed by a checksum."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, np.lib.format.header_data_from_array_1_0(rows))
    write_file(entry, [header.getvalue(), rows.data, _checksum(rows)])


def _checksum(rows: Array) -> bytes:
    return f"{crc32(rows.data)} {rows.shape} {rows.dtype}".encode()
