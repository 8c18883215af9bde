"""The one way from a label file and its table to labels, names and background."""

import re
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
from nibabel.openers import ImageOpener

from ..._arguments.types import Images
from ..._arguments.warning_log import warn
from ..._files.atomic import folder_of_complete_set
from ..._files.locks import locked
from ..._files.names import is_present, stem_of
from ..._files.space_names import space_name_of
from ..._kernels.compiling import Array
from ..._spaces import Source, expand, load_meshes, open_map
from ..._spaces.base import Legend
from ..._spaces.fetched import is_fetched
from ..._spaces.opening import is_path
from ..._spaces.vertices.meshes import Meshes
from ..sidecars import Sidecar
from .atlas import Atlas
from .combining import combined, parts_of
from .fetched_tables import fetched_file, fetched_table
from .table_formats import legend_of
from .table_search import find_table, warn_of_unnamed

_BACKGROUND_NAME = re.compile(
    r"\?\?\?|unknown|background|unlabell?ed|none|medial.?wall|^$", re.IGNORECASE
)
_UNLABELLED = "???"  # Connectome Workbench's name for the background
# With its side or its source, as in "FreeSurfer_Defined_Medial_Wall", but no "SMA medial wall".
# Conte69's "MEDIAL.WALL" is an area that was drawn like the others, and Workbench keeps it too.
_AFFIX = r"(background|freesurfer|defined|ctx|left|right|[lr]h?|\d+networks|[\W_])*"
_MEDIAL_WALL = re.compile(rf"{_AFFIX}medial[ _-]?wall{_AFFIX}", re.IGNORECASE)
_OUR_COLUMNS = {"color", "size", "x", "y", "z"}


def open_atlas(img: Images, mesh: Meshes | None, split: bool | None = False) -> Atlas:
    """The atlas in a label image, with the sidecar and the table that lie beside it.

    ``split`` says whether a label that both hemispheres have is two regions. None takes it for
    one, and warns. "A+B" is two atlases combined.
    """
    parts = parts_of(img)
    if len(parts) > 1:
        return reduce(combined, (open_atlas(part, mesh, split) for part in parts))

    atlas = _open_fetched(img, mesh, split) if is_fetched(img) else _open_images(img, mesh, split)
    if is_fetched(img) and not atlas.space_name:  # only an exact name, and not nilearn's "MNI?"
        template = space_name_of(str(cast(Any, img).get("template")))
        atlas = replace(atlas, sidecar=replace(atlas.sidecar, space=template))

    # Results that were made with our own files have a column for each of their labels.
    is_ours = atlas.table is not None and set(atlas.table) >= _OUR_COLUMNS
    return atlas if is_ours else _without_medial_wall(atlas)


def _open_images(img: Images, mesh: Meshes | None, split: bool | None) -> Atlas:
    items = list(expand(img))
    paths = [Path(item) for item in items if is_path(item)]
    if not items or len(paths) < len(items):
        return _read_atlas(items, mesh, split)
    if len(paths) > 1:
        return _with_table_beside(_read_atlas(items, mesh, split), paths)

    (path,) = paths
    with locked(path.parent, shared=True):
        return _read_with_sidecars(folder_of_complete_set(path) / path.name, mesh, split)


def _open_fetched(fetched: Any, mesh: Meshes | None, split: bool | None) -> Atlas:
    """From what one of nilearn's ``fetch_atlas_*`` returned."""
    name = fetched_file(fetched) or "nilearn's atlas"
    if fetched.get("atlas_type") == "probabilistic":
        raise ValueError(
            f"{name} is a probabilistic atlas, with several maps and not one label for each place. "
            "Fetch a deterministic one, such as a 'maxprob' version."
        )

    source, values = open_map(fetched, mesh, "label image")
    labels = _integer_labels(values, name)
    region_labels = set(np.unique(labels[labels > 0]).tolist())
    table = fetched_table(fetched, region_labels) if region_labels else None
    if table is None:
        return replace(_open_images(fetched, mesh, split), name=name)

    warn_of_unnamed(table, region_labels, name, "its labels")
    if "maps" in fetched:
        atlas = _atlas_of(replace(source, name=name), labels, split)
        return _with_table(atlas, table)

    # One table serves both hemispheres, which stay apart as the .annot files behind them do.
    legend = legend_of(table)
    return _atlas_of(replace(source, name=name, legends=(legend, legend)), labels, split=True)


