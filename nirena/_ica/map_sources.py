"""Open what a user passes as spatial maps: images, or whatever name ``save`` took."""

from pathlib import Path

import numpy as np

from .._arguments.types import Images, ImageSpec
from .._files.names import stem_of
from .._files.tables import read_json
from .._kernels.compiling import Array
from .._results.pairs import hemispheres_of
from .._spaces import Source, expand, load_meshes, open_sources
from .._spaces.opening import is_path
from .._spaces.vertices.meshes import Meshes

_LEAST_STEADY = 0.5  # the share of a region's voxels whose neighbour has their label


def open_map_sources(imgs: Images, mesh: Meshes | None) -> list[Source]:
    items = list(expand(imgs))
    images = map_images(items)
    if not images:
        raise ValueError("there are no maps. Pass a 4D image, or a list of 3D ones.")
    sources = open_sources(images, mesh or _saved_meshes(items[0]))
    for source in sources:
        _refuse_labels(source)
    return sources


def map_images(imgs: Images) -> list[ImageSpec]:
    """The images, with the files in place of a folder or a pair's name that ``save`` took."""
    images: list[ImageSpec] = []
    for item in expand(imgs):
        saved = _saved_files(item, "images") or _pair_named(item)
        images += [str(path) for path in saved] or [item]
    return images


def _saved_files(item: ImageSpec, key: str) -> list[Path]:
    """What the JSON lists that goes with a name which is no image itself."""
    if not is_path(item):
        return []
    path = Path(item)
    if path.is_dir():
        record = path / "components.json"
    elif path.suffix == ".json":
        record = path
    elif _pair_named(path):
        record = path.with_name(f"{stem_of(path.name)}.json")
    else:
        return []
    names = read_json(record).get(key) if record.is_file() else None
    if not isinstance(names, list):
        return []
    return [record.with_name(Path(str(name)).name) for name in names]


def _pair_named(item: ImageSpec) -> list[Path]:
    if not is_path(item) or Path(item).exists():
        return []
    pair = hemispheres_of(Path(item))
    return pair if all(path.exists() for path in pair) else []


def _saved_meshes(item: ImageSpec) -> Meshes | None:
    paths = _saved_files(item, "meshes")
    if not paths or not all(path.exists() for path in paths):
        return None
    return load_meshes(paths if len(paths) == 2 else paths[0])


def _refuse_labels(source: Source) -> None:
    """By the values alone, since maps that are made from a label image inherit its header."""
    values = source.first_map()
    labels = np.rint(values.astype(float))
    is_whole = np.abs(values - labels).max() < 0.01 and labels.min() >= -1
    n_regions = len(np.unique(labels[labels > 0])) if is_whole else 0
    if n_regions > 1 and _has_plateaus(labels):
        raise ValueError(
            f"{source.name} is a label image of {n_regions} regions, and not a set of maps. Pass "
            "a map for each network, such as 1 inside it and 0 elsewhere. For the regions' mean "
            "signals, use Parcellation.load (nirena extract)."
        )


def _has_plateaus(labels: Array) -> bool:
    """A volume of percentages has none. The order of vertices cannot tell, so they all pass."""
    if labels.ndim == 1:
        return True
    for axis in range(labels.ndim):
        rows = np.moveaxis(labels, axis, 0)
        are_inside = (rows[1:] > 0) & (rows[:-1] > 0)
        are_equal = are_inside & (rows[1:] == rows[:-1])
        if are_equal.sum() > _LEAST_STEADY * are_inside.sum():
            return True
    return False
