"""Open an image with nibabel, and name the file when that fails."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import nibabel

from .._arguments.types import FilePath, Image, ImageSpec
from .._files.names import is_present, require_file
from .vertices.annotations import read_annotation

if TYPE_CHECKING:
    from typing_extensions import TypeIs


def is_path(item: Any) -> "TypeIs[FilePath]":
    return isinstance(item, str | os.PathLike)


def name_of(item: ImageSpec) -> str:
    """What messages call an image: its path if it has one."""
    path = None
    if is_path(item):
        path = item
    elif hasattr(item, "get_filename"):
        path = item.get_filename()

    if path:
        return os.fspath(path)
    return f"the {type(item).__name__} in memory"


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Turn a failure to read into a ValueError that names the file.

    Parsers fail on damaged files with any exception at all, and rarely say which file.
    """
    try:
        yield
    except (FileNotFoundError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"{name} cannot be read as an image ({error}). If it is damaged or cut short, copy "
            "it again; if it is of another format, convert it to NIfTI, GIFTI or CIFTI."
        ) from error


def load_image(item: ImageSpec) -> Image:
    """The image at a path. Anything else is returned as it is."""
    if not is_path(item):
        return item
    path = Path(item)
    require_file(path)
    _check_analyze_pair(path)

    with blaming(name_of(item)):
        image = read_annotation(item) if path.suffix == ".annot" else nibabel.load(item)
    if isinstance(image, nibabel.GiftiImage):  # the one type that forgets its name
        image.file_map["image"].filename = os.fspath(item)
    return image


def _check_analyze_pair(path: Path) -> None:
    if path.suffix == ".hdr":
        is_present(path.with_suffix(".img"))  # raises for a link whose content is absent
    if path.suffix == ".img" and not is_present(path.with_suffix(".hdr")):
        raise FileNotFoundError(f"{path} is half an image. Put {path.stem}.hdr beside it.")
