"""Parcellation on volumes, against nilearn's maskers."""

import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, count_volume_pieces, lattice, same_partition, smooth_noise, values
from matplotlib.colors import to_rgb
from nilearn import image
from nilearn.connectome import ConnectivityMeasure
from nilearn.datasets import load_mni152_gm_template
from nilearn.maskers import MultiNiftiMasker, NiftiLabelsMasker, NiftiMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats
from sklearn.cluster import FeatureAgglomeration

from nirena import Parcellation, RefinedReNA, ReNA
from nirena._spaces import image_blocks

CONFOUNDS = np.random.default_rng(0).standard_normal((40, 3))


def labels_masker(fit, **settings):
    return NiftiLabelsMasker(fit.labels_img_, **{"standardize": None, **settings}).fit()


def test_the_real_run_gives_500_connected_parcels_in_the_brain(data):
    fit = Parcellation(500).fit(data / "bold/bold.nii.gz")
    labels, brain = values(fit.labels_img_), values(nib.load(data / "bold/tissues.nii.gz")) > 0
    assert count_volume_pieces(labels) == labels.max() == 500
    assert 2 * (brain & (labels > 0)).sum() / (brain.sum() + (labels > 0).sum()) > 0.85
    assert_array_equal(fit.masker_.transform(fit.labels_img_).ravel(), fit.labels_ + 1)


def test_the_paper_and_the_default_are_the_array_estimators(mask, run):
    X = values(run)[values(mask) > 0].T
    paper = Parcellation(30, mask=mask, method="rena", metric="euclidean").fit(run)
    assert_array_equal(paper.labels_, ReNA(mask, 30).fit(X).labels_)
    assert_array_equal(
        Parcellation(30, mask=mask).fit(run).labels_,
        RefinedReNA(mask, 30).fit(stats.zscore(X.astype(float))).labels_,
    )


def test_any_grouping_estimator_is_a_method(mask, run):
    ward = FeatureAgglomeration(30, connectivity=lattice(values(mask))).fit(
        values(run)[values(mask) > 0].T
    )
    fit = Parcellation(30, mask=mask, method=FeatureAgglomeration(), metric="euclidean").fit(run)
    assert same_partition(fit.labels_, ward.labels_)


@pytest.mark.parametrize(
    ("settings", "given"),
    [
        ({}, {}),
        ({"smoothing_fwhm": 10}, {}),
        ({"standardize": "zscore_sample", "detrend": True}, {"confounds": CONFOUNDS}),
        ({"standardize": "psc"}, {"sample_mask": np.arange(3, 35)}),
        ({"high_variance_confounds": True}, {"confounds": pd.DataFrame(CONFOUNDS)}),
        (
            {"low_pass": 0.1, "high_pass": 0.02, "t_r": 2},
            {"confounds": CONFOUNDS, "sample_mask": np.delete(np.arange(40), [7, 20])},
        ),
        ({"high_pass": 0.02, "t_r": 2, "clean_args": {"filter": "cosine"}}, {}),
    ],
)
def test_cleaning_has_nilearns_numbers_at_fit_and_transform(mask, run, run_file, settings, given):
    fit = Parcellation(30, mask=mask, **settings)
    signals = fit.fit_transform(run_file, **given)
    assert_array_equal(signals, fit.transform(run, **given))
    assert_allclose(signals, labels_masker(fit, **settings).transform(run, **given), atol=2e-3)
    X = (
        NiftiMasker(mask, **{"standardize": None, **settings})
        .fit()
        .transform(image.math_img("1.0 * i.astype(float)", i=run), **given)
    )
    assert same_partition(fit.labels_, RefinedReNA(mask, 30).fit(stats.zscore(X)).labels_)


