from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, cifti_run, sheet, surface_run, values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from scipy.linalg import subspace_angles
from sklearn.decomposition import FastICA

from nirena._cli import main
from nirena.bids import find_runs
from nirena.decomposition import ParcelICA
from nirena.metrics import match_components

SHAPE = 18, 18, 12
CENTRES = np.array([[4, 4, 4], [13, 4, 7], [4, 13, 7], [13, 13, 4]])
SOURCES = np.exp(-((np.argwhere(np.ones(SHAPE)) - CENTRES[:, None]) ** 2).sum(axis=2) / 9)


def simulate(seed, n=90):
    rng = np.random.default_rng(seed)
    courses = rng.standard_normal((n, 4))
    X = (
        1000
        + courses @ (SOURCES * [[5], [4], [3], [2]])
        + 0.5 * rng.standard_normal((n, SOURCES.shape[1]))
    )
    return nib.Nifti1Image(X.T.reshape(*SHAPE, n).astype("f4"), AFFINE), courses


@pytest.mark.parametrize(("unmix", "least"), [("voxels", 0.97), ("parcels", 0.85)])
def test_sources_come_back_positive_and_strongest_first(unmix, least):
    run, courses = simulate(0)
    ica = ParcelICA(4, unmix=unmix, standardize=None, detrend=True, random_state=0).fit(run)
    assert np.diag(np.corrcoef(ica.components_, SOURCES), 4).min() > least
    (found,) = ica.transform(run)
    assert np.diag(np.corrcoef(found.T, courses.T), 4).min() > least
    assert_array_equal(ica.masker_.mask_img_.shape, SHAPE)
    assert_allclose(
        values(ica.inverse_transform([found])[0]), values(ica.components_img_) @ found.T, atol=1e-4
    )


def test_seeds_reproduce_and_hardly_matter():
    run, _ = simulate(0)
    a, b, c = (ParcelICA(4, random_state=seed).fit(run).components_ for seed in (0, 0, 1))
    assert_array_equal(a, b)
    assert np.diag(np.corrcoef(a, c), 4).min() > 0.999


def test_a_group_over_the_budget_matches_the_exact_fit():
    runs = [simulate(seed)[0] for seed in range(4)]
    exact, bounded = (
        ParcelICA(4, max_memory=m, random_state=0).fit(runs) for m in ("1GB", "3.5MB")
    )
    assert (
        0.98
        < match_components(exact.components_, bounded.components_).correlations.min()
        < 1 - 1e-6
    )


def test_confounds_remove_their_source():
    run, courses = simulate(0)
    ica = ParcelICA(3, standardize=None, random_state=0).fit(run, confounds=courses[:, 0])
    assert set(match_components(ica.components_, SOURCES).second) == {1, 2, 3}


def test_one_volume_cannot_be_z_scored():
    run, _ = simulate(0)
    with pytest.raises(ValueError, match="single volume"):
        ParcelICA(4, random_state=0).fit(run).transform(run.slicer[..., 0])


def test_threshold_keeps_one_masks_worth_of_values():
    ica = ParcelICA(4, threshold="auto", random_state=0).fit(simulate(0)[0])
    assert np.count_nonzero(ica.components_) == pytest.approx(SOURCES.shape[1], abs=1)


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
@pytest.mark.slow
def test_real_rest_matches_full_ica(data):
    path = data / "rest_surface/rest.lh.mgz"
    ica = ParcelICA(20, mesh=data / "rest_surface/fsa5.pial.lh.gii", random_state=0).fit(path)
    X = nib.load(path).get_fdata()[:, 0, 0]
    X = stats.zscore(X[X.std(axis=1) > 0], axis=1).astype("f4")
    # FastICA does not converge on these data, and its own seeds agree from 0.85 to 0.99.
    full = [FastICA(20, random_state=seed).fit_transform(X) for seed in range(6)]
    maps = ica.components_ - ica.components_.mean(axis=1, keepdims=True)
    assert np.cos(subspace_angles(maps.T, full[0])).min() > 0.99
    assert max(match_components(maps, each.T).correlations.mean() for each in full) > 0.9


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"n_components": 91}, "exceeds the 90 volumes"),
        ({"n_components": 90}, "fewer than"),
        ({"n_parcels": 9}, "must exceed"),
    ],
)
def test_bad_arguments(params, message):
    with pytest.raises(ValueError, match=message):
        ParcelICA(**params).fit(simulate(0)[0])


