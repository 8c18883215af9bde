"""The time axis: censoring, filters, confounds and joined runs, from first principles."""

import json
import tracemalloc

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, smooth_noise, values
from nilearn import signal as nilearn_signal
from nilearn.maskers import NiftiMasker
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._cli import main
from nirena.decomposition import ParcelICA

BAND = {"low_pass": 0.1, "high_pass": 0.01, "t_r": 2}
SHAPE = 5, 4, 3


def image(array):
    return nib.Nifti1Image(np.asarray(array, "f4"), AFFINE)


def clean(X, confounds=None, sample_mask=None, **settings):
    """Each column is a parcel of one voxel."""
    atlas = image(np.arange(1, X.shape[1] + 1)[:, None, None])
    run = image(X.T[:, None, None])
    return Parcellation.load(atlas, **settings).transform(run, confounds, sample_mask)


def random_settings(rng):
    options = [BAND, {"low_pass": 0.1, "t_r": 2}, {}, {"high_pass": 0.01, "t_r": 2}]
    cosine = {"high_pass": 0.01, "t_r": 2, "clean_args": {"filter": "cosine"}}
    return [*options, cosine][rng.integers(5)] | {
        "detrend": bool(rng.integers(2)),
        "standardize": [None, "psc", "zscore_sample"][rng.integers(3)],
        "standardize_confounds": bool(rng.integers(4)),
    }


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(25))
def test_without_censoring_the_numbers_are_nilearns(seed):
    rng = np.random.default_rng(seed)
    X, confounds = (100 + rng.standard_normal((90, 4))).astype("f4"), rng.standard_normal((90, 3))
    settings = random_settings(rng)
    theirs = {"t_r": None, **settings, **settings.get("clean_args", {})}
    theirs.pop("clean_args", None)
    expected = nilearn_signal.clean(X.astype(float), confounds=confounds, **theirs)
    assert_allclose(clean(X, confounds, **settings), expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_nothing_depends_on_censored_volumes(seed):
    rng = np.random.default_rng(seed)
    settings = random_settings(rng) | {"high_variance_confounds": seed % 4 == 0}
    volumes, confounds = 100 + smooth_noise(SHAPE, 90, seed), rng.standard_normal((90, 3))
    kept = rng.random(90) < 0.85
    settings |= {"metric": ["correlation", "euclidean"][seed % 2]}
    expected = Parcellation(6, **settings).fit_transform(image(volumes), None, confounds, kept)
    volumes[..., ~kept] = confounds[~kept] = [1e6, np.nan, 0][seed % 3]
    found = Parcellation(6, **settings).fit_transform(image(volumes), None, confounds, kept)
    assert_array_equal(found, expected)


def test_a_wave_in_the_band_passes_unshifted_and_one_outside_does_not():
    t, kept = 2.0 * np.arange(400), np.delete(np.arange(3, 397), [50, 149, 150])
    waves = np.sin(2 * np.pi * np.outer(t, [0.04, 0.002]))
    found = clean(100 + waves, sample_mask=kept, **BAND)
    assert_allclose(found[120:240], (waves * [1, 0])[kept][120:240], atol=0.03)


@pytest.mark.parametrize("seed", range(8))
def test_a_run_inside_a_longer_file_is_cleaned_as_if_alone(seed):
    rng = np.random.default_rng(seed)
    settings, runs = random_settings(rng), np.repeat([7, 2], [60, 70])
    X, confounds = 100 * runs[:, None] + rng.random((130, 3)), rng.standard_normal((130, 2))
    kept = rng.random(130) < 0.9
    alone = [clean(X[runs == r], confounds[runs == r], kept[runs == r], **settings) for r in (7, 2)]
    settings["clean_args"] = {**settings.get("clean_args", {}), "runs": runs}
    for mask in kept, [np.flatnonzero(kept[runs == r]) for r in (2, 7)]:
        assert_allclose(clean(X, confounds, mask, **settings), np.vstack(alone), atol=1e-5)


def test_a_maskers_runs_are_z_scored_apart_for_parcels_and_ica():
    parts = [
        smooth_noise((9, 9, 8), 30, i) + 50 * smooth_noise((9, 9, 8), 1, 5 + i) for i in (0, 1)
    ]
    mask, joined = image(np.ones((9, 9, 8))), image(np.concatenate(parts, axis=3))
    masker = NiftiMasker(mask, runs=np.repeat([0, 1], 30), standardize="zscore_sample")
    apart = Parcellation(20, mask=mask).fit(list(map(image, parts)))
    assert_array_equal(Parcellation(20, mask=masker).fit(joined).labels_, apart.labels_)
    (courses,) = ParcelICA(3, mask=masker, random_state=0).fit_transform(joined)
    assert_allclose(courses[:30].mean(axis=0), 0, atol=1e-4)


def test_every_form_of_sample_mask():
    X, flags = np.arange(1.0, 21)[:, None], np.arange(20) % 5 > 0
    for given in flags, flags * 1, list(flags * 1.0), np.flatnonzero(flags):
        assert_array_equal(clean(X, sample_mask=given), X[flags])
    with pytest.raises(ValueError, match="repeats an index"):
        clean(X, sample_mask=[3, 4, 4, 5])
    with pytest.warns(UserWarning, match="only 4 of the 20.*outliers to drop"):
        clean(X, sample_mask=1 - flags)


def test_confounds_that_leave_nothing_are_refused_but_repeated_ones_are_not():
    X, confounds = np.random.default_rng(0).random((2, 30, 29))
    with pytest.raises(ValueError, match="no degrees of freedom"):
        clean(X, confounds)
    assert_allclose(clean(X, np.tile(confounds[:, :2], 40)), clean(X, confounds[:, :2]), atol=1e-6)


def test_another_repetition_time_is_named(run, tmp_path):
    fit = Parcellation(5, **BAND).fit(run)
    run.header.set_zooms((3, 3, 3, 800))
    run.header.set_xyzt_units("mm", "msec")
    run.to_filename(path := tmp_path / "r.nii")
    with pytest.warns(UserWarning, match=r"t_r=2 s.*r\.nii.* 0\.8 s"):
        fit.transform(path)
    (tmp_path / "r.json").write_text(json.dumps({"RepetitionTime": 1.5}))
    with pytest.warns(UserWarning, match=r"1\.5 s"):
        fit.transform(path)


def test_the_command_notices_forgotten_and_foreign_confounds(run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run.to_filename(bold := "sub-01_bold.nii")
    table = pd.DataFrame({"trans_x": np.arange(40) % 7 / 2, "note": "fine, thanks."})
    table.to_csv("sub-02_confounds.tsv", sep="\t", index=False)
    options = "--confounds sub-02_confounds.tsv --confound-columns trans_* --report"
    assert main(f"parcellate {bold} -o p.nii {options}".split()) == 0
    assert "is of sub-02" in capsys.readouterr().err
    assert "is of sub-02" in (tmp_path / "p.html").read_text()
    assert main(f"extract p.nii {bold} -o s.tsv".split()) == 0
    assert "learned with confounds" in capsys.readouterr().err


def test_unpadded_numbers_keep_their_order_with_a_warning(tmp_path):
    for i in range(1, 13):
        image(np.full(SHAPE, i)).to_filename(tmp_path / f"beta_{i}.nii")
    with pytest.warns(UserWarning, match="not numeric"):
        found = Parcellation.load(image(np.ones(SHAPE))).transform(tmp_path / "beta_*.nii")
    assert found[:5, 0].tolist() == [1, 10, 11, 12, 2]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "model",
    [
        Parcellation(5, detrend=True, high_variance_confounds=True, **BAND),
        Parcellation(5, detrend=True, max_memory="2MB"),
        ParcelICA(3, detrend=True, random_state=0),
    ],
)
def test_memory_is_linear_in_a_runs_length(model):
    run = image(np.random.default_rng(0).laplace(size=(5, 5, 4, 12_000)))
    model.fit(run.slicer[..., :6000], sample_mask=np.arange(0, 6000, 20))
    tracemalloc.start()
    model.fit_transform(run, sample_mask=np.arange(12_000) % 9 > 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * values(run).nbytes  # one volumes-by-volumes matrix is 120 times that
