"""From a label image to parcels that are ready to use."""

from typing import NamedTuple

from .._checks import noting
from .._results.atlases import open_atlas
from .._results.parcels import Facts, Parcellated, Parcels
from .._settings import Cleaning, Params
from .._spaces import load_meshes
from .._types import Images, MeshSpec


class Loaded(NamedTuple):
    """Parcels, with the saved settings under those that were given."""

    result: Parcellated
    params: Params


def load(path: Images, mesh: MeshSpec | None, given: Params, split: bool | None = None) -> Loaded:
    with noting([]) as notes:
        atlas = open_atlas(path, load_meshes(mesh), split)
    params = atlas.sidecar.settings | given
    facts = Facts(
        loaded_from=atlas.name,
        notes=notes,
        confounds=atlas.sidecar.confounds,
        space_name=atlas.space_name,
    )
    return Loaded(Parcellated(Parcels.of_atlas(atlas, Cleaning.of(params)), facts), params)