def under_a_global_signal(seed):
    run, courses = simulate(seed)
    level = 3 * np.random.default_rng(seed + 99).standard_normal(90)
    return nib.Nifti1Image(values(run) + level.astype("f4"), AFFINE), courses


def test_a_global_signal_enters_neither_maps_nor_courses():
    run, courses = under_a_global_signal(0)
    settings = {"smoothing_fwhm": 6, "detrend": True, "random_state": 0}
    maps = ParcelICA(4, threshold="auto", **settings).fit(run).components_
    assert match_components(maps, SOURCES).correlations.min() > 0.9
    assert (maps.max(axis=1) > -4 * maps.min(axis=1)).all()
    ica = ParcelICA(4, standardize=None, detrend=True, random_state=0).fit(run)
    (found,) = ica.transform(run)
    assert np.diag(np.corrcoef(found.T, courses.T), 4).min() > 0.97
    assert_allclose(ica.transform(ica.inverse_transform(found))[0], found, atol=1e-3)


def test_stability_tells_sources_from_noise():
    stability = ParcelICA(12, n_init=5, random_state=0).fit(simulate(0)[0]).stability_
    assert stability[:4].min() > 0.97 and stability[4:].mean() < 0.9


def test_dual_regression_is_two_least_squares_and_shows_a_persons_own_map():
    ica = ParcelICA(4, standardize=None, detrend=True, random_state=0).fit(simulate(0)[0])
    moved = np.roll(values(simulate(1)[0]), 1, axis=0)
    X = signal.detrend(moved.reshape(-1, 90).T.astype(float), axis=0)
    courses = np.linalg.lstsq(np.c_[ica.components_.T, np.ones(X.shape[1])], X.T)[0][:4].T
    (own,) = ica.dual_regression(nib.Nifti1Image(moved, AFFINE))
    own = values(own).reshape(-1, 4).T
    assert_allclose(own, np.linalg.lstsq(stats.zscore(courses), X)[0], atol=2e-3)
    theirs = np.roll(SOURCES.reshape(4, *SHAPE), 1, axis=1).reshape(4, -1)
    ours, groups = (match_components(m, theirs).correlations for m in (own, ica.components_))
    assert ours.min() > groups.max()


@pytest.mark.filterwarnings("ignore:FastICA did not converge")
@pytest.mark.parametrize("name", ["ica.nii.gz", "folder", "ica.func.gii", "ica.dscalar.nii"])
def test_saved_maps_come_back_whole_and_have_a_report(name, tmp_path):
    run = {"ica.func.gii": surface_run(), "ica.dscalar.nii": cifti_run()}.get(name, simulate(0)[0])
    mesh = (sheet(), sheet()) if "dscalar" in name else None
    ica = ParcelICA(3, mesh=mesh, detrend=True, threshold=1.5, random_state=0).fit(run)
    ica.save(tmp_path / name)
    loaded = ParcelICA.load(tmp_path / name, mesh)
    assert_array_equal(loaded.components_, ica.components_)
    assert_array_equal(loaded.stability_, ica.stability_)
    assert_allclose(loaded.transform(run)[0], ica.transform(run)[0], atol=1e-5)
    assert (loaded.detrend, loaded.threshold, loaded.n_components) == (True, 1.5, 3)
    assert str(loaded.generate_report()).count("<img") == 3
    with pytest.raises(FileExistsError):
        ica.save(tmp_path / name)


def test_the_command_writes_each_subjects_maps(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table, inside = miniatures.confounds_table(150), np.ones(SHAPE, bool)
    miniatures.fmriprep(Path("prep"), values(simulate(0)[0]), AFFINE, inside, table)
    line = "ica prep --space MNI152NLin2009cAsym --n-components 4 --dual-regression --report -o out"
    assert main(line.split()) == 0
    own = ParcelICA.load("out").dual_regression(find_runs("prep", space="MNI152NLin2009cAsym"))
    both = np.array([values(own[1]), values(own[2])])
    n_covering = np.count_nonzero(both, axis=0)
    assert set(n_covering.flat) == {0, 1, 2}
    expected = both.sum(axis=0) / n_covering.clip(1)
    assert_allclose(values(nib.load("out/sub-02_components.nii.gz")), expected, atol=1e-5)
    assert "stability" in Path("out/components.html").read_text()
