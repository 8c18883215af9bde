"""Extended Yale B faces, from the user's copy."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from matplotlib.image import imread
from sklearn.utils import Bunch

from .._arguments.types import FilePath
from .._spaces.files import blaming
from ._places import describe, manifest


def load_yale_faces(path: FilePath) -> Bunch:
    """The cropped faces in a folder or a zip, without the ambient and the bad photographs.

    The Bunch has ``images`` (n, height, width) from 0 to 255, ``data`` (n, pixels), ``target``
    (the subject's number), the light's ``azimuth`` and ``elevation``, and ``description``.
    """
    pattern, path = re.compile(manifest("yale")["pattern"], re.IGNORECASE), Path(path).expanduser()
    faces = {}
    for name, read in _files(path):
        if found := pattern.fullmatch(name):
            with blaming(f"{name} in {path}"):
                faces[tuple(map(int, found.groups()))] = imread(io.BytesIO(read()), "pgm")
    if not faces:
        raise ValueError(f"{path} has no file like yaleB01_P00A+000E+00.pgm. Pass CroppedYale.")
    if len(shapes := {face.shape for face in faces.values()}) > 1:
        raise ValueError(f"{path} mixes the sizes {sorted(shapes)}. Use an unaltered copy.")
    images = np.array([faces[key] for key in sorted(faces)], np.float32)
    target, azimuth, elevation = np.transpose(sorted(faces))
    return Bunch(
        images=images,
        data=images.reshape(len(images), -1),
        target=target,
        azimuth=azimuth,
        elevation=elevation,
        description=describe("yale"),
    )


def _files(path: Path) -> Iterator[tuple[str, Any]]:
    """Each file's name and a function that reads it. A zip is never unpacked."""
    if path.is_dir():
        yield from ((file.name, file.read_bytes) for file in path.rglob("*"))
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                yield PurePosixPath(name).name, zipfile.Path(archive, name).read_bytes
    else:
        raise FileNotFoundError(f"{path} is neither a folder nor a whole zip. Pass CroppedYale.")
