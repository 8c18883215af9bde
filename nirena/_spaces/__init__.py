"""Spaces, the only code that knows geometry.

``base.py`` states their contract. A new kind of image is one more file and an entry in ``SPACES``.
"""

from .base import Source, Space
from .masks import mask_image_of, open_mask, sites_in_mask
from .sources import SPACES, expand, is_list, open_map, open_source, open_sources
from .vertices.meshes import load_meshes

__all__ = [
    "SPACES",
    "Source",
    "Space",
    "expand",
    "is_list",
    "load_meshes",
    "mask_image_of",
    "open_map",
    "open_mask",
    "open_source",
    "open_sources",
    "sites_in_mask",
]
