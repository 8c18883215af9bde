"""Label images on disk: the image, a TSV of its parcels, and a JSON of the settings."""

import json
import re
import warnings
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel.openers import ImageOpener

from .._clustering import check_choice
from .._core.kernels import Array
from .._spaces import Space, load_meshes, open_map
from .._spaces.base import Legend
from .._spaces.files import is_path
from .atomic import folder_of, write_set
from .lut import TABLES, legend_of, read_lut, to_tsv
from .tables import decode

FORMAT_VERSION = 1
_SUFFIX = re.compile(
    r"(\.(d?label|dtseries|dscalar|func|shape))?\.(nii|gii|hdr|img|mg[hz]|head|brik)(\.gz)?$",
    re.IGNORECASE,
)


def stem_of(name: str) -> str:
    return _SUFFIX.sub("", name)


def check_name(path: Path, space: Space) -> None:
    suffix = _SUFFIX.search(path.name)
    if not suffix or suffix[0].lower() not in space.label_suffixes:
        endings = " or ".join(space.label_suffixes)
        raise ValueError(f"{path} cannot hold {space.kind} parcels. End its name in {endings}.")


def check_tables(tables: Any) -> list[str]:
    names = [tables] if isinstance(tables, str) else list(tables)
    for name in names:
        check_choice("each of tables", name, TABLES)
    return names


def save(
    path: Path,
    space: Space,
    labels: Array,
    lut: pd.DataFrame,
    settings: dict[str, Any],
    tables: Any,
    overwrite: bool,
) -> list[Path]:
    check_name(path, space)
    stem, contents = stem_of(path.name), space.label_files(path.name, labels, lut)
    sidecar = {
        "Description": f"{len(lut)} parcels; 0 is the background.",
        "GeneratedBy": [{"Name": "nirena", "Version": version("nirena")}],
        "format_version": FORMAT_VERSION,
        "images": [name for name in contents if name.lower().endswith(space.label_suffixes)],
        "meshes": [name for name in contents if not name.lower().endswith(space.label_suffixes)],
        "settings": settings,
    }
    contents[f"{stem}.tsv"] = to_tsv(lut)
    text = json.dumps(sidecar, indent=2, default=lambda value: np.asarray(value).tolist())
    contents[f"{stem}.json"] = f"{text}\n".encode()
    for ending, write in map(TABLES.__getitem__, check_tables(tables)):
        contents[stem + ending] = write(lut, space, stem)
    write_set(path, contents, overwrite)
    others = [stem + ending for ending, _ in TABLES.values() if stem + ending not in contents]
    if stale := [name for name in others if (path.parent / name).exists()]:
        warnings.warn(
            f"{', '.join(stale)} may describe earlier parcels than {path}. Delete them, or ask "
            "for them again with tables (--tables).",
            stacklevel=2,
        )
    return [path.parent / name for name in contents]


@dataclass
class Atlas:
    """A label image, ours or anybody's, with what it and its sidecars say."""

    name: str
    space: Space
    labels: Array
    legend: Legend
    table: pd.DataFrame | None
    settings: dict[str, Any]


def open_atlas(img: Any, mesh: Any) -> Atlas:
    sidecar, table = dict[str, Any](), None
    if is_path(img):
        img = Path(img).expanduser()
        img = folder_of(img) / img.name
        beside = img.parent / stem_of(img.name)
        sidecar = _read_sidecar(Path(f"{beside}.json"))
        images = [img.parent / Path(name).name for name in sidecar.get("images", [])]
        if images and _is_another(img, images):
            warnings.warn(
                f"{beside}.json and .tsv describe {images[0].name}, so they are not used for "
                f"{img.name}. Give the two images different stems.",
                stacklevel=2,
            )
            sidecar, images = {}, []
        elif Path(f"{beside}.tsv").is_file():
            table = read_lut(Path(f"{beside}.tsv"))
        meshes = [img.parent / Path(name).name for name in sidecar.get("meshes", [])]
        if mesh is None and meshes and all(path.exists() for path in meshes):
            mesh = load_meshes(meshes if len(meshes) == 2 else meshes[0])
        img = images if len(images) == 2 else img
    source, values = open_map(img, mesh, "label image")
    labels = np.rint(values) if values.dtype.kind == "f" else values
    if not np.allclose(values, labels, rtol=0, atol=0.01) or not labels.any():
        raise ValueError(
            f"{source.name} is not a label image: it is empty or holds fractions. "
            "Pass one with a whole number for each region and 0 elsewhere."
        )
    legend = source.legend | ({} if table is None else legend_of(table))
    settings = sidecar.get("settings", {})
    return Atlas(source.name, source.space, labels.astype(np.int32), legend, table, settings)


def _is_another(path: Path, images: list[Path]) -> bool:
    """Whether a sidecar's images are there too, and ``path`` is not one of them, zipped or not."""
    if path in images or not all(each.exists() for each in [path, *images]):
        return False
    with ImageOpener(path) as first, ImageOpener(images[0]) as second:
        return bool(first.read() != second.read())


def _read_sidecar(path: Path) -> dict[str, Any]:
    """Empty unless the file is ours."""
    if not path.is_file():
        return {}
    try:
        sidecar = json.loads(decode(path))
    except ValueError as error:
        raise ValueError(
            f"{path} is not valid JSON ({error}). Repair it, or move it away to load the labels "
            "without their settings."
        ) from error
    if not isinstance(sidecar, dict) or not {"format_version", "settings"} <= set(sidecar):
        return {}
    if sidecar["format_version"] != FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {sidecar['format_version']}, and this nirena reads "
            f"version {FORMAT_VERSION}. Upgrade nirena."
        )
    return sidecar
