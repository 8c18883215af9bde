"""What a study gives: its numbers, its files and its report."""

import json
import re
import shutil
import warnings
from pathlib import Path

import brains
import miniatures
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import reference
import study_case
from helpers import AFFINE, tool
from nilearn.connectome import ConnectivityMeasure
from nilearn.interfaces.fmriprep import load_confounds_strategy
from nilearn.maskers import NiftiLabelsMasker
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.covariance import EmpiricalCovariance
from studies import MNI, SHAPE, add_run, assert_valid, study, table, text_of

from nirena import Parcellation
from nirena._cli import main
from nirena._signals.motion import motion_correlations
from nirena.bids import find_runs, load_study, run_study

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*coverage is")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    i, j, _ = np.indices(SHAPE, "i2")
    nib.Nifti1Image(1 + i // 2, AFFINE).to_filename("slabs.nii")
    nib.Nifti1Image(1 + i // 2 + 3 * (j // 3), AFFINE).to_filename("blocks.nii")


@pytest.mark.slow
def test_the_study_case_against_nilearns_loop(data):
    folder = study_case.write_study(data, Path("prep"), n_subjects=1, step=2)
    runs = find_runs(folder)
    masks = [nib.load(run.mask).get_fdata() > 0 for run in runs]
    planted = study_case.planted(data, step=2).parcels
    labels = np.asarray(planted.dataobj) * np.all(masks, axis=0)
    nib.Nifti1Image(labels, planted.affine).to_filename("planted.nii")
    study("planted.nii", denoise="scrubbing", report=True)

    signals = []
    for run in runs:
        with warnings.catch_warnings(action="ignore"):
            confounds, kept = load_confounds_strategy(str(run.img), "scrubbing")
        masker = NiftiLabelsMasker("planted.nii", standardize="zscore_sample")
        signals.append(masker.fit_transform(run.img, confounds=confounds, sample_mask=kept))
    measure = ConnectivityMeasure(EmpiricalCovariance(), kind="correlation")
    (expected,) = measure.fit_transform([np.concatenate(signals)])

    results = load_study("out")
    assert_allclose(results.connectomes[0], expected, atol=2e-4)
    assert results.quality["n_kept"].tolist() == [len(each) for each in signals]
    outliers = table("*run-2*_outliers.tsv").iloc[:, 0]
    assert_array_equal(np.flatnonzero(outliers == 0), kept)
    assert_valid("out")


@pytest.mark.parametrize("kind", brains.KINDS)
@pytest.mark.slow
def test_whole_brains_against_the_reference(data, kind):
    brain = brains.brain(data, kind)
    fixed = dict.fromkeys(["filter", "censored", "smoothed", "detrend", "regridded"], False)
    fixed |= {"file": True, "zeros": True, "confounds": True, "flipped": False, "cropped": False}
    joined = []
    for number in 1, 2:
        scan = brains.Scan(brain, number, Path(f"run{number}"), **fixed)
        for path in Path(f"run{number}").rglob("sub-*.*"):
            name = path.name.replace("task-rest", f"task-rest_run-{number}")
            Path("prep/sub-01/func").mkdir(parents=True, exist_ok=True)
            shutil.copy(path, Path("prep/sub-01/func", name))
        signals = scan.signals(brain.labels > 0, blank_is_missing=True)
        labels = brain.labels[brain.labels > 0]
        means = reference.parcel_means(signals, labels)
        means[:, (reference.coverage(signals, labels) < 0.5).any(axis=0)] = np.nan
        joined.append(stats.zscore(scan.cleaned(means), ddof=1))
    atlas = Parcellation.load(brain.atlas(), brain.meshes, split_hemispheres=False)
    study({"Round": atlas}, denoise=None, confound_columns=["csf", "white_matter"], t_r=2)

    (found,) = load_study("out").connectomes
    expected = np.corrcoef(np.concatenate(joined).T)
    assert 0.1 < np.isfinite(expected).mean() < 1
    assert_allclose(found, expected, atol=1e-4)
    assert_valid("out")
    if kind == "cifti":
        (pconn,) = Path("out").rglob("*task-rest_space*.pconn.nii")
        assert_allclose(nib.load(pconn).get_fdata(), found, atol=1e-6)
        assert "Parcel 200:" in tool("wb_command", "-file-information", pconn)
        (ptseries,) = Path("out").rglob("*run-1*.ptseries.nii")
        assert_allclose(nib.load(ptseries).get_fdata(), table("*run-1*timeseries.tsv"), atol=1e-3)


@pytest.mark.parametrize("adapt", [False, True])
def test_each_run_is_read_once_for_all_atlases(adapt, opened):
    paths = [add_run(f"sub-0{s}_task-rest_run-{r}") for s in "12" for r in "12"]
    study(["slabs.nii", "blocks.nii"], adapt=adapt, report=True)
    assert sorted(opened) == [path.name for path in paths]
    assert study(["slabs.nii", "blocks.nii"], adapt=adapt, report=True) == []


def test_an_adapted_atlas_is_that_of_all_the_subjects_runs():
    for name in "01_task-rest_run-1", "01_task-rest_run-2", "02_task-rest_run-1":
        add_run(f"sub-{name}", f"{MNI}_cohort-2_res-2")
    study("blocks.nii", adapt=True, prior=0.1, report=True)

    runs = find_runs("prep", subjects="01", denoise="simple")
    expected = Parcellation.load("blocks.nii").adapt(runs, prior=0.1)
    (path,) = Path("out/sub-01/anat").glob("*.nii.gz")
    assert_array_equal(nib.load(path).dataobj, expected.labels_img_.dataobj)
    assert not np.array_equal(nib.load(path).dataobj, nib.load("blocks.nii").dataobj)
    assert_allclose(table("sub-01*run-2*timeseries.tsv"), expected.transform(runs)[1], atol=1e-4)
    assert "adapted to each subject" in text_of("out/atlas-blocks_report.html")
    assert_valid("out")


def test_sessions_tasks_and_the_groups_mean():
    for name in (
        "01_ses-a_task-rest",
        "01_ses-b_task-rest",
        "01_ses-b_task-go",
        "02_ses-a_task-rest",
    ):
        add_run(f"sub-{name}")
    assert (
        main(
            [
                "study",
                "prep",
                "out",
                "--atlas",
                "Six=blocks.nii",
                "--denoise",
                "simple",
                "--no-report",
            ]
        )
        == 0
    )

    results = load_study("out", "Six")
    rows = results.index[["subject", "session", "task"]].agg(" ".join, axis=1).tolist()
    assert rows == ["01 a rest", "01 b go", "01 b rest", "02 a rest"]
    z = np.arctanh(results.connectomes[:, 0, 1])
    mean = table("task-rest_*relmat.tsv", index_col="Node")
    assert mean.iloc[0, 1] == pytest.approx(np.tanh(((z[0] + z[2]) / 2 + z[3]) / 2), abs=1e-5)
    assert list(mean) == list(results.parcels["name"])
    with pytest.warns(UserWarning, match="sub-02: there is no run of ses-b"):
        found = find_runs("prep", sessions="ses-b")
    assert [run.entities["task"] for run in found] == ["go", "rest"]
    (path,) = Path("out/sub-02").rglob("*timeseries.json")
    assert path.name == f"sub-02_ses-a_task-rest_{MNI}_atlas-Six_stat-mean_timeseries.json"
    source = json.loads(path.read_text())["Sources"][0]
    assert Path("prep", source.removeprefix("bids:preprocessed:")).is_file()


def test_short_and_spent_runs_are_left_out_and_unsteady_volumes_dropped():
    add_run("sub-01_task-rest_run-1", n_volumes=90)
    add_run("sub-01_task-rest_run-2", n_volumes=60)
    add_run("sub-01_task-rest_run-3", n_volumes=20)
    (path,) = Path("prep").rglob("*run-1*.tsv")
    confounds = pd.read_csv(path, sep="\t").assign(non_steady_state_outlier00=np.eye(90)[0])
    confounds.to_csv(path, sep="\t", index=False)

    with pytest.warns(UserWarning, match="Skipping"):
        study(min_minutes=2.5, report=True)
    results = load_study("out")
    assert results.quality["left_out"].fillna("").tolist() == [
        "",
        "2 minutes are kept, and 2.5 are needed",
        "cleaning left no degrees of freedom",
    ]
    assert results.index[["n_runs", "minutes"]].to_numpy().tolist() == [[1, pytest.approx(89 / 30)]]
    assert not list(Path("out").glob("sub-01/func/*run-[23]*"))
    assert "We left out 2 further runs" in text_of("out/atlas-slabs_report.html")

    with pytest.warns(UserWarning, match="no confounds are removed"):
        study(denoise=None, desc="raw")
    assert len(table("*run-1*desc-raw_timeseries.tsv")) == 89


def test_a_templates_atlas_is_refused_on_native_runs():
    add_run(space="space-T1w")
    shutil.copy("slabs.nii", atlas := "tpl-MNI152NLin6Asym_atlas-Slabs_dseg.nii")
    with pytest.raises(ValueError, match=r"each subject's own.*--space MNI152NLin6Asym"):
        study(atlas)
    assert not Path("out").exists()


def test_levels(opened):
    for subject in "123":
        add_run(f"sub-0{subject}_task-rest")
    written = study(level="participant", subjects=["01", "02"], report=True)
    assert not [path for path in written if re.search("qc|report|^task", path.name)]

    opened.clear()
    with pytest.warns(UserWarning, match="sub-03_task-rest have no results yet"):
        run_study("prep", "out", None, level="group")
    assert table("*_qc.tsv", dtype=str)["subject"].tolist() == ["01", "02"]
    report = Path("out/atlas-slabs_report.html").read_bytes()

    assert opened == []
    with pytest.warns(UserWarning, match="Run the group level"):
        study(level="participant", subjects="03", report=True)
    assert Path("out/atlas-slabs_report.html").read_bytes() == report


def test_the_report_tells_how_edges_follow_motion():
    motions = np.random.default_rng(0).uniform(0.05, 0.4, 20)
    for subject, motion in enumerate(motions, 1):
        name = f"sub-{subject:02}_task-rest"
        series = add_run(name)
        shared = 4 * motion * np.random.default_rng(subject).standard_normal(60)
        miniatures.put(series, nib.load(series).get_fdata(dtype="f4") + shared.astype("f4"))
        confounds = miniatures.confounds_table(60).assign(framewise_displacement=motion)
        confounds.to_csv(next(series.parent.glob("*.tsv")), sep="\t", index=False)
    study("blocks.nii", denoise="scrubbing", fd_threshold=0.45, connectome="partial", report=True)
    methods = text_of("out/atlas-blocks_report.html")
    for words in "20 runs of 20 subjects", "0.45 mm", "partial correlation", "6 parcels":
        assert words in methods
    study("blocks.nii", denoise="scrubbing", fd_threshold=0.45, report=True, overwrite=True)

    i, j = np.triu_indices(6, 1)
    results = load_study("out")
    qcfc = [stats.pearsonr(z, motions)[0] for z in np.arctanh(results.connectomes[:, i, j].T)]
    centres = results.parcels[["x", "y", "z"]].to_numpy()
    dependence = stats.spearmanr(qcfc, np.linalg.norm(centres[i] - centres[j], axis=1))[0]
    text = text_of("out/atlas-blocks_report.html")
    assert np.median(qcfc) > 0.5
    assert f"Its median is {np.median(qcfc):.2f}" in text
    assert f"distance between parcels is {dependence:.2f}" in text
    assert "task-rest" not in text.partition("Runs")[2].partition("Denoising")[0].split(" ", 30)[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atlases": ["slabs.nii", "slabs=blocks.nii"]}, "two atlases would get the label"),
        ({"atlases": {"a_b": "slabs.nii"}}, "letters and digits"),
        ({"atlases": []}, "needs an atlas"),
        ({"level": "group"}, "participant level first"),
        ({"level": "session"}, "level"),
        ({"min_minutes": -1}, "min_minutes"),
        ({"min_minutes": 20}, "every run would be left out"),
        ({"n_parcels": 3}, "no option 'n_parcels'"),
        ({"sessions": "z"}, "z"),
    ],
)
def test_bad_requests(options, message):
    add_run()
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        study(**options)
    assert not list(Path().glob("out/sub-*"))


def test_warnings_that_many_runs_share_are_given_once():
    for subject in "123":
        add_run(f"sub-0{subject}_task-rest", n_volumes=40)
    for _ in "made", "up to date":
        with pytest.warns(UserWarning, match="degrees of freedom.*goes for 2 more") as caught:
            study()
        assert len(caught) == 1


def test_motion_correlations_of_a_whole_atlas_with_gaps():
    rng = np.random.default_rng(0)
    motions = rng.uniform(0.05, 0.4, 30)
    matrices = np.tanh(0.3 * rng.standard_normal((30, 400, 400)) + motions[:, None, None])
    for matrix in matrices:
        is_lost = rng.random(400) < np.linspace(-1, 0.7, 400)
        matrix[is_lost] = matrix[:, is_lost] = np.nan
    edges = pd.DataFrame(np.arctanh(matrices[:, *np.triu_indices(400, 1)]))
    moved = edges.notna().mul(motions, axis=0).where(edges.notna())
    products = ((edges - edges.mean()) * (moved - moved.mean())).sum() / (edges.count() - 1)
    expected = (products / edges.std() / moved.std()).where(edges.count() >= 10)
    assert 0 < expected.isna().mean() < 0.2
    assert_allclose(motion_correlations(zip(matrices, motions, strict=True)), expected, atol=1e-9)
