"""Simulated grey matter maps, in which two places lose tissue with age."""

from typing import NamedTuple

import nibabel
import numpy as np
from nilearn.datasets import load_mni152_brain_mask, load_mni152_gm_template
from scipy import ndimage

_PLACES = (-26, -20, -14), (40, 20, 4)  # the left hippocampus and the right insula
_SIGMA = 3.4  # millimetres, which is a FWHM of 8


class TissueCase(NamedTuple):
    maps: list[nibabel.Nifti1Image]
    ages: np.ndarray
    truth: np.ndarray  # the change of the smoothed maps with age
    brain: np.ndarray


def tissue_case(n_subjects: int = 100, resolution: int = 2, seed: int = 0) -> TissueCase:
    template = load_mni152_gm_template(resolution)
    grey = template.get_fdata(dtype=np.float32)
    voxels = np.moveaxis(np.indices(grey.shape), 0, -1)
    points = nibabel.affines.apply_affine(template.affine, voxels)
    loss = sum(np.exp(-np.square(points - place).sum(axis=-1) / 200) for place in _PLACES)

    def smoothed(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(values.astype(np.float32), _SIGMA / resolution)

    rng = np.random.default_rng(seed)
    ages = rng.uniform(20, 90, n_subjects)
    maps = []
    for age in ages:
        noise = 0.3 * (2 / resolution) ** 1.5 * rng.standard_normal(grey.shape, np.float32)
        density = grey * (1 - 0.4 * loss * (age - 20) / 70 + noise).clip(0)
        maps.append(nibabel.Nifti1Image(smoothed(density), template.affine))
    brain = load_mni152_brain_mask(resolution).get_fdata() > 0
    return TissueCase(maps, ages, -smoothed(grey * loss), brain)
