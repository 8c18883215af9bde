"""Stream the volumes of a nibabel image, and blame the file when that fails."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from math import prod
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias

import nibabel
import numpy as np
from isal import igzip, isal_zlib
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from .._arguments.types import FilePath, Image, ImageSpec
from .._core.kernels import Array
from .._files.names import is_present, require_file
from .annotations import read_annotation
from .base import Blocks

if TYPE_CHECKING:
    from typing_extensions import TypeIs

Data: TypeAlias = ArrayProxy  # or an array, which has the same shape and dtype
_BLOCK_BYTES = 30 * 2**20
_MAX_RATIO = {".gz": 1032, ".mgz": 1032, ".bz2": 2**21, ".zst": 2**16}


def is_path(item: Any) -> "TypeIs[FilePath]":
    return isinstance(item, str | os.PathLike)


def name_of(item: ImageSpec) -> str:
    path = item if is_path(item) else getattr(item, "get_filename", lambda: None)()
    return os.fspath(path) if path else f"the {type(item).__name__} in memory"


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Parsers fail on damaged files with any exception at all, and rarely say which file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"{name} cannot be read as an image ({error}). If it is damaged or cut short, copy "
            "it again; if it is of another format, convert it to NIfTI, GIFTI or CIFTI."
        ) from error


def load(item: ImageSpec) -> Image:
    if not is_path(item):
        return item
    path = Path(item)
    require_file(path)
    if path.suffix == ".hdr":
        is_present(path.with_suffix(".img"))
    if path.suffix == ".img" and not is_present(path.with_suffix(".hdr")):
        raise FileNotFoundError(f"{path} is half an image. Put {path.stem}.hdr beside it.")
    with blaming(name_of(item)):
        image = read_annotation(item) if path.suffix == ".annot" else nibabel.load(item)
    if isinstance(image, nibabel.GiftiImage):  # the one type that forgets its name
        image.file_map["image"].filename = os.fspath(item)
    return image


def files_of(data: Data, image: ImageSpec) -> tuple[Path, ...]:
    """The files on which ``data`` depends; none if it is in memory."""
    if not _on_disk(data):
        return ()
    names = [
        data.file_like,
        *(holder.filename for holder in getattr(image, "file_map", {}).values()),
    ]
    return tuple(dict.fromkeys(Path(name) for name in names if name and os.path.exists(name)))


def data_of(image: Image, name: str) -> Data:
    data = image.dataobj
    if not hasattr(data, "dtype"):  # MINC, which is read whole and has time first
        with blaming(name):
            data = np.asarray(data)
        is_minc_series = isinstance(image, nibabel.Minc1Image) and data.ndim == 4
        data = np.moveaxis(data, 0, -1) if is_minc_series else data
    elif _on_disk(data) and getattr(image, "in_memory", False) and "nilearn.image" in sys.modules:
        data = sys.modules["nilearn.image"].get_data(copy(image))  # which the user may have edited
    return checked(data, name)


def checked(data: Data, name: str) -> Data:
    """The array or proxy, once it is known that the file could hold what its header claims."""
    if np.dtype(data.dtype).kind not in "biuf":
        raise ValueError(f"{name} holds {data.dtype} values. Convert them to real numbers.")
    if min(data.shape, default=0) < 1:
        raise ValueError(f"{name} has the empty shape {data.shape}. Export it again.")
    if _on_disk(data):
        path = Path(data.file_like)
        claimed = int(data.offset) + prod(map(int, data.shape)) * data.dtype.itemsize
        if claimed > path.stat().st_size * _MAX_RATIO.get(path.suffix.lower(), 1):
            raise ValueError(
                f"{path} is cut short or its header is damaged: the header claims {claimed:,} "
                f"bytes, and the file has {path.stat().st_size:,}. Copy or download it again."
            )
    return data


def block_length(volume_bytes: int) -> int:
    length = max(1, _BLOCK_BYTES // volume_bytes)
    return length if length < 8 else length - length % 8


def read_blocks(data: Data, shape: tuple[int, ...], name: str) -> Blocks:
    """``data`` as blocks of shape (*shape, some volumes), scaled, in any type and order."""
    with blaming(name):
        if _on_disk(data) and data.order == "F":
            yield from _stream(data, shape)
            return
        values = np.asanyarray(data).reshape((*shape, -1), order="F")
    step = block_length(prod(shape) * values.itemsize)
    for start in range(0, values.shape[-1], step):
        yield values[..., start : start + step]


def rescaled(block: Array, slope: float | Array, inter: float) -> Array:
    return block if np.all(slope == 1) and inter == 0 else block * np.float64(slope) + inter


def rounded_zero(data: Data) -> float:
    """The value nearest to 0 that scaled integers can hold. It is 0 for all other data."""
    if not isinstance(data, ArrayProxy) or data.dtype.kind not in "iu" or not data.inter:
        return 0
    slope, inter = float(data.slope), float(data.inter)
    code, limits = round(-inter / slope), np.iinfo(data.dtype)
    if not limits.min - 1 <= code <= limits.max + 1:  # the data are far from 0
        return 0
    return float(np.clip(code, limits.min, limits.max) * slope + inter)


def _on_disk(data: Data) -> bool:
    return isinstance(data, ArrayProxy) and is_path(data.file_like)


def _stream(proxy: ArrayProxy, shape: tuple[int, ...]) -> Blocks:
    path, done = Path(proxy.file_like), 0
    gzipped = path.suffix.lower() in (".gz", ".mgz")
    try:
        with igzip.open(path) if gzipped else ImageOpener(path) as file:
            for block in _volumes(file, proxy, shape, 0):
                done += block.shape[-1]
                yield block
    except (EOFError, igzip.BadGzipFile):
        if not gzipped or not (intact := _without_stray_bytes(path)):
            raise
        with igzip.open(io.BytesIO(intact)) as file:
            yield from _volumes(file, proxy, shape, done)


def _volumes(file: IO[bytes], proxy: ArrayProxy, shape: tuple[int, ...], first: int) -> Blocks:
    volume_bytes = prod(shape) * proxy.dtype.itemsize
    n_volumes = prod(map(int, proxy.shape)) // prod(shape)
    # An eighth of a block stays in cache until it is masked, and the next reuses its pages.
    step = block_length(8 * volume_bytes)
    by_volume = getattr(proxy, "scaling", None)  # AFNI
    file.seek(proxy.offset + first * volume_bytes)
    for start in range(first, n_volumes, step):
        wanted = min(step, n_volumes - start) * volume_bytes
        if len(content := file.read(wanted)) != wanted:
            raise EOFError(f"it ends before the last of its {n_volumes} volumes")
        while start + step >= n_volumes and file.read(2**20):
            pass  # the checksum is only tested at the very end
        slope = proxy.slope if by_volume is None else by_volume[start : start + step]
        block = np.frombuffer(content, proxy.dtype).reshape((*shape, -1), order="F")
        yield rescaled(block, slope, proxy.inter)


def _without_stray_bytes(path: Path) -> bytes:
    """The whole gzip streams at the start of the file; each has passed its checksum."""
    content, end = path.read_bytes(), 0
    while content[end : end + 3] == b"\x1f\x8b\x08":
        stream = isal_zlib.decompressobj(31)
        while not stream.eof:
            if end >= len(content):
                return b""
            stream.decompress(piece := content[end : end + 2**16])
            end += len(piece) - len(stream.unused_data)
    return content[:end]
