"""What a pickle holds: a version and plain state, which names none of our private classes.

A record becomes a dict of its constructor's arguments, tagged with its kind. A new argument with a
default needs nothing. To rename or reinterpret one, raise ``VERSION`` and add to ``migrations``.
"""

from inspect import signature
from typing import Any

from .._arguments.settings import Cleaning, ClusteringOptions, Params
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._core.mirroring import Mirror
from .._ica.components import Components
from .._parcels.fitting import FitState
from .._parcels.mask_graph import MaskGraph, Regions
from .._pooling.group_data import GroupData
from .._reading.reader import Reader
from .._results.parcels import Parcels
from .._results.provenance import Provenance
from .._spaces import SPACES
from .._spaces.cifti_files.xml import Grayordinates
from .._spaces.vertices.meshes import Mesh
from .migrations import KIND, VERSION, VERSION_KEY, upgraded

RECORDS: dict[str, type] = {
    "cleaning": Cleaning,
    "components": Components,
    "graph": Graph,
    "grayordinates": Grayordinates,
    "grouping": Grouping,
    "mesh": Mesh,
    "mirror": Mirror,
    "method": ClusteringOptions,
    "parcels": Parcels,
    "mask_graph": MaskGraph,
    "group_data": GroupData,
    "fit_state": FitState,
    "provenance": Provenance,
    "reader": Reader,
    "regions": Regions,
    **{space.kind: space for space in SPACES},
}
_KINDS = {record: kind for kind, record in RECORDS.items()}


def to_plain(attributes: Params) -> Params:
    """An estimator's attributes, with the records among the private ones as dicts."""
    plain = {name: _flatten(value) for name, value in attributes.items() if name.startswith("_")}
    return {**attributes, **plain, VERSION_KEY: VERSION}


def from_plain(state: Params) -> Params:
    """The attributes again, from the state of this release or an earlier one."""
    state = upgraded(state)
    records = {name: _rebuild(value) for name, value in state.items() if name.startswith("_")}
    return state | records


def _flatten(value: Any) -> Any:
    if type(value) in _KINDS:
        arguments = signature(type(value)).parameters
        entries = {name: _flatten(getattr(value, name)) for name in arguments}
        return {KIND: _KINDS[type(value)], **entries}
    if type(value) is dict:
        return {key: _flatten(entry) for key, entry in value.items()}
    return value


def _rebuild(value: Any) -> Any:
    if type(value) is not dict:
        return value
    entries = {key: _rebuild(entry) for key, entry in value.items() if key != KIND}
    return RECORDS[value[KIND]](**entries) if KIND in value else entries
