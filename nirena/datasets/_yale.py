"""Extended Yale B faces, from the user's copy."""

from __future__ import annotations

import io
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath

import numpy as np
from matplotlib.image import imread
from sklearn.utils import Bunch

from .._arguments.types import FilePath
from .._kernels.compiling import Array
from .._spaces.opening import blaming
from ._places import describe, manifest


def load_yale_faces(path: FilePath) -> Bunch:
    """The cropped faces in a folder, a zip or a tar, without the ambient and the bad photographs.

    The Bunch has ``images`` (n, height, width) from 0 to 255, ``data`` (n, pixels), ``target``
    (the subject's number), the light's ``azimuth`` and ``elevation``, and ``description``.
    """
    path = Path(path).expanduser()
    faces = _read_faces(path)
    if not faces:
        raise ValueError(f"{path} has no file like yaleB01_P00A+000E+00.pgm. Pass CroppedYale.")
    shapes = {face.shape for face in faces.values()}
    if len(shapes) > 1:
        raise ValueError(f"{path} mixes the sizes {sorted(shapes)}. Use an unaltered copy.")

    keys = sorted(faces)
    images = np.array([faces[key] for key in keys], np.float32)
    target, azimuth, elevation = np.transpose(keys)
    return Bunch(
        images=images,
        data=images.reshape(len(images), -1),
        target=target,
        azimuth=azimuth,
        elevation=elevation,
        description=describe("yale"),
    )


def _read_faces(path: Path) -> dict[tuple[int, ...], Array]:
    """Each (height, width) photograph, by its subject, azimuth and elevation."""
    pattern = re.compile(manifest("yale")["pattern"], re.IGNORECASE)
    faces = {}
    for name, read_bytes in _files(path):
        match = pattern.fullmatch(name)
        if match:
            key = tuple(int(number) for number in match.groups())
            with blaming(f"{name} in {path}"):
                faces[key] = imread(io.BytesIO(read_bytes()), "pgm")
    return faces


def _files(path: Path) -> Iterator[tuple[str, Callable[[], bytes]]]:
    """Each file's name and a function that reads it. An archive is never unpacked."""
    if path.is_dir():
        for inside in path.rglob("*"):
            yield inside.name, inside.read_bytes
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                yield PurePosixPath(name).name, zipfile.Path(archive, name).read_bytes
    elif path.is_file() and tarfile.is_tarfile(path):
        with blaming(str(path)), tarfile.open(path) as tar:
            for member in tar:
                file = tar.extractfile(member) if member.isfile() else None
                if file:
                    yield PurePosixPath(member.name).name, file.read
    else:
        raise FileNotFoundError(
            f"{path} is neither a folder nor a whole zip or tar. Pass CroppedYale."
        )
