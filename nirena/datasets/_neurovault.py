"""HCP contrast maps from NeuroVault, which asks for no keys."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from .._arguments.types import FilePath
from .._files.atomic import write_file
from ._download import download, locked
from ._http import get_json, remote_file
from ._places import dataset_folder, manifest


class _Entry(NamedTuple):
    """One map in the listing."""

    number: int
    url: str
    subject: str
    task: str
    contrast: str


class Collection:
    """HCP's maps on NeuroVault, and the folder that they are fetched to.

    A map's local name comes from its number alone, so a listing cannot choose where it goes.
    """

    def __init__(self, data_dir: FilePath | None, url: str | None) -> None:
        self.root = dataset_folder("hcp_neurovault", data_dir)
        listing = self.root / "listing.json"
        if not listing.exists():
            with locked(listing):
                write_file(listing, json.dumps(_fetch_listing(url)).encode())

        self._paths: dict[tuple[str, str, str], Path] = {}
        self._urls: dict[Path, str] = {}
        for fields in json.loads(listing.read_bytes()):
            entry = _Entry(*fields)
            path = self.root / f"image_{int(entry.number)}.nii.gz"
            self._paths[entry.subject, entry.task, entry.contrast] = path
            self._urls[path] = entry.url

    def subjects(self) -> list[str]:
        return sorted({subject for subject, _, _ in self._paths})

    def find(self, subject: str, task: str, contrast: str) -> Path | None:
        return self._paths.get((subject, task, contrast.upper()))

    def fetch(self, paths: list[Path], verbose: int) -> None:
        remotes = {path: remote_file(self._urls[path]) for path in paths if not path.exists()}
        download(remotes, verbose)


def _fetch_listing(url: str | None) -> list[_Entry]:
    neurovault = manifest("hcp")["neurovault"]
    address = (url or neurovault["url"]).rstrip("/") + neurovault["listing"]
    try:
        return [_entry_of(image) for image in _fetch_all_pages(address)]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{address} gave no listing of images ({error!r}). Check url.") from error


def _fetch_all_pages(address: str) -> list[dict[str, Any]]:
    """NeuroVault's description of each image."""
    images: list[dict[str, Any]] = []
    while True:
        page = get_json(f"{address}?format=json&limit=1000&offset={len(images)}")
        images += page["results"]
        if not page["results"] or len(images) >= page["count"]:
            return images


def _entry_of(image: dict[str, Any]) -> _Entry:
    return _Entry(
        number=int(image["id"]),
        url=image["file"],
        subject=image["name"].split("_")[0],
        task=str(image.get("task")).upper(),
        contrast=str(image.get("contrast_definition")).upper(),
    )
