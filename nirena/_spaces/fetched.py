"""The images in what nilearn's ``fetch_atlas_*`` functions return."""

from typing import Any

import numpy as np
from nibabel import gifti

from .._arguments.types import ImageSpec


def is_fetched(item: Any) -> bool:
    """Whether it is such a Bunch. A plain dict, of atlases or of sides, has no attributes."""
    return isinstance(item, dict) and (hasattr(item, "maps") or hasattr(item, "map_left"))


def fetched_images(fetched: Any) -> list[ImageSpec]:
    """Its image, or one for each hemisphere."""
    if "maps" in fetched:
        return [fetched.maps]
    return [_hemisphere(fetched.map_left, "Left"), _hemisphere(fetched.map_right, "Right")]


def _hemisphere(labels: Any, side: str) -> gifti.GiftiImage:
    array = gifti.GiftiDataArray(np.asarray(labels, np.int32), "label")
    meta = gifti.GiftiMetaData(AnatomicalStructurePrimary=f"Cortex{side}")
    return gifti.GiftiImage(meta=meta, darrays=[array])
