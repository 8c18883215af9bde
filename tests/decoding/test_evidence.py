"""Patterns, permutation tests and reports."""

import pickle
import re

import evidence
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, cifti_run, sheet, smooth_noise, surface_run, values
from nilearn.maskers import NiftiMasker
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, RepeatedStratifiedKFold, StratifiedKFold
from tissue_case import tissue_case

from nirena import plotting
from nirena.decoding import ParcelDecoder, ParcelDecoderRegressor
from nirena.decoding._evidence import permutations
from nirena.decoding._problem import Inputs

pytestmark = pytest.mark.filterwarnings("ignore:the targets can be shuffled")


def maps_of(y, effect=1.0, seed=0):
    volumes = smooth_noise((7, 7, 6), len(y), seed)
    volumes[:3] += effect * pd.factorize(np.asarray(y))[0]
    return nib.Nifti1Image(volumes, AFFINE)


def text_of(report):
    return re.sub("<[^>]*>", " ", str(report))


@pytest.fixture(scope="module")
def pain(data):
    paths, y, subjects = evidence._pain(data)
    return ParcelDecoder("ridge", cv=2).fit(paths, y, subjects), paths


def test_the_pattern_and_the_drawn_weights_of_whole_brains(pain):
    decoder, paths = pain
    X = NiftiMasker(decoder.mask_img_, standardize=None).fit_transform(paths).astype(float)
    inside = values(decoder.mask_img_) > 0
    for label, outputs in zip(decoder.classes_, (X @ decoder.coef_.T).T, strict=True):
        scaled = (outputs - outputs.mean()) / outputs.std(ddof=1)
        expected = scaled @ X / (len(X) - 1)
        assert_allclose(values(decoder.pattern_img_[label])[inside], expected, atol=1e-4)

    figure = plotting.plot_weights(decoder, "heat")
    drawn = [axes.images[-1].get_array().compressed() for axes in figure.axes if axes.images]
    expected = decoder.coef_[1] * X.std(axis=0, ddof=1)
    assert len(drawn) == 3 and all(len(values) > 2000 for values in drawn)
    assert np.percentile(np.abs(np.concatenate(drawn)), 90) == pytest.approx(
        np.percentile(np.abs(expected), 90), rel=0.3
    )


def test_the_pattern_of_tissue_maps_is_the_truth_and_their_mask_is_warned_of():
    case = tissue_case(resolution=4)
    with pytest.warns(UserWarning, match='litres.*mask="gm"'):
        decoder = ParcelDecoderRegressor("ridge", cv=3).fit(case.maps, case.ages)
    pattern = values(decoder.pattern_img_["beta"])
    assert np.corrcoef(pattern.ravel(), case.truth.ravel())[0, 1] > 0.85
    assert np.square(pattern[~case.brain]).sum() < 0.05 * np.square(pattern).sum()
    assert "litres" in text_of(decoder.generate_report())


@pytest.mark.parametrize("kind", ["surface", "cifti"])
def test_maps_and_reports_on_the_cortex(kind):
    run, mesh = (surface_run(), None) if kind == "surface" else (cifti_run(), (sheet(), sheet()))
    decoder = ParcelDecoder("ridge", mesh=mesh, cv=2).fit(run, ["<b>", "$x^"] * 15)
    for plot in plotting.plot_pattern, plotting.plot_weights:
        assert plot(decoder).axes
    page = str(decoder.generate_report())
    assert page.count("<img") == 3 and "No picture" not in page and "<b>" not in page


def test_each_null_score_is_that_of_a_fit_without_supervision(monkeypatch):
    y, groups = np.tile([0, 1, 2], 12), np.arange(36) // 6
    images, drawn = maps_of(y), []
    shuffle = permutations._learnable_shuffle
    monkeypatch.setattr(
        permutations, "_learnable_shuffle", lambda *a: drawn.append(shuffle(*a)) or drawn[-1]
    )
    decoder = ParcelDecoder(cv=GroupKFold(3), n_parcels=[20, 120])
    test = decoder.permutation_test(images, y, groups, n_permutations=4)

    def slow(targets):
        fit = clone(decoder).set_params(supervision=0).fit(images, targets, groups)
        return np.mean(list(fit.cv_scores_.values()))

    assert test.score == pytest.approx(slow(y)) and test.p_value == 1 / 5
    assert_allclose(test.null_scores, [slow(y[sources]) for sources in drawn])
    assert not hasattr(decoder, "classes_")


