"""Open the pickles of earlier releases. All knowledge of their insides is here.

Pickles without a version, from commit 15cf6ee, name private classes. ``_FORMER_MODULES`` says what
has become of those that have moved or gone. The others must stay importable where they are: the
three spaces, ``Graph``, ``Grouping``, ``Report``, the decoders and ``Folds``.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

VERSION = 3
VERSION_KEY = "_nirena_version"
KIND = "_kind"
State = dict[str, Any]

_MOVED = {
    "Parcellation": "nirena",
    "ReNA": "nirena",
    "RefinedReNA": "nirena",
    "Report": "nirena._report.page",
    "RunFiles": "nirena._finding.run_files",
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
    "_reading.run_files",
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
    version = state.pop(VERSION_KEY, 0)
    if version > VERSION:
        raise ValueError(
            f"this pickle has version {version}, and this nirena reads up to {VERSION}. "
            "Upgrade nirena."
        )
    if version < 1:
        state = _to_version_1(state)
    if version < 2:
        state = _to_version_2(state)
    if version < 3:
        state = _to_version_3(state)
    return state


_NO_RECORD = "An earlier release of nirena did this, and kept no record of its other steps."


def _to_version_3(state: State) -> State:
    """Methods was composed from settings, and is now the steps that ran."""
    for name in "_parcels", "_components":
        if "provenance" in state.get(name, {}):
            provenance = _with_steps(state[name]["provenance"], is_ica=name == "_components")
            state[name] = state[name] | {"provenance": provenance}

    if "_fit_state" in state:
        mask_graph = dict(state["_fit_state"]["mask_graph"])
        description = mask_graph.pop("description", None)
        mask_graph["steps"] = (description,) if description else ()
        data = state["_fit_state"]["data"]
        unknown = ("How signals were cleaned is not on record.",)
        data = data | {"preparations": (unknown,) * len(data["inputs"])}
        state["_fit_state"] = state["_fit_state"] | {"mask_graph": mask_graph, "data": data}
    return state


def _with_steps(old: State, is_ica: bool) -> State:
    """Only what the fit itself had noted. Its settings may have changed since."""
    new = dict(old)
    further = new.pop("further_steps", ())
    confounds = new.pop("confounds_description", "")
    parent = new.pop("parent_atlas", None)
    zscore = new.pop("zscore", False)

    steps = []
    if old.get("inputs"):
        n_volumes = sum(n_kept for _, n_kept in old["inputs"])
        learned = (
            f"{'Spatial maps' if is_ica else 'Parcels'} were learned from {n_volumes} volumes."
        )
        steps = [old.get("origin") or learned, _NO_RECORD]
    steps += [confounds] * bool(confounds and old.get("had_confounds"))
    steps += ["For learning, each signal was z-scored within its run."] * zscore
    steps += [f"No parcel crosses a region of {parent}."] * bool(parent)
    networks = next((step for step in further if "network" in step), None)
    return new | {"steps": (*steps, *further), "network_step": networks}


# For each kind of record in version 1: its kind in version 2, and the entries that were renamed.
_RENAMED_IN_2: dict[str, tuple[str, dict[str, str]]] = {
    "components": ("components", {"facts": "provenance"}),
    "facts": (
        "provenance",
        {
            "read": "inputs",
            "notes": "warnings",
            "atlas": "parent_atlas",
            "confounds": "had_confounds",
            "confounds_told": "confounds_description",
        },
    ),
    "plan": ("mask_graph", {}),
    "pool": ("group_data", {"read": "inputs", "exact": "is_exact", "confounds": "had_confounds"}),
    "progress": ("fit_state", {"plan": "mask_graph", "method": "options", "seen": "data"}),
}


def _to_version_2(state: State) -> State:
    """Records got new names, and parcels took in their provenance."""
    private = {name: _renamed(value) for name, value in state.items() if name.startswith("_")}
    state = state | private
    if "_result" in state:
        result = state.pop("_result")
        taken_in = {"provenance": result["facts"], "groups_before": result.get("before")}
        state["_parcels"] = result["parcels"] | taken_in
    if "_progress" in state:
        state["_fit_state"] = state.pop("_progress")
    return state


def _renamed(value: Any) -> Any:
    if type(value) is not dict or KIND not in value:
        return value
    kind, names = _RENAMED_IN_2.get(value[KIND], (value[KIND], {}))
    entries = {names.get(name, name): _renamed(entry) for name, entry in value.items()}
    return entries | {KIND: kind}


def _to_version_1(state: State) -> State:
    """From live objects to records. The estimator gives later arguments their defaults."""
    if "_parcels" in state:
        old = state.pop("_parcels")
        groups = _grouping(old.groups)
        parcels = _record("parcels", reader=_reader(old.reader), groups=groups, lut=old.lut)
        facts = _record("facts", **vars(state.pop("_facts")))
        state["_result"] = _record("parcellated", parcels=parcels, facts=facts)
    seen = state.pop("_seen", None)
    if seen:
        state["_progress"] = _progress(*seen)
    if "_reader" in state:
        state["_reader"] = _reader(state["_reader"])
    if "_cohort" in state:
        reader = _reader(state.pop("_cohort").reader)
        maps = state["components_"]
        state["stability_"] = maps[:, 0] * float("nan")  # it was not measured
        state["_components"] = _record(
            "components", reader=reader, maps=maps, stability=state["stability_"], offset=True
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
    attributes = vars(old)
    if old.kind == "volume":
        return _record(
            "volume",
            shape=attributes["shape"],
            affine=attributes["affine"],
            header=attributes["_header"],
        )
    meshes = attributes["mesh"] and {
        side: _record("mesh", coordinates=mesh.coordinates, faces=mesh.faces)
        for side, mesh in attributes["mesh"].items()
    }
    if old.kind == "surface":
        return _record("surface", mesh=meshes)
    axis = attributes["models"]
    rows = range(attributes["shape"][0])
    models = _record(
        "grayordinates",
        spans={
            name: (rows[at].start, rows[at].stop) for name, at in attributes["_structures"].items()
        },
        places=attributes["_places"],
        nvertices={str(name): int(count) for name, count in axis.nvertices.items()},
        affine=axis.affine,
        volume_shape=tuple(axis.volume_shape or ()),
    )
    return _record("CIFTI", models=models, timing=attributes.get("timing"), mesh=meshes)


def _progress(plan: Any, cohort: Any) -> State:
    old = vars(plan.clustering)
    reader = _reader(plan.reader)
    regions = None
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
