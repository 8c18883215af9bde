"""Read the values of a nibabel image in blocks of volumes, so that a run need not fit in memory."""

import io
import os
import sys
from collections.abc import Generator
from copy import copy
from math import prod
from pathlib import Path
from typing import IO, TypeAlias

import nibabel
import numpy as np
from isal import igzip, isal_zlib
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from .._arguments.types import Image, ImageSpec
from .._kernels.compiling import Array
from .opening import blaming, is_path

Data: TypeAlias = ArrayProxy  # or an array, which has the same shape and dtype
Blocks = Generator[Array, None, None]  # of shape (*space.shape, n_volumes); not to be written to

_BLOCK_BYTES = 30 * 2**20
_BLOCK_MULTIPLE = 8  # volumes
_MAX_COMPRESSION_RATIO = {".gz": 1032, ".mgz": 1032, ".bz2": 2**21, ".zst": 2**16}
_GZIP_MAGIC = b"\x1f\x8b\x08"
_GZIP_FORMAT = 31  # zlib's "wbits" for a stream with a gzip header and checksum
_GZIP_PIECE_BYTES = 2**16
_TAIL_PIECE_BYTES = 2**20


def files_of(data: Data, image: ImageSpec) -> tuple[Path, ...]:
    """The files on which ``data`` depends; none if it is in memory."""
    if not _is_on_disk(data):
        return ()

    names = [data.file_like]
    for holder in getattr(image, "file_map", {}).values():
        names.append(holder.filename)

    paths = [Path(name) for name in names if name and os.path.exists(name)]
    return tuple(dict.fromkeys(paths))


def data_of(image: Image, name: str) -> Data:
    """The image's array, or a proxy for it on disk, with time last."""
    data = image.dataobj
    is_cached = _is_on_disk(data) and getattr(image, "in_memory", False)

    if not hasattr(data, "dtype"):  # MINC, which is read whole and has time first
        with blaming(name):
            data = np.asarray(data)
        if isinstance(image, nibabel.Minc1Image) and data.ndim == 4:
            data = np.moveaxis(data, 0, -1)
    elif is_cached and "nilearn.image" in sys.modules:
        data = sys.modules["nilearn.image"].get_data(copy(image))  # which the user may have edited

    check_data(data, name)
    return data


def check_data(data: Data, name: str) -> None:
    """Refuse data that are not real numbers, are empty, or are more than their file could hold."""
    if np.dtype(data.dtype).kind not in "biuf":
        raise ValueError(f"{name} holds {data.dtype} values. Convert them to real numbers.")
    if min(data.shape, default=0) < 1:
        raise ValueError(f"{name} has the empty shape {data.shape}. Export it again.")
    if not _is_on_disk(data):
        return

    path = Path(data.file_like)
    file_bytes = path.stat().st_size
    claimed_bytes = int(data.offset) + _n_values(data) * data.dtype.itemsize
    max_ratio = _MAX_COMPRESSION_RATIO.get(path.suffix.lower(), 1)
    if claimed_bytes > file_bytes * max_ratio:
        raise ValueError(
            f"{path} is cut short or its header is damaged: the header claims {claimed_bytes:,} "
            f"bytes, and the file has {file_bytes:,}. Copy or download it again."
        )


