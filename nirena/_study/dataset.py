"""The files that make an output folder a BIDS data set, and its copies of atlases."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arguments.settings import Params, Settings
from .._files.atomic import remove_unfinished, write_file
from .._files.locks import locked
from .._files.names import entities_of, stem_of
from .._files.tables import read_json, read_text
from .._results import saving
from .._results.parcels import Parcels
from .._results.sidecars import generated_by, to_json
from .records.checksums import as_written, checksum_of, digest
from .records.ledger import HIDDEN_FOLDER, Ledger

INPUT_DATASET = "preprocessed"  # its name in BIDS URIs, as XCP-D has it
_UNKNOWN = "Unknown: the atlas came without one. See its source."
# What BIDS has no name for yet.
_IGNORED = (
    "*_boldmap.*",
    "*_mesh.surf.gii",
    "*_outliers.*",
    "*_qc.*",
    "*_relmat.*",
    "*_report.html",
    "*_stat-coverage_*",
    "*_timeseries.*",
)


class AtlasEntry(NamedTuple):
    """What the folder says of an atlas."""

    license: str | None
    is_in_bids: bool  # whether it has an image where the validator looks


def check_ours(output: Path) -> None:
    path = output / "dataset_description.json"
    if output.is_file():
        raise FileExistsError(f"{output} is a file. Name a folder for the results.")
    if path.exists() and not is_ours(path):
        raise FileExistsError(f"{output} holds another program's data set. Choose another folder.")


def is_ours(path: Path) -> bool:
    """Whether the JSON of this name, or beside it, says that nirena wrote it."""
    return "nirena" in str(read_sidecar(path).get("GeneratedBy"))


def read_sidecar(path: Path) -> Params:
    """Empty if it is absent or damaged."""
    try:
        return read_json(path.with_name(f"{_without_ending(path.name)}.json"))
    except (ValueError, OSError):
        return {}


def _without_ending(name: str) -> str:
    return name.removesuffix(".json") if name.endswith(".json") else name.partition(".")[0]


def describe_dataset(output: Path) -> Iterator[Path]:
    """Additions are kept, and so is the version that began the folder."""
    with _describing(output):
        written = list(_update_description(output, {}))
    yield from written


def describe_study(output: Path, inputs: Path, atlases: Mapping[str, AtlasEntry]) -> Iterator[Path]:
    """The same, with all that the validator asks. ``atlases`` is by label."""
    with _describing(output):
        written = list(_update_description(output, {INPUT_DATASET: inputs.as_uri()}))
        written += _update_ignored(output, atlases)
        for label, atlas in atlases.items():
            path = output / _description_name(label)
            description = {"Name": label, "License": _UNKNOWN} | read_sidecar(path)
            if atlas.license:
                description["License"] = atlas.license
            written += _update(path, to_json(description))
    yield from written


def _describing(output: Path) -> AbstractContextManager[None]:
    (output / HIDDEN_FOLDER).mkdir(parents=True, exist_ok=True)
    return locked(output / HIDDEN_FOLDER)


def _update_description(output: Path, links: dict[str, str]) -> Iterator[Path]:
    path = output / "dataset_description.json"
    description: Params = {
        "Name": "Parcel signals",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": generated_by(),
    }
    description |= read_sidecar(path)
    if links:
        description["DatasetLinks"] = description.get("DatasetLinks", {}) | links
    return _update(path, to_json(description))


def _update_ignored(output: Path, atlases: Mapping[str, AtlasEntry]) -> Iterator[Path]:
    """The validator takes a description for an error unless it finds an image of that atlas."""
    path = output / ".bidsignore"
    lines = read_text(path).splitlines() if path.exists() else []
    lines += [pattern for pattern in _IGNORED if pattern not in lines]
    for label, atlas in atlases.items():
        name = _description_name(label)
        has_image = atlas.is_in_bids or any(output.glob(f"sub-*/anat/*_atlas-{label}_*dseg.json"))
        if has_image:
            lines = [line for line in lines if line != name]
        elif name not in lines:
            lines.append(name)
    return _update(path, "".join(f"{line}\n" for line in lines).encode())


def _description_name(label: str) -> str:
    return f"atlas-{label}_description.json"


def _update(path: Path, content: bytes) -> Iterator[Path]:
    remove_unfinished(path)
    if as_written(path, checksum_of(content)) is None:
        write_file(path, content)
        yield path


def atlas_files(
    path: Path, parcels: Parcels, settings: Settings, keys: Params, tables: tuple[str, ...] = ()
) -> dict[Path, bytes]:
    """A label image with its table and its JSON, which gets the further ``keys``."""
    contents = saving.label_files(path, parcels, settings, tables)
    name = f"{stem_of(path.name)}.json"
    contents[name] = to_json(json.loads(contents[name]) | keys)
    return {path.with_name(name): content for name, content in contents.items()}


def copy_atlas(ledger: Ledger, name: str, image: Path, contents: dict[Path, bytes]) -> list[Path]:
    """Returns the paths written; none if the copy is there already."""
    findings = {"image": image.relative_to(ledger.output).as_posix()}
    checksums = [_checksum_for_any_version(path, content) for path, content in contents.items()]
    made_from = findings | {"contents": checksums}
    record = ledger.read(name)
    if record and record.findings == findings and ledger.is_fresh(name, made_from):
        return []
    return ledger.write(name, made_from, contents, findings)


def _checksum_for_any_version(path: Path, content: bytes) -> str:
    if path.suffix == ".json":
        return digest(json.loads(content) | {"GeneratedBy": None})
    return checksum_of(content)


def bids_keys(parcels: Parcels, reference: str | None = None) -> Params:
    """Where an atlas lies. ``reference`` is the URI of an image that it is aligned to."""
    keys = {"SpatialReference": reference} if reference else {}
    voxels = parcels.space.as_volume(parcels.reader.mask())
    if voxels:
        sizes = np.linalg.norm(voxels[1][:3, :3], axis=0)
        keys["Resolution"] = " x ".join(f"{size:.3g}" for size in sizes) + " mm"
    if parcels.space.kind != "volume":
        keys["Density"] = f"{parcels.space.size:,} vertices and voxels in all"
    return keys


def stated_by_source(atlas: str | None, key: str) -> str | None:
    """What the JSON files that BIDS has for an atlas's file say, such as its "License"."""
    if not atlas or not os.path.isfile(atlas):
        return None
    image = Path(atlas).absolute()
    entities = entities_of(image)
    paths = [image.with_name(f"{stem_of(image.name)}.json")]
    if "atlas" in entities:
        inherited = sorted(image.parent.glob("*_dseg.json"), reverse=True)
        paths += [path for path in inherited if entities_of(path).items() <= entities.items()]
        paths += [folder / _description_name(entities["atlas"]) for folder in image.parents[:4]]
    stated = (read_sidecar(path).get(key) for path in paths)
    return next((value for value in stated if value and isinstance(value, str)), None)
