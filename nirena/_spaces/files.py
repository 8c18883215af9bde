"""Stream the volumes of a nibabel image, and blame the file when that fails."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener

from .._core.kernels import Array

_BLOCK_BYTES = 30 * 2**20
_MAX_RATIO = {".gz": 1032, ".mgz": 1032, ".bz2": 2**21, ".zst": 2**16}


def is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def name_of(item: Any) -> str:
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


def load(item: Any) -> Any:
    if not is_path(item):
        return item
    path = Path(item)
    if path.suffix == ".img" and not path.with_suffix(".hdr").exists():
        raise FileNotFoundError(f"{path} is half an image. Put {path.stem}.hdr beside it.")
    with blaming(name_of(item)):
        image = nibabel.load(item)
    if isinstance(image, nibabel.GiftiImage):  # the one type that forgets its name
        image.file_map["image"].filename = os.fspath(item)
    return image


def files_of(data: Any, image: Any) -> tuple[Path, ...]:
    """The files on which ``data`` depends; none if it is in memory."""
    if not _on_disk(data):
        return ()
    names = [data.file_like, *(holder.filename for holder in image.file_map.values())]
    return tuple(dict.fromkeys(Path(name) for name in names if name and os.path.exists(name)))


def data_of(image: Any, name: str) -> Any:
    """The array or proxy, once it is known that the file could hold what its header claims."""
    data = image.dataobj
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


def read_blocks(data: Any, shape: tuple[int, ...], name: str) -> Iterator[Array]:
    """``data`` as blocks of shape (*shape, some volumes), scaled, in any type and order."""
    with blaming(name):
        if _on_disk(data) and data.order == "F":
            yield from _stream(data, shape)
            return
        values = np.asanyarray(data).reshape((*shape, -1), order="F")
    step = block_length(prod(shape) * values.itemsize)
    for start in range(0, values.shape[-1], step):
        yield values[..., start : start + step]


def rescaled(block: Array, slope: Any, inter: Any) -> Array:
    return block if np.all(slope == 1) and inter == 0 else block * np.float64(slope) + inter


def _on_disk(data: Any) -> bool:
    return isinstance(data, ArrayProxy) and is_path(data.file_like)


def _stream(proxy: Any, shape: tuple[int, ...]) -> Iterator[Array]:
    size = prod(shape)
    n_volumes = prod(map(int, proxy.shape)) // size
    # An eighth of a block stays in cache until it is masked, and the next reuses its pages.
    step = block_length(8 * size * proxy.dtype.itemsize)
    by_volume = getattr(proxy, "scaling", None)  # AFNI
    gzipped = Path(proxy.file_like).suffix.lower() in (".gz", ".mgz")
    with igzip.open(proxy.file_like) if gzipped else ImageOpener(proxy.file_like) as file:
        file.seek(proxy.offset)
        for start in range(0, n_volumes, step):
            wanted = min(step, n_volumes - start) * size * proxy.dtype.itemsize
            if len(content := file.read(wanted)) != wanted:
                raise EOFError(f"it ends before the last of its {n_volumes} volumes")
            while start + step >= n_volumes and file.read(2**20):
                pass  # the checksum is only tested at the very end
            slope = proxy.slope if by_volume is None else by_volume[start : start + step]
            block = np.frombuffer(content, proxy.dtype).reshape((*shape, -1), order="F")
            yield rescaled(block, slope, proxy.inter)
