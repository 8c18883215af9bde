"""Spaces, the only code that knows geometry. A new kind of image is one more file and entry."""

import glob
import os
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, TypeGuard

import numpy as np

from .._arguments.checks import is_masker
from .._arguments.types import Images, ImageSpec
from .._arguments.warning_log import warn
from .._core.kernels import Array
from .._files.names import require_file
from .base import Source as Source
from .base import Space as Space
from .cifti import CiftiSpace
from .files import is_path
from .meshes import SIDES, Meshes
from .meshes import load_meshes as load_meshes
from .surface import SurfaceSpace
from .volume import VolumeSpace

SPACES: tuple[type[Space], ...] = (CiftiSpace, SurfaceSpace, VolumeSpace)


def is_list(item: Any) -> TypeGuard[Iterable[Images]]:
    if isinstance(item, np.ndarray):
        return item.dtype.kind in "OU"
    return hasattr(item, "__iter__") and not hasattr(item, "header") and not is_path(item)


def expand(imgs: Any) -> Iterator[ImageSpec]:
    """The images and files in nested lists, dicts by side, and globs."""
    if isinstance(imgs, dict):
        imgs = [imgs[side] for side in SIDES if side in imgs]
    if is_list(imgs):
        for item in imgs:
            yield from expand(item)
    elif not is_path(imgs):
        yield imgs
    elif os.path.lexists(path := os.path.expanduser(imgs)):
        yield path
    else:
        matches = sorted(glob.glob(path))
        # Both halves of an Analyze or AFNI pair match "*", but are one image.
        stems = {m[:-4] for m in matches if m.lower().endswith(".hdr")}
        stems |= {m[:-5] for m in matches if m.endswith(".HEAD")}
        halves = {s + end for s in stems for end in (".img", ".IMG", ".BRIK", ".BRIK.gz")}
        yield from [match for match in matches if match not in halves] or [path]


def open_source(items: deque[ImageSpec], mesh: Meshes | None) -> Source:
    """Take one image off the front of ``items``. It may be a pair of hemispheres."""
    if is_path(first := items[0]):
        require_file(first)
    for space in SPACES:
        if source := space.open(items, mesh):
            return source
    raise TypeError(
        f"expected an image or a path, not {type(first).__name__}. "
        "For arrays of shape (samples, features), use ReNA or RefinedReNA."
    )


def open_sources(imgs: Images, mesh: Meshes | None) -> list[Source]:
    items, sources = deque(expand(imgs)), []
    while items:
        sources.append(open_source(items, mesh))
    return sources


def open_map(img: Images, mesh: Meshes | None, role: str) -> tuple[Source, Array]:
    """A mask or a label image with its values, NaN as 0. Of several atlases, the first."""
    source = _single(img, mesh, role)
    return source, source.first_map()


def _single(img: Images, mesh: Meshes | None, role: str) -> Source:
    sources = open_sources(img, mesh)
    if len(sources) != 1 or (sources[0].n_volumes > 1 and not any(sources[0].legends)):
        raise ValueError(
            f"the {role} ({', '.join(source.name for source in sources)}) holds "
            f"{sum(source.n_volumes for source in sources)} maps. Pass a single one."
        )
    return sources[0]


def open_mask(img: Images, mesh: Meshes | None) -> tuple[Source, Array]:
    """With a boolean for each site."""
    source = _single(img, mesh, "mask")
    return source, inside_of(source)


def inside_of(source: Source) -> Array:
    values = source.first_map()
    inside = values[values != 0]
    if values.dtype.kind == "f" and (np.abs(inside - np.rint(inside)) > 0.1).any():
        warn(
            f"the mask ({source.name}) holds fractions, and all {inside.size:,} of its non-zero "
            "values count as inside. If it was interpolated or is a probability, threshold it."
        )
    return np.asarray(values != 0)


def mask_of(mask: Any) -> Images | None:
    """The image of a masker, or None if it would have to compute one. Anything else as it is."""
    if not is_masker(mask):
        return mask
    if {"labels_img", "maps_img", "seeds"} & set(mask.get_params(deep=False)):
        raise TypeError(
            f"a {type(mask).__name__} gives regions, not a mask. Pass a NiftiMasker or "
            "SurfaceMasker; to subdivide regions, pass their image as atlas."
        )
    if getattr(mask, "mask_img_", None) is not None:
        return mask.mask_img_
    from sklearn.base import clone

    return None if mask.mask_img is None else clone(mask).fit().mask_img_
