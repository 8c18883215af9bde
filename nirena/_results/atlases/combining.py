"""Two atlases as one, such as a cortex and a subcortex. No parcel is lost."""

import glob
import os
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from ..._arguments.sentences import listed
from ..._arguments.warning_log import warn
from ..._files.space_names import may_agree
from ..._kernels.compiling import Array
from ..._reading.alignment import mismatch
from ..._spaces import Space
from ..._spaces.base import Legend
from ..._spaces.opening import is_path
from ..sidecars import Sidecar
from .atlas import Atlas
from .network_names import OTHER, networks_of

# They describe the parcels as they were, or point to labels that have changed.
_OUTDATED = ["index", "name", "color", "size", "partner", "old_index", "old_name", "members", ""]


def parts_of(atlas: Any) -> list[Any]:
    """Those of "A+B". A plus sign may also be part of a file's name."""
    text = os.fspath(atlas) if is_path(atlas) else ""
    if "+" not in text or _exists(text):
        return [atlas]
    for at, sign in enumerate(text):
        if sign == "+" and _exists(text[:at]):
            return [text[:at], *parts_of(text[at + 1 :])]
    return [atlas]


def combined(first: Atlas, second: Atlas) -> Atlas:
    """The first keeps its labels, and wins where they overlap."""
    if first.space.kind != second.space.kind:
        raise ValueError(
            f"{first.name} is of {first.space.kind} data, and {second.name} of {second.space.kind} "
            "data. Combine two of one kind: volumes, surfaces or CIFTI."
        )
    if not may_agree(first.space_name, second.space_name):
        warn(mismatch(first.name, first.space_name, second.name, second.space_name))

    space = first.space.covering(second.space, second.labels != 0)
    overlaps = max(first.region_labels) >= min(second.region_labels)
    offset = max(first.region_labels) - min(0, min(second.region_labels) - 1) if overlaps else 0
    shifted = np.where(second.labels != 0, second.labels.astype(np.int32) + offset, 0)
    upper = space.resampled(first.labels.astype(np.int32), first.space, first.name)
    lower = space.resampled(shifted, second.space, second.name)
    labels = np.where(upper != 0, upper, lower)

    legend = _legend(first, 0) | _legend(second, offset)
    lost = _keep_all(labels, space, [(first.space, first.labels), (second.space, shifted)])
    name = "+".join(PurePath(each.name).name for each in (first, second))
    n_shared = np.count_nonzero((upper != 0) & (lower != 0))
    step = f"Its two atlases overlapped in {n_shared:,} voxels or vertices"
    if n_shared:
        step += ", which went to the first"
        warn(f"{name}: the two overlap in {n_shared:,} voxels or vertices, which the first keeps.")
    if lost:
        names = listed(legend[label][0] or f"parcel_{label}" for label in lost)
        warn(
            f"{name}: {names} would have had nothing left, and each keeps the one voxel or vertex "
            "at its centre. Its signal is of that alone; to avoid this, put its atlas first."
        )

    sidecar = Sidecar(space=first.space_name or second.space_name)
    steps = *first.steps, *second.steps, f"{step}."
    return Atlas(name, space, labels, legend, _table(first, second, offset), sidecar, steps)


def _exists(text: str) -> bool:
    path = os.path.expanduser(text)
    return os.path.lexists(path) or bool(glob.glob(path))


def _legend(atlas: Atlas, offset: int) -> Legend:
    """A name that was only its number gets the new one."""
    legend = {}
    for label in atlas.region_labels:
        name, color = atlas.legend.get(label, ("", None))
        legend[label + offset] = ("" if name == f"parcel_{label}" else name), color
    return legend


def _keep_all(labels: Array, space: Space, sources: list[tuple[Space, Array]]) -> list[int]:
    """Give each parcel that has vanished one site, in place. Returns their labels."""
    all_lost = []
    for source, own in sources:
        lost = np.setdiff1d(own, np.append(labels, 0)).tolist()
        nearest = source.nearest_sites(space, "the atlas").reshape(source.shape) if lost else own
        for label in lost:
            points = np.nan_to_num(source.coordinates(own == label))
            distances = np.linalg.norm(points - points.mean(axis=0), axis=1)
            sites = nearest[own == label][np.argsort(distances, kind="stable")]
            sizes = pd.Series(labels.ravel()).value_counts()
            free = [s for s in sites if s >= 0 and sizes[labels.flat[s]] > 1]
            if not free:
                raise ValueError(
                    f"the label {label} has no place of its own. Combine fewer atlases."
                )
            labels.flat[free[0]] = label
        all_lost += lost
    return all_lost


def _table(first: Atlas, second: Atlas, offset: int) -> pd.DataFrame:
    """Their further columns. If either has networks, the other's parcels are in none."""
    tables = []
    for atlas, shift in (first, 0), (second, offset):
        labels = sorted(atlas.region_labels)
        table = pd.DataFrame(index=labels) if atlas.table is None else atlas.table.reindex(labels)
        names = [atlas.legend.get(label, ("", None))[0] for label in labels]
        networks = networks_of(table.assign(name=names))
        table = table.drop(columns=_OUTDATED, errors="ignore")
        if networks is not None:
            table["network"] = networks
        tables.append(table.set_axis(table.index + shift))

    table = pd.concat(tables)
    return table.assign(network=table["network"].fillna(OTHER)) if "network" in table else table
