"""HCP contrast maps from NeuroVault, which asks for no keys."""

import json
from pathlib import Path
from typing import Any

from .._arguments.types import FilePath
from .._files.atomic import write_file
from ._download import download, locked
from ._http import get_json, remote_file
from ._places import dataset_folder, manifest


class Collection:
    """A map's local name comes from its number alone, so a listing cannot choose where it goes."""

    def __init__(self, data_dir: FilePath | None, url: str | None) -> None:
        self.root = dataset_folder("hcp_neurovault", data_dir)
        index = self.root / "listing.json"
        if not index.exists():
            with locked(index):
                write_file(index, json.dumps(_list(url)).encode())
        self._paths, self._urls = dict[tuple[str, ...], Path](), dict[Path, str]()
        for number, address, *key in json.loads(index.read_text()):
            path = self._paths[tuple(key)] = self.root / f"image_{int(number)}.nii.gz"
            self._urls[path] = address

    def subjects(self) -> list[str]:
        return sorted({subject for subject, _, _ in self._paths})

    def find(self, subject: str, task: str, contrast: str) -> Path | None:
        return self._paths.get((subject, task, contrast.upper()))

    def fetch(self, paths: list[Path], verbose: int) -> None:
        download({p: remote_file(self._urls[p]) for p in paths if not p.exists()}, verbose)


def _list(url: str | None) -> list[tuple[Any, ...]]:
    facts, images = manifest("hcp")["neurovault"], list[dict[str, Any]]()
    address = (url or facts["url"]).rstrip("/") + facts["listing"]
    try:
        while True:
            page = get_json(f"{address}?format=json&limit=1000&offset={len(images)}")
            images += page["results"]
            if not page["results"] or len(images) >= page["count"]:
                break
        return [
            (
                int(image["id"]),
                image["file"],
                image["name"].split("_")[0],
                str(image.get("task")).upper(),
                str(image.get("contrast_definition")).upper(),
            )
            for image in images
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{address} gave no listing of images ({error!r}). Check url.") from error
