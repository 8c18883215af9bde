"""Censoring is not choosing, and what cleaning leaves of a run is counted."""

import json
import warnings
from pathlib import Path

import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE, smooth_noise
from numpy.testing import assert_allclose, assert_array_equal

from nirena import Parcellation
from nirena._cli import main
from nirena.bids import find_runs
from nirena.decoding import ParcelDecoder, ParcelDecoderRegressor

PAIR = ["face", "house"]


@pytest.fixture
def haxby(data):
    labels, runs = np.loadtxt(data / "haxby/attributes_literal.txt", str).T
    return data / "haxby/bold.nii.gz", labels, runs.astype(int)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("cleaning", "least"), [({"detrend": True}, 0.95), ({"high_pass": 1 / 128, "t_r": 2.5}, 0.92)]
)
def test_conditions_are_chosen_after_whole_runs_are_cleaned(haxby, cleaning, least):
    bold, labels, runs = haxby
    decoder = ParcelDecoder(**cleaning).fit(bold, labels, runs=runs, conditions=PAIR)
    assert decoder.cv_accuracy_ > least
    assert list(decoder.classes_) == PAIR and len(decoder.cv_predictions_) == 216

    is_chosen = np.isin(labels, PAIR)
    accuracy = np.mean((decoder.predict(bold, runs=runs) == labels)[is_chosen])
    decoder.set_params(scoring="accuracy")
    for conditions in PAIR, set(PAIR), is_chosen, 1 * is_chosen:
        assert decoder.score(bold, labels, runs=runs, conditions=conditions) == accuracy
    with pytest.warns(UserWarning, match="'rest'.*never learned"):
        decoder.score(bold, labels, runs=runs)


def test_censoring_and_choosing_go_together(haxby):
    bold, labels, runs = haxby
    kept = np.arange(len(labels)) % 11 > 0
    options = {"runs": runs, "sample_mask": kept, "conditions": PAIR}
    with warnings.catch_warnings(action="error"):
        whole = ParcelDecoder("ridge", cv=2).fit(bold, labels, runs // 6, **options)
        short = ParcelDecoder("ridge", cv=2).fit(bold, labels[kept], (runs // 6)[kept], **options)
    assert_array_equal(whole.coef_, short.coef_)
    assert len(whole.cv_predictions_) == np.isin(labels[kept], PAIR).sum()
    with pytest.raises(ValueError, match=r"y lacks \['horse'\].*'house'"):
        ParcelDecoder().fit(bold, labels, runs=runs, conditions=["face", "horse"])


@pytest.mark.parametrize("dropped", [["rest"], ["rest", "cat", "shoe", "chair", "bottle"]])
@pytest.mark.parametrize("for_all", [True, False])
def test_a_sample_mask_that_chooses_conditions_is_told_of_conditions(haxby, dropped, for_all):
    bold, labels, runs = haxby
    kept = ~np.isin(labels, dropped)
    decoder = ParcelDecoder("ridge", n_parcels=20, cv=2, detrend=True)
    with pytest.warns(UserWarning, match="seems to choose conditions.*conditions="):
        decoder.fit(bold, labels if for_all else labels[kept], runs=runs, sample_mask=kept)


@pytest.mark.parametrize("kind", [ParcelDecoder, ParcelDecoderRegressor])
def test_runs_of_one_class_are_told_of_groups(kind):
    runs = [nib.Nifti1Image(smooth_noise((5, 5, 5), 10, seed), AFFINE) for seed in range(8)]
    y = np.arange(80) // 10 % 2
    with pytest.warns(UserWarning, match="8 of the 8 runs hold a single value.*groups"):
        kind("ridge", cv=2).fit(runs, y, runs=True)
    with warnings.catch_warnings(action="error"):
        kind("ridge", cv=2).fit(runs, y, np.arange(80) // 10)


@pytest.fixture
def table(tmp_path, monkeypatch):
    """The confounds of a folder with one run of 200 volumes. ``extract`` saves them."""
    monkeypatch.chdir(tmp_path)
    miniatures.one_run("prep", 1000 + smooth_noise((6, 6, 6), 200))
    nib.Nifti1Image(1 + np.indices((6, 6, 6), "i2")[0], AFFINE).to_filename("atlas.nii")
    return miniatures.confounds_table(200)


def extract(table, options, capsys):
    """What it said, and the record of the signals."""
    table.to_csv(find_runs("prep")[0].confounds, sep="\t", index=False)
    assert main(f"extract atlas.nii prep -o out {options}".split()) == 0
    record = json.loads(next(Path("out").rglob("*timeseries.json")).read_text())
    return capsys.readouterr().err, record


@pytest.mark.parametrize(
    ("options", "n_kept", "left", "warning"),
    [
        ("", 200, 199, None),
        ("--denoise simple --detrend", 200, 171, None),
        ("--denoise scrubbing", 35, 1, "only 1 degrees of freedom"),
        ("--denoise simple --high-pass 0.01 --low-pass 0.1", 200, 45, None),
        ("--denoise scrubbing --high-pass 0.01 --low-pass 0.04", 200, 0, "no degrees of freedom"),
        ("--high-variance-confounds", 200, 194, None),
    ],
)
def test_degrees_of_freedom_travel_with_the_run(table, capsys, options, n_kept, left, warning):
    table.loc[n_kept:, "framewise_displacement"] = 2
    said, record = extract(table, options, capsys)
    assert record["DegreesOfFreedom"] == left
    assert warning in said if warning else "degrees" not in said
    assert f"{left}</td>" in Path("out/seg-atlas_report.html").read_text()


@pytest.mark.parametrize(
    ("options", "warns"),
    [
        ("", True),
        ("--confound-columns csf", True),
        ("--confound-columns non_steady*", False),
        ("--denoise simple", False),
    ],
)
def test_volumes_before_the_steady_state_are_named(table, capsys, options, warns):
    for volume in range(3):
        table[f"non_steady_state_outlier0{volume}"] = 1 * (table.index == volume)
    said = extract(table, f"--no-report {options}", capsys)[0]
    assert ("keeps 3 volumes that are flagged" in said) == warns
    if "columns" in options:
        run = find_runs("prep")[0]
        main(f"extract atlas.nii {run.img} --confounds {run.confounds} {options} -o s.tsv".split())
        assert ("keeps 3 volumes that are flagged" in capsys.readouterr().err) == warns


def test_partial_correlations_do_not_depend_on_the_unit(data, tmp_path):
    matrices = []
    for unit in "none", "zscore_sample", "psc":
        files = f"{data}/bold/tissues.nii.gz {data}/bold/bold.nii.gz -o {tmp_path}/{unit}.tsv"
        assert main(f"extract {files} --connectome partial --standardize {unit}".split()) == 0
        matrices.append(pd.read_csv(tmp_path / f"{unit}_relmat.tsv", sep="\t", index_col=0))
    assert_allclose(matrices[1:], [matrices[0]] * 2, atol=1e-4)


def test_the_same_labels_get_the_same_scores(run, tmp_path):
    uneven = nib.Nifti1Image(run.get_fdata() * np.arange(1, 11)[:, None], AFFINE)
    fit = Parcellation(9, metric="euclidean", standardize=True).fit(uneven)
    saved = Parcellation.load(fit.save(tmp_path / "p.nii")[0])
    bare = Parcellation.load(fit.labels_img_)
    pd.testing.assert_frame_equal(saved.evaluate(uneven), bare.evaluate(uneven))
