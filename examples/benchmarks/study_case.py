"""The study case: one real fMRIPrep subject copied to several, with simulated series.

Masks, confounds, sidecars and tissue maps are real. Each series is the real reference image times
1 + 0.01 (noise + 0.4 signal). The signal is in grey matter, from 100 mirrored parcels in five
networks.
"""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from scipy.spatial import KDTree

SOURCE = "sub-RND050"
SPACE = "space-MNI152NLin2009cAsym_res-2"
N_PAIRS = 50
N_NETWORKS = 5


class Planted(NamedTuple):
    """The truth, as images. 0 is outside grey matter."""

    parcels: Any
    networks: Any


def planted(data: Path, step: int = 1) -> Planted:
    """Every ``step``-th voxel. Parcels 1 to 50 are on the left, and their partners 50 higher."""
    tissues = nibabel.load(next(data.glob(f"fmriprep/{SOURCE}/anat/*label-GM_probseg.nii.gz")))
    is_grey = tissues.get_fdata() > 0.3
    points = nibabel.affines.apply_affine(tissues.affine, np.argwhere(is_grey))
    folded = np.column_stack([np.abs(points[:, 0]), points[:, 1:]])
    centres = folded[np.random.default_rng(0).choice(len(folded), N_PAIRS, replace=False)]
    for _ in range(10):  # a few steps of k-means even out their sizes
        pairs = KDTree(centres).query(folded)[1]
        centres = np.array([folded[pairs == pair].mean(axis=0) for pair in range(N_PAIRS)])

    images = []
    for values in 1 + pairs + N_PAIRS * (points[:, 0] > 0), 1 + pairs % N_NETWORKS:
        volume = np.zeros(is_grey.shape, np.int16)
        volume[is_grey] = values
        images.append(_thinned(nibabel.Nifti1Image(volume, tissues.affine), step))
    return Planted(*images)


def write_study(data: Path, folder: Path, n_subjects: int = 4, step: int = 1) -> Path:
    """Runs 1 and 2 of each subject. Files that are there already are kept."""
    source = data / "fmriprep"
    reference = _thinned(nibabel.load(next(source.rglob("*boldref.nii.gz"))), step)
    labels = np.asarray(planted(data, step).parcels.dataobj)
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(source / "dataset_description.json", folder / "dataset_description.json")

    def write_subject(number: int) -> None:
        for path in sorted(source.glob(f"{SOURCE}/**/sub-*")):
            copy = folder / str(path.relative_to(source)).replace(SOURCE, f"sub-{number:02}")
            if "run-3" in path.name or copy.exists():
                continue
            copy.parent.mkdir(parents=True, exist_ok=True)
            if step > 1 and path.name.endswith(".nii.gz"):
                _thinned(nibabel.load(path), step).to_filename(copy)
            else:
                shutil.copyfile(path, copy)
        for run, table in enumerate(sorted(folder.glob(f"sub-{number:02}/*/func/*.tsv"))):
            stem = table.name.partition("_desc-")[0]
            series = table.with_name(f"{stem}_{SPACE}_desc-preproc_bold.nii.gz")
            if not series.exists():
                n_volumes = len(table.read_text().splitlines()) - 1
                _simulate(reference, labels, n_volumes, [number, run]).to_filename(series)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_subject, range(1, n_subjects + 1)))
    return folder


def _simulate(reference: Any, labels: Any, n_volumes: int, seed: list[int]) -> Any:
    """Of a parcel's signal, 40% is its network's, 40% is shared with its partner, 20% its own."""
    rng = np.random.default_rng(seed)
    pairs = np.arange(2 * N_PAIRS) % N_PAIRS
    signals = np.zeros((n_volumes, 1 + 2 * N_PAIRS), np.float32)
    for share, owners in (0.4, pairs % N_NETWORKS), (0.4, pairs), (0.2, np.arange(2 * N_PAIRS)):
        signals[:, 1:] += share**0.5 * rng.standard_normal((n_volumes, owners.max() + 1))[:, owners]

    level = reference.get_fdata(dtype=np.float32)
    series = np.empty((*level.shape, n_volumes), np.float32, order="F")
    for volume, signal in enumerate(signals):
        noise = rng.standard_normal(level.shape, np.float32)
        series[..., volume] = level * (1 + 0.01 * (noise + 0.4 * signal[labels]))
    return nibabel.Nifti1Image(series, reference.affine)


def _thinned(image: Any, step: int) -> Any:
    return image.slicer[::step, ::step, ::step]
