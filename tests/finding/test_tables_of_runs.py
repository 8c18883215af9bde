"""A table of runs gives what a folder gives, and its mistakes are named by their row."""

import pickle
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import people
import pytest
import study_case
from helpers import AFFINE, smooth_noise, values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from studies import SHAPE, add_run, assert_valid, text_of

from nirena import learn_atlas
from nirena._cli import main
from nirena.bids import find_runs, load_study, run_study
from nirena.datasets import fetch_hcp_rest, fetch_hcp_task

LABELS = 1 + np.indices(SHAPE, "i2")[0] // 2


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.Nifti1Image(LABELS, AFFINE).to_filename("slabs.nii")


def series(name, seed=0):
    volumes = 100 + smooth_noise(SHAPE, 40, seed)
    nib.Nifti1Image(volumes, AFFINE).to_filename(name)
    return volumes


def plain_signals(volumes, confounds):
    means = np.array([volumes[label == LABELS].mean(axis=0) for label in (1, 2, 3)], float).T
    design = np.c_[np.ones(len(means)), confounds]
    return means - design @ np.linalg.lstsq(design, means)[0]


def test_six_real_people_against_the_plain_way(data):
    rows = [
        (f"{subject:03}", run, data / f"rest_group/sub-{subject:03}_run-{run}_?h.mgz", 20 + subject)
        for subject in people.SUBJECTS
        for run in (1, 2)
    ]
    table = pd.DataFrame(rows, columns=["subject", "run", "bold", "age"])
    atlas = people.schaefer(data, 200)
    run_study(table, "out", {"Schaefer": atlas}, report=False)
    study = load_study("out")

    labels = people.labels_of(atlas)
    for subject, found in zip(people.SUBJECTS, study.connectomes, strict=True):
        joined = []
        for pair in people.runs(data, [subject]):
            X = np.vstack([nib.load(path).get_fdata()[:, 0, 0] for path in pair])
            has_data = X.any(axis=1)
            means = [X[(labels == label) & has_data].mean(axis=0) for label in atlas.lut_["index"]]
            joined.append(stats.zscore(means, axis=1))
        assert_allclose(found, np.corrcoef(np.hstack(joined)), atol=1e-4)
    assert study.index["age"].tolist() == list(range(21, 27)) and study.subjects[0] == "001"
    assert study.parcels["network"].nunique() == 7


