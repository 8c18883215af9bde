"""Label images on disk: the image, a TSV of its parcels, and a JSON of the settings."""

from collections.abc import Iterable
from pathlib import Path

from .._arguments.checks import check_choice
from .._arguments.settings import Settings
from .._arguments.warning_log import warn
from .._files.atomic import write_set
from .._files.names import SUFFIX, stem_of
from .._spaces import Space
from . import companions
from .lut import LUT_FORMATS, to_tsv
from .parcels import Parcels
from .sidecars import Sidecar


def check_name(path: Path, space: Space) -> None:
    suffix = SUFFIX.search(path.name)
    if not suffix or suffix[0].lower() not in space.label_suffixes:
        endings = " or ".join(space.label_suffixes)
        raise ValueError(f"{path} cannot hold {space.kind} parcels. End its name in {endings}.")


def check_tables(tables: Iterable[str]) -> list[str]:
    names = [tables] if isinstance(tables, str) else list(tables)
    for name in names:
        check_choice("each of tables", name, LUT_FORMATS)
    return names


def save(
    path: Path, parcels: Parcels, settings: Settings, tables: Iterable[str], overwrite: bool
) -> list[Path]:
    """Returns the files written."""
    was_there = is_saved(path)
    written = write_labels(path, label_files(path, parcels, settings, tables), overwrite)
    if was_there:
        earlier = companions.scores_beside(path), companions.report_beside(path)
        companions.warn_of_outdated(earlier, path)
    return written


def is_saved(path: Path) -> bool:
    """Whether parcels lie under this name. A pair of hemispheres shows only by its JSON."""
    return path.exists() or path.with_name(f"{stem_of(path.name)}.json").exists()


def write_labels(path: Path, contents: dict[str, bytes], overwrite: bool) -> list[Path]:
    """Write what ``label_files`` gave, and return the paths."""
    write_set(path, contents, overwrite)

    color_tables = [stem_of(path.name) + ending for ending, _ in LUT_FORMATS.values()]
    stale = [
        name for name in color_tables if name not in contents and path.with_name(name).exists()
    ]
    if stale:
        warn(
            f"{', '.join(stale)} may describe earlier parcels than {path}. Delete them, or ask "
            "for them again with tables (--tables)."
        )
    return [path.parent / name for name in contents]


def label_files(
    path: Path, parcels: Parcels, settings: Settings, tables: Iterable[str]
) -> dict[str, bytes]:
    """The contents of each file of the set, by name."""
    space = parcels.space
    stem = stem_of(path.name)
    check_name(path, space)
    contents = space.label_files(path.name, parcels.labels(), parcels.lut)

    images = [name for name in contents if name.lower().endswith(space.label_suffixes)]
    meshes = [name for name in contents if name not in images]
    provenance = parcels.provenance
    sidecar = Sidecar(
        images, meshes, settings.saved(), provenance.had_confounds, provenance.space_name
    )
    contents[f"{stem}.tsv"] = to_tsv(parcels.lut)
    contents[f"{stem}.json"] = sidecar.to_bytes(f"{len(parcels.lut)} parcels; 0 is the background.")
    for table in check_tables(tables):
        ending, to_bytes = LUT_FORMATS[table]
        contents[stem + ending] = to_bytes(parcels.lut, space, stem)
    return contents
