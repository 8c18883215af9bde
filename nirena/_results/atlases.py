"""The one way from a label file and its table to labels, names and background."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from nibabel.openers import ImageOpener

from .._arguments.types import Images
from .._arguments.warning_log import warn
from .._core.kernels import Array
from .._files.atomic import folder_of, locked
from .._files.names import is_present, stem_of
from .._files.space_names import space_name_of
from .._spaces import Source, Space, expand, load_meshes, open_map
from .._spaces.base import Legend
from .._spaces.files import is_path
from .._spaces.meshes import Meshes
from .label_tables import find_table, legend_of
from .sidecars import Sidecar

_NOTHING = re.compile(r"\?\?\?|unknown|background|unlabell?ed|none|medial.?wall|^$", re.IGNORECASE)


@dataclass(frozen=True)
class Atlas:
    """A label image, ours or anybody's, with what it and its sidecars say. 0 is the background."""

    name: str
    space: Space
    labels: Array
    legend: Legend
    table: pd.DataFrame | None = None
    sidecar: Sidecar = Sidecar()  # noqa: RUF009

    @property
    def space_name(self) -> str | None:
        """What we recorded with it, or else what its name says."""
        return self.sidecar.space or space_name_of(self.name)


def open_atlas(img: Images, mesh: Meshes | None, split: bool | None = False) -> Atlas:
    """``split`` says whether a name that both hemispheres have is two regions; None asks."""
    if len(items := list(expand(img))) != 1 or not is_path(items[0]):
        return _read(items, mesh, split)
    path = Path(items[0])
    with locked(path.parent, shared=True):
        path = folder_of(path) / path.name
        sidecar = Sidecar.read(path.with_name(f"{stem_of(path.name)}.json"))
        images = [path.parent / Path(name).name for name in sidecar.images]
        if images and _is_another(path, images):
            warn(
                f"{stem_of(str(path))}.json and .tsv describe {images[0].name}, so they are not "
                f"used for {path.name}. Give the two images different stems."
            )
            return _read(path, mesh, split)
        meshes = [path.parent / Path(name).name for name in sidecar.meshes]
        if mesh is None and meshes and all(map(is_present, meshes)):
            mesh = load_meshes(meshes if len(meshes) == 2 else meshes[0])
        atlas = _read(images if len(images) == 2 else path, mesh, bool(split) if images else split)
        table = find_table(path, set(np.unique(atlas.labels).tolist()) - {0}, bool(atlas.legend))
    legend = atlas.legend | ({} if table is None else legend_of(table))
    return replace(atlas, legend=legend, table=table, sidecar=sidecar)


def _read(img: Images, mesh: Meshes | None, split: bool | None) -> Atlas:
    source, values = open_map(img, mesh, "label image")
    labels, legends = _whole(values, source.name), [dict(each) for each in source.legends]
    if len(legends) == 2:
        legend = _join(source, labels, legends, split)
    else:
        legend = legends[0] if legends else {}
        _clear_background(labels, legend, source)
    if not labels.any():
        raise ValueError(f"{source.name} is not a label image: it is empty.")
    return Atlas(source.name, source.space, labels, legend)


def _whole(values: Array, name: str) -> Array:
    """Labels that were stored with a scale factor are a little off, but each in one way only."""
    distinct = np.unique(values).astype(float)
    whole = np.rint(distinct)
    step = np.ptp(whole) / 500 if len(np.unique(whole)) == len(whole) else 0
    if np.abs(distinct - whole).max() > min(0.01 + step, 0.4):
        raise ValueError(
            f"{name} is not a label image: it holds fractions. Pass one with a whole number for "
            "each region and 0 elsewhere, resampled by nearest neighbour."
        )
    if np.abs(whole).max() >= 2**31:
        raise ValueError(
            f"{name} has the label {np.abs(whole).max():.0f}, and label files hold at most "
            f"{2**31 - 1}. Renumber its regions."
        )
    return (np.rint(values) if values.dtype.kind == "f" else values).astype(np.int32)


def _clear_background(labels: Array, legend: Legend, source: Source) -> None:
    """In place. The background is whatever is named ???, and on a mesh what is below 0."""
    keys = [key for key, (name, _) in legend.items() if name == "???" and key]
    if keys and not _NOTHING.search(legend.get(0, ("",))[0]) and (labels == 0).any():
        labels[labels == 0] = new = max(labels.max(), *legend) + 1
        legend[int(new)] = legend.pop(0)
        warn(f"{source.name} has a region with the label 0, which becomes {new}.")
    labels[np.isin(labels, keys) | (labels < 0) & (source.space.kind == "surface")] = 0


def _join(source: Source, labels: Array, legends: list[Legend], split: bool | None) -> Legend:
    """In place. Regions that two hemispheres only number alike are numbered one after the other."""
    left, right = np.split(labels, [np.count_nonzero(source.space.structures() == 0)])
    for part, legend in zip((left, right), legends, strict=True):
        _clear_background(part, legend, source)
    shift = max([int(left.max()), *legends[0]])
    first, second = ({k: v for k, v in each.items() if k > 0 and v[0] != "???"} for each in legends)
    shared = np.intersect1d(left[left != 0], right)
    apart = split or source.name.endswith(".annot")
    agree = all(first[key][0] == second[key][0] for key in first.keys() & second.keys())
    if agree and not (len(shared) and apart):
        if len(shared) and split is None:
            warn(
                f"{source.name} share {len(shared)} labels, so each signal averages both "
                "hemispheres. Pass split_hemispheres=True (--split-hemispheres) to keep them "
                "apart, or False to confirm."
            )
        return first | second
    if apart and {name for name, _ in first.values()} & {name for name, _ in second.values()}:
        first = {key: (f"left_{name}", color) for key, (name, color) in first.items()}
        second = {key: (f"right_{name}", color) for key, (name, color) in second.items()}
    right[right != 0] += shift
    return first | {key + shift: entry for key, entry in second.items()}


def _is_another(path: Path, images: list[Path]) -> bool:
    """Whether a sidecar's images are there too, and ``path`` is not one of them, zipped or not."""
    if path in images or not all(each.exists() for each in [path, *images]):
        return False
    with ImageOpener(path) as first, ImageOpener(images[0]) as second:
        return bool(first.read() != second.read())