@pytest.mark.slow
def test_the_study_case_from_a_table_is_that_from_its_folder(data):
    study_case.write_study(data, Path("prep"), n_subjects=1, step=2)
    atlas = next(data.glob("atlases/schaefer_tian/*.nii.gz"))
    rows = [
        {**run.scan_entities, "bold": run.img, "mask": run.mask, "confounds": run.confounds}
        for run in find_runs("prep")
    ]
    pd.DataFrame(rows).to_csv("runs.csv", index=False)
    for source, output in ("prep", "a"), ("runs.csv", "b"):
        run_study(source, output, atlas, denoise="scrubbing", report=False)
    assert_array_equal(load_study("a").connectomes, load_study("b").connectomes)
    names = [sorted(path.name for path in Path(each).glob("[!.]*/**/*.tsv")) for each in "ab"]
    assert names[0] == names[1] and len(names[0]) > 8
    assert not any(run.uses_all_columns for run in find_runs("runs.csv"))


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("rp_f1.txt", lambda shifts, turns: np.c_[shifts, turns]),
        ("func_mcf.par", lambda shifts, turns: np.c_[turns, shifts]),
        ("Movement_Regressors.txt", lambda s, t: np.c_[s, np.degrees(t), s**2, np.degrees(t) ** 2]),
    ],
)
def test_a_volume_to_a_file_with_each_kind_of_motion(name, stored, opened):
    Path("my [data]").mkdir()
    volumes = 100 + smooth_noise(SHAPE, 40)
    for number in range(40):
        nib.Nifti1Pair(volumes[..., number], AFFINE).to_filename(f"my [data]/swrf{number + 1}.img")
    rng = np.random.default_rng(0)
    shifts, turns = 0.1 * rng.standard_normal((40, 3)), 0.002 * rng.standard_normal((40, 3))
    np.savetxt(f"my [data]/{name}", stored(shifts, turns), "%16.7e")
    table = Path("my [data]/runs.csv")
    table.write_text(
        f"My runs;;;\r\nSubject;BOLD;confounds;TR\r\n01;swrf*;{name};2,5\r\n", "utf-8-sig"
    )

    command = ["study", str(table), "out", "--atlas", "slabs.nii", "--no-report"]
    assert not main(command)
    study = load_study("out")
    expected = plain_signals(volumes, stored(shifts, turns))
    assert_allclose(study.connectomes[0], np.corrcoef(expected.T), atol=1e-4)
    moves = np.abs(np.diff(np.c_[shifts, 50 * turns], axis=0)).sum(axis=1)
    assert study.index.loc[0, ["subject", "minutes"]].tolist() == ["01", pytest.approx(100 / 60)]
    assert study.index["motion"][0] == pytest.approx(moves.mean(), abs=1e-5)

    assert not main(command) and len(opened) == 1
    table.write_text(table.read_text().replace("2,5", "3"))
    assert not main(command) and load_study("out").index["minutes"][0] == 2


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("02\t1\tgone.nii\t2", r"line 3 \(sub-02_run-1\).*gone.nii does not exist"),
        ("02\t1\tgone*.nii\t2", "line 3.*does not exist"),
        ("02\t1\t\t2", "line 3.*blank"),
        ("01\t01\tb.nii\t2", "line 3 repeats the run, sub-01_run-01, of line 2"),
        ("02\t1\t./a.nii\t2", "line 3 repeats the series of line 2"),
        ("p_02\t1\tb.nii\t2", "line 3: the subject 'p_02'"),
        ("\t1\tb.nii\t2", "line 3: the subject ''"),
        ("02\tA\tb.nii\t2", "line 3: the run 'A'"),
        ("02\t1\tb.nii\t2000", "line 3: t_r is '2000'"),
        ("02\t1\t?.nii\t2", "line 3: bold matches 2 images"),
    ],
)
def test_a_mistake_names_its_row_before_any_work(row, words, opened):
    series("a.nii"), series("b.nii")
    Path("runs.tsv").write_text(f"subject\trun\tbold\tt_r\n01\t1\ta.nii\t2\n{row}\n")
    with pytest.raises((ValueError, FileNotFoundError), match=words):
        run_study("runs.tsv", "out", "slabs.nii")
    assert not opened and not Path("out").exists()


@pytest.fixture
def table():
    for seed in range(3):
        series(f"s{seed}.nii", seed)
    runs = {"subject": ["a", "b", "c"], "bold": ["s0.nii", "s1.nii", "s2.nii"], "t_r": 2}
    runs |= {"space": "MNI152NLin6Asym", "site": ["X", "X", "Y"], "id": ["007", "1", "2"]}
    pd.DataFrame(runs).to_csv("runs.tsv", sep="\t", index=False)
    return "runs.tsv"


def test_a_table_serves_every_command_and_gives_valid_bids(table, capsys):
    for command in (
        "atlas runs.tsv -o a.nii --n-parcels 9 --networks 2 --no-report --mask brain --validate",
        "ica runs.tsv -o ica --n-components 2 --dual-regression",
        "extract slabs.nii runs.tsv -o signals --no-report",
        "adapt slabs.nii runs.tsv -o adapted",
        "evaluate slabs.nii runs.tsv --select site=Y",
        "study runs.tsv out participant --atlas slabs.nii --adapt",
        "study runs.tsv out group",
    ):
        assert not main(command.split()), command
    assert "no results yet" not in capsys.readouterr().err
    assert (
        list(Path("ica").glob("sub-b_*.nii.gz"))
        and "subjects" in Path("a_validation.tsv").read_text()
    )
    assert_valid("out")
    assert "fMRIPrep" not in text_of("out/atlas-slabs_report.html").split("Methods")[1]
    assert (
        values(learn_atlas(table, 6, networks=None, mask=None, exclude="a").labels_img_).max() == 6
    )


def test_a_row_whose_file_has_gone_can_be_skipped_and_keeps_its_results(table):
    run_study(table, "out", "slabs.nii", report=False)
    shutil.move("s1.nii", "away.nii")
    run_study(table, "out", "slabs.nii", report=False, on_error="skip", overwrite=True)
    assert "does not exist" in load_study("out").quality["left_out"][1]
    assert list(Path("out/sub-b").rglob("*timeseries.tsv"))
    shutil.move("away.nii", "s1.nii")
    run_study(table, "out", "slabs.nii", report=False)
    assert load_study("out").subjects == ["a", "b", "c"]