def _read_with_sidecars(path: Path, mesh: Meshes | None, split: bool | None) -> Atlas:
    sidecar = Sidecar.read(path.with_name(f"{stem_of(path.name)}.json"))
    images = _paths_beside(path, sidecar.images)
    if images and _is_another_image(path, images):
        warn(
            f"{stem_of(str(path))}.json and .tsv describe {images[0].name}, so they are not "
            f"used for {path.name}. Give the two images different stems."
        )
        return _read_atlas(path, mesh, split)

    if mesh is None:
        mesh = _saved_meshes(_paths_beside(path, sidecar.meshes))
    if images:
        split = bool(split)  # in our own files, a label on both sides is no accident to warn of
    has_two_hemispheres = len(images) == 2
    atlas = _read_atlas(images if has_two_hemispheres else path, mesh, split)
    return replace(_with_table_beside(atlas, [path]), sidecar=sidecar)


def _with_table_beside(atlas: Atlas, paths: list[Path]) -> Atlas:
    labels = _without_medial_wall(atlas).region_labels
    table = find_table(paths, labels, atlas.legend)
    return atlas if table is None else _with_table(atlas, table)


def _with_table(atlas: Atlas, table: pd.DataFrame) -> Atlas:
    """The table's names replace the image's. Where it has no colour, the image's stays."""
    legend = dict(atlas.legend)
    for label, (name, color) in legend_of(table).items():
        _, own_color = legend.get(label, ("", None))
        legend[label] = name, color or own_color
    return replace(atlas, legend=legend, table=table)


def _without_medial_wall(atlas: Atlas) -> Atlas:
    walls = [label for label, (name, _) in atlas.legend.items() if _MEDIAL_WALL.fullmatch(name)]
    labels = np.where(np.isin(atlas.labels, walls), 0, atlas.labels)
    return replace(atlas, labels=labels) if labels.any() else atlas


def _paths_beside(path: Path, names: list[str]) -> list[Path]:
    return [path.parent / Path(name).name for name in names]


def _saved_meshes(paths: list[Path]) -> Meshes | None:
    """The meshes that a sidecar lists, if they are all there."""
    if not paths or not all(is_present(path) for path in paths):
        return None
    return load_meshes(paths if len(paths) == 2 else paths[0])


def _is_another_image(path: Path, images: list[Path]) -> bool:
    """Whether a sidecar's images are there too, and ``path`` is not one of them, zipped or not."""
    if path in images or not all(file.exists() for file in [path, *images]):
        return False
    with ImageOpener(path) as opened, ImageOpener(images[0]) as described:
        return bool(opened.read() != described.read())


def _read_atlas(img: Images, mesh: Meshes | None, split: bool | None) -> Atlas:
    """The labels, and the names that the image itself holds."""
    source, values = open_map(img, mesh, "label image")
    return _atlas_of(source, _integer_labels(values, source.name), split)


def _atlas_of(source: Source, labels: Array, split: bool | None) -> Atlas:
    if len(source.legends) == 2:
        labels, legend = _join_hemispheres(labels, source, split)
    else:
        legend = source.legends[0] if source.legends else {}
        labels, legend = _with_background_as_zero(labels, legend, source)

    if not labels.any():
        raise ValueError(f"{source.name} is not a label image: it is empty.")
    return Atlas(source.name, source.space, labels, legend)


