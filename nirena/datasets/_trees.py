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
from ._s3 import Bucket

SUBJECT = re.compile(r"[0-9]{6}")
_MEMORY = ".nirena.json"


class Tree:
    """Only ever read."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def subjects(self) -> list[str]:
        return sorted(path.name for path in self.root.iterdir() if SUBJECT.fullmatch(path.name))

    def find(self, folder: str, names: list[str]) -> Path | None:
        """Where the first of these files that exists is, or will be after ``fetch``."""
        return next(filter(Path.is_file, (self.root / folder / name for name in names)), None)

    def fetch(self, paths: list[Path], verbose: int) -> None:
        """All is here already."""


class Mirror(Tree):
    """Remembers what the bucket has, so that a second call needs no network and no keys."""

    def __init__(self, root: Path, bucket: Bucket) -> None:
        super().__init__(root)
        self._bucket, self._prefix = bucket, manifest("hcp")["release"]
        self._fresh: dict[str, dict[str, tuple[int, str]]] = {}
        self._where: dict[Path, tuple[str, str]] = {}
        self._known = self._recall()

    def subjects(self) -> list[str]:
        if "subjects" not in self._known:
            names = self._bucket.list(f"{self._prefix}/", folders=True)
            self._known["subjects"] = sorted(filter(SUBJECT.fullmatch, names))
        return list(self._known["subjects"])

    def find(self, folder: str, names: list[str]) -> Path | None:
        for name in names:
            path, key = self.root / folder / name, f"{folder}/{name}"
            if path.is_file():
                return path
            if key not in self._known:  # it is there only once seen to be absent
                if name in self._listing(folder):
                    self._where[path] = folder, name
                    return path
                self._known[key] = None
        return None

    def fetch(self, paths: list[Path], verbose: int) -> None:
        if self._known != self._recall() or self._where:
            with locked(self.root / _MEMORY):
                write_file(self.root / _MEMORY, json.dumps(self._recall() | self._known).encode())
        places = {path: self._where[path] for path in paths if path in self._where}
        remotes = {
            path: self._bucket.remote(
                f"{self._prefix}/{folder}/{name}", *self._listing(folder)[name]
            )
            for path, (folder, name) in places.items()
        }
        download(remotes, verbose)

    def _listing(self, folder: str) -> dict[str, tuple[int, str]]:
        if folder not in self._fresh:
            self._fresh[folder] = self._bucket.list(f"{self._prefix}/{folder}/")
        return self._fresh[folder]

    def _recall(self) -> dict[str, Any]:
        path = self.root / _MEMORY
        return dict(json.loads(path.read_text())) if path.is_file() else {}


def open_tree(data_dir: FilePath | None, keys: tuple[str, str] | None, url: str | None) -> Tree:
    release, folder = manifest("hcp")["release"], dataset_folder("hcp", data_dir)
    for root in folder.parent, folder.parent / release, folder, folder / release:
        if root.is_dir() and any(
            (root / s / "MNINonLinear").is_dir() for s in Tree(root).subjects()
        ):
            return Mirror(root, Bucket(keys, url)) if (root / _MEMORY).exists() else Tree(root)
    return Mirror(folder / release, Bucket(keys, url))
