"""``nirena compile``: every command on tiny images, which leaves its kernels in the cache."""

import argparse
import io
import tempfile
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import nibabel
import numpy as np
from scipy.ndimage import gaussian_filter

from .._kernels import caching
from ..decoding import ParcelDecoder, ParcelDecoderRegressor
from . import main, say

_SHAPE = 12, 12, 12, 40
_STORED_AS = "float32", "int16", "float64", "uint16", "uint8", "int32"
_FOR_EACH_TYPE = [
    "parcellate {0}.nii -o p.nii --n-parcels 12",
    "parcellate {0}.nii -o p.nii --n-parcels 12 --mask mask.nii --detrend --smoothing-fwhm 4",
    "extract p.nii {0}.nii -o signals.tsv",
]
_ONCE = [
    "parcellate float32.nii -o p.nii --n-parcels 12 --method rena",
    "parcellate float32.nii -o p.nii --n-parcels 12 --high-variance-confounds",
    "atlas runs.csv -o atlas.nii --n-parcels 24 --networks 2 --mask mask.nii --validate",
    "atlas runs.csv -o atlas.nii --n-parcels 24 --networks 2 --mask mask.nii --max-memory 2MB",
    "adapt atlas.nii float32.nii -o p.nii",
    "coarsen atlas.nii float32.nii -o p.nii --n-parcels 6",
    "evaluate atlas.nii float32.nii",
    "study runs.csv plain --atlas atlas.nii",
    "study runs.csv adapted --atlas atlas.nii --adapt",
    "ica runs.csv -o ica --n-components 3 --mask mask.nii --dual-regression",
    "view atlas.nii -o atlas.html",
]


def compile(args: argparse.Namespace) -> list[Path]:
    """Returns the folder of the kernels."""
    folder = caching.writable_folder()
    if folder is None:
        raise OSError("no folder for the kernels is writable. Set NUMBA_CACHE_DIR to one that is.")
    say("compiling every kernel for this kind of processor, which takes under a minute.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, chdir(scratch):
        _write_inputs()
        for line in [line.format(dtype) for dtype in _STORED_AS for line in _FOR_EACH_TYPE] + _ONCE:
            _run(line)
        _decode()
    if reason := caching.why_unsaved():
        raise OSError(reason)
    return [folder]


def _write_inputs() -> None:
    affine = np.diag([4.0, 4, 4, 1])
    affine[:3, 3] = -22  # so that the hemispheres mirror each other
    mask = np.pad(np.ones(np.subtract(_SHAPE[:3], 2), np.uint8), 1)
    nibabel.Nifti1Image(mask, affine).to_filename("mask.nii")
    for seed, dtype in enumerate(_STORED_AS):
        noise = gaussian_filter(np.random.default_rng(seed).normal(size=_SHAPE), (1, 1, 1, 0))
        series = (mask[..., None] * (100 + 50 * noise)).astype(dtype)
        nibabel.Nifti1Image(series, affine).to_filename(f"{dtype}.nii")
    rows = [f"{subject},{dtype}.nii,2\n" for subject, dtype in enumerate(_STORED_AS[:4])]
    Path("runs.csv").write_text("".join(["subject,bold,t_r\n", *rows]), encoding="utf-8")


def _run(line: str) -> None:
    words = line.split() + ["--overwrite"] * (not line.startswith("evaluate"))
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        status = main(words)
    if status:
        raise OSError(f"nirena {line} has failed: {said.getvalue().splitlines()[-1]}")


def _decode() -> None:
    targets = np.arange(_SHAPE[3]) % 2
    with warnings.catch_warnings(action="ignore"):
        for decoder in ParcelDecoder(mask="mask.nii"), ParcelDecoderRegressor(mask="mask.nii"):
            decoder.fit("float32.nii", targets).predict("float32.nii")
