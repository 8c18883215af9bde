"""Decoding from raw runs, the held-out results, and our solvers against scikit-learn's."""

import nibabel as nib
import numpy as np
import pytest
from helpers import AFFINE, smooth_noise
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.linear_model import Ridge
from sklearn.metrics import confusion_matrix, roc_auc_score
from sklearn.model_selection import LeaveOneOut
from sklearn.svm import LinearSVC

from nirena.decoding import ParcelDecoder, ParcelDecoderRegressor
from nirena.decoding._learning.scoring import score_columns
from nirena.decoding._learning.solvers import solve_ridges, solve_svms

Y, RUNS = np.arange(90) % 3, np.arange(90) // 30


def image(volumes):
    return nib.Nifti1Image(volumes, AFFINE)


def raw():
    """Each run has its own baseline and drift."""
    effects, levels = smooth_noise((6, 6, 5), 3, 1), 50 * smooth_noise((6, 6, 5), 3, 2)
    drift = (levels[..., RUNS] * (1 + np.arange(90) / 90)).astype("f4")
    return 500 + smooth_noise((6, 6, 5), 90) + 0.5 * effects[..., Y] + drift


@pytest.mark.parametrize(("n", "d"), [(40, 9), (30, 80), (120, 60), (2100, 5)])
def test_the_solvers_reach_scikit_learns_optimum(n, d):
    rng = np.random.default_rng(n)
    X, targets, Cs = rng.standard_normal((n, d)), rng.random((n, 3)) < 0.3, [1, 0.01, 20]
    for C, (coef, intercept) in zip(Cs, solve_svms(X, targets, Cs, 3), strict=True):
        svc = LinearSVC(C=C, intercept_scaling=3, tol=1e-10, dual=False, max_iter=10**5)
        theirs = [svc.fit(X, y).decision_function(X) for y in targets.T]
        assert_allclose(X @ coef.T + intercept, np.transpose(theirs), atol=1e-3)
    ((coef, intercept),) = solve_ridges(X, y := rng.random((n, 1)), [2])
    assert_allclose((X @ coef.T + intercept).ravel(), Ridge(2).fit(X, y[:, 0]).predict(X))
    scores = X[:, :3].round()
    assert_allclose(
        score_columns("roc_auc", scores, targets), roc_auc_score(targets, scores, average=None)
    )


@pytest.mark.parametrize("kind", [ParcelDecoder, ParcelDecoderRegressor])
def test_runs_are_cleaned_as_by_hand_in_every_form(kind):
    volumes, kept = raw(), np.arange(90) % 30 < 27
    confounds, by_hand = np.random.default_rng(0).standard_normal((90, 2)), []
    for rows in (kept & (run == RUNS) for run in range(3)):
        X, C = (
            signal.detrend(a[rows], axis=0)
            for a in (volumes.reshape(-1, 90).T.astype(float), confounds)
        )
        by_hand.append(stats.zscore(X - C @ np.linalg.lstsq(C, X)[0], ddof=1))
    clean = image(np.vstack(by_hand).T.reshape(6, 6, 5, -1))
    expected = kind("ridge", n_parcels=40).fit(clean, Y[kept], RUNS[kept])
    files, given = (
        list(map(image, np.split(volumes, 3, axis=3))),
        {"confounds": confounds, "sample_mask": kept},
    )
    lists = {key: np.split(value, 3) for key, value in given.items()}
    for imgs, y, options in [
        (image(volumes), Y, {"runs": RUNS, **given}),
        (files, Y[kept], {"runs": RUNS, **given}),
        (files, Y, {"runs": True, **lists}),
    ]:
        found = kind("ridge", n_parcels=40, detrend=True).fit(imgs, y, **options)
        assert_allclose(found.coef_, expected.coef_, atol=1e-4)
        assert_allclose(found.predict(imgs, **options), expected.predict(clean), atol=1e-3)
        assert_allclose(found.score(imgs, y, **options), expected.score(clean, Y[kept]), atol=1e-3)


def test_a_run_is_predicted_alike_alone_and_runs_cannot_be_forgotten():
    decoder = ParcelDecoder(detrend=True).fit(image(raw()), Y, runs=RUNS)
    alone = decoder.decision_function(image(raw()[..., 60:]), runs=True)
    assert_array_equal(alone, decoder.decision_function(image(raw()), runs=RUNS)[60:])
    with pytest.raises(ValueError, match="needs them here"):
        decoder.predict(image(raw()))


def test_held_out_predictions_are_those_of_each_splits_model():
    splits = [(np.arange(30, 90), np.arange(30)), (np.r_[:30, 60:90], np.arange(30, 60))]
    both = ParcelDecoder(cv=splits).fit(image(raw()), Y, runs=RUNS)
    single = [ParcelDecoder(cv=[split]).fit(image(raw()), Y, runs=RUNS) for split in splits]
    expected = np.r_[
        *(d.predict(image(raw()), runs=RUNS)[s[1]] for d, s in zip(single, splits, strict=True))
    ]
    assert both.cv_predictions_.tolist() == [*expected, *[None] * 30]
    assert both.cv_accuracy_ == np.mean(expected == Y[:60])
    assert_array_equal(both.cv_confusion_matrix_, confusion_matrix(Y[:60], expected))


@pytest.mark.parametrize("kind", [ParcelDecoder, ParcelDecoderRegressor])
def test_leave_one_out_has_a_score(kind):
    y = np.arange(16) % 2
    run = image((smooth_noise((6, 6, 5), 16) + 2 * y).astype("f4"))
    scores = kind("ridge", cv=LeaveOneOut()).fit(run, y).cv_scores_
    assert np.min(list(scores.values())) > 0.6


def test_raw_haxby_with_the_defaults(data):
    labels, runs = np.loadtxt(data / "haxby/attributes_literal.txt", str).T
    decoder = ParcelDecoder().fit(
        data / "haxby/bold.nii.gz", labels, runs=runs, sample_mask=labels != "rest"
    )
    assert decoder.cv_accuracy_ > 0.6 and set(decoder.cv_params_["cat"]["n_parcels"]) == {300}


def test_a_list_of_counts_gives_the_fit_of_its_winner(data):
    labels, runs = np.loadtxt(data / "haxby/attributes_literal.txt", str).T
    given = {"runs": runs, "sample_mask": labels != "rest"}
    listed, alone = (
        ParcelDecoder(n_parcels=k, cv=2).fit(data / "haxby/bold.nii.gz", labels, **given)
        for k in ([3, 200, 8], 200)
    )
    assert listed.cv_params_["cat"]["n_parcels"] == [200, 200]
    assert_allclose(listed.coef_, alone.coef_, atol=1e-6)


def test_equal_columns_with_a_penalty_that_is_lost_in_rounding():
    x = np.arange(8.0)[:, None]
    ((coef, intercept),) = solve_ridges(np.tile(x, 5), 10 * x + 1, [1e-30])
    assert_allclose(np.tile(x, 5) @ coef.T + intercept, 10 * x + 1)


def test_images_that_are_all_the_same_are_refused():
    ones = image(np.ones((6, 6, 5), "u1"))
    with pytest.raises(ValueError, match="all the same"):
        ParcelDecoder(mask=ones, n_parcels=5).fit(image(np.ones((6, 6, 5, 90), "f4")), Y)
