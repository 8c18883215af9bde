"""From a label image to parcels that are ready to use."""

from typing import NamedTuple

from .._arguments.settings import Cleaning, Params
from .._arguments.types import Images, MeshSpec
from .._arguments.warning_log import collect_warnings
from .._results.atlases import open_atlas
from .._results.parcels import Parcellated, Parcels, Provenance
from .._spaces import load_meshes


class Loaded(NamedTuple):
    """Parcels, with the saved settings under those that were given."""

    result: Parcellated
    params: Params


def load(path: Images, mesh: MeshSpec | None, given: Params, split: bool | None = None) -> Loaded:
    with collect_warnings() as notes:
        atlas = open_atlas(path, load_meshes(mesh), split)
    params = atlas.sidecar.settings | given
    facts = Provenance(
        loaded_from=atlas.name,
        notes=notes,
        confounds=atlas.sidecar.confounds,
        space_name=atlas.space_name,
    )
    return Loaded(Parcellated(Parcels.of_atlas(atlas, Cleaning.of(params)), facts), params)
