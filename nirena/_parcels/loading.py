"""From a label image to parcels that are ready to use."""

from .._arguments.settings import Cleaning, Params
from .._arguments.types import Images, MeshSpec
from .._arguments.warning_log import collect_warnings
from .._results.atlases.opening import open_atlas
from .._results.parcels import Parcels
from .._spaces import load_meshes


def load(
    path: Images, mesh: MeshSpec | None, given: Params, split_hemispheres: bool | None = None
) -> tuple[Parcels, Params]:
    """The parcels, and their saved settings with those that were ``given`` on top."""
    with collect_warnings() as warnings:
        atlas = open_atlas(path, load_meshes(mesh), split_hemispheres)
    params = atlas.sidecar.settings | given
    return Parcels.of_atlas(atlas, Cleaning.of(params)).with_warnings(warnings), params
