"""OASIS-1: nilearn's maps, fetched with care and aligned with age and sex."""

import posixpath
import tarfile
import warnings
import zlib
from pathlib import Path
from typing import Any

from nilearn.datasets import fetch_oasis_vbm
from sklearn.utils import Bunch

from .._arguments.checks import check_count
from .._arguments.types import FilePath
from .._files.atomic import write_file
from ._download import download, locked
from ._http import remote_file
from ._places import dataset_folder, describe, manifest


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
    facts, folder = manifest("oasis"), dataset_folder("oasis1", data_dir)
    if folder.parent.name == folder.name and not folder.exists():  # data_dir is the folder itself
        folder = folder.parent
    variant = facts["dartel" if dartel_version else "plain"]
    left_out = {*facts["never_existed"], *variant["outliers"]}
    numbers = [n for n in range(1, facts["last_subject"] + 1) if n not in left_out]
    if (n_subjects or 0) > len(numbers):
        warnings.warn(f"OASIS has {len(numbers)} subjects, not {n_subjects}.", stacklevel=2)
    count = len(numbers[:n_subjects])  # nilearn's own default is one too many without DARTEL
    names = [
        facts["map"].format(subject=n, prefix=variant["prefix"], tissue=t)
        for n in numbers
        for t in (1, 2)
    ]

    def lacking() -> list[str]:
        return [name for name in names[: 2 * count] if not (folder / name).exists()]

    def fetch(*files: dict[str, Any]) -> None:
        pattern = f"{url.rstrip('/')}/{{name}}" if url else facts["url"]
        wanted = {folder / file["name"]: pattern.format(**file) for file in files}
        download(
            {p: remote_file(address) for p, address in wanted.items() if not p.exists()}, verbose
        )

    if lacking():
        with locked(folder / "maps"):
            if lacking():
                fetch(variant["archive"], *facts["tables"])
                _unpack(folder / variant["archive"]["name"], set(names))
        if lacking():
            raise FileNotFoundError(f"the OASIS archive has no {lacking()[0]}. Check url.")
    fetch(*facts["tables"])

    found = fetch_oasis_vbm(count, dartel_version, str(folder.parent), url, verbose=0)
    subjects = [Path(path).parent.name for path in found.gray_matter_maps]
    table = found.ext_vars.drop_duplicates("id").set_index("id").reindex(subjects)
    if (unknown := table[["age", "mf"]].isna().any(axis=1)).any():
        raise ValueError(
            f"{folder / facts['tables'][0]['name']} has no age or sex for {unknown.idxmax()}. "
            "Delete it, and call again."
        )
    return Bunch(
        gray_matter_maps=found.gray_matter_maps,
        white_matter_maps=found.white_matter_maps,
        subjects=subjects,
        age=table["age"].to_numpy(float),
        sex=table["mf"].to_numpy(str),
        ext_vars=table.reset_index(),
        data_usage_agreement=found.data_usage_agreement,
        description=describe("oasis"),
    )


def _unpack(archive: Path, names: set[str]) -> None:
    """Only plain files with the expected names, so that nothing can land elsewhere."""
    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                name = posixpath.normpath(member.name)
                if member.isfile() and name in names and (file := tar.extractfile(member)):
                    (archive.parent / name).parent.mkdir(exist_ok=True)
                    write_file(archive.parent / name, file.read())
    except (tarfile.TarError, EOFError, zlib.error) as error:
        archive.unlink()
        raise ValueError(
            f"{archive} was damaged ({error}). Call again to fetch it anew."
        ) from error
    archive.unlink()
