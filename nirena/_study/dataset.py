"""The files that make an output folder a BIDS data set, and its copies of atlases."""

import hashlib
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._arguments.settings import Params, Settings
from .._files.atomic import locked, remove_unfinished, write_file
from .._files.names import stem_of
from .._files.tables import read_json
from .._results import saving
from .._results.parcels import Parcels
from .._results.sidecars import generated_by, to_json
from .ledger import HIDDEN_FOLDER, Ledger

INPUT_DATASET = "preprocessed"  # its name in BIDS URIs, as XCP-D has it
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
        return read_json(path.with_name(f"{path.name.partition('.')[0]}.json"))
    except (ValueError, OSError):
        return {}


def describe_dataset(output: Path, inputs: Path | None, labels: list[str]) -> Iterator[Path]:
    """For a study, which has ``inputs``, with all that the validator asks. Additions are kept."""
    (output / HIDDEN_FOLDER).mkdir(parents=True, exist_ok=True)
    with locked(output / HIDDEN_FOLDER):
        written = list(_describe(output, inputs, labels))
    yield from written


def _describe(output: Path, inputs: Path | None, labels: list[str]) -> Iterator[Path]:
    path = output / "dataset_description.json"
    defaults = {"Name": "Parcel signals", "BIDSVersion": "1.11.0", "DatasetType": "derivative"}
    description: Params = defaults | read_sidecar(path) | {"GeneratedBy": generated_by()}
    if inputs:
        links = description.get("DatasetLinks", {})
        description["DatasetLinks"] = links | {INPUT_DATASET: inputs.as_uri()}
    yield from _update(path, to_json(description))
    if not inputs:
        return

    path = output / ".bidsignore"
    lines = path.read_text().splitlines() if path.exists() else []
    lines += [pattern for pattern in _IGNORED if pattern not in lines]
    yield from _update(path, "".join(f"{line}\n" for line in lines).encode())
    for label in labels:
        path = output / f"atlas-{label}_description.json"
        yield from _update(path, to_json({"Name": label} | read_sidecar(path)))


def _update(path: Path, content: bytes) -> Iterator[Path]:
    remove_unfinished(path)
    if not path.is_file() or path.read_bytes() != content:
        write_file(path, content)
        yield path


def atlas_files(
    path: Path, parcels: Parcels, settings: Settings, for_bids: bool, tables: tuple[str, ...] = ()
) -> dict[Path, bytes]:
    """A label image with its table and its JSON."""
    contents = saving.label_files(path, parcels, settings, tables)
    if for_bids:
        name = f"{stem_of(path.name)}.json"
        contents[name] = to_json(json.loads(contents[name]) | _geometry(parcels))
    return {path.with_name(name): content for name, content in contents.items()}


def copy_atlas(ledger: Ledger, name: str, image: Path, contents: dict[Path, bytes]) -> list[Path]:
    """Returns the paths written; none if the copy is there already."""
    findings = {"image": image.relative_to(ledger.output).as_posix()}
    checksums = [hashlib.sha256(content).hexdigest()[:24] for content in contents.values()]
    made_from = findings | {"contents": checksums}
    if ledger.is_fresh(name, made_from):
        return []
    return ledger.write(name, made_from, contents, findings)


def _geometry(parcels: Parcels) -> Params:
    """BIDS's keys for where an atlas lies."""
    keys = {"SpatialReference": parcels.provenance.space_name or "orig"}
    voxels = parcels.space.as_volume(parcels.reader.mask())
    if voxels:
        sizes = np.linalg.norm(voxels[1][:3, :3], axis=0)
        keys["Resolution"] = " x ".join(f"{size:.3g}" for size in sizes) + " mm"
    if parcels.space.kind != "volume":
        keys["Density"] = f"{parcels.space.size:,} vertices and voxels in all"
    return keys
