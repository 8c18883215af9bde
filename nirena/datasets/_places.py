"""Where manifests and data are found."""

import os
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from nilearn.datasets import get_data_dirs

from .._arguments.types import FilePath


@cache
def manifest(name: str) -> dict[str, Any]:
    """What is known of a data set: its addresses, file names, terms and citation."""
    here = Path(__file__).parent
    in_wheel = here / "manifests"
    in_checkout = here.parents[1] / "data_manifests"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    return tomllib.loads((folder / f"{name}.toml").read_text(encoding="utf-8"))


def describe(name: str) -> str:
    """A data set's citation and terms of use."""
    return f"{manifest(name)['citation']}\n{manifest(name)['terms']}"


def dataset_folder(name: str, data_dir: FilePath | None) -> Path:
    """As in nilearn: under the first root that has it already, or else the first writable one."""
    roots = get_data_dirs(None if data_dir is None else os.fspath(data_dir))
    folders = [Path(root).expanduser() / name for root in roots]

    for folder in folders:
        if folder.is_dir():
            return folder
    for folder in folders:
        if _can_create(folder):
            return folder
    return folders[0]


def _can_create(folder: Path) -> bool:
    for parent in folder.absolute().parents:
        if parent.exists():
            return os.access(parent, os.W_OK)
    return False