def block_length(volume_bytes: int) -> int:
    """The number of volumes in a block."""
    length = max(1, _BLOCK_BYTES // volume_bytes)
    if length < _BLOCK_MULTIPLE:
        return length
    return length - length % _BLOCK_MULTIPLE


def read_blocks(data: Data, shape: tuple[int, ...], name: str) -> Blocks:
    """``data`` as blocks of shape (*shape, n_volumes), scaled, in any type and order."""
    with blaming(name):
        if _is_on_disk(data) and data.order == "F":
            yield from _stream(data, shape)
            return
        values = np.asanyarray(data).reshape((*shape, -1), order="F")

    length = block_length(prod(shape) * values.itemsize)
    for start in range(0, values.shape[-1], length):
        yield values[..., start : start + length]


def rescaled(block: Array, slope: float | Array, intercept: float) -> Array:
    """The values that the stored numbers stand for."""
    if np.all(slope == 1) and intercept == 0:
        return block
    return block * np.float64(slope) + intercept


def rounded_zero(data: Data) -> float:
    """The value nearest to 0 that scaled integers can hold. It is 0 for all other data."""
    if not isinstance(data, ArrayProxy) or data.dtype.kind not in "iu" or not data.inter:
        return 0
    slope = float(data.slope)
    intercept = float(data.inter)

    stored_zero = round(-intercept / slope)
    limits = np.iinfo(data.dtype)
    if not limits.min - 1 <= stored_zero <= limits.max + 1:  # the data are far from 0
        return 0
    return float(np.clip(stored_zero, limits.min, limits.max) * slope + intercept)


def _is_on_disk(data: Data) -> bool:
    return isinstance(data, ArrayProxy) and is_path(data.file_like)


def _n_values(data: Data) -> int:
    """Counted in Python's integers, since those of a header can overflow."""
    return prod(int(length) for length in data.shape)


def _stream(proxy: ArrayProxy, shape: tuple[int, ...]) -> Blocks:
    """Blocks straight from the file. Stray bytes after a whole gzip stream are ignored."""
    path = Path(proxy.file_like)
    is_gzipped = path.suffix.lower() in (".gz", ".mgz")
    open_file = igzip.open if is_gzipped else ImageOpener

    n_volumes_read = 0
    try:
        with open_file(path) as file:
            for block in _blocks_in_file(file, proxy, shape, first_volume=0):
                n_volumes_read += block.shape[-1]
                yield block
    except (EOFError, igzip.BadGzipFile):
        if not is_gzipped:
            raise
        intact = _without_stray_bytes(path)
        if not intact:
            raise
        with igzip.open(io.BytesIO(intact)) as file:
            yield from _blocks_in_file(file, proxy, shape, first_volume=n_volumes_read)


def _blocks_in_file(
    file: IO[bytes], proxy: ArrayProxy, shape: tuple[int, ...], first_volume: int
) -> Blocks:
    volume_bytes = prod(shape) * proxy.dtype.itemsize
    n_volumes = _n_values(proxy) // prod(shape)
    # An eighth of a block stays in cache until it is masked, and the next reuses its pages.
    length = block_length(8 * volume_bytes)
    slope_by_volume = getattr(proxy, "scaling", None)  # AFNI

    file.seek(proxy.offset + first_volume * volume_bytes)
    for start in range(first_volume, n_volumes, length):
        stop = min(start + length, n_volumes)
        n_bytes = (stop - start) * volume_bytes
        content = file.read(n_bytes)
        if len(content) != n_bytes:
            raise EOFError(f"it ends before the last of its {n_volumes} volumes")
        if stop == n_volumes:
            _read_to_end(file)

        block = np.frombuffer(content, proxy.dtype).reshape((*shape, -1), order="F")
        slope = proxy.slope if slope_by_volume is None else slope_by_volume[start : start + length]
        yield rescaled(block, slope, proxy.inter)


def _read_to_end(file: IO[bytes]) -> None:
    """A compressed file's checksum is only tested at the very end."""
    while file.read(_TAIL_PIECE_BYTES):
        pass


def _without_stray_bytes(path: Path) -> bytes:
    """The gzip streams at the start of the file, with checksums tested. Empty if one is cut off."""
    content = path.read_bytes()
    end = 0
    while content.startswith(_GZIP_MAGIC, end):
        stream = isal_zlib.decompressobj(_GZIP_FORMAT)
        while not stream.eof:
            if end >= len(content):
                return b""
            piece = content[end : end + _GZIP_PIECE_BYTES]
            stream.decompress(piece)
            end += len(piece) - len(stream.unused_data)
    return content[:end]
