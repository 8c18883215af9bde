"""Open the pickles of earlier releases. All knowledge of their insides is here.

Pickles without a version, from commit 15cf6ee, name private classes. ``_FORMER_MODULES`` says what
has become of those that have moved or gone. The others must stay importable where they are: the
three spaces, ``Graph``, ``Grouping``, ``Report``, the decoders and ``Folds``.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

VERSION = 1
VERSION_KEY = "_nirena_version"
KIND = "_kind"
State = dict[str, Any]

_MOVED = {
    "Parcellation": "nirena",
    "ReNA": "nirena",
    "RefinedReNA": "nirena",
    "Report": "nirena._report.page",
    "RunFiles": "nirena._reading.run_files",
}
_GONE = "Atlas", "Cleaning", "Clustering", "Cohort", "Facts", "Parcels", "Plan", "Reader"
_FORMER_MODULES = (
    "_clustering",
    "_images",
    "_images.cleaning",
    "_images.cohort",
    "_images.parcels",
    "_images.reader",
    "_images.report",
    "_images.saving",
    "_parcellation",
    "_reading.described",
    "_rena",
)


class _StandIn:
    """Takes the attributes of an instance of a class that no longer exists."""


def _former_class(name: str) -> type:
    if name in _GONE:
        return _StandIn
    if name in _MOVED:
        return getattr(import_module(_MOVED[name]), name)
    raise AttributeError(name)


for _name in _FORMER_MODULES:
    _module = ModuleType(f"nirena.{_name}")
    vars(_module)["__getattr__"] = _former_class
    sys.modules[_module.__name__] = _module


def upgraded(state: State) -> State:
    """An estimator's state in today's form, without its version."""
    state = dict(state)
    version = state.pop(VERSION_KEY, None)
    if version is None:
        return _from_unversioned(state)
    if version > VERSION:
        raise ValueError(
            f"this pickle has version {version}, and this nirena reads up to {VERSION}. "
            "Upgrade nirena."
        )
    return state


def _from_unversioned(state: State) -> State:
    """Arguments that came later are absent; the estimator gives them their defaults."""
    if parcels := state.pop("_parcels", None):
        groups = _grouping(parcels.groups)
        known = _record("parcels", reader=_reader(parcels.reader), groups=groups, lut=parcels.lut)
        facts = _record("facts", **vars(state.pop("_facts")))
        state["_result"] = _record("parcellated", parcels=known, facts=facts)
    if seen := state.pop("_seen", None):
        state["_progress"] = _progress(*seen)
    if reader := state.get("_reader"):
        state["_reader"] = _reader(reader)
    if cohort := state.pop("_cohort", None):
        maps = state["components_"]
        state["stability_"] = unknown = maps[:, 0] * float("nan")
        state["_components"] = _record(
            "components", reader=_reader(cohort.reader), maps=maps, stability=unknown, offset=True
        )
    return state


def _record(kind: str, **entries: Any) -> State:
    return {KIND: kind, **entries}


def _grouping(old: Any) -> State:
    return _record("grouping", labels=old.labels, sizes=old.sizes)


def _reader(old: Any) -> State:
    cleaning = _record("cleaning", **vars(old.cleaning))
    return _record("reader", space=_space(old.space), sites=old.sites, cleaning=cleaning)


def _space(old: Any) -> State:
    own = vars(old)
    if old.kind == "volume":
        return _record("volume", shape=own["shape"], affine=own["affine"], header=own["_header"])
    meshes = own["mesh"] and {
        side: _record("mesh", coordinates=mesh.coordinates, faces=mesh.faces)
        for side, mesh in own["mesh"].items()
    }
    if old.kind == "surface":
        return _record("surface", mesh=meshes)
    axis, rows = own["models"], range(own["shape"][0])
    models = _record(
        "grayordinates",
        spans={name: (rows[at].start, rows[at].stop) for name, at in own["_structures"].items()},
        places=own["_places"],
        nvertices={str(name): int(count) for name, count in axis.nvertices.items()},
        affine=axis.affine,
        volume_shape=tuple(axis.volume_shape or ()),
    )
    return _record("CIFTI", models=models, timing=own.get("timing"), mesh=meshes)


def _progress(plan: Any, cohort: Any) -> State:
    old, reader, regions = vars(plan.clustering), _reader(plan.reader), None
    if plan.atlas:
        names = {label: name for label, (name, _) in plan.atlas.legend.items()}
        labels = plan.regions[plan.mask]
        regions = _record("regions", name=plan.atlas.name, labels=labels, names=names)
    graph = _record("graph", **old["graph"]._asdict())
    place = {"space": _space(plan.space), "mask": plan.mask, "graph": graph, "regions": regions}
    same = "zscore", "max_memory", "peak", "least_rank", "exact", "read", "skipped", "confounds"
    pooled = {name: getattr(cohort, name) for name in same}
    return _record(
        "progress",
        plan=_record("plan", reader=reader, **place),
        method=_record("method", **{k: old[k] for k in ("method", "max_size", "random_state")}),
        seen=_record("pool", reader=reader, rows=cohort.parts[0], **pooled),
    )
