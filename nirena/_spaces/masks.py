"""Masks, from images and from nilearn's maskers."""

from typing import Any

import numpy as np

from .._arguments.checks import is_masker
from .._arguments.types import Images
from .._arguments.warning_log import warn
from .._kernels.compiling import Array
from .base import Source
from .sources import open_single
from .vertices.meshes import Meshes

_ROUNDING_TOLERANCE = 0.1  # a value further than this from a whole number is a fraction
_REGION_PARAMETERS = {"labels_img", "maps_img", "seeds"}


def open_mask(img: Images, mesh: Meshes | None) -> tuple[Source, Array]:
    """A mask image, and a boolean for each of its sites."""
    source = open_single(img, mesh, "mask")
    return source, sites_in_mask(source)


def sites_in_mask(source: Source) -> Array:
    """For each site of a mask image, whether it is inside."""
    values = source.first_map()
    inside = np.asarray(values != 0)

    if values.dtype.kind == "f":
        nonzero = values[inside]
        is_fraction = np.abs(nonzero - np.rint(nonzero)) > _ROUNDING_TOLERANCE
        if is_fraction.any():
            warn(
                f"the mask ({source.name}) holds fractions, and all {nonzero.size:,} of its "
                "non-zero values count as inside. If it was interpolated or is a probability, "
                "threshold it."
            )
    return inside


def mask_image_of(mask: Any) -> Images | None:
    """The image of a masker, or None if it would have to compute one. Anything else as it is."""
    if not is_masker(mask):
        return mask
    if _REGION_PARAMETERS & set(mask.get_params(deep=False)):
        raise TypeError(
            f"a {type(mask).__name__} gives regions, not a mask. Pass a NiftiMasker or "
            "SurfaceMasker; to subdivide regions, pass their image as atlas."
        )

    if getattr(mask, "mask_img_", None) is not None:
        return mask.mask_img_
    if mask.mask_img is None:
        return None

    from sklearn.base import clone

    return clone(mask).fit().mask_img_