def test_cleaning_can_be_set_after_the_fit_and_at_load(mask, run):
    fit, settings = Parcellation(30, mask=mask).fit(run), {"detrend": True, "smoothing_fwhm": 6}
    expected = labels_masker(fit, **settings).transform(run)
    for changed in Parcellation.load(fit.labels_img_, **settings), fit.set_params(**settings):
        assert_allclose(changed.transform(run), expected, atol=2e-3)


@pytest.mark.parametrize("kind", [NiftiMasker, MultiNiftiMasker])
@pytest.mark.parametrize("fitted", [False, True])
def test_a_maskers_settings_hold(mask, run, kind, fitted):
    masker = kind(mask, smoothing_fwhm=10, detrend=True)
    ours = Parcellation(30, mask=masker.fit() if fitted else masker).fit(run)
    plain = Parcellation(30, mask=mask, smoothing_fwhm=10, detrend=True).fit(run)
    masker.set_params(smoothing_fwhm=2)  # for its next use
    assert_array_equal(ours.transform(run), plain.transform(run))
    assert (ours.masker_.smoothing_fwhm, hasattr(masker, "mask_img_")) == (10, fitted)


def test_a_maskers_strategy_is_used(data):
    masker, path = (
        NiftiMasker(mask_strategy="epi", mask_args={"opening": 1}),
        data / "bold/bold.nii.gz",
    )
    assert_array_equal(
        values(Parcellation(mask=masker).fit(path).mask_img_), values(masker.fit(path).mask_img_)
    )


@pytest.mark.parametrize("affine", [np.eye(3) * 4, np.diag([4, 4, 4, 1])])
def test_target_affine_resamples_as_nilearn_does(mask, run, affine):
    fit = Parcellation(20, mask=mask, target_affine=affine).fit(run)
    masker = NiftiMasker(mask, target_affine=affine, standardize=None).fit()
    assert_array_equal(values(fit.mask_img_), values(masker.mask_img_))
    assert_allclose(
        fit.transform(run), labels_masker(fit, resampling_target="labels").transform(run), rtol=1e-5
    )


def test_runs_give_a_list_and_maps_one_array(mask, run):
    fit, maps = Parcellation(20, mask=mask), list(image.iter_img(run))[:6]
    signals = fit.fit_transform([run, run.slicer[..., :25]], confounds=[CONFOUNDS, None])
    assert [s.shape for s in signals] == [(40, 20), (25, 20)]
    assert ConnectivityMeasure(kind="correlation").fit_transform(signals).shape == (2, 20, 20)
    assert_array_equal(fit.transform(maps), fit.transform(run)[:6])
    assert [s.shape for s in fit.transform([maps, maps[:2]])] == [(6, 20), (2, 20)]
    assert (len(fit.transform([run])), fit.transform(maps[0]).shape) == (1, (20,))
    assert_array_equal(pickle.loads(pickle.dumps(fit)).transform(run), fit.transform(run))


def test_z_scored_data_need_no_mask(mask, run):
    inside = values(mask)[..., None] * stats.zscore(values(run), axis=3)
    assert_array_equal(
        values(Parcellation(20).fit(nib.Nifti1Image(inside, AFFINE)).mask_img_), values(mask)
    )


def test_an_int16_run_gives_float_signals(run):
    integers = nib.Nifti1Image((100 * values(run)).astype(np.int16), AFFINE)
    assert_allclose(
        Parcellation(9, standardize=True).fit_transform(integers).std(axis=0, ddof=1), 1, rtol=1e-5
    )


def test_missing_values_are_left_out_with_one_warning():
    atlas = Parcellation.load(nib.Nifti1Image(np.array([[[1, 1, 2, 2, 3]]], np.int16), AFFINE))
    with pytest.warns(UserWarning, match="coverage is 40.0%") as caught:
        signals = atlas.transform(
            nib.Nifti1Image(np.array([[[np.nan, 100, np.nan, np.inf, 5]]]), AFFINE)
        )
    assert len(caught) == 1
    assert_array_equal(signals, [100, np.nan, 5])
    assert_array_equal(
        values(atlas.inverse_transform(signals)).ravel(), [100, 100, np.nan, np.nan, 5]
    )


