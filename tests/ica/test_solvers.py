"""Picard, other people's maps, and the report on components."""

import brains
import nibabel as nib
import numpy as np
import pandas as pd
import people
import pytest
import reference
from helpers import AFFINE, smooth_noise
from nilearn.decomposition import CanICA
from nilearn.image import resample_img, resample_to_img
from numpy.testing import assert_allclose
from scipy import ndimage, signal, stats

from nirena._cli import main
from nirena._ica.component_check import check_components
from nirena.decomposition import ParcelICA, components_of
from nirena.metrics import match_components

SHAPE = 20, 20, 16
MASK = nib.Nifti1Image(np.ones(SHAPE, "u1"), AFFINE)


def match(first, second):
    return match_components(first, second).correlations.mean()


def planted(seed):
    """Five sparse maps, their time courses, and a run of them in noise."""
    rng = np.random.default_rng(seed)
    maps = ndimage.gaussian_filter(rng.laplace(size=(5, *SHAPE)) ** 3, (0, 1.5, 1.5, 1.5))
    maps = stats.zscore(maps.reshape(5, -1), axis=1)
    courses = rng.standard_normal((120, 5))
    X = courses @ maps + rng.standard_normal((120, maps.shape[1]))
    return maps, courses, nib.Nifti1Image(100 + X.T.reshape(*SHAPE, -1).astype("f4"), AFFINE)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_picard_finds_sparse_maps(seed):
    maps, _, run = planted(seed)
    ica = ParcelICA(5, mask=MASK, solver="picard", random_state=0).fit(run)
    assert match(ica.components_, maps) > 0.75


def test_picard_is_stable_on_a_real_run_and_fastica_says_so(data):
    path = data / "rest_surface/rest.lh.mgz"
    ica = ParcelICA(10, mesh=data / "rest_surface/fsa5.pial.lh.gii", random_state=0)
    with pytest.warns(Warning, match="solver='picard'"):
        ica.fit(path)
    first = ica.set_params(solver="picard").fit(path).components_
    assert ica.stability_.min() > 0.95
    assert match(first, ica.set_params(random_state=1).fit(path).components_) > 0.98


def test_picard_finds_the_same_networks_in_both_runs_of_real_people(data):
    ica = ParcelICA(10, mesh=people.meshes(data), solver="picard", random_state=0)
    assert match(*(ica.fit(people.runs(data, numbers=[n])).components_ for n in (1, 2))) > 0.7


@pytest.mark.filterwarnings("ignore")
def test_canicas_maps_on_the_runs_grid_and_on_another(tmp_path):
    _, _, run = planted(0)
    run.to_filename(tmp_path / "run.nii")
    canica = CanICA(MASK, n_components=5, smoothing_fwhm=None, n_init=1, random_state=0).fit(run)
    canica.components_img_.to_filename(tmp_path / "canica.nii.gz")
    ica = ParcelICA.from_maps(tmp_path / "canica.nii.gz", mask=MASK)

    signals = stats.zscore(run.get_fdata().reshape(-1, 120).T, ddof=1)
    expected, own_maps = reference.dual_regression(signals, canica.components_)
    assert_allclose(ica.transform(run)[0], expected, rtol=1e-3, atol=1e-3 * expected.std())
    assert_allclose(ica.dual_regression(run)[0].get_fdata().reshape(-1, 5).T, own_maps, atol=1e-3)

    fine = resample_img(canica.components_img_, np.diag([2, -2, 2]), interpolation="linear")
    moved = ParcelICA.from_maps(list(nib.four_to_three(fine)))
    assert match(moved.transform(run)[0].T, expected.T) > 0.98
    assert moved.dual_regression(run)[0].shape == (*SHAPE, 5)

    line = f"ica {tmp_path}/run.nii --maps {tmp_path}/canica.nii.gz -o {tmp_path}/out --report"
    MASK.to_filename(tmp_path / "mask.nii")
    assert main([*line.split(), "--mask", f"{tmp_path}/mask.nii"]) == 0
    table = pd.read_csv(tmp_path / "out/run-1_components_timeseries.tsv", sep="\t")
    assert_allclose(table, expected, rtol=1e-3, atol=1e-3 * expected.std())
    assert "those of canica.nii.gz" in str(ParcelICA.load(tmp_path / "out").generate_report())


def test_maps_on_another_grid_and_the_reports_figures_on_a_whole_brain(data):
    brain = brains.brain(data, "volume")
    grid = resample_img(brain.grid, 5 * np.eye(3))
    maps = nib.Nifti1Image(smooth_noise(grid.shape, 4), grid.affine)
    series = brains.simulate(brain, 16, np.random.default_rng(0)) * (brain.labels > 0)[:, None]
    ica = ParcelICA.from_maps(maps, t_r=2)
    with pytest.warns(UserWarning, match="coverage"):
        runs = ica._open(brain.image(series), None, None)
        check = check_components(components_of(ica), ica._settings(), runs)

    is_inside = brain.labels > 0
    moved = resample_to_img(maps, brain.grid, "linear", clip=False).get_fdata().reshape(-1, 4)
    signals = stats.zscore(series[is_inside].T.astype(float), ddof=1)
    courses, _ = reference.dual_regression(signals, moved[is_inside].T)
    assert_allclose(check.courses, courses, atol=1e-2 * courses.std())
    centred = moved[is_inside] - moved[is_inside].mean(axis=0)
    explained = [np.sum(np.outer(*pair) ** 2) for pair in zip(courses.T, centred.T, strict=True)]
    assert_allclose(check.explained, explained / np.sum(signals**2), rtol=1e-2)
    frequencies, power = (each[1:] for each in signal.periodogram(courses, 0.5, axis=0))
    power[-1] *= 2  # scipy halves the highest frequency
    assert_allclose(check.frequencies, frequencies)
    assert_allclose(check.spectra, power / power.sum(axis=0), atol=1e-2)


def test_bad_maps_and_solvers(run):
    values = np.zeros((*SHAPE, 3), "f4")
    values[0, 0, 0, 0] = values[1, 1, 1, 2] = 1
    with pytest.raises(ValueError, match="map 2 of"):
        ParcelICA.from_maps(nib.Nifti1Image(values, AFFINE))
    values[2, 2, 2, 1] = 1
    with pytest.warns(UserWarning, match="thresholded"):
        ParcelICA.from_maps(nib.Nifti1Image(values, AFFINE))
    maps = nib.Nifti1Image(smooth_noise(SHAPE, 2), AFFINE)
    with pytest.warns(UserWarning, match="repeat them"):
        ParcelICA.from_maps([maps, maps])
    with pytest.warns(UserWarning, match="reaches only 50%"):
        ParcelICA.from_maps(maps.slicer[10:], mask=MASK)
    with pytest.raises(ValueError, match="solver"):
        ParcelICA(3, solver="infomax").fit(run)