def _integer_labels(values: Array, name: str) -> Array:
    """The values as int32. Raises if they are not whole numbers, or too large."""
    distinct = np.unique(values).astype(float)
    rounded = np.rint(distinct)

    # Labels that were stored with a scale factor are a little off, but each in one way only.
    is_one_to_one = len(np.unique(rounded)) == len(rounded)
    scaling_error = np.ptp(rounded) / 500 if is_one_to_one else 0
    tolerance = min(0.01 + scaling_error, 0.4)
    if np.abs(distinct - rounded).max() > tolerance:
        raise ValueError(
            f"{name} is not a label image: it holds fractions. Pass one with a whole number for "
            "each region and 0 elsewhere, resampled by nearest neighbour."
        )

    largest = np.abs(rounded).max()
    if largest >= 2**31:
        raise ValueError(
            f"{name} has the label {largest:.0f}, and label files hold at most "
            f"{2**31 - 1}. Renumber its regions."
        )

    if values.dtype.kind == "f":
        values = np.rint(values)
    return values.astype(np.int32)


def _with_background_as_zero(labels: Array, legend: Legend, source: Source) -> tuple[Array, Legend]:
    """New labels and legend. The background is what is named ???, and on a mesh what is below 0.

    If the label 0 is then a real region, it takes the next free label.
    """
    labels = np.copy(labels)
    legend = dict(legend)
    unlabelled = [label for label, (name, _) in legend.items() if name == _UNLABELLED and label]

    name_of_zero, _ = legend.get(0, ("", None))
    zero_is_region = not _BACKGROUND_NAME.search(name_of_zero)
    if unlabelled and zero_is_region and (labels == 0).any():
        free_label = max(labels.max(), *legend) + 1
        labels[labels == 0] = free_label
        legend[int(free_label)] = legend.pop(0)
        warn(f"{source.name} has a region with the label 0, which becomes {free_label}.")

    is_background = np.isin(labels, unlabelled)
    if source.space.kind == "surface":
        is_background |= labels < 0
    labels[is_background] = 0
    return labels, legend


def _join_hemispheres(labels: Array, source: Source, split: bool | None) -> tuple[Array, Legend]:
    """New labels and one legend for two hemispheres that each have a legend.

    If the two use the same labels for different regions, the right is numbered after the left.
    """
    n_left = np.count_nonzero(source.space.structures() == 0)
    left, left_legend = _with_background_as_zero(labels[:n_left], source.legends[0], source)
    right, right_legend = _with_background_as_zero(labels[n_left:], source.legends[1], source)
    last_left_label = max([int(left.max()), *left_legend])
    left_legend = _regions_only(left_legend)
    right_legend = _regions_only(right_legend)

    n_shared = len(np.intersect1d(left[left != 0], right))
    keep_apart = split or source.name.endswith(".annot")
    must_split = keep_apart and n_shared > 0
    if _names_agree(left_legend, right_legend) and not must_split:
        if n_shared and split is None:
            warn(
                f"{source.name} share {n_shared} labels, so each signal averages both "
                "hemispheres. Pass split_hemispheres=True (--split-hemispheres) to keep them "
                "apart, or False to confirm."
            )
        return np.concatenate([left, right]), left_legend | right_legend

    if keep_apart and _names_in(left_legend) & _names_in(right_legend):
        left_legend = _with_prefix("left_", left_legend)
        right_legend = _with_prefix("right_", right_legend)

    right[right != 0] += last_left_label
    right_legend = {label + last_left_label: entry for label, entry in right_legend.items()}
    return np.concatenate([left, right]), left_legend | right_legend


def _regions_only(legend: Legend) -> Legend:
    return {
        label: (name, color)
        for label, (name, color) in legend.items()
        if label > 0 and name != _UNLABELLED
    }


def _names_agree(left: Legend, right: Legend) -> bool:
    """Whether every label that both legends have has the same name in both."""
    return all(left[label][0] == right[label][0] for label in left.keys() & right.keys())


def _names_in(legend: Legend) -> set[str]:
    return {name for name, _ in legend.values()}


def _with_prefix(prefix: str, legend: Legend) -> Legend:
    return {label: (f"{prefix}{name}", color) for label, (name, color) in legend.items()}
