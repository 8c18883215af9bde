"""Whole commands on the study case, over decompressing its series on both cores."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
import study_case
from harness import Bench, command, decompress, seconds, show, within
from scipy.spatial import KDTree


def run(bench: Bench) -> None:
    if not (bench.data / "fmriprep").is_dir():
        return
    folder = study_case.write_study(bench.data, bench.work / "study", *_size(bench))
    atlases = [_round_atlas(bench, folder, count) for count in (100, 200, 400)]
    output = bench.work / "study_output"
    study = "study", folder, output, "--denoise", "simple", "--atlas"
    denoised = folder, "--denoise", "simple"
    calls = {
        "Three atlases, to connectomes and a report": (*study, *atlases),
        "One atlas with `--adapt`": (*study, atlases[-1], "--adapt"),
        "`atlas`, with its report": ("atlas", *denoised, "-o", output / "group.nii.gz"),
        "`evaluate`": ("evaluate", atlases[-1], *denoised),
        "`ica --dual-regression`": ("ica", *denoised, "--dual-regression", "-o", output),
    }
    _decompress(folder)  # which brings the files into the page cache, for both sides
    for what, words in calls.items():
        time, peak, floor = _beside_decompressing(folder, output, words)
        within(what, time, floor)
        memory = f"{peak / 1e9:.2f} GB"
        if words[0] == "study":
            _, half = _cold(output, (*words, "--participant-label", "01", "02"))
            memory += f", and {half / 1e9:.2f} GB for two subjects"
        show("Its peak memory", memory)


def _size(bench: Bench) -> tuple[int, int]:
    """The number of subjects, and the step between voxels."""
    return (2, 4) if bench.quick else (4, 1)


def _beside_decompressing(folder: Path, output: Path, words: Any) -> tuple[float, int, float]:
    floor = seconds(lambda: _decompress(folder), warm_up=False)
    return *_cold(output, words), floor


def _decompress(folder: Path) -> None:
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(decompress, sorted(folder.rglob("*preproc_bold.nii.gz"))))


def _cold(output: Path, words: Any) -> tuple[float, int]:
    shutil.rmtree(output, ignore_errors=True)
    return command("nirena", *words)


def _round_atlas(bench: Bench, folder: Path, count: int) -> Path:
    """Of the whole of one run's brain mask."""
    mask = nibabel.load(min(folder.rglob("func/*brain_mask.nii.gz")))
    cells = np.argwhere(mask.get_fdata())
    centres = np.random.default_rng(0).choice(cells, count, replace=False)
    labels = np.zeros(mask.shape, np.int16)
    labels[*cells.T] = 1 + KDTree(centres).query(cells)[1]
    path = bench.work / f"round{count}.nii.gz"
    nibabel.Nifti1Image(labels, mask.affine).to_filename(path)
    return path
