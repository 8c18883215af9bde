"""OASIS-1: nilearn's maps, fetched with care and aligned with age and sex."""

from __future__ import annotations

import posixpath
import tarfile
import warnings
import zlib
from pathlib import Path
from typing import Any

import pandas as pd
from nilearn.datasets import fetch_oasis_vbm
from sklearn.utils import Bunch

from .._arguments.checks import check_count
from .._arguments.types import FilePath
from .._files.atomic import write_file
from ._download import download, locked
from ._http import remote_file
from ._places import dataset_folder, describe, manifest

_TISSUES = (1, 2)  # grey and white matter, as SPM numbers them


def fetch_oasis(
    n_subjects: int | None = None,
    *,
    dartel_version: bool = True,
    data_dir: FilePath | None = None,
    url: str | None = None,
    verbose: int = 1,
) -> Bunch:
    """The grey and white matter maps of 403 subjects (414 without DARTEL), in nilearn's cache.

    The whole archive is downloaded, whatever ``n_subjects`` is. The Bunch has, in one order,
    ``gray_matter_maps``, ``white_matter_maps``, ``subjects``, ``age``, ``sex`` ("F" or "M") and the
    rows of ``ext_vars``; and ``data_usage_agreement`` and ``description``.
    """
    check_count("n_subjects", n_subjects, optional=True)
    folder = _oasis_folder(data_dir)
    variant = manifest("oasis")["dartel" if dartel_version else "plain"]
    numbers = _subject_numbers(variant)
    if n_subjects and n_subjects > len(numbers):
        warnings.warn(f"OASIS has {len(numbers)} subjects, not {n_subjects}.", stacklevel=2)
    numbers = numbers[:n_subjects]

    _fetch_maps(folder, variant, numbers, url, verbose)
    _fetch_files(folder, manifest("oasis")["tables"], url, verbose)

    # The count is spelled out, since nilearn's default is one too many without DARTEL.
    vbm = fetch_oasis_vbm(len(numbers), dartel_version, str(folder.parent), url, verbose=0)
    subjects = [Path(path).parent.name for path in vbm.gray_matter_maps]
    table = vbm.ext_vars.drop_duplicates("id").set_index("id").reindex(subjects)
    _check_age_and_sex(table, folder)
    return Bunch(
        gray_matter_maps=vbm.gray_matter_maps,
        white_matter_maps=vbm.white_matter_maps,
        subjects=subjects,
        age=table["age"].to_numpy(float),
        sex=table["mf"].to_numpy(str),
        ext_vars=table.reset_index(),
        data_usage_agreement=vbm.data_usage_agreement,
        description=describe("oasis"),
    )


def _oasis_folder(data_dir: FilePath | None) -> Path:
    folder = dataset_folder("oasis1", data_dir)
    if folder.parent.name == folder.name and not folder.exists():  # data_dir is the folder itself
        return folder.parent
    return folder


def _subject_numbers(variant: dict[str, Any]) -> list[int]:
    oasis = manifest("oasis")
    left_out = {*oasis["never_existed"], *variant["outliers"]}
    return [number for number in range(1, oasis["last_subject"] + 1) if number not in left_out]


def _map_names(variant: dict[str, Any], subject_numbers: list[int]) -> list[str]:
    """The paths of these subjects' maps, within the archive and within the folder."""
    pattern = manifest("oasis")["map"]
    return [
        pattern.format(subject=number, prefix=variant["prefix"], tissue=tissue)
        for number in subject_numbers
        for tissue in _TISSUES
    ]


def _fetch_maps(
    folder: Path, variant: dict[str, Any], subject_numbers: list[int], url: str | None, verbose: int
) -> None:
    """If any of these subjects lacks a map, download the archive and unpack all subjects."""
    needed = _map_names(variant, subject_numbers)
    if not _missing(folder, needed):
        return

    with locked(folder / "maps"):
        if _missing(folder, needed):  # another process may have been quicker
            archive = variant["archive"]
            _fetch_files(folder, [archive, *manifest("oasis")["tables"]], url, verbose)
            all_names = _map_names(variant, _subject_numbers(variant))
            _unpack(folder / archive["name"], set(all_names))

    missing = _missing(folder, needed)
    if missing:
        raise FileNotFoundError(f"the OASIS archive has no {missing[0]}. Check url.")


def _missing(folder: Path, names: list[str]) -> list[str]:
    return [name for name in names if not (folder / name).exists()]


def _fetch_files(folder: Path, files: list[dict[str, Any]], url: str | None, verbose: int) -> None:
    """Download those of the manifest's ``files`` that are not in the folder."""
    url_pattern = url.rstrip("/") + "/{name}" if url else manifest("oasis")["url"]
    urls = {folder / file["name"]: url_pattern.format(**file) for file in files}
    remotes = {path: remote_file(address) for path, address in urls.items() if not path.exists()}
    download(remotes, verbose)


def _unpack(archive: Path, names: set[str]) -> None:
    """Unpack the archive into its folder, and delete it.

    Only plain files with the expected names are taken, so that nothing can land elsewhere.
    """
    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                name = posixpath.normpath(member.name)
                is_expected = member.isfile() and name in names
                file = tar.extractfile(member) if is_expected else None
                if file:
                    path = archive.parent / name
                    path.parent.mkdir(exist_ok=True)
                    write_file(path, file.read())
    except (tarfile.TarError, EOFError, zlib.error) as error:
        archive.unlink()
        raise ValueError(
            f"{archive} was damaged ({error}). Call again to fetch it anew."
        ) from error
    archive.unlink()


def _check_age_and_sex(table: pd.DataFrame, folder: Path) -> None:
    is_incomplete = table[["age", "mf"]].isna().any(axis=1)
    if is_incomplete.any():
        path = folder / manifest("oasis")["tables"][0]["name"]
        raise ValueError(
            f"{path} has no age or sex for {is_incomplete.idxmax()}. Delete it, and call again."
        )