def test_smoothing_keeps_gaps_and_they_drag_nothing_down():
    labels, level = np.repeat(np.int16([1, 2, 3]), 18).reshape(6, 3, 3), np.full((6, 3, 3), 100.0)
    level[:2], level[3, 1, 1] = np.nan, np.nan
    atlas = Parcellation.load(nib.Nifti1Image(labels, AFFINE), smoothing_fwhm=6)
    with pytest.warns(UserWarning, match="coverage is 64.8%"):
        signals = atlas.transform(nib.Nifti1Image(level, AFFINE))
    assert_allclose(signals, [np.nan, 100, 100], rtol=1e-5)


def test_tissue_maps_are_not_taken_for_raw_data():
    grey, rng = load_mni152_gm_template(5), np.random.default_rng(0)
    density = grey.get_fdata(dtype="f4")  # holds values whose deviation is subnormal
    maps = [image.new_img_like(grey, density * rng.normal(1, 0.05, grey.shape)) for _ in range(10)]
    assert (
        values(Parcellation(min_component_size=5).fit(maps).mask_img_)[density > 0.1].mean() > 0.99
    )


def test_a_bright_first_volume_leaves_the_air_out(data):
    run = nib.load(data / "bold/bold.nii.gz")
    volumes = run.get_fdata() * np.r_[1.3, np.ones(run.shape[3] - 1)]
    assert values(Parcellation(500).fit(image.new_img_like(run, volumes)).mask_img_).mean() < 0.3


def test_raw_volumes_get_the_same_mask_one_by_one(data):
    run = nib.load(data / "bold/bold.nii.gz").slicer[..., :32]
    whole, apart = (Parcellation(50).fit(imgs) for imgs in (run, list(image.iter_img(run))))
    assert_array_equal(values(apart.mask_img_), values(whole.mask_img_))


@pytest.mark.filterwarnings("ignore:.*esampling")
def test_another_resolution_keeps_every_column(mask, run):
    fit = Parcellation(200, mask=mask).fit(run)
    coarse = image.resample_img(run, AFFINE @ np.diag([2, 2, 2, 1]), (6, 6, 5))
    signals, moved = (
        fit.transform(coarse),
        image.resample_to_img(fit.labels_img_, coarse, "nearest"),
    )
    survivors = np.unique(values(moved))[1:] - 1
    assert len(survivors) < 200 and np.isfinite(signals).all()
    assert_allclose(
        signals[:, survivors],
        NiftiLabelsMasker(moved, standardize=None).fit_transform(coarse),
        rtol=1e-5,
    )
    assert fit.inverse_transform(signals).shape == run.shape


@pytest.mark.parametrize("scaling", [False, True])
def test_inverse_transform_paints_the_means(mask, run, scaling):
    fit = Parcellation(20, mask=mask, scaling=scaling).fit(run)
    masker = labels_masker(fit)
    assert_allclose(
        values(fit.inverse_transform(fit.transform(run))),
        values(masker.inverse_transform(masker.transform(run))),
        rtol=1e-5,
    )
    with pytest.raises(ValueError, match="need 20 columns"):
        fit.inverse_transform(np.ones((3, 21)))


def test_fit_transform_streams_a_file_once(run_file, monkeypatch):
    stream, lengths = image_blocks._stream, []
    monkeypatch.setattr(image_blocks, "_BLOCK_BYTES", 400_000)
    monkeypatch.setattr(
        image_blocks, "_stream", lambda *a: (lengths.append(b.shape[-1]) or b for b in stream(*a))
    )
    Parcellation(20).fit_transform(run_file)
    assert lengths == [8] * 5


