"""Whole commands, from starting the process to its end."""

import shutil
import tempfile
from functools import partial

import nibabel
import numpy as np
from harness import Bench, command, in_turn, show, within
from nibabel.cifti2 import SeriesAxis


def run(bench: Bench) -> None:
    if not bench.data.is_dir():
        return
    bold, parcels = bench.data / "bold/bold.nii.gz", bench.work / "bold_parcels.nii.gz"
    parcellate = partial(command, "nirena", "parcellate", bold, "-o", parcels, "--overwrite")

    def first() -> None:
        with tempfile.TemporaryDirectory() as cache:
            parcellate(NUMBA_CACHE_DIR=cache)

    calls = {
        "nirena --help": partial(command, "nirena", "--help"),
        "parcellate": parcellate,
        "extract": partial(
            command, "nirena", "extract", parcels, bold, "-o", bench.work / "s.tsv", "--overwrite"
        ),
        "The very first parcellate": first,
    }
    t = in_turn(calls | {"peer": partial(command, "python", "-c", "import nilearn.maskers")}, 3)
    for name in calls:
        within(f"{name}, against importing nilearn.maskers", t[name], t["peer"])
    if shutil.which("wb_command"):
        _cifti(bench)
    else:
        show("CIFTI", "needs wb_command")


def _cifti(bench: Bench) -> None:
    """Simulated signals on HCP's grayordinates, and a real atlas."""
    (atlas,), path = bench.data.glob("atlases/*/*.dlabel.nii"), bench.work / "run.dtseries.nii"
    models, n = nibabel.load(atlas).header.get_axis(1), bench.volumes(1200)
    X = 10_000 + np.random.default_rng(0).standard_normal((n, len(models)), np.float32)
    nibabel.Cifti2Image(X, (SeriesAxis(0, 0.72, n), models)).to_filename(path)
    out = bench.work / "s.ptseries.nii"
    ours = partial(command, "nirena", "extract", atlas, path, "-o", out, "--overwrite")
    theirs = partial(command, "wb_command", "-cifti-parcellate", path, atlas, "COLUMN", out)
    t = in_turn({"ours": ours, "theirs": theirs}, 5)
    within("A dtseries to a ptseries, against wb_command", t["ours"], t["theirs"])

    many = bench.work / "{index}.ptseries.nii"
    ten = partial(command, "nirena", "extract", atlas, *[path] * 10, "-o", many, "--overwrite")
    within("Ten in one command, against ten of wb_command", ten()[0], 10 * t["theirs"])