def test_a_study_is_ready_for_a_model(table):
    Path("participants.tsv").write_text("participant_id\tage\nsub-c\t40\nsub-a\t20,5\nsub-b\tn/a\n")
    run_study(table, "out", "slabs.nii", report=False)
    study = pickle.loads(pickle.dumps(loaded := load_study("out")))
    assert len(repr(loaded)) < 200 and "3 connectomes" in repr(loaded)
    assert study.index["id"].tolist() == ["007", "1", "2"]
    assert_array_equal(study.index["age"], [20.5, np.nan, 40])
    assert study.pairs.loc[1].tolist() == ["parcel_1", "parcel_3"]
    assert_array_equal(study.edges[:, 1], study.connectomes[:, 0, 2])
    assert study.group[0, 0, 2] == pytest.approx(np.tanh(np.arctanh(study.edges[:, 1]).mean()))
    for signals in loaded.timeseries, study.timeseries:
        assert_allclose(np.corrcoef(signals[-1].T), study.connectomes[2], atol=1e-5)


def test_the_hcp_fetchers_give_a_table_that_is_still_the_list_of_names(hcp_tree):
    rest = pickle.loads(pickle.dumps(fetch_hcp_rest(1, data_dir=hcp_tree)))
    assert rest.runs == ["REST1_LR", "REST1_RL", "REST2_LR", "REST2_RL"]
    assert rest.runs["bold"].tolist() == rest.func and "subject" in rest.runs.columns
    atlas = nib.Nifti1Image(1 + np.indices((8, 9, 8), "i2")[0] // 4, AFFINE)
    run_study(rest.runs, "out", {"Two": atlas}, report=False)
    index = load_study("out").index
    assert index["session"].tolist() == ["1", "2"] and np.isfinite(index["motion"]).all()
    assert len(find_runs(fetch_hcp_task(1, tasks="MOTOR", data_dir=hcp_tree).runs)) == 2


def test_learn_atlas_takes_a_folder():
    add_run()
    atlas = learn_atlas("prep", 6, networks=2, mask=None, denoise="simple")
    assert "head-motion" in str(atlas.generate_report())


def test_what_differs_between_rows_is_said_and_blanks_hide_nothing():
    for seed, name in enumerate("abc"):
        series(f"{name}.nii", seed)
    np.savetxt("rp_a.txt", np.random.default_rng(0).normal(size=(40, 6)) / 1000)
    rows = "subject,session,bold,confounds,age 1,1,a.nii,rp_a.txt, 2,01,b.nii,, 2,2.0,c.nii,,9"
    Path("runs.csv").write_text(rows.replace(" ", "\n"))
    people = "participant_id,session_id,age sub-1,ses-1,3 sub-2,ses-01,6 sub-2,ses-2,7"
    Path("participants.tsv").write_text(people.replace(" ", "\n").replace(",", "\t"))

    with pytest.warns(UserWarning, match="no confounds are removed from sub-2_ses-01, sub-2"):
        run_study("runs.csv", "out", "slabs.nii", report=False)
    assert load_study("out").index["age"].tolist() == [3, 6, 9]
    Path("runs.csv").write_text(Path("runs.csv").read_text().replace(",9", ",8"))
    run_study("runs.csv", "out", "slabs.nii", level="group")
    assert load_study("out").index["age"].tolist() == [3, 6, 8]
    assert "sub-2_ses-01 n/a 40 of 40" in text_of(next(Path("out").glob("*report.html")))

    with pytest.warns(UserWarning, match="sub-1_ses-1.*select does not choose them"):
        run_study("runs.csv", "out", "slabs.nii", select={"age": 8}, report=False)
    assert [run.img.name for run in find_runs("runs.csv", exclude="ses-1")] == ["c.nii"]
    with pytest.raises(ValueError, match="matches no run"):
        find_runs("runs.csv", subjects="2", exclude="sub-2_ses-3")
    with pytest.raises(ValueError, match="holds only head motion"):
        run_study("runs.csv", "other", "slabs.nii", subjects="1", denoise="scrubbing")


def test_a_gap_among_numbered_volumes_is_named():
    for number in 1, 2, 4, 5:
        Path(f"swr_{number}.nii").touch()
    with pytest.warns(UserWarning, match="skip after swr_2.nii"):
        find_runs(pd.DataFrame({"subject": ["1"], "bold": ["swr_*.nii"]}))