@pytest.mark.filterwarnings("ignore:.*small islands", "ignore:.*get no parcel")
def test_an_atlas_is_subdivided(data):
    atlas = data / "bold/tissues.nii.gz"
    fit = Parcellation(900, atlas=atlas, mask=atlas, max_size=60, min_component_size=3).fit(
        data / "bold/bold.nii.gz"
    )
    labels = values(fit.labels_img_)
    assert_array_equal(fit.lut_["parent"][fit.labels_], values(nib.load(atlas))[labels > 0])
    assert count_volume_pieces(labels) == 900 and fit.sizes_.max() <= 60


@pytest.mark.filterwarnings("ignore:.*small islands")
def test_an_atlas_loses_no_region_in_silence(data):
    atlas, bold = data / "bold/tissues.nii.gz", data / "bold/bold.nii.gz"
    regions, sizes = np.unique(values(nib.load(atlas)), return_counts=True)
    assert set(Parcellation(1000, atlas=atlas).fit(bold).lut_["parent"]) == set(regions[1:])
    with pytest.warns(UserWarning, match=f"no parcel, such as .*{regions[sizes.argmin()]:.0f}"):
        Parcellation(1000, atlas=atlas, min_component_size=sizes.min() + 1).fit(bold)


def test_a_labels_masker_is_no_mask(mask, run):
    with pytest.raises(TypeError, match="as atlas"):
        Parcellation(mask=NiftiLabelsMasker(mask)).fit(run)


def test_islands_are_dropped_on_request(mask, run):
    body = values(mask).copy()
    values(mask)[::2, 0, 0] = 1
    with pytest.raises(ValueError, match="7 separate pieces but n_parcels=5"):
        Parcellation(5, mask=mask).fit(run)
    assert_array_equal(
        values(Parcellation(5, mask=mask, min_component_size=2).fit(run).mask_img_), body
    )


def test_the_table_has_true_centres_and_touching_colours_differ():
    fit = Parcellation(1000).fit(nib.Nifti1Image(smooth_noise((28, 28, 26), 8), AFFINE))
    labels, colors = values(fit.labels_img_), np.array([to_rgb(c) for c in fit.lut_["color"]])
    centres = ndimage.center_of_mass(labels > 0, labels, fit.lut_["index"])
    assert_allclose(
        fit.lut_[["x", "y", "z"]], nib.affines.apply_affine(AFFINE, centres), atol=0.006
    )
    for axis in range(3):
        a, b = np.delete(labels, 0, axis), np.delete(labels, -1, axis)
        assert np.linalg.norm(colors[a - 1] - colors[b - 1], axis=-1)[a != b].min() > 0.25


@pytest.mark.parametrize(
    ("params", "given", "message"),
    [
        ({"method": "ward"}, {}, "method"),
        ({"metric": "cosine"}, {}, "metric"),
        ({"method": "rena", "max_size": 99}, {}, "max_size"),
        ({"low_pass": 0.1}, {}, "t_r"),
        ({"t_r": -2}, {}, "t_r must be a positive"),
        ({"smoothing_fwhm": np.nan}, {}, "smoothing_fwhm must be a positive"),
        ({"max_memory": "lots"}, {}, "max_memory"),
        ({"mask": nib.Nifti1Image(np.zeros((3, 3, 3)), AFFINE)}, {}, "is empty"),
        ({}, {"confounds": CONFOUNDS[1:]}, "39 rows, but .*run.nii.gz has 40"),
        ({}, {"sample_mask": [40]}, "sample_mask does not fit"),
    ],
)
def test_bad_arguments(run_file, params, given, message):
    with pytest.raises(ValueError, match=message):
        Parcellation(**params).fit(run_file, **given)


def test_an_atlas_with_more_regions_than_parcels_is_named_as_the_cause(run):
    slabs = nib.Nifti1Image(1 + np.indices(run.shape[:3], "i2")[0], run.affine)
    with pytest.raises(ValueError, match="atlas's regions make 11 separate pieces but n_parcels=5"):
        Parcellation(5, atlas=slabs).fit(run)
