"""An HCP tree: the user's own, or a mirror of the bucket that fills as it is asked.

Every local path is built from the manifest and a six-digit subject, never from a listing.
"""

import json
import re
from pathlib import Path
from typing import Any

from .._arguments.types import FilePath
from .._files.atomic import write_file
from ._download import download, locked
from ._places import dataset_folder, manifest
from ._s3 import Bucket, Entry

SUBJECT = re.compile(r"[0-9]{6}")
_INDEX_NAME = ".nirena.json"


class Tree:
    """The user's copy of HCP, which is never written to."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def subjects(self) -> list[str]:
        return sorted(path.name for path in self.root.iterdir() if SUBJECT.fullmatch(path.name))

    def find(self, folder: str, names: list[str]) -> Path | None:
        """Where the first of these files that exists is, or will be after ``fetch``."""
        for name in names:
            path = self.root / folder / name
            if path.is_file():
                return path
        return None

    def fetch(self, paths: list[Path], verbose: int) -> None:
        """Download those of the paths that are not here yet. A user's copy has them all."""


class Mirror(Tree):
    """A tree that downloads its files from the bucket.

    It keeps an index on disk, so that a second call needs no network and no keys. That has the
    list of "subjects", and a key for each file that the bucket was seen to lack.
    """

    def __init__(self, root: Path, bucket: Bucket) -> None:
        super().__init__(root)
        self._bucket = bucket
        self._release = manifest("hcp")["release"]
        self._index = self._read_index()
        self._listings: dict[str, dict[str, Entry]] = {}  # by folder
        self._downloadable: dict[Path, tuple[str, str]] = {}  # the folder and name in the bucket

    def subjects(self) -> list[str]:
        if "subjects" not in self._index:
            names = self._bucket.list_folders(f"{self._release}/")
            self._index["subjects"] = sorted(filter(SUBJECT.fullmatch, names))
        return list(self._index["subjects"])

    def find(self, folder: str, names: list[str]) -> Path | None:
        for name in names:
            path = self.root / folder / name
            if path.is_file():
                return path

            key = f"{folder}/{name}"
            if key in self._index:  # the bucket was seen to lack it
                continue
            if name in self._listing(folder):
                self._downloadable[path] = folder, name
                return path
            self._index[key] = None
        return None

    def fetch(self, paths: list[Path], verbose: int) -> None:
        if self._index != self._read_index() or self._downloadable:
            self._write_index()

        remotes = {}
        for path in paths:
            if path in self._downloadable:
                folder, name = self._downloadable[path]
                key = f"{self._release}/{folder}/{name}"
                remotes[path] = self._bucket.remote(key, self._listing(folder)[name])
        download(remotes, verbose)

    def _listing(self, folder: str) -> dict[str, Entry]:
        if folder not in self._listings:
            self._listings[folder] = self._bucket.list_files(f"{self._release}/{folder}/")
        return self._listings[folder]

    def _read_index(self) -> dict[str, Any]:
        path = self.root / _INDEX_NAME
        return dict(json.loads(path.read_bytes())) if path.is_file() else {}

    def _write_index(self) -> None:
        path = self.root / _INDEX_NAME
        with locked(path):
            merged = self._read_index() | self._index  # another process may have added to it
            write_file(path, json.dumps(merged).encode())


def open_tree(data_dir: FilePath | None, keys: tuple[str, str] | None, url: str | None) -> Tree:
    """The copy or the mirror that is at or below ``data_dir``, or else a new mirror."""
    release = manifest("hcp")["release"]
    folder = dataset_folder("hcp", data_dir)
    for root in folder.parent, folder.parent / release, folder, folder / release:
        if _has_subjects(root):
            is_mirror = (root / _INDEX_NAME).exists()
            return Mirror(root, Bucket(keys, url)) if is_mirror else Tree(root)
    return Mirror(folder / release, Bucket(keys, url))


def _has_subjects(root: Path) -> bool:
    if not root.is_dir():
        return False
    return any((root / subject / "MNINonLinear").is_dir() for subject in Tree(root).subjects())
