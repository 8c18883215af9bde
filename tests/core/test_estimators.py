"""ReNA and RefinedReNA among scikit-learn's and nilearn's objects."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import lattice, mesh_adjacency, sheet, smooth_noise, surface_run, values
from nilearn import regions
from nilearn.maskers import NiftiMasker, SurfaceMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from nirena import RefinedReNA, ReNA
from nirena._core.grouping import Grouping
from nirena._kernels.threads import count_threads

both = pytest.mark.parametrize("method", [ReNA, RefinedReNA])


@pytest.mark.filterwarnings("ignore:n_clusters=2 exceeds")
@parametrize_with_checks([m(None, 2, connectivity="chain") for m in (ReNA, RefinedReNA)])
def test_scikit_learn_checks_pass_without_exception(estimator, check):
    check(estimator)


@pytest.mark.parametrize("scaling", [False, True])
def test_a_nilearn_script_gives_the_same_numbers_for_the_same_labels(mask, run, scaling):
    X = NiftiMasker(mask, standardize=None).fit_transform(run)
    ours, theirs = (m(mask, 30, scaling, 10, 1e-7, None, 1, 0).fit(X) for m in (ReNA, regions.ReNA))
    theirs.labels_, theirs.sizes_ = ours.labels_, ours.sizes_
    reduced = ours.transform(X)
    assert_allclose(reduced, theirs.transform(X), rtol=1e-6)
    assert_allclose(
        ours.inverse_transform(reduced[0]), theirs.inverse_transform(reduced[0]), rtol=1e-6
    )


@both
def test_every_form_of_mask_agrees(method, mask, run, tmp_path):
    masker = NiftiMasker(mask, standardize=None).fit()
    X = masker.transform(run)
    mask.to_filename(tmp_path / "mask.nii")
    expected = method(connectivity=lattice(values(mask))).fit(X).labels_
    for form in mask, masker, tmp_path / "mask.nii", str(tmp_path / "mask.nii"), values(mask) > 0:
        assert_array_equal(method(form).fit(X).labels_, expected)


@both
def test_surface_masks(method):
    run = surface_run()
    masker = SurfaceMasker(standardize=None).fit(run)
    X, one = masker.transform(run), mesh_adjacency(sheet().faces, 90)
    expected = method(None, 12, connectivity=sparse.block_diag([one, one])).fit(X).labels_
    for form in masker, masker.mask_img_:
        assert_array_equal(method(form, 12).fit(X).labels_, expected)


@both
@pytest.mark.slow
def test_grid_search_in_processes_keeps_a_fitted_masker(method, run):
    masker = NiftiMasker(mask_strategy="epi", mask_args={"opening": 0}, standardize=None).fit(run)
    X, step = masker.transform(run), method.__name__.lower()
    model = make_pipeline(method(masker), Ridge(1e-3)).set_output(transform="pandas")
    search = GridSearchCV(
        model, {f"{step}__n_clusters": [0.5, 0.9]}, cv=2, n_jobs=2, error_score="raise"
    )
    best = pickle.loads(pickle.dumps(search.fit(X, X[:, 0]).best_estimator_))
    assert best[0].transform(X).columns[0] == f"{step}0"
    assert best.score(X, X[:, 0]) > 0.99


def fit_labels(method):
    mask = np.ones((30, 30, 20), bool)
    return method(mask, n_jobs=2).fit(smooth_noise(mask.shape, 9)[mask].T).labels_


@both
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_and_forks(method):
    expected = fit_labels(method)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(fit_labels, [method] * 4)), [expected] * 4)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(fit_labels, [method]).get(60), expected)


def test_thread_count_obeys_the_environment(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert (count_threads(None), count_threads(3)) == (1, 3)


def test_kernels_run_where_no_cache_can_be_written():
    """A function without a file has no cache folder, like one in a read-only container."""
    code = "from nirena._kernels.compiling import kernel; print(kernel(lambda x: 2 * x)(21))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "42"


@pytest.mark.parametrize("scaling", [False, True])
def test_the_adjoint_carries_weights_back(scaling):
    rng = np.random.default_rng(0)
    groups, X, w = Grouping(rng.integers(0, 7, 99)), rng.random((11, 99)), rng.random(7)
    assert_allclose(X @ groups.adjoint(w, scaling), groups.reduce(X, scaling) @ w)


@both
@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({}, "exactly one of"),
        ({"mask_img": np.ones(6), "connectivity": "chain"}, "exactly one of"),
        ({"mask_img": np.zeros(6)}, "empty"),
        ({"mask_img": np.ones(7)}, "6 columns, but mask_img selects 7"),
        ({"mask_img": np.ones((1, 1, 2, 3))}, "4 dimensions"),
        ({"mask_img": NiftiMasker()}, "Fit it first"),
        ({"mask_img": np.ones(6), "neighborhood": 8}, "neighborhood"),
        ({"mask_img": np.ones(6), "n_jobs": 0}, "n_jobs"),
        *(
            ({"mask_img": np.ones(6), "n_clusters": k}, "n_clusters must")
            for k in (0, -1, 2.5, "3", True)
        ),
        ({"connectivity": "ring"}, "chain"),
        ({"connectivity": np.ones((6, 5))}, "square"),
        ({"connectivity": np.full((6, 6), np.nan)}, "NaN"),
    ],
)
def test_bad_arguments(method, params, message):
    with pytest.raises(ValueError, match=message):
        method(**params).fit(np.eye(6))


@both
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize(("column", "k"), [(0, 3), (4, 3), (4, 9)])
def test_values_that_are_not_finite_are_located(method, bad, column, k):
    X, estimator = np.random.default_rng(0).random((10, 9)), method(np.r_[1, 0, np.ones(8)], k)
    broken = X.copy()
    broken[7, column] = bad
    with pytest.raises(ValueError, match=f"sample 7, feature {column}"):
        estimator.fit(broken)
    with pytest.raises(ValueError, match=f"sample 7, feature {column}"):
        method(None, k, connectivity="chain").fit(X).transform(broken)
