import os
import socket
import sys
import warnings
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, smooth_noise, unavailable

from nirena._cli import main
from nirena._reading.reader import Reader

os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("NIRENA_TEST_DATA", default))
    if not folder.is_dir():
        unavailable(f"real data not found in {folder}; set NIRENA_TEST_DATA")
    return folder.resolve()


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        assert host in ("127.0.0.1", "localhost", None), f"a test looked up {host}"
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture
def mask():
    inside = np.zeros((11, 12, 10), np.uint8)
    inside[1:-1, 2:-1, 1:-2] = 1
    return nib.Nifti1Image(inside, AFFINE)


@pytest.fixture
def run():
    return nib.Nifti1Image(100 + smooth_noise((11, 12, 10), 40), AFFINE)


@pytest.fixture
def run_file(run, tmp_path):
    run.to_filename(tmp_path / "run.nii.gz")
    return tmp_path / "run.nii.gz"


@pytest.fixture
def nirena(capsys):
    """Runs a command line, and gives what it said. For a status of None, also the one it had."""

    def call(line, status=0):
        with warnings.catch_warnings(action="always"):
            found = main(line.split())
        said = capsys.readouterr().err
        assert status in (None, found), said
        return (found, said) if status is None else said

    return call


@pytest.fixture
def meshes(data):
    return tuple(
        data / f"cifti/S1200.{side}.midthickness_MSMAll.32k_fs_LR.surf.gii" for side in "LR"
    )


@pytest.fixture(scope="session")
def hcp_tree(tmp_path_factory):
    return miniatures.hcp(tmp_path_factory.mktemp("hcp") / "HCP_1200")


@pytest.fixture
def opened(monkeypatch):
    """The names of the series that are read, once for each time."""
    names = []
    read = Reader.read

    def counted(self, run, *args, **kwargs):
        if run.files and not run.held:
            names.append(run.files.images[0].name)
        return read(self, run, *args, **kwargs)

    monkeypatch.setattr(Reader, "read", counted)
    return names


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
