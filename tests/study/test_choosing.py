"""Selecting and excluding runs, and what a terminal shows."""

import shutil
import sys
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from helpers import AFFINE
from numpy.testing import assert_array_equal
from studies import SHAPE, add_run, study, text_of

from nirena._cli import main
from nirena.bids import find_runs, load_study, run_study

STUDY = "study prep out --atlas slabs.nii --denoise simple"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nib.Nifti1Image(1 + np.indices(SHAPE, "i2")[0] // 2, AFFINE).to_filename("slabs.nii")
    for subject in "123":
        for run in "12":
            add_run(f"sub-0{subject}_task-rest_run-{run}")
    (path,) = Path("prep").rglob("sub-02*run-1*confounds*.tsv")
    table = pd.read_csv(path, sep="\t")
    table.assign(framewise_displacement=0.9).to_csv(path, sep="\t", index=False)


def names(runs):
    return [f"{run.entities['sub']}.{run.entities['run']}" for run in runs]


def test_exclusions_come_and_go_without_reading_and_give_what_a_new_folder_gives(opened):
    study()
    choices = [
        {"exclude": ["sub-03", "sub-01_run-02"]},
        {"max_motion": 0.5},
        {"exclude": "1", "max_motion": 0.5},
        {},
    ]
    for number, choice in enumerate(choices):
        opened.clear()
        study(**choice)
        assert not opened
        run_study("prep", f"new{number}", "slabs.nii", denoise="simple", report=False, **choice)
        old, new = load_study("out"), load_study(f"new{number}")
        assert_array_equal(old.connectomes, new.connectomes)
        assert old.quality["left_out"].equals(new.quality["left_out"]) and len(old.quality) == 6
        assert len(list(Path("out").rglob("*relmat.tsv"))) == len(
            list(Path(f"new{number}").rglob("*relmat.tsv"))
        )
    assert not study()


def test_excluded_runs_are_in_the_report_and_jobs_share_one_command(capsys):
    options = "--exclude sub-03 --max-motion 0.5"
    for subject in "123":
        assert not main(f"{STUDY} participant --participant-label {subject} {options}".split())
    assert not main(f"study prep out {options} group".split())
    assert not main(["study", "prep", "out", "group"])
    said = text_of("out/atlas-slabs_report.html")
    assert "0.9 mm exceeds 0.5 mm" in said and "no results yet" not in said
    assert (
        "3 further runs: 1 where the mean framewise displacement exceeded 0.5 mm; 2 where" in said
    )
    assert main(["study", "prep", "out", "group", "--exclude", "sub-01"]) == 1
    assert "still count" in capsys.readouterr().err


def test_an_atlas_counts_its_exclusions():
    command = "atlas prep -o a.nii --n-parcels 9 --networks 2 --mask brain --exclude sub-03"
    assert not main(command.split())
    assert "in 4 runs" in text_of("a.html") and "2 further runs, where we had" in text_of("a.html")


def test_select_takes_any_entity():
    add_run("sub-01_task-rest_rec-moco_run-1")
    assert names(find_runs("prep", select={"rec": "moco"})) == ["01.1"]
    assert names(find_runs("prep", select={"run": 2, "sub": [1, 3]})) == ["01.2", "03.2"]
    assert len(find_runs("prep", select={"rec": "none"})) == 6
    for choice in {"select": {"rec": "raw"}}, {"select": {"desc": "x"}}, {"exclude": "sub-09"}:
        with pytest.raises(ValueError, match=r"rec-raw|desc-x|sub-09"):
            find_runs("prep", **choice)


def test_series_that_are_clean_already(capsys):
    for path in list(Path("prep").rglob("*desc-preproc_bold.*")):
        shutil.copy(path, str(path).replace("preproc", "denoised"))
    for path in [*Path("prep/sub-03").rglob("*mask*"), *Path("prep/sub-03").rglob("*confounds*")]:
        path.unlink()
    command = ["study", "prep", "out", "--atlas", "slabs.nii", "--no-report"]
    assert not main([*command, "--select", "desc=denoised"])
    assert not main(["study", "prep", "out", "group", "--no-report"])
    assert "warning" not in capsys.readouterr().err
    assert "desc-denoised" in next(Path("out/sub-03").rglob("*timeseries.json")).read_text()
    assert main(command) == 1 and "series was 'desc-denoised'" in capsys.readouterr().err


def test_a_terminal_gets_a_named_bar_and_a_summary(capsys, monkeypatch):
    for stream in sys.stdout, sys.stderr:
        monkeypatch.setattr(stream, "isatty", lambda: True)
    with warnings.catch_warnings(action="always"):
        assert not main([*STUDY.split(), "--exclude", "sub-03"])
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 2 and out.endswith("atlas-slabs_report.html\n")
    assert "Extracting signals" in err and err.count("excluded by name") == 1

    command = "atlas prep -o a.nii --n-parcels 9 --networks 2 --mask brain --validate --no-report"
    assert not main(command.split())
    bars = {line.rpartition("%")[0][:-5] for line in capsys.readouterr().err.split("\r")}
    assert len(bars - {""}) == 5


def test_a_long_label_is_shortened_unless_the_folder_has_it():
    name = "Schaefer2018_200Parcels_7Networks_order_FSLMNI152_1mm.nii"
    whole = "Schaefer2018200Parcels7NetworksorderFSLMNI1521mm"
    shutil.copy("slabs.nii", name)
    study(name)
    assert Path("out/atlas-Schaefer200Net7_qc.tsv").exists() and load_study("out", whole).subjects
    shutil.rmtree("out")
    study({whole: name})
    assert not study(name)
