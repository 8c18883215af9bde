"""Spatial maps, and their files: an image of the maps, one of the mask, and a JSON."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from .._arguments.settings import Cleaning, Params
from .._files.atomic import folder_of_complete_set, write_set
from .._files.locks import locked
from .._files.names import SUFFIX, stem_of
from .._files.space_names import space_name_of
from .._files.tables import read_json
from .._kernels.compiling import Array
from .._reading.reader import Reader
from .._results.provenance import Provenance
from .._results.sidecars import check_settings, generated_by, to_json
from .._spaces import Space, load_meshes, open_mask, open_sources
from .._spaces.vertices.meshes import Meshes

_FORMAT_VERSION = 1
_IN_A_FOLDER = "components"
_TYPES = {
    "images": list,
    "masks": list,
    "meshes": list,
    "stability": list,
    "parameters": dict,
    "cleaning": dict,
    "offset": bool,
}


@dataclass(frozen=True)
class Components:
    """Maps on the reader's sites, which are in the order of the mask."""

    reader: Reader
    maps: Array  # (components, sites)
    stability: Array  # for each, how alike it came out of the other starts
    provenance: Provenance = field(default_factory=Provenance)
    offset: bool = False  # whether the maps hold the volumes' mean level, as old pickles' do
    background: Array | None = None  # the mean image on the reader's space, to draw them on


def path_of(path: Path, space: Space) -> Path:
    """The image of the maps. A name without an image's ending is a folder for it."""
    if not SUFFIX.search(path.name):
        return path / (_IN_A_FOLDER + space.map_suffixes[0])
    if not path.name.lower().endswith(space.map_suffixes):
        endings = " or ".join(space.map_suffixes)
        raise ValueError(f"{path} cannot hold {space.kind} maps. End its name in {endings}.")
    return path


def save(path: Path, components: Components, params: Params, overwrite: bool) -> list[Path]:
    """Returns the files written."""
    path = path_of(path, components.reader.space)
    contents = contents_of(path, components, params)
    write_set(path.with_name(f"{stem_of(path.name)}.json"), contents, overwrite)
    return [path.with_name(name) for name in contents]


def contents_of(path: Path, components: Components, params: Params) -> dict[str, bytes]:
    """The files that saving under ``path`` writes, by name."""
    reader = components.reader
    space = reader.space
    stem = stem_of(path.name)
    images = space.map_files(path.name, reader.scatter(components.maps))
    inside = reader.mask().astype(np.float32)
    masks = space.map_files(f"{stem}_mask{path.name[len(stem) :]}", inside)
    meshes = space.mesh_files(path.name)
    stability = [None if np.isnan(value) else float(value) for value in components.stability]
    record = {
        "Description": f"{len(components.maps)} spatial independent components.",
        "GeneratedBy": generated_by(),
        "ica_format_version": _FORMAT_VERSION,
        "images": list(images),
        "masks": list(masks),
        "meshes": list(meshes),
        "parameters": params,
        "cleaning": asdict(reader.cleaning),
        "stability": stability,
        "offset": components.offset,
        "space": components.provenance.space_name,
        "origin": components.provenance.origin,  # of maps that are not our own
        "steps": components.provenance.steps,
    }
    return images | masks | meshes | {f"{stem}.json": to_json(record)}


def load(path: Path, mesh: Meshes | None) -> tuple[Components, Params]:
    """The components, and the parameters that were saved with them."""
    if path.is_dir():
        path = path / f"{_IN_A_FOLDER}.json"
    else:
        path = path.with_name(stem_of(path.name).removesuffix(".json") + ".json")

    with locked(path.parent, shared=True):
        path = folder_of_complete_set(path) / path.name
        record = _read_record(path)

        def beside(key: str) -> list[Path]:
            return [path.with_name(Path(str(name)).name) for name in record[key]]

        meshes = beside("meshes")
        if meshes and not mesh:
            mesh = load_meshes(meshes if len(meshes) == 2 else meshes[0])
        (source,) = open_sources(beside("images"), mesh)
        _, mask = open_mask(beside("masks"), mesh)
        maps = np.concatenate([block[mask] for block in source.read()], axis=1).T

    space_name = str(record.get("space") or "") or space_name_of(source.name)
    components = Components(
        reader=Reader(source.space, np.flatnonzero(mask), Cleaning.of(record["cleaning"])),
        maps=maps.astype(np.float32),
        stability=np.array(record["stability"], float),
        provenance=Provenance(
            loaded_from=source.name,
            space_name=space_name,
            origin=record.get("origin"),
            steps=tuple(map(str, record.get("steps") or ())),
        ),
        offset=record["offset"],
    )
    return components, record["parameters"]


def _read_record(path: Path) -> Params:
    """The JSON, checked."""
    if not path.exists():
        raise FileNotFoundError(
            f"{path} does not exist. Check the path. For another program's maps, use from_maps."
        )
    record = read_json(path)
    version = record.get("ica_format_version")
    if version != _FORMAT_VERSION:
        raise ValueError(
            f"{path} has the ica_format_version {version!r}, and this nirena reads "
            f"{_FORMAT_VERSION}. Pass what ParcelICA.save wrote, or upgrade nirena."
        )
    for key, kind in _TYPES.items():
        if not isinstance(record.get(key), kind):
            raise ValueError(f"{path}: {key!r} is missing or was changed. Restore it.")
    check_settings(path, record["cleaning"])
    return record
