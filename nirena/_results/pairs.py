"""The files behind a name that ``save`` took, which a pair of hemispheres shares."""

from pathlib import Path

from .._spaces.vertices.gifti_files import with_hemisphere
from .._spaces.vertices.meshes import SIDES


def hemispheres_of(path: Path) -> list[Path]:
    """Where a pair that is saved under this name goes. Only GIFTI has pairs."""
    if not path.name.lower().endswith(".gii"):
        return []
    return [path.with_name(with_hemisphere(path.name, side)) for side in SIDES]
