"""Open the images that a user passes, each in the space of its kind."""

import glob
import os
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, TypeGuard

import numpy as np

from .._arguments.types import Images, ImageSpec
from .._files.names import require_file
from .._kernels.compiling import Array
from .base import Source, Space
from .cifti import CiftiSpace
from .fetched import fetched_images, is_fetched
from .opening import is_path
from .surface import SurfaceSpace
from .vertices.meshes import SIDES, Meshes
from .volume import VolumeSpace

SPACES: tuple[type[Space], ...] = (CiftiSpace, SurfaceSpace, VolumeSpace)
_DATA_ENDINGS = ".img", ".IMG", ".BRIK", ".BRIK.gz"  # of formats with a separate header file


def is_list(item: Any) -> TypeGuard[Iterable[Images]]:
    """Whether it is a collection of images or paths, and not a single one."""
    if isinstance(item, np.ndarray):
        return item.dtype.kind in "OU"  # objects or strings
    is_single = hasattr(item, "header") or is_path(item) or is_fetched(item)
    return hasattr(item, "__iter__") and not is_single


def expand(imgs: Any) -> Iterator[ImageSpec]:
    """The images and files in nested lists, dicts by side, globs, and nilearn's atlases."""
    if is_fetched(imgs):
        imgs = fetched_images(imgs)
    elif isinstance(imgs, dict):
        imgs = [imgs[side] for side in SIDES if side in imgs]

    if is_list(imgs):
        for item in imgs:
            yield from expand(item)
    elif is_path(imgs):
        yield from _matching_files(os.path.expanduser(imgs))
    else:
        yield imgs


def open_source(items: deque[ImageSpec], mesh: Meshes | None) -> Source:
    """Take one image off the front of ``items``. It may be a pair of hemispheres."""
    first = items[0]
    if is_path(first):
        require_file(first)

    for space in SPACES:
        source = space.open(items, mesh)
        if source is not None:
            return source
    raise TypeError(
        f"expected an image or a path, not {type(first).__name__}. "
        "For arrays of shape (samples, features), use ReNA or RefinedReNA."
    )


def open_sources(imgs: Images, mesh: Meshes | None) -> list[Source]:
    items = deque(expand(imgs))
    sources = []
    while items:
        sources.append(open_source(items, mesh))
    return sources


def open_map(img: Images, mesh: Meshes | None, role: str) -> tuple[Source, Array]:
    """A mask or a label image with its values, NaN as 0. Of several atlases, the first."""
    source = open_single(img, mesh, role)
    return source, source.first_map()


def open_single(img: Images, mesh: Meshes | None, role: str) -> Source:
    """An image of one map, or a label file of several. Errors call it "the ``role``"."""
    sources = open_sources(img, mesh)
    if len(sources) == 1:
        source = sources[0]
        if source.n_volumes <= 1 or any(source.legends):
            return source

    names = ", ".join(source.name for source in sources)
    n_maps = sum(source.n_volumes for source in sources)
    raise ValueError(f"the {role} ({names}) holds {n_maps} maps. Pass a single one.")


def _matching_files(pattern: str) -> list[str]:
    """The files of a glob, sorted. If there are none, the pattern, for an error to name later."""
    if os.path.lexists(pattern):
        return [pattern]
    matches = sorted(glob.glob(pattern))

    # Both halves of an Analyze or AFNI pair match "*", but are one image.
    data_files: set[str] = set()
    for match in matches:
        if match.lower().endswith(".hdr") or match.endswith(".HEAD"):
            stem = match.rpartition(".")[0]
            data_files.update([stem + ending for ending in _DATA_ENDINGS])

    images = [match for match in matches if match not in data_files]
    return images or [pattern]
