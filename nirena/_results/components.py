"""Spatial maps, and their files: an image of the maps, one of the mask, and a JSON."""

from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from .._arguments.settings import Cleaning, Params
from .._core.kernels import Array
from .._files.atomic import folder_of, locked, write_set
from .._files.names import SUFFIX, require_file, stem_of
from .._files.space_names import space_name_of
from .._files.tables import read_json
from .._reading.reader import Reader
from .._spaces import Space, load_meshes, open_mask, open_sources
from .._spaces.meshes import Meshes
from .parcels import Provenance
from .sidecars import check_settings, generated_by, to_json

_FORMAT_VERSION = 1
_IN_A_FOLDER = "components"


@dataclass(frozen=True)
class Components:
    """Maps on the reader's sites, which are in the order of the mask."""

    reader: Reader
    maps: Array  # (components, sites)
    stability: Array  # for each, how alike it came out of the other starts
    facts: Provenance = field(default_factory=Provenance)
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
    reader, space = components.reader, components.reader.space
    stem = stem_of((path := path_of(path, space)).name)
    images = space.map_files(path.name, reader.scatter(components.maps))
    inside = reader.mask().astype(np.float32)
    masks = space.map_files(f"{stem}_mask{path.name[len(stem) :]}", inside)
    meshes = space.mesh_files(path.name)
    record = {
        "Description": f"{len(components.maps)} spatial independent components.",
        "GeneratedBy": generated_by(),
        "ica_format_version": _FORMAT_VERSION,
        "images": list(images),
        "masks": list(masks),
        "meshes": list(meshes),
        "parameters": params,
        "cleaning": asdict(reader.cleaning),
        "stability": [None if np.isnan(each) else float(each) for each in components.stability],
        "offset": components.offset,
        "space": components.facts.space_name,
    }
    contents = images | masks | meshes | {f"{stem}.json": to_json(record)}
    write_set(path.with_name(f"{stem}.json"), contents, overwrite)
    return [path.with_name(name) for name in contents]


def load(path: Path, mesh: Meshes | None) -> tuple[Components, Params]:
    """With the parameters that were saved."""
    name = f"{stem_of(path.name).removesuffix('.json')}.json"
    path = path / f"{_IN_A_FOLDER}.json" if path.is_dir() else path.with_name(name)
    with locked(path.parent, shared=True):
        require_file(path := folder_of(path) / path.name)
        record = read_json(path)
        if (version := record.get("ica_format_version")) != _FORMAT_VERSION:
            raise ValueError(
                f"{path} has the ica_format_version {version!r}, and this nirena reads "
                f"{_FORMAT_VERSION}. Pass what ParcelICA.save wrote, or upgrade nirena."
            )
        kinds = dict.fromkeys(["images", "masks", "meshes", "stability"], list)
        for key, kind in (kinds | {"parameters": dict, "cleaning": dict, "offset": bool}).items():
            if not isinstance(record.get(key), kind):
                raise ValueError(f"{path}: {key!r} is missing or was changed. Restore it.")
        check_settings(path, record["cleaning"])
        images, masks, meshes = (
            [path.with_name(Path(str(name)).name) for name in record[key]]
            for key in ("images", "masks", "meshes")
        )
        mesh = mesh or load_meshes(meshes if len(meshes) == 2 else next(iter(meshes), None))
        (source,), inside = open_sources(images, mesh), open_mask(masks, mesh)[1]
        maps = np.concatenate([block[inside] for block in source.read()], axis=1).T
    reader = Reader(source.space, np.flatnonzero(inside), Cleaning.of(record["cleaning"]))
    stability = np.array(record["stability"], float)
    space_name = str(record.get("space") or "") or space_name_of(source.name)
    facts = Provenance(loaded_from=source.name, space_name=space_name)
    components = Components(reader, maps.astype(np.float32), stability, facts, record["offset"])
    return components, record["parameters"]
