import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import subspace_angles
from sklearn.decomposition import FastICA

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
