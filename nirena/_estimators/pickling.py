"""What a pickle holds: a version and plain state, which names none of our private classes.

A record becomes a dict of its constructor's arguments, tagged with its kind. A new argument with a
default needs nothing. To rename or reinterpret one, raise ``VERSION`` and add to ``_migrations``.
"""

from inspect import signature
from typing import Any

from .._arguments.settings import Cleaning, ClusteringOptions, Params
from .._core.graph import Graph
from .._core.grouping import Grouping
from .._pipeline.fitting import FitState
from .._pipeline.mask_graph import MaskGraph, Regions
from .._pooling.group_data import GroupData
from .._reading.reader import Reader
from .._results.components import Components
from .._results.parcels import Parcellated, Parcels, Provenance
from .._spaces import SPACES
from .._spaces.grayordinates import Grayordinates
from .._spaces.meshes import Mesh
from .migrations import KIND, VERSION, VERSION_KEY, upgraded

RECORDS: dict[str, type] = {
    "cleaning": Cleaning,
    "components": Components,
    "facts": Provenance,
    "graph": Graph,
    "grayordinates": Grayordinates,
    "grouping": Grouping,
    "mesh": Mesh,
    "method": ClusteringOptions,
    "parcellated": Parcellated,
    "parcels": Parcels,
    "plan": MaskGraph,
    "pool": GroupData,
    "progress": FitState,
    "reader": Reader,
    "regions": Regions,
    **{space.kind: space for space in SPACES},
}
_KINDS = {record: kind for kind, record in RECORDS.items()}


def to_plain(attributes: Params) -> Params:
    plain = {name: _flatten(value) for name, value in attributes.items() if name[0] == "_"}
    return {**attributes, **plain, VERSION_KEY: VERSION}


def from_plain(state: Params) -> Params:
    state = upgraded(state)
    return {name: _rebuild(value) if name[0] == "_" else value for name, value in state.items()}


def _flatten(value: Any) -> Any:
    if kind := _KINDS.get(type(value)):
        names = signature(type(value)).parameters
        return {KIND: kind, **{name: _flatten(getattr(value, name)) for name in names}}
    return {key: _flatten(each) for key, each in value.items()} if type(value) is dict else value


def _rebuild(value: Any) -> Any:
    if type(value) is not dict:
        return value
    entries = {key: _rebuild(each) for key, each in value.items() if key != KIND}
    return RECORDS[value[KIND]](**entries) if KIND in value else entries
