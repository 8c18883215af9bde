"""Simulated contrast maps at the size of the paper's HCP experiment: 17 for each subject."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel
import numpy as np
from isal import igzip
from scipy import ndimage

N_CLASSES = 17
N_SUBJECTS = 488
QUARTER = 120  # subjects
_FIELDS = 200


def write_maps(
    mask: nibabel.Nifti1Image, folder: Path, n_subjects: int
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The files, their classes and their subjects. Those that exist are kept."""
    subjects, classes = np.divmod(np.arange(N_CLASSES * n_subjects), N_CLASSES)
    paths = [
        folder / f"sub-{s:03}_map-{c:02}.nii.gz" for s, c in zip(subjects, classes, strict=True)
    ]
    missing = [
        subject for subject in range(n_subjects) if not paths[N_CLASSES * subject + 16].exists()
    ]
    if not missing:
        return list(map(str, paths)), classes, subjects

    folder.mkdir(parents=True, exist_ok=True)
    inside = np.asarray(mask.dataobj) > 0
    rng = np.random.default_rng(0)
    fields = np.array([_smooth_field(inside, 2, rng) for _ in range(_FIELDS)])
    effects = np.array([_smooth_field(inside, 4, rng) for _ in range(N_CLASSES)])
    effects *= 0.06 * (np.abs(effects) > 2)

    def write_subject(subject: int) -> None:
        rng = np.random.default_rng([1, subject])
        mixes = rng.standard_normal((N_CLASSES, _FIELDS), np.float32) / np.float32(_FIELDS**0.5)
        maps = rng.standard_normal(effects.shape, np.float32) + mixes @ fields + effects
        for values, path in zip(maps, paths[N_CLASSES * subject :], strict=False):
            volume = np.zeros(inside.shape, np.float32)
            volume[inside] = values
            content = nibabel.Nifti1Image(volume, mask.affine).to_bytes()
            path.write_bytes(igzip.compress(content, 1))

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(write_subject, missing))
    return list(map(str, paths)), classes, subjects


def _smooth_field(inside: np.ndarray, sigma: float, rng: np.random.Generator) -> np.ndarray:
    field = ndimage.gaussian_filter(rng.standard_normal(inside.shape, np.float32), sigma)[inside]
    return field / field.std()