@pytest.mark.slow
def test_any_number_of_cores_gives_the_same_and_a_seed_does_not(monkeypatch):
    monkeypatch.setattr(permutations, "_WORTH_PROCESSES", 0)
    y = np.tile([0, 1], 15)
    one, two, other = (
        ParcelDecoder(cv=3, n_jobs=jobs).permutation_test(
            maps_of(y), y, n_permutations=12, random_state=seed
        )
        for jobs, seed in [(1, 0), (2, 0), (1, 1)]
    )
    assert_array_equal(one.null_scores, two.null_scores)
    assert not np.array_equal(one.null_scores, other.null_scores)


def shuffles(y, groups=None, runs=None, decoder=None, conditions=None):
    decoder = decoder or ParcelDecoder(cv=2)
    design = decoder._design(Inputs(maps_of(y), y, groups, runs, None, None, conditions))
    plan = permutations.plan_shuffles(design, decoder.cv, 10)
    rng = np.random.default_rng(0)
    drawn = np.array([design.targets.y[plan.shuffles.draw(rng)] for _ in range(30)])
    assert len(np.unique(drawn, axis=0)) > 15
    return drawn, plan


def test_only_what_is_exchangeable_is_shuffled():
    subjects = np.arange(48) // 4
    drawn, plan = shuffles(np.tile([0, 0, 1, 1], 12), subjects)
    assert (drawn.reshape(30, 12, 4).sum(axis=2) == 2).all() and "within groups" in plan.words

    drawn, plan = shuffles(subjects % 2, subjects)
    assert not np.ptp(drawn.reshape(30, 12, 4), axis=2).any() and "whole groups" in plan.words

    runs = np.arange(120) // 40
    y = np.tile(np.repeat([0, 2, 0, 2, 1, 2, 1, 2], 5), 3)
    drawn, plan = shuffles(y, runs=runs, conditions=[0, 1])
    assert not np.ptp(drawn.reshape(30, 12, 5), axis=2).any() and "blocks within" in plan.words
    assert (drawn.reshape(30, 3, 20).sum(axis=2) == 10).all()

    y = np.tile(np.repeat([0, 2, 1], 5), 8)
    drawn, plan = shuffles(y, np.arange(120) // 15, conditions=[0, 1])
    assert "blocks within groups" in plan.words

    drawn, plan = shuffles(np.arange(120.0), runs=runs, decoder=ParcelDecoderRegressor(cv=3))
    assert (np.diff(drawn.reshape(30, 3, 40)) % 40 == 1).all() and "rotating" in plan.words


def test_stratified_folds_stay_so_or_give_way_to_blind_ones():
    y = np.repeat([0, 1], 20)
    drawn, plan = shuffles(y, decoder=ParcelDecoder(cv=StratifiedKFold(4)))
    assert all((drawn[:, test].sum(axis=1) == 5).all() for _, test in plan.splits)
    _, plan = shuffles(y, decoder=ParcelDecoder(cv=KFold(4, shuffle=True, random_state=0)))
    assert plan.words == "The targets were shuffled freely."
    _, plan = shuffles(np.arange(24) // 2 % 2, np.arange(24) // 2, decoder=ParcelDecoder())
    assert "without the targets" in plan.words
    _, plan = shuffles(y, decoder=ParcelDecoder(cv=RepeatedStratifiedKFold(random_state=0)))
    assert "without the targets" in plan.words


def test_too_few_shuffles_are_refused():
    groups = np.arange(24) // 4
    with pytest.raises(ValueError, match="only 20 ways"):
        ParcelDecoder(cv=3).permutation_test(maps_of(groups % 2), groups % 2, groups)


@pytest.mark.slow
def test_false_alarms_are_rare(data):
    assert max(evidence.false_alarms(data, 25).values()) <= 0.2


def test_the_report_shows_the_test_of_its_own_data_only():
    y = np.tile(["a", "b", "c"], 12)
    decoder = ParcelDecoder("ridge", cv=3, scoring="accuracy")
    test = decoder.permutation_test(maps_of(y, 3), y, n_permutations=19)
    assert test.null_scores.mean() == pytest.approx(1 / 3, abs=0.08)
    said = text_of(pickle.loads(pickle.dumps(decoder.fit(maps_of(y, 3), y))).generate_report())
    assert "p = 0.05" in said and "chance is 33.3%" in said and test.shuffled in said
    assert f"{decoder.cv_accuracy_:.1%}" in said and "a ridge regression" in said
    said = text_of(decoder.fit(maps_of(y, seed=1), y).generate_report())
    assert "p = " not in said and "left out" in said
