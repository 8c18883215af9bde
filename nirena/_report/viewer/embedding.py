"""The viewer as HTML that needs no other file."""

import json
import re
from collections.abc import Mapping
from functools import cache
from importlib.resources import files

from ..._drawing.figures import template_for
from ..._drawing.slices import UprightVolume
from ..._kernels.compiling import Array
from ..._results.parcels import Parcels
from ..._signals.quality_check import MOST_PARCELS
from ..page import note
from .scene import MOST_VIEWED, scene_of

# Each comes after those that it imports.
_MODULES = "scene", "dom", "colors", "picture", "slices", "cortex", "matrix", "controls", "viewer"
_BETWEEN_MODULES = re.compile(r"^import .*\n|^export ", re.MULTILINE)


def viewer(
    parcels: Parcels,
    background: UprightVolume | None,
    values: Mapping[str, Array],
    connectomes: Mapping[str, Array],
) -> str:
    """A page may have one. Without a ``background``, slices go on the template if they fit it."""
    count = parcels.groups.count
    if count > MOST_VIEWED:
        raise ValueError(f"the viewer takes up to {MOST_VIEWED:,} parcels, not {count:,}.")
    remark = ""
    if connectomes and count > MOST_PARCELS:
        remark = note(too_large(count))
        connectomes = {}

    voxels = parcels.space.as_volume(parcels.reader.mask())
    if background is None and voxels and voxels[0].any():
        background = template_for(parcels)
    scene = json.dumps(scene_of(parcels, values, connectomes, background), separators=(",", ":"))
    as_text = scene.replace("<", "\\u003c")  # so that no name can end the element
    return (
        f'<style>{_read("viewer.css")}</style><div class="viewer">{remark}'
        f'<script type="application/json">{as_text}</script></div>'
        f'<script type="module">{_script()}</script>'
    )


def too_large(count: int) -> str:
    return (
        f"The connectome of {count:,} parcels is too large for a page, and is left out. The viewer "
        f"takes one of up to {MOST_PARCELS:,}."
    )


def still(html: str) -> str:
    """What is shown in the viewer's place: on paper, and where scripts are off."""
    return f'<div class="still">{html}</div>'


def live(html: str) -> str:
    """What is shown only with the viewer."""
    return f'<div class="live">{html}</div>'


def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


@cache
def _script() -> str:
    """A page that is opened from a file can load no module, so they are joined."""
    return "".join(_BETWEEN_MODULES.sub("", _read(f"script/{name}.js")) for name in _MODULES)
