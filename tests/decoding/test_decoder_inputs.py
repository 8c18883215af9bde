"""Confounds of maps, conditions as people write them, and more maps than fit in memory."""

import tracemalloc

import contrast_case
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, smooth_noise
from nilearn.datasets import load_mni152_brain_mask
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

from nirena._core.grouping import Grouping
from nirena.decoding import ParcelDecoder, ParcelDecoderRegressor
from nirena.decoding._inputs.features import Features
from nirena.decoding._learning.scaling import scaled_copy

LABELS = np.tile(np.repeat(["face", "rest", "house", "cat"], 5), 4).astype(object)
RUNS = np.arange(80) // 20


@pytest.fixture
def bold():
    volumes = smooth_noise((7, 7, 6), 80)
    volumes[:3] += LABELS == "face"
    return nib.Nifti1Image(volumes, AFFINE)


def test_noise_with_a_confound_that_follows_the_class_is_at_chance():
    y = np.arange(80) % 2
    accuracies = []
    for seed in range(6):
        maps = nib.four_to_three(nib.Nifti1Image(smooth_noise((9, 9, 9), 80, seed), AFFINE))
        confound = y + 0.5 * np.random.default_rng(seed).standard_normal(80)
        accuracies.append(ParcelDecoder(cv=5).fit(maps, y, confounds=confound).cv_accuracy_)
    assert np.mean(accuracies) == pytest.approx(0.5, abs=0.06)


def test_held_out_signals_of_a_whole_brain_are_those_of_the_training_regression():
    rng = np.random.default_rng(0)
    confounds = rng.standard_normal((30, 2)) * [1, 1e6]
    X = (100 + rng.standard_normal((30, 200_000)) + confounds[:, :1]).astype("f4")
    train, test, labels = np.arange(20), np.arange(20, 30), np.arange(200_000) % 1000
    design = np.c_[np.ones(30), confounds]
    residuals = X - design @ np.linalg.lstsq(design[train], X[train].astype(float))[0]
    residuals /= residuals[train].std(axis=0, ddof=1)

    features = Features.of(X, confounds)
    scaler, scaled = scaled_copy(features, train, True)
    assert_allclose(scaled, residuals[train], atol=1e-4)
    expected = residuals[test].reshape(10, 200, 1000).sum(axis=1) / 200**0.5
    assert_allclose(scaler.signals(features, test, Grouping(labels)), expected, atol=1e-3)


def test_new_maps_lose_what_the_training_maps_showed_of_their_confounds(bold):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((80, 2)), columns=["age", "size"])
    volumes = bold.get_fdata() + 5 * table["age"].to_numpy()
    maps = nib.four_to_three(nib.Nifti1Image(volumes, AFFINE))
    y = (LABELS == "face") * 1.0
    decoder = ParcelDecoderRegressor("ridge", cv=[(np.arange(60), np.arange(60, 80))])
    decoder.fit(maps, y, confounds=table)

    alone = decoder.predict(maps[70], confounds=table.iloc[[70], ::-1])
    assert_allclose(alone, decoder.cv_predictions_[70], atol=1e-4)
    with pytest.warns(UserWarning, match="fitted with confounds"):
        assert abs(decoder.predict(maps[70]) - alone) > 0.01
    with pytest.raises(ValueError, match=r"columns \['age'\]"):
        decoder.predict(maps, confounds=table[["age"]])


def test_conditions_with_splits_of_all_volumes_and_with_missing_targets(bold):
    chosen = {"runs": RUNS, "conditions": ["face", "house"]}
    expected = ParcelDecoder(cv=KFold(4)).fit(bold, LABELS, groups=np.zeros(80), **chosen)
    of_all = list(KFold(4).split(LABELS))
    with_gaps = pd.Series(LABELS, dtype="string").where(np.isin(LABELS, ["face", "house"]))
    for cv in of_all, [(run != RUNS, run == RUNS) for run in range(4)]:
        decoder = ParcelDecoder(cv=cv).fit(bold, with_gaps, groups=np.zeros(80), **chosen)
        assert_allclose(decoder.coef_, expected.coef_)
    numbers = with_gaps.map({"face": 1, "house": 2}).astype("Int64")
    assert list(ParcelDecoder(cv=2).fit(bold, numbers, conditions=[1, 2]).classes_) == [1, 2]


def test_labels_that_nearly_match_are_named_and_a_run_may_lack_a_condition(bold):
    labels = LABELS.copy()
    labels[:2] = "face ", "Face"
    with pytest.warns(UserWarning, match="'face ', 'Face'"):
        decoder = ParcelDecoder(cv=2).fit(bold, labels, conditions=["face", "house", "cat"])
    without_cats = np.where(LABELS == "cat", "rest", LABELS)
    assert decoder.score(bold, without_cats, conditions=list(decoder.classes_)) > 0.9


@pytest.mark.parametrize("blank", [np.nan, None, "", pd.NA])
def test_a_blank_run_is_named(bold, blank):
    runs = RUNS.astype(object)
    runs[7] = blank
    with pytest.raises(ValueError, match=r"runs is blank.*index 7"):
        ParcelDecoder().fit(bold, LABELS, runs=runs)


@pytest.mark.slow
def test_a_budget_holds_and_costs_little_accuracy(tmp_path):
    mask = load_mni152_brain_mask(5)
    paths, y, subjects = contrast_case.write_maps(mask, tmp_path, 40)
    decoder = ParcelDecoder("ridge", mask=mask, cv=2, n_parcels=600)
    whole = decoder.fit(paths, y, subjects).cv_accuracy_
    coef = decoder.coef_
    assert_array_equal(decoder.set_params(max_memory="1GB").fit(paths, y, subjects).coef_, coef)

    del decoder.coef_img_, decoder.std_coef_img_
    peaks = []
    for memory in None, "20MB":
        tracemalloc.start()
        decoder.set_params(max_memory=memory).fit(paths, y, subjects)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 0.7 * peaks[0] and decoder.cv_accuracy_ > whole - 0.05
    assert "summarised" in str(decoder.generate_report())
    with pytest.raises(ValueError, match="max_memory='1MB' is too small"):
        decoder.set_params(max_memory="1MB").fit(paths, y, subjects)


def test_spilled_samples_give_the_exact_model_on_single_voxels(bold):
    chosen = {
        "runs": RUNS,
        "conditions": ["face", "house", "rest"],
        "sample_mask": np.arange(1, 80),
    }
    held, spilled = (
        ParcelDecoder(cv=2, n_parcels=294, max_memory=memory).fit(bold, LABELS, **chosen)
        for memory in (None, 175_000)
    )
    assert "summarised" in str(spilled.generate_report())
    assert_allclose(spilled.coef_, held.coef_, atol=1e-5)


def test_a_file_and_a_table_for_each_class_are_maps(bold):
    y = np.repeat([0, 1], 40)
    confound = y + 0.5 * np.random.default_rng(0).standard_normal(80)
    volumes = smooth_noise((7, 7, 6), 80) + smooth_noise((7, 7, 6), 1, 1) * confound
    files = [nib.Nifti1Image(part.astype("f4"), AFFINE) for part in np.split(volumes, 2, axis=3)]
    one, each = (
        ParcelDecoder("ridge", cv=3).fit(files, y, confounds=tables)
        for tables in (confound, np.split(confound, 2))
    )
    assert_array_equal(one.coef_, each.coef_)
    with pytest.warns(UserWarning, match="missing values"):
        assert len(one.predict(files[0].slicer[..., 0], confounds=[[np.nan]])) == 1
