"""Label images on disk: the image, a TSV of its parcels, and a JSON of the settings."""

from collections.abc import Iterable
from pathlib import Path

from .._arguments.checks import check_choice
from .._arguments.settings import Settings
from .._arguments.warning_log import warn
from .._files.atomic import write_set
from .._files.names import SUFFIX, stem_of
from .._spaces import Space
from .lut import TABLES, to_tsv
from .parcels import Parcellated
from .sidecars import Sidecar


def check_name(path: Path, space: Space) -> None:
    suffix = SUFFIX.search(path.name)
    if not suffix or suffix[0].lower() not in space.label_suffixes:
        endings = " or ".join(space.label_suffixes)
        raise ValueError(f"{path} cannot hold {space.kind} parcels. End its name in {endings}.")


def check_tables(tables: Iterable[str]) -> list[str]:
    names = [tables] if isinstance(tables, str) else list(tables)
    for name in names:
        check_choice("each of tables", name, TABLES)
    return names


def save(
    path: Path, result: Parcellated, settings: Settings, tables: Iterable[str], overwrite: bool
) -> list[Path]:
    contents, stem = label_files(path, result, settings, tables), stem_of(path.name)
    write_set(path, contents, overwrite)
    others = [stem + ending for ending, _ in TABLES.values() if stem + ending not in contents]
    if stale := [name for name in others if (path.parent / name).exists()]:
        warn(
            f"{', '.join(stale)} may describe earlier parcels than {path}. Delete them, or ask "
            "for them again with tables (--tables)."
        )
    return [path.parent / name for name in contents]


def label_files(
    path: Path, result: Parcellated, settings: Settings, tables: Iterable[str]
) -> dict[str, bytes]:
    """The contents of each file of the set, by name."""
    space, labels, lut = result.parcels.space, result.parcels.labels(), result.parcels.lut
    check_name(path, space)
    stem, contents = stem_of(path.name), space.label_files(path.name, labels, lut)
    images = [name for name in contents if name.lower().endswith(space.label_suffixes)]
    meshes = [name for name in contents if name not in images]
    sidecar = Sidecar(
        images, meshes, settings.saved(), result.facts.confounds, result.facts.space_name
    )
    contents[f"{stem}.tsv"] = to_tsv(lut)
    contents[f"{stem}.json"] = sidecar.to_bytes(f"{len(lut)} parcels; 0 is the background.")
    for ending, write in map(TABLES.__getitem__, check_tables(tables)):
        contents[stem + ending] = write(lut, space, stem)
    return contents
